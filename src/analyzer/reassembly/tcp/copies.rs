//! Notices when two copies of a byte differ, as where a device has rewritten a packet.
//!
//! Bytes are not kept once they are delivered. So the latest segments of all connections are copied
//! into one ring, where each links to the one before it in its own direction. A segment that
//! repeats bytes is compared with those that are still there.

/// The size of the ring.
const MAX_BYTES: usize = 256 << 10;
const MAX_SEGMENTS: usize = 4096;
/// How many earlier segments of a direction are searched.
const MAX_SEARCHED: usize = 128;
/// A direction is copied so far. Beyond that it must have repeated a byte, so that a long transfer
/// pays nothing otherwise.
const ALWAYS_COPIED: i64 = 64 << 10;

/// What one direction of a connection has in the ring.
#[derive(Default)]
pub struct Trail {
    /// The number of its latest segment there. Numbers start at 1.
    latest: u64,
    /// The position after the last byte that it has sent.
    end: i64,
    has_repeated: bool,
}

#[derive(Clone, Copy, Default)]
struct Kept {
    /// Its position in its stream.
    at: i64,
    /// What [`Ring::written`] was at its first byte.
    offset: u64,
    length: usize,
    previous: u64,
    /// The lowest position of it and of the earlier ones that it links to.
    lowest: i64,
}

pub struct Ring {
    bytes: Vec<u8>,
    /// How many bytes have ever been written or skipped.
    written: u64,
    segments: Vec<Kept>,
    /// The number of the latest segment.
    latest: u64,
}

impl Default for Ring {
    fn default() -> Self {
        let segments = vec![Kept::default(); MAX_SEGMENTS];
        Self { bytes: vec![0; MAX_BYTES], written: 0, segments, latest: 0 }
    }
}

impl Ring {
    /// Takes note of `data` at the position `at`. Returns whether it contradicts earlier bytes.
    #[inline]
    pub fn add(&mut self, trail: &mut Trail, at: i64, data: &[u8]) -> bool {
        let end = at + data.len() as i64;
        // A keep-alive repeats the last position with any byte.
        let is_keep_alive = data.len() == 1 && end == trail.end;
        if data.is_empty() || is_keep_alive {
            return false;
        }

        let repeats = at < trail.end;
        let differs = repeats && self.contradicts(trail, at, data);
        trail.has_repeated |= repeats;
        trail.end = trail.end.max(end);

        if at < ALWAYS_COPIED || trail.has_repeated {
            self.keep(trail, at, &data[..data.len().min(MAX_BYTES)]);
        }
        differs
    }

    fn keep(&mut self, trail: &mut Trail, at: i64, data: &[u8]) {
        // A copy stays in one piece, so it skips the end of the ring if that is too short.
        if place(self.written) + data.len() > MAX_BYTES {
            self.written = self.written.next_multiple_of(MAX_BYTES as u64);
        }
        self.bytes[place(self.written)..][..data.len()].copy_from_slice(data);

        let lowest = self.get(trail.latest).map_or(at, |previous| previous.lowest.min(at));
        self.latest += 1;
        self.segments[self.latest as usize % MAX_SEGMENTS] =
            Kept { at, offset: self.written, length: data.len(), previous: trail.latest, lowest };
        trail.latest = self.latest;
        self.written += data.len() as u64;
    }

    #[cold]
    fn contradicts(&self, trail: &Trail, at: i64, data: &[u8]) -> bool {
        let end = at + data.len() as i64;
        let earlier = std::iter::successors(self.get(trail.latest), |kept| self.get(kept.previous));

        for kept in earlier.take(MAX_SEARCHED).take_while(|kept| kept.lowest < end) {
            let common = at.max(kept.at)..end.min(kept.at + kept.length as i64);
            if common.is_empty() {
                continue;
            }

            let length = (common.end - common.start) as usize;
            let old = &self.bytes[place(kept.offset) + (common.start - kept.at) as usize..];
            let new = &data[(common.start - at) as usize..];
            if old[..length] != new[..length] {
                return true;
            }
            if length == data.len() {
                break;
            }
        }
        false
    }

    /// The segment with this number, unless it has been overwritten.
    fn get(&self, number: u64) -> Option<Kept> {
        let kept = self.segments[number as usize % MAX_SEGMENTS];
        let is_there = number > 0
            && self.latest - number < MAX_SEGMENTS as u64
            && self.written - kept.offset <= MAX_BYTES as u64;
        is_there.then_some(kept)
    }
}

fn place(offset: u64) -> usize {
    (offset % MAX_BYTES as u64) as usize
}
