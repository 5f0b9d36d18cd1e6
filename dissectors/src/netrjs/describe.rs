//! The fields and summaries of NETRJS's messages.
//!
//! Fields are what JSON and the detail views show, each with the bytes that it came from. A summary
//! is the one line for people.

use super::console::{Command, announced_base};
use super::{ConsoleLine, Device, Header, JobName, Record, RecordFormat, Transaction};
use crate::Side;
use crate::codec::runs::Run;
use crate::describe::{Count, Fields, Shown, Summary, Value};
use crate::transfer::describe::carriage_fields;

pub fn console_fields<'a>(console: &ConsoleLine<'a>, shown: &Shown<'a>, out: &mut dyn Fields) {
    let line = &console.line;
    shown.part(out, "text", line, Some(console.text()));

    if let Some(command) = console.command() {
        command_fields(console, command, shown, out);
    }

    if let Some(notice) = console.notice() {
        shown.part(out, "message_id", line, Some(notice.id));
        out.text("meaning", notice.number.meaning());
    }

    if console.from == Side::Server {
        out.flag("continued", line.text.starts_with("**"));
        if !shown.hides_port()
            && let Some((base, digits)) = announced_base(line.text)
        {
            out.field("data_base", Value::Count(base), Some(line.span(&line.text[digits])));
        }
    }
}

fn command_fields<'a>(
    console: &ConsoleLine<'a>,
    command: Command<'a>,
    shown: &Shown<'a>,
    out: &mut dyn Fields,
) {
    let line = &console.line;
    let operands = (!command.operands.is_empty()).then_some(command.operands);
    shown.verb(out, line, command.word);
    shown.part(out, "operands", line, operands);

    if let Some((terminal, password)) = command.signon() {
        shown.part(out, "terminal", line, Some(terminal));
        shown.part(out, "password", line, password);
    }
    out.text("meaning", command.meaning());

    let text = shown.of(console.text());
    let received = ConsoleLine::as_received(&text);
    out.text("received", (received != text).then_some(received.as_str()));
    out.flag("truncated", console.is_truncated());
}

pub fn console_summary<'a>(console: &ConsoleLine<'a>, shown: &Shown<'a>, out: &mut Summary) {
    out.label = "console";
    out.quote(&shown.of(console.text()));
    if let Some(command) = console.command() {
        out.note(command.meaning().unwrap_or("not a command of appendix D"));
    }
    if console.is_truncated() {
        out.note("cut at 133 characters");
    }
    out.line_notes(&console.line);
}

pub fn transaction_fields(transaction: &Transaction<'_>, out: &mut dyn Fields) {
    let header = transaction.header;
    if out.wants_layout() {
        out.field("mark", Value::Hex(&[Header::MARK]), Some(Header::MARK_FIELD));
    }
    out.field("filler_bits", Value::Count(header.filler_bits.into()), Some(Header::FILLER_FIELD));
    out.field("seq", Value::Count(header.seq.into()), Some(Header::SEQ_FIELD));
    out.field("length_bits", Value::Count(header.length_bits.into()), Some(Header::LENGTH_FIELD));
    if out.wants_layout() {
        out.field("zero", Value::Hex(&[header.last_byte]), Some(Header::LAST_FIELD));
    }

    out.field("records", Value::Count(transaction.records().count() as u64), None);
    if transaction.bit_offset > 0 {
        out.field("bit_offset", Value::Count(transaction.bit_offset.into()), None);
    }
    out.flag("incomplete", !transaction.complete);
}

pub fn transaction_summary(transaction: &Transaction<'_>, out: &mut Summary) {
    let header = transaction.header;
    out.label = transaction.body.first().map_or("channel", |&op| Device::of_op_code(op).name());

    let mut records = 0;
    let mut characters = 0;
    for record in transaction.records() {
        records += 1;
        characters += record.length;
    }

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

pub fn record_fields(record: &Record<'_>, data: &[u8], out: &mut impl Fields) {
    out.name("device", record.device().name(), Some(Record::OP_CODE_FIELD));
    out.name("format", record.format().name(), Some(Record::OP_CODE_FIELD));
    if out.wants_layout() {
        layout(record, data, out);
    }

    let is_truncated = record.format() == RecordFormat::Truncated;
    let characters = is_truncated.then_some(Record::COUNT_FIELD.end..record.wire.len());
    out.field("hex", Value::Hex(data), characters);
    out.field("text", Value::Coded(data, record.charset), None);
    out.name("charset", record.charset.name(), None);
    carriage_fields(record.carriage_control(), out);

    if record.first
        && let Some(job) = JobName::parse(data, record.charset)
    {
        out.text("job_name", Some(&job.name));
        out.text("job_id", Some(&job.id));
    }
}

/// Adds the count of a truncated record, or the strings of a compressed one. The strings are read
/// from `data`, in which a password is masked.
fn layout(record: &Record<'_>, mut data: &[u8], out: &mut dyn Fields) {
    if record.format() == RecordFormat::Truncated {
        out.field("count", Value::Count(record.length as u64), Some(Record::COUNT_FIELD));
        return;
    }

    let mut start = Record::OP_CODE_FIELD.end;
    out.open("strings", Some(start..record.wire.len()));
    for (run, end) in record.strings() {
        let count = run.length();
        let characters = Value::Coded(&data[..count], record.charset);
        let (key, value) = match run {
            Run::Literal(_) => ("literal", characters),
            Run::Blanks(_) => ("blanks", Value::Count(count as u64)),
            Run::Repeat(..) => ("repeat", characters),
        };
        out.field(key, value, Some(start..end));

        data = &data[count..];
        start = end;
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
