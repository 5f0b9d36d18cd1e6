//! The output of `annotate`: a copy of the packets in pcapng, with the dissection as comments.
//!
//! A message or a finding can be known well after its packet was read, for example when segments
//! come out of order. So packets wait in a queue of bounded size, where comments are added to them,
//! and are written as they leave it. The input's sections and interfaces are kept, and so are its
//! own comments.

use std::collections::VecDeque;
use std::io::{self, Write};

use rjescope_dissectors::Event;
use rjescope_dissectors::check::Finding;
use rjescope_dissectors::describe::{Describer, View};
use rjescope_dissectors::stream::Stamp;

use super::text::arrow;
use crate::analyzer::capture::Packet;
use crate::analyzer::capture::pcapng::{self, Options};
use crate::analyzer::check::FindingObserver;
use crate::analyzer::session::{Connection, Observer};
use crate::analyzer::streams::Signal;

/// The most bytes of packets that wait for their comments.
pub const MAX_WAITING: usize = 16 << 20;
/// The most comments for messages on one packet. Findings may have as many more.
pub const MAX_COMMENTS: usize = 256;
/// The most characters in a comment.
const MAX_LENGTH: usize = 1024;

/// A packet that has not been written yet.
struct WaitingPacket {
    /// The section and interface blocks that come before it.
    headers: Vec<u8>,
    link: u16,
    interface: u32,
    stamp: Stamp,
    data: Vec<u8>,
    length: usize,
    /// Those that it had in the input, and then ours.
    comments: Vec<Vec<u8>>,
    /// How many it had in the input.
    own_comments: usize,
    /// The number of comments that there was no room for.
    left_out: u64,
}

impl WaitingPacket {
    /// The memory that it takes, in bytes.
    fn size(&self) -> usize {
        let comments: usize = self.comments.iter().map(|comment| comment_size(comment)).sum();
        size_of::<Self>() + self.headers.len() + self.data.len() + comments
    }
}

fn comment_size(comment: &[u8]) -> usize {
    size_of::<Vec<u8>>() + comment.len()
}

pub struct Annotator<W> {
    out: W,
    /// The blocks that are ready to be written.
    encoded: Vec<u8>,
    /// The section and interface blocks since the latest packet.
    headers: Vec<u8>,
    has_section: bool,
    describer: Describer,
    /// In order of frame number.
    waiting: VecDeque<WaitingPacket>,
    /// The memory that `waiting` takes, in bytes.
    size: usize,
}

impl<W: Write> Annotator<W> {
    pub fn new(out: W, view: View) -> Self {
        Self {
            out,
            encoded: Vec::new(),
            headers: Vec::new(),
            has_section: false,
            describer: Describer::new(view),
            waiting: VecDeque::new(),
            size: 0,
        }
    }

    /// Encodes the oldest packets, until at most `limit` bytes are waiting.
    fn release(&mut self, limit: usize) {
        while self.size > limit
            && let Some(oldest) = self.waiting.pop_front()
        {
            self.size -= oldest.size();

            let WaitingPacket { link, interface, stamp, length, left_out, .. } = oldest;
            let mut comments = oldest.comments;
            if left_out > 0 {
                comments.push(format!("{left_out} more comments are left out").into());
            }

            let data = &oldest.data;
            let packet = Packet { stamp, link, data, length, interface, options: Options::NONE };
            self.encoded.extend(&oldest.headers);
            pcapng::push_packet(&mut self.encoded, &packet, &comments);
        }
    }

    fn release_all(&mut self) {
        self.release(0);
        self.encoded.append(&mut self.headers);
    }

    /// Keeps headers that no packet follows from filling the memory.
    fn limit_headers(&mut self) {
        if self.headers.len() > MAX_WAITING {
            self.release_all();
        }
    }

    pub fn finish(&mut self) -> io::Result<()> {
        if !self.has_section {
            self.section(Options::NONE);
        }
        self.release_all();
        self.flush()
    }

    /// Adds a comment to the packet `frame`, unless it has `max_comments` already. If that packet
    /// has been written, the comment goes on the oldest that has not, and names its own frame.
    fn comment(&mut self, frame: u64, max_comments: usize, text: String) {
        let oldest_frame = self.waiting.front().map_or(0, |oldest| oldest.stamp.frame);
        let index = self.waiting.partition_point(|packet| packet.stamp.frame < frame);
        let Some(packet) = self.waiting.get_mut(index) else { return };
        if packet.comments.len() - packet.own_comments >= max_comments {
            packet.left_out += 1;
            return;
        }

        let text = if frame < oldest_frame { format!("frame {frame}: {text}") } else { text };
        let text: String = text.chars().take(MAX_LENGTH).collect();
        let text = text.into_bytes();

        // A capture that is annotated again gets no comment twice.
        if !packet.comments[..packet.own_comments].contains(&text) {
            self.size += comment_size(&text);
            packet.comments.push(text);
        }
    }
}

fn with_note(text: String, note: &str) -> String {
    if note.is_empty() { text } else { format!("{text} ({note})") }
}

impl<W: Write> Observer for Annotator<W> {
    fn section(&mut self, options: Options<'_>) {
        self.has_section = true;
        pcapng::push_section(&mut self.headers, options);
        self.limit_headers();
    }

    fn interface(&mut self, link: u16, options: Options<'_>) {
        pcapng::push_interface(&mut self.headers, link, options);
        self.limit_headers();
    }

    fn packet(&mut self, packet: &Packet<'_>) {
        self.release(MAX_WAITING);

        let Packet { stamp, link, data, length, interface, options } = *packet;
        let comments: Vec<_> = options.comments().map(Vec::from).collect();
        let packet = WaitingPacket {
            headers: std::mem::take(&mut self.headers),
            link,
            interface,
            stamp,
            data: data.into(),
            length,
            own_comments: comments.len(),
            comments,
            left_out: 0,
        };
        self.size += packet.size();
        self.waiting.push_back(packet);
    }

    fn signal(&mut self, signal: &Signal<'_>) {
        let summary = signal.summary();
        let text = with_note(format!("{} {}", summary.label, summary.text), summary.note);
        self.comment(signal.stamp.frame, MAX_COMMENTS, text);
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
        let text = with_note(text, &summary.note);
        self.comment(event.stamp.frame, MAX_COMMENTS, text);
    }

    fn flush(&mut self) -> io::Result<()> {
        // A write creates the file, and the input may yet prove to be no capture.
        if self.encoded.is_empty() {
            return Ok(());
        }

        self.out.write_all(&self.encoded)?;
        self.encoded.clear();
        self.out.flush()
    }
}

impl<W: Write> FindingObserver for Annotator<W> {
    fn finding(&mut self, _: &Connection, found: &Finding) {
        let headline = format!("{}[{}]: {}", found.severity.name(), found.rule, found.message);
        let text = with_note(headline, &found.excerpt.label);
        self.comment(found.stamp.frame, 2 * MAX_COMMENTS, format!("{text}. {}", found.cite));
    }
}
