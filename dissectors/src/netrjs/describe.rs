//! The fields and summaries of NETRJS's messages.

use super::console::announced_base;
use super::{ConsoleLine, Device, Header, JobName, Record, RecordFormat, Transaction};
use crate::Side;
use crate::codec::runs::Run;
use crate::describe::{Count, Fields, Shown, Summary, Value};
use crate::transfer::describe::carriage_fields;

pub fn console_fields<'a>(console: &ConsoleLine<'a>, shown: &Shown<'a>, out: &mut dyn Fields) {
    let (line, text) = (&console.line, shown.of(console.text()));
    shown.part(out, "text", line, Some(console.text()));
    if let Some(command) = console.command() {
        shown.verb(out, line, command.word);
        shown.part(
            out,
            "operands",
            line,
            Some(command.operands).filter(|operands| !operands.is_empty()),
        );
        if let Some((terminal, password)) = command.signon() {
            shown.part(out, "terminal", line, Some(terminal));
            shown.part(out, "password", line, password);
        }
        out.text("meaning", command.verb().map(|verb| verb.meaning()));
        out.text(
            "received",
            Some(ConsoleLine::as_received(&text)).filter(|received| *received != text).as_deref(),
        );
        out.flag("truncated", console.is_truncated());
    }
    if let Some(notice) = console.notice() {
        shown.part(out, "message_id", line, Some(notice.id));
        out.text("meaning", notice.number.meaning());
    }
    if console.from == Side::Server {
        out.flag("continued", line.text.starts_with("**"));
        if let Some((base, digits)) = announced_base(line.text).filter(|_| !shown.hides_port()) {
            out.field("data_base", Value::Count(base), Some(line.span(&line.text[digits])));
        }
    }
}

pub fn console_summary<'a>(console: &ConsoleLine<'a>, shown: &Shown<'a>, out: &mut Summary) {
    out.label = "console";
    out.quote(&shown.of(console.text()));
    if let Some(command) = console.command() {
        out.note(command.verb().map_or("not a command of appendix D", |verb| verb.meaning()));
    }
    if console.is_truncated() {
        out.note("cut at 133 characters");
    }
    out.line_notes(&console.line);
}

pub fn transaction_fields(transaction: &Transaction<'_>, out: &mut dyn Fields) {
    let header = transaction.header;
    if out.wants_layout() {
        out.field("mark", Value::Hex(&[0xff]), Some(0..1));
    }
    out.field("filler_bits", Value::Count(header.filler_bits.into()), Some(1..2));
    out.field("seq", Value::Count(header.seq.into()), Some(2..4));
    out.field("length_bits", Value::Count(header.length_bits.into()), Some(4..8));
    if out.wants_layout() {
        out.field("zero", Value::Hex(&[header.last_byte]), Some(8..Header::LEN));
    }
    out.field("records", Value::Count(transaction.records().count() as u64), None);
    if transaction.bit_offset > 0 {
        out.field("bit_offset", Value::Count(transaction.bit_offset.into()), None);
    }
    out.flag("incomplete", !transaction.complete);
}

pub fn transaction_summary(transaction: &Transaction<'_>, out: &mut Summary) {
    let header = transaction.header;
    out.label = transaction.body.first().map_or("channel", |op| Device(op & 63).name());
    let (records, characters) =
        transaction.records().fold((0, 0), |(count, sum), record| (count + 1, sum + record.length));
    let bytes = Count(u64::from(header.length_bits) / 8, "byte");
    out.say(format_args!(
        "transaction {}: {}, {bytes} for {characters} characters",
        header.seq,
        Count(records, "record")
    ));
    if header.filler_bits > 0 {
        out.note(Count(header.filler_bits.into(), "filler bit"));
    }
    if !transaction.complete {
        out.note("incomplete");
    }
}

pub fn record_fields(record: &Record<'_>, data: &[u8], out: &mut dyn Fields) {
    out.field("device", Value::Text(record.device().name()), Some(0..1));
    out.field("format", Value::Text(record.format().name()), Some(0..1));
    if out.wants_layout() {
        layout(record, data, out);
    }
    let whole = (record.format() == RecordFormat::Truncated).then_some(2..record.wire.len());
    out.field("hex", Value::Hex(data), whole);
    out.field("text", Value::Coded(data, record.charset), None);
    out.text("charset", Some(record.charset.name()));
    carriage_fields(record.carriage_control(), out);
    if let Some(job) = record.first.then(|| JobName::parse(data, record.charset)).flatten() {
        out.text("job_name", Some(&job.name));
        out.text("job_id", Some(&job.id));
    }
}

/// The strings are read from `data`, in which a password is masked.
fn layout(record: &Record<'_>, mut data: &[u8], out: &mut dyn Fields) {
    if record.format() == RecordFormat::Truncated {
        return out.field("count", Value::Count(record.length as u64), Some(1..2));
    }
    out.open("strings", Some(1..record.wire.len()));
    let mut start = 1;
    for (run, end) in record.strings() {
        let (key, count) = match run {
            Run::Literal(bytes) => ("literal", bytes.len()),
            Run::Blanks(count) => ("blanks", count.into()),
            Run::Repeat(count, _) => ("repeat", count.into()),
        };
        let string;
        (string, data) = data.split_at(count);
        let value = if key == "blanks" {
            Value::Count(count as u64)
        } else {
            Value::Coded(string, record.charset)
        };
        out.field(key, value, Some(std::mem::replace(&mut start, end)..end));
    }
    out.field("end", Value::Hex(&[0]), Some(start..record.wire.len()));
    out.close();
}

pub fn record_summary(record: &Record<'_>, data: &[u8], out: &mut Summary) {
    out.label = record.device().name();
    out.data(data, Some(record.charset));
    if record.first && JobName::parse(data, record.charset).is_some() {
        out.note("the job's name");
    }
}
