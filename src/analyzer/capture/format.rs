//! Tells the format of a capture by its first bytes, and says what a file is that has none.

use super::source::Source;
use super::{MAGIC_LENGTH, Packets, Stop};
use crate::base::files::is_capture;

/// So many bytes tell the start of a capture from a packet or from text.
pub const SIGNATURE: usize = 12;
/// The most text that is searched for a capture after it.
const MAX_TEXT: usize = 64 << 10;
/// So many of an input's first bytes show whether it is a capture.
pub const MAX_START: usize = MAX_TEXT + SIGNATURE;
const ESCAPE: u8 = 0x1b;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Pcap,
    Pcapng,
}

impl Format {
    /// The format whose magic number `bytes` start with.
    #[inline]
    pub fn by_magic(bytes: &[u8]) -> Option<Self> {
        match bytes {
            // Little-endian (microseconds, nanoseconds or modified), and then big-endian.
            [0xd4 | 0x4d | 0x34, 0xc3 | 0x3c | 0xcd, 0xb2, 0xa1, ..]
            | [0xa1, 0xb2, 0xc3 | 0x3c, 0xd4 | 0x4d, ..] => Some(Self::Pcap),
            [0x0a, 0x0d, 0x0d, 0x0a, ..] => Some(Self::Pcapng),
            _ => None,
        }
    }

    /// Like [`Self::by_magic`], for a place where those four bytes could be something else. So
    /// pcap's version must follow, or pcapng's byte-order mark.
    #[inline]
    pub fn by_signature(bytes: &[u8]) -> Option<Self> {
        let format = Self::by_magic(bytes)?;
        let is_confirmed = match format {
            Self::Pcap => matches!(bytes.get(4..8)?, [2, 0, 4, 0] | [0, 2, 0, 4]),
            Self::Pcapng => {
                matches!(bytes.get(8..SIGNATURE)?, b"\x1a\x2b\x3c\x4d" | b"\x4d\x3c\x2b\x1a")
            }
        };
        is_confirmed.then_some(format)
    }
}

/// Whether an input that starts with these bytes is a capture, perhaps after a login banner.
pub fn is_start(bytes: &[u8]) -> bool {
    bytes.first_chunk::<MAGIC_LENGTH>().is_some_and(|magic| is_capture(magic))
        || (0..bytes.len()).any(|at| Format::by_signature(&bytes[at..]).is_some())
}

pub fn is_text(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
}

/// The text that an input starts with.
pub struct LeadingText {
    pub text: Vec<u8>,
    /// A capture follows it.
    pub has_capture: bool,
}

/// Looks through text, such as a login banner, for the start of a capture. Nothing is skipped.
pub fn leading_text(
    source: &mut Source<'_>,
    packets: &mut dyn Packets,
) -> Result<LeadingText, Stop> {
    let mut text = Vec::new();

    while text.len() < MAX_TEXT {
        let rest = &source.peek_up_to(text.len() + SIGNATURE, packets)?[text.len()..];
        if Format::by_signature(rest).is_some() {
            return Ok(LeadingText { text, has_capture: true });
        }

        // A banner may have colours, and any language.
        match rest.first() {
            Some(&byte) if byte >= b' ' || byte.is_ascii_whitespace() || byte == ESCAPE => {
                text.push(byte);
            }
            _ => break,
        }
    }
    Ok(LeadingText { text, has_capture: false })
}

/// Says what a file is instead of a capture, and what to do about it.
pub fn not_a_capture(magic: &[u8], text: &[u8]) -> &'static str {
    // Captures of snoop and of Network Monitor start with letters too.
    let is_other_capture = magic == b"snoo" || magic == b"GMBU";

    match magic {
        [] => "it is empty. If a program is to write it, check that it started and may capture",
        [b'P', b'K', 3, 4] => "it is a zip archive. Try: unzip -p FILE | rjescope dissect -",
        [0xff, 0xfe, ..] => {
            "it is UTF-16 text, not a pcap or pcapng capture. PowerShell's `>` does that: have \
             the capturing program write the file"
        }
        _ if is_hex_dump(text) => {
            "it is a hex dump, not a pcap or pcapng capture. Convert it with: text2pcap FILE NEW"
        }
        _ if is_text(magic) && !is_other_capture => {
            "it is text, not a pcap or pcapng capture. Record one with: tcpdump -i lo -w FILE"
        }
        _ => {
            "it is not a pcap or pcapng capture. If Wireshark opens it, try: \
             editcap -F pcapng FILE NEW"
        }
    }
}

/// Whether some line is an offset and then bytes in hex, as Wireshark, tcpdump and xxd print them.
fn is_hex_dump(text: &[u8]) -> bool {
    const GROUPS: usize = 7;
    let is_hex = |word: &str| word.len() >= 2 && word.bytes().all(|byte| byte.is_ascii_hexdigit());

    String::from_utf8_lossy(text).lines().any(|line| {
        let mut words = line.split_whitespace();
        let offset = words.next().unwrap_or_default();
        let groups = words.take_while(|word| is_hex(word) && matches!(word.len(), 2 | 4));

        is_hex(offset.trim_start_matches("0x").trim_end_matches(':')) && groups.count() >= GROUPS
    })
}
