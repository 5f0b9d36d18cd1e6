//! Bytes in hex, beside their characters.

use rjescope_dissectors::codec::charset::Charset;

use crate::base::style::DIM;
use crate::output::Out;

/// Writes `bytes`, which start at stream `offset`. EBCDIC data gets a second column of characters.
pub fn write(out: &mut Out, indent: usize, offset: u64, bytes: &[u8], charset: Option<Charset>) {
    let columns: &[_] = if charset == Some(Charset::Ebcdic) {
        &[Charset::Ascii68, Charset::Ebcdic]
    } else {
        &[Charset::Ascii68]
    };
    for (row, offset) in bytes.chunks(16).zip((offset..).step_by(16)) {
        out.say(format_args!("{:indent$}", ""));
        out.paint(DIM, format_args!("{offset:06x} "));
        for index in 0..16 {
            out.push(if index == 8 { "  " } else { " " });
            match row.get(index) {
                Some(byte) => out.say(format_args!("{byte:02x}")),
                None => out.push("  "),
            }
        }
        for (index, charset) in columns.iter().enumerate() {
            out.say(format_args!("{:1$}  |", "", index * (16 - row.len())));
            out.buffer.extend(
                row.iter()
                    .map(|&byte| if charset.is_graphic(byte) { charset.read(byte) } else { b'.' }),
            );
            out.push("|");
        }
        out.push("\n");
    }
}
