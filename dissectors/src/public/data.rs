//! The format of a data connection of RJE or FTP.

use super::{Charset, Device, FormatError};
use crate::attributes::Attributes;
use crate::codec::charset;
use crate::dialect::{Dialect, Dialects};
use crate::ftp::Era;
use crate::message::Message;
use crate::registry::Family;
use crate::stream::{Close, Dissect, Stamp};
use crate::transfer::{self, Format, MAX_RECORD, Plan, Role, Writer};
use crate::{Event, Protocol, Side};

/// How a data connection wraps its bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mode {
    /// FTP's stream mode, and RJE's direct sockets. With [`Layout::Records`], RFC 959's marks.
    Stream,
    /// RFC 354's text mode, in which one byte ends a record and another the file.
    Text,
    /// Blocks, each with a descriptor and a count.
    Block,
    /// Runs of equal bytes are shortened.
    Compressed,
}

/// Where one record of a data connection ends and the next begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Layout {
    /// At CR LF.
    Lines,
    /// After this many bytes. A shorter record is padded with blanks.
    Fixed(usize),
    /// Where the [`Mode`] marks it.
    Records,
    /// Nowhere. Decoding yields pieces of equal size.
    Bytes,
}

/// The format of a data connection of RJE or FTP. It encodes one, and [`Dissector::data`] decodes
/// one.
///
/// ```
/// use rjescope_dissectors::{DataFormat, Device, Layout, Mode, Protocol};
///
/// let deck = DataFormat::on_socket(Protocol::Rfc407, Device::Reader, "T")?;
/// assert_eq!(deck.encode_text(["//A JOB"])?, b"//A JOB\r\n");
///
/// let file = DataFormat::new(Mode::Block, Layout::Records)?;
/// assert_eq!(file.encode_text(["HI"])?, b"\x80\0\x02HI\x40\0\0");
/// # Ok::<(), rjescope_dissectors::FormatError>(())
/// ```
///
/// [`Dissector::data`]: crate::Dissector::data
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DataFormat {
    pub(super) format: Format,
    pub(super) role: Role,
    sender: Option<Side>,
    era: Era,
}

impl DataFormat {
    /// The format of an FTP file in ASCII, without carriage control.
    ///
    /// # Errors
    /// If fixed records are not in [`Mode::Stream`], or their length is not from 1 to 32,768.
    pub fn new(mode: Mode, layout: Layout) -> Result<Self, FormatError> {
        let layout = match layout {
            Layout::Fixed(_) if mode != Mode::Stream => {
                return Err(FormatError::new("fixed records travel only in stream mode"));
            }
            Layout::Fixed(length @ 1..=MAX_RECORD) => transfer::Layout::Fixed(length),
            Layout::Fixed(length) => {
                let cause = format_args!("a record has 1 to {MAX_RECORD} bytes, not {length}");
                return Err(FormatError::new(cause));
            }
            Layout::Lines => transfer::Layout::Lines,
            Layout::Records => transfer::Layout::Records,
            Layout::Bytes => transfer::Layout::Bytes,
        };
        let mode = match mode {
            Mode::Stream if layout == transfer::Layout::Records => transfer::Mode::Escaped,
            Mode::Stream => transfer::Mode::Stream,
            Mode::Text => transfer::Mode::Text,
            Mode::Block => transfer::Mode::Block,
            Mode::Compressed => transfer::Mode::Compressed,
        };

        Ok(Self::of(Format { mode, layout, ..Format::LINES }, Role::File))
    }

    /// The format on the socket of an RJE pathname that has these attributes, such as `AE`.
    ///
    /// | Attribute | Deck | Printed or punched output |
    /// |---|---|---|
    /// | `T`, and always in RFC 360 | Lines | Lines |
    /// | `N` | Records of 80 bytes | Records of 132 |
    /// | `A` | Records of 81 | Records of 133 |
    /// | None of them | As `N` | As `A` |
    ///
    /// The lengths are RFC 477's. Nothing is guessed from the data, as it is in a capture. For a
    /// peer that sends lines without saying so, give `T`. For one that sends blocks, or punches
    /// cards of 80 columns, take [`new`](Self::new) and [`device`](Self::device).
    ///
    /// # Errors
    /// If `dialect` is not RFC 360, 407 or 477. If `attributes` is not empty, `T`, `A` or `N`, with
    /// or without an `E` after it. In RFC 360, if it is not empty.
    pub fn on_socket(
        dialect: Protocol,
        device: Device,
        attributes: &str,
    ) -> Result<Self, FormatError> {
        let Some(attributes) = Attributes::parse(attributes) else {
            let cause = format_args!("attributes are T, A or N, and then E, not {attributes:?}");
            return Err(FormatError::new(cause));
        };

        let format = match dialect_of(dialect)? {
            Dialect::Rfc360 if attributes == Attributes::default() => Format::LINES,
            Dialect::Rfc360 => {
                return Err(FormatError::new("rfc360 has no attributes for a socket"));
            }
            Dialect::Rfc407 | Dialect::Rfc477 => {
                Format::on_socket(attributes, device == Device::Reader)
            }
            Dialect::Rfc725 => {
                let cause = "rfc725 sets a format by commands, as FTP does: take DataFormat::new";
                return Err(FormatError::new(cause));
            }
        };

        // These sockets have the line ends of the FTP of their time.
        Ok(Self::of(format, device.role()).rfc354())
    }

    fn of(format: Format, role: Role) -> Self {
        Self { format, role, sender: None, era: Era::Rfc959 }
    }

    /// The data is a job's deck or output. Its events are then `rje.record` and not `ftp.data`.
    #[must_use]
    pub fn device(self, device: Device) -> Self {
        Self { role: device.role(), ..self }
    }

    /// The data is text in this character set.
    #[must_use]
    pub fn charset(mut self, charset: Charset) -> Self {
        self.format.charset = Some(charset.internal());
        self
    }

    /// The data is no text, as with FTP's `TYPE I`.
    #[must_use]
    pub fn binary(mut self) -> Self {
        self.format.charset = None;
        self
    }

    /// Each record starts with an ASA carriage control character.
    #[must_use]
    pub fn carriage_control(mut self) -> Self {
        self.format.asa = true;
        self
    }

    /// Encodes as RFC 354 does and not as RFC 959: with its descriptors, and with CR LF and not NL
    /// after a line of EBCDIC. Decoding takes both.
    #[must_use]
    pub fn rfc354(self) -> Self {
        Self { era: Era::Rfc354, ..self }
    }

    /// Names the side that sends the data. It is otherwise the client for a deck, the server for
    /// output, and the first side that sends for a file without a device.
    #[must_use]
    pub fn sent_by(self, sender: Side) -> Self {
        Self { sender: Some(sender), ..self }
    }

    /// Encodes all that the connection carries: `records`, and then the end of the file if the
    /// mode marks that. The records are in the format's character set already.
    ///
    /// # Errors
    /// If a record would not arrive as it is: it is longer than a fixed record, or it holds what
    /// ends a record in this format.
    pub fn encode(
        &self,
        records: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<Vec<u8>, FormatError> {
        let writer = Writer::for_ftp(self.format, self.era);
        let mut bytes = Vec::new();

        for (index, record) in records.into_iter().enumerate() {
            let record = record.as_ref();
            if let transfer::Layout::Fixed(length) = self.format.layout
                && record.len() > length
            {
                let cause = format_args!("it has {} bytes, and {length} fit", record.len());
                return Err(FormatError::in_record(index, cause));
            }

            let start = bytes.len();
            writer.record(record, &mut bytes);
            if writer.has_mark(record) || !self.is_one_record(&bytes[start..]) {
                let cause = "it holds what ends a record or the file in this format";
                return Err(FormatError::in_record(index, cause));
            }
        }

        writer.finish(&mut bytes);
        Ok(bytes)
    }

    /// Translates `lines` to the format's character set, and [encodes](Self::encode) them.
    ///
    /// # Errors
    /// As for `encode`, and if a line is not all ASCII.
    pub fn encode_text(
        &self,
        lines: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Vec<u8>, FormatError> {
        let charset = match self.format.charset.unwrap_or_default() {
            charset::Charset::Ascii68 => Charset::Ascii68,
            charset::Charset::Ascii63 => Charset::Ascii63,
            charset::Charset::Ebcdic => Charset::Ebcdic,
        };
        self.encode(charset.encode_each(lines)?)
    }

    /// Whether a receiver finds no end of a record or of the file inside these wire bytes.
    fn is_one_record(&self, wire: &[u8]) -> bool {
        let mut record_ends = 0;
        let mut ends_file = false;
        let mut count = |event: &Event<'_>| match &event.message {
            Message::Record(record) if record.end == transfer::RecordEnd::Split => {}
            Message::Record(_) => record_ends += 1,
            Message::EndOfFile(_) => ends_file = true,
            _ => {}
        };

        let mut reader = self.dissector();
        reader.data(self.sender(), wire, Stamp::default(), &mut count);
        reader.end(self.sender(), Close::Unseen, Stamp::default(), &mut count);
        !ends_file && (record_ends <= 1 || self.format.layout == transfer::Layout::Bytes)
    }

    fn is_binary(&self) -> bool {
        self.format.charset.is_none()
    }

    /// Whether the sender is named, or follows from the device.
    pub(crate) fn has_sender(&self) -> bool {
        self.sender.is_some() || self.role != Role::File
    }

    pub(super) fn sender(&self) -> Side {
        self.sender.unwrap_or(if self.role == Role::Deck { Side::Client } else { Side::Server })
    }

    pub(super) fn plan(&self, dialects: Dialects) -> Plan {
        Plan {
            sender: Some(self.sender()),
            format: self.format,
            zero_fill: self.is_binary(),
            ..Plan::new(self.role, dialects)
        }
    }

    /// A dissector for a session in one of `dialects`, which decide what a control card is.
    pub(super) fn dissector_in(&self, dialects: Dialects) -> Box<dyn Dissect> {
        Box::new(crate::rje::data_reader(&self.plan(dialects), self.format, self.sender()))
    }

    pub(crate) fn dissector(&self) -> Box<dyn Dissect> {
        self.dissector_in(if self.role == Role::File { Dialects::NONE } else { Dialects::ALL })
    }
}

pub(super) fn dialect_of(protocol: Protocol) -> Result<Dialect, FormatError> {
    match protocol.family() {
        Family::Rje(dialect) => Ok(dialect),
        Family::Netrjs | Family::Rfc114 | Family::Ftp => {
            Err(FormatError::new(format_args!("{protocol} is no dialect of RJE")))
        }
    }
}
