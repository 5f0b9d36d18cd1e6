//! The fields and summaries of RJE's messages.
//!
//! [`crate::describe`] calls these, with a [`Shown`] that masks passwords and ports.

use std::ops::{Range, RangeInclusive};

use super::{
    Answer, Cause, Command, Disposition, Pathname, Request, Syntax, Target, Transmission, Verb,
    Written, hasp,
};
use crate::codec::escape::escaped;
use crate::describe::{Fields, Shown, Span, Summary, Value};
use crate::reply::Meaning;
use crate::telnet::Line;

/// The TCP ports that are not set aside for a service.
const CHOSEN_PORTS: RangeInclusive<u64> = 1024..=65535;

/// Where a command names a port that a client would choose afresh each time.
pub fn port(request: &Request<'_>) -> Option<Range<usize>> {
    let pathname = request.parsed.command.as_ref()?.operands.pathname?;
    matches!(pathname.target, Target::Socket(socket) if CHOSEN_PORTS.contains(&socket.value))
        .then(|| request.line.range(pathname.written.socket))
}

fn is_input(verb: Verb) -> bool {
    matches!(verb, Verb::Inpath | Verb::Input | Verb::Source | Verb::Indef)
}

/// A NET card may be joined from several, so its fields have no bytes of their own.
struct WithoutSpans<'f>(&'f mut dyn Fields);

impl Fields for WithoutSpans<'_> {
    fn field(&mut self, key: &'static str, value: Value<'_>, _: Span) {
        self.0.field(key, value, None);
    }

    fn open(&mut self, key: &'static str, _: Span) {
        self.0.open(key, None);
    }

    fn close(&mut self) {
        self.0.close();
    }

    fn wants_layout(&self) -> bool {
        false
    }
}

pub fn card_fields<'a>(request: &Request<'a>, shown: &Shown<'a>, out: &mut dyn Fields) {
    request_fields(request, shown, &mut WithoutSpans(out));
}

pub fn request_fields<'a>(request: &Request<'a>, shown: &Shown<'a>, out: &mut impl Fields) {
    let Request { line, parsed, .. } = request;
    shown.verb(out, line, parsed.word);
    out.text("text", Some(&shown.of(line.text)));

    if let Some(command) = &parsed.command {
        if command.syntax == Syntax::Local {
            out.text("syntax", Some("local"));
            out.text("command", Some(command.verb.name()));
        }
        operand_fields(command, line, shown, out);
    }

    if let Some(error) = parsed.error {
        out.open("error", Some(line.span(error.at)));
        out.text("expected", Some(error.expected));
        out.field("column", Value::Count(line.range(error.at).start as u64 + 1), None);
        out.close();
    }
}

fn operand_fields<'a>(
    command: &Command<'a>,
    line: &Line<'a>,
    shown: &Shown<'a>,
    out: &mut impl Fields,
) {
    let operands = &command.operands;
    for (key, part) in [
        ("user", operands.user),
        ("password", operands.password),
        ("account", operands.account),
        ("job", operands.job),
        ("file", operands.file),
    ] {
        shown.part(out, key, line, part);
    }

    if let Some(count) = operands.count {
        out.field("count", Value::Count(count.value), None);
        // `SKIP 5 12` may also mean job 5, file 12.
        out.flag("ambiguous", operands.job.is_some() && operands.file.is_none());
    }

    out.text("disposition", operands.disposition.map(|disposition| disposition.name()));
    if let Some(pathname) = &operands.pathname {
        pathname_fields(pathname, command, line, shown, out);
    }

    out.flag("inline", operands.inline);
    for (key, file) in [("source", operands.source), ("destination", operands.destination)] {
        if let Some(file) = file {
            out.open(key, Some(line.span(file.name)));
            shown.part(out, "name", line, Some(file.name));
            out.flag("discard", file.discard);
            out.close();
        }
    }
    out.flag("discard", operands.discard);

    shown.part(out, "argument", line, operands.argument);
    if let Some(text) = operands.argument.filter(|_| command.verb == Verb::Hasp) {
        let hasp = hasp::Command::parse(text);
        out.open("hasp", Some(line.span(text)));
        out.text("verb", Some(&hasp.verb));
        out.field("operands", Value::Words(&mut hasp.operands.iter().map(String::as_str)), None);
        out.text("meaning", hasp.meaning);
        out.close();
    }
}

fn pathname_fields<'a>(
    pathname: &Pathname<'a>,
    command: &Command<'a>,
    line: &Line<'a>,
    shown: &Shown<'a>,
    out: &mut impl Fields,
) {
    let Written { whole, socket, attributes: letters } = pathname.written;
    let input = is_input(command.verb);

    out.open("pathname", Some(line.span(whole)));
    shown.part(out, "host", line, pathname.host.map(|host| host.0));
    if let Some(number) = pathname.host.and_then(|host| host.number()) {
        out.field("host_number", Value::Count(number.value), None);
    }

    match pathname.target {
        Target::File(name) => shown.part(out, "file", line, Some(name)),
        Target::TipPort(port) => {
            out.field("tip_port", Value::Count(port.into()), Some(line.span(socket)))
        }
        Target::Socket(_) => {}
    }
    if let Some(number) = pathname.socket(input).filter(|_| !shown.hides_port()) {
        out.field("socket", Value::Count(number), Some(line.span(socket)));
    }

    if let Some(attributes) = pathname.attributes {
        let span = Some(line.span(letters));
        out.field(
            "transmission",
            Value::Text(attributes.transmission(input).letter()),
            span.clone(),
        );
        out.field("code", Value::Text(if attributes.ebcdic { "ebcdic" } else { "ascii" }), span);
    }
    out.close();
}

pub fn request_summary<'a>(
    label: &'static str,
    request: &Request<'a>,
    shown: &Shown<'a>,
    out: &mut Summary,
) {
    out.label = label;
    out.quote(&shown.of(request.line.text));

    if let Some(error) = request.parsed.error {
        out.is_trouble = true;
        out.note(format_args!(
            "expected {} at column {}",
            error.expected,
            request.line.range(error.at).start + 1
        ));
    } else if let Some(command) = request.correct() {
        command_note(command, shown, out);
    }
    out.line_notes(&request.line);
}

/// Says what a correct command asks for.
fn command_note(command: &Command<'_>, shown: &Shown<'_>, out: &mut Summary) {
    let operands = &command.operands;
    let meaning = match (command.syntax, command.verb) {
        (Syntax::Rfc725, Verb::Inpath | Verb::Outpath) => {
            Some("ask for a file name to use with FTP")
        }
        (_, Verb::Hasp) => operands.argument.and_then(|text| hasp::Command::parse(text).meaning),
        _ => None,
    };
    out.note(meaning.unwrap_or(command.verb.meaning()));

    if let Some(disposition) = operands.disposition
        && disposition != Disposition::Transmit
    {
        out.note(disposition.name());
    }
    if let Some(pathname) = &operands.pathname
        && command.syntax != Syntax::Rfc725
    {
        pathname_note(pathname, is_input(command.verb), shown, out);
    }
}

fn pathname_note(pathname: &Pathname<'_>, input: bool, shown: &Shown<'_>, out: &mut Summary) {
    let host = pathname.host.map_or_else(
        || "the user's host".to_owned(),
        |host| format!("host {}", escaped(&host.canonical())),
    );
    match pathname.socket(input) {
        Some(socket) if !shown.hides_port() => out.note(format_args!("socket {socket} at {host}")),
        Some(_) => out.note(format_args!("a socket at {host}")),
        None => out.note(format_args!("by FTP at {host}")),
    }

    if let Some(attributes) = pathname.attributes {
        let form = match attributes.transmission(input) {
            Transmission::Telnet => "lines",
            Transmission::Asa => "records with carriage control",
            Transmission::NoControl => "records",
        };
        out.note(format_args!("{} {form}", if attributes.ebcdic { "EBCDIC" } else { "ASCII" }));
    }
}

pub fn answer_fields<'a>(answer: &Answer<'a>, shown: &Shown<'a>, out: &mut impl Fields) {
    shown.reply(out, &answer.reply);
    out.text("meaning", Some(answer.explanation().unwrap_or("unassigned code")));

    let role = match answer.cause {
        Cause::Answers(_) => "answer",
        Cause::Advances(_) => "preliminary",
        Cause::Secondary => "secondary",
        Cause::Spontaneous => "spontaneous",
        Cause::Unpaired => "unpaired",
    };
    out.name("role", role, None);

    out.text("answers", answer.cause.asked().and_then(|asked| asked.verb).map(Verb::name));
    out.text("job", answer.job().map(|job| shown.of(job)).as_deref());
}

pub fn answer_summary<'a>(answer: &Answer<'a>, shown: &Shown<'a>, out: &mut Summary) {
    out.reply(&answer.reply, shown);

    let meaning = answer.explanation().unwrap_or("unassigned code");
    match answer.cause {
        Cause::Answers(asked) | Cause::Advances(asked) => match asked.verb {
            Some(verb) => out.note(format_args!("{}: {meaning}", verb.name())),
            None => out.note(meaning),
        },
        Cause::Secondary => out.note(format_args!("job news: {meaning}")),
        Cause::Spontaneous if answer.meaning() == Some(Meaning::Greeting) => out.note(meaning),
        Cause::Spontaneous => out.note(format_args!("spontaneous: {meaning}")),
        Cause::Unpaired => out.note(format_args!("no command seen: {meaning}")),
    }
    out.reply_notes(&answer.reply);
}

fn hasp_message<'a>(line: &Line<'a>) -> Option<hasp::Message<'a>> {
    hasp::Message::parse(line.text.trim_start_matches('#')).filter(|_| line.secret.is_none())
}

pub fn message_fields<'a>(line: &Line<'a>, shown: &Shown<'a>, out: &mut dyn Fields) {
    shown.part(out, "text", line, Some(line.text));
    if let Some(message) = hasp_message(line) {
        out.open("hasp", None);
        shown.part(out, "time", line, Some(message.time));
        out.flag("urgent", message.urgent);
        shown.part(out, "text", line, Some(message.text));
        if let Some((number, name, state)) = message.job() {
            out.field("job_number", Value::Count(number), None);
            shown.part(out, "job_name", line, Some(name));
            shown.part(out, "state", line, Some(state));
        }
        out.close();
    }
}

pub fn message_summary<'a>(line: &Line<'a>, shown: &Shown<'a>, out: &mut Summary) {
    out.label = if hasp_message(line).is_some() { "hasp" } else { "message" };
    out.quote(&shown.of(line.text));
    out.line_notes(line);
}
