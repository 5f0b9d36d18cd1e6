//! The output of `connections`.

use std::collections::BTreeMap;
use std::io;

use clap::ValueEnum;
use rjescope_dissectors::describe::{Fields, Value};
use rjescope_dissectors::rje::Dialects;

use super::Out;
use super::json::Object;
use super::select::{Choice, Selection};
use super::table::Table;
use super::text::seconds;
use crate::analyzer::session::{Connection, Observer};

/// The most connections that are kept to be sorted. Beyond it, the first of them go out.
pub const MAX_SORTED: usize = 32768;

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
    origin: i64,
    /// The table goes by session, and JSON by number.
    closed: BTreeMap<(u64, u64), Connection>,
    pub shown: bool,
}

impl Connections {
    pub fn new(format: Format, selection: Selection) -> Self {
        let table = Table::new(&[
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
        ]);
        Self {
            out: Out::new(),
            format,
            table,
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
            // Its data connections closed before the dialect was clear.
            let later = self
                .closed
                .values_mut()
                .take(MAX_LATER)
                .filter(|other| other.session == connection.number);
            later.for_each(|other| other.dialects = connection.dialects);
        }
        if self.selection.choose(&connection) == Choice::No {
            return;
        }
        self.shown = true;
        let (protocol, [client, server]) =
            (connection.protocol(), connection.ends.map(|end| end.to_string()));
        if connection.by_ftp {
            connection.dialects = Dialects::NONE;
        }
        let Connection { number, session, bytes, missing, dialects, first, .. } = connection;
        if self.format == Format::Table {
            let names: Vec<_> = dialects.iter().map(|dialect| dialect.protocol().name()).collect();
            let unless_zero =
                |count: u64| if count == 0 { String::new() } else { count.to_string() };
            let cells = vec![
                if session == number { session.to_string() } else { String::new() },
                number.to_string(),
                seconds(first, self.origin),
                client,
                server,
                if names.is_empty() {
                    protocol.map_or("", |protocol| protocol.name()).into()
                } else {
                    names.join(", ")
                },
                connection.role().unwrap_or_default().into(),
                bytes[0].to_string(),
                bytes[1].to_string(),
                unless_zero(missing[0] + missing[1]),
            ];
            return self.table.row(&mut self.out, cells);
        }
        let mut object = Object::new(&mut self.out);
        object
            .count("conn", number)
            .count("session", session)
            .count("frame", first.frame)
            .time("time", first.nanos);
        object
            .word("client", &client)
            .word("server", &server)
            .optional("protocol", protocol.map(|protocol| protocol.name()));
        if !dialects.is_empty() {
            object.field(
                "dialects",
                Value::Words(&mut dialects.iter().map(|dialect| dialect.protocol().name())),
                None,
            );
        }
        object
            .optional("role", connection.role())
            .count("client_bytes", bytes[0])
            .count("server_bytes", bytes[1]);
        object.count("client_missing", missing[0]).count("server_missing", missing[1]);
        object.end();
        self.out.spill();
    }
}

/// How far ahead to look for a session's other connections.
const MAX_LATER: usize = 256;

impl Observer for Connections {
    fn started(&mut self, nanos: i64) {
        self.origin = nanos;
    }

    fn closed(&mut self, connection: &Connection) {
        let group = if self.format == Format::Table { connection.session } else { 0 };
        self.closed.insert((group, connection.number), connection.clone());
        if self.closed.len() > MAX_SORTED {
            self.write_first();
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
