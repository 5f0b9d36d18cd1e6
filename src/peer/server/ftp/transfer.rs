//! A session's data connection, and the transfer on it.
//!
//! The server connects to the user, or after PASV the user to the server. Either way the other end
//! is on the host of the control connection. Data flows once there is both a connection and a
//! transfer, and each transfer has a connection of its own.

use std::io::{self, ErrorKind};

use rjescope_dissectors::ftp::{self, Command, Era, Verb};
use rjescope_dissectors::reply::Meaning;

use super::commands::reason;
use super::convert::{Decoded, Decoder, Encoder};
use super::session::Turn;
use super::{NewFile, Observed, Saving, data_tag};
use crate::base::address::{Address, Host};
use crate::transport::{ConnId, Direction, Input, Listener};

/// The server connects to no TCP port below this, where other services listen.
const LOWEST_DATA_PORT: u16 = 1024;
const COMPLETE: &str = "The transfer is complete";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DataConnection {
    None,
    Listening(Listener),
    Connecting(ConnId),
    Open(ConnId),
}

impl DataConnection {
    pub fn is_open(self) -> bool {
        matches!(self, Self::Open(_))
    }
}

pub enum Transfer {
    Sending(Encoder),
    Receiving(Decoder, Box<dyn NewFile>),
}

impl Turn<'_> {
    /// SOCK, PORT and EPRT.
    pub fn name_data_address(&mut self, command: Command<'_>) {
        let endpoint = command.endpoint();
        let port = endpoint.as_ref().and_then(|endpoint| u32::try_from(endpoint.socket).ok());
        let (Some(endpoint), Some(port)) = (endpoint, port) else {
            self.reply(Meaning::SyntaxError, "That is no address");
            return;
        };

        let peer = self.session.ends.peer;
        let is_own_host = match (endpoint.address, command.socket_host(), peer.host()) {
            (Some(address), _, host) => Host::Ip(address.to_canonical()) == host,
            (None, Some(number), Host::Arpanet(host)) => number.parse() == Ok(host),
            // An IP network has no host numbers, so any is taken for the user's own.
            (None, ..) => true,
        };
        if !is_own_host || !may_connect(peer.with_port(port)) {
            let text = "Data goes only to your own host, and to no privileged port";
            self.reply(Meaning::SyntaxError, text);
            return;
        }

        self.drop_transfer();
        self.session.state.data_address = Some(peer.with_port(port));
        self.reply(Meaning::Okay, "OK");
    }

    /// PASV and EPSV.
    pub fn listen_for_data(&mut self, verb: Verb) {
        self.drop_transfer();

        let any_port = self.session.ends.local.with_port(Address::ANY_PORT);
        let listener = match self.net.listen(any_port, data_tag(self.session.conn.id)) {
            Ok(listener) => listener,
            Err(error) => {
                self.reply(Meaning::DataConnectionFailed, format!("No port: {}", error.kind()));
                return;
            }
        };

        let answer = listener.address.as_ip().and_then(|at| match verb {
            Verb::Pasv => Some((Meaning::PassiveMode, ftp::passive_text(at.ip(), at.port())?)),
            _ => Some((Meaning::ExtendedPassiveMode, ftp::extended_passive_text(at.port()))),
        });
        if let Some((meaning, text)) = answer {
            self.session.data = DataConnection::Listening(listener);
            self.reply(meaning, text);
        } else {
            self.net.unlisten(listener);
            self.reply(Meaning::NotImplemented, "That command cannot name this server's address");
        }
    }

    pub fn begin_transfer(&mut self, transfer: Transfer) {
        let user_sends = matches!(transfer, Transfer::Receiving(..));
        self.session.transfer = Some(transfer);
        self.session.last_active = self.net.now();
        if self.session.era == Era::Rfc959 {
            self.reply(Meaning::OpeningDataConnection, "The transfer starts");
        }

        match self.session.data {
            DataConnection::None => self.connect(user_sends),
            DataConnection::Open(conn) => self.let_data_flow(conn),
            DataConnection::Listening(_) | DataConnection::Connecting(_) => {}
        }
    }

    fn connect(&mut self, user_sends: bool) {
        let ends = self.session.ends;
        let offset = match self.session.era {
            Era::Rfc354 => ftp::default_offset(user_sends).into(),
            Era::Rfc959 => 0,
        };
        let default = ends.peer.with_port(ends.peer.port().saturating_add(offset));

        let to = self.session.state.data_address.unwrap_or(default);
        if may_connect(to) {
            let tag = data_tag(self.session.conn.id);
            let direction = if user_sends { Direction::Receive } else { Direction::Send };
            let from = ends.local.with_port(Address::ANY_PORT);
            let conn = self.net.connect_data(Some(from), to, direction, tag);
            self.session.data = DataConnection::Connecting(conn);
        } else {
            self.break_off("the default port is not allowed");
        }
    }

    pub fn data_input(&mut self, conn: ConnId, input: Input) {
        let user_host = self.session.ends.peer.host();

        match (self.session.data, input) {
            (DataConnection::Listening(ours), Input::Accepted(listener, ends))
                if listener == ours && ends.peer.host() == user_host =>
            {
                self.net.unlisten(listener);
                self.on_connected(conn);
            }
            (_, Input::Accepted(..)) => self.net.abort(conn),
            (DataConnection::Connecting(ours), Input::Connected(ends)) if ours == conn => {
                if self.session.era == Era::Rfc354 {
                    self.reply(Meaning::DataSocket, ftp::data_socket_text(ends.local.port()));
                    self.reply(Meaning::TransferStarted, "The transfer has started");
                }
                self.on_connected(conn);
            }
            (DataConnection::Connecting(ours) | DataConnection::Open(ours), input)
                if ours == conn =>
            {
                self.session.last_active = self.net.now();
                self.on_data_input(conn, input);
            }
            _ => {}
        }
    }

    fn on_connected(&mut self, conn: ConnId) {
        self.session.data = DataConnection::Open(conn);
        if self.session.transfer.is_some() {
            self.let_data_flow(conn);
        } else {
            self.net.hold(conn, true);
        }
    }

    fn let_data_flow(&mut self, conn: ConnId) {
        self.net.hold(conn, false);
        self.send_batch(conn);
    }

    fn on_data_input(&mut self, conn: ConnId, input: Input) {
        match input {
            Input::Drained => self.send_batch(conn),
            Input::Data(bytes) => self.receive(conn, Some(&bytes)),
            Input::Eof => self.receive(conn, None),
            Input::Gone(_) if self.session.transfer.is_none() => self.drop_transfer(),
            Input::Gone(Err(error)) => self.break_off(&reason(&error)),
            _ => {}
        }
    }

    fn send_batch(&mut self, conn: ConnId) {
        let Some(Transfer::Sending(encoder)) = &mut self.session.transfer else { return };

        match encoder.next_batch() {
            Ok(bytes) if bytes.is_empty() => self.complete(conn),
            Ok(bytes) => self.net.send(conn, &bytes),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => self.fail(&error),
        }
    }

    /// Takes data, or with None the close.
    fn receive(&mut self, conn: ConnId, bytes: Option<&[u8]>) {
        let Some(Transfer::Receiving(decoder, _)) = &mut self.session.transfer else { return };

        for decoded in decoder.take(bytes) {
            let Some(Transfer::Receiving(_, file)) = &mut self.session.transfer else { return };
            match decoded {
                Decoded::Bytes(bytes) => {
                    if let Err(error) = file.write_all(&bytes) {
                        self.fail(&error);
                    }
                }
                Decoded::Marker(marker) => {
                    let text = ftp::marker_text(&marker.replace('\n', "?"), file.size());
                    self.store.observe(self.session.conn.id, Observed::Marker);
                    self.reply(Meaning::RestartMarker, text);
                }
                Decoded::End => self.complete(conn),
                Decoded::Fault(reason) => self.break_off(reason),
            }
        }
    }

    fn complete(&mut self, conn: ConnId) {
        if let Some(Transfer::Receiving(_, file)) = self.session.transfer.take() {
            match file.finish() {
                Ok(saving) => self.session.saving = saving,
                Err(error) => return self.fail(&error),
            }
        }

        self.net.close(conn);
        self.session.data = DataConnection::None;
        if self.session.saving.is_none() {
            self.reply(Meaning::TransferCompleted, COMPLETE);
        }
    }

    /// Answers a transfer whose file has reached the disk, or cannot.
    pub fn watch_saving(&mut self) {
        let Some(result) = self.session.saving.as_mut().and_then(Saving::poll) else { return };
        self.session.saving = None;
        self.session.last_active = self.net.now();

        match result {
            _ if self.session.is_closed => {}
            Ok(()) => self.reply(Meaning::TransferCompleted, COMPLETE),
            Err(error) => self.fail(&error),
        }
    }

    /// Ends a transfer because of the store.
    fn fail(&mut self, error: &io::Error) {
        let meaning = match error.kind() {
            ErrorKind::QuotaExceeded => Meaning::AllowanceExceeded,
            ErrorKind::StorageFull => Meaning::OutOfStorage,
            ErrorKind::ConnectionReset => Meaning::TransferBroken,
            _ => Meaning::LocalError,
        };

        self.drop_transfer();
        self.reply(meaning, format!("The transfer is not complete: {}", reason(error)));
    }

    /// Ends a transfer because of its connection.
    pub fn break_off(&mut self, reason: &str) {
        let was_open = self.session.data.is_open();
        self.drop_transfer();
        self.session.last_active = self.net.now();

        if was_open {
            self.reply(Meaning::TransferBroken, format!("The transfer is not complete: {reason}"));
        } else {
            self.reply(Meaning::DataConnectionFailed, format!("No data connection: {reason}"));
        }
    }

    /// ABOR.
    pub fn abort(&mut self) {
        let was_active = self.session.transfer.is_some();
        self.drop_transfer();

        if !was_active {
            self.reply(Meaning::NothingToAbort, "No transfer is in progress");
            return;
        }
        if self.session.era == Era::Rfc959 {
            self.reply(Meaning::TransferBroken, "The transfer is aborted");
        }
        self.reply(Meaning::Aborted, "Aborted");
    }

    /// Forgets the transfer and resets the data connection, with no reply.
    pub fn drop_transfer(&mut self) {
        self.session.transfer = None;
        match std::mem::replace(&mut self.session.data, DataConnection::None) {
            DataConnection::None => {}
            DataConnection::Listening(listener) => self.net.unlisten(listener),
            DataConnection::Connecting(conn) | DataConnection::Open(conn) => self.net.abort(conn),
        }
    }
}

fn may_connect(to: Address) -> bool {
    match to.host() {
        Host::Ip(_) => to.as_ip().is_some_and(|address| address.port() >= LOWEST_DATA_PORT),
        Host::Arpanet(_) | Host::Attached(_) => true,
    }
}
