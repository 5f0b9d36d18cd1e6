//! Opens, accepts and closes the connections of a session that is being played.
//!
//! We listen wherever the script has the peer open a connection, and admit only the peer's host.
//! We call only the peer's host, or the FTP server that the user has named.

use std::ops::RangeInclusive;

use anyhow::{Context, Result};
use rjescope_dissectors::netrjs::{Channel, Packer};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::stream::Dissect;
use rjescope_dissectors::transfer::{Plan, Reader, Role};
use rjescope_dissectors::{Protocol, Side, ftp};

use super::Player;
use crate::base::address::Address;
use crate::harness::script::variable::{Kind, Variable};
use crate::harness::script::{Act, CONTROL, Carries, Place, Step, Text};
use crate::peer::server::netrjs::listen_for_channels;
use crate::transport::{ConnId, Ends, Listener};

/// The ports that a peer may make us call. The lower ones belong to other services.
const CALLABLE_PORTS: RangeInclusive<u32> = 1024..=u16::MAX as u32;
/// How often we look for a run of free ports for the NETRJS channels.
const BASE_ATTEMPTS: usize = 64;

impl Player<'_, '_> {
    pub(super) fn ends(&self, connection: usize) -> Option<Ends> {
        self.connections[connection].conn.map(|conn| self.dialogue.ends(conn))
    }

    /// Listens at the address of `--ftp`, if the peer is going to call there.
    pub(super) fn listen_as_ftp_server(&mut self) -> Result<()> {
        let is_called = self.session.connections.iter().any(|connection| {
            connection.place == Place::FtpServer && connection.opener != self.options.side
        });

        if is_called && let Some(address) = self.options.ftp {
            let listener = self.dialogue.listen(address, None)?;
            self.listeners.push((Place::FtpServer, listener));
        }
        Ok(())
    }

    /// Listens for the peer of `ends`, at our own host. Returns the port.
    pub(super) fn listen_at(&mut self, place: Place, port: u32, ends: Ends) -> Result<u32> {
        let listener = self.dialogue.listen(ends.local.with_port(port), Some(ends.peer.host()))?;
        self.listeners.push((place, listener));
        Ok(listener.address.port())
    }

    /// Opens the ports of the NETRJS channels, above the given base or a free one.
    fn listen_for_channels(&mut self, ends: Ends) -> Result<()> {
        let variable = Variable::single(Kind::Base);
        let given = match self.defaults.get(&variable.name) {
            Some(base) => Some(base.parse().context("`base` is no port")?),
            None => None,
        };

        let attempts = if given.is_some() { 1 } else { BASE_ATTEMPTS };
        let (base, listeners) = (0..attempts)
            .find_map(|_| listen_for_channels(ends.local, given, 0, self.dialogue.net))
            .context("the ports for the channels are not free")?;

        for listener in listeners {
            self.dialogue.admit(listener, Some(ends.peer.host()));
            let offset = listener.address.port() - base;
            self.listeners.push((Place::Variable { variable: variable.clone(), offset }, listener));
        }
        self.values.insert(variable.name, base.to_string());
        Ok(())
    }

    /// Listens on the default data ports that lie above our port of `connection`.
    fn listen_above(&mut self, connection: usize, ends: Ends) -> Result<()> {
        for other in &self.session.connections {
            if let Place::Above { connection: below, offset } = other.place
                && below == connection
                && other.opener != self.options.side
                && self.listeners.iter().all(|(place, _)| *place != other.place)
            {
                self.listen_at(other.place.clone(), ends.local.port().wrapping_add(offset), ends)?;
            }
        }
        Ok(())
    }

    /// Makes `conn` the live connection for one of the script's.
    pub(super) fn attach(&mut self, connection: usize, conn: ConnId) -> Result<()> {
        let carries = &self.session.connections[connection].carries;
        let side = match carries {
            // In FTP, the RJE server is the client.
            Carries::Ftp if self.serves(connection) => Side::Server,
            Carries::Ftp => Side::Client,
            Carries::Control | Carries::Channel(..) | Carries::Data(..) => self.options.side,
        };
        self.connections[connection].conn = Some(conn);
        self.dialogue.attach(conn, self.dissector(connection), side);

        if let Carries::Channel(device, packing) = carries {
            let mut packer = Packer::new(*device, packing.format, self.session.charset);
            packer.limit = packing.limit;
            packer.filler = packing.filler;
            packer.seq = packing.seq;
            self.connections[connection].packer = Some(packer);
        }

        let ends = self.dialogue.ends(conn);
        if self.protocol(connection) == Protocol::Rfc740 && side == Side::Server {
            self.listen_for_channels(ends)?;
        }
        self.listen_above(connection, ends)
    }

    fn dissector(&self, connection: usize) -> Box<dyn Dissect> {
        match &self.session.connections[connection].carries {
            Carries::Control | Carries::Ftp => Service::from(self.protocol(connection)).dissector(),
            Carries::Channel(device, _) => {
                Box::new(Channel::new(*device, Some(self.session.charset)))
            }
            Carries::Data(role, writer) => {
                let plan =
                    Plan { zero_fill: writer.zero_fill, ..Plan::new(*role, Default::default()) };
                Box::new(Reader::new(&plan, writer.format, self.sender(connection, *role)))
            }
        }
    }

    /// The side that sends the file on a data connection.
    fn sender(&self, connection: usize, role: Role) -> Side {
        let first_data = self.session.steps.iter().find(|step| {
            step.connection == connection
                && matches!(step.act, Act::Record(_) | Act::Bytes(_) | Act::End)
        });

        match first_data {
            Some(step) => step.from,
            None if role == Role::Deck => Side::Client,
            None => Side::Server,
        }
    }

    /// Takes a connection that the peer has opened.
    ///
    /// One that the script lacks is no difference. A terminal may keep channels open that get
    /// nothing, and output may follow a recording's end.
    pub(super) fn accept(&mut self, listener: Listener, conn: ConnId) -> Result<()> {
        let Some((place, _)) = self.listeners.iter().find(|(_, known)| *known == listener) else {
            return Ok(());
        };
        let mut candidates = self.session.connections.iter().zip(&self.connections);
        let expected = candidates.position(|(scripted, state)| {
            scripted.place == *place && state.conn.is_none() && !state.awaited.is_empty()
        });

        if let Some(connection) = expected {
            // Its first step is the one that opens it.
            self.connections[connection].awaited.pop_front();
            self.attach(connection, conn)?;
            self.note_progress();
        }
        Ok(())
    }

    /// Performs the `open` step at `index`.
    pub(super) fn open(&mut self, index: usize) -> Result<()> {
        let connection = self.step(index).connection;
        let address = self.address(&self.session.connections[connection].place);

        match address.and_then(|address| self.dialogue.connect(address)) {
            Ok(conn) => self.attach(connection, conn)?,
            Err(error) => {
                // To refuse a connection is one way to close it.
                let first = self.connections[connection].awaited.front();
                let first = first.map(|first| &self.step(*first).act);
                if !matches!(first, Some(Act::Close | Act::Reset)) {
                    self.differ(connection, Some(index), None, error.to_string());
                }
                self.drop_connection(connection);
            }
        }
        Ok(())
    }

    /// The port in a variable, which holds a number or FTP's six numbers.
    pub(super) fn port(&self, variable: &Variable) -> Option<u32> {
        let value = self.value(&variable.name)?;

        match (ftp::Command { verb: ftp::Verb::Port.name(), argument: value }).endpoint() {
            Some(endpoint) => endpoint.socket.try_into().ok(),
            None => value.parse().ok(),
        }
    }

    /// Where to open a connection.
    fn address(&self, place: &Place) -> Result<Address> {
        let port = match place {
            Place::FtpServer | Place::Service => {
                return self.options.ftp.context("--ftp is not given");
            }
            Place::Variable { variable, offset } => {
                self.port(variable).and_then(|port| port.checked_add(*offset))
            }
            Place::Above { connection, offset } => {
                self.ends(*connection).and_then(|ends| ends.peer.port().checked_add(*offset))
            }
        };
        let port = port.filter(|port| CALLABLE_PORTS.contains(port));
        let (control, port) =
            self.ends(CONTROL).zip(port).context("the peer has named no port above 1023 for it")?;

        // An FTP server may be on a third host, which the user has named.
        if self.options.side == Side::Server
            && self.is_named_in_ftp(place)
            && let Some(ftp_server) = self.options.ftp
        {
            return Ok(ftp_server.with_port(port));
        }
        Ok(control.peer.with_port(port))
    }

    /// Whether `place` is a port that one of the session's FTP dialogues names.
    fn is_named_in_ftp(&self, place: &Place) -> bool {
        let Place::Variable { variable, .. } = place else { return false };
        let is_ftp = |step: &&Step| step.connection != CONTROL && self.is_dialogue(step.connection);

        let texts = self.session.steps.iter().filter(is_ftp).filter_map(|step| step.act.text());
        texts.flat_map(Text::variables).any(|named| named == variable)
    }

    pub(super) fn close(&mut self, connection: usize) {
        if let Some(conn) = self.connections[connection].conn {
            self.dialogue.net.close(conn);
        }
    }

    /// Closes a data connection on which we have nothing more to do, which also acknowledges it.
    pub(super) fn close_if_done(&mut self, connection: usize) {
        let is_ours = |step: &Step| step.connection == connection && self.is_ours(step);

        if !self.is_dialogue(connection) && !self.session.steps[self.next..].iter().any(is_ours) {
            self.close(connection);
        }
    }

    /// Closes a connection, and forgets its remaining steps.
    pub(super) fn drop_connection(&mut self, connection: usize) {
        self.connections[connection].is_dropped = true;
        self.connections[connection].awaited.clear();
        self.close(connection);
    }
}
