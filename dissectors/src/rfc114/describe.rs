//! The fields and summary of an RFC 114 transaction.
//!
//! Fields are what JSON and the detail views show, each with the bytes that it came from. A summary
//! is the one line for people, and shows only the start of long data.

use std::ops::Range;

use super::{Content, Descriptor, Operand, Status, Transaction};
use crate::codec::escape;
use crate::describe::{Count, Fields, Summary, Value};

/// How much of the data a summary shows.
const MAX_CHARACTERS: usize = 240;
const MAX_VALUES: usize = 12;
const MAX_HEX_BYTES: usize = 32;

fn status_name<'a>(status: Status) -> &'a str {
    status.meaning().unwrap_or("undefined status code")
}

pub fn fields(transaction: &Transaction<'_>, out: &mut dyn Fields) {
    descriptor_fields(transaction.descriptor, out);

    if transaction.bit_offset > 0 {
        out.field("bit_offset", Value::Count(transaction.bit_offset.into()), None);
    }
    out.flag("incomplete", !transaction.is_complete());

    data_fields(transaction, out);
}

fn descriptor_fields(descriptor: Descriptor, out: &mut dyn Fields) {
    let Descriptor { kind, data_type, filler_bits, data_bits, nuls } = descriptor;
    let [first_nul, second_nul] = Descriptor::NUL_FIELDS;

    out.field("name", Value::Text(kind.name()), Some(Descriptor::KIND_FIELD));
    out.field("code", Value::Count(kind.0.into()), Some(Descriptor::KIND_FIELD));
    out.field("data_type", Value::Text(&data_type.to_string()), Some(Descriptor::DATA_TYPE_FIELD));
    out.text("data_type_name", data_type.meaning(kind));
    out.field("filler_bits", Value::Count(filler_bits.into()), Some(Descriptor::FILLER_FIELD));
    if out.wants_layout() {
        out.field("nul", Value::Hex(&nuls[..1]), Some(first_nul));
    }
    out.field("data_bits", Value::Count(data_bits.into()), Some(Descriptor::COUNT_FIELD));
    if out.wants_layout() {
        out.field("nul", Value::Hex(&nuls[1..]), Some(second_nul));
    }
}

fn data_fields(transaction: &Transaction<'_>, out: &mut dyn Fields) {
    let data = Some(Descriptor::LEN..Descriptor::LEN + transaction.data.len());
    out.field("hex", Value::Hex(transaction.data), data.clone());
    if let Some(text) = transaction.text() {
        out.field("text", Value::Text(&text), data.clone());
    }
    if let Some(mut values) = transaction.values() {
        out.field("values", Value::Numbers(&mut values), data.clone());
    }
    if let Some(statuses) = transaction.statuses() {
        out.field("status", Value::Words(&mut statuses.map(status_name)), data.clone());
    }

    match transaction.operand() {
        Some(Ok(operand)) => operand_fields(&operand, data, out),
        Some(Err(error)) => {
            out.open("error", data);
            out.text("expected", Some(error.expected));
            out.field("column", Value::Count(error.at as u64 + 1), None);
            out.close();
        }
        None => {}
    }
}

fn operand_fields(operand: &Operand, span: Option<Range<usize>>, out: &mut dyn Fields) {
    out.open("pathname", span);
    out.text("device", operand.device.as_deref());
    out.field("names", Value::Words(&mut operand.path.iter().map(String::as_str)), None);
    out.close();

    if !operand.names.is_empty() {
        let mut names = operand.names.iter().map(String::as_str);
        out.field("new_names", Value::Words(&mut names), None);
    }
}

pub fn summary(transaction: &Transaction<'_>, out: &mut Summary) {
    let Descriptor { kind, data_type, data_bits, .. } = transaction.descriptor;
    out.label = match kind {
        _ if kind.is_request() => "request",
        _ if kind.is_response() => "response",
        _ if kind.is_transfer() => "transfer",
        _ if kind.is_terminate() => "terminate",
        _ => "unknown",
    };
    out.say(kind.name());
    out.is_trouble = !kind.is_known();

    match kind.meaning() {
        Some(meaning) if !kind.is_transfer() || data_bits == 0 => out.note(meaning),
        Some(_) => out.note(format_args!(
            "{} of {} ({data_type})",
            Count(data_bits.into(), "bit"),
            data_type.meaning(kind).unwrap_or("an undefined type")
        )),
        None => out.note(format_args!("transaction type 0x{:02x}", kind.0)),
    }

    if !transaction.is_complete() {
        out.is_trouble = true;
        out.note(format_args!("only {} arrived", Count(transaction.bits as u64, "bit")));
    }
    if data_bits > 0 {
        out.say(" ");
        summarize_data(transaction, out);
    }
}

fn summarize_data(transaction: &Transaction<'_>, out: &mut Summary) {
    let operand = transaction.operand();
    if let Some(Err(error)) = operand {
        out.is_trouble = true;
        out.note(format_args!("expected {} at character {}", error.expected, error.at + 1));
    }

    if let Some(Ok(operand)) = operand {
        out.quote(&operand.to_string());
    } else if let Some(text) = transaction.text() {
        let cut = text.char_indices().nth(MAX_CHARACTERS).map(|(at, _)| at);
        out.say('"');
        out.quote(&text[..cut.unwrap_or(text.len())]);
        out.say(if cut.is_some() { "\"..." } else { "\"" });
    } else if let Some(statuses) = transaction.statuses() {
        list(statuses.map(status_name), out);
    } else if transaction.content() != Some(Content::Bits)
        && let Some(values) = transaction.values()
    {
        list(values, out);
    } else {
        let shown = transaction.data.len().min(MAX_HEX_BYTES);
        escape::push_hex(&mut out.text, &transaction.data[..shown]);
        if shown < transaction.data.len() {
            out.say("...");
        }
    }
}

/// Says the first items, in brackets.
fn list(mut items: impl Iterator<Item = impl std::fmt::Display>, out: &mut Summary) {
    for (index, item) in items.by_ref().take(MAX_VALUES).enumerate() {
        out.say(format_args!("{}{item}", if index == 0 { "[" } else { ", " }));
    }
    out.say(match items.next() {
        Some(_) => ", ...]",
        None if out.text.contains('[') => "]",
        None => "[]",
    });
}
