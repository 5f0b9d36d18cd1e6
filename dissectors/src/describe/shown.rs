//! The parts of a line, with what must be hidden masked.

use std::borrow::Cow;
use std::ops::Range;

use nom::Offset;

use super::{Fields, Value};
use crate::codec::charset::Charset;
use crate::reply::Reply;
use crate::telnet::Line;

/// A text with the parts to leave out.
pub(crate) struct Shown<'a> {
    pub(super) text: &'a str,
    pub(super) secret: Option<Range<usize>>,
    pub(super) port: Option<Range<usize>>,
}

impl<'a> Shown<'a> {
    /// `part`, a slice of the text, with asterisks for a password and `#` for a port.
    pub fn of(&self, part: &'a str) -> Cow<'a, str> {
        let start = self.text.offset(part);
        let within = |range: &Option<Range<usize>>| {
            range
                .clone()
                .map(|range| {
                    range.start.max(start) - start
                        ..range.end.clamp(start, start + part.len()) - start
                })
                .filter(|range| !range.is_empty())
        };
        match (within(&self.secret), within(&self.port)) {
            (Some(secret), _) => format!(
                "{}{}{}",
                &part[..secret.start],
                "*".repeat(secret.len()),
                &part[secret.end..]
            )
            .into(),
            (_, Some(port)) => format!("{}#{}", &part[..port.start], &part[port.end..]).into(),
            _ => part.into(),
        }
    }

    pub fn hides_port(&self) -> bool {
        self.port.is_some()
    }

    /// Adds a field that is a slice of `line`.
    pub fn part(
        &self,
        out: &mut dyn Fields,
        key: &'static str,
        line: &Line<'a>,
        part: Option<&'a str>,
    ) {
        if let Some(part) = part {
            let span = out.wants_layout().then(|| line.span(part));
            out.field(key, Value::Text(&self.of(part)), span);
        }
    }

    /// Adds the command name, in upper case.
    pub fn verb(&self, out: &mut dyn Fields, line: &Line<'a>, word: &'a str) {
        let mut shown = self.of(word);
        if shown.bytes().any(|byte| byte.is_ascii_lowercase()) {
            shown.to_mut().make_ascii_uppercase();
        }
        let span = out.wants_layout().then(|| line.span(word));
        out.field("verb", Value::Text(&shown), span);
    }

    /// Adds the code and the text of a reply.
    pub fn reply(&self, out: &mut dyn Fields, reply: &Reply<'a>) {
        let code = (!reply.continued).then_some(0..3.min(reply.raw.len()));
        out.field("code", Value::Coded(&reply.code.digits(), Charset::Ascii68), code);
        let end = reply.raw.trim_ascii_end().len();
        out.field("text", Value::Text(&self.of(reply.text)), Some(4.min(end)..end));
        out.text("line_end", reply.ending.unusual());
        out.flag("continued", reply.continued);
        out.flag("unfinished", reply.unfinished);
    }
}
