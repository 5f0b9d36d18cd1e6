//! Joins the lines of a reply.
//!
//! In the older style nothing marks the last line of a reply, so a reply is held until the next line
//! shows that it is over, or until something else happens. The dissector then takes it.

use super::{Code, Reply, Style};
use crate::telnet::{Ending, Line, Settle, Start};

/// The most wire bytes in one event. The rest of a longer reply is `continued`.
pub const MAX_REPLY: usize = 64 * 1024;

#[derive(Default)]
pub(crate) struct Assembler {
    /// The reply that is being gathered. Its text and its bytes are in `text` and `raw`.
    held: Option<Reply<'static>>,
    /// The code of the latest reply, while more of it can come.
    latest: Option<Code>,
    /// A `ddd-` reply has not ended.
    open: bool,
    has_gap: bool,
    text: String,
    raw: Vec<u8>,
}

fn without_separator(after_code: &str) -> &str {
    after_code.strip_prefix([' ', '-']).unwrap_or(after_code)
}

impl Assembler {
    /// The text of `line`, if it continues the latest reply.
    pub fn continuation<'l>(&self, line: &Line<'l>, style: Style) -> Option<&'l str> {
        let latest = self.latest?;
        if !self.open {
            let rest = line.text.strip_prefix("   ").filter(|_| style == Style::Blanks)?;
            return Some(rest.strip_prefix(' ').unwrap_or(rest));
        }

        match Code::split(line.text) {
            Some((code, rest)) if code == latest => Some(without_separator(rest)),
            // Where hyphens are not the rule, a stray one must not swallow the replies that follow.
            Some(_) if style == Style::Blanks => None,
            _ => Some(line.text),
        }
    }

    /// Starts a reply, after the last one was taken. False if `line` has no code.
    pub fn begin(&mut self, line: &Line<'_>) -> bool {
        let Some((code, rest)) = Code::split(line.text) else { return false };
        let separator = rest.chars().next();
        if line.start == Start::AfterGap && !matches!(separator, Some(' ' | '-')) {
            return false;
        }

        self.latest = Some(code);
        self.open = separator == Some('-');
        self.hold(Reply { separator, continued: false, ..self.continued_at(line) });
        self.append(line, without_separator(rest));
        true
    }

    /// Adds a line for which [`Self::continuation`] gave `text`.
    pub fn extend(&mut self, line: &Line<'_>, text: &str) {
        if let Some((code, rest)) = Code::split(line.text)
            && Some(code) == self.latest
            && !rest.starts_with('-')
        {
            self.open = false;
        }

        if self.held.is_some() {
            self.text.push('\n');
        } else {
            self.hold(self.continued_at(line));
        }
        self.append(line, text);
    }

    /// An empty further part of the latest reply, which starts at `line`.
    fn continued_at(&self, line: &Line<'_>) -> Reply<'static> {
        Reply {
            code: self.latest.unwrap_or_default(),
            text: "",
            separator: Some(' '),
            ending: Ending::CrLf,
            continued: true,
            unfinished: false,
            irregular: false,
            raw: &[],
            offset: line.offset,
            stamp: line.stamp,
        }
    }

    fn hold(&mut self, reply: Reply<'static>) {
        self.held = Some(reply);
        self.text.clear();
        self.raw.clear();
    }

    fn append(&mut self, line: &Line<'_>, text: &str) {
        let Some(held) = &mut self.held else { return };
        self.text.push_str(text);
        self.raw.extend_from_slice(line.raw);

        held.stamp = line.stamp;
        held.irregular |= !line.is_plain();
        if held.ending == Ending::CrLf {
            held.ending = line.ending;
        }
    }

    /// Whether the reply must be taken now, without waiting for the next line.
    pub fn is_due(&self, style: Style) -> bool {
        style == Style::Hyphen && !self.open || self.raw.len() >= MAX_REPLY
    }

    /// Whether `why` is reason enough to take the reply.
    pub fn yields_to(&self, why: Settle) -> bool {
        // Status and news are the replies that servers write a line at a time.
        let may_go_on =
            self.latest.is_some_and(|code| code.is_commentary() || code.is_informational());
        why >= Settle::Stopped || !self.open && (why == Settle::Interrupted || !may_go_on)
    }

    /// The code of the reply that [`Self::take`] would give.
    pub fn held(&self) -> Option<Code> {
        self.held.as_ref().map(|reply| reply.code)
    }

    pub fn take(&mut self) -> Option<Reply<'_>> {
        let held = self.held.take()?;
        let unfinished = self.open && self.raw.len() < MAX_REPLY;
        Some(Reply { text: &self.text, raw: &self.raw, unfinished, ..held })
    }

    /// After a gap, no line can be trusted to continue what came before it.
    pub fn forget(&mut self) {
        self.latest = None;
        self.open = false;
        self.has_gap = true;
    }

    /// Whether no reply has begun since a gap.
    pub fn was_forgotten(&self) -> bool {
        self.has_gap && self.latest.is_none()
    }

    pub fn latest(&self) -> Option<Code> {
        self.latest
    }
}
