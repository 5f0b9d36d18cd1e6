//! The comparison of bytes that `--exact` adds, once a session's meaning has been right.
//!
//! A dialogue is compared with its steps, one after another. For a file, the script holds only a
//! checksum of the bytes.

use rjescope_dissectors::codec::charset::Charset::Ascii68;
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::telnet::{self, Editing, Item};
use rjescope_dissectors::{Protocol, rje};

use super::Player;
use crate::harness::script::spelling::{escape, spell, unspell};
use crate::harness::script::variable::{Kind, Variable};
use crate::harness::script::{Act, Text, Timing};
use crate::transport::ConnId;

/// The most bytes of a dialogue that a difference shows.
const MAX_SHOWN: usize = 200;

/// The offset after each whole line in `bytes`.
fn line_ends(bytes: &[u8]) -> impl Iterator<Item = usize> {
    let mut reader = telnet::Reader::default();
    let mut rest = bytes;

    std::iter::from_fn(move || {
        loop {
            if let Item::Line(_) = reader.next(&mut rest, Stamp::default(), Editing::Lenient)? {
                return Some(bytes.len() - rest.len());
            }
        }
    })
}

/// How many bytes at the start of `live` stand for `recorded`: the same bytes, or as many lines.
fn counterpart_length(recorded: &[u8], live: &[u8]) -> usize {
    if live.starts_with(recorded) {
        return recorded.len();
    }

    match line_ends(recorded).count() {
        0 => 0,
        lines => line_ends(live).nth(lines - 1).unwrap_or(live.len()),
    }
}

impl Player<'_, '_> {
    /// Compares all the bytes that the peer has sent on a connection.
    pub(super) fn compare_bytes(&mut self, connection: usize) {
        let Some(conn) = self.connections[connection].conn else { return };
        let is_peers = |index: &usize| {
            let step = self.step(*index);
            step.connection == connection && step.from != self.options.side
        };
        let steps: Vec<_> = (0..self.session.steps.len()).filter(is_peers).collect();

        if self.is_dialogue(connection) && self.session.protocol != Protocol::Rfc114 {
            self.compare_lines(connection, &steps);
        } else if !self.connections[connection].was_masked && !self.has_changed_value(&steps) {
            self.compare_checksum(connection, conn, &steps);
        }
    }

    /// Whether one of the steps has a variable whose value is not the recorded one.
    fn has_changed_value(&self, steps: &[usize]) -> bool {
        let is_changed = |variable: &Variable| {
            variable.kind == Kind::Port
                || self.options.values.iter().any(|(given, _)| *given == variable.name)
        };

        let texts = steps.iter().filter_map(|index| self.step(*index).act.text());
        texts.flat_map(Text::variables).any(is_changed)
    }

    fn compare_checksum(&mut self, connection: usize, conn: ConnId, steps: &[usize]) {
        let live = self.dialogue.checksum(conn);

        for &index in steps {
            if matches!(self.step(index).act, Act::Checksum(recorded) if recorded != live) {
                let reason =
                    "the same data came in other bytes: packing, compression, padding or line ends";
                self.differ(connection, Some(index), Some(&format!("checksum {live:08x}")), reason);
            }
        }
    }

    fn compare_lines(&mut self, connection: usize, steps: &[usize]) {
        let received = std::mem::take(&mut self.connections[connection].received);
        let mut live = &received[..];

        for &index in steps {
            let Some(recorded) = self.expected_bytes(index) else { continue };
            let (came, rest) = live.split_at(counterpart_length(&recorded, live));

            if self.masked(&spell(came, Ascii68)) != self.masked(&spell(&recorded, Ascii68)) {
                let reason = match self.step(index).timing {
                    Timing::InTurn => "the bytes differ",
                    Timing::AnyTime | Timing::Optional => "the bytes or their order differ",
                };
                let shown = self.show(if came.is_empty() { live } else { came });
                self.differ(connection, Some(index), Some(&shown), reason);
                return;
            }
            live = rest;
        }

        if !live.is_empty() {
            let shown = self.show(live);
            self.differ(connection, None, Some(&shown), "more bytes came");
        }
    }

    /// The bytes that a step of a dialogue stands for. `None` if it sends nothing.
    fn expected_bytes(&self, index: usize) -> Option<Vec<u8>> {
        if let Some(came) = self.wildcard_bytes.get(&index) {
            return Some(came.clone());
        }

        let bytes_of = |text: &Text| unspell(&self.filled(text), Ascii68);
        match &self.step(index).act {
            Act::Line(text) | Act::Record(text) => {
                Some([&bytes_of(text), telnet::LINE_END].concat())
            }
            Act::Bytes(text) => Some(bytes_of(text)),
            Act::End => Some([rje::END_OF_DATA.as_bytes(), telnet::LINE_END].concat()),
            _ => None,
        }
    }

    /// The start of `bytes` as a script would write it, with each password's name in its place.
    fn show(&self, bytes: &[u8]) -> String {
        let mut text = spell(bytes, Ascii68);

        for (name, value) in &self.values {
            if Kind::of(name) == Kind::Password && !value.is_empty() {
                text = text.replace(value, &format!("<{name}>"));
            }
        }
        escape(&text.chars().take(MAX_SHOWN).collect::<String>())
    }
}
