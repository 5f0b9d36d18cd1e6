//! The fields and summary of a record on a data connection.
//!
//! Both take the record's characters as `data`, in which the caller has masked any password.

use super::{Layout, Record, RecordEnd, Role};
use crate::codec::carriage::Carriage;
use crate::describe::{Fields, Summary, Value};

/// Adds a carriage control character, given in ASCII.
pub fn carriage_fields(control: Option<u8>, out: &mut impl Fields) {
    let Some(control) = control else { return };

    out.field("carriage_control", Value::Coded(&[control], Default::default()), None);
    if out.wants_layout() {
        let meaning = Carriage::from_ascii(control).map_or("undefined", Carriage::meaning);
        out.text("carriage", Some(meaning));
    }
}

fn unusual_end(record: &Record<'_>) -> Option<&'static str> {
    match record.end {
        RecordEnd::Lf => Some("bare LF"),
        RecordEnd::NewLine => Some("NL"),
        RecordEnd::CrEscape => Some("0D 1B"),
        RecordEnd::EndOfFile if record.format.layout == Layout::Lines => Some("end of file"),
        _ => None,
    }
}

pub fn fields(record: &Record<'_>, data: &[u8], raw: &[u8], out: &mut impl Fields) {
    let Record { format, role, .. } = *record;
    out.text("device", (role != Role::File).then(|| role.name()));

    // Data that was compressed or escaped is not in the wire bytes as it is, and spans them all.
    let span = out.wants_layout().then(|| match memchr::memmem::find(raw, record.data) {
        Some(at) => at..at + data.len(),
        None => 0..raw.len(),
    });
    out.field("hex", Value::Hex(data), span);

    if let Some(charset) = format.charset {
        out.field("text", Value::Coded(data, charset), None);
        out.name("charset", charset.name(), None);
        if format.asa {
            let control = data.first().map_or(b' ', |&first| charset.read(first));
            carriage_fields(Some(control), out);
        }
    }

    out.text("line_end", unusual_end(record));
    out.flag("split", record.end == RecordEnd::Split && format.layout != Layout::Bytes);
    out.flag("suspect", record.suspect);
}

pub fn summary(record: &Record<'_>, data: &[u8], out: &mut Summary) {
    out.label = record.role.name();
    out.data(data, record.format.charset);

    if record.role != Role::File
        && let Some(end) = unusual_end(record)
    {
        out.note(format_args!("ends with {end}"));
    }
    if record.suspect {
        out.note("marked as suspect");
    }
}
