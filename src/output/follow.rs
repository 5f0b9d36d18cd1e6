//! The output of `follow`.

use std::io;

use rjescope_dissectors::describe::{Count, Describer, View};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::{Event, Side};

use crate::analyzer::session::{Connection, Observer};
use crate::base::log::warn;
use crate::base::style::DIM;
use crate::output::{Out, text};

pub struct Follow {
    out: Out,
    number: u64,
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
    fn bytes(&mut self, connection: &Connection, from: Side, bytes: &[u8], _: Stamp) {
        if self.describer.is_none() && self.wants(connection, from) {
            self.out.buffer.extend_from_slice(bytes);
            self.out.spill();
        }
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        let wanted = self.wants(connection, event.from)
            && !matches!(event.message, Message::Transaction(_) | Message::NetCard(_));
        let Some(describer) = self.describer.as_mut().filter(|_| wanted) else { return };
        let summary = describer.summary(event);
        if self.from.is_none() {
            self.out.paint(DIM, format_args!("{} ", text::arrow(event.from)));
        }
        match event.message {
            Message::Telnet(_) | Message::Undecoded(_) | Message::Encrypted(_) => {
                self.out.paint(DIM, format_args!("[{}: {}]", summary.label, summary.text))
            }
            Message::Gap(_)
            | Message::EndOfData(_)
            | Message::EndOfFile(_)
            | Message::RestartMarker(_) => {
                self.out.paint(DIM, format_args!("[{}]", summary.text));
            }
            _ => text::message(
                &mut self.out,
                summary,
                event.from,
                if self.from.is_none() { 3 } else { 0 },
            ),
        }
        self.out.push("\n");
        self.out.spill();
    }

    fn closed(&mut self, connection: &Connection) {
        for side in Side::BOTH {
            if self.describer.is_none()
                && self.wants(connection, side)
                && connection.missing[side] > 0
            {
                warn(format!(
                    "the capture lacks {} of the {side}'s stream, and the output closes up the gaps",
                    Count(connection.missing[side], "byte")
                ));
            }
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
