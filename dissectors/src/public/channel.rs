//! The devices of a terminal, and the format of a NETRJS channel.

use super::{Charset, FormatError};
use crate::netrjs::{self, Channel, Packer, RecordFormat};
use crate::stream::Dissect;
use crate::transfer::Role;

/// A truncated record has one byte for its length.
const MAX_RECORD: usize = u8::MAX as usize;

/// A device of a remote terminal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// The card reader, on which the client sends decks.
    Reader,
    /// The line printer, on which the server sends listings.
    Printer,
    /// The card punch, on which the server sends cards.
    Punch,
}

impl Device {
    pub(super) fn role(self) -> Role {
        match self {
            Self::Reader => Role::Deck,
            Self::Printer => Role::Print,
            Self::Punch => Role::Punch,
        }
    }

    pub(super) fn in_netrjs(self) -> netrjs::Device {
        match self {
            Self::Reader => netrjs::Device::READER,
            Self::Printer => netrjs::Device::PRINTER,
            Self::Punch => netrjs::Device::PUNCH,
        }
    }
}

/// The format of a NETRJS channel. It encodes one, and [`Dissector::channel`] decodes one.
///
/// ```
/// use rjescope_dissectors::{ChannelFormat, Charset, Device};
///
/// let bytes = ChannelFormat::new(Device::Reader, Charset::Ascii68).encode_text(["//"])?;
/// assert_eq!(bytes, b"\xff\0\0\0\0\0\0\x20\0\xc3\x02//\xfe");
/// # Ok::<(), rjescope_dissectors::FormatError>(())
/// ```
///
/// [`Dissector::channel`]: crate::Dissector::channel
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelFormat {
    pub(super) device: Device,
    terminal: Charset,
    records: RecordFormat,
}

impl ChannelFormat {
    /// The channel of a device, at a terminal with this character set. The punch is in EBCDIC at
    /// every terminal.
    pub fn new(device: Device, terminal: Charset) -> Self {
        Self { device, terminal, records: RecordFormat::Truncated }
    }

    /// Encodes compressed records in place of truncated ones. Decoding takes both in any case.
    #[must_use]
    pub fn compressed(self) -> Self {
        Self { records: RecordFormat::Compressed, ..self }
    }

    /// Encodes all that the channel carries: `records` in transactions, and then End-of-Data.
    ///
    /// The records are in the channel's character set already. One for the printer starts with
    /// its carriage control. Trailing blanks are not sent.
    ///
    /// # Errors
    /// If a record has more than 255 bytes.
    pub fn encode(
        &self,
        records: impl IntoIterator<Item: AsRef<[u8]>>,
    ) -> Result<Vec<u8>, FormatError> {
        let mut packer =
            Packer::new(self.device.in_netrjs(), self.records, self.terminal.internal());
        let mut bytes = Vec::new();

        for (index, record) in records.into_iter().enumerate() {
            let record = record.as_ref();
            if record.len() > MAX_RECORD {
                let cause = format_args!("it has {} bytes, and {MAX_RECORD} fit", record.len());
                return Err(FormatError::in_record(index, cause));
            }
            packer.record(record, &mut bytes);
        }

        packer.finish(&mut bytes);
        Ok(bytes)
    }

    /// Translates `lines` to the channel's character set, and [encodes](Self::encode) them.
    ///
    /// # Errors
    /// If a line is too long, or not all ASCII.
    pub fn encode_text(
        &self,
        lines: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Vec<u8>, FormatError> {
        let charset = if self.device == Device::Punch { Charset::Ebcdic } else { self.terminal };
        self.encode(charset.encode_each(lines)?)
    }

    pub(crate) fn dissector(&self) -> Box<dyn Dissect> {
        Box::new(Channel::new(self.device.in_netrjs(), Some(self.terminal.internal())))
    }
}
