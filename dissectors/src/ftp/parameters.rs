//! TYPE, STRU and MODE, and the data format that they add up to.
//!
//! Each of the three commands sets a code letter. The letters are kept as they were sent, so that one
//! that we do not know can still be shown in a finding.

use super::{Era, Verb};
use crate::attributes::{Attributes, Transmission};
use crate::codec::charset::Charset;
use crate::dialect::Dialect;
use crate::transfer::{Format, Layout, Mode};

/// The letters of TYPE, STRU and MODE.
pub(crate) mod letter {
    pub const ASCII: u8 = b'A';
    pub const EBCDIC: u8 = b'E';
    pub const IMAGE: u8 = b'I';
    /// The print file types of the older FTP, which have ASA carriage control.
    pub const ASCII_PRINT: u8 = b'P';
    pub const EBCDIC_PRINT: u8 = b'F';

    pub const NON_PRINT: u8 = b'N';
    pub const TELNET_FORM: u8 = b'T';
    pub const ASA_FORM: u8 = b'C';

    pub const FILE: u8 = b'F';
    pub const RECORD: u8 = b'R';

    pub const STREAM: u8 = b'S';
    pub const BLOCK: u8 = b'B';
    pub const TEXT: u8 = b'T';
    pub const COMPRESSED: u8 = b'C';
    /// The older FTP's name for compression.
    pub const HASP: u8 = b'H';
}
use letter::*;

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
        Self { kind: ASCII, form: NON_PRINT, structure: FILE, mode: STREAM }
    }
}

impl Parameters {
    /// What an RJE server asks for (RFC 360 and 407, RJE USE OF FILE TRANSFER PROTOCOL, item 3).
    pub fn for_job(attributes: Attributes, input: bool, dialect: Dialect, era: Era) -> Self {
        let is_asa = attributes.transmission(input) == Transmission::Asa;
        let is_lines = attributes.transmission(input) == Transmission::Telnet;
        let is_360 = dialect == Dialect::Rfc360 && era == Era::Rfc354;

        let is_print_file = match era {
            Era::Rfc354 if is_360 => !input && (is_asa || is_lines),
            Era::Rfc354 => is_asa,
            Era::Rfc959 => false,
        };
        let kind = match attributes.ebcdic {
            true if is_print_file => EBCDIC_PRINT,
            true if is_360 => IMAGE,
            true => EBCDIC,
            false if is_print_file => ASCII_PRINT,
            false => ASCII,
        };

        let form = if is_asa && era == Era::Rfc959 { ASA_FORM } else { NON_PRINT };
        let structure = if is_lines { FILE } else { RECORD };
        let record_mode = if is_360 { HASP } else { BLOCK };
        let mode = if is_lines { STREAM } else { record_mode };
        Self { kind, form, structure, mode }
    }

    /// What every FTP server has, for when it refuses those. EBCDIC must not be translated.
    pub fn plain(attributes: Attributes) -> Self {
        Self { kind: if attributes.ebcdic { IMAGE } else { ASCII }, ..Self::default() }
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

    /// Whether the FTP of `era` has BYTE, TYPE, STRU or MODE with this argument, for 8-bit bytes.
    pub fn is_known(era: Era, verb: Verb, argument: &str) -> bool {
        let argument = argument.to_ascii_uppercase();
        let words: Vec<_> = argument.split_whitespace().collect();
        matches!(
            (era, verb, &words[..]),
            (_, Verb::Byte, ["8"])
                | (_, Verb::Type, ["A" | "E" | "I"])
                | (_, Verb::Stru, ["F" | "R"])
                | (_, Verb::Mode, ["S" | "B"])
                | (Era::Rfc354, Verb::Type, ["P" | "F" | "L"])
                | (Era::Rfc354, Verb::Mode, ["T" | "H"])
                | (Era::Rfc959, Verb::Type, ["A" | "E", "N" | "T" | "C"] | ["L", "8"])
                | (Era::Rfc959, Verb::Mode, ["C"])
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
        let charset = format.charset.unwrap_or(attributes.charset());
        let fills_with_zeros = format.charset.is_none();
        (Format { charset: Some(charset), asa, ..format }, fills_with_zeros)
    }

    /// The arguments of TYPE, STRU and MODE.
    pub fn commands(self) -> [(&'static str, String); 3] {
        let letter = |code| char::from(code).to_string();
        let form = if self.form == NON_PRINT {
            String::new()
        } else {
            format!(" {}", char::from(self.form))
        };
        [
            ("TYPE", letter(self.kind) + &form),
            ("STRU", letter(self.structure)),
            ("MODE", letter(self.mode)),
        ]
    }

    /// Follows a command, if it is TYPE, STRU or MODE.
    pub fn set(&mut self, verb: &str, argument: &str) {
        let mut letters =
            argument.split_whitespace().map(|word| word.as_bytes()[0].to_ascii_uppercase());
        let Some(first) = letters.next() else { return };

        if verb.eq_ignore_ascii_case("TYPE") {
            self.kind = first;
            self.form = letters.next().unwrap_or(NON_PRINT);
        } else if verb.eq_ignore_ascii_case("STRU") {
            self.structure = first;
        } else if verb.eq_ignore_ascii_case("MODE") {
            self.mode = first;
        }
    }

    /// The format of the data that these parameters give.
    pub fn format(self, era: Era) -> Format {
        let charset = match self.kind {
            ASCII | ASCII_PRINT => Some(Charset::Ascii68),
            EBCDIC | EBCDIC_PRINT => Some(Charset::Ebcdic),
            _ => None,
        };

        let records = self.structure == RECORD;
        let mode = match self.mode {
            BLOCK => Mode::Block,
            COMPRESSED | HASP => Mode::Compressed,
            TEXT => Mode::Text,
            STREAM if records && era == Era::Rfc959 => Mode::Escaped,
            _ => Mode::Stream,
        };

        let layout = match charset {
            _ if records && mode != Mode::Stream => Layout::Records,
            // MODE Z and other modes that we cannot read.
            _ if !matches!(self.mode, STREAM | BLOCK | COMPRESSED | HASP | TEXT) => Layout::Bytes,
            Some(_) => Layout::Lines,
            None => Layout::Bytes,
        };

        let asa =
            (matches!(self.kind, ASCII_PRINT | EBCDIC_PRINT) || self.form == ASA_FORM) && records;
        Format { mode, layout, charset, asa }
    }
}
