//! ASA carriage control, as RFC 740 appendix C extends it.

/// What a printer does before it prints a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Carriage {
    /// Advance this many lines. Zero overprints.
    Space(u8),
    /// Skip to a channel of the carriage tape. Channel 1 is the top of a page.
    Skip(u8),
}

impl Carriage {
    pub fn from_ascii(code: u8) -> Option<Self> {
        Some(match code {
            b'+' => Self::Space(0),
            b' ' => Self::Space(1),
            b'0' => Self::Space(2),
            b'-' => Self::Space(3),
            b'1'..=b'9' => Self::Skip(code - b'0'),
            b'A'..=b'C' => Self::Skip(code - b'A' + 10),
            _ => return None,
        })
    }

    pub fn meaning(self) -> &'static str {
        const SKIPS: [&str; 12] = [
            "new page",
            "skip to channel 2",
            "skip to channel 3",
            "skip to channel 4",
            "skip to channel 5",
            "skip to channel 6",
            "skip to channel 7",
            "skip to channel 8",
            "skip to channel 9",
            "skip to channel 10",
            "skip to channel 11",
            "skip to channel 12",
        ];
        match self {
            Self::Space(0) => "overprint",
            Self::Space(1) => "single space",
            Self::Space(2) => "double space",
            Self::Space(_) => "triple space",
            Self::Skip(channel) => SKIPS[usize::from(channel.clamp(1, 12)) - 1],
        }
    }
}
