//! ASA carriage control, as RFC 740 appendix C extends it.
//!
//! The first character of a print record is not printed. It tells the printer how to move the paper
//! before it prints the rest.

use super::runs;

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

/// Applies carriage control to records, and so makes plain text of them.
#[derive(Default)]
pub struct Printer {
    begun: bool,
}

impl Printer {
    /// Appends a record whose first character is its carriage control. A page starts with a form
    /// feed, and an overprinted line follows a carriage return.
    pub fn print(&mut self, record: &[u8], out: &mut Vec<u8>) {
        let (&control, text) = record.split_first().unwrap_or((&b' ', &[]));
        self.advance(control, out);
        out.extend(runs::trim_end(text, b' '));
    }

    /// Appends only the motion of the paper. The text of the record must follow.
    #[inline]
    pub fn advance(&mut self, control: u8, out: &mut Vec<u8>) {
        // This is the commonest case by far.
        if control == b' ' && self.begun {
            out.push(b'\n');
            return;
        }

        let motion: &[u8] = match Carriage::from_ascii(control) {
            Some(Carriage::Space(0)) => b"\r",
            Some(Carriage::Space(lines)) => &b"\n\n\n"[..lines.into()],
            Some(Carriage::Skip(1)) => b"\n\x0c",
            // Where the other channels stop depends on the site's carriage tape.
            _ => b"\n",
        };

        // Before the first record there is no line to end.
        for &byte in if self.begun { motion } else { &motion[1..] } {
            out.push(byte);
        }
        self.begun = true;
    }

    /// Ends the last line.
    pub fn finish(self, out: &mut Vec<u8>) {
        if self.begun {
            out.push(b'\n');
        }
    }
}
