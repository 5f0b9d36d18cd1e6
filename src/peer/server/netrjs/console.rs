//! The console connection: its lines in and out, and the sign-on.
//!
//! A command may look at every job of its terminal. So only so many are carried out at a time, and
//! the console is not read while the rest wait for the next tick.

use std::collections::{BTreeMap, VecDeque};

use rjescope_dissectors::Side;
use rjescope_dissectors::netrjs::console::{Command, Number, Verb};
use rjescope_dissectors::netrjs::{ConsoleLine, charset_of_port};
use rjescope_dissectors::telnet::{self, Editing, Ending, Item, Start};

use super::NetrjsServer;
use crate::peer::server::access::Case;
use crate::peer::server::{MAX_TRIES, SessionId, is_printable};
use crate::transport::{ConnId, Input, Network};

/// The most messages that wait for one terminal's sign-on. The oldest makes room.
const MAX_MESSAGES: usize = 32;
/// The most terminals for which messages wait.
const MAX_MAILBOXES: usize = 4096;
const MAX_TERMINAL_ID: usize = 8;
/// How many commands, and jobs that they may look at, are dealt with at a time.
const MAX_WORK: usize = 5000;

/// The messages that wait for each terminal's next sign-on.
#[derive(Default)]
pub struct Mail(BTreeMap<String, VecDeque<(Number, String)>>);

impl Mail {
    pub fn keep(&mut self, terminal: String, number: Number, text: String) {
        if self.0.len() >= MAX_MAILBOXES && !self.0.contains_key(&terminal) {
            return;
        }

        let messages = self.0.entry(terminal).or_default();
        if messages.len() == MAX_MESSAGES {
            messages.pop_front();
        }
        messages.push_back((number, text));
    }

    fn take(&mut self, terminal: &str) -> VecDeque<(Number, String)> {
        self.0.remove(terminal).unwrap_or_default()
    }
}

pub fn is_terminal_id(id: &str) -> bool {
    (1..=MAX_TERMINAL_ID).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_graphic())
}

impl NetrjsServer {
    pub(super) fn say(&self, id: SessionId, number: Number, text: &str, net: &mut dyn Network) {
        let Some(session) = self.sessions.get(&id) else { return };

        // What a user typed may come back in a message.
        let text: String = text.chars().map(|c| if is_printable(c) { c } else { '?' }).collect();
        let mut line = Vec::new();
        telnet::encode_line(format!("{number} {text}").as_bytes(), &mut line);
        net.send(session.console, &line);
    }

    pub(super) fn console_input(&mut self, console: ConnId, input: Input, net: &mut dyn Network) {
        let id = console.id;
        match input {
            Input::Accepted(listener, ends) => {
                let by_socket = charset_of_port(listener.address.port().into());
                let charset = self.settings.options.charset.or(by_socket).unwrap_or_default();
                self.open_session(console, ends, charset, net);
            }
            Input::Data(bytes) => {
                let Some(session) = self.sessions.get_mut(&id) else { return };
                session.unread.extend(bytes);
                session.last_active = net.now();
                self.read_lines(id, net);
            }
            Input::Eof => {
                let Some(session) = self.sessions.get_mut(&id) else { return };
                session.input_has_ended = true;
                self.read_lines(id, net);
            }
            Input::Gone(_) => self.end_session(id, net),
            Input::Connected(_) | Input::Drained => {}
        }
    }

    /// Carries out the commands that have come, or as many as one session may at a time.
    pub(super) fn read_lines(&mut self, id: SessionId, net: &mut dyn Network) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let unread = std::mem::take(&mut session.unread);
        let mut rest = &unread[..];
        let mut work = 0;

        while let Some(session) = self.sessions.get_mut(&id)
            && work < MAX_WORK
            && let Some(item) = session.lines.next(&mut rest, Default::default(), Editing::Console)
        {
            match item {
                Item::Line(line) if line.ending == Ending::Interrupt => self.end_session(id, net),
                Item::Line(line) if line.start == Start::Clean => {
                    let line = ConsoleLine { line, from: Side::Client };
                    let text = ConsoleLine::as_received(line.text());
                    let terminal = session.terminal.as_deref().unwrap_or_default();
                    work += 1 + self.batch.owned_by(terminal).count();
                    self.command_line(id, &text, net);
                }
                // Telnet's controls are ignored (appendix B.2). But after Control-C, a telnet
                // program asks for a timing mark, and shows nothing more until it has an answer.
                Item::Command { command: command @ telnet::Command::ASK_TIMING_MARK, .. } => {
                    let mut answer = Vec::new();
                    if let Some(refusal) = command.refusal() {
                        refusal.encode(&mut answer);
                    }
                    net.send(session.console, &answer);
                }
                Item::Line(_) | Item::Command { .. } => {}
            }
        }

        let Some(session) = self.sessions.get_mut(&id) else { return };
        session.unread = rest.into();
        net.hold(session.console, !rest.is_empty());

        // After SIGNOFF, the user need not keep their side open for the output to finish.
        if rest.is_empty() && session.input_has_ended && !session.signing_off {
            self.end_session(id, net);
        }
    }

    fn command_line(&mut self, id: SessionId, line: &str, net: &mut dyn Network) {
        let Some(command) = Command::parse(line) else { return };
        let Some(session) = self.sessions.get_mut(&id) else { return };

        match (session.terminal.clone(), command.verb()) {
            (Some(terminal), _) => self.command(id, &terminal, command, net),
            (None, Some(Verb::Signon)) => self.sign_on(id, command, net),
            (None, Some(Verb::Signoff)) => session.signing_off = true,
            (None, _) => self.say(id, Number::SIGNON_REFUSED, "SIGNON MUST COME FIRST", net),
        }
    }

    fn sign_on(&mut self, id: SessionId, command: Command<'_>, net: &mut dyn Network) {
        let Some(session) = self.sessions.get_mut(&id) else { return };

        if let Some((name, password)) = command.signon()
            && is_terminal_id(name)
            && self.settings.access.admits(name, password.unwrap_or_default(), Case::Ignored)
        {
            let terminal = name.to_ascii_uppercase();
            session.terminal = Some(terminal.clone());
            self.welcome(id, &terminal, net);
            return;
        }

        session.failed_sign_ons += 1;
        let was_last_try = session.failed_sign_ons >= MAX_TRIES;
        // This does not tell a stranger whether the id or the password was wrong.
        self.say(id, Number::UNKNOWN_TERMINAL, "INVALID SIGNON", net);
        if was_last_try {
            self.end_session(id, net);
        }
    }

    fn welcome(&mut self, id: SessionId, terminal: &str, net: &mut dyn Network) {
        self.say(id, Number::SIGNED_ON, &format!("TERMINAL {terminal} HAS SIGNED ONTO RJS"), net);

        let alert = self.alert();
        self.say(id, alert.number, &alert.text, net);

        for (number, text) in self.mail.take(terminal) {
            self.say(id, number, &text, net);
        }
    }
}
