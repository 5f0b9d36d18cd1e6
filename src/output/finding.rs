//! A finding, as a compiler would print it and as JSON.
//!
//! ```text
//! error[rule]: what is wrong
//!   --> capture, frame, connection and byte
//!    |  the bytes in question
//!    |      ^^^^^ what was expected
//!    = the RFC and its section
//! ```

use anstyle::Style;
use rjescope_dissectors::check::{Excerpt, Finding, Severity};
use rjescope_dissectors::codec::escape;
use rjescope_dissectors::describe::Fields;

use super::json::{EventKeys, Object, Place};
use crate::analyzer::files::PlaceInFile;
use crate::analyzer::session::Connection;
use crate::base::style::{BOLD, CYAN, DIM, RED, YELLOW};
use crate::output::Out;

pub fn style(severity: Severity) -> Style {
    match severity {
        Severity::Error => RED,
        Severity::Warning => YELLOW,
        Severity::Note => CYAN.bold(),
    }
}

/// Writes `error[rule]: message`.
pub fn headline(out: &mut Out, finding: &Finding) {
    out.paint(
        style(finding.severity),
        format_args!("{}[{}]", finding.severity.name(), finding.rule),
    );
    out.paint(BOLD, format_args!(": {}", finding.message));
}

/// Writes the whole finding. `source` names the capture. `connection` is the finding's own, or
/// another of its session.
pub fn diagnostic(out: &mut Out, source: &str, connection: &Connection, finding: &Finding) {
    headline(out, finding);

    let role = match connection.role() {
        Some(role) if connection.number == finding.conn => format!(" ({role})"),
        _ => String::new(),
    };
    out.paint(DIM, "\n  --> ");
    out.say(format_args!(
        "{source}, frame {}, conn {}{role}, byte {} from the {}\n",
        finding.stamp.frame, finding.conn, finding.offset, finding.from
    ));

    if !finding.excerpt.bytes.is_empty() {
        write_excerpt(out, &finding.excerpt, style(finding.severity));
    }

    out.paint(DIM, "   = ");
    out.say(format_args!("{}\n", finding.cite));
}

/// Writes the bytes, and below them the label with carets under the marked part.
fn write_excerpt(out: &mut Out, excerpt: &Excerpt, style: Style) {
    let Excerpt { bytes, is_text, marked, label } = excerpt;
    let show = if *is_text { as_text } else { as_hex };

    out.paint(DIM, "   |  ");
    out.say(format_args!("{}\n", show(bytes).trim_end()));
    if label.is_empty() {
        return;
    }

    let indent = show(&bytes[..marked.start]).len();
    let width = show(&bytes[marked.clone()]).trim_end().len().max(1);
    out.paint(DIM, "   |  ");
    out.paint(style, format_args!("{:indent$}{} {label}", "", "^".repeat(width)));
    out.push("\n");
}

fn as_text(bytes: &[u8]) -> String {
    let mut text = String::new();
    escape::push_coded(&mut text, bytes, Default::default());
    text
}

fn as_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x} ")).collect()
}

/// Writes the finding as a JSON line. With `stable`, its frame, time and offset are left out.
pub fn json(out: &mut Out, connection: &Connection, finding: &Finding, stable: bool) {
    json_in_file(out, connection, finding, stable, None);
}

/// Like [`json`], for a capture that may have several files.
pub fn json_in_file(
    out: &mut Out,
    connection: &Connection,
    finding: &Finding,
    stable: bool,
    in_file: Option<PlaceInFile<'_>>,
) {
    let place = Place { stamp: finding.stamp, offset: finding.offset };
    let keys = EventKeys {
        kind: "finding",
        conn: finding.conn,
        session: connection.session,
        from: finding.from,
        place: if stable { None } else { Some(place) },
    };

    let mut object = Object::event(out, keys);
    fields(finding, &mut object);
    if let Some(PlaceInFile { file, frame }) = in_file {
        object.optional("file", Some(file)).count("file_frame", frame);
    }
    object.end();
}

/// Gives `out` the fields that only a finding has.
pub fn fields(finding: &Finding, out: &mut impl Fields) {
    out.text("rule", Some(finding.rule.id()));
    out.text("severity", Some(finding.severity.name()));
    out.text("by", Some(finding.by.name()));
    out.text("cite", Some(&finding.cite));
    out.text("message", Some(&finding.message));
    out.text("detail", Some(finding.excerpt.label.as_str()).filter(|label| !label.is_empty()));
}
