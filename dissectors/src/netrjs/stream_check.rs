//! The errors that a receiver can find in the stream of a channel (RFC 740, appendix A).
//!
//! The checker, the server and the client all find them with a [`StreamCheck`]. The checker calls
//! each test by itself, because it reports every error. A receiver that gives up at the first
//! error passes each decoded message to [`StreamCheck::first_error`] or [`StreamCheck::data_loss`].

use std::fmt;

use super::{Device, END_OF_DATA, Header, MAX_TRANSACTION, Record, Transaction};
use crate::message::{Fault, Message};

/// The most characters on a card (sections B and D).
const MAX_CARD: usize = 80;
/// The most characters in a print record, carriage control included (section E).
const MAX_PRINT_RECORD: usize = 255;
/// MIT's client numbers its transactions modulo this.
const EARLY_WRAP: u16 = 128;

/// Something that the sender on a channel must not do.
///
/// It displays as the rest of a sentence that starts with the sender, such as "skipped a
/// transaction number".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StreamError {
    Sequence {
        expected: u16,
        found: u16,
    },
    /// The last byte of a header is not zero.
    HeaderEnd,
    /// LENGTH is not a multiple of eight.
    PartialByte,
    /// A transaction has this many bytes.
    LargeTransaction(usize),
    /// The filler is not zero.
    Filler,
    /// A header or End-of-Data stands where LENGTH promised a record.
    LengthPastRecords,
    /// A record names another device than this one, which is the channel's.
    OtherDevice(Device),
    /// A card has this many characters.
    LongCard(usize),
    /// A print record has this many characters.
    LongPrintRecord(usize),
    /// The decoder could not read the bytes.
    Malformed(Fault),
}

/// Follows one channel from its opening, and finds the errors in what its sender sends.
#[derive(Clone, Copy, Debug)]
pub struct StreamCheck {
    device: Device,
    /// The number that the next transaction should have, if that is known.
    next_seq: Option<u16>,
    /// Whether 0 may follow 127, as it does from MIT's client.
    pub may_wrap_early: bool,
}

impl StreamCheck {
    pub fn new(device: Device) -> Self {
        Self { device, next_seq: Some(0), may_wrap_early: false }
    }

    /// Changes the channel's device, for a receiver that learns it from the first record.
    pub fn expect_device(&mut self, device: Device) {
        self.device = device;
    }

    /// The first error of any kind in the sender's next message.
    ///
    /// This is for a strict receiver, such as the server's card reader.
    pub fn first_error(&mut self, message: &Message<'_>) -> Option<StreamError> {
        match message {
            Message::Transaction(transaction) => self
                .sequence_error(transaction.header)
                .or_else(|| Self::header_end_error(transaction.header))
                .or_else(|| Self::length_error(transaction.header))
                .or_else(|| Self::filler_error(transaction)),
            Message::ChannelRecord(record) => {
                self.device_error(record).or_else(|| self.record_length_error(record))
            }
            Message::Undecoded(undecoded) => undecoded.fault.map(StreamError::Malformed),
            _ => None,
        }
    }

    /// A wrong transaction number or device in the sender's next message. These are the two signs
    /// of a damaged stream that appendix A.1 gives.
    ///
    /// This is for a lenient receiver, such as the client. [`StreamError::reason`] names the error.
    pub fn data_loss(&mut self, message: &Message<'_>) -> Option<StreamError> {
        match message {
            Message::Transaction(transaction) => self.sequence_error(transaction.header),
            Message::ChannelRecord(record) => self.device_error(record),
            _ => None,
        }
    }

    /// Accepts any number for the next transaction, because some may have been missed.
    pub(super) fn forget_sequence(&mut self) {
        self.next_seq = None;
    }

    /// Tests a transaction's number, and expects the following number next.
    pub(super) fn sequence_error(&mut self, header: Header) -> Option<StreamError> {
        let found = header.seq;
        let expected = self.next_seq.unwrap_or(found);
        self.next_seq = Some(found.wrapping_add(1));

        let has_wrapped = self.may_wrap_early && expected == EARLY_WRAP && found == 0;
        (found != expected && !has_wrapped).then_some(StreamError::Sequence { expected, found })
    }

    pub(super) fn header_end_error(header: Header) -> Option<StreamError> {
        (header.last_byte != 0).then_some(StreamError::HeaderEnd)
    }

    pub(super) fn length_error(header: Header) -> Option<StreamError> {
        if !header.length_bits.is_multiple_of(8) {
            return Some(StreamError::PartialByte);
        }

        let size = header.total_bits().div_ceil(8);
        (size > MAX_TRANSACTION).then_some(StreamError::LargeTransaction(size))
    }

    pub(super) fn filler_error(transaction: &Transaction<'_>) -> Option<StreamError> {
        // With a wrong LENGTH, what stands in the filler's place is something else.
        let is_wrong = !transaction.filler_is_zero && transaction.has_whole_records();
        is_wrong.then_some(StreamError::Filler)
    }

    #[inline]
    pub(super) fn device_error(&self, record: &Record<'_>) -> Option<StreamError> {
        if record.device() == self.device {
            None
        } else if matches!(record.wire[0], Header::MARK | END_OF_DATA) {
            Some(StreamError::LengthPastRecords)
        } else {
            Some(StreamError::OtherDevice(self.device))
        }
    }

    #[inline]
    pub(super) fn record_length_error(&self, record: &Record<'_>) -> Option<StreamError> {
        let length = record.length;
        if self.device.is_printer() {
            (length > MAX_PRINT_RECORD).then_some(StreamError::LongPrintRecord(length))
        } else {
            (length > MAX_CARD).then_some(StreamError::LongCard(length))
        }
    }
}

impl StreamError {
    /// What was received, in the manner of [`Fault::reason`].
    pub fn reason(self) -> &'static str {
        match self {
            Self::Sequence { .. } => "a transaction out of sequence",
            Self::HeaderEnd => "a header that does not end with zero",
            Self::PartialByte => "a LENGTH that is not whole bytes",
            Self::LargeTransaction(_) => "a transaction that is too long",
            Self::Filler => "filler that is not zero",
            Self::LengthPastRecords => Fault::LengthOverrun.reason(),
            Self::OtherDevice(_) => "a record for another device",
            Self::LongCard(_) => "a card that is too long",
            Self::LongPrintRecord(_) => "a print record that is too long",
            Self::Malformed(fault) => fault.reason(),
        }
    }
}

impl fmt::Display for StreamError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Sequence { expected, found } => f.write_str(sequence_mistake(expected, found)),
            Self::HeaderEnd => f.write_str("did not end a header with zero"),
            Self::PartialByte => f.write_str("gave a LENGTH that is not whole bytes"),
            Self::LargeTransaction(size) => write!(f, "sent a transaction of {size} bytes"),
            Self::Filler => f.write_str("sent filler that is not zero, or less than it announced"),
            Self::LengthPastRecords | Self::Malformed(Fault::LengthOverrun) => {
                f.write_str("gave a LENGTH that reaches past its records")
            }
            Self::OtherDevice(device) => {
                write!(f, "sent a record for another device on the {}", device.name())
            }
            Self::LongCard(length) => {
                write!(f, "sent a card of {length} characters, and {MAX_CARD} is the most")
            }
            Self::LongPrintRecord(length) => write!(
                f,
                "sent a print record of {length} characters, and {MAX_PRINT_RECORD} is the most"
            ),
            Self::Malformed(Fault::AfterEnd) => f.write_str("sent more after End-of-Data"),
            Self::Malformed(Fault::NoHeader) => {
                f.write_str("sent neither a header nor End-of-Data")
            }
            Self::Malformed(Fault::BadOpCode) => {
                f.write_str("began a record with an undefined op code")
            }
            Self::Malformed(Fault::BadStringCode) => f.write_str("sent an undefined string code"),
            Self::Malformed(Fault::RecordOverrun) => {
                f.write_str("gave a LENGTH that does not end with a record")
            }
            Self::Malformed(Fault::Unfinished) => f.write_str("closed inside a transaction"),
            Self::Malformed(fault) => write!(f, "sent {}", fault.reason()),
        }
    }
}

/// The likeliest mistake behind a wrong transaction number.
fn sequence_mistake(expected: u16, found: u16) -> &'static str {
    match (expected, found) {
        (0, _) => "did not start its transaction numbers at 0",
        (128 | 256, 0) => "let its transaction number wrap before 65536",
        _ if found == expected.swap_bytes() => "sent the low byte of a transaction number first",
        _ if found > expected => "skipped a transaction number",
        _ => "repeated a transaction number",
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::netrjs::Channel;
    use crate::stream::Dissect;
    use crate::{Event, Side};

    type Test = fn(&mut StreamCheck, &Message<'_>) -> Option<StreamError>;

    fn errors(test: Test, bytes: &[u8]) -> Vec<StreamError> {
        let mut check = StreamCheck::new(Device::READER);
        let mut errors = Vec::new();
        let mut sink = |event: &Event<'_>| errors.extend(test(&mut check, &event.message));
        Channel::new(Device::READER, None).data(Side::Client, bytes, Default::default(), &mut sink);
        errors
    }

    #[test]
    fn both_receivers_find_a_wrong_number_and_a_wrong_device() {
        let bytes = [
            *b"\xff\0\0\0\0\0\0\x18\0\xc3\x01A",
            *b"\xff\0\0\x02\0\0\0\x18\0\xc3\x01B",
            *b"\xff\0\0\x03\0\0\0\x18\0\xc4\x01C",
        ];
        let expected = [
            StreamError::Sequence { expected: 1, found: 2 },
            StreamError::OtherDevice(Device::READER),
        ];

        assert_eq!(errors(StreamCheck::first_error, bytes.as_flattened()), expected);
        assert_eq!(errors(StreamCheck::data_loss, bytes.as_flattened()), expected);
    }

    #[test]
    fn only_the_strict_receiver_minds_filler_and_a_long_card() {
        // Three strings of 31 blanks, then one byte of filler.
        let bytes = b"\xff\x08\0\0\0\0\0\x28\0\x83\xdf\xdf\xdf\0\x01";
        let expected = [StreamError::Filler, StreamError::LongCard(93)];

        assert_eq!(errors(StreamCheck::first_error, bytes), expected);
        assert_eq!(errors(StreamCheck::data_loss, bytes), []);
    }
}
