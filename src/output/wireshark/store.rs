//! Keeps the lines of each frame, for when Wireshark comes back to it.
//!
//! Lines are many times as large as their packets, so they are compressed. The latest stay in memory,
//! and the others go to a temporary file that has no name.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::lines::{Lines, MAX_FRAME_LINES};

/// The most bytes that are kept, after compression.
const MAX_STORED: u64 = 1 << 30;
const MAX_UNWRITTEN: usize = 1 << 20;

#[derive(Default)]
pub struct Store {
    /// The length of each entry, by its frame and its position.
    entries: BTreeMap<(u64, u64), usize>,
    file: Option<File>,
    /// How many bytes the file has. Later positions are in `unwritten`.
    written: u64,
    unwritten: Vec<u8>,
    /// The lowest frame of which something could not be kept, and why.
    lost: Option<(u64, io::Error)>,
}

impl Store {
    /// Adds to the lines of a frame.
    pub fn add(&mut self, frame: u64, lines: &[u8]) {
        if let Some((first_lost, _)) = &mut self.lost {
            *first_lost = frame.min(*first_lost);
            return;
        }

        let compressed = lz4_flex::compress_prepend_size(lines);
        let position = self.written + self.unwritten.len() as u64;
        self.entries.insert((frame, position), compressed.len());
        self.unwritten.extend(compressed);

        if self.unwritten.len() > MAX_UNWRITTEN
            && let Err(error) = self.write()
        {
            self.lost = Some((frame + 1, error));
        }
    }

    fn write(&mut self) -> io::Result<()> {
        if self.written > MAX_STORED {
            return Err(io::Error::other(format!("the limit is {} GiB", MAX_STORED >> 30)));
        }

        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(tempfile::tempfile()?),
        };
        file.write_all_at(&self.unwritten, self.written)?;

        self.written += self.unwritten.len() as u64;
        self.unwritten.clear();
        Ok(())
    }

    /// All the lines of a frame.
    pub fn get(&self, frame: u64) -> io::Result<Vec<u8>> {
        let mut lines = Lines::default();
        for (&(_, position), &length) in self.entries.range((frame, 0)..(frame + 1, 0)) {
            if lines.bytes.len() > MAX_FRAME_LINES {
                lines.overflow(frame);
                break;
            }
            lines.bytes.extend(self.read(position, length)?);
        }

        if let Some((first_lost, error)) = &self.lost
            && frame >= *first_lost
        {
            lines.problem(&format!(
                "rjescope cannot keep what it found from frame {first_lost} on: {error}. \
                 Cut the capture into parts, or read it in one pass."
            ));
        }
        Ok(lines.bytes)
    }

    fn read(&self, position: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut compressed = vec![0; length];
        match &self.file {
            Some(file) if position < self.written => {
                file.read_exact_at(&mut compressed, position)?
            }
            _ => {
                let start = (position - self.written) as usize;
                compressed.copy_from_slice(&self.unwritten[start..start + length]);
            }
        }
        lz4_flex::decompress_size_prepended(&compressed).map_err(io::Error::other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_come_back_from_the_file_and_from_memory() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut store = Store::default();
        let mut added = Vec::new();
        for frame in 0..5 {
            let mut lines = vec![0; MAX_UNWRITTEN / 2];
            random.fill(&mut lines);
            store.add(frame, &lines);
            added.push(lines);
        }
        store.add(1, b"late");
        added[1].extend(b"late");

        assert!(store.written > 0 && !store.unwritten.is_empty());
        for (frame, lines) in (0..).zip(added) {
            assert!(store.get(frame).unwrap() == lines, "frame {frame}");
        }
        assert!(store.get(5).unwrap().is_empty());
    }

    #[test]
    fn a_full_store_says_so_for_the_frames_that_it_lacks() {
        let mut store = Store { written: MAX_STORED + 1, ..Store::default() };
        let mut lines = vec![0; 2 * MAX_UNWRITTEN];
        fastrand::Rng::with_seed(1).fill(&mut lines);
        store.add(7, &lines);
        store.add(8, b"more");

        assert!(store.get(7).unwrap() == lines);
        let problem = String::from_utf8(store.get(8).unwrap()).unwrap();
        assert!(problem.contains("from frame 8 on: the limit is 1 GiB"), "{problem}");
    }
}
