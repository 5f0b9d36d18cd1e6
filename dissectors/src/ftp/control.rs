//! The FTP control connection.

use std::collections::VecDeque;

use super::{Command, Endpoint, Era, Parameters, default_offset};
use crate::expect::{Carries, Expectation, Host, JobFile, Socket};
use crate::message::{Fault, Message};
use crate::reply::{Assembler, Meaning, Reply};
use crate::rje::Dialects;
use crate::stream::Sink;
use crate::telnet::{Editing, Line, LineProtocol, Settle, Start};
use crate::transfer::{Plan, Role};
use crate::{Event, Side, secret};

/// The most commands that may await a reply.
const MAX_PENDING: usize = 64;

#[derive(Clone, Debug)]
pub struct Request<'a> {
    pub line: Line<'a>,
    pub command: Command<'a>,
    /// What TYPE, STRU and MODE have asked for, less what the server refused.
    pub parameters: Parameters,
    pub era: Era,
}

#[derive(Clone, Debug)]
pub struct Answer<'a> {
    pub reply: Reply<'a>,
    pub era: Era,
    /// The verb of the command that it answers, in upper case.
    pub to: Option<&'a str>,
    /// The part of the text that repeats a password.
    pub secret: Option<std::ops::Range<usize>>,
}

impl Answer<'_> {
    /// What the reply says. `None` if its code is not assigned.
    pub fn meaning(&self) -> Option<Meaning> {
        self.era.meaning(self.reply.code)
    }

    /// The same in a few words, for a person.
    pub fn explanation(&self) -> Option<&'static str> {
        self.era.explain(self.reply.code)
    }
}

struct Pending {
    verb: String,
    /// The parameters to go back to if it is refused.
    before: Parameters,
}

#[derive(Default)]
pub(crate) struct Control {
    era: Option<Era>,
    replies: Assembler,
    pending: VecDeque<Pending>,
    parameters: Parameters,
    /// Who connects for the next transfer, and where.
    place: Option<(Side, Endpoint)>,
    /// The id of the latest data connection that was announced.
    announced: u64,
    /// The latest transfer command's direction and file, while its place may still change.
    transfer: Option<(Side, String)>,
    job: Option<JobFile>,
    passwords: secret::Known,
    encrypted: bool,
    /// Part of the dialogue is missing.
    broken: bool,
}

impl Control {
    pub fn new(job: Option<JobFile>) -> Self {
        Self { job, ..Self::default() }
    }

    fn client_line(&mut self, mut line: Line<'_>, sink: &mut dyn Sink) {
        self.settle(Settle::Interrupted, sink);
        let clean = line.start == Start::Clean;
        let command = Command::parse(line.text).filter(|command| clean || command.is_known());
        let (None, Some(command)) = (line.broken(Side::Client), command) else {
            let unread = Line::undecoded(clean.then_some(Fault::NoVerb), Side::Client);
            return line.emit(Side::Client, line.broken(Side::Client).unwrap_or(unread), sink);
        };
        if command.is("PASS")
            || !command.is_known() && command.verb.to_ascii_uppercase().contains("PAS")
        {
            line.secret = Some(line.range(command.argument));
            self.passwords.add(command.argument);
        }
        if self.pending.len() == MAX_PENDING {
            self.pending.pop_front();
        }
        self.pending.push_back(Pending {
            verb: command.verb.to_ascii_uppercase(),
            before: self.parameters,
        });
        self.parameters.set(command.verb, command.argument);
        let request = Request {
            line: line.clone(),
            command,
            parameters: self.parameters,
            era: self.era.unwrap_or_default(),
        };
        line.emit(Side::Client, Message::FtpCommand(request), sink);
        if command.is_any(&["PASV", "EPSV"]) {
            (self.place, self.transfer) = (None, None);
        } else if let Some(endpoint) = command.endpoint() {
            (self.place, self.transfer) = (Some((Side::Server, endpoint)), None);
            self.announce(sink);
        } else if command.transfers() {
            let sender = if command.stores() { Side::Client } else { Side::Server };
            self.transfer = Some((sender, command.argument.to_owned()));
            self.announce(sink);
        }
    }

    /// Announces the data connection as far as it is known, in place of the last announcement.
    fn announce(&mut self, sink: &mut dyn Sink) {
        let era = self.era.unwrap_or_default();
        let sender = self.transfer.as_ref().map(|(sender, _)| *sender);
        let mut plan = Plan {
            sender,
            name: self
                .transfer
                .as_ref()
                .map(|(_, name)| name.clone())
                .filter(|name| !name.is_empty()),
            format: self.parameters.format(era),
            doubtful: self.broken,
            ..Plan::new(Role::File, Dialects::NONE)
        };
        if let Some(job) = &self.job {
            (plan.role, plan.dialects) = (job.role, job.dialects);
            (plan.format, plan.zero_fill) =
                self.parameters.job_format(era, job.attributes, job.role == Role::Deck);
        }
        let (opener, host, socket) = match &self.place {
            // A passive server behind NAT names an address that nobody uses.
            Some((opener, endpoint)) => {
                let named = endpoint.address.filter(|_| *opener == Side::Server);
                (*opener, named.map_or(Host::Peer, Host::Address), Socket::Number(endpoint.socket))
            }
            None if era == Era::Rfc354 => (
                Side::Server,
                Host::Peer,
                Socket::AboveUser(default_offset(sender == Some(Side::Client))),
            ),
            None => (Side::Server, Host::Peer, Socket::AboveUser(0)),
        };
        // The data of the last transfer may trail its reply, so that announcement stays.
        self.announced += 1;
        if let Some(stale) = self.announced.checked_sub(4) {
            sink.withdraw(stale);
        }
        sink.expect(Expectation {
            id: self.announced,
            opener,
            host,
            socket,
            carries: Carries::Data(plan),
        });
    }

    fn server_line(&mut self, line: Line<'_>, sink: &mut dyn Sink) {
        let style = self.era.unwrap_or_default().style();
        let broken = line.broken(Side::Server);
        // RFC 414 lets a status reply go on in any line that does not start with a digit.
        let status = self.era == Some(Era::Rfc354)
            && self.replies.latest().is_some_and(|code| code.class() == 1);
        let continuation = self.replies.continuation(&line, style).or_else(|| {
            (status && !line.text.starts_with(|c: char| c.is_ascii_digit())).then_some(line.text)
        });
        if let Some(text) = continuation.filter(|_| broken.is_none()) {
            self.replies.extend(&line, text);
        } else {
            self.reply(sink);
            if broken.is_some() || !self.replies.begin(&line) {
                // A gap may have taken the first line of a long reply.
                let fault = (line.start == Start::Clean && !self.replies.was_forgotten())
                    .then_some(Fault::NoReplyCode);
                return line.emit_unread(fault, &self.passwords, sink);
            }
            self.era = self.era.or(self.replies.latest().and_then(Era::of_reply));
        }
        if self.replies.is_due(self.era.unwrap_or_default().style()) {
            self.reply(sink);
        }
    }

    fn reply(&mut self, sink: &mut dyn Sink) {
        let Some(reply) = self.replies.take() else { return };
        let (era, code) = (self.era.unwrap_or_default(), reply.code);
        let (unasked, preliminary) = match era {
            Era::Rfc354 => {
                (matches!(code.0, 0..=99 | 300 | 301), matches!(code.0, 250 | 251 | 255))
            }
            Era::Rfc959 => (
                matches!(code.0, 120 | 220)
                    && self
                        .pending
                        .front()
                        .is_none_or(|next| next.verb != "REIN" && next.verb != "CWD"),
                code.class() == 1,
            ),
        };
        let answers = !unasked && !reply.continued;
        let endpoint = Endpoint::of_reply(code, reply.text).filter(|_| code.0 != 255);
        let Reply { offset, raw, stamp, .. } = reply;
        let to = self.pending.front().filter(|_| answers).map(|pending| pending.verb.as_str());
        self.encrypted = code.0 == 234 && to.is_none_or(|verb| verb == "AUTH");
        sink.event(&Event {
            from: Side::Server,
            offset,
            raw,
            stamp,
            message: Message::FtpReply(Answer {
                secret: self.passwords.in_reply(&reply),
                reply,
                era,
                to,
            }),
        });
        if answers
            && !preliminary
            && let Some(Pending { verb, before }) = self.pending.pop_front()
            && code.is_refusal()
        {
            match verb.as_str() {
                "TYPE" => (self.parameters.kind, self.parameters.form) = (before.kind, before.form),
                "STRU" => self.parameters.structure = before.structure,
                "MODE" => self.parameters.mode = before.mode,
                _ => {}
            }
        }
        if let Some(endpoint) = endpoint {
            self.place = Some((Side::Client, endpoint));
            self.announce(sink);
        }
    }
}

impl LineProtocol for Control {
    fn editing(&self, _from: Side) -> Editing {
        Editing::Lenient
    }

    fn line(&mut self, from: Side, line: Line<'_>, sink: &mut dyn Sink) {
        match from {
            Side::Client => self.client_line(line, sink),
            Side::Server => self.server_line(line, sink),
        }
    }

    fn settle(&mut self, why: Settle, sink: &mut dyn Sink) {
        if self.replies.yields_to(why) {
            self.reply(sink);
        }
    }

    fn lost(&mut self, from: Side) {
        self.pending.clear();
        self.broken = true;
        if from == Side::Server {
            self.replies.forget();
        }
    }

    fn is_encrypted(&self) -> bool {
        self.encrypted
    }
}
