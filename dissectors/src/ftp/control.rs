//! The FTP control connection.
//!
//! Commands wait in a queue until a final reply answers them. On the way the dissector follows TYPE,
//! STRU and MODE and the address for data, so that it can announce each data connection together
//! with the format of what it will carry.

use std::collections::VecDeque;

use super::{Command, Endpoint, Era, Parameters, Verb, default_offset};
use crate::dialect::Dialects;
use crate::expect::{Carries, Expectation, Host, JobFile, Socket};
use crate::message::{Fault, Message};
use crate::reply::{Assembler, Code, Meaning, Reply};
use crate::stream::Sink;
use crate::telnet::{Editing, Line, LineProtocol, Settle, Start};
use crate::transfer::{Plan, Role};
use crate::{Event, Side, secret};

/// The most commands that may await a reply.
const MAX_PENDING: usize = 64;
/// An announcement is withdrawn after this many more, since data may trail its reply.
const ANNOUNCEMENTS_KEPT: u64 = 4;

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

/// A command that awaits its reply.
struct Pending {
    verb: Option<Verb>,
    /// The verb as sent, in upper case.
    name: String,
    /// The parameters to go back to if it is refused.
    before: Parameters,
}

/// Who opens the next data connection, and to where.
struct Place {
    opener: Side,
    endpoint: Endpoint,
}

/// What a transfer command has asked for.
struct Transfer {
    sender: Side,
    file: String,
}

#[derive(Default)]
pub(crate) struct Control {
    era: Option<Era>,
    replies: Assembler,
    pending: VecDeque<Pending>,
    parameters: Parameters,
    place: Option<Place>,
    /// The id of the latest data connection that was announced.
    announced: u64,
    /// The latest transfer command, while its place may still change.
    transfer: Option<Transfer>,
    job: Option<JobFile>,
    passwords: secret::Known,
    encrypted: bool,
    /// Part of the dialogue is missing.
    has_gap: bool,
}

impl Control {
    pub fn new(job: Option<JobFile>) -> Self {
        Self { job, ..Self::default() }
    }

    fn era(&self) -> Era {
        self.era.unwrap_or_default()
    }

    fn client_line(&mut self, mut line: Line<'_>, sink: &mut dyn Sink) {
        self.settle(Settle::Interrupted, sink);
        if let Some(broken) = line.broken(Side::Client) {
            line.emit(Side::Client, broken, sink);
            return;
        }

        // After a gap, the line may be the tail of a command, so only a known verb is trusted.
        let is_whole = line.start == Start::Clean;
        let command = Command::parse(line.text);
        let verb = command.and_then(|command| command.known_verb());
        let Some(command) = command.filter(|_| is_whole || verb.is_some()) else {
            let fault = is_whole.then_some(Fault::NoVerb);
            line.emit(Side::Client, Line::undecoded(fault, Side::Client), sink);
            return;
        };

        // A mistyped PASS still carries the password.
        let name = command.verb.to_ascii_uppercase();
        if verb == Some(Verb::Pass) || verb.is_none() && name.contains("PAS") {
            line.secret = Some(line.range(command.argument));
            self.passwords.add(command.argument);
        }

        if self.pending.len() == MAX_PENDING {
            self.pending.pop_front();
        }
        self.pending.push_back(Pending { verb, name, before: self.parameters });
        self.parameters.set(command.verb, command.argument);

        let request =
            Request { line: line.clone(), command, parameters: self.parameters, era: self.era() };
        line.emit(Side::Client, Message::FtpCommand(request), sink);

        if let Some(verb) = verb {
            self.follow_data_command(verb, command, sink);
        }
    }

    /// Notes what a command says of the next data connection.
    fn follow_data_command(&mut self, verb: Verb, command: Command<'_>, sink: &mut dyn Sink) {
        if matches!(verb, Verb::Pasv | Verb::Epsv) {
            self.place = None;
            self.transfer = None;
        } else if let Some(endpoint) = command.endpoint() {
            self.place = Some(Place { opener: Side::Server, endpoint });
            self.transfer = None;
            self.announce(sink);
        } else if verb.transfers() {
            let sender = if verb.stores() { Side::Client } else { Side::Server };
            self.transfer = Some(Transfer { sender, file: command.argument.to_owned() });
            self.announce(sink);
        }
    }

    /// What the next data connection will carry, as far as that is known.
    fn plan(&self) -> Plan {
        let transfer = self.transfer.as_ref();
        let mut plan = Plan {
            sender: transfer.map(|transfer| transfer.sender),
            name: transfer.map(|transfer| transfer.file.clone()).filter(|file| !file.is_empty()),
            format: self.parameters.format(self.era()),
            doubtful: self.has_gap,
            ..Plan::new(Role::File, Dialects::NONE)
        };

        if let Some(job) = &self.job {
            let is_input = job.role == Role::Deck;
            let (format, zero_fill) =
                self.parameters.job_format(self.era(), job.attributes, is_input);
            plan.role = job.role;
            plan.dialects = job.dialects;
            plan.format = format;
            plan.zero_fill = zero_fill;
        }
        plan
    }

    /// Announces the data connection as far as it is known.
    fn announce(&mut self, sink: &mut dyn Sink) {
        let plan = self.plan();
        let opener = self.place.as_ref().map_or(Side::Server, |place| place.opener);
        let endpoint = self.place.as_ref().map(|place| &place.endpoint);

        // A passive server behind NAT names an address that nobody uses.
        let host = match endpoint.and_then(|endpoint| endpoint.address) {
            Some(address) if opener == Side::Server => Host::Address(address),
            _ => Host::Peer,
        };
        let socket = match (endpoint, self.era()) {
            (Some(endpoint), _) => Socket::Number(endpoint.socket),
            (None, Era::Rfc354) => {
                Socket::AboveUser(default_offset(plan.sender == Some(Side::Client)))
            }
            (None, Era::Rfc959) => Socket::AboveUser(0),
        };

        self.announced += 1;
        if let Some(stale) = self.announced.checked_sub(ANNOUNCEMENTS_KEPT) {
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
        let is_broken = line.broken(Side::Server).is_some();
        if !is_broken && let Some(text) = self.continuation(&line) {
            self.replies.extend(&line, text);
        } else {
            self.emit_reply(sink);
            if is_broken || !self.replies.begin(&line) {
                // A gap may have taken the first line of a long reply.
                let is_at_fault = line.start == Start::Clean && !self.replies.was_forgotten();
                line.emit_unread(is_at_fault.then_some(Fault::NoReplyCode), &self.passwords, sink);
                return;
            }
            if self.era.is_none() {
                self.era = self.replies.latest().and_then(Era::of_reply);
            }
        }

        if self.replies.is_due(self.era().style()) {
            self.emit_reply(sink);
        }
    }

    /// The text of `line`, if it continues the latest reply.
    fn continuation<'l>(&self, line: &Line<'l>) -> Option<&'l str> {
        if let Some(text) = self.replies.continuation(line, self.era().style()) {
            return Some(text);
        }

        // RFC 414 lets a status reply go on in any line that does not start with a digit.
        let follows_status = self.era == Some(Era::Rfc354)
            && self.replies.latest().is_some_and(Code::is_informational);
        (follows_status && !line.text.starts_with(|c: char| c.is_ascii_digit()))
            .then_some(line.text)
    }

    /// Whether a reply with `code` answers no command.
    fn is_spontaneous(&self, code: Code) -> bool {
        let meaning = self.era().meaning(code);
        match self.era() {
            Era::Rfc354 => {
                code.is_commentary()
                    || matches!(meaning, Some(Meaning::Greeting | Meaning::LineIncomplete))
            }
            Era::Rfc959 => {
                let next = self.pending.front().and_then(|pending| pending.verb);
                matches!(meaning, Some(Meaning::Greeting | Meaning::ReadyLater))
                    && !matches!(next, Some(Verb::Rein | Verb::Cwd))
            }
        }
    }

    /// Whether another reply to the same command will follow one with `code`.
    fn is_preliminary(&self, code: Code) -> bool {
        match self.era() {
            Era::Rfc354 => matches!(
                Era::Rfc354.meaning(code),
                Some(Meaning::TransferStarted | Meaning::RestartMarker | Meaning::DataSocket)
            ),
            Era::Rfc959 => code.is_informational(),
        }
    }

    /// Yields the reply that is held, and follows what it changes.
    fn emit_reply(&mut self, sink: &mut dyn Sink) {
        let Some(code) = self.replies.held() else { return };
        let era = self.era();
        let is_spontaneous = self.is_spontaneous(code);
        let Some(reply) = self.replies.take() else { return };

        let is_answer = !is_spontaneous && !reply.continued;
        let answered = self.pending.front().filter(|_| is_answer);
        let passive = Endpoint::of_passive_reply(code, reply.text);
        self.encrypted = Era::Rfc959.meaning(code) == Some(Meaning::StartingTls)
            && answered.is_none_or(|pending| pending.verb == Some(Verb::Auth));

        let Reply { offset, raw, stamp, .. } = reply;
        let to = answered.map(|pending| pending.name.as_str());
        let secret = self.passwords.in_reply(&reply);
        let message = Message::FtpReply(Answer { reply, era, to, secret });
        sink.event(&Event { from: Side::Server, offset, raw, stamp, message });

        if is_answer && !self.is_preliminary(code) {
            self.finish_command(code);
        }
        if let Some(endpoint) = passive {
            self.place = Some(Place { opener: Side::Client, endpoint });
            self.announce(sink);
        }
    }

    /// Takes the oldest command off the queue, and undoes its parameter if `code` refuses it.
    fn finish_command(&mut self, code: Code) {
        let Some(Pending { verb, before, .. }) = self.pending.pop_front() else { return };
        if !code.is_refusal() {
            return;
        }

        match verb {
            Some(Verb::Type) => {
                self.parameters.kind = before.kind;
                self.parameters.form = before.form;
            }
            Some(Verb::Stru) => self.parameters.structure = before.structure,
            Some(Verb::Mode) => self.parameters.mode = before.mode,
            _ => {}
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
            self.emit_reply(sink);
        }
    }

    fn lost(&mut self, from: Side) {
        self.pending.clear();
        self.has_gap = true;
        if from == Side::Server {
            self.replies.forget();
        }
    }

    fn is_encrypted(&self) -> bool {
        self.encrypted
    }
}
