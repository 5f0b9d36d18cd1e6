//! Finds where a frame has the bytes of a message.
//!
//! The analyzer knows a message's place only in its stream. But a stream arrives in pieces, and a
//! piece is normally the last thing in the frame that brought it. So each piece is looked up in its
//! frame, and a message that lies within one piece has its place from there. A message that spans
//! pieces, came out of order or has a password masked is not found.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use foldhash::HashMap;
use rjescope_dissectors::Side;

use crate::analyzer::session::Connection;

/// The most memory that the latest frames take. It is more than reassembly holds back.
const MAX_RECENT: usize = 16 << 20;
/// The memory that a frame takes besides its bytes.
const OVERHEAD: usize = 64;
/// The most pieces that are remembered of each direction.
const MAX_PIECES: usize = 64;

/// A part of a stream, and where a frame has it.
struct Piece {
    in_stream: Range<u64>,
    frame: u64,
    position: usize,
}

#[derive(Default)]
pub struct Locator {
    /// The latest frames with their numbers, in order.
    recent: VecDeque<(u64, Rc<[u8]>)>,
    /// The memory that they take.
    size: usize,
    /// The latest pieces from each side of each open connection.
    pieces: HashMap<u64, [VecDeque<Piece>; 2]>,
}

impl Locator {
    pub fn add_frame(&mut self, frame: u64, data: Rc<[u8]>) {
        while self.size > MAX_RECENT
            && let Some((_, oldest)) = self.recent.pop_front()
        {
            self.size -= oldest.len() + OVERHEAD;
        }

        self.size += data.len() + OVERHEAD;
        self.recent.push_back((frame, data));
    }

    /// Takes note of the latest `bytes` from a side, which `connection` has counted already.
    pub fn add_piece(&mut self, connection: &Connection, from: Side, bytes: &[u8], frame: u64) {
        let Some(position) = self.last_place_of(bytes, frame) else { return };
        let end = connection.bytes[from] + connection.missing[from];

        let pieces = &mut self.pieces.entry(connection.number).or_default()[from];
        if pieces.len() == MAX_PIECES {
            pieces.pop_front();
        }
        pieces.push_back(Piece { in_stream: end - bytes.len() as u64..end, frame, position });
    }

    pub fn forget(&mut self, connection: &Connection) {
        self.pieces.remove(&connection.number);
    }

    /// Where `frame` has `bytes`, which are at `offset` of what a side of `conn` sent.
    pub fn find(
        &self,
        conn: u64,
        from: Side,
        offset: u64,
        bytes: &[u8],
        frame: u64,
    ) -> Option<usize> {
        let pieces = &self.pieces.get(&conn)?[from];
        let piece = pieces.iter().rfind(|piece| piece.in_stream.contains(&offset))?;
        if piece.frame != frame || offset + bytes.len() as u64 > piece.in_stream.end {
            return None;
        }

        let position = piece.position + (offset - piece.in_stream.start) as usize;
        self.data(frame)?[position..].starts_with(bytes).then_some(position)
    }

    /// The last place at which `frame` has `bytes`.
    pub fn last_place_of(&self, bytes: &[u8], frame: u64) -> Option<usize> {
        memchr::memmem::rfind(self.data(frame)?, bytes)
    }

    fn data(&self, frame: u64) -> Option<&[u8]> {
        let index = self.recent.binary_search_by_key(&frame, |(number, _)| *number).ok()?;
        Some(&self.recent[index].1)
    }
}
