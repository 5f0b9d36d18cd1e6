//! The output of `connections`: a table row or a JSON object for each connection.
//!
//! A connection's totals are known only when it closes, and connections close in any order. So
//! closed connections are kept in a sorted map and written at the end, or earlier if it grows large.

use std::collections::BTreeMap;
use std::io;

use clap::ValueEnum;
use rjescope_dissectors::describe::{Fields, Value};
use rjescope_dissectors::rje::Dialects;
use rjescope_dissectors::{Protocol, Side};

use super::Out;
use super::json::Object;
use super::select::{Choice, Selection};
use super::table::Table;
use super::text::seconds;
use crate::analyzer::session::{Connection, Observer};

/// The most connections that are kept to be sorted. Beyond it, the first of them is written.
pub const MAX_SORTED: usize = 32768;
/// How far ahead in the sorted connections to look for the others of a session.
const MAX_LOOKAHEAD: usize = 256;

const TITLES: [&str; 10] = [
    ">session",
    ">conn",
    ">start",
    "client",
    "server",
    "protocol",
    "role",
    ">client bytes",
    ">server bytes",
    ">missing",
];

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Format {
    Table,
    Jsonl,
}

pub struct Connections {
    out: Out,
    format: Format,
    table: Table,
    selection: Selection,
    /// The time of the first packet.
    origin: i64,
    closed: BTreeMap<SortKey, Connection>,
    /// Whether any connection was selected.
    pub shown: bool,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct SortKey {
    /// The session in a table. Zero in JSON, which is sorted by number alone.
    group: u64,
    number: u64,
}

impl Connections {
    pub fn new(format: Format, selection: Selection) -> Self {
        Self {
            out: Out::new(),
            format,
            table: Table::new(&TITLES),
            selection,
            origin: 0,
            closed: BTreeMap::new(),
            shown: false,
        }
    }

    pub fn finish(&mut self) -> io::Result<()> {
        while !self.closed.is_empty() {
            self.write_first();
        }
        self.table.finish(&mut self.out);
        self.out.flush()
    }

    fn write_first(&mut self) {
        let Some((_, mut connection)) = self.closed.pop_first() else { return };
        if connection.is_control() && connection.dialects != Dialects::NONE {
            self.share_dialects(&connection);
        }
        if self.selection.choose(&connection) == Choice::No {
            return;
        }

        // The dialects belong to the RJE session, and say nothing about the FTP inside it.
        if connection.by_ftp {
            connection.dialects = Dialects::NONE;
        }

        self.shown = true;
        match self.format {
            Format::Table => self.write_row(&connection),
            Format::Jsonl => self.write_json(&connection),
        }
    }

    /// Gives a session's final dialects to its data connections, which may have closed before the
    /// dialect was clear.
    fn share_dialects(&mut self, control: &Connection) {
        for other in self.closed.values_mut().take(MAX_LOOKAHEAD) {
            if other.session == control.number {
                other.dialects = control.dialects;
            }
        }
    }

    fn write_row(&mut self, connection: &Connection) {
        let Connection { number, session, ends, bytes, missing, .. } = connection;
        let names: Vec<_> =
            connection.dialects.iter().map(|dialect| dialect.protocol().name()).collect();
        let protocol = if names.is_empty() {
            connection.protocol().map_or("", Protocol::name).into()
        } else {
            names.join(", ")
        };
        let missing = match missing[Side::Client] + missing[Side::Server] {
            _ if connection.unknown_gaps != [0; 2] => "unknown".into(),
            0 => String::new(),
            bytes => bytes.to_string(),
        };

        let cells = vec![
            if session == number { session.to_string() } else { String::new() },
            number.to_string(),
            seconds(connection.first, self.origin),
            ends[Side::Client].to_string(),
            ends[Side::Server].to_string(),
            protocol,
            connection.role().unwrap_or_default().into(),
            bytes[Side::Client].to_string(),
            bytes[Side::Server].to_string(),
            missing,
        ];
        self.table.row(&mut self.out, cells);
    }

    fn write_json(&mut self, connection: &Connection) {
        let mut object = Object::new(&mut self.out);
        object
            .count("conn", connection.number)
            .count("session", connection.session)
            .count("frame", connection.first.frame)
            .time("time", connection.first.nanos)
            .word("client", &connection.ends[Side::Client].to_string())
            .word("server", &connection.ends[Side::Server].to_string())
            .optional("protocol", connection.protocol().map(Protocol::name));
        if let Some(proxy) = connection.proxy {
            object.word("proxy", &proxy.to_string());
        }
        if !connection.dialects.is_empty() {
            let mut names = connection.dialects.iter().map(|dialect| dialect.protocol().name());
            object.field("dialects", Value::Words(&mut names), None);
        }
        object
            .optional("role", connection.role())
            .count("client_bytes", connection.bytes[Side::Client])
            .count("server_bytes", connection.bytes[Side::Server])
            .count("client_missing", connection.missing[Side::Client])
            .count("server_missing", connection.missing[Side::Server]);
        if connection.unknown_gaps != [0; 2] {
            object.count("unknown_gaps", connection.unknown_gaps.iter().sum());
        }
        object.end();

        self.out.spill();
    }
}

impl Observer for Connections {
    fn needs_packets(&self) -> bool {
        false
    }

    fn started(&mut self, nanos: i64) {
        self.origin = nanos;
    }

    fn closed(&mut self, connection: &Connection) {
        let group = if self.format == Format::Table { connection.session } else { 0 };
        self.closed.insert(SortKey { group, number: connection.number }, connection.clone());

        if self.closed.len() > MAX_SORTED {
            self.write_first();
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
