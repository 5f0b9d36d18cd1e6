//! Pairs replies with commands, and learns the dialect from the pairs.

use std::collections::VecDeque;

use super::replies::{row, secondary, spontaneous, stray};
use super::{Dialects, Verb};
use crate::reply::Code;
use crate::stream::Stamp;

/// The most commands that may await a reply. Beyond it the pairing starts afresh.
pub const MAX_PENDING: usize = 1024;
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
                None => matches!(code.0, 500..=506),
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
            _ => None,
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
    pipelined: bool,
    /// The command that was answered last.
    last: Option<Verb>,
}

impl Pairing {
    pub fn new(dialects: Dialects) -> Self {
        let pending = VecDeque::new();
        Self {
            possible: dialects,
            likely: dialects,
            pending,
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
        self.running.take_if(|running| {
            running.optional && matches!(asked.verb, Some(Verb::Sched | Verb::Output))
        });
        self.pending.push_back(asked);
    }

    /// Commands or replies are missing from the capture.
    pub fn lose(&mut self) {
        self.doubt = EXCHANGES_TO_TRUST;
        self.pending.iter_mut().chain(&mut self.running).for_each(|asked| asked.optional = true);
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
        let possible = self.possible;
        let is_secondary = possible.iter().any(|dialect| secondary(dialect).contains(code));
        let is_spontaneous = possible.iter().any(|dialect| spontaneous(dialect).contains(code));
        // A transfer may fail after it has begun, and status may come in several replies.
        let is_late = matches!(code.0, 440..=442) && self.jobs > 0
            || code.class() == 1 && self.last == Some(Verb::Status);
        let is_stray = is_late || possible.iter().all(|dialect| stray(dialect).contains(code));
        let ends_transfer =
            matches!(code.0, 110 | 125 | 150 | 226 | 250 | 360 | 425 | 426 | 451 | 452 | 552);
        if let Some(running) = self.running
            && (ends_transfer || self.pending.is_empty() && !is_secondary && !is_spontaneous)
        {
            self.running = None;
            self.pending.iter_mut().for_each(|asked| {
                asked.optional |= code.0 == 226 && asked.verb == Some(Verb::Abort)
            });
            return (self.settle(running, code), None);
        }
        let fits = |asked: &Asked| !asked.allows(possible, code).is_empty();
        // Of several commands that a gap has left open, the latest is the likeliest.
        let firm = self.pending.iter().position(|asked| !asked.optional);
        let fitting = firm
            .filter(|&firm| !self.is_sure() && fits(&self.pending[firm]))
            .or_else(|| self.pending.iter().position(fits));
        let index = match fitting {
            // RFC 407 lets the codes that report a job's failure also answer STATUS.
            Some(index) if matches!(code.0, 460..=463) && self.jobs > 0 => {
                self.pending[index].optional = true;
                None
            }
            Some(index) if firm.is_none_or(|firm| index <= firm) => Some(index),
            _ if is_secondary || is_spontaneous || is_stray => None,
            // A refusal fits any command better than it shows that one was passed over.
            _ if code.is_refusal() => firm,
            _ => fitting.or(firm),
        };
        let Some(index) = index else {
            self.jobs = self.jobs.saturating_sub(u32::from(matches!(code.0, 261 | 460..=463)));
            let cause = match () {
                () if is_secondary => Cause::Secondary,
                () if is_spontaneous => Cause::Spontaneous,
                // RFC 725 does not say whether 226 comes before or after 360.
                () if possible == Dialects::RFC725 && code.0 == 226 => Cause::Secondary,
                () => Cause::Unpaired,
            };
            return (cause, None);
        };
        let passed_over = self.pending.drain(..index).find(|asked| !asked.optional);
        let cause =
            self.pending.pop_front().map_or(Cause::Unpaired, |asked| self.settle(asked, code));
        (cause, passed_over)
    }

    fn settle(&mut self, asked: Asked, code: Code) -> Cause {
        let allowed = asked.allows(self.possible, code);
        self.last = asked.verb;
        if self.is_sure() || !asked.optional && !self.pipelined {
            self.learn(&asked, code, allowed);
        }
        if !self.is_sure() {
            let clean = !asked.optional
                && !allowed.is_empty()
                && !self.pipelined
                && self.pending.is_empty();
            self.doubt = if clean { self.doubt - 1 } else { EXCHANGES_TO_TRUST };
        }
        self.jobs = self
            .jobs
            .saturating_add(u32::from(asked.verb == Some(Verb::Input) && code.class() == 2));
        let goes_on = self.possible == Dialects::RFC725
            && matches!(
                (asked.verb, code.0),
                (Some(Verb::Sched), 125 | 150 | 226 | 354)
                    | (Some(Verb::Output), 110 | 125 | 150 | 261)
                    | (Some(Verb::Reinit), 120)
            );
        match asked.verb {
            _ if !goes_on => return Cause::Answers(asked),
            Some(Verb::Reinit) => self.pending.push_front(asked),
            _ => self.running = Some(asked),
        }
        Cause::Advances(asked)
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
        if code.class() == 2 {
            self.likely.narrow(asked.correct_in);
        }
    }
}
