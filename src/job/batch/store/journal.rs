//! The journal: the changes to a spool's files that may not have been made yet.
//!
//! An entry is the length of its body and the body's CRC-32, four bytes each with the high one
//! first. The body is a letter for the kind of change, the file's name, a line feed, and the data.
//! A crash may leave half an entry at the end. Nobody was told of that one, and it is ignored.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::records::Bytes;

const WRITE: u8 = b'W';
const ADOPT: u8 = b'A';
const REMOVE: u8 = b'R';

/// What is to become of a file.
#[derive(Clone)]
pub enum Change {
    Write(Bytes),
    /// The draft of this name takes its place.
    Adopt(String),
    Remove,
}

impl Change {
    pub fn data(&self) -> &[u8] {
        match self {
            Self::Write(bytes) => bytes.as_ref(),
            Self::Adopt(draft) => draft.as_bytes(),
            Self::Remove => &[],
        }
    }
}

pub struct Journal {
    /// Journals are numbered in the order in which they were begun.
    pub number: u64,
    pub file: Arc<File>,
    pub size: u64,
}

impl Journal {
    pub fn new(number: u64, file: File) -> Self {
        Self { number, file: Arc::new(file), size: 0 }
    }

    /// Adds an entry, without a sync. If that fails, the next entry takes its place.
    pub fn append(&mut self, name: &str, change: &Change) -> io::Result<()> {
        let kind = match change {
            Change::Write(_) => WRITE,
            Change::Adopt(_) => ADOPT,
            Change::Remove => REMOVE,
        };
        let body = [&[kind], name.as_bytes(), b"\n", change.data()].concat();
        let length = u32::try_from(body.len()).map_err(|_| io::ErrorKind::FileTooLarge)?;
        let entry = [&length.to_be_bytes()[..], &checksum(&body).to_be_bytes(), &body].concat();

        if let Err(error) = self.file.write_all_at(&entry, self.size) {
            let _ = self.file.set_len(self.size);
            return Err(error);
        }
        self.size += entry.len() as u64;
        Ok(())
    }
}

/// The whole entries of a journal, in order.
pub fn entries(mut bytes: &[u8]) -> impl Iterator<Item = (String, Change)> {
    std::iter::from_fn(move || {
        let (length, rest) = bytes.split_first_chunk()?;
        let (sum, rest) = rest.split_first_chunk()?;
        let (body, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        bytes = rest;

        if checksum(body) == u32::from_be_bytes(*sum) { decode(body) } else { None }
    })
}

fn decode(body: &[u8]) -> Option<(String, Change)> {
    let (&kind, rest) = body.split_first()?;
    let (name, rest) = rest.split_at(rest.iter().position(|&byte| byte == b'\n')?);
    let data = &rest[1..];

    let change = match kind {
        WRITE => Change::Write(data.to_vec().into()),
        ADOPT => Change::Adopt(file_name(data)?),
        REMOVE => Change::Remove,
        _ => return None,
    };
    Some((file_name(name)?, change))
}

/// None for a name that would lead out of the spool.
fn file_name(bytes: &[u8]) -> Option<String> {
    String::from_utf8(bytes.into()).ok().filter(|name| !name.contains('/'))
}

fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}
