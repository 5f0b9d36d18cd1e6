//! The order of transactions (sections 2C.3 and 3).

use std::collections::VecDeque;

use super::rules;
use crate::check::Court;
use crate::rfc114::{Kind, Progress};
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
    /// An identify has had no answer, and needs none.
    identified: bool,
}

impl Sequence {
    pub fn is_open(&self) -> bool {
        self.current.is_some()
    }

    pub fn lose(&mut self) {
        (self.current, self.doubt) = (None, 2);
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
        let next = self.ahead.pop_front();
        self.begin(next);
    }

    pub(super) fn transaction(&mut self, event: &Event<'_>, kind: Kind, court: &mut Court<'_>) {
        let from = event.from;
        match (self.current, kind) {
            (_, Kind::IDENTIFY) => self.identified = true,
            (None, _) if kind.is_request() => {
                self.refused = false;
                self.begin(Some(kind));
            }
            (Some((open, _)), _) if kind.is_request() => {
                if self.doubt > 0 || self.ahead.len() == MAX_AHEAD {
                    self.lose();
                    return self.begin(Some(kind));
                }
                court.charge(
                    rules::OVERLAP,
                    event,
                    format_args!("sent {} while {} was still open", kind.name(), open.name()),
                );
                self.ahead.push_back(kind);
            }
            // The server's answer may be on its way, and so may a refusal of identify or of the abort.
            (_, Kind::UNSUCCESSFUL)
                if from == Side::Client || self.identified && self.current.is_some() =>
            {
                self.identified = false;
                self.lose();
            }
            (_, Kind::UNSUCCESSFUL) => {
                self.refused = true;
                self.terminate();
            }
            (None, _) if kind.is_transfer() && from == Side::Client && self.refused => self.lose(),
            (Some((_, Step::Terminate)), Kind::SUCCESSFUL) => {
                self.doubt = self.doubt.saturating_sub(1);
                self.terminate();
            }
            (None | Some((_, Step::Response(_))), Kind::SUCCESSFUL)
                if std::mem::take(&mut self.identified) =>
            {
                // Or it is the fault that it seems, if nothing more comes for this request.
                if self.doubt == 0 {
                    court.charge(
                        rules::IDENTIFY_ANSWERED,
                        event,
                        "answered identify, or else ended a request before its transfer",
                    );
                }
                self.doubt = self.doubt.max(u8::from(self.current.is_some()));
            }
            (Some((request, Step::Response(expected))), _) if kind == expected => {
                self.identified = false;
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
                            court
                                .charge(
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
                    misplaced(event, kind, current, court);
                }
                self.lose();
            }
        }
    }
}

fn misplaced(event: &Event<'_>, kind: Kind, current: Option<(Kind, Step)>, court: &mut Court<'_>) {
    let Some((request, step)) = current else {
        return court
            .charge(rules::SEQUENCE, event, format_args!("sent {} without a request", kind.name()))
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
    court
        .doubting(arguable)
        .charge(rules::SEQUENCE, event, message)
        .mark(0..1, format_args!("expected {expected}"));
}
