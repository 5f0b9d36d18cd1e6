//! Telnet's options. All are refused, except those with which local syntax echoes.
//!
//! A Telnet of today shows what is typed unless the server offers to echo, and sends whole lines
//! unless it also offers to suppress go-ahead. So FULLDUPLEX offers both. A user's answer to an
//! offer looks like a request, and answering it could go on for ever, so the answers are counted.

use rjescope_dissectors::rje::Syntax;
use rjescope_dissectors::telnet::Command;

use crate::peer::server::rje::session::Phase;
use crate::peer::server::rje::turn::Turn;

#[derive(Default)]
pub(super) struct EchoOption {
    /// The last that the user's Telnet has heard from us is that we echo.
    is_on: bool,
    /// How many of our offers it has yet to answer.
    unanswered: u32,
    /// It has used the signals of RFC 318, and would not understand an offer.
    is_old_telnet: bool,
}

impl Turn<'_> {
    fn is_echoing(&self) -> bool {
        self.session.syntax == Syntax::Local && self.session.terminal.echoes()
    }

    /// Tells the user's Telnet if a command has turned the echo on or off.
    pub(super) fn offer_echo(&mut self) {
        let wanted = self.is_echoing();
        let option = &mut self.session.terminal.echo_option;
        if option.is_on == wanted || option.is_old_telnet || self.session.phase == Phase::Closed {
            return;
        }

        option.is_on = wanted;
        option.unanswered += 1;
        for command in Command::offering_echo(wanted) {
            self.send_telnet(command);
        }
    }

    pub fn negotiate(&mut self, command: Command) {
        let answer = match command.asks_for_echo() {
            Some(wanted) => self.negotiate_echo(command, wanted),
            None if command.asks_to_suppress_go_ahead() && self.is_echoing() => None,
            None => command.refusal(),
        };

        if let Some(answer) = answer {
            self.send_telnet(answer);
        }
    }

    fn negotiate_echo(&mut self, command: Command, wanted: bool) -> Option<Command> {
        let terminal = &mut self.session.terminal;
        let option = &mut terminal.echo_option;
        option.is_old_telnet = matches!(command, Command::Signal(_));

        if option.unanswered > 0 && !option.is_old_telnet {
            option.unanswered -= 1;
            if option.unanswered == 0 && option.is_on && !wanted {
                option.is_on = false;
                terminal.set_echo(false);
            }
            return None;
        }
        if self.session.syntax != Syntax::Local {
            return command.refusal();
        }

        option.is_on = wanted;
        let is_change = terminal.echoes() != wanted;
        terminal.set_echo(wanted);
        is_change.then(|| command.granting_echo())
    }

    fn send_telnet(&mut self, command: Command) {
        let mut out = Vec::new();
        command.encode(&mut out);
        self.write(&out);
    }
}
