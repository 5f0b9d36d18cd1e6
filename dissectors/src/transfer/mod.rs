//! Decks, output and files on a data connection: RJE's direct sockets, and FTP's transfer modes.
//!
//! A [`Format`] says how the data is wrapped and where its records end. The commands on the control
//! connection give a [`Plan`], and the first bytes of data settle what that leaves open. A [`Reader`]
//! then yields [`Record`]s, and a [`Writer`] does the reverse.

mod codes;
pub(crate) mod describe;
mod plan;
mod reader;
mod records;
mod writer;

use std::ops::Range;

pub use plan::Plan;
pub use reader::Reader;
pub(crate) use records::CardScan;
pub use records::MAX_RECORD;
pub use writer::Writer;

use crate::codec::charset::Charset;

/// The start of a card that continues a control card.
const CONTINUATION: &[u8; 4] = b"NET+";

// The control characters that can end a line of EBCDIC, after a CR or without one.
const EBCDIC_LF: u8 = 0x25;
const EBCDIC_NL: u8 = 0x15;
const EBCDIC_27: u8 = 0x1b;

const CONTROL_Z: u8 = 0x1a;

/// How the bytes are wrapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// Not at all. The close is the end of the file.
    Stream,
    /// RFC 959's stream of records: FF starts a mark.
    Escaped,
    /// RFC 354's text mode: C0 ends a record and C1 the file.
    Text,
    Block,
    Compressed,
}

/// Where one record ends and the next begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    Lines,
    Fixed(usize),
    /// Where the mode marks it.
    Records,
    /// Nowhere. The data is shown in pieces of equal size.
    Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub mode: Mode,
    pub layout: Layout,
    /// None for binary data.
    pub charset: Option<Charset>,
    /// Each record starts with a carriage control character.
    pub asa: bool,
}

impl Format {
    pub const LINES: Self = Self {
        mode: Mode::Stream,
        layout: Layout::Lines,
        charset: Some(Charset::Ascii68),
        asa: false,
    };

    /// Whether a record is only what an editor leaves after the last card: a line end, or the
    /// Control-Z that ends a text file.
    pub fn is_trailer(self, record: &[u8]) -> bool {
        let is_trailing = |&byte: &u8| self.ends_line(byte) || self.read(byte) == CONTROL_Z;
        let may_be_card = matches!(self.layout, Layout::Fixed(length) if record.len() == length);

        !record.is_empty() && !may_be_card && record.iter().all(is_trailing)
    }

    /// Whether the record at `index` shows that lines are being sent in place of fixed records.
    ///
    /// The first line ends inside the first record or right after it. Later cards may hold any code.
    pub fn shows_lines(self, index: usize, record: &[u8]) -> bool {
        let suspect = match (self.layout, index) {
            (Layout::Fixed(_), 0) => record,
            (Layout::Fixed(_), 1) => &record[..record.len().min(1)],
            _ => return false,
        };
        suspect.iter().any(|&byte| self.ends_line(byte))
    }

    fn ends_line(self, byte: u8) -> bool {
        match self.charset {
            Some(Charset::Ebcdic) => matches!(byte, b'\r' | EBCDIC_LF | EBCDIC_NL),
            _ => matches!(byte, b'\r' | b'\n'),
        }
    }

    fn read(self, byte: u8) -> u8 {
        self.charset.unwrap_or_default().read(byte)
    }
}

/// What the data is to the job.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Deck,
    Print,
    Punch,
    /// An FTP file that belongs to no job.
    File,
}

impl Role {
    pub fn name(self) -> &'static str {
        match self {
            Self::Deck => "reader",
            Self::Print => "printer",
            Self::Punch => "punch",
            Self::File => "file",
        }
    }
}

/// What ended a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordEnd {
    CrLf,
    Lf,
    /// EBCDIC's NL.
    NewLine,
    /// 0D 1B, which is RFC 477's "EBCDIC 13-27" taken as printed.
    CrEscape,
    /// The mode marked it, or the record has its fixed length.
    Boundary,
    /// The data goes on in the next record.
    Split,
    /// The file ended first.
    EndOfFile,
}

impl Record<'_> {
    /// Whether the file has ended before this line or record did. A last form feed is no line.
    pub fn is_unfinished(&self) -> bool {
        const FORM_FEED: u8 = 0x0c;

        self.end == RecordEnd::EndOfFile
            && matches!(self.format.layout, Layout::Lines | Layout::Fixed(_))
            && self.data.iter().any(|&byte| byte != FORM_FEED)
    }
}

impl RecordEnd {
    /// The bytes that stood for it in a file of lines.
    pub fn bytes(self, charset: Option<Charset>) -> &'static [u8] {
        match (self, charset) {
            (Self::CrLf, Some(Charset::Ebcdic)) => &[b'\r', EBCDIC_LF],
            (Self::CrLf, _) => b"\r\n",
            (Self::Lf, Some(Charset::Ebcdic)) => &[EBCDIC_LF],
            (Self::Lf, _) => b"\n",
            (Self::NewLine, _) => &[EBCDIC_NL],
            (Self::CrEscape, _) => &[b'\r', EBCDIC_27],
            (Self::Boundary | Self::Split | Self::EndOfFile, _) => b"",
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    /// Carriage control included, the end of the line not.
    pub data: &'a [u8],
    pub format: Format,
    pub role: Role,
    pub end: RecordEnd,
    /// The sender marked it as possibly damaged.
    pub suspect: bool,
    /// It continues a `NET OUTPASS` card.
    pub private: bool,
}

impl Record<'_> {
    /// The part of `data` that is a password.
    pub fn secret(&self) -> Option<Range<usize>> {
        let charset = self.format.charset.unwrap_or_default();
        if !self.private {
            return crate::secret::in_record(self.data, charset);
        }

        // All that follows the word is secret, up to the trailing blanks.
        let end = self.data.iter().rposition(|&byte| byte != charset.blank())? + 1;
        let first_column = usize::from(self.format.asa);
        let word = crate::secret::find(self.data, CONTINUATION, charset).unwrap_or(first_column);
        let start = end.min(word + CONTINUATION.len());
        Some(start..end)
    }
}
