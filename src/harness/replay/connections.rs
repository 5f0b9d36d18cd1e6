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
use crate::transport::{ConnId, Direction, Ends, Listener};

/// The ports that a peer may make us call. The lower ones belong to other services.
const CALLABLE_PORTS: RangeInclusive<u32> = 1024..=u16::MAX as u32;
/// How often we look for a run of free ports for the NETRJS channels.
const BASE_ATTEMPTS: usize = 64;

impl Player<'_, '_> {
    pub(super) fn ends(&self, connection: usize) -> Option<Ends> {
        self.progress.connections[connection].conn.map(|conn| self.dialogue.ends(conn))
    }

    /// Listens for the peer of `ends`, at our own host. Returns the port.
    pub(super) fn listen_at(&mut self, place: Place, port: u32, ends: Ends) -> Result<u32> {
        let at = ends.local.with_port(port);
        let listener =
            self.dialogue.listen_data(at, self.direction_at(&place), Some(ends.peer.host()))?;
        self.progress.listeners.push((place, listener));
        Ok(listener.address.port())
    }

    /// What we do on a data connection.
    fn direction(&self, connection: usize) -> Direction {
        let sender = match &self.session.connections[connection].carries {
            Carries::Channel(device, _) => device.sender(),
            Carries::Data(role, _) => self.sender(connection, *role),
            Carries::Control | Carries::Ftp => self.options.side,
        };
        if sender == self.options.side { Direction::Send } else { Direction::Receive }
    }

    /// What we do on the connections to `place`. A port that got none was for output.
    fn direction_at(&self, place: &Place) -> Direction {
        let connection = self.session.connections.iter().position(|it| it.place == *place);
        connection.map_or(Direction::Receive, |connection| self.direction(connection))
    }

    /// Opens the ports of the NETRJS channels, above the given base or a free one.
    fn listen_for_channels(&mut self, ends: Ends) -> Result<()> {
        let variable = Variable::single(Kind::Base);
        let given = match self.progress.defaults.get(&variable.name) {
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
            self.progress
                .listeners
                .push((Place::Variable { variable: variable.clone(), offset }, listener));
        }
        self.progress.values.insert(variable.name, base.to_string());
        Ok(())
    }

    /// Listens on the default data ports that lie above our port of `connection`.
    fn listen_above(&mut self, connection: usize, ends: Ends) -> Result<()> {
        for other in &self.session.connections {
            if let Place::Above { connection: below, offset } = other.place
                && below == connection
                && other.opener != self.options.side
                && self.progress.listeners.iter().all(|(place, _)| *place != other.place)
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
        self.progress.connections[connection].conn = Some(conn);
        self.dialogue.attach(conn, self.dissector(connection), side);

        if let Carries::Channel(device, packing) = carries {
            let mut packer = Packer::new(*device, packing.format, self.session.charset);
            packer.limit = packing.limit;
            packer.filler = packing.filler;
            packer.seq = packing.seq;
            self.progress.connections[connection].packer = Some(packer);
        }

        let ends = self.dialogue.ends(conn);
        if self.protocol(connection) == Protocol::Rfc740 && side == Side::Server {
            self.listen_for_channels(ends)?;
        } else if connection == CONTROL && self.reads_console() && ends.peer.is_arpanet() {
            // The initial connection has given S.
            self.progress.values.insert(Kind::Base.word().into(), ends.peer.port().to_string());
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

    /// Takes a connection that the peer has opened. False if the script lacks it.
    ///
    /// That is no difference. A terminal may keep channels open that get
    /// nothing, and output may follow a recording's end.
    pub(super) fn accept(&mut self, listener: Listener, conn: ConnId) -> Result<bool> {
        let Some((place, _)) = self.progress.listeners.iter().find(|(_, known)| *known == listener)
        else {
            return Ok(false);
        };
        let mut candidates = self.session.connections.iter().zip(&self.progress.connections);
        let expected = candidates.position(|(scripted, state)| {
            scripted.place == *place && state.conn.is_none() && !state.awaited.is_empty()
        });

        if let Some(connection) = expected {
            // Its first step is the one that opens it.
            self.progress.connections[connection].awaited.pop_front();
            self.attach(connection, conn)?;
            self.note_progress();
        }
        Ok(expected.is_some())
    }

    /// Opens a connection. `step` says to, unless this is a further try.
    pub(super) fn open(&mut self, connection: usize, step: Option<usize>) -> Result<()> {
        let opened = match self.address(&self.session.connections[connection].place) {
            Ok(address) if self.is_dialogue(connection) => self.dialogue.connect(address),
            Ok(address) => match self.dialogue.connect_data(address, self.direction(connection)) {
                Err(_) if self.retry_channel(connection) => return Ok(()),
                opened => opened,
            },
            Err(error) => Err(error),
        };

        match opened {
            Ok(conn) => self.attach(connection, conn)?,
            Err(error) => {
                // To refuse a connection is one way to close it.
                let first = self.progress.connections[connection].awaited.front();
                let first = first.map(|first| &self.step(*first).act);
                if !matches!(first, Some(Act::Close | Act::Reset)) {
                    self.differ(connection, step, None, error.to_string());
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
        let is_arpanet = self.ends(CONTROL).is_some_and(|ends| ends.peer.is_arpanet());
        let port = port.filter(|port| is_arpanet || CALLABLE_PORTS.contains(port));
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
        if let Some(conn) = self.progress.connections[connection].conn {
            self.dialogue.net.close(conn);
        }

        // A NETRJS server that ends a session closes its channels too.
        if connection == CONTROL {
            for conn in std::mem::take(&mut self.progress.unscripted) {
                self.dialogue.net.close(conn);
            }
        }
    }

    /// Closes a data connection on which we have nothing more to do, which also acknowledges it.
    pub(super) fn close_if_done(&mut self, connection: usize) {
        let is_ours = |step: &Step| step.connection == connection && self.is_ours(step);

        if !self.is_dialogue(connection)
            && !self.session.steps[self.progress.next..].iter().any(is_ours)
        {
            self.close(connection);
        }
    }

    /// Closes a connection, and forgets its remaining steps.
    pub(super) fn drop_connection(&mut self, connection: usize) {
        self.progress.connections[connection].is_dropped = true;
        self.progress.connections[connection].awaited.clear();
        self.close(connection);
    }
}
