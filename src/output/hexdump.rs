//! The hex dump of `dissect -x`. Each row has a stream offset, 16 bytes in hex, and their characters.

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::escape::hex_digits;

use crate::base::style::DIM;
use crate::output::Out;

const ROW_BYTES: usize = 16;

/// Writes `bytes`, which start at stream `offset`. EBCDIC data gets a second column of characters.
pub fn write(out: &mut Out, indent: usize, offset: u64, bytes: &[u8], charset: Option<Charset>) {
    let columns: &[_] = if charset == Some(Charset::Ebcdic) {
        &[Charset::Ascii68, Charset::Ebcdic]
    } else {
        &[Charset::Ascii68]
    };

    for (row, offset) in bytes.chunks(ROW_BYTES).zip((offset..).step_by(ROW_BYTES)) {
        out.pad(indent);
        out.paint(DIM, format_args!("{offset:06x} "));
        write_hex(out, row);

        for (index, &charset) in columns.iter().enumerate() {
            if index > 0 {
                out.pad(ROW_BYTES - row.len());
            }
            write_characters(out, row, charset);
        }
        out.push("\n");
    }
}

/// Pads a short row to the full width.
fn write_hex(out: &mut Out, row: &[u8]) {
    for index in 0..ROW_BYTES {
        if index == ROW_BYTES / 2 {
            out.push(" ");
        }
        out.push(" ");
        match row.get(index) {
            Some(&byte) => out.buffer.extend(hex_digits(byte)),
            None => out.push("  "),
        }
    }
}

fn write_characters(out: &mut Out, row: &[u8], charset: Charset) {
    let character = |&byte: &u8| if charset.is_graphic(byte) { charset.read(byte) } else { b'.' };

    out.push("  |");
    out.buffer.extend(row.iter().map(character));
    out.push("|");
}
