//! The control connection of every RJE dialect.

use std::ops::Range;

use super::pairing::Pairing;
use super::routes::{self, Transfers};
use super::{Asked, Cause, Command, Dialects, Parsed, Syntax, Verb, parse, replies};
use crate::message::{Fault, Message};
use crate::reply::{Assembler, Code, Meaning, Reply};
use crate::stream::Sink;
use crate::telnet::{Editing, Ending, Line, LineProtocol, Settle, Start};
use crate::transfer::{Format, Record, RecordEnd, Role};
use crate::{Event, Side, secret};

/// A command line, or a NET card with its continuations.
#[derive(Clone, Debug)]
pub struct Request<'a> {
    pub line: Line<'a>,
    pub parsed: Parsed<'a>,
    pub syntax: Syntax,
    /// The dialects that the session may be in.
    pub dialects: Dialects,
    /// False shortly after a gap, when the line may be something other than a command.
    pub sure: bool,
}

impl<'a> Request<'a> {
    pub(super) fn new(mut line: Line<'a>, parsed: Parsed<'a>, dialects: Dialects) -> Self {
        line.secret = password(&parsed).map(|password| line.range(password));
        // Lone line ends are ignored, so lines that were meant as several may be one.
        if line.raw.len() > line.text.len() + 2
            && line.raw.trim_ascii().iter().any(|byte| b"\r\n".contains(byte))
            && let Some(at) = line.text.to_ascii_uppercase().find("PASS")
        {
            line.secret = Some(
                line.secret.map_or(at + 4, |secret| secret.start.min(at + 4))..line.text.len(),
            );
        }
        Self { line, parsed, syntax: Syntax::Standard, dialects, sure: true }
    }

    /// The command, if the whole line could be read.
    pub fn correct(&self) -> Option<&Command<'a>> {
        self.parsed.command.as_ref().filter(|_| self.parsed.error.is_none())
    }
}

/// Where a password stands, or where it may stand in a line that could not be read.
fn password<'a>(parsed: &Parsed<'a>) -> Option<&'a str> {
    let holds = |part: &[u8]| {
        parsed.word.as_bytes().windows(part.len()).any(|at| at.eq_ignore_ascii_case(part))
    };
    let doubtful = match &parsed.command {
        Some(command) if parsed.error.is_none() => return command.operands.password,
        Some(command) => {
            command.verb == Verb::Login
                || command.syntax == Syntax::Local && parsed.tail.contains('(')
        }
        None if parsed.tail.is_empty() && parsed.word.len() > 4 && holds(b"PASS") => {
            return Some(parsed.word);
        }
        None => holds(b"PAS") || holds(b"LOG") || holds(b"SIGNON") || parsed.tail.contains('('),
    };
    doubtful.then_some(parsed.tail)
}

#[derive(Clone, Debug)]
pub struct Answer<'a> {
    pub reply: Reply<'a>,
    pub cause: Cause,
    /// An earlier command that will now get no reply.
    pub passed_over: Option<Asked>,
    /// False shortly after a gap, when the cause is a guess.
    pub sure: bool,
    /// The dialects that the session could be in before this reply.
    pub dialects: Dialects,
    /// Those that are left after it.
    pub remaining: Dialects,
    /// The server closed the connection after it.
    pub closed: bool,
    /// The part of the text that repeats a password.
    pub secret: Option<Range<usize>>,
}

impl<'a> Answer<'a> {
    /// What the reply says. `None` if its code is not assigned.
    pub fn meaning(&self) -> Option<Meaning> {
        self.dialects.meaning(self.reply.code)
    }

    /// The same in a few words, for a person.
    pub fn explanation(&self) -> Option<&'static str> {
        self.dialects.explain(self.reply.code)
    }

    pub fn job(&self) -> Option<&'a str> {
        replies::job_id(self.dialects, self.reply.code, self.reply.text)
    }
}

/// RFC 725 output on the control connection.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Output {
    None,
    /// 261 was sent.
    Offered,
    /// The user has sent the empty line.
    Awaited,
    Flowing,
}

pub(crate) struct Control {
    pairing: Pairing,
    replies: Assembler,
    transfers: Transfers,
    syntax: Syntax,
    /// SYNTAX was sent, and the server has neither prompted nor refused.
    switching: bool,
    /// The cards so far of an RFC 725 deck on the control connection.
    deck: Option<u64>,
    output: Output,
    /// The cause of the latest reply, which its continuations share.
    cause: Cause,
    closed: bool,
    has_gap: bool,
    wants_password: bool,
    /// A period ended the last command, so a CR LF after it is no line of its own.
    after_period: bool,
    passwords: secret::Known,
}

impl Control {
    /// `dialects` is RFC 725 alone, or any of the others.
    pub fn new(dialects: Dialects) -> Self {
        Self {
            pairing: Pairing::new(dialects),
            replies: Assembler::default(),
            transfers: Transfers::default(),
            syntax: if dialects == Dialects::RFC725 { Syntax::Rfc725 } else { Syntax::Standard },
            switching: false,
            deck: None,
            output: Output::None,
            cause: Cause::Unpaired,
            closed: false,
            has_gap: false,
            wants_password: false,
            after_period: false,
            passwords: secret::Known::default(),
        }
    }

    fn client_line(&mut self, line: Line<'_>, sink: &mut dyn Sink) {
        self.settle(Settle::Interrupted, sink);
        if std::mem::replace(&mut self.after_period, line.ending == Ending::Period)
            && line.text.is_empty()
        {
            return;
        }
        if let Some(cards) = self.deck {
            self.deck = inline(&line, Side::Client, Role::Deck, sink).then_some(cards + 1);
            return;
        }
        let mut asked = Asked {
            verb: None,
            has_operand: false,
            correct_in: Dialects::NONE,
            // A strict server is still waiting for the CR LF.
            optional: line.ending != Ending::CrLf,
            offset: line.offset,
            stamp: line.stamp,
        };
        if let Some(broken) = line.broken(Side::Client) {
            line.emit(Side::Client, broken, sink);
            if line.ending == Ending::CrLf {
                self.ask(asked);
            }
        } else if line.text.trim_matches(' ').is_empty() {
            line.emit(Side::Client, Message::RjeEmptyLine, sink);
            match self.output {
                Output::Offered => self.output = Output::Awaited,
                _ => self.ask(Asked { optional: true, ..asked }),
            }
        } else {
            match parse(line.text, self.syntax) {
                Some(parsed) if parsed.command.is_some() || line.start == Start::Clean => {
                    asked.has_operand = !parsed.tail.trim_start_matches('=').is_empty();
                    self.command(line, parsed, asked, sink);
                }
                _ => {
                    let fault = (line.start == Start::Clean && self.pairing.is_sure())
                        .then_some(Fault::NoVerb);
                    line.emit(Side::Client, Line::undecoded(fault, Side::Client), sink);
                    self.ask(Asked { optional: fault.is_none(), ..asked });
                }
            }
        }
    }

    fn ask(&mut self, asked: Asked) {
        if self.syntax != Syntax::Local {
            self.pairing.ask(asked);
        }
    }

    fn command(
        &mut self,
        line: Line<'_>,
        parsed: Parsed<'_>,
        mut asked: Asked,
        sink: &mut dyn Sink,
    ) {
        let dialects = self.pairing.possible;
        let mut request = Request {
            syntax: self.syntax,
            sure: self.pairing.is_sure(),
            ..Request::new(line, parsed, dialects)
        };
        asked.verb = request.parsed.verb();
        if self.wants_password && asked.verb.is_none() {
            // People answer "enter password" with the bare password.
            request.line.secret = Some(0..request.line.text.len());
        }
        // A period may have cut a local LOGIN in two.
        self.wants_password = asked.verb == Some(Verb::User)
            || self.syntax == Syntax::Local
                && request.parsed.error.is_some()
                && request.line.secret.is_some();
        if let Some(secret) = request.line.secret.clone() {
            self.passwords.add(&request.line.text[secret]);
        }
        request.line.emit(Side::Client, Message::RjeCommand(&request), sink);
        let Some(command) = request.correct() else { return self.ask(asked) };
        asked.correct_in =
            (dialects & command.verb.dialects()).filter(|dialect| command.fit(dialect).is_ok());
        self.ask(asked);
        match (self.syntax, command.verb) {
            (Syntax::Rfc725, verb) => {
                self.transfers.command(command, asked.offset, sink);
                // A gap may have hidden the INDEF or OUTDEF that puts the data on this connection.
                if self.has_gap
                    && matches!(verb, Verb::Sched | Verb::Output)
                    && !self.transfers.inline
                {
                    self.pairing.lose();
                }
                self.deck = (verb == Verb::Sched && self.transfers.inline).then_some(0);
            }
            (Syntax::Standard, Verb::Syntax) if dialects.meets(Dialects::RFC477) => {
                (self.syntax, self.switching) = (Syntax::Local, true);
            }
            (Syntax::Local, Verb::Syntax) => {
                (self.syntax, self.switching) = (Syntax::Standard, false)
            }
            _ => {
                if let Some(expectation) = routes::of_command(command, dialects, asked.offset) {
                    sink.expect(expectation);
                }
            }
        }
    }

    fn server_line(&mut self, mut line: Line<'_>, sink: &mut dyn Sink) {
        if self.output_line(&line, sink) {
            return;
        }
        let style = self.pairing.possible.style();
        let broken = line.broken(Side::Server);
        // Replies to commands that were sent before SYNTAX may still be on their way.
        let is_local = self.syntax == Syntax::Local && !self.switching
            || self.is_prompt(line.bytes)
            || line.text.starts_with('#') && self.may_be_local();
        let continuation =
            self.replies.continuation(&line, style).filter(|_| !is_local && broken.is_none());
        if let Some(text) = continuation {
            self.replies.extend(&line, text);
        } else {
            self.reply(sink);
            if is_local || self.switching && Code::split(line.text).is_none() {
                self.enter_local();
                if line.text == "#" {
                    return line.emit(Side::Server, Message::RjePrompt, sink);
                }
                line.secret = self.passwords.echoed(line.text);
                if line.secret.is_none() && line.text.starts_with('#') {
                    // The echo of a command that is still being typed, or was edited.
                    line.secret = parse(&line.text[1..], Syntax::Local)
                        .as_ref()
                        .and_then(password)
                        .map(|part| line.range(part));
                }
                return line.emit(Side::Server, Message::RjeMessage(line.clone()), sink);
            }
            if broken.is_some() || !self.replies.begin(&line) {
                let fault = (line.start == Start::Clean && self.pairing.is_sure())
                    .then_some(Fault::NoReplyCode);
                if fault.is_some() && broken.is_none() {
                    self.pairing.excuse();
                }
                return line.emit_unread(fault, &self.passwords, sink);
            }
        }
        // A refusal of SYNTAX decides how the next command is read.
        if self.replies.is_due(style) || self.switching {
            self.reply(sink);
        }
    }

    fn may_be_local(&self) -> bool {
        self.syntax == Syntax::Local
            || !self.pairing.is_sure() && self.pairing.possible.meets(Dialects::RFC477)
    }

    fn enter_local(&mut self) {
        (self.syntax, self.switching) = (Syntax::Local, false);
        self.pairing.narrow(Dialects::RFC477);
        self.pairing.clear();
        self.replies.forget();
    }

    /// Takes a line of RFC 725 output, which ends at a period or at 226.
    fn output_line(&mut self, line: &Line<'_>, sink: &mut dyn Sink) -> bool {
        let code = Code::split(line.text)
            .filter(|(_, rest)| rest.starts_with(' '))
            .map(|(code, _)| code.0);
        match (self.output, code) {
            (Output::None | Output::Offered, _)
            | (Output::Awaited, Some(125 | 150 | 260 | 261)) => {
                return false;
            }
            (Output::Flowing, Some(226)) => {
                let message = Message::EndOfFile(Role::Print);
                sink.event(&Event {
                    from: Side::Server,
                    offset: line.offset,
                    raw: &[],
                    stamp: line.stamp,
                    message,
                });
                self.output = Output::None;
                return false;
            }
            (Output::Awaited, Some(226 | 421 | 426 | 450 | 451 | 500..=504 | 550)) => {
                self.output = Output::None;
                return false;
            }
            _ => {
                self.output = if inline(line, Side::Server, Role::Print, sink) {
                    Output::Flowing
                } else {
                    Output::None
                }
            }
        }
        true
    }

    /// Yields the reply that is held.
    fn reply(&mut self, sink: &mut dyn Sink) {
        let Some(reply) = self.replies.take() else { return };
        let code = reply.code;
        if code.0 == 300 && reply.text.starts_with("UCSB RJS") {
            self.pairing.narrow(Dialects::RFC477);
        }
        let (dialects, sure) = (self.pairing.possible, self.pairing.is_sure());
        let mut passed_over = None;
        if !reply.continued {
            (self.cause, passed_over) = self.pairing.pair(code);
        }
        let secret = self.passwords.in_reply(&reply);
        let Reply { offset, raw, stamp, text, continued, .. } = reply;
        let answer = Answer {
            reply,
            cause: self.cause,
            passed_over,
            sure,
            dialects,
            remaining: self.pairing.possible,
            closed: self.closed,
            secret,
        };
        sink.event(&Event {
            from: Side::Server,
            offset,
            raw,
            stamp,
            message: Message::RjeReply(&answer),
        });
        if continued {
            return;
        }
        self.wants_password |= matches!(code.0, 330 | 331);
        match (self.cause, code.0) {
            (Cause::Answers(Asked { verb: Some(Verb::Reinit), .. }), 204) => {
                self.pairing.narrow(Dialects::RFC407 | Dialects::RFC477)
            }
            (Cause::Answers(Asked { verb: Some(Verb::Reinit), .. }), 467) | (_, 507..=512) => {
                self.pairing.narrow(Dialects::RFC407)
            }
            _ => {}
        }
        let asked = self.cause.asked();
        if let Some(asked) = asked.filter(|_| code.class() == 5 && sure) {
            sink.withdraw(asked.offset);
        }
        match (self.syntax, asked.and_then(|asked| asked.verb), code.0) {
            (Syntax::Local, Some(Verb::Syntax), 400..) => {
                (self.syntax, self.switching) = (Syntax::Standard, false)
            }
            (Syntax::Rfc725, _, 261) => self.output = Output::Offered,
            (Syntax::Rfc725, Some(Verb::Output), 125 | 150) if self.transfers.inline => {
                self.output = Output::Awaited
            }
            (Syntax::Rfc725, _, 262) => {
                if let Some(name) = replies::allocated(text) {
                    self.transfers.allocated(
                        name,
                        asked.map_or(offset, |asked| asked.offset),
                        sink,
                    );
                }
            }
            // A refused deck that has begun goes on to its period. After a gap, that may be lost.
            (Syntax::Rfc725, Some(Verb::Sched), 360 | 400..) if self.deck == Some(0) || !sure => {
                self.deck = None
            }
            (Syntax::Rfc725, Some(Verb::Output), 226 | 400..) => self.output = Output::None,
            _ => {}
        }
    }
}

/// Yields a line of a deck or listing on the control connection. False if it ends the data.
fn inline(line: &Line<'_>, from: Side, role: Role, sink: &mut dyn Sink) -> bool {
    let end = if line.ending == Ending::CrLf { RecordEnd::CrLf } else { RecordEnd::Lf };
    let message = match line.broken(from) {
        Some(broken) => broken,
        None if line.text == "." => Message::EndOfFile(role),
        None if line.start == Start::AfterGap => Line::undecoded(None, from),
        None => Message::Record(Record {
            data: line.bytes,
            format: Format::LINES,
            role,
            end,
            suspect: false,
            private: false,
        }),
    };
    let goes_on = !matches!(message, Message::EndOfFile(_));
    line.emit(from, message, sink);
    goes_on
}

impl LineProtocol for Control {
    fn editing(&self, from: Side) -> Editing {
        match from {
            Side::Client if self.deck.is_some() => Editing::Lenient,
            Side::Client if self.syntax == Syntax::Local => Editing::Local,
            Side::Server if self.output == Output::Flowing => Editing::Lenient,
            _ => Editing::Standard,
        }
    }

    fn line(&mut self, from: Side, line: Line<'_>, sink: &mut dyn Sink) {
        match from {
            Side::Client => self.client_line(line, sink),
            Side::Server => self.server_line(line, sink),
        }
    }

    fn settle(&mut self, why: Settle, sink: &mut dyn Sink) {
        self.closed = why == Settle::Closed;
        if self.replies.yields_to(why) {
            self.reply(sink);
        }
    }

    fn lost(&mut self, from: Side) {
        self.pairing.lose();
        self.has_gap = true;
        match from {
            Side::Server => self.replies.forget(),
            Side::Client if self.output == Output::Offered => self.output = Output::Awaited,
            Side::Client => {}
        }
    }

    fn is_prompt(&self, partial: &[u8]) -> bool {
        partial == b"#" && self.may_be_local()
    }

    fn dialects(&self) -> Dialects {
        self.pairing.likely
    }
}
