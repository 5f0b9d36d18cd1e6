//! The output of `follow`: one connection, as decoded lines or as its exact bytes.
//!
//! Decoded lines come from the dissectors' events. Exact bytes come straight from the reassembled
//! stream.

use std::io;

use rjescope_dissectors::describe::{Count, Describer, View};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::{Event, Side};

use crate::analyzer::session::{Connection, Observer};
use crate::base::log::warn;
use crate::base::style::DIM;
use crate::output::{Out, text};

/// The width of an arrow and the space after it.
const ARROW_WIDTH: usize = 3;

pub struct Follow {
    out: Out,
    number: u64,
    /// The one side to show. None shows both, with arrows.
    from: Option<Side>,
    /// None for the exact bytes.
    describer: Option<Describer>,
}

impl Follow {
    pub fn new(number: u64, from: Option<Side>, view: Option<View>) -> Self {
        Self { out: Out::new(), number, from, describer: view.map(Describer::new) }
    }

    fn wants(&self, connection: &Connection, from: Side) -> bool {
        connection.number == self.number && self.from.is_none_or(|wanted| wanted == from)
    }
}

impl Observer for Follow {
    fn needs_packets(&self) -> bool {
        false
    }

    fn bytes(&mut self, connection: &Connection, from: Side, bytes: &[u8], _: Stamp) {
        if self.describer.is_none() && self.wants(connection, from) {
            self.out.buffer.extend_from_slice(bytes);
            self.out.spill();
        }
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        // The records that these stand for come as events of their own.
        let is_repeated = matches!(event.message, Message::Transaction(_) | Message::NetCard(_));
        if is_repeated || !self.wants(connection, event.from) {
            return;
        }
        let Some(describer) = &mut self.describer else { return };
        let summary = describer.summary(event);

        let mut indent = 0;
        if self.from.is_none() {
            self.out.styled(DIM, |out| {
                out.push(text::arrow(event.from));
                out.push(" ");
            });
            indent = ARROW_WIDTH;
        }

        match event.message {
            Message::Proxy(_)
            | Message::Telnet(_)
            | Message::Undecoded(_)
            | Message::Encrypted(_) => {
                self.out.paint(DIM, format_args!("[{}: {}]", summary.label, summary.text));
            }
            Message::Gap(_)
            | Message::EndOfData(_)
            | Message::EndOfFile(_)
            | Message::RestartMarker(_) => {
                self.out.paint(DIM, format_args!("[{}]", summary.text));
            }
            _ => text::message(&mut self.out, summary, event.from, indent),
        }
        self.out.push("\n");
        self.out.spill();
    }

    fn closed(&mut self, connection: &Connection) {
        // Decoded lines show each gap in its place.
        if self.describer.is_some() {
            return;
        }

        for side in Side::BOTH {
            let lacking = match connection.missing[side] {
                _ if connection.unknown_gaps[side] > 0 => "an unknown part".into(),
                0 => continue,
                bytes => Count(bytes, "byte").to_string(),
            };
            if self.wants(connection, side) {
                warn(format!(
                    "the capture lacks {lacking} of the {side}'s stream, and the output closes up the gaps"
                ));
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
