//! Carries the streams of a capture from the thread that reads it to the thread that decodes it.
//!
//! A [`Recorder`] notes each call that it gets in a batch, and a [`Player`] makes the same calls in
//! the same order. A few batches go round between the two. That bounds the memory, and makes the
//! reader wait when it is ahead. The packets themselves are not carried.

use std::io;
use std::ops::Range;
use std::sync::mpsc::{self, Receiver, Sender};

use rjescope_dissectors::Side;
use rjescope_dissectors::ncp::{Commands, Leader, Text};
use rjescope_dissectors::stream::{Close, Stamp};
use slab::Slab;

use crate::analyzer::capture::{Packet, Packets};
use crate::analyzer::reading::Destination;
use crate::analyzer::streams::{Handle, Layer, Signal, Streams};
use crate::base::address::{Endpoint, Host};

const BATCHES: usize = 3;
/// A batch is handed over once it has so many calls or so many bytes. Each handover may have to
/// wake the other thread, which in a virtual machine takes up to 100 µs.
const MAX_CALLS: usize = 2048;
const MAX_BYTES: usize = 512 << 10;
/// It is also handed over after so many reads, so that a rare session shows when it is found.
const MAX_READS: usize = 4;

/// A call to a [`Destination`]. A `length` stands for the next so many of [`Batch::bytes`].
enum Call {
    Started { nanos: i64 },
    File { name: String, frames_before: u64 },
    Open { handle: Handle, ends: Box<[Endpoint; 2]>, oriented: bool, stamp: Stamp },
    Data { handle: Handle, from: Side, length: usize, stamp: Stamp },
    Bits { handle: Handle, from: Side, byte: u8, count: u8, stamp: Stamp },
    Gap { handle: Handle, from: Side, bytes: u64, stamp: Stamp },
    UnknownGap { handle: Handle, from: Side, stamp: Stamp },
    End { handle: Handle, from: Side, close: Close, stamp: Stamp },
    Close { handle: Handle },
    Scoped { handle: Handle, scopes: [u64; 2] },
    Based { handle: Handle, socket: u32 },
    Signal(Box<OwnedSignal>),
}

/// A [`Signal`] with its own copy of the bytes.
struct OwnedSignal {
    stamp: Stamp,
    hosts: [Option<Host>; 2],
    message: Vec<u8>,
    leader: Option<Leader>,
    layer: OwnedLayer,
}

#[derive(Clone)]
enum OwnedLayer {
    Ready(bool),
    Imp,
    /// Where the command, or the text, lies in the message.
    Command(Range<usize>),
    Data {
        byte_size: u8,
        count: u16,
        span: Range<usize>,
    },
}

impl OwnedSignal {
    fn new(signal: &Signal<'_>) -> Self {
        let Signal { stamp, hosts, message, leader, .. } = *signal;
        let span_of = |part: &[u8]| {
            let start = part.as_ptr().addr() - message.as_ptr().addr();
            start..start + part.len()
        };

        let layer = match signal.layer {
            Layer::Ready(is_ready) => OwnedLayer::Ready(is_ready),
            Layer::Imp => OwnedLayer::Imp,
            Layer::Command(command) => OwnedLayer::Command(span_of(command.bytes())),
            Layer::Data(Text { byte_size, count, bytes }) => {
                OwnedLayer::Data { byte_size, count, span: span_of(bytes) }
            }
        };
        Self { stamp, hosts, message: message.to_vec(), leader, layer }
    }

    fn signal(&self) -> Signal<'_> {
        let Self { stamp, hosts, ref message, leader, .. } = *self;
        let layer = match self.layer.clone() {
            OwnedLayer::Ready(is_ready) => Layer::Ready(is_ready),
            OwnedLayer::Imp => Layer::Imp,
            OwnedLayer::Command(span) => {
                Layer::Command(Commands(&message[span]).next().expect("a command has an op code"))
            }
            OwnedLayer::Data { byte_size, count, span } => {
                Layer::Data(Text { byte_size, count, bytes: &message[span] })
            }
        };
        Signal { stamp, hosts, message, leader, layer }
    }
}

#[derive(Default)]
struct Batch {
    calls: Vec<Call>,
    bytes: Vec<u8>,
}

pub fn pair() -> (Recorder, Player) {
    let (send_full, receive_full) = mpsc::channel();
    let (send_empty, receive_empty) = mpsc::channel();
    for _ in 1..BATCHES {
        let _ = send_empty.send(Batch::default());
    }

    let recorder = Recorder {
        batch: Batch::default(),
        full: send_full,
        empty: receive_empty,
        open: Slab::new(),
        reads: 0,
        is_abandoned: false,
    };
    (recorder, Player { full: receive_full, empty: send_empty, handles: Vec::new() })
}

pub struct Recorder {
    batch: Batch,
    full: Sender<Batch>,
    empty: Receiver<Batch>,
    /// The handles that are in use. It cannot wait for the destination's, so it has its own.
    open: Slab<()>,
    /// How many reads there were since the last handover.
    reads: usize,
    /// The player has stopped.
    is_abandoned: bool,
}

impl Recorder {
    /// Hands over the last calls. The player returns when it has made them.
    pub fn finish(self) {
        let _ = self.full.send(self.batch);
    }

    #[inline]
    fn record(&mut self, call: Call) {
        self.batch.calls.push(call);
        if self.batch.calls.len() >= MAX_CALLS || self.batch.bytes.len() >= MAX_BYTES {
            self.hand_over();
        }
    }

    #[cold]
    fn hand_over(&mut self) {
        self.is_abandoned = self.full.send(std::mem::take(&mut self.batch)).is_err();
        self.batch = self.empty.recv().unwrap_or_default();
        self.reads = 0;
    }
}

impl Destination for Recorder {
    fn started(&mut self, nanos: i64) {
        self.record(Call::Started { nanos });
    }

    fn file(&mut self, name: &str, frames_before: u64) {
        self.record(Call::File { name: name.into(), frames_before });
    }
}

impl Packets for Recorder {
    fn packet(&mut self, _: &Packet<'_>) {}

    fn waiting(&mut self) -> io::Result<()> {
        self.reads += 1;
        if self.reads >= MAX_READS && !self.batch.calls.is_empty() {
            self.hand_over();
        }

        if self.is_abandoned { Err(io::ErrorKind::BrokenPipe.into()) } else { Ok(()) }
    }
}

impl Streams for Recorder {
    fn open(&mut self, ends: [Endpoint; 2], oriented: bool, stamp: Stamp) -> Handle {
        let handle = Handle(self.open.insert(()));
        self.record(Call::Open { handle, ends: Box::new(ends), oriented, stamp });
        handle
    }

    #[inline]
    fn data(&mut self, handle: Handle, from: Side, bytes: &[u8], stamp: Stamp) {
        self.batch.bytes.extend_from_slice(bytes);
        self.record(Call::Data { handle, from, length: bytes.len(), stamp });
    }

    fn bits(&mut self, handle: Handle, from: Side, byte: u8, count: u8, stamp: Stamp) {
        self.record(Call::Bits { handle, from, byte, count, stamp });
    }

    fn gap(&mut self, handle: Handle, from: Side, bytes: u64, stamp: Stamp) {
        self.record(Call::Gap { handle, from, bytes, stamp });
    }

    fn unknown_gap(&mut self, handle: Handle, from: Side, stamp: Stamp) {
        self.record(Call::UnknownGap { handle, from, stamp });
    }

    fn end(&mut self, handle: Handle, from: Side, close: Close, stamp: Stamp) {
        self.record(Call::End { handle, from, close, stamp });
    }

    fn close(&mut self, handle: Handle) {
        self.open.remove(handle.0);
        self.record(Call::Close { handle });
    }

    fn scoped(&mut self, handle: Handle, scopes: [u64; 2]) {
        self.record(Call::Scoped { handle, scopes });
    }

    fn based(&mut self, handle: Handle, socket: u32) {
        self.record(Call::Based { handle, socket });
    }

    fn signal(&mut self, signal: &Signal<'_>) {
        self.record(Call::Signal(Box::new(OwnedSignal::new(signal))));
    }
}

pub struct Player {
    full: Receiver<Batch>,
    empty: Sender<Batch>,
    /// The destination's handles, indexed by the recorder's.
    handles: Vec<Handle>,
}

impl Player {
    /// Makes the calls as they come, until the recorder has finished or the output fails.
    pub fn play(mut self, destination: &mut impl Destination) -> io::Result<()> {
        while let Ok(mut batch) = self.full.recv() {
            let mut bytes = batch.bytes.as_slice();
            for call in batch.calls.drain(..) {
                self.call(call, &mut bytes, destination);
            }

            batch.bytes.clear();
            let _ = self.empty.send(batch);
            destination.waiting()?;
        }
        Ok(())
    }

    #[inline]
    fn call(&mut self, call: Call, bytes: &mut &[u8], to: &mut impl Destination) {
        let own = |handle: Handle| self.handles[handle.0];

        match call {
            Call::Started { nanos } => to.started(nanos),
            Call::File { name, frames_before } => to.file(&name, frames_before),
            Call::Open { handle, ends, oriented, stamp } => {
                let opened = to.open(*ends, oriented, stamp);
                self.handles.resize(self.handles.len().max(handle.0 + 1), opened);
                self.handles[handle.0] = opened;
            }
            Call::Data { handle, from, length, stamp } => {
                to.data(own(handle), from, bytes.split_off(..length).unwrap_or_default(), stamp);
            }
            Call::Bits { handle, from, byte, count, stamp } => {
                to.bits(own(handle), from, byte, count, stamp);
            }
            Call::Gap { handle, from, bytes, stamp } => to.gap(own(handle), from, bytes, stamp),
            Call::UnknownGap { handle, from, stamp } => to.unknown_gap(own(handle), from, stamp),
            Call::End { handle, from, close, stamp } => to.end(own(handle), from, close, stamp),
            Call::Close { handle } => to.close(own(handle)),
            Call::Scoped { handle, scopes } => to.scoped(own(handle), scopes),
            Call::Based { handle, socket } => to.based(own(handle), socket),
            Call::Signal(owned) => to.signal(&owned.signal()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_call_is_handed_over_while_the_reading_goes_on() {
        let (mut recorder, player) = pair();
        recorder.started(5);

        for _ in 0..MAX_READS {
            recorder.waiting().unwrap();
        }

        let batch = player.full.try_recv().unwrap();
        assert!(matches!(batch.calls[..], [Call::Started { nanos: 5 }]));
    }
}
