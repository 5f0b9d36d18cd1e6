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

/// The comments on a packet. They share one buffer, since there may be one for each record.
#[derive(Clone, Default)]
struct Comments {
    text: Vec<u8>,
    /// Where each ends in `text`.
    ends: Vec<usize>,
}

impl Comments {
    fn count(&self) -> usize {
        self.ends.len()
    }

    /// The memory that they take, in bytes.
    fn size(&self) -> usize {
        self.text.len() + self.ends.len() * size_of::<usize>()
    }

    fn push(&mut self, comment: &[u8]) {
        self.text.extend_from_slice(comment);
        self.ends.push(self.text.len());
    }

    /// Gives away the buffers, emptied, and keeps a copy that has no room to spare. Passed from
    /// packet to packet, the buffers seldom have to grow.
    fn pass_on_buffers(&mut self) -> Self {
        let mut buffers = std::mem::replace(self, self.clone());
        buffers.text.clear();
        buffers.ends.clear();
        buffers
    }

    fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let starts = [0].iter().chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| &self.text[start..end])
    }
}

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
    comments: Comments,
    /// How many it had in the input.
    own_comments: usize,
    /// The number of comments that there was no room for.
    left_out: u64,
}

impl WaitingPacket {
    /// The memory that it takes, in bytes.
    fn size(&self) -> usize {
        size_of::<Self>() + self.headers.len() + self.data.len() + self.comments.size()
    }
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
    /// The comment that is being put together.
    draft: String,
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
            draft: String::new(),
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
                comments.push(format!("{left_out} more comments are left out").as_bytes());
            }

            let data = &oldest.data;
            let packet = Packet { stamp, link, data, length, interface, options: Options::NONE };
            self.encoded.extend(&oldest.headers);
            pcapng::push_packet(&mut self.encoded, &packet, comments.iter());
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

    /// The index of the first waiting packet that is not before `frame`.
    fn position(&self, frame: u64) -> usize {
        match self.waiting.back() {
            Some(latest) if latest.stamp.frame == frame => self.waiting.len() - 1,
            _ => self.waiting.partition_point(|packet| packet.stamp.frame < frame),
        }
    }

    /// Adds the draft to the packet `frame`, unless it has `max_comments` already. If that packet
    /// has been written, the comment goes on the oldest that has not, and names its own frame.
    fn add_draft(&mut self, frame: u64, max_comments: usize) {
        let index = self.position(frame);
        let Some(packet) = self.waiting.get_mut(index) else { return };
        if packet.comments.count() - packet.own_comments >= max_comments {
            packet.left_out += 1;
            return;
        }

        let draft = &mut self.draft;
        if index == 0 && frame < packet.stamp.frame {
            draft.insert_str(0, &format!("frame {frame}: "));
        }
        if draft.len() > MAX_LENGTH {
            *draft = draft.chars().take(MAX_LENGTH).collect();
        }

        // A capture that is annotated again gets no comment twice.
        let comment = draft.as_bytes();
        if !packet.comments.iter().take(packet.own_comments).any(|own| own == comment) {
            self.size -= packet.comments.size();
            packet.comments.push(comment);
            self.size += packet.comments.size();
        }
    }
}

fn push_note(text: &mut String, note: &str) {
    if !note.is_empty() {
        text.extend([" (", note, ")"]);
    }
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
        let mut comments = match self.waiting.back_mut() {
            Some(previous) => previous.comments.pass_on_buffers(),
            None => Comments::default(),
        };
        for comment in options.comments() {
            comments.push(comment);
        }

        let packet = WaitingPacket {
            headers: std::mem::take(&mut self.headers),
            link,
            interface,
            stamp,
            data: data.into(),
            length,
            own_comments: comments.count(),
            comments,
            left_out: 0,
        };
        self.size += packet.size();
        self.waiting.push_back(packet);
    }

    fn signal(&mut self, signal: &Signal<'_>) {
        let summary = signal.summary();
        self.draft = format!("{} {}", summary.label, summary.text);
        push_note(&mut self.draft, summary.note);
        self.add_draft(signal.stamp.frame, MAX_COMMENTS);
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        let summary = self.describer.summary(event);
        let draft = &mut self.draft;

        draft.clear();
        draft.push_str("conn ");
        draft.push_str(itoa::Buffer::new().format(connection.number));
        draft.push(' ');
        draft.push_str(arrow(event.from));
        draft.push(' ');
        draft.push_str(summary.label);
        draft.push_str(": ");

        if !summary.is_data && summary.text.contains('\n') {
            draft.push_str(&summary.text.replace('\n', " / "));
        } else {
            draft.push_str(&summary.text);
        }
        push_note(draft, &summary.note);
        self.add_draft(event.stamp.frame, MAX_COMMENTS);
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
        self.draft = format!("{}[{}]: {}", found.severity.name(), found.rule, found.message);
        push_note(&mut self.draft, &found.excerpt.label);
        self.draft.extend([". ", &found.cite]);
        self.add_draft(found.stamp.frame, 2 * MAX_COMMENTS);
    }
}
