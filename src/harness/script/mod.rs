//! Replay scripts: sessions as steps, which either side can play. docs/scripts.md has the format.

mod parse;
pub mod text;
mod transcribe;

use std::time::Duration;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::{Device, RecordFormat};
use rjescope_dissectors::rfc114::{DataType, Kind};
use rjescope_dissectors::transfer::{Layout, Mode, Role, Writer};
use rjescope_dissectors::{Protocol, Side};

pub use parse::parse;
pub use text::Text;
pub use transcribe::Transcriber;

/// The first word of a script. Its version follows.
pub const MAGIC: &str = "rjescope-script";
pub const VERSION: u32 = 1;
/// The index of the control connection in [`Session::connections`].
pub const CONTROL: usize = 0;

const MODES: [(&str, Mode); 5] = [
    ("stream", Mode::Stream),
    ("escaped", Mode::Escaped),
    ("text", Mode::Text),
    ("block", Mode::Block),
    ("compressed", Mode::Compressed),
];
const LAYOUTS: [(&str, Layout); 3] =
    [("lines", Layout::Lines), ("records", Layout::Records), ("bytes", Layout::Bytes)];

pub struct Session {
    pub line: usize,
    pub protocol: Protocol,
    /// A NETRJS terminal's.
    pub charset: Charset,
    /// What `set` gives to variables.
    pub values: Vec<(String, String)>,
    pub connections: Vec<Connection>,
    pub steps: Vec<Step>,
}

pub struct Connection {
    pub name: String,
    pub opener: Side,
    pub place: Place,
    pub carries: Carries,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Place {
    Service,
    FtpServer,
    /// So far above the port in a variable.
    Variable(String, u32),
    /// So far above the port from which another connection was opened.
    Above(usize, u32),
}

pub enum Carries {
    Control,
    Ftp,
    Channel(Device, Packing),
    Data(Role, Writer),
}

/// How a NETRJS channel's records go into transactions.
#[derive(Clone, Copy)]
pub struct Packing {
    pub format: RecordFormat,
    pub limit: usize,
    pub filler: u8,
    pub seq: u16,
}

pub struct Step {
    pub line: usize,
    /// As it is written.
    pub source: String,
    pub connection: usize,
    pub from: Side,
    pub timing: Timing,
    pub act: Act,
}

/// When the other side expects a step.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Timing {
    InTurn,
    AnyTime,
    Perhaps,
}

pub enum Act {
    Open,
    Line(Text),
    Record(Text),
    /// Exactly these bytes.
    Bytes(Text),
    Transaction(Transaction),
    End,
    Close,
    Reset,
    /// The CRC-32 of all that this side sends on the connection.
    Checksum(u32),
    /// This side has sent no record on the connection so far.
    Silent,
    /// Heeded only at the recorded pace.
    Pause(Duration),
    Wait(Duration),
}

pub struct Transaction {
    pub kind: Kind,
    pub data_type: DataType,
    /// How many bits of the last byte are no data.
    pub spare: u8,
    pub data: Text,
}

/// The set in which a script spells data of this type.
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
}

impl Session {
    /// The set of the text on a connection.
    pub fn charset(&self, connection: usize) -> Charset {
        match &self.connections[connection].carries {
            Carries::Channel(device, _) => device.charset(self.charset),
            Carries::Data(_, writer) => writer.format.charset.unwrap_or(Charset::Ascii68),
            Carries::Control | Carries::Ftp => Charset::Ascii68,
        }
    }
}
