//! Encodes records for a data connection.
//!
//! The layout decides what ends a record, and the mode how the result is wrapped.

use super::codes::{self, End};
use super::{Format, Layout, Mode, RecordEnd};
use crate::codec::charset::Charset;
use crate::codec::runs::{self, Run};
use crate::dialect::{Dialect, Era};

#[derive(Clone, Copy, Debug)]
pub struct Writer {
    pub format: Format,
    /// Decides the descriptor codes.
    pub era: Era,
    /// Compression fills with zeros, as for TYPE I.
    pub zero_fill: bool,
    /// What ends a line of EBCDIC. Other lines end with CR LF.
    pub ebcdic_line_end: RecordEnd,
}

impl Writer {
    pub fn new(format: Format, era: Era) -> Self {
        Self { format, era, zero_fill: false, ebcdic_line_end: RecordEnd::CrLf }
    }

    /// For an FTP file. RFC 385 ends a line of EBCDIC with CR LF, and RFC 542 and 959 with NL.
    pub fn for_ftp(format: Format, era: Era) -> Self {
        let ebcdic_line_end = match era {
            Era::Rfc354 => RecordEnd::CrLf,
            Era::Rfc959 => RecordEnd::NewLine,
        };
        Self { format, era, zero_fill: format.charset.is_none(), ebcdic_line_end }
    }

    /// For a socket that an RJE user names. RFC 725 adopts the formats of RFC 542.
    pub fn for_socket(format: Format, dialect: Dialect) -> Self {
        let ebcdic_line_end = match dialect {
            Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477 => RecordEnd::CrLf,
            Dialect::Rfc725 => RecordEnd::NewLine,
        };
        Self { ebcdic_line_end, ..Self::new(format, Era::Rfc959) }
    }

    fn line_end(&self) -> &'static [u8] {
        let is_ebcdic = self.format.charset == Some(Charset::Ebcdic);
        let end = if is_ebcdic { self.ebcdic_line_end } else { RecordEnd::CrLf };
        end.bytes(self.format.charset)
    }

    /// Whether the mode would take a byte of `data` for a mark. Only text mode has no escape.
    pub fn has_mark(&self, data: &[u8]) -> bool {
        self.format.mode == Mode::Text
            && memchr::memchr2(codes::TEXT_END_OF_RECORD, codes::TEXT_END_OF_FILE, data).is_some()
    }

    /// Appends a record. In a fixed layout, a short one is padded and a long one is folded.
    pub fn record(&self, data: &[u8], out: &mut Vec<u8>) {
        match self.format.layout {
            Layout::Fixed(length) => self.fixed(data, length, out),
            Layout::Lines => {
                let line = [data, self.line_end()].concat();
                self.wrap(&line, None, out);
            }
            Layout::Records => self.wrap(data, Some(End::Record), out),
            Layout::Bytes => self.wrap(data, None, out),
        }
    }

    fn fixed(&self, data: &[u8], length: usize, out: &mut Vec<u8>) {
        let blank = self.format.charset.unwrap_or_default().blank();
        let mut rest = data;
        let mut indent = 0;
        loop {
            let (piece, after) = rest.split_at(rest.len().min(length - indent));
            let end = out.len() + length;
            out.resize(out.len() + indent, blank);
            out.extend_from_slice(piece);
            out.resize(end, blank);

            if after.is_empty() {
                return;
            }
            rest = after;
            // The further pieces of a folded record need a carriage control of their own.
            indent = usize::from(self.format.asa);
        }
    }

    /// Appends a restart marker, in the modes that have them.
    pub fn marker(&self, marker: &[u8], out: &mut Vec<u8>) {
        let marker = &marker[..marker.len().min(codes::MAX_LITERAL)];
        let descriptor = codes::marker_descriptor(self.era);
        match self.format.mode {
            Mode::Block => write_block(descriptor, marker, out),
            Mode::Compressed => {
                out.extend([codes::COMPRESSED_ESCAPE, descriptor]);
                write_literal(marker, out);
            }
            Mode::Stream | Mode::Escaped | Mode::Text => {}
        }
    }

    /// Appends the end of the file. In stream mode that is the close.
    pub fn finish(&self, out: &mut Vec<u8>) {
        self.wrap(&[], Some(End::File), out);
    }

    /// Appends data as the mode requires, and then its mark for `end`.
    fn wrap(&self, data: &[u8], end: Option<End>, out: &mut Vec<u8>) {
        match self.format.mode {
            Mode::Stream => out.extend(data),
            Mode::Text => write_text(data, end, out),
            Mode::Escaped => write_escaped(data, end, out),
            Mode::Block => self.blocks(data, end, out),
            Mode::Compressed => self.compressed(data, end, out),
        }
    }

    fn blocks(&self, mut data: &[u8], end: Option<End>, out: &mut Vec<u8>) {
        const MAX_BLOCK: usize = u16::MAX as usize;
        const PLAIN_DATA: u8 = 0;

        while data.len() > MAX_BLOCK {
            write_block(PLAIN_DATA, &data[..MAX_BLOCK], out);
            data = &data[MAX_BLOCK..];
        }
        write_block(end.map_or(PLAIN_DATA, |end| end.descriptor(self.era)), data, out);
    }

    fn compressed(&self, data: &[u8], end: Option<End>, out: &mut Vec<u8>) {
        let fill = codes::fill_byte(self.format.charset, self.zero_fill);
        for run in runs::split(data, fill, codes::MAX_REPEAT, codes::MAX_LITERAL) {
            match run {
                Run::Literal(bytes) => write_literal(bytes, out),
                Run::Blanks(count) => out.push(codes::FILL | count),
                Run::Repeat(count, byte) => out.extend([codes::REPEAT | count, byte]),
            }
        }

        if let Some(end) = end {
            out.extend([codes::COMPRESSED_ESCAPE, end.descriptor(self.era)]);
        }
    }
}

fn write_text(data: &[u8], end: Option<End>, out: &mut Vec<u8>) {
    out.extend_from_slice(data);
    match end {
        Some(End::Record) => out.push(codes::TEXT_END_OF_RECORD),
        Some(End::File) => out.push(codes::TEXT_END_OF_FILE),
        None => {}
    }
}

fn write_escaped(data: &[u8], end: Option<End>, out: &mut Vec<u8>) {
    for &byte in data {
        if byte == codes::ESCAPE {
            out.push(codes::ESCAPE);
        }
        out.push(byte);
    }

    match end {
        Some(End::Record) => out.extend([codes::ESCAPE, codes::ESCAPED_END_OF_RECORD]),
        Some(End::File) => out.extend([codes::ESCAPE, codes::ESCAPED_END_OF_FILE]),
        None => {}
    }
}

fn write_block(descriptor: u8, data: &[u8], out: &mut Vec<u8>) {
    out.push(descriptor);
    out.extend((data.len() as u16).to_be_bytes());
    out.extend_from_slice(data);
}

fn write_literal(bytes: &[u8], out: &mut Vec<u8>) {
    out.push(bytes.len() as u8);
    out.extend_from_slice(bytes);
}
