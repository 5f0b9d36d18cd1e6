//! One connection of a dialogue: its dissector, and the messages that wait to be taken.
//!
//! Bytes may come before the caller has said how to read them. They are kept until a dissector is
//! attached. The dissector sees both directions, but only the peer's messages are queued.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};

use rjescope_dissectors::describe::Describer;
use rjescope_dissectors::message::Message;
use rjescope_dissectors::netrjs::{Device, StreamCheck};
use rjescope_dissectors::stream::{Close, Dissect, Stamp};
use rjescope_dissectors::{Event, Side};

use super::{Original, Received};
use crate::transport::Ends;

/// The most bytes that a peer may send in one file, or ahead of what the caller has taken.
const MAX_RECEIVED: usize = 512 << 20;

/// The state of the peer's direction.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum State {
    #[default]
    Open,
    Closed,
    Failed(ErrorKind),
}

impl State {
    /// How the caller is told of it. None while the connection is open.
    pub fn as_received(self) -> Option<Received> {
        match self {
            Self::Open => None,
            Self::Closed => Some(Received::Closed(None)),
            Self::Failed(error) => Some(Received::Closed(Some(error))),
        }
    }
}

/// A dissector, and the side of the protocol that we play.
pub struct Decoder {
    pub dissector: Box<dyn Dissect>,
    pub our_side: Side,
}

#[derive(Default)]
pub struct Connection {
    /// None while it connects.
    pub ends: Option<Ends>,
    pub state: State,
    /// The transport is finished with it.
    pub is_gone: bool,
    pub inbox: Inbox,
    /// A message that a failure cuts off is reported as malformed, ahead of that failure.
    pub reports_cut_message: bool,
    /// Of all that the dissector has had from the peer.
    pub checksum: flate2::Crc,
    /// Of the same as it was on the wire, if the transport has changed its filler.
    pub wire_checksum: Option<u32>,
    decoder: Option<Decoder>,
    /// What came before there was a decoder.
    early: Vec<u8>,
    received_bytes: usize,
}

impl Connection {
    pub fn attach(&mut self, decoder: Decoder) {
        self.decoder = Some(decoder);

        let early = std::mem::take(&mut self.early);
        self.receive(&early);
        self.report_end();
    }

    pub fn is_over_limit(&self) -> bool {
        self.received_bytes > MAX_RECEIVED
    }

    /// The next message. Callers keep a file's records, so those count until the file has ended.
    pub fn take(&mut self) -> Option<(Received, Original)> {
        let (received, original) = self.inbox.queue.pop_front()?;

        let is_in_file = matches!(received, Received::Record(_) | Received::Marker(_))
            || received.transaction().is_some_and(|part| !part.kind().is_terminate());
        if self.inbox.queue.is_empty() && !is_in_file {
            self.received_bytes = 0;
        }
        Some((received, original))
    }

    /// Takes bytes from the peer.
    pub fn receive(&mut self, bytes: &[u8]) {
        self.received_bytes += bytes.len();
        let Some(Decoder { dissector, our_side }) = &mut self.decoder else {
            self.early.extend(bytes);
            return;
        };
        self.checksum.update(bytes);

        let mut collect = |event: &Event<'_>| self.inbox.add(event, *our_side);
        dissector.data(our_side.peer(), bytes, Stamp::default(), &mut collect);
        dissector.flush(&mut collect);

        let is_reported = matches!(self.inbox.queue.back(), Some((Received::Malformed(_), _)));
        if dissector.is_lost(our_side.peer()) && !is_reported {
            self.inbox.push(Received::Malformed("bytes that start no message"));
        }
    }

    /// Shows the dissector what we send. It needs that to pair replies and to follow changes of mode.
    pub fn note_sent(&mut self, bytes: &[u8]) {
        let Some(Decoder { dissector, our_side }) = &mut self.decoder else { return };

        let mut collect = |event: &Event<'_>| self.inbox.add(event, *our_side);
        dissector.data(*our_side, bytes, Stamp::default(), &mut collect);
    }

    /// Takes the end of the peer's direction. Only the first end is reported.
    pub fn end(&mut self, state: State) {
        let was_open = self.state == State::Open;
        self.state = state;
        if was_open {
            self.report_end();
        }
    }

    /// Takes the transport's last input.
    pub fn gone(&mut self, result: io::Result<()>) {
        self.is_gone = true;
        if self.state == State::Open {
            self.end(match result {
                Ok(()) => State::Closed,
                Err(error) => State::Failed(error.kind()),
            });
        }
    }

    /// If the peer's direction has ended, queues the dissector's last messages and then the end.
    fn report_end(&mut self) {
        let Some(Decoder { dissector, our_side }) = &mut self.decoder else { return };
        let Some(closed) = self.state.as_received() else { return };

        let close = if self.state == State::Closed { Close::Orderly } else { Close::Reset };
        let earlier = self.inbox.queue.len();
        let mut collect = |event: &Event<'_>| self.inbox.add(event, *our_side);
        dissector.end(our_side.peer(), close, Stamp::default(), &mut collect);

        // If a failure has cut a message off, the failure is the cause to report.
        if close == Close::Reset && !self.reports_cut_message {
            let mut last = self.inbox.queue.split_off(earlier);
            last.retain(|(received, _)| !matches!(received, Received::Malformed(_)));
            self.inbox.queue.append(&mut last);
        }
        self.inbox.push(closed);
    }
}

/// The peer's messages that the caller has not taken yet.
pub struct Inbox {
    pub queue: VecDeque<(Received, Original)>,
    pub keeps_originals: bool,
    /// On a NETRJS channel, its device. Unless the caller says, the first record names it.
    pub device: Option<Device>,
    /// The peer's file has ended within a line, or within a record of fixed length.
    pub ends_within_record: bool,
    stream: StreamCheck,
}

impl Default for Inbox {
    fn default() -> Self {
        Self {
            queue: VecDeque::new(),
            keeps_originals: false,
            device: None,
            ends_within_record: false,
            // The first record replaces this device.
            stream: StreamCheck::new(Device::READER),
        }
    }
}

impl Inbox {
    fn push(&mut self, received: Received) {
        self.queue.push_back((received, Original::default()));
    }

    /// Queues `event` if it comes from the peer and is of interest.
    fn add(&mut self, event: &Event<'_>, our_side: Side) {
        if event.from == our_side {
            return;
        }
        let Some(received) = self.interpret(event) else { return };

        if self.keeps_originals {
            let shown = Describer::default().summary(event).text.clone();
            self.queue.push_back((received, Original { raw: event.raw.into(), shown }));
        } else {
            self.push(received);
        }
    }

    fn interpret(&mut self, event: &Event<'_>) -> Option<Received> {
        if let Message::ChannelRecord(record) = &event.message {
            let device = *self.device.get_or_insert(record.device());
            self.stream.expect_device(device);
        }
        if let Message::Record(record) = &event.message {
            self.ends_within_record = record.is_unfinished();
        }
        if let Some(error) = self.stream.data_loss(&event.message) {
            return Some(Received::Malformed(error.reason()));
        }

        match event.message {
            Message::Telnet(_) if self.keeps_originals => Some(Received::Telnet),
            _ => Received::of(event),
        }
    }
}

#[cfg(test)]
mod tests {
    use rjescope_dissectors::Protocol;
    use rjescope_dissectors::recognize::Service;

    use super::*;

    /// What a client is told if the connection ends with `result` within a reply.
    fn after_half_a_reply(mut connection: Connection, result: io::Result<()>) -> Vec<Received> {
        let dissector = Service::from(Protocol::Rfc407).dissector();
        connection.attach(Decoder { dissector, our_side: Side::Client });
        connection.receive(b"30");
        connection.gone(result);

        std::iter::from_fn(|| Some(connection.take()?.0)).collect()
    }

    #[test]
    fn only_an_orderly_close_makes_a_cut_message_malformed() {
        let cut = || Received::Malformed("the connection closed inside a message");
        let told = after_half_a_reply(Connection::default(), Ok(()));
        assert_eq!(told, [cut(), Received::Closed(None)]);

        for error in [ErrorKind::ConnectionReset, ErrorKind::NetworkDown] {
            let told = after_half_a_reply(Connection::default(), Err(error.into()));
            assert_eq!(told, [Received::Closed(Some(error))]);

            let for_replay = Connection { reports_cut_message: true, ..Connection::default() };
            let told = after_half_a_reply(for_replay, Err(error.into()));
            assert_eq!(told, [cut(), Received::Closed(Some(error))]);
        }
    }
}
