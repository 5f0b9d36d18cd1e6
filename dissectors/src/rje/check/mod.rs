//! Checks an RJE session. It is faulted only for what all its possible dialects forbid.
//!
//! [`Session`] follows the control connection. `commands` checks a command as it is sent, `replies`
//! the code of its answer, `order` whether it came at the right time, and `jobs` the life of each job.
//! [`Data`] and [`Ftp`] check the other connections against what the commands asked for.

mod commands;
mod data;
mod ftp;
mod jobs;
mod order;
mod replies;
pub mod rules;

use std::collections::VecDeque;

pub use data::Data;
pub use ftp::Ftp;

use super::pairing::{MAX_PENDING, USUALLY_PENDING};
use super::{Dialects, Operands, Verb};
use crate::check::{Findings, NotJudged, Position, Reporter};
use crate::message::{Fault, Message, Undecoded};
use crate::reply::Code;
use crate::stream::Close;
use crate::{Event, Side};

/// The most names, and passwords, to keep for comparing with an FTP log-on.
const MAX_LOGINS: usize = 64;

/// A command that has no reply yet.
struct Sent {
    position: Position,
    verb: Option<Verb>,
    /// It got a finding, so it gets no other.
    faulted: bool,
    /// It is wrong beyond argument.
    wrong: bool,
    /// The lack of a reply is nobody's fault.
    excused: bool,
    /// Its reply may have been taken for another's.
    after_gap: bool,
    /// The job that it names as a whole.
    job: Option<String>,
    /// The pathnames that it sets.
    names: Pathnames,
}

/// Which of the pathnames that INPUT needs are set.
#[derive(Clone, Copy, Default)]
struct Pathnames {
    source: bool,
    print: bool,
}

/// A command that has been answered.
#[derive(Clone, Copy)]
struct Answered {
    verb: Verb,
    code: Code,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum LogOn {
    No,
    /// USER was sent.
    Begun,
    Done,
    /// BYE was accepted.
    Over,
}

pub struct Session {
    dialects: Dialects,
    /// Nothing of the control connection is missing, so its history can be trusted.
    whole: bool,
    pending: VecDeque<Sent>,
    log_on: LogOn,
    /// The latest command that was answered.
    previous: Option<Answered>,
    named: Pathnames,
    jobs: jobs::Jobs,
    /// The user names that were given, for the log-on or for FTP.
    users: Vec<String>,
    passwords: Vec<String>,
    /// A second user has logged on, and an RFC 477 server may or may not have kept the pathnames.
    may_have_lost_pathnames: bool,
    asked_for_input: bool,
    /// The latest source is written as RFC 360 would not allow, so its default is records.
    source_is_of_rfc407: bool,
    /// Where the latest deck from such a source has begun with a line.
    unannounced_lines: Option<Box<Position>>,
    decks_seen: u32,
    /// Part of a transfer is missing, and with it perhaps a control card.
    may_lack_cards: bool,
    /// Replies that may come without a command: RFC 360's card errors, or an early refusal.
    spare_replies: u32,
    /// One side has announced or begun the close.
    closing: bool,
    /// The state of a deck on the control connection.
    inline: Data,
}

impl Session {
    pub fn new(dialects: Dialects) -> Self {
        Self {
            dialects,
            whole: true,
            pending: VecDeque::with_capacity(USUALLY_PENDING),
            log_on: LogOn::No,
            previous: None,
            named: Pathnames::default(),
            jobs: jobs::Jobs::default(),
            users: Vec::with_capacity(1),
            passwords: Vec::new(),
            may_have_lost_pathnames: false,
            asked_for_input: false,
            source_is_of_rfc407: false,
            unannounced_lines: None,
            decks_seen: 0,
            may_lack_cards: false,
            spare_replies: 0,
            closing: false,
            inline: Data::inline(),
        }
    }

    pub(crate) fn event(&mut self, event: &Event<'_>, reporter: &mut Reporter<'_>) {
        match &event.message {
            Message::RjeCommand(request) => {
                self.narrow(request.dialects, reporter);
                self.command(event, request, reporter);
            }
            Message::RjeReply(answer) => {
                self.narrow(answer.dialects, reporter);
                self.reply(event, answer, reporter);
                self.narrow(answer.remaining, reporter);
            }
            Message::RjePrompt | Message::RjeMessage(_) => {
                // Local syntax has its own log-on and settings, and no codes to follow them by.
                reporter.findings.not_judged(NotJudged::LocalSyntax);
                self.lost();
            }
            Message::Record(_) => {
                let mut inline = std::mem::replace(&mut self.inline, Data::inline());
                inline.event(event, self, reporter);
                self.inline = inline;
            }
            Message::Undecoded(Undecoded { fault: Some(fault), .. }) => {
                self.malformed(event, *fault, reporter)
            }
            _ => {}
        }
    }

    fn malformed(&mut self, event: &Event<'_>, fault: Fault, reporter: &mut Reporter<'_>) {
        match fault {
            Fault::NoVerb => {
                reporter.report(rules::UNKNOWN_COMMAND, event, "sent a line that is no command");
                self.send(Sent {
                    faulted: true,
                    wrong: true,
                    ..Sent::at(reporter.position(event))
                });
            }
            Fault::NoReplyCode => {
                reporter
                    .report(rules::REPLY_FORMAT, event, "sent a line without a reply code")
                    .mark(0..Code::LENGTH, "expected three digits and a blank");
                // It may have been the reply, and changed the state.
                if !self.pending.is_empty() {
                    self.lost();
                }
            }
            Fault::LineTooLong => {
                reporter.findings.not_judged(NotJudged::LongLine);
                self.spare_replies = 1;
                self.lost();
            }
            Fault::Unfinished if event.from == Side::Server => self.closing = true,
            Fault::Unfinished => {
                if let Some(at) = bare_return(event.raw) {
                    reporter
                        .report(rules::LINE_END, event, "ended a line with CR alone")
                        .mark(at..at + 1, "expected CR LF");
                }
            }
            _ => {}
        }
    }

    fn narrow(&mut self, dialects: Dialects, reporter: &mut Reporter<'_>) {
        self.dialects = dialects;
        reporter.findings.dialects = dialects;
    }

    /// Whether the session is surely in one of `dialects`.
    fn is_only(&self, dialects: Dialects) -> bool {
        self.dialects & dialects == self.dialects
    }

    /// RFC 477 takes control cards for data. It has no INPUT with an operand.
    fn scans_cards(&self) -> bool {
        let awaits_input =
            self.pending.iter().any(|sent| sent.verb == Some(Verb::Input) && sent.names.source);
        self.is_only(Dialects::OFFICIAL) || awaits_input && self.dialects.meets(Dialects::OFFICIAL)
    }

    fn send(&mut self, sent: Sent) {
        if self.pending.len() == MAX_PENDING {
            self.lost();
        }
        self.pending.push_back(sent);
    }

    /// Keeps a command's user name and password, to compare with an FTP log-on.
    fn remember(&mut self, operands: &Operands<'_>) {
        if let Some(user) = operands.user
            && self.users.len() < MAX_LOGINS
        {
            self.users.push(user.to_owned());
        }
        if let Some(password) = operands.password
            && self.passwords.len() < MAX_LOGINS
        {
            self.passwords.push(password.to_owned());
        }
    }

    /// Part of the dialogue is missing, or cannot be followed.
    pub fn lost(&mut self) {
        self.whole = false;
        self.pending.clear();
    }

    pub(crate) fn ended(&mut self, from: Side, close: Close, reporter: &mut Reporter<'_>) {
        if close == Close::Unseen && from == Side::Server && !self.closing {
            reporter.findings.not_judged(NotJudged::End);
        }

        let server_closes_first = from == Side::Server && close == Close::Orderly && !self.closing;
        if server_closes_first && let Some(sent) = self.pending.iter().find(|sent| !sent.excused) {
            // A server may close on a user who takes too long to log on.
            let message = format_args!("closed the connection without answering {}", sent.name());
            reporter.warn_if(self.log_on != LogOn::Done || sent.after_gap).report_at(
                rules::UNANSWERED,
                Side::Server,
                sent.position,
                message,
            );
        }

        self.closing |= close != Close::Unseen;
    }

    pub fn finish(&self, findings: &mut Findings) {
        if self.jobs.has_read() && self.decks_seen == 0 {
            findings.not_judged(NotJudged::NoData);
        }
    }
}

impl Sent {
    fn at(position: Position) -> Self {
        Self {
            position,
            verb: None,
            faulted: false,
            wrong: false,
            excused: false,
            after_gap: false,
            job: None,
            names: Pathnames::default(),
        }
    }

    fn name(&self) -> &'static str {
        name_of(self.verb)
    }
}

/// The place of a CR that more text follows. A CR at the very end may only have lost its LF.
fn bare_return(unfinished: &[u8]) -> Option<usize> {
    unfinished.windows(2).position(|pair| pair[0] == b'\r' && pair[1].is_ascii_graphic())
}

fn name_of(verb: Option<Verb>) -> &'static str {
    verb.map_or("an unknown command", Verb::name)
}
