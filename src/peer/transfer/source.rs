//! Stored records, in the form that a data connection is to carry them.

use rjescope_dissectors::codec::carriage::Carriage;
use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::transfer::{Format, Layout};

use crate::job::Records;

pub struct RecordSource {
    /// In EBCDIC.
    pub records: Records,
    /// Each starts with a carriage control character.
    pub has_control: bool,
    /// The next one to send.
    pub position: usize,
}

impl RecordSource {
    pub fn cards(records: Records) -> Self {
        Self { records, has_control: false, position: 0 }
    }

    /// Gives the next record to `each` in `format`. In lines, double spacing makes it two.
    pub fn next(&mut self, format: Format, mut each: impl FnMut(&[u8])) -> bool {
        let Some(record) = self.records.get(self.position) else { return false };
        self.position += 1;
        let (control, text) = record
            .split_first()
            .filter(|_| self.has_control)
            .map_or((b' ', &record[..]), |(first, rest)| (Ebcdic.read(*first), rest));
        let charset = format.charset.unwrap_or(Ebcdic);
        let mut lead = format.asa.then_some(control);
        if format.layout == Layout::Lines && !format.asa {
            match Carriage::from_ascii(control) {
                Some(Carriage::Skip(1)) => lead = Some(0x0c),
                Some(Carriage::Space(lines)) => (1..lines).for_each(|_| each(&[])),
                _ => {}
            }
        }
        let text = text
            .iter()
            .map(|&byte| if charset == Ebcdic { byte } else { charset.encode(Ebcdic.read(byte)) });
        each(&lead.map(|lead| charset.encode(lead)).into_iter().chain(text).collect::<Vec<_>>());
        true
    }
}

/// A card as it is stored: in EBCDIC, without attribute A's first column.
pub fn stored_card(data: &[u8], format: Format) -> Vec<u8> {
    let (charset, columns) =
        (format.charset.unwrap_or(Ebcdic), data.get(usize::from(format.asa)..).unwrap_or_default());
    columns
        .iter()
        .map(|&byte| if charset == Ebcdic { byte } else { Ebcdic.encode(charset.read(byte)) })
        .collect()
}
