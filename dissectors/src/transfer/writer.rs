//! Encodes records for a data connection.

use super::block::Meaning;
use super::{Format, Layout, Mode, RecordEnd};
use crate::codec::runs::{self, Run};
use crate::ftp::Era;

#[derive(Clone, Copy, Debug)]
pub struct Writer {
    pub format: Format,
    /// Decides the descriptor codes.
    pub era: Era,
    /// Compression fills with zeros, as for TYPE I.
    pub zero_fill: bool,
}

impl Writer {
    pub fn new(format: Format, era: Era) -> Self {
        Self { format, era, zero_fill: false }
    }

    /// Appends a record. In a fixed layout, a short one is padded and a long one is folded.
    pub fn record(&self, data: &[u8], out: &mut Vec<u8>) {
        match self.format.layout {
            Layout::Fixed(length) => {
                let blank = self.format.charset.unwrap_or_default().blank();
                let (first, mut rest) = data.split_at(data.len().min(length));
                out.extend(first.iter().chain(std::iter::repeat(&blank)).take(length));
                while !rest.is_empty() {
                    let (lead, piece) = (usize::from(self.format.asa), rest);
                    let padded = std::iter::repeat_n(&blank, lead)
                        .chain(piece)
                        .chain(std::iter::repeat(&blank));
                    out.extend(padded.take(length));
                    rest = piece.get(length - lead..).unwrap_or_default();
                }
            }
            Layout::Lines => {
                self.wrap(&[data, RecordEnd::CrLf.bytes(self.format.charset)].concat(), None, out)
            }
            Layout::Records => self.wrap(data, Some(Meaning::EndOfRecord), out),
            Layout::Bytes => self.wrap(data, None, out),
        }
    }

    /// Appends a restart marker, in the modes that have them.
    pub fn marker(&self, marker: &[u8], out: &mut Vec<u8>) {
        let marker = &marker[..marker.len().min(127)];
        match self.format.mode {
            Mode::Block => self.wrap(marker, Some(Meaning::Marker), out),
            Mode::Compressed => out.extend(
                [0, Meaning::Marker.code(self.era), marker.len() as u8].iter().chain(marker),
            ),
            _ => {}
        }
    }

    /// Appends the end of the file. In stream mode that is the close.
    pub fn finish(&self, out: &mut Vec<u8>) {
        self.wrap(&[], Some(Meaning::EndOfFile), out);
    }

    fn wrap(&self, data: &[u8], then: Option<Meaning>, out: &mut Vec<u8>) {
        match self.format.mode {
            Mode::Stream => out.extend(data),
            Mode::Text => {
                out.extend(data.iter().copied().chain(then.map(|meaning| 0xbf + meaning as u8)))
            }
            Mode::Escaped => {
                out.extend(
                    data.iter()
                        .flat_map(|&byte| std::iter::repeat_n(byte, 1 + usize::from(byte == 0xff))),
                );
                out.extend(then.into_iter().flat_map(|meaning| [0xff, meaning as u8]));
            }
            Mode::Block => {
                let most = usize::from(u16::MAX);
                let (full, last) = data.split_at(data.len().saturating_sub(1) / most * most);
                let last_code = then.map_or(0, |meaning| meaning.code(self.era));
                for (code, block) in
                    full.chunks(most).map(|block| (0, block)).chain([(last_code, last)])
                {
                    out.push(code);
                    out.extend((block.len() as u16).to_be_bytes().iter().chain(block));
                }
            }
            Mode::Compressed => {
                let fill = self
                    .format
                    .charset
                    .filter(|_| !self.zero_fill)
                    .map_or(0, |charset| charset.blank());
                for run in runs::split(data, fill, 63, 127) {
                    match run {
                        Run::Literal(bytes) => out.extend([bytes.len() as u8].iter().chain(bytes)),
                        Run::Blanks(count) => out.push(0xc0 | count),
                        Run::Repeat(count, byte) => out.extend([0x80 | count, byte]),
                    }
                }
                out.extend(then.into_iter().flat_map(|meaning| [0, meaning.code(self.era)]));
            }
        }
    }
}
