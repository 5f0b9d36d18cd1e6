//! The control connection of every RJE dialect.
//!
//! The Telnet layer hands over whole lines. A client's line is parsed and queued, and a server's lines
//! are joined into a reply and paired with the queue. Two things change how lines are read: RFC 477's
//! SYNTAX command switches to a local language without reply codes, and RFC 725 may send a deck or a
//! listing on this connection.

use super::exchange::password;
use super::inline::{Deck, Output};
use super::pairing::Pairing;
use super::routes::{self, Transfers};
use super::{Answer, Asked, Cause, Command, Dialects, Parsed, Request, Syntax, Verb};
use super::{means_in_any_dialect, parse, replies};
use crate::message::{Fault, Message};
use crate::reply::{Assembler, Code, Meaning, Reply};
use crate::stream::Sink;
use crate::telnet::{Editing, Ending, Line, LineProtocol, Settle, Start};
use crate::{Event, Side, secret};

/// RFC 477's prompt in local syntax.
const PROMPT: &str = "#";
/// How the greeting of an RFC 477 server starts.
const RFC477_GREETING: &str = "UCSB RJS";

pub(crate) struct Control {
    pairing: Pairing,
    replies: Assembler,
    /// Only RFC 725 has them.
    transfers: Option<Box<Transfers>>,
    syntax: Syntax,
    /// SYNTAX was sent, and the server has neither prompted nor refused.
    switching: bool,
    deck: Deck,
    output: Output,
    /// The cause of the latest reply, which its continuations share.
    cause: Cause,
    closed: bool,
    has_gap: bool,
    /// The next line may be a password without its command.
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
            transfers: None,
            syntax: if dialects == Dialects::RFC725 { Syntax::Rfc725 } else { Syntax::Standard },
            switching: false,
            deck: Deck::None,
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

        let is_rest_of_last_line = self.after_period && line.text.is_empty();
        self.after_period = line.ending == Ending::Period;
        if is_rest_of_last_line || self.deck.takes(&line, sink) {
            return;
        }

        let asked = Asked {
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
        } else if let Some(parsed) = parse(line.text, self.syntax)
            && (parsed.command.is_some() || line.start == Start::Clean)
        {
            self.command(line, parsed, asked, sink);
        } else {
            let fault = self.is_trusted(&line).then_some(Fault::NoVerb);
            line.emit(Side::Client, Line::undecoded(fault, Side::Client), sink);
            self.ask(Asked { optional: fault.is_none(), ..asked });
        }
    }

    /// Whether `line` is surely whole and surely part of the dialogue, so that it can be faulted.
    fn is_trusted(&self, line: &Line<'_>) -> bool {
        line.start == Start::Clean && self.pairing.is_sure()
    }

    /// Queues a command for its reply. Local syntax has no replies that could be paired.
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
        asked.verb = parsed.verb();
        asked.has_operand = !parsed.tail.trim_start_matches('=').is_empty();

        let mut request = Request {
            syntax: self.syntax,
            sure: self.pairing.is_sure(),
            ..Request::new(line, parsed, dialects)
        };
        self.note_password(&mut request);
        request.line.emit(Side::Client, Message::RjeCommand(&request), sink);

        let Some(command) = request.correct() else {
            self.ask(asked);
            return;
        };
        asked.correct_in =
            (dialects & command.verb.dialects()).filter(|dialect| command.fit(dialect).is_ok());
        self.ask(asked);
        self.follow_command(command, asked.offset, sink);
    }

    /// Marks a password that came without its command, and remembers any password for the replies.
    fn note_password(&mut self, request: &mut Request<'_>) {
        let verb = request.parsed.verb();
        if self.wants_password && verb.is_none() {
            // People answer "enter password" with the bare password.
            request.line.secret = Some(0..request.line.text.len());
        }

        // A period may have cut a local LOGIN in two.
        let is_cut_login = self.syntax == Syntax::Local
            && request.parsed.error.is_some()
            && request.line.secret.is_some();
        self.wants_password = verb == Some(Verb::User) || is_cut_login;

        if let Some(secret) = request.line.secret.clone() {
            self.passwords.add(&request.line.text[secret]);
        }
    }

    /// Follows what a correct command changes. `id` names any connection that it announces.
    fn follow_command(&mut self, command: &Command<'_>, id: u64, sink: &mut dyn Sink) {
        let dialects = self.pairing.possible;
        match (self.syntax, command.verb) {
            (Syntax::Rfc725, verb) => {
                let transfers = self.transfers.get_or_insert_default();
                transfers.command(command, id, sink);
                let is_inline = transfers.inline;

                // A gap may have hidden the INDEF or OUTDEF that puts the data on this connection.
                if self.has_gap && matches!(verb, Verb::Sched | Verb::Output) && !is_inline {
                    self.pairing.lose();
                }
                self.deck =
                    if verb == Verb::Sched && is_inline { Deck::Awaited } else { Deck::None };
            }
            (Syntax::Standard, Verb::Syntax) if dialects.meets(Dialects::RFC477) => {
                self.syntax = Syntax::Local;
                self.switching = true;
            }
            (Syntax::Local, Verb::Syntax) => self.leave_local(),
            _ => {
                if let Some(expectation) = routes::of_command(command, dialects, id) {
                    sink.expect(expectation);
                }
            }
        }
    }

    fn server_line(&mut self, line: Line<'_>, sink: &mut dyn Sink) {
        if self.output.takes(&line, sink) {
            return;
        }

        let style = self.pairing.possible.style();
        let is_broken = line.broken(Side::Server).is_some();
        // Replies to commands that were sent before SYNTAX may still be on their way.
        let is_local = self.syntax == Syntax::Local && !self.switching
            || self.is_prompt(line.bytes)
            || line.text.starts_with(PROMPT) && self.may_be_local();

        if !is_local
            && !is_broken
            && let Some(text) = self.replies.continuation(&line, style)
        {
            self.replies.extend(&line, text);
        } else {
            self.emit_reply(sink);
            if is_local || self.switching && Code::split(line.text).is_none() {
                self.local_line(line, sink);
                return;
            }
            if is_broken || !self.replies.begin(&line) {
                let fault = self.is_trusted(&line).then_some(Fault::NoReplyCode);
                if fault.is_some() && !is_broken {
                    self.pairing.excuse();
                }
                line.emit_unread(fault, &self.passwords, sink);
                return;
            }
        }

        // A refusal of SYNTAX decides how the next command is read.
        if self.replies.is_due(style) || self.switching {
            self.emit_reply(sink);
        }
    }

    /// Yields a line that the server sent in RFC 477's local syntax.
    fn local_line(&mut self, mut line: Line<'_>, sink: &mut dyn Sink) {
        self.enter_local();
        if line.text == PROMPT {
            line.emit(Side::Server, Message::RjePrompt, sink);
            return;
        }

        line.secret = self.passwords.echoed(line.text);
        if line.secret.is_none()
            && let Some(echo) = line.text.strip_prefix(PROMPT)
        {
            // This is the echo of a command that is still being typed, or was edited.
            let parsed = parse(echo, Syntax::Local);
            line.secret = parsed.as_ref().and_then(password).map(|part| line.range(part));
        }
        line.emit(Side::Server, Message::RjeMessage(line.clone()), sink);
    }

    fn may_be_local(&self) -> bool {
        self.syntax == Syntax::Local
            || !self.pairing.is_sure() && self.pairing.possible.meets(Dialects::RFC477)
    }

    fn enter_local(&mut self) {
        self.syntax = Syntax::Local;
        self.switching = false;
        self.pairing.narrow(Dialects::RFC477);
        self.pairing.clear();
        self.replies.forget();
    }

    fn leave_local(&mut self) {
        self.syntax = Syntax::Standard;
        self.switching = false;
    }

    /// Yields the reply that is held, and follows what it changes.
    fn emit_reply(&mut self, sink: &mut dyn Sink) {
        let Some(reply) = self.replies.take() else { return };
        let Reply { code, offset, raw, stamp, text, continued, .. } = reply;
        let meaning = self.pairing.possible.meaning(code);
        if meaning == Some(Meaning::Greeting) && text.starts_with(RFC477_GREETING) {
            self.pairing.narrow(Dialects::RFC477);
        }

        let dialects = self.pairing.possible;
        let sure = self.pairing.is_sure();
        let (cause, passed_over) =
            if continued { (self.cause, None) } else { self.pairing.pair(code) };
        self.cause = cause;

        let secret = self.passwords.in_reply(&reply);
        let remaining = self.pairing.possible;
        let answer = Answer {
            reply,
            cause,
            passed_over,
            sure,
            dialects,
            remaining,
            closed: self.closed,
            secret,
        };
        let message = Message::RjeReply(&answer);
        sink.event(&Event { from: Side::Server, offset, raw, stamp, message });
        if continued {
            return;
        }

        // A command's offset is the id of the connection that it announces.
        let command_offset = cause.asked().map(|asked| asked.offset);
        if sure
            && code.is_command_fault()
            && let Some(id) = command_offset
        {
            sink.withdraw(id);
        }
        if meaning == Some(Meaning::PathnameAllocated)
            && let Some(name) = replies::allocated(text)
            && let Some(transfers) = &mut self.transfers
        {
            transfers.allocated(name, command_offset.unwrap_or(offset), sink);
        }

        // A refused deck that has begun goes on to its period. After a gap, that may be lost.
        let verb = cause.asked().and_then(|asked| asked.verb);
        let ends_sched = verb == Some(Verb::Sched)
            && (meaning == Some(Meaning::JobAccepted) || code.is_failure());
        if ends_sched && (self.deck == Deck::Awaited || !sure) {
            self.deck = Deck::None;
        }
        self.follow_reply(verb, code);
    }

    /// Follows what a reply to `verb` shows of the dialect, and of how the next lines are read.
    fn follow_reply(&mut self, verb: Option<Verb>, code: Code) {
        use Meaning::*;
        self.wants_password |= means_in_any_dialect(code, |meaning| meaning == PasswordNeeded);

        match (verb, self.pairing.possible.meaning(code)) {
            (Some(Verb::Reinit), Some(Reinitialized)) => {
                self.pairing.narrow(Dialects::RFC407 | Dialects::RFC477)
            }
            (Some(Verb::Reinit), Some(ReinitFailed)) => self.pairing.narrow(Dialects::RFC407),
            (_, Some(meaning)) if meaning.is_card_fault() => self.pairing.narrow(Dialects::RFC407),
            (_, Some(OutputReady)) => self.output = Output::Offered,
            (Some(Verb::Output), Some(TransferStarted | OpeningDataConnection))
                if self.transfers.as_ref().is_some_and(|transfers| transfers.inline) =>
            {
                self.output = Output::Awaited
            }
            (Some(Verb::Output), Some(TransferCompleted)) => self.output = Output::None,
            (Some(Verb::Output), _) if code.is_failure() => self.output = Output::None,
            _ => {}
        }

        if self.syntax == Syntax::Local && verb == Some(Verb::Syntax) && code.is_failure() {
            self.leave_local();
        }
    }
}

impl LineProtocol for Control {
    fn editing(&self, from: Side) -> Editing {
        match from {
            Side::Client if self.deck != Deck::None => Editing::Lenient,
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
            self.emit_reply(sink);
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
        partial == PROMPT.as_bytes() && self.may_be_local()
    }

    fn dialects(&self) -> Dialects {
        self.pairing.likely
    }
}
