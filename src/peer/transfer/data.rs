//! The records on a transfer's data connection: sent a batch at a time, or read as they come.

use std::io;

use rjescope_dissectors::message::Message;
use rjescope_dissectors::rje::{self, Dialects};
use rjescope_dissectors::stream::{Close, Dissect, Stamp};
use rjescope_dissectors::transfer::{Mode, Plan, Reader, Writer};
use rjescope_dissectors::{Event, Side};

use super::{BATCH, DataState, Failure, Outcome, RecordSource, Stage, Transfer, TransferEvent};
use crate::transport::Network;

/// RFC 407 asks for a restart marker "every 100 lines, or so".
const MARKER_LINES: usize = 100;

impl Transfer {
    pub(super) fn new_reader(&self) -> Reader {
        let plan = Plan {
            zero_fill: self.writer.zero_fill,
            ..Plan::new(self.role, Dialects::from(self.dialect))
        };
        rje::data_reader(&plan, self.writer.format, Side::Client)
    }

    /// Sends the next records, if this transfer sends and has any left.
    pub(super) fn send_batch(&mut self, net: &mut dyn Network) -> Vec<TransferEvent> {
        self.note_progress(net);
        let (Some(source), Some(conn), DataState::Open) =
            (&mut self.source, self.data, self.data_state)
        else {
            return Vec::new();
        };

        let sends_markers = self.ftp.is_some()
            && Dialects::OFFICIAL.contains(self.dialect)
            && matches!(self.writer.format.mode, Mode::Block | Mode::Compressed);
        let mut out = Vec::new();
        let has_more = match next_batch(source, self.writer, sends_markers, &mut out) {
            Ok(has_more) => has_more,
            Err(error) => {
                self.abort(net);
                return vec![TransferEvent::Failed(Failure::of_source(Stage::Transfer, &error))];
            }
        };

        net.send(conn, &out);
        self.bytes += out.len() as u64;
        self.checkpoints.note_sent(self.bytes, source.position);
        if has_more {
            return Vec::new();
        }

        // An FTP server confirms with a reply. On a socket, only the transport can tell.
        if self.ftp.is_some() {
            net.close(conn);
        } else {
            net.deliver(conn);
        }
        self.data_state = DataState::Sent;
        vec![TransferEvent::Sent]
    }

    /// Takes data, or with None the close, if this transfer fetches and is not finished.
    pub(super) fn read(&mut self, bytes: Option<&[u8]>, net: &mut dyn Network) -> Outcome {
        let (Some(reader), Some(conn), DataState::Open) =
            (&mut self.reader, self.data, self.data_state)
        else {
            return Ok(Vec::new());
        };

        self.bytes += bytes.map_or(0, <[u8]>::len) as u64;

        let mut events = Vec::new();
        let mut has_ended = false;
        let mut fault = None;
        let mut collect = |event: &Event<'_>| match &event.message {
            Message::Record(record) => events.push(TransferEvent::Record(record.data.to_vec())),
            Message::NetCard(request) => {
                events.push(TransferEvent::ControlCard(request.line.text.to_owned()));
            }
            Message::EndOfFile(_) => has_ended = true,
            Message::Undecoded(undecoded) if !has_ended => fault = fault.or(undecoded.fault),
            _ => {}
        };
        match bytes {
            Some(bytes) => reader.data(Side::Client, bytes, Stamp::default(), &mut collect),
            None => reader.end(Side::Client, Close::Orderly, Stamp::default(), &mut collect),
        }

        let failure = |reason: &str| Err(Failure::passing(Stage::Transfer, reason));
        if let Some(fault) = fault {
            return failure(fault.reason());
        }

        if has_ended {
            self.data_state = DataState::Finished;
            net.close(conn);
        } else if bytes.is_none() {
            return failure("the connection closed before the end of the file");
        }
        Ok(events)
    }
}

/// Adds the next records to `out`. Returns false if they were the last, with the end of the file.
fn next_batch(
    source: &mut RecordSource,
    writer: Writer,
    sends_markers: bool,
    out: &mut Vec<u8>,
) -> io::Result<bool> {
    while out.len() < BATCH {
        if !source.try_next(writer.format, |record| writer.record(record, out))? {
            writer.finish(out);
            return Ok(false);
        }
        if sends_markers && source.position.is_multiple_of(MARKER_LINES) {
            writer.marker(source.position.to_string().as_bytes(), out);
        }
    }
    Ok(true)
}
