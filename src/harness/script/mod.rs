//! Replay scripts: sessions written as steps, which either side can play.
//!
//! docs/scripts.md describes the format. A script has sessions, a session has connections and
//! steps, and each step is something that one side does on one connection. [`parse`] reads a
//! script into these types, and [`Transcriber`] writes a script from a capture.

pub mod codes;
pub mod matching;
mod options;
mod parse;
pub mod spelling;
pub mod text;
mod transcribe;
pub mod variable;

use std::time::Duration;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::{Device, RecordFormat};
use rjescope_dissectors::rfc114::{DataType, Kind};
use rjescope_dissectors::transfer::{Role, Writer};
use rjescope_dissectors::{Protocol, Side};

pub use parse::parse;
pub use text::Text;
pub use transcribe::{LeftOut, Transcriber};
use variable::Variable;

/// The first word of a script. Its version follows.
pub const MAGIC: &str = "rjescope-script";
pub const VERSION: u32 = 1;
/// The index of the control connection in [`Session::connections`].
pub const CONTROL: usize = 0;
/// The name by which a script refers to the control connection.
pub const CONTROL_NAME: &str = "control";

/// One control connection, and the other connections that it leads to.
pub struct Session {
    /// The script's line on which it starts.
    pub line: usize,
    pub protocol: Protocol,
    /// The character set of a NETRJS terminal.
    pub charset: Charset,
    /// The names and values that `set` gives to variables.
    pub values: Vec<(String, String)>,
    pub connections: Vec<Connection>,
    pub steps: Vec<Step>,
}

pub struct Connection {
    pub name: String,
    pub opener: Side,
    pub place: Place,
    pub carries: Carries,
    /// Its `open` step says how a line of EBCDIC ends.
    states_line_end: bool,
    /// The bytes that each side sent, if the script was made from a capture for `--exact`.
    pub captured: [Vec<u8>; 2],
}

/// Where a connection is opened to.
#[derive(Clone, PartialEq, Eq)]
pub enum Place {
    /// The server's own address.
    Service,
    /// The address that `--ftp` gives.
    FtpServer,
    /// `offset` above the port in a variable.
    Variable { variable: Variable, offset: u32 },
    /// `offset` above the port from which another connection was opened.
    Above { connection: usize, offset: u32 },
}

/// What travels on a connection.
pub enum Carries {
    Control,
    /// The commands and replies between an RJE server and the user's FTP server.
    Ftp,
    /// The records of a NETRJS device.
    Channel(Device, Packing),
    /// A file of RJE or FTP.
    Data(Role, Writer),
}

impl Connection {
    /// Whether it carries commands and replies, and not a file.
    pub fn is_dialogue(&self) -> bool {
        matches!(self.carries, Carries::Control | Carries::Ftp)
    }
}

/// How a NETRJS channel's records go into transactions.
#[derive(Clone, Copy)]
pub struct Packing {
    pub format: RecordFormat,
    /// The most bytes in a transaction.
    pub limit: usize,
    /// How many bytes of filler end each transaction.
    pub filler: u8,
    /// The number of the first transaction.
    pub seq: u16,
}

pub struct Step {
    pub line: usize,
    /// An index into [`Session::connections`].
    pub connection: usize,
    pub from: Side,
    pub timing: Timing,
    pub act: Act,
}

/// When the other side expects a step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Timing {
    /// After the steps before it, and before those after it.
    InTurn,
    /// `~`: it must come, but may do so at any moment.
    AnyTime,
    /// `?`: it need not come at all.
    Optional,
}

/// What a step does.
pub enum Act {
    Open,
    Line(Text),
    Record(Text),
    /// Exactly these bytes.
    Bytes(Text),
    Transaction(Transaction),
    /// The end of a file.
    End,
    Close,
    Reset,
    /// The CRC-32 of all that this side sends on the connection.
    Checksum(u32),
    /// This side has sent no record on the connection so far.
    Silent,
    /// A delay that counts only with `--pace`.
    Pause(Duration),
    /// A delay that always counts.
    Wait(Duration),
    /// A point that other sessions wait for.
    Mark(String),
    /// Waits until another session has passed the mark of this name.
    After(String),
}

/// An RFC 114 transaction.
pub struct Transaction {
    pub kind: Kind,
    pub data_type: DataType,
    /// How many bits of the last byte are no data.
    pub spare: u8,
    pub data: Text,
}

impl Transaction {
    /// How many bits of `bytes` are data.
    pub fn bits_in(&self, bytes: &[u8]) -> usize {
        (bytes.len() * 8).saturating_sub(self.spare.into())
    }
}

/// The character set in which a script spells data of this type.
pub fn charset_of(data_type: DataType) -> Charset {
    if data_type == DataType::EBCDIC { Charset::Ebcdic } else { Charset::Ascii68 }
}

impl Act {
    pub fn text(&self) -> Option<&Text> {
        match self {
            Self::Line(text) | Self::Record(text) | Self::Bytes(text) => Some(text),
            Self::Transaction(transaction) => Some(&transaction.data),
            _ => None,
        }
    }

    /// The kind of an RFC 114 transaction. `None` for any other step.
    pub fn transaction_kind(&self) -> Option<Kind> {
        match self {
            Self::Transaction(transaction) => Some(transaction.kind),
            _ => None,
        }
    }
}

impl Session {
    /// The names in its `mark` and `after` steps.
    pub fn mark_names(&self) -> impl Iterator<Item = &str> {
        self.steps.iter().filter_map(|step| match &step.act {
            Act::Mark(name) | Act::After(name) => Some(name.as_str()),
            _ => None,
        })
    }

    /// The character set of the text on a connection.
    pub fn charset(&self, connection: usize) -> Charset {
        match &self.connections[connection].carries {
            Carries::Channel(device, _) => device.charset(self.charset),
            Carries::Data(_, writer) => writer.format.charset.unwrap_or(Charset::Ascii68),
            Carries::Control | Carries::Ftp => Charset::Ascii68,
        }
    }
}
