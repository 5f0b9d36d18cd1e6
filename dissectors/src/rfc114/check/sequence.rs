//! Checks the order of transactions (sections 2C.3 and 3).
//!
//! A request goes through up to three steps: the server's response, a file, and the server's
//! terminate. [`Sequence`] knows which step is due, and reports a transaction that does not fit.
//!
//! Two things make the order uncertain. Either side may abort at any time, so transactions can
//! cross. And identify needs no answer, but may get one, so a terminate may belong to it and not to
//! the request that followed. Where the order is uncertain, nothing is reported.

use std::collections::VecDeque;

use super::rules;
use crate::check::{Position, Reporter};
use crate::rfc114::{Descriptor, Kind, Progress, Status};
use crate::{Event, Side};

/// The most requests to follow that were sent ahead.
const MAX_AHEAD: usize = 64;
/// After a loss, this many requests must succeed before the order is trusted again.
const REQUESTS_TO_RECOVER: u8 = 2;

/// What a request waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Response(Kind),
    /// More of a file from this side.
    File(Side, Progress),
    Terminate,
}

#[derive(Clone, Copy)]
struct OpenRequest {
    kind: Kind,
    step: Step,
}

/// Whether an answer to identify may still come.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum IdentifyAnswer {
    /// The next terminate may be it.
    Possible,
    /// One terminate has come since. If that was the answer, one too many will follow.
    MayHavePassed,
    #[default]
    Impossible,
}

#[derive(Default)]
pub struct Sequence {
    current: Option<OpenRequest>,
    /// Requests that were sent before the current one had ended.
    ahead: VecDeque<Kind>,
    /// Transactions may be missing, or may have crossed with an abort. Nothing is reported as out
    /// of order until this many requests have succeeded.
    doubtful_requests: u8,
    /// The server has aborted, and the user's transfers may still be on their way.
    refused: bool,
    /// The last request was refused while the user was sending.
    cut_off: bool,
    identify_answer: IdentifyAnswer,
    /// A successful terminate that came too early for this request, unless it answered identify.
    early_success: Option<(Position, Kind)>,
    /// The last refusal may have been meant for something else. Then the request that it seemed to
    /// end goes on with this step.
    may_resume_at: Option<Step>,
}

impl Sequence {
    pub fn is_open(&self) -> bool {
        self.current.is_some()
    }

    pub fn lose_track(&mut self) {
        self.current = None;
        self.ahead.clear();
        self.doubtful_requests = REQUESTS_TO_RECOVER;
        self.identify_answer = IdentifyAnswer::Impossible;
    }

    fn is_certain(&self) -> bool {
        self.doubtful_requests == 0
    }

    fn begin(&mut self, kind: Kind) {
        let step = if kind.sends_data() {
            Step::Response(Kind::READY_TO_RECEIVE)
        } else if kind.returns_data() {
            Step::Response(Kind::READY_TO_SEND)
        } else {
            Step::Terminate
        };
        self.current = Some(OpenRequest { kind, step });
    }

    /// Ends the current request, and begins the next one that was sent ahead.
    fn terminate(&mut self) {
        self.identify_answer = match self.identify_answer {
            IdentifyAnswer::Possible => IdentifyAnswer::MayHavePassed,
            IdentifyAnswer::MayHavePassed | IdentifyAnswer::Impossible => {
                IdentifyAnswer::Impossible
            }
        };

        self.current = None;
        if let Some(next) = self.ahead.pop_front() {
            self.begin(next);
        }
    }

    /// The user has gone on as if an early terminate had ended the request, which shows that it did.
    pub(super) fn report_early_success(&mut self, reporter: &mut Reporter<'_>) {
        let Some((position, request)) = self.early_success.take() else { return };

        let message = format_args!("ended {} before its response and transfer", request.name());
        reporter.report_at(rules::SEQUENCE, Side::Server, position, message);
        self.terminate();
    }

    /// Nothing will show any more what an early terminate meant.
    pub(super) fn forget_early_success(&mut self) {
        self.early_success = None;
    }

    pub(super) fn transaction(
        &mut self,
        event: &Event<'_>,
        kind: Kind,
        status: Option<Status>,
        reporter: &mut Reporter<'_>,
    ) {
        self.explain_early_success(event.from, kind, reporter);
        if event.from == Side::Server && self.resumes_refused_request(kind) {
            self.lose_track();
            return;
        }

        match kind {
            Kind::IDENTIFY => self.identify_answer = IdentifyAnswer::Possible,
            // The server's answer may be on its way.
            Kind::UNSUCCESSFUL if event.from == Side::Client => self.lose_track(),
            Kind::UNSUCCESSFUL => self.refusal(status),
            Kind::SUCCESSFUL => self.success(event, reporter),
            _ if kind.is_request() => self.request(event, kind, reporter),
            _ if kind.is_transfer() => self.transfer(event, kind, reporter),
            _ => self.response(event, kind, reporter),
        }
    }

    /// The transaction that follows an early terminate may show what that was meant for.
    fn explain_early_success(&mut self, from: Side, kind: Kind, reporter: &mut Reporter<'_>) {
        if from == Side::Server {
            if let Some((position, _)) = self.early_success.take() {
                let message = "answered identify";
                reporter.report_at(rules::IDENTIFY_ANSWERED, Side::Server, position, message);
            }
        } else if kind.is_request() {
            self.report_early_success(reporter);
        } else if kind == Kind::UNSUCCESSFUL {
            self.forget_early_success();
        }
    }

    /// Whether the server goes on with a request that it seemed to have refused.
    fn resumes_refused_request(&mut self, kind: Kind) -> bool {
        match self.may_resume_at.take() {
            Some(Step::Response(response)) => kind == response,
            Some(Step::Terminate) => kind == Kind::SUCCESSFUL,
            Some(Step::File(..)) | None => false,
        }
    }

    fn request(&mut self, event: &Event<'_>, kind: Kind, reporter: &mut Reporter<'_>) {
        let Some(open) = self.current else {
            self.refused = false;
            self.begin(kind);
            return;
        };

        if self.is_certain() && self.ahead.len() < MAX_AHEAD {
            let message =
                format_args!("sent {} while {} was still open", kind.name(), open.kind.name());
            reporter.report(rules::OVERLAP, event, message);
            self.ahead.push_back(kind);
        } else {
            self.lose_track();
            self.begin(kind);
        }
    }

    /// Takes the server's unsuccessful terminate.
    fn refusal(&mut self, status: Option<Status>) {
        // It may refuse a transfer that was in flight, or the identify, or be a time-out.
        let is_about_file = matches!(
            status,
            Some(Status::FILE_SEARCH | Status::DATA_TYPE | Status::TRANSACTION_TYPE)
        );
        let may_refuse_identify =
            self.identify_answer == IdentifyAnswer::Possible && !is_about_file;
        let may_be_stray = self.cut_off || may_refuse_identify || status == Some(Status::TIME_OUT);
        self.may_resume_at = if may_be_stray { self.current.map(|open| open.step) } else { None };

        if self.cut_off {
            self.doubtful_requests = self.doubtful_requests.max(1);
        }
        self.cut_off = self
            .current
            .is_some_and(|open| open.kind.sends_data() && !matches!(open.step, Step::Response(_)));
        self.refused = true;
        self.terminate();
    }

    /// Takes the server's successful terminate.
    fn success(&mut self, event: &Event<'_>, reporter: &mut Reporter<'_>) {
        match self.current {
            Some(OpenRequest { step: Step::Terminate, .. }) => {
                self.doubtful_requests = self.doubtful_requests.saturating_sub(1);
                self.terminate();
            }
            None if self.identify_answer != IdentifyAnswer::Impossible => {
                self.identify_answer = IdentifyAnswer::Impossible;
                reporter.report(rules::IDENTIFY_ANSWERED, event, "answered identify");
            }
            Some(OpenRequest { kind, step: Step::Response(_) })
                if self.identify_answer == IdentifyAnswer::Possible && self.is_certain() =>
            {
                self.identify_answer = IdentifyAnswer::Impossible;
                self.early_success = Some((reporter.position(event), kind));
            }
            _ => self.out_of_turn(event, Kind::SUCCESSFUL, reporter),
        }
    }

    fn response(&mut self, event: &Event<'_>, kind: Kind, reporter: &mut Reporter<'_>) {
        match &mut self.current {
            Some(open) if open.step == Step::Response(kind) => {
                let sender = if open.kind.sends_data() { Side::Client } else { Side::Server };
                open.step = Step::File(sender, Progress::Start);
                self.identify_answer = IdentifyAnswer::Impossible;
                self.cut_off = false;
            }
            // The RFC shows no response before a program's output, but describes one that fits.
            Some(open) if open.awaits_program_output() && kind == Kind::READY_TO_SEND => {}
            _ => self.out_of_turn(event, kind, reporter),
        }
    }

    fn transfer(&mut self, event: &Event<'_>, kind: Kind, reporter: &mut Reporter<'_>) {
        match self.current {
            Some(OpenRequest { kind: request, step: Step::File(sender, progress) })
                if sender == event.from =>
            {
                if let Some(next) = progress.after(kind) {
                    let step = step_after_transfer(request, sender, next);
                    self.current = Some(OpenRequest { kind: request, step });
                } else {
                    self.out_of_place(event, kind, progress, reporter);
                }
            }
            // It was on its way when the server refused the request.
            None if event.from == Side::Client && self.refused => self.lose_track(),
            _ => self.out_of_turn(event, kind, reporter),
        }
    }

    /// Takes a transfer that cannot come at this point of a file.
    fn out_of_place(
        &mut self,
        event: &Event<'_>,
        kind: Kind,
        progress: Progress,
        reporter: &mut Reporter<'_>,
    ) {
        if self.is_certain() {
            reporter
                .report(
                    rules::FILE_GRAMMAR,
                    event,
                    format_args!("sent {} out of place", kind.name()),
                )
                .mark(Descriptor::KIND_FIELD, format_args!("expected {}", progress.expected()));
        }
        self.lose_track();
    }

    /// Takes a transaction that is not what the current step waits for.
    fn out_of_turn(&mut self, event: &Event<'_>, kind: Kind, reporter: &mut Reporter<'_>) {
        match self.current {
            _ if !self.is_certain() => {}
            Some(open) => open.report_out_of_turn(event, kind, reporter),
            None => reporter
                .report(
                    rules::SEQUENCE,
                    event,
                    format_args!("sent {} without a request", kind.name()),
                )
                .mark(Descriptor::KIND_FIELD, "nothing was due"),
        }
        self.lose_track();
    }
}

fn step_after_transfer(request: Kind, sender: Side, progress: Progress) -> Step {
    if progress != Progress::Complete {
        Step::File(sender, progress)
    } else if request == Kind::EXECUTE && sender == Side::Client {
        Step::File(Side::Server, Progress::Start)
    } else {
        Step::Terminate
    }
}

impl OpenRequest {
    fn awaits_program_output(self) -> bool {
        self.kind == Kind::EXECUTE && self.step == Step::File(Side::Server, Progress::Start)
    }

    fn report_out_of_turn(self, event: &Event<'_>, kind: Kind, reporter: &mut Reporter<'_>) {
        let expected = match self.step {
            Step::Response(response) => format!("the server's {}", response.name()),
            Step::File(sender, progress) => format!("the {sender}'s {}", progress.expected()),
            Step::Terminate => "the server's terminate".to_owned(),
        };

        // RFC 133 adds ready_to_receive after a transfer, and a program may have no output.
        let follows_rfc_133 = self.step == Step::Terminate
            && kind == Kind::READY_TO_RECEIVE
            && self.kind.sends_data();
        let message = format_args!("sent {} out of turn in {}", kind.name(), self.kind.name());
        reporter
            .warn_if(follows_rfc_133 || self.awaits_program_output())
            .report(rules::SEQUENCE, event, message)
            .mark(Descriptor::KIND_FIELD, format_args!("expected {expected}"));
    }
}
