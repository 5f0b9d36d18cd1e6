//! Where a peer has not done what a conformance case requires, and the dialogue that led there.
//!
//! A case notes only the time. The dialogue is read from the capture afterwards, so it has every
//! connection in its true order, with passwords masked.

use std::collections::VecDeque;
use std::fmt::Display;
use std::time::Duration;

use rjescope_dissectors::check::Severity;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::stream::{Close, Stamp};
use rjescope_dissectors::{Event, Side};

use crate::analyzer::session::{Connection, Observer};

/// How many lines of the dialogue are shown.
const MAX_LINES: usize = 12;
/// Of a run of lines in one direction of a data connection, only the last few are shown.
const MAX_RUN: usize = 3;
/// A longer line is cut.
const MAX_WIDTH: usize = 160;

pub struct Mismatch {
    /// An error fails the case. A warning is against what the RFC only implies.
    pub severity: Severity,
    pub expected: String,
    pub got: String,
    /// When it was noticed, since the Unix epoch.
    time: Duration,
    /// The last lines before that.
    pub dialogue: VecDeque<Line>,
}

/// One message of the dialogue.
#[derive(Clone)]
pub struct Line {
    conn: usize,
    /// What its connection does in the session.
    pub role: &'static str,
    from: Side,
    pub text: String,
}

impl Display for Line {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let arrow = if self.from == Side::Client { "->" } else { "<-" };
        write!(f, "{:>2} {:8} {arrow}  {}", self.conn, self.role, self.text)
    }
}

impl Mismatch {
    pub fn new(
        severity: Severity,
        expected: impl Display,
        got: impl Display,
        time: Duration,
    ) -> Self {
        let expected = escaped(&expected.to_string());
        let got = escaped(&got.to_string());
        Self { severity, expected, got, time, dialogue: VecDeque::new() }
    }

    /// Both sides in one sentence.
    pub fn reason(&self) -> String {
        format!("expected {}, got {}", self.expected, self.got)
    }

    /// Masks a password that the dissectors cannot know for one, as in a site's own SIGNON.
    pub fn mask(&mut self, password: &str) {
        for line in self.dialogue.iter_mut().filter(|line| line.from == Side::Client) {
            line.text = line.text.replace(password, "******");
        }
    }

    fn add(&mut self, line: &Line, is_data: bool) {
        let is_alike = |known: &&Line| known.conn == line.conn && known.from == line.from;
        let run = self.dialogue.iter().rev().take_while(is_alike).count();

        if is_data && run >= MAX_RUN {
            let start = self.dialogue.len() - run;
            self.dialogue[start].text = "...".into();
            self.dialogue.remove(start + 1);
        } else if self.dialogue.len() == MAX_LINES {
            self.dialogue.pop_front();
        }
        self.dialogue.push_back(line.clone());
    }
}

/// Gives each mismatch its dialogue, while the capture is read.
pub struct DialogueReader<'a> {
    mismatches: &'a mut [Mismatch],
    /// The connections that have had a line. They are numbered in this order.
    seen: Vec<u64>,
}

impl<'a> DialogueReader<'a> {
    pub fn new(mismatches: &'a mut [Mismatch]) -> Self {
        Self { mismatches, seen: Vec::new() }
    }

    fn number(&mut self, connection: &Connection) -> usize {
        self.seen.iter().position(|known| *known == connection.number).unwrap_or_else(|| {
            self.seen.push(connection.number);
            self.seen.len() - 1
        })
    }

    fn add(&mut self, connection: &Connection, from: Side, stamp: Stamp, mut text: String) {
        if let Some((cut, _)) = text.char_indices().nth(MAX_WIDTH) {
            text.replace_range(cut.., "...");
        }
        let role = connection.role().unwrap_or("data");
        let line = Line { conn: self.number(connection), role, from, text };

        let time = Duration::from_nanos(stamp.nanos.unsigned_abs());
        for mismatch in self.mismatches.iter_mut().filter(|mismatch| time < mismatch.time) {
            mismatch.add(&line, !connection.is_control());
        }
    }
}

impl Observer for DialogueReader<'_> {
    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        self.add(connection, event.from, event.stamp, event.to_string());
    }

    fn ended(&mut self, connection: &Connection, from: Side, close: Close, stamp: Stamp) {
        // The close of an earlier case's connection may have come too late for its own capture.
        if connection.is_control() && connection.bytes == [0, 0] {
            return;
        }

        match close {
            Close::Orderly => self.add(connection, from, stamp, "(closes)".into()),
            Close::Reset => self.add(connection, from, stamp, "(resets)".into()),
            Close::Unseen => {}
        }
    }
}
