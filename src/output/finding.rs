//! A finding, as a compiler would print it and as JSON.

use anstyle::Style;
use rjescope_dissectors::check::{Excerpt, Finding, Severity};
use rjescope_dissectors::codec::escape;
use rjescope_dissectors::describe::Fields;

use super::json::Object;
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

/// `error[rule]: message`
pub fn headline(out: &mut Out, finding: &Finding) {
    out.paint(
        style(finding.severity),
        format_args!("{}[{}]", finding.severity.name(), finding.rule),
    );
    out.paint(BOLD, format_args!(": {}", finding.message));
}

/// `source` names the capture. `connection` is the finding's own, or another of its session.
pub fn diagnostic(out: &mut Out, source: &str, connection: &Connection, finding: &Finding) {
    headline(out, finding);
    let role = connection
        .role()
        .filter(|_| connection.number == finding.conn)
        .map(|role| format!(" ({role})"))
        .unwrap_or_default();
    out.paint(DIM, "\n  --> ");
    out.say(format_args!(
        "{source}, frame {}, conn {}{role}, byte {} from the {}\n",
        finding.stamp.frame, finding.conn, finding.offset, finding.from
    ));
    let Excerpt { bytes, is_text, marked, label } = &finding.excerpt;
    if !bytes.is_empty() {
        let shown = |bytes: &[u8]| {
            let mut text = String::new();
            if *is_text {
                escape::push_coded(&mut text, bytes, Default::default());
            } else {
                text.extend(bytes.iter().map(|byte| format!("{byte:02x} ")));
            }
            text
        };
        out.paint(DIM, "   |  ");
        out.say(format_args!("{}\n", shown(bytes).trim_end()));
        if !label.is_empty() {
            let (before, width) = (
                shown(&bytes[..marked.start]).len(),
                shown(&bytes[marked.clone()]).trim_end().len().max(1),
            );
            out.paint(DIM, "   |  ");
            out.paint(
                style(finding.severity),
                format_args!("{:before$}{} {label}", "", "^".repeat(width)),
            );
            out.push("\n");
        }
    }
    out.paint(DIM, "   = ");
    out.say(format_args!("{}\n", finding.cite));
}

pub fn json(out: &mut Out, connection: &Connection, finding: &Finding, stable: bool) {
    let place = (!stable).then_some((finding.stamp, finding.offset));
    let mut object =
        Object::event(out, "finding", [finding.conn, connection.session], finding.from, place);
    object
        .word("rule", finding.rule.id())
        .word("severity", finding.severity.name())
        .word("by", finding.by.name());
    object.text("cite", Some(&finding.cite));
    object.text("message", Some(&finding.message));
    object.text("detail", Some(finding.excerpt.label.as_str()).filter(|label| !label.is_empty()));
    object.end();
}
