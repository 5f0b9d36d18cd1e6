//! Pairs replies with commands, and learns the dialect from the pairs.
//!
//! Commands wait in a queue, and a reply usually answers the oldest. But a server also sends news of
//! jobs at any time, may leave a faulty line unanswered, and in RFC 725 answers other commands while
//! a transfer runs. So a reply is paired by its code, against the tables in `replies`.

use std::collections::VecDeque;

use super::replies::{TO_UNKNOWN_COMMAND, row, secondary, spontaneous, stray};
use super::{Dialects, Verb};
use crate::reply::{Code, Meaning};
use crate::stream::Stamp;

/// The most commands that may await a reply. Beyond it the pairing starts afresh.
pub const MAX_PENDING: usize = 1024;
/// A queue of commands starts with room for so many, since a client waits for each reply.
pub const USUALLY_PENDING: usize = 1;
/// After a gap, this many clean exchanges in a row show that commands and replies are in step.
const EXCHANGES_TO_TRUST: u8 = 2;

/// A command that awaits its reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Asked {
    /// None if the line was no known command.
    pub verb: Option<Verb>,
    pub has_operand: bool,
    /// The dialects in which the line is a correct command.
    pub correct_in: Dialects,
    /// A conformant server may leave it unanswered, or has perhaps answered it.
    pub optional: bool,
    pub offset: u64,
    pub stamp: Stamp,
}

impl Asked {
    /// Those of `dialects` whose tables let `code` answer this.
    pub fn allows(&self, dialects: Dialects, code: Code) -> Dialects {
        dialects.filter(|dialect| {
            match self.verb.and_then(|verb| row(dialect, verb, self.has_operand)) {
                Some(row) => row.contains(code),
                None => TO_UNKNOWN_COMMAND.contains(code),
            }
        })
    }
}

/// Why a reply was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// It settles the command.
    Answers(Asked),
    /// RFC 725: the command goes on, and another reply will settle it.
    Advances(Asked),
    /// It reports on a job that was submitted earlier.
    Secondary,
    Spontaneous,
    /// Its code answers a command, and none was waiting.
    Unpaired,
}

impl Cause {
    pub fn asked(self) -> Option<Asked> {
        match self {
            Self::Answers(asked) | Self::Advances(asked) => Some(asked),
            Self::Secondary | Self::Spontaneous | Self::Unpaired => None,
        }
    }
}

pub(super) struct Pairing {
    /// The dialects whose reply tables the server has kept to.
    pub possible: Dialects,
    /// Those of them that also have all the commands and operands that it accepted.
    pub likely: Dialects,
    pending: VecDeque<Asked>,
    /// An RFC 725 transfer, which other commands may overtake.
    running: Option<Asked>,
    /// Jobs that were submitted and have not ended.
    jobs: u32,
    /// The clean exchanges still needed before a pair can be trusted.
    doubt: u8,
    /// The client has sent a command before an earlier one was answered.
    pipelined: bool,
    /// The command that was answered last.
    last: Option<Verb>,
}

impl Pairing {
    pub fn new(dialects: Dialects) -> Self {
        Self {
            possible: dialects,
            likely: dialects,
            pending: VecDeque::with_capacity(USUALLY_PENDING),
            running: None,
            jobs: 0,
            doubt: 0,
            pipelined: false,
            last: None,
        }
    }

    pub fn narrow(&mut self, evidence: Dialects) {
        self.possible.narrow(evidence);
        self.likely = if self.likely.meets(self.possible) {
            self.likely & self.possible
        } else {
            self.possible
        };
    }

    pub fn is_sure(&self) -> bool {
        self.doubt == 0
    }

    pub fn ask(&mut self, asked: Asked) {
        if self.pending.len() == MAX_PENDING {
            self.lose();
            self.pending.clear();
        }
        self.pipelined |= self.pending.iter().any(|earlier| !earlier.optional);

        // A new transfer shows that one whose end a gap may have hidden is over.
        let starts_transfer = matches!(asked.verb, Some(Verb::Sched | Verb::Output));
        if starts_transfer && self.running.is_some_and(|running| running.optional) {
            self.running = None;
        }

        self.pending.push_back(asked);
    }

    /// Commands or replies are missing from the capture.
    pub fn lose(&mut self) {
        self.doubt = EXCHANGES_TO_TRUST;
        for asked in self.pending.iter_mut().chain(&mut self.running) {
            asked.optional = true;
        }
    }

    /// The server has sent something that may have been meant as the next reply.
    pub fn excuse(&mut self) {
        if let Some(asked) = self.pending.iter_mut().find(|asked| !asked.optional) {
            asked.optional = true;
        }
    }

    /// The server has answered every command, though not with a code.
    pub fn clear(&mut self) {
        self.pending.clear();
    }

    /// The cause of a reply, and a command that the server passed over to send it.
    pub fn pair(&mut self, code: Code) -> (Cause, Option<Asked>) {
        if let Some(running) = self.take_running(code) {
            return (self.settle(running, code), None);
        }
        let Some(index) = self.find_pending(code) else {
            return (self.unasked(code), None);
        };

        let passed_over = self.pending.drain(..index).find(|asked| !asked.optional);
        let cause = match self.pending.pop_front() {
            Some(asked) => self.settle(asked, code),
            None => Cause::Unpaired,
        };
        (cause, passed_over)
    }

    fn is_secondary(&self, code: Code) -> bool {
        self.possible.iter().any(|dialect| secondary(dialect).contains(code))
    }

    fn is_spontaneous(&self, code: Code) -> bool {
        self.possible.iter().any(|dialect| spontaneous(dialect).contains(code))
    }

    /// Whether servers send `code` unasked, although the tables do not provide for it.
    fn is_stray(&self, code: Code) -> bool {
        // A transfer may fail after it has begun, and status may come in several replies.
        let is_late_failure =
            self.jobs > 0 && self.possible.meaning(code).is_some_and(Meaning::is_input_failure);
        let is_more_status = code.is_informational() && self.last == Some(Verb::Status);

        is_late_failure
            || is_more_status
            || self.possible.iter().all(|dialect| stray(dialect).contains(code))
    }

    /// Takes the RFC 725 transfer that is running, if `code` reports on it.
    fn take_running(&mut self, code: Code) -> Option<Asked> {
        let running = self.running?;
        let meaning = self.possible.meaning(code);
        let fits_nothing_else =
            self.pending.is_empty() && !self.is_secondary(code) && !self.is_spontaneous(code);
        if !meaning.is_some_and(is_about_transfer) && !fits_nothing_else {
            return None;
        }

        // One reply may end a transfer and answer its ABORT.
        if meaning == Some(Meaning::TransferCompleted) {
            for asked in &mut self.pending {
                asked.optional |= asked.verb == Some(Verb::Abort);
            }
        }

        self.running = None;
        Some(running)
    }

    /// The place in the queue of the command that `code` answers.
    fn find_pending(&mut self, code: Code) -> Option<usize> {
        let fits = |asked: &Asked| !asked.allows(self.possible, code).is_empty();
        let first_owed = self.pending.iter().position(|asked| !asked.optional);
        let fitting = match first_owed {
            // Of several commands that a gap has left open, the latest is the likeliest.
            Some(owed) if !self.is_sure() && fits(&self.pending[owed]) => Some(owed),
            _ => self.pending.iter().position(fits),
        };

        let job_has_failed =
            self.jobs > 0 && self.possible.meaning(code).is_some_and(Meaning::is_job_failure);
        match fitting {
            // RFC 407 lets the codes that report a job's failure also answer STATUS.
            Some(index) if job_has_failed => {
                self.pending[index].optional = true;
                None
            }
            Some(index) if first_owed.is_none_or(|owed| index <= owed) => Some(index),
            _ if self.is_secondary(code) || self.is_spontaneous(code) || self.is_stray(code) => {
                None
            }
            // A refusal fits any command better than it shows that one was passed over.
            _ if code.is_refusal() => first_owed,
            _ => fitting.or(first_owed),
        }
    }

    /// The cause of a reply that answers no command.
    fn unasked(&mut self, code: Code) -> Cause {
        let meaning = self.possible.meaning(code);
        if meaning
            .is_some_and(|meaning| meaning == Meaning::JobCompleted || meaning.is_job_failure())
        {
            self.jobs = self.jobs.saturating_sub(1);
        }

        // RFC 725 does not say whether a deck's transfer is reported before or after its job.
        let is_late_transfer =
            self.possible == Dialects::RFC725 && meaning == Some(Meaning::TransferCompleted);
        if self.is_secondary(code) || is_late_transfer {
            Cause::Secondary
        } else if self.is_spontaneous(code) {
            Cause::Spontaneous
        } else {
            Cause::Unpaired
        }
    }

    /// Follows a reply to `asked`, which has left the queue.
    fn settle(&mut self, asked: Asked, code: Code) -> Cause {
        let allowed = asked.allows(self.possible, code);
        let is_plain_exchange = !asked.optional && !self.pipelined;
        if self.is_sure() || is_plain_exchange {
            self.learn(&asked, code, allowed);
        }
        if !self.is_sure() {
            let is_clean = is_plain_exchange && !allowed.is_empty() && self.pending.is_empty();
            self.doubt = if is_clean { self.doubt - 1 } else { EXCHANGES_TO_TRUST };
        }

        self.last = asked.verb;
        if asked.verb == Some(Verb::Input) && code.is_success() {
            self.jobs = self.jobs.saturating_add(1);
        }

        if !self.is_preliminary(asked.verb, code) {
            return Cause::Answers(asked);
        }
        if asked.verb == Some(Verb::Reinit) {
            self.pending.push_front(asked);
        } else {
            self.running = Some(asked);
        }
        Cause::Advances(asked)
    }

    /// Whether another reply to `verb` will follow one with `code`. Only RFC 725 has such replies.
    fn is_preliminary(&self, verb: Option<Verb>, code: Code) -> bool {
        use Meaning::*;
        self.possible == Dialects::RFC725
            && matches!(
                (verb, self.possible.meaning(code)),
                (Some(Verb::Sched | Verb::Output), Some(TransferStarted | OpeningDataConnection))
                    | (Some(Verb::Sched), Some(TransferCompleted | SendDeck))
                    | (Some(Verb::Output), Some(RestartMarker | OutputReady))
                    | (Some(Verb::Reinit), Some(ReadyLater))
            )
    }

    /// A server may accept more than its RFC asks, so that only makes a dialect less likely. A
    /// success code from another dialect's table rules it out.
    fn learn(&mut self, asked: &Asked, code: Code, allowed: Dialects) {
        let Some(verb) = asked.verb.filter(|_| !code.is_refusal() && !allowed.is_empty()) else {
            return;
        };

        if self.is_sure() {
            self.narrow(
                allowed | self.possible.filter(|dialect| !verb.dialects().contains(dialect)),
            );
        }
        self.likely.narrow(allowed);
        if code.is_success() {
            self.likely.narrow(asked.correct_in);
        }
    }
}

/// Whether an RFC 725 reply belongs to the SCHED or OUTPUT that is running, whatever else waits.
fn is_about_transfer(meaning: Meaning) -> bool {
    use Meaning::*;
    matches!(
        meaning,
        RestartMarker
            | TransferStarted
            | OpeningDataConnection
            | TransferCompleted
            | FileActionDone
            | JobAccepted
            | DataConnectionFailed
            | TransferBroken
            | LocalError
            | OutOfStorage
            | AllowanceExceeded
    )
}
