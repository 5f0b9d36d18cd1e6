//! Copies packets to pcapng, with the dissection as packet comments.

use std::collections::VecDeque;
use std::io::{self, Write};

use rjescope_dissectors::Event;
use rjescope_dissectors::check::Finding;
use rjescope_dissectors::describe::{Describer, View};

use super::text::arrow;
use crate::analyzer::capture::{Packet, pcapng};
use crate::analyzer::check::FindingObserver;
use crate::analyzer::session::{Connection, Observer};
use crate::analyzer::streams::Signal;

/// A message or a finding can come well after its packet. This many bytes of packets wait for theirs.
pub const MAX_WAITING: usize = 16 << 20;
/// The most comments for messages on one packet. Findings may have as many more.
pub const MAX_COMMENTS: usize = 256;
/// The most characters in a comment.
const MAX_LENGTH: usize = 1024;

struct Waiting {
    link: u16,
    stamp: rjescope_dissectors::stream::Stamp,
    data: Vec<u8>,
    length: usize,
    comments: Vec<String>,
    left_out: u64,
}

pub struct Annotator<W> {
    out: W,
    writer: pcapng::Writer,
    describer: Describer,
    waiting: VecDeque<Waiting>,
    size: usize,
}

impl Waiting {
    fn size(&self) -> usize {
        size_of::<Self>()
            + self.data.len()
            + self.comments.iter().map(|comment| size_of::<String>() + comment.len()).sum::<usize>()
    }
}

impl<W: Write> Annotator<W> {
    pub fn new(out: W, view: View) -> Self {
        Self {
            out,
            writer: pcapng::Writer::new(),
            describer: Describer::new(view),
            waiting: VecDeque::new(),
            size: 0,
        }
    }

    fn release(&mut self, most: usize) {
        while let Some(mut oldest) = (self.size > most).then(|| self.waiting.pop_front()).flatten()
        {
            self.size -= oldest.size();
            oldest.comments.extend(
                (oldest.left_out > 0)
                    .then(|| format!("{} more comments are left out", oldest.left_out)),
            );
            let Waiting { link, stamp, data, length, comments, .. } = &oldest;
            self.writer
                .packet(&Packet { stamp: *stamp, link: *link, data, length: *length }, comments);
        }
    }

    pub fn finish(&mut self) -> io::Result<()> {
        self.release(0);
        self.write()
    }

    fn write(&mut self) -> io::Result<()> {
        self.out.write_all(&std::mem::take(&mut self.writer.bytes)).and_then(|()| self.out.flush())
    }

    fn comment(&mut self, frame: u64, most: usize, text: String) {
        // If its packet has been written, it goes on the oldest that has not.
        let first = self.waiting.front().map_or(0, |oldest| oldest.stamp.frame);
        let at = self.waiting.partition_point(|packet| packet.stamp.frame < frame);
        let Some(packet) = self.waiting.get_mut(at) else { return };
        if packet.comments.len() >= most {
            return packet.left_out += 1;
        }
        let text = if frame < first { format!("frame {frame}: {text}") } else { text };
        let text: String = text.chars().take(MAX_LENGTH).collect();
        self.size += size_of::<String>() + text.len();
        packet.comments.push(text);
    }
}

fn noted(text: String, note: &str) -> String {
    if note.is_empty() { text } else { format!("{text} ({note})") }
}

impl<W: Write> Observer for Annotator<W> {
    fn packet(&mut self, packet: &Packet<'_>) {
        self.release(MAX_WAITING);
        let Packet { stamp, link, data, length } = *packet;
        let packet =
            Waiting { link, stamp, data: data.into(), length, comments: Vec::new(), left_out: 0 };
        self.size += packet.size();
        self.waiting.push_back(packet);
    }

    fn signal(&mut self, signal: &Signal<'_>) {
        let (label, text, note) = signal.words();
        self.comment(signal.stamp.frame, MAX_COMMENTS, noted(format!("{label} {text}"), note));
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        let summary = self.describer.summary(event);
        let text = format!(
            "conn {} {} {}: {}",
            connection.number,
            arrow(event.from),
            summary.label,
            summary.text.replace('\n', " / ")
        );
        let text = noted(text, &summary.note);
        self.comment(event.stamp.frame, MAX_COMMENTS, text);
    }

    fn flush(&mut self) -> io::Result<()> {
        // Until a packet has come, the input may prove to be no capture.
        if self.waiting.is_empty() { Ok(()) } else { self.write() }
    }
}

impl<W: Write> FindingObserver for Annotator<W> {
    fn finding(&mut self, _: &Connection, found: &Finding) {
        let text = noted(
            format!("{}[{}]: {}", found.severity.name(), found.rule, found.message),
            &found.excerpt.label,
        );
        self.comment(found.stamp.frame, 2 * MAX_COMMENTS, format!("{text}. {}", found.cite));
    }
}
