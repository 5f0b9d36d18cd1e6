//! The fields and summaries of FTP's messages.
//!
//! [`crate::describe`] calls these, with a [`Shown`] that masks passwords and ports.

use std::ops::Range;

use super::{Answer, Endpoint, Request};
use crate::describe::{Fields, Shown, Summary, Value};

/// Where a command names a data port.
pub fn port(request: &Request<'_>) -> Option<Range<usize>> {
    let start = request.line.range(request.command.argument).start;
    let written = request.command.endpoint()?.written;
    Some(start + written.start..start + written.end)
}

fn endpoint_fields(endpoint: Option<Endpoint>, shown: &Shown<'_>, out: &mut dyn Fields) {
    if let Some(endpoint) = endpoint.filter(|_| !shown.hides_port()) {
        out.text("address", endpoint.address.map(|address| address.to_string()).as_deref());
        out.field("socket", Value::Count(endpoint.socket), None);
    }
}

pub fn request_fields<'a>(request: &Request<'a>, shown: &Shown<'a>, out: &mut dyn Fields) {
    let Request { line, command, .. } = request;
    shown.verb(out, line, command.verb);
    out.text("text", Some(&shown.of(line.text)));
    shown.part(
        out,
        "argument",
        line,
        Some(command.argument).filter(|argument| !argument.is_empty()),
    );
    endpoint_fields(command.endpoint(), shown, out);
}

pub fn request_summary<'a>(request: &Request<'a>, shown: &Shown<'a>, out: &mut Summary) {
    out.label = "ftp";
    out.quote(&shown.of(request.line.text));
    if let Some(endpoint) = request.command.endpoint().filter(|_| !shown.hides_port()) {
        out.note(format_args!("data to port {}", endpoint.socket));
    }
    out.line_notes(&request.line);
}

pub fn answer_fields<'a>(answer: &Answer<'a>, shown: &Shown<'a>, out: &mut dyn Fields) {
    shown.reply(out, &answer.reply);
    out.text("meaning", Some(answer.explanation().unwrap_or("unassigned code")));
    out.text("answers", answer.to);
    endpoint_fields(Endpoint::of_reply(answer.reply.code, answer.reply.text), shown, out);
}

pub fn answer_summary<'a>(answer: &Answer<'a>, shown: &Shown<'a>, out: &mut Summary) {
    out.reply(&answer.reply, shown);
    out.label = "ftp";
    if let Some(meaning) = answer.explanation() {
        out.note(meaning);
    }
    out.reply_notes(&answer.reply);
}
