//! The comparison of bytes that `--exact` adds, once a session's meaning has been right.
//!
//! A dialogue is compared with its steps line by line. Answers must keep their order, and news may
//! come anywhere among them. For a file, the script holds only a checksum of the bytes.

use std::collections::VecDeque;

use rjescope_dissectors::codec::charset::Charset::Ascii68;
use rjescope_dissectors::netrjs::console::renumbered;
use rjescope_dissectors::telnet;
use rjescope_dissectors::{Protocol, rje};

use super::Player;
use crate::harness::script::spelling::{escape, spell, unspell};
use crate::harness::script::variable::{Kind, Variable};
use crate::harness::script::{Act, Text, Timing};
use crate::transport::ConnId;

/// The most bytes of a dialogue that a difference shows.
const MAX_SHOWN: usize = 200;

/// The lines of a message, each with its end.
fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    bytes.split_inclusive(|byte| Some(byte) == telnet::LINE_END.last())
}

impl Player<'_, '_> {
    /// Compares all the bytes that the peer has sent on a connection.
    pub(super) fn compare_bytes(&mut self, connection: usize) {
        let Some(conn) = self.progress.connections[connection].conn else { return };
        let is_peers = |index: &usize| {
            let step = self.step(*index);
            step.connection == connection && step.from != self.options.side
        };
        let steps: Vec<_> = (0..self.session.steps.len()).filter(is_peers).collect();

        if self.is_dialogue(connection) && self.session.protocol != Protocol::Rfc114 {
            self.compare_lines(connection, &steps);
        } else if !self.progress.connections[connection].was_masked
            && !self.has_changed_value(&steps)
        {
            self.compare_checksum(connection, conn, &steps);
        }
    }

    /// Whether one of the steps has a variable or a job id whose value is not the recorded one.
    fn has_changed_value(&self, steps: &[usize]) -> bool {
        let is_changed = |variable: &Variable| {
            variable.kind == Kind::Port
                || self.options.values.iter().any(|(given, _)| *given == variable.name)
        };

        let texts = steps.iter().filter_map(|index| self.step(*index).act.text());
        let names_other_job = |text: &Text| {
            let recorded = self.filled(text);
            self.with_live_ids(&recorded) != recorded
        };
        texts.clone().flat_map(Text::variables).any(is_changed)
            || texts.clone().any(names_other_job)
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
        let received = std::mem::take(&mut self.progress.connections[connection].received);
        let mut live: VecDeque<&[u8]> = received.iter().flat_map(|raw| lines(raw)).collect();

        // News is taken out first, so that the answers are left in their order.
        let (answers, news): (Vec<usize>, _) =
            steps.iter().partition(|index| self.is_ordered(**index));
        let mut missing_news = None;
        for index in news {
            for line in lines(&self.expected_bytes(index).unwrap_or_default()) {
                match live.iter().position(|came| self.is_same_line(line, came)) {
                    Some(place) => drop(live.remove(place)),
                    None => missing_news = missing_news.or(Some(index)),
                }
            }
        }

        for index in answers {
            for line in lines(&self.expected_bytes(index).unwrap_or_default()) {
                let came = live.pop_front().unwrap_or_default();
                if !self.is_same_line(line, came) {
                    let step = missing_news.filter(|news| *news < index).unwrap_or(index);
                    let shown = self.show(came);
                    self.differ(connection, Some(step), Some(&shown), "the bytes differ");
                    return;
                }
            }
        }

        let shown = live.front().map(|line| self.show(line));
        if missing_news.is_some() {
            self.differ(connection, missing_news, shown.as_deref(), "the bytes differ");
        } else if shown.is_some() {
            self.differ(connection, None, shown.as_deref(), "more bytes came");
        }
    }

    /// Whether a step has its place among the others. A client's all have.
    fn is_ordered(&self, index: usize) -> bool {
        let step = self.step(index);
        step.timing == Timing::InTurn || self.serves(step.connection)
    }

    fn is_same_line(&self, recorded: &[u8], live: &[u8]) -> bool {
        if recorded == live {
            return true;
        }

        let mut recorded = spell(recorded, Ascii68);
        let live = spell(live, Ascii68);
        if self.reads_console()
            && let Some(current) = renumbered(&recorded, &live)
        {
            recorded = current;
        }

        let live = self.masked(&live);
        self.masked(&recorded) == live || self.masked(&self.with_live_ids(&recorded)) == live
    }

    /// The bytes that a step of a dialogue stands for. `None` if it sends nothing.
    fn expected_bytes(&self, index: usize) -> Option<Vec<u8>> {
        if let Some(came) = self.progress.wildcard_bytes.get(&index) {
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

        for (name, value) in &self.progress.values {
            if Kind::of(name) == Kind::Password && !value.is_empty() {
                text = text.replace(value, &format!("<{name}>"));
            }
        }
        escape(&text.chars().take(MAX_SHOWN).collect::<String>())
    }
}
