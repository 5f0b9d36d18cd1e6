//! Transcribes the opening and closing of a session's connections.
//!
//! Port numbers will differ when the script is played. So an `open` step names the variable of
//! the port that was announced for it, or its distance from another connection's port.

use flate2::Crc;
use rjescope_dissectors::ftp::{self, Era};
use rjescope_dissectors::netrjs::Device;
use rjescope_dissectors::recognize::{Kind, Service};
use rjescope_dissectors::stream::{Close, Stamp};
use rjescope_dissectors::{Protocol, Side};

use super::write::{Actor, Encoding, Statement};
use super::{Draft, Entry};
use crate::analyzer::session::Connection;
use crate::base::address::Host;
use crate::harness::script::CONTROL_NAME;

/// What a draft remembers of one connection.
pub struct Tracked {
    /// Its name in the script. It is empty for the control connection.
    pub name: String,
    /// Each side's bytes, if it carries a file and they are to be kept.
    pub captured: [Vec<u8>; 2],
    /// The port that it was opened from.
    client_port: u64,
    /// The RJE server is the client here, as it is when it uses FTP.
    is_reversed: bool,
    /// The index of the entry that opens it.
    pub opening: Option<usize>,
    /// The checksum of each side's bytes. A connection that carries lines has none.
    checksums: Option<[Crc; 2]>,
    /// The script already says that it closes.
    pub is_closed: bool,
}

impl Tracked {
    /// The side of the session that is `side` of this connection.
    fn session_side(&self, side: Side) -> Side {
        if self.is_reversed { side.peer() } else { side }
    }

    pub fn actor(&self, side: Side) -> Actor {
        Actor { connection: self.name.clone(), side: self.session_side(side) }
    }
}

/// Which side of the session opens a connection, and the script's name for where it does.
struct Opening {
    opener: Side,
    place: String,
}

impl Draft {
    pub(super) fn open(&mut self, connection: &Connection) {
        let client = connection.ends[Side::Client];
        self.is_ncp = !matches!(client.host, Host::Ip(_));

        let carries_lines =
            matches!(&connection.kind, Kind::Control(service) if *service != Service::Rfc114);
        let mut tracked = Tracked {
            name: String::new(),
            captured: Default::default(),
            client_port: client.port.into(),
            is_reversed: connection.by_ftp && connection.family != Some(Protocol::Ftp),
            opening: None,
            checksums: if carries_lines { None } else { Some(Default::default()) },
            is_closed: false,
        };

        if !connection.is_control() {
            tracked.name = self.add_open_step(connection);
            tracked.opening = Some(self.entries.len() - 1);
        }
        self.connections.insert(connection.number, tracked);
    }

    /// Returns the name that the step gives to the connection.
    fn add_open_step(&mut self, connection: &Connection) -> String {
        let role = match connection.kind {
            Kind::Control(_) => "ftp",
            _ => connection.role().unwrap_or_default(),
        };
        let Opening { opener, place } = match connection.kind {
            Kind::Control(_) => Opening { opener: Side::Server, place: "ftp".into() },
            Kind::Channel(device) => self.channel_opening(connection, device),
            _ => self.data_opening(connection),
        };
        let encoding = match connection.kind {
            Kind::Data(_, format) if connection.by_ftp => Encoding::Data(format, self.era, None),
            Kind::Data(_, format) => Encoding::Data(format, Era::Rfc959, None),
            _ => Encoding::Unstated,
        };

        let earlier = self.connections.values().filter(|other| other.name.starts_with(role));
        let name = format!("{role}{}", earlier.count() + 1);

        let actor = Actor { connection: name.clone(), side: opener };
        self.push(Statement::Open { actor, place, role, encoding }, connection.first);
        name
    }

    fn channel_opening(&mut self, connection: &Connection, device: Device) -> Opening {
        let offset = device.socket_offset();

        if self.variables.ports().is_empty() {
            let port = u64::from(connection.ends[Side::Server].port);
            self.variables.add_unannounced_base(port.saturating_sub(offset.into()));
        }
        Opening { opener: Side::Client, place: format!("base+{offset}") }
    }

    fn data_opening(&mut self, connection: &Connection) -> Opening {
        let ends = connection.ends.map(|end| u64::from(end.port));
        let announced = self.variables.ports();

        let named = announced.iter().rev().find(|port| ends.contains(&port.number));
        if named.is_none()
            && let Some(opening) = self.default_opening(&ends)
        {
            return opening;
        }

        // A socket that `--host` maps has another number than its port, so take the latest.
        if let Some(port) = named.or(announced.last()) {
            return Opening { opener: port.announcer.peer(), place: port.variable.name.clone() };
        }

        self.flaw = Some(format!("no port was announced for connection {}", connection.number));
        Opening { opener: Side::Server, place: String::new() }
    }

    /// The opening of a connection that has one of FTP's default data ports at one of its `ends`.
    fn default_opening(&self, ends: &[u64]) -> Option<Opening> {
        let offsets = [false, true].map(|user_sends| u64::from(ftp::default_offset(user_sends)));
        let mut dialogues = self.connections.values().filter(|other| other.checksums.is_none());

        dialogues.find_map(|dialogue| {
            let offset =
                offsets.iter().find(|offset| ends.contains(&(dialogue.client_port + *offset)))?;
            let name = if dialogue.name.is_empty() { CONTROL_NAME } else { &dialogue.name };
            let opener = dialogue.session_side(Side::Server);
            Some(Opening { opener, place: format!("{name}+{offset}") })
        })
    }

    pub(super) fn add_close(
        &mut self,
        connection: &Connection,
        from: Side,
        close: Close,
        stamp: Stamp,
    ) {
        let Some(tracked) = self.connections.get_mut(&connection.number) else { return };
        // The second side's close only follows from the first's.
        if tracked.is_closed {
            return;
        }

        let statement = match close {
            Close::Orderly => Statement::Close(tracked.actor(from)),
            Close::Reset => Statement::Reset(tracked.actor(from)),
            Close::Unseen => return,
        };
        tracked.is_closed = true;
        self.push(statement, stamp);
    }

    pub(super) fn add_to_checksum(&mut self, connection: &Connection, from: Side, bytes: &[u8]) {
        let Some(tracked) = self.connections.get_mut(&connection.number) else { return };

        let side = tracked.session_side(from);
        if let Some(checksums) = &mut tracked.checksums {
            checksums[side].update(bytes);
        }
    }

    pub(super) fn keep_bytes(&mut self, connection: &Connection, from: Side, bytes: &[u8]) {
        if let Some(tracked) = self.connections.get_mut(&connection.number)
            && !matches!(connection.kind, Kind::Control(_))
        {
            let side = tracked.session_side(from);
            tracked.captured[side].extend(bytes);
        }
    }

    pub(super) fn add_checksums(&mut self, connection: &Connection) {
        let Some(tracked) = self.connections.get(&connection.number) else { return };
        let Some(checksums) = &tracked.checksums else { return };

        for side in Side::BOTH.into_iter().filter(|side| checksums[*side].amount() > 0) {
            let actor = Actor { connection: tracked.name.clone(), side };
            let statement = Statement::Checksum(actor, checksums[side].sum());
            self.entries.push(Entry { statement, frame: connection.first.frame });
        }
    }
}
