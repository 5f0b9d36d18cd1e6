//! The console connection: its lines in and out, and the sign-on.

use rjescope_dissectors::Side;
use rjescope_dissectors::netrjs::ConsoleLine;
use rjescope_dissectors::netrjs::console::{Command, Number, Verb};
use rjescope_dissectors::telnet::{self, Editing, Ending, Item, Start};

use super::NetrjsServer;
use crate::peer::server::access::Case;
use crate::peer::server::{MAX_TRIES, SessionId, is_printable};
use crate::transport::{ConnId, Input, Network};

/// The most messages that wait for a sign-on, of all terminals together.
const MAX_MAIL: usize = 1024;
const MAX_TERMINAL_ID: usize = 8;

/// A message that waits for a terminal's next sign-on.
pub struct Mail {
    pub terminal: String,
    pub number: Number,
    pub text: String,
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

    pub(super) fn keep_mail(&mut self, mail: Mail) {
        if self.mail.len() == MAX_MAIL {
            self.mail.pop_front();
        }
        self.mail.push_back(mail);
    }

    pub(super) fn console_input(&mut self, console: ConnId, input: Input, net: &mut dyn Network) {
        let id = console.id;
        match input {
            Input::Accepted(_, ends) => self.open_session(console, ends, net),
            Input::Data(bytes) => self.read_lines(id, &bytes, net),
            // After SIGNOFF, the user need not keep their side open for the output to finish.
            Input::Eof if self.sessions.get(&id).is_some_and(|session| session.signing_off) => {}
            Input::Eof | Input::Gone(_) => self.end_session(id, net),
            Input::Connected(_) | Input::Drained => {}
        }
    }

    fn read_lines(&mut self, id: SessionId, mut bytes: &[u8], net: &mut dyn Network) {
        while let Some(session) = self.sessions.get_mut(&id) {
            session.last_active = net.now();

            match session.lines.next(&mut bytes, Default::default(), Editing::Console) {
                None => return,
                Some(Item::Line(line)) if line.ending == Ending::Interrupt => {
                    self.end_session(id, net);
                }
                Some(Item::Line(line)) if line.start == Start::Clean => {
                    let line = ConsoleLine { line, from: Side::Client };
                    let text = ConsoleLine::as_received(line.text());
                    self.command_line(id, &text, net);
                }
                Some(_) => {}
            }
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

        for mail in self.mail.iter().filter(|mail| mail.terminal == terminal) {
            self.say(id, mail.number, &mail.text, net);
        }
        self.mail.retain(|mail| mail.terminal != terminal);
    }
}
