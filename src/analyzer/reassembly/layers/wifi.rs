//! IEEE 802.11 frames, and the radiotap header that a monitoring radio puts before them.
//!
//! Only data frames without encryption are read. Their body is an LLC header and a packet, or
//! several of those in an aggregate.

use super::unread::Unread;
use super::{ETHERNET_HEADER, End, Layer, Next, SNAP_PREFIX, Walk, after, be16, field, next};
use crate::analyzer::capture::link_type;

/// Where radiotap's words start that say which fields are present.
const PRESENCE_AT: usize = 4;
const HAS_TIMER: u32 = 1 << 0;
const HAS_FLAGS: u32 = 1 << 1;
const HAS_ANOTHER_WORD: u32 = 1 << 31;
/// The size of the timer field, and its alignment.
const TIMER: usize = 8;
/// Radiotap's flag for a frame that was garbled in the air.
const FAILED_CHECK: u8 = 0x40;

/// The first byte of the frame control field.
const TYPE_MASK: u8 = 0x0c;
const TYPE_DATA: u8 = 0x08;
const NO_BODY: u8 = 0x40;
const HAS_QOS: u8 = 0x80;
/// Its second byte.
const TO_AND_FROM_DISTRIBUTION: u8 = 0x03;
const MORE_FRAGMENTS: u8 = 0x04;
const PROTECTED: u8 = 0x40;
const HAS_HT_CONTROL: u8 = 0x80;

const FRAGMENT_NUMBER_AT: usize = 22;
const FRAGMENT_NUMBER_MASK: u8 = 0x0f;
const BASIC_HEADER: usize = 24;
const FOURTH_ADDRESS: usize = 6;
const QOS_CONTROL: usize = 2;
const HT_CONTROL: usize = 4;
/// In the first byte of the QoS control field.
const IS_AGGREGATE: u8 = 0x80;
/// The parts of an aggregate are padded to this. Some drivers pad the header too.
const ALIGNMENT: usize = 4;

pub(super) fn radiotap(bytes: &[u8]) -> Next<'_> {
    let length = usize::from(u16::from_le_bytes(field(bytes, 2)?));
    let header = bytes.get(..length).ok_or(End::Damaged)?;

    if radiotap_flags(header)? & FAILED_CHECK != 0 {
        return Err(End::Unread(Unread::Named("802.11 with a wrong checksum")));
    }
    next(Layer::Link(link_type::IEEE802_11), bytes, length)
}

fn radiotap_flags(header: &[u8]) -> Result<u8, End> {
    let word_at = |at| field(header, at).map(u32::from_le_bytes);
    let present = word_at(PRESENCE_AT)?;
    if present & HAS_FLAGS == 0 {
        return Ok(0);
    }

    let mut at = PRESENCE_AT;
    while word_at(at)? & HAS_ANOTHER_WORD != 0 {
        at += size_of::<u32>();
    }
    at += size_of::<u32>();
    if present & HAS_TIMER != 0 {
        at = at.next_multiple_of(TIMER) + TIMER;
    }
    header.get(at).copied().ok_or(End::Damaged)
}

impl Walk<'_> {
    pub(super) fn wifi<'b>(&mut self, frame: &'b [u8]) -> Next<'b> {
        let [kind, flags] = field(frame, 0)?;
        if kind & TYPE_MASK != TYPE_DATA || kind & NO_BODY != 0 {
            return Err(End::Unread(Unread::Plain("802.11 without data")));
        }
        if flags & PROTECTED != 0 {
            return Err(End::Unread(Unread::Named("encrypted 802.11")));
        }
        let [sequence] = field(frame, FRAGMENT_NUMBER_AT)?;
        if flags & MORE_FRAGMENTS != 0 || sequence & FRAGMENT_NUMBER_MASK != 0 {
            return Err(End::Unread(Unread::Named("fragmented 802.11")));
        }

        let mut length = BASIC_HEADER;
        if flags & TO_AND_FROM_DISTRIBUTION == TO_AND_FROM_DISTRIBUTION {
            length += FOURTH_ADDRESS;
        }
        if kind & HAS_QOS != 0 {
            let [qos] = field(frame, length)?;
            length += QOS_CONTROL;
            if flags & HAS_HT_CONTROL != 0 {
                length += HT_CONTROL;
            }
            if qos & IS_AGGREGATE != 0 {
                return Err(self.aggregate(after(frame, length)?));
            }
        }

        if !after(frame, length)?.starts_with(SNAP_PREFIX) {
            length = length.next_multiple_of(ALIGNMENT);
        }
        next(Layer::Llc, frame, length)
    }

    /// Each part of an A-MSDU looks like an IEEE 802.3 frame: two addresses, a length and a body.
    fn aggregate(&mut self, mut parts: &[u8]) -> End {
        let Self { scope, cut, depth, .. } = *self;

        while let Ok(body) = be16(parts, ETHERNET_HEADER - size_of::<u16>()) {
            let end = self.descend(Layer::Ethernet, parts);
            self.count(end);

            self.scope = scope;
            self.cut = cut;
            self.depth = depth;
            let padded = (ETHERNET_HEADER + usize::from(body)).next_multiple_of(ALIGNMENT);
            parts = parts.get(padded..).unwrap_or_default();
        }
        End::Done
    }
}
