//! TYPE, STRU and MODE, and the data format that they add up to.

use super::Era;
use crate::codec::charset::Charset;
use crate::rje::{Attributes, Dialect, Transmission};
use crate::transfer::{Format, Layout, Mode};

/// The code letters in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parameters {
    pub kind: u8,
    /// RFC 959's second letter of TYPE: N, T or C.
    pub form: u8,
    pub structure: u8,
    pub mode: u8,
}

impl Default for Parameters {
    fn default() -> Self {
        Self { kind: b'A', form: b'N', structure: b'F', mode: b'S' }
    }
}

impl Parameters {
    /// What an RJE server asks for (RFC 360 and 407, RJE USE OF FILE TRANSFER PROTOCOL, item 3).
    pub fn for_job(attributes: Attributes, input: bool, dialect: Dialect, era: Era) -> Self {
        let (transmission, ebcdic) = (attributes.transmission(input), attributes.ebcdic);
        let (asa, lines) =
            (transmission == Transmission::Asa, transmission == Transmission::Telnet);
        let is_360 = dialect == Dialect::Rfc360 && era == Era::Rfc354;
        let print = era == Era::Rfc354 && if is_360 { !input && (asa || lines) } else { asa };
        let kind = match (print, ebcdic) {
            (true, true) => b'F',
            (true, false) => b'P',
            (false, true) if is_360 => b'I',
            (false, true) => b'E',
            (false, false) => b'A',
        };
        let form = if asa && era == Era::Rfc959 { b'C' } else { b'N' };
        let (structure, mode) =
            if lines { (b'F', b'S') } else { (b'R', if is_360 { b'H' } else { b'B' }) };
        Self { kind, form, structure, mode }
    }

    /// What every FTP server has, for when it refuses those. EBCDIC must not be translated.
    pub fn plain(attributes: Attributes) -> Self {
        Self { kind: if attributes.ebcdic { b'I' } else { b'A' }, ..Self::default() }
    }

    /// Whether BYTE, TYPE, STRU or MODE with this argument gives a format of characters.
    pub fn is_defined(verb: &str, argument: &str) -> bool {
        let argument = argument.to_ascii_uppercase();
        let words: Vec<_> = argument.split_whitespace().collect();
        matches!(
            (verb, &words[..]),
            ("BYTE", ["8"])
                | ("TYPE", ["A" | "E"] | ["A" | "E", "N" | "T" | "C"])
                | ("STRU", ["F" | "R"])
                | ("MODE", ["S" | "B" | "C"])
        )
    }

    /// The format of a job's file, and whether compression fills with zeros. The attributes tell
    /// what TYPE does not: the code of an image, and carriage control.
    pub fn job_format(self, era: Era, attributes: Attributes, input: bool) -> (Format, bool) {
        let format = self.format(era);
        if format.charset.is_none() && format.mode == Mode::Stream {
            return (Format::on_socket(attributes, input), false);
        }
        let asa = format.asa || attributes.transmission(input) == Transmission::Asa;
        (
            Format { charset: format.charset.or(Some(attributes.charset())), asa, ..format },
            format.charset.is_none(),
        )
    }

    /// The arguments of TYPE, STRU and MODE.
    pub fn commands(self) -> [(&'static str, String); 3] {
        let letter = |code| char::from(code).to_string();
        let form =
            if self.form == b'N' { String::new() } else { format!(" {}", char::from(self.form)) };
        [
            ("TYPE", letter(self.kind) + &form),
            ("STRU", letter(self.structure)),
            ("MODE", letter(self.mode)),
        ]
    }

    pub fn set(&mut self, verb: &str, argument: &str) {
        let mut letters =
            argument.split_whitespace().map(|word| word.as_bytes()[0].to_ascii_uppercase());
        let Some(first) = letters.next() else { return };
        if verb.eq_ignore_ascii_case("TYPE") {
            (self.kind, self.form) = (first, letters.next().unwrap_or(b'N'));
        } else if verb.eq_ignore_ascii_case("STRU") {
            self.structure = first;
        } else if verb.eq_ignore_ascii_case("MODE") {
            self.mode = first;
        }
    }

    pub fn format(self, era: Era) -> Format {
        let charset = match self.kind {
            b'A' | b'P' => Some(Charset::Ascii68),
            b'E' | b'F' => Some(Charset::Ebcdic),
            _ => None,
        };
        let records = self.structure == b'R';
        let mode = match self.mode {
            b'B' => Mode::Block,
            b'C' | b'H' => Mode::Compressed,
            b'T' => Mode::Text,
            b'S' if records && era == Era::Rfc959 => Mode::Escaped,
            _ => Mode::Stream,
        };
        let layout = match charset {
            _ if records && mode != Mode::Stream => Layout::Records,
            // MODE Z and other modes that we cannot read.
            _ if !b"SBCHT".contains(&self.mode) => Layout::Bytes,
            Some(_) => Layout::Lines,
            None => Layout::Bytes,
        };
        let asa = (matches!(self.kind, b'P' | b'F') || self.form == b'C') && records;
        Format { mode, layout, charset, asa }
    }
}
