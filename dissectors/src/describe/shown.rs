//! The parts of a line, with what must be hidden masked.
//!
//! The fields of a command are slices of its line. Each goes through [`Shown::of`], which finds by the
//! slice's address whether it overlaps a password or a port.

use std::borrow::Cow;
use std::ops::Range;

use nom::Offset;

use super::{Fields, Value};
use crate::codec::charset::Charset;
use crate::reply::{Code, Reply};
use crate::telnet::Line;

/// A text with the parts to leave out.
pub(crate) struct Shown<'a> {
    pub(super) text: &'a str,
    pub(super) secret: Option<Range<usize>>,
    pub(super) port: Option<Range<usize>>,
}

impl<'a> Shown<'a> {
    /// `part`, a slice of the text, with asterisks for a password and `#` for a port.
    #[inline]
    pub fn of(&self, part: &'a str) -> Cow<'a, str> {
        if self.secret.is_none() && self.port.is_none() { part.into() } else { self.masked(part) }
    }

    fn masked(&self, part: &'a str) -> Cow<'a, str> {
        if let Some(secret) = self.within(part, &self.secret) {
            let asterisks = "*".repeat(secret.len());
            format!("{}{asterisks}{}", &part[..secret.start], &part[secret.end..]).into()
        } else if let Some(port) = self.within(part, &self.port) {
            format!("{}#{}", &part[..port.start], &part[port.end..]).into()
        } else {
            part.into()
        }
    }

    /// The bytes of `part` that fall in `range` of the whole text, if any do.
    fn within(&self, part: &str, range: &Option<Range<usize>>) -> Option<Range<usize>> {
        let range = range.as_ref()?;
        let offset = self.text.offset(part);
        let start = range.start.saturating_sub(offset);
        let end = range.end.saturating_sub(offset).min(part.len());
        (start < end).then_some(start..end)
    }

    pub fn hides_port(&self) -> bool {
        self.port.is_some()
    }

    /// Adds a field that is a slice of `line`.
    #[inline(always)]
    pub fn part(
        &self,
        out: &mut (impl Fields + ?Sized),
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
    pub fn verb(&self, out: &mut (impl Fields + ?Sized), line: &Line<'a>, word: &'a str) {
        let mut shown = self.of(word);
        if shown.bytes().any(|byte| byte.is_ascii_lowercase()) {
            shown.to_mut().make_ascii_uppercase();
        }
        let span = out.wants_layout().then(|| line.span(word));
        out.field("verb", Value::Text(&shown), span);
    }

    /// Adds the code and the text of a reply.
    pub fn reply(&self, out: &mut (impl Fields + ?Sized), reply: &Reply<'a>) {
        let code = (!reply.continued).then_some(0..Code::LENGTH.min(reply.raw.len()));
        out.field("code", Value::Coded(&reply.code.digits(), Charset::Ascii68), code);

        let end = reply.raw.trim_ascii_end().len();
        let start = (Code::LENGTH + 1).min(end);
        out.field("text", Value::Text(&self.of(reply.text)), Some(start..end));

        out.text("line_end", reply.ending.unusual());
        out.flag("continued", reply.continued);
        out.flag("unfinished", reply.unfinished);
    }
}
