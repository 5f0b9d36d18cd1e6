//! What a foreign host sends: commands on the control link, and data on the others.
//!
//! A command that is wrong or out of place is answered with ERR, and changes nothing.

use std::io::ErrorKind;
use std::time::Duration;

use rjescope_dissectors::ncp::{
    Allocation, CONTROL_LINK, Command, Commands, Control, ErrorCode, Leader, Text,
};

use super::{Event, Peer, State, interrupt};
use crate::transport::ncp::connection::{Connection, Ending, LARGEST_MESSAGE_ID, Phase, Sockets};

/// The most connections and requests with one host. There are 70 links each way.
const MAX_CONNECTIONS: usize = 256;
/// A host for which more commands wait is reset. All its connections together need fewer.
const MAX_COMMANDS_QUEUED: usize = 4 * MAX_CONNECTIONS;

impl Peer {
    /// Takes a regular message. `message` is all of it, and `text` its text.
    pub fn receive(&mut self, leader: Leader, text: Text<'_>, message: &[u8], now: Duration) {
        if self.state == State::Unknown {
            self.state = State::Up;
        }

        if leader.link == CONTROL_LINK {
            self.receive_commands(text.bytes, now);
        } else if self.state == State::Up {
            self.receive_data(leader, text, message);
        }

        if self.commands.len() > MAX_COMMANDS_QUEUED {
            const REASON: &str = "it asks faster than it can be answered";
            self.forget(ErrorKind::ConnectionAborted, REASON);
            self.send_reset(now);
        }
    }

    fn receive_data(&mut self, leader: Leader, text: Text<'_>, message: &[u8]) {
        let (sockets, connection) = match self.open_link(leader.link, false) {
            Ok(Some(found)) => found,
            Ok(None) => return,
            Err(_) => return self.queue(&[Control::unexpected(message, text)]),
        };

        connection.knows_the_limit |= leader.id == LARGEST_MESSAGE_ID && text.is_largest();

        let bits = text.bits();
        if text.byte_size != connection.byte_size {
            self.fail(sockets, "it sent bytes of another size than it had said");
        } else if !connection.use_credit(Allocation { messages: 1, bits: bits as u32 }) {
            self.fail(sockets, "it sent more than we had allocated");
        } else if bits > 0 {
            self.events.push_back(Event::Data { sockets, bytes: text.bytes.into(), bits });
        }
    }

    fn receive_commands(&mut self, text: &[u8], now: Duration) {
        let mut previous = Control::Nop;
        for command in Commands(text) {
            let result = command.control().and_then(|control| {
                let before = std::mem::replace(&mut previous, control);
                self.obey(command, control, before, now)
            });

            if let Err(code) = result {
                self.queue(&[Control::error(code, command.bytes())]);
            }
        }
    }

    /// `previous` is the command before this one in the same message.
    fn obey(
        &mut self,
        command: Command<'_>,
        control: Control,
        previous: Control,
        now: Duration,
    ) -> Result<(), ErrorCode> {
        let ours = |mine, yours| Sockets { local: yours, foreign: mine };

        match control {
            Control::Nop | Control::Erp(_) => {}
            Control::Eco(data) => self.commands.push_urgent(Control::Erp(data)),
            Control::Err { .. } => self.notice(&format!("{}: {command}", command.meaning())),
            Control::Rst => self.on_reset(now),
            Control::Rrp => self.end_reset(now),

            // It was sent before our RST arrived, and is about connections that are gone.
            _ if self.state != State::Up => {}
            _ if !control.has_good_operands() => return Err(ErrorCode::BAD_OPERANDS),

            Control::Rts { mine, yours, link } => self.on_rts(ours(mine, yours), link, now)?,
            Control::Str { mine, yours, byte_size } => {
                self.on_request(ours(mine, yours), now, |new| new.byte_size = byte_size)?;
            }
            Control::Cls { mine, yours } => self.on_close(ours(mine, yours), previous)?,
            Control::All { link, amount } => {
                if let Some((_, connection)) = self.open_link(link, true)?
                    && !connection.add_credit(amount)
                {
                    return Err(ErrorCode::BAD_OPERANDS);
                }
            }
            Control::Gvb { link, of_messages, of_bits } => {
                if let Some((_, connection)) = self.open_link(link, true)? {
                    let amount = connection.credit.fraction(of_messages, of_bits);
                    connection.use_credit(amount);
                    self.queue(&[Control::Ret { link, amount }]);
                }
            }
            Control::Ret { link, amount } => {
                if let Some((_, connection)) = self.open_link(link, false)?
                    && !connection.use_credit(amount)
                {
                    return Err(ErrorCode::BAD_OPERANDS);
                }
            }
            // By themselves, interrupts mean nothing to our protocols.
            Control::Inr { link } => {
                self.open_link(link, true)?;
            }
            Control::Ins { link } => {
                self.open_link(link, false)?;
            }
        }
        Ok(())
    }

    /// The connection on a link. None if we are done with it, which the other host may not know yet.
    fn open_link(
        &mut self,
        link: u8,
        we_send: bool,
    ) -> Result<Option<(Sockets, &mut Connection)>, ErrorCode> {
        let sockets = self.find_link(link, we_send).ok_or(ErrorCode::NO_SUCH_SOCKET)?;
        let connection = self.connection(sockets).ok_or(ErrorCode::NO_SUCH_SOCKET)?;

        match connection.phase {
            Phase::Open => Ok(Some((sockets, connection))),
            Phase::Closing if connection.is_draining() => Ok(Some((sockets, connection))),
            Phase::Closing => Ok(None),
            // ITS may allocate in the same message as its request.
            Phase::Offered if we_send => Ok(Some((sockets, connection))),
            Phase::Asked | Phase::Offered => Err(ErrorCode::NOT_CONNECTED),
        }
    }

    fn on_reset(&mut self, now: Duration) {
        if self.state == State::Up {
            self.forget(ErrorKind::ConnectionReset, "it has reset all connections");
            self.state = State::Up;
        } else {
            // Its tables are as empty as our RST would make them, and that RST may have come before
            // its NCP ran. Our requests are still unsent, and stay.
            self.end_reset(now);
        }
        self.commands.push_urgent(Control::Rrp);
    }

    fn end_reset(&mut self, now: Duration) {
        if matches!(self.state, State::Resetting(_)) {
            self.state = State::Up;
            for connection in self.connections.values_mut() {
                connection.since = now;
            }
        }
    }

    fn on_rts(&mut self, sockets: Sockets, link: u8, now: Duration) -> Result<(), ErrorCode> {
        let old = self.find_link(link, true).filter(|old| *old != sockets);
        self.on_request(sockets, now, |connection| connection.link = Some(link))?;

        // The receiver hands out the links. If it uses one again, it has forgotten the connection.
        if let Some(old) = old {
            self.connections.remove(&old);
            self.outbox.void(Some(link));
            self.events.push_back(Event::Ended(old, Err(ErrorKind::ConnectionReset)));
        }
        Ok(())
    }

    /// `note` stores the link or the byte size that the request gives.
    fn on_request(
        &mut self,
        sockets: Sockets,
        now: Duration,
        note: impl FnOnce(&mut Connection),
    ) -> Result<(), ErrorCode> {
        let is_full = self.connections.len() >= MAX_CONNECTIONS;

        match self.connections.get_mut(&sockets) {
            None if is_full => self.queue(&[sockets.close()]),
            None => {
                let mut connection = Connection::new(Phase::Offered, now);
                note(&mut connection);
                self.connections.insert(sockets, connection);
                self.events.push_back(Event::Requested(sockets));
            }
            Some(connection) if connection.phase == Phase::Asked => {
                note(connection);
                connection.enter(Phase::Open, now);
                self.events.push_back(Event::Opened { sockets, byte_size: connection.byte_size });
            }
            // It has crossed our CLS, and an ALL for its link may follow.
            Some(connection) if connection.phase == Phase::Closing => note(connection),
            Some(_) => return Err(ErrorCode::BAD_OPERANDS),
        }
        Ok(())
    }

    fn on_close(&mut self, sockets: Sockets, previous: Control) -> Result<(), ErrorCode> {
        let connection = self.connections.get_mut(&sockets).ok_or(ErrorCode::NO_SUCH_SOCKET)?;
        let by_sender = !sockets.we_send();
        let is_abort = connection.link.is_some_and(|link| previous == interrupt(link, by_sender));
        let is_clean = !is_abort && connection.unsent.is_empty();

        let result = match connection.phase {
            Phase::Closing => {
                if connection.is_draining() {
                    let result = if is_abort { Err(ErrorKind::ConnectionReset) } else { Ok(()) };
                    self.events.push_back(Event::Ended(sockets, result));
                }
                self.connections.remove(&sockets);
                return Ok(());
            }
            Phase::Open if matches!(connection.ending, Some(Ending::Stopped { .. })) => {
                return Err(ErrorCode::NOT_CONNECTED);
            }
            Phase::Open if connection.in_flight.is_some() => {
                connection.unsent = Default::default();
                connection.ending = Some(Ending::Stopped { is_clean });
                if let Some(link) = connection.link {
                    self.outbox.withdraw(link);
                }
                return Ok(());
            }
            Phase::Open if is_clean => Ok(()),
            Phase::Open => Err(ErrorKind::ConnectionReset),
            Phase::Asked | Phase::Offered => Err(ErrorKind::ConnectionRefused),
        };

        self.connections.remove(&sockets);
        self.queue(&[sockets.close()]);
        self.events.push_back(Event::Ended(sockets, result));
        Ok(())
    }
}
