//! Lists of records as the store keeps them, written and read a piece at a time.
//!
//! Each record follows its length, which has two bytes with the high one first. A [`Draft`] is a
//! list that is being written. With a spool it moves to a file as soon as it is large.

use std::fs::{self, File};
use std::io::{self, BufReader, Cursor, ErrorKind, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::spool::Shared;

const LENGTH_SIZE: usize = 2;
/// A draft of a spool holds no more than this in memory.
const MAX_BUFFERED: usize = 128 * 1024;
/// A draft's file is synced each time it has grown by this much, so that no one sync takes long.
const SYNC_STEP: u64 = 4 << 20;
/// A reader remembers where each record starts whose number is a multiple of this.
const INDEX_STEP: usize = 1024;

/// The bytes that a store in memory holds, its drafts included.
#[derive(Clone, Default)]
pub struct Usage(Arc<AtomicUsize>);

impl Usage {
    pub fn bytes(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }

    fn add(&self, bytes: usize) {
        self.0.fetch_add(bytes, Ordering::Relaxed);
    }

    pub fn subtract(&self, bytes: usize) {
        self.0.fetch_sub(bytes, Ordering::Relaxed);
    }
}

/// Where a store's drafts are kept.
#[derive(Clone)]
pub struct Drafts(pub(super) Place);

#[derive(Clone)]
pub(super) enum Place {
    Memory(Usage),
    Spool(Arc<Shared>),
}

impl Drafts {
    pub fn begin(&self) -> Draft {
        Draft { place: self.0.clone(), buffer: Vec::new(), file: None, records: 0 }
    }

    /// Whether a store in memory has no room for more decks.
    pub fn is_full(&self) -> bool {
        matches!(&self.0, Place::Memory(usage) if usage.bytes() >= super::MAX_IN_MEMORY)
    }
}

pub(super) struct DraftFile {
    pub name: String,
    pub file: Arc<File>,
    size: u64,
}

/// Records that are not in the store yet. They go when this is dropped.
pub struct Draft {
    place: Place,
    /// What is not in the file.
    pub(super) buffer: Vec<u8>,
    pub(super) file: Option<DraftFile>,
    records: usize,
}

impl Draft {
    pub fn len(&self) -> usize {
        self.records
    }

    pub fn is_empty(&self) -> bool {
        self.records == 0
    }

    /// Its bytes in the store.
    pub fn size(&self) -> u64 {
        self.buffer.len() as u64 + self.file.as_ref().map_or(0, |file| file.size)
    }

    /// Adds a record. Cards and folded lines are far shorter than the longest that can be stored.
    pub fn push(&mut self, record: &[u8]) {
        let length = u16::try_from(record.len()).expect("a record is a card or a line");
        self.buffer.extend(length.to_be_bytes());
        self.buffer.extend(record);
        self.records += 1;

        if let Place::Memory(usage) = &self.place {
            usage.add(LENGTH_SIZE + record.len());
        }
    }

    /// Writes to the file if enough has gathered. After an error nothing is lost, and it may be
    /// called again.
    pub fn write_if_due(&mut self) -> io::Result<()> {
        if self.buffer.len() < MAX_BUFFERED { Ok(()) } else { self.write() }
    }

    pub(super) fn write(&mut self) -> io::Result<()> {
        let Place::Spool(spool) = &self.place else { return Ok(()) };
        let draft = match &mut self.file {
            Some(draft) => draft,
            None => {
                let (name, file) = spool.folder.create_draft()?;
                self.file.insert(DraftFile { name, file: Arc::new(file), size: 0 })
            }
        };

        draft.file.write_all_at(&self.buffer, draft.size)?;
        let steps_before = draft.size / SYNC_STEP;
        draft.size += self.buffer.len() as u64;
        self.buffer.clear();

        if draft.size / SYNC_STEP > steps_before {
            spool.sync_soon(&draft.file);
        }
        Ok(())
    }

    /// Waits until a draft that has a file is all on the disk.
    pub fn sync(&mut self) -> io::Result<()> {
        if self.file.is_some() {
            self.write()?;
        }
        if let (Some(draft), Place::Spool(spool)) = (&self.file, &self.place) {
            draft.file.sync_data()?;
            spool.folder.sync()?;
        }
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        match (&self.place, &self.file) {
            (Place::Memory(usage), _) => usage.subtract(self.buffer.len()),
            (Place::Spool(spool), Some(draft)) => {
                let _ = fs::remove_file(spool.folder.path_of(&draft.name));
            }
            (Place::Spool(_), None) => {}
        }
    }
}

/// Bytes that the store shares with its readers.
#[derive(Clone)]
pub struct Bytes(Arc<Vec<u8>>);

impl From<Vec<u8>> for Bytes {
    fn from(mut bytes: Vec<u8>) -> Self {
        bytes.shrink_to_fit();
        Self(Arc::new(bytes))
    }
}

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

pub(super) trait Source: Read + Seek + Send {}

impl<T: Read + Seek + Send> Source for T {}

/// Reads a stored list of records. To read them in order is quickest.
pub struct RecordReader {
    source: BufReader<Box<dyn Source>>,
    records: usize,
    size: u64,
    /// The record that the source is at, and where that starts. None after an error.
    next: Option<(usize, u64)>,
    /// Where every [`INDEX_STEP`]th record starts, as far as they have been read.
    index: Vec<u64>,
    record: Vec<u8>,
}

impl RecordReader {
    pub(super) fn new(source: Box<dyn Source>, size: u64, records: usize) -> Self {
        let source = BufReader::new(source);
        Self { source, records, size, next: Some((0, 0)), index: vec![0], record: Vec::new() }
    }

    pub(super) fn of_bytes(bytes: Bytes, records: usize) -> Self {
        let size = bytes.as_ref().len() as u64;
        Self::new(Box::new(Cursor::new(bytes)), size, records)
    }

    /// Reads cards or lines that are in memory.
    pub fn of(records: &[Vec<u8>]) -> Self {
        let mut draft = Drafts(Place::Memory(Usage::default())).begin();
        for record in records {
            draft.push(record);
        }
        Self::of_bytes(std::mem::take(&mut draft.buffer).into(), records.len())
    }

    pub fn len(&self) -> usize {
        self.records
    }

    /// The bytes of all the records, with two more for each.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The record of this number, counted from zero. None beyond the last.
    pub fn get(&mut self, number: usize) -> io::Result<Option<&[u8]>> {
        if number >= self.records {
            return Ok(None);
        }

        let entry = (number / INDEX_STEP).min(self.index.len() - 1);
        let (mut next, mut offset) = match self.next.take() {
            Some((next, offset)) if (entry * INDEX_STEP..=number).contains(&next) => (next, offset),
            _ => (entry * INDEX_STEP, self.source.seek(SeekFrom::Start(self.index[entry]))?),
        };

        while next <= number {
            self.read_record().map_err(|error| match error.kind() {
                ErrorKind::UnexpectedEof => {
                    damage(format!("it is cut short at record {}", next + 1))
                }
                _ => error,
            })?;
            next += 1;
            offset += (LENGTH_SIZE + self.record.len()) as u64;
            if next == self.index.len() * INDEX_STEP {
                self.index.push(offset);
            }
        }

        if next == self.records && offset != self.size {
            return Err(damage(format!("it has more than its {next} records")));
        }
        self.next = Some((next, offset));
        Ok(Some(&self.record))
    }

    fn read_record(&mut self) -> io::Result<()> {
        let mut length = [0; LENGTH_SIZE];
        self.source.read_exact(&mut length)?;
        self.record.resize(u16::from_be_bytes(length).into(), 0);
        self.source.read_exact(&mut self.record)
    }
}

pub fn damage(what: String) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, what)
}

/// Whether an error of reading shows a damaged or missing file. Any other trouble may pass.
pub fn is_damage(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::NotFound | ErrorKind::IsADirectory)
}
