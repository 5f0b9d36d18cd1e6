//! The order of transactions (sections 2C.3 and 3).

use std::collections::VecDeque;

use super::rules;
use crate::check::{Position, Reporter};
use crate::rfc114::{Kind, Progress, Status};
use crate::{Event, Side};

/// The most requests to follow that were sent ahead.
const MAX_AHEAD: usize = 64;

/// What a request waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Response(Kind),
    File(Side, Progress),
    Terminate,
}

#[derive(Default)]
pub struct Sequence {
    current: Option<(Kind, Step)>,
    ahead: VecDeque<Kind>,
    /// Transactions may be missing, or may have crossed with an abort. What does not fit is let
    /// pass until this many requests have run their course.
    doubt: u8,
    /// The server has aborted, and the user's transfers may still be on their way.
    refused: bool,
    /// The last request was refused while the user was sending.
    cut_off: bool,
    /// How many more terminates could be an answer to identify, which needs none.
    identified: u8,
    /// A successful terminate that came too early, unless it answered identify.
    early_success: Option<(Position, Kind)>,
    /// The last refusal may have been meant for something else, and this request may go on.
    ghost: Option<Step>,
}

impl Sequence {
    pub fn is_open(&self) -> bool {
        self.current.is_some()
    }

    pub fn lose(&mut self) {
        (self.current, self.doubt, self.identified) = (None, 2, 0);
        self.ahead.clear();
    }

    fn begin(&mut self, request: Option<Kind>) {
        self.current = request.map(|request| match request {
            _ if request.sends_data() => (request, Step::Response(Kind::READY_TO_RECEIVE)),
            _ if request.returns_data() => (request, Step::Response(Kind::READY_TO_SEND)),
            _ => (request, Step::Terminate),
        });
    }

    fn terminate(&mut self) {
        self.identified = self.identified.saturating_sub(1);
        let next = self.ahead.pop_front();
        self.begin(next);
    }

    /// The user has taken an early terminate for the end of the request, so it was.
    pub(super) fn user_moved_on(&mut self, is_sure: bool, reporter: &mut Reporter<'_>) {
        if let Some((position, request)) = self.early_success.take().filter(|_| is_sure) {
            reporter.report_at(
                rules::SEQUENCE,
                Side::Server,
                position,
                format_args!("ended {} before its response and transfer", request.name()),
            );
            self.terminate();
        }
    }

    pub(super) fn transaction(
        &mut self,
        event: &Event<'_>,
        kind: Kind,
        status: Option<Status>,
        reporter: &mut Reporter<'_>,
    ) {
        let from = event.from;
        if from == Side::Client && (kind.is_request() || kind == Kind::UNSUCCESSFUL) {
            self.user_moved_on(kind.is_request(), reporter);
        } else if from == Side::Server {
            if let Some((position, _)) = self.early_success.take() {
                reporter.report_at(
                    rules::IDENTIFY_ANSWERED,
                    Side::Server,
                    position,
                    "answered identify",
                );
            }
            if self.ghost.take().is_some_and(|step| {
                step == Step::Response(kind) || (step, kind) == (Step::Terminate, Kind::SUCCESSFUL)
            }) {
                return self.lose();
            }
        }
        match (self.current, kind) {
            (_, Kind::IDENTIFY) => self.identified = 2,
            (None, _) if kind.is_request() => {
                self.refused = false;
                self.begin(Some(kind));
            }
            (Some((open, _)), _) if kind.is_request() => {
                if self.doubt > 0 || self.ahead.len() == MAX_AHEAD {
                    self.lose();
                    return self.begin(Some(kind));
                }
                reporter.report(
                    rules::OVERLAP,
                    event,
                    format_args!("sent {} while {} was still open", kind.name(), open.name()),
                );
                self.ahead.push_back(kind);
            }
            // The server's answer may be on its way.
            (_, Kind::UNSUCCESSFUL) if from == Side::Client => self.lose(),
            (current, Kind::UNSUCCESSFUL) => {
                // It may refuse a transfer that was in flight, or the identify, or be a time-out.
                let is_about_file = matches!(
                    status,
                    Some(Status::FILE_SEARCH | Status::DATA_TYPE | Status::TRANSACTION_TYPE)
                );
                let may_be_stray = self.cut_off
                    || self.identified == 2 && !is_about_file
                    || status == Some(Status::TIME_OUT);
                self.ghost = current.filter(|_| may_be_stray).map(|(_, step)| step);
                self.doubt = self.doubt.max(u8::from(self.cut_off));
                self.cut_off = current.is_some_and(|(request, step)| {
                    request.sends_data() && !matches!(step, Step::Response(_))
                });
                self.refused = true;
                self.terminate();
            }
            (None, _) if kind.is_transfer() && from == Side::Client && self.refused => self.lose(),
            (Some((_, Step::Terminate)), Kind::SUCCESSFUL) => {
                self.doubt = self.doubt.saturating_sub(1);
                self.terminate();
            }
            (None, Kind::SUCCESSFUL) if std::mem::take(&mut self.identified) > 0 => {
                reporter.report(rules::IDENTIFY_ANSWERED, event, "answered identify");
            }
            (Some((request, Step::Response(_))), Kind::SUCCESSFUL)
                if self.identified == 2 && self.doubt == 0 =>
            {
                (self.identified, self.early_success) =
                    (0, Some((reporter.position(event), request)));
            }
            (Some((request, Step::Response(expected))), _) if kind == expected => {
                (self.identified, self.cut_off) = (0, false);
                let sender = if request.sends_data() { Side::Client } else { Side::Server };
                self.current = Some((request, Step::File(sender, Progress::Start)));
            }
            // The RFC shows no response before a program's output, but describes one that fits.
            (
                Some((Kind::EXECUTE, Step::File(Side::Server, Progress::Start))),
                Kind::READY_TO_SEND,
            ) => {}
            (Some((request, Step::File(sender, progress))), _)
                if kind.is_transfer() && from == sender =>
            {
                match progress.after(kind) {
                    Some(Progress::Complete)
                        if request == Kind::EXECUTE && sender == Side::Client =>
                    {
                        self.current = Some((request, Step::File(Side::Server, Progress::Start)))
                    }
                    Some(Progress::Complete) => self.current = Some((request, Step::Terminate)),
                    Some(next) => self.current = Some((request, Step::File(sender, next))),
                    None => {
                        if self.doubt == 0 {
                            reporter
                                .report(
                                    rules::FILE_GRAMMAR,
                                    event,
                                    format_args!("sent {} out of place", kind.name()),
                                )
                                .mark(0..1, format_args!("expected {}", progress.expected()));
                        }
                        self.lose();
                    }
                }
            }
            (current, _) => {
                if self.doubt == 0 {
                    misplaced(event, kind, current, reporter);
                }
                self.lose();
            }
        }
    }
}

fn misplaced(
    event: &Event<'_>,
    kind: Kind,
    current: Option<(Kind, Step)>,
    reporter: &mut Reporter<'_>,
) {
    let Some((request, step)) = current else {
        return reporter
            .report(rules::SEQUENCE, event, format_args!("sent {} without a request", kind.name()))
            .mark(0..1, "nothing was due");
    };
    let (expected, arguable) = match step {
        Step::Response(response) => (format!("the server's {}", response.name()), false),
        // A program may have no output.
        Step::File(sender, progress) => (
            format!("the {sender}'s {}", progress.expected()),
            request == Kind::EXECUTE && sender == Side::Server && progress == Progress::Start,
        ),
        // RFC 133 adds ready_to_receive after a transfer.
        Step::Terminate => (
            "the server's terminate".to_owned(),
            kind == Kind::READY_TO_RECEIVE && request.sends_data(),
        ),
    };
    let message = format_args!("sent {} out of turn in {}", kind.name(), request.name());
    reporter
        .warn_if(arguable)
        .report(rules::SEQUENCE, event, message)
        .mark(0..1, format_args!("expected {expected}"));
}
