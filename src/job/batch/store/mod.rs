//! Where jobs are kept: in memory, or in a spool folder that survives a crash.
//!
//! A spool holds `spool.json`, and for job 7 `7.json`, `7.deck`, `7.print` and `7.punch`. A job's
//! JSON is written after its records and removed before them, so a job that is listed is whole.
//! `spool` gets the changes to the disk in that order, and `records` streams decks and output.

mod checkpoint;
mod folder;
mod journal;
mod records;
mod spool;

use std::fs;
use std::io;
use std::path::Path;

use anyhow::{Context, Result, bail};
use folder::{Folder, UNFINISHED};
use foldhash::{HashMap, HashSet};
use journal::Change;
use records::{Bytes, Place, Usage, damage};
pub use records::{Draft, Drafts, RecordReader, is_damage};
use serde::{Deserialize, Serialize};
use spool::Spool;
pub use spool::{Commits, Ticket};

use super::Job;
use crate::base::log::warn;

const VERSION: u32 = 1;
const INDEX: &str = "spool.json";
/// Without a spool, decks are refused once decks and output have this many bytes.
const MAX_IN_MEMORY: usize = 256 << 20;
/// Jobs are started until it is exceeded by this much, so that decks alone cannot block them.
const ROOM_FOR_OUTPUT: usize = 16 << 20;

/// One of the lists of records that a job has.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Part {
    Deck,
    Print,
    Punch,
}

impl Part {
    pub const ALL: [Self; 3] = [Self::Deck, Self::Print, Self::Punch];

    fn file(self, number: u64) -> String {
        let extension = match self {
            Self::Deck => "deck",
            Self::Print => "print",
            Self::Punch => "punch",
        };
        format!("{number}.{extension}")
    }
}

impl From<super::File> for Part {
    fn from(file: super::File) -> Self {
        match file {
            super::File::Print => Self::Print,
            super::File::Punch => Self::Punch,
        }
    }
}

/// The contents of `spool.json`.
#[derive(Serialize, Deserialize)]
struct Index {
    version: u32,
    /// No job has had a higher number, unless it is still there.
    last_job: u64,
}

impl Index {
    fn change(last_job: u64) -> io::Result<Change> {
        Ok(Change::Write(serde_json::to_vec(&Self { version: VERSION, last_job })?.into()))
    }
}

/// A store that has just been opened, and what was in it.
pub struct Opened {
    pub store: Store,
    pub jobs: Vec<Job>,
    /// The highest job number that was ever used.
    pub last_number: u64,
}

pub enum Store {
    Memory {
        parts: HashMap<(u64, Part), Bytes>,
        usage: Usage,
    },
    Spool {
        spool: Spool,
        /// What the index says.
        last_job: u64,
    },
}

impl Store {
    pub fn memory() -> Opened {
        let store = Self::Memory { parts: HashMap::default(), usage: Usage::default() };
        Opened { store, jobs: Vec::new(), last_number: 0 }
    }

    /// Opens the spool at `path`, or makes one there.
    pub fn spool(path: &Path) -> Result<Opened> {
        let folder = Folder::lock(path)?;
        if read_index(path)?.is_none() {
            if !numbered_files(&folder)?.is_empty() {
                bail!(
                    "it has numbered files and no {INDEX}, so it is no spool. Name an empty folder"
                );
            }
            folder.apply(INDEX, &Index::change(0)?)?;
        }
        folder.recover().context("its journal cannot be carried out")?;

        let files = numbered_files(&folder)?;
        let listed: HashSet<u64> =
            files.iter().filter(|file| file.is_job()).map(|file| file.number).collect();
        let mut jobs = Vec::new();
        for file in &files {
            if file.is_job() {
                jobs.extend(read_job(&folder.path_of(&file.name), file.number));
            } else if file.is_left_over(&listed) {
                fs::remove_file(folder.path_of(&file.name))?;
            }
        }

        let last_job = read_index(path)?.map_or(0, |index| index.last_job);
        let last_number = listed.into_iter().fold(last_job, u64::max);
        let store = Self::Spool { spool: Spool::start(folder)?, last_job };
        Ok(Opened { store, jobs, last_number })
    }

    pub fn drafts(&self) -> Drafts {
        Drafts(match self {
            Self::Memory { usage, .. } => Place::Memory(usage.clone()),
            Self::Spool { spool, .. } => Place::Spool(spool.shared.clone()),
        })
    }

    pub fn commits(&self) -> Option<Commits> {
        match self {
            Self::Memory { .. } => None,
            Self::Spool { spool, .. } => Some(spool.commits()),
        }
    }

    /// Whether the server has been told that the change with this ticket is safe.
    pub fn is_announced(&self, ticket: Ticket) -> bool {
        match self {
            Self::Memory { .. } => true,
            Self::Spool { spool, .. } => spool.is_announced(ticket),
        }
    }

    /// Whether another job may start. A disk shows that it is full only when a write fails.
    pub fn has_room_for_output(&self) -> bool {
        match self {
            Self::Memory { usage, .. } => usage.bytes() < MAX_IN_MEMORY + ROOM_FOR_OUTPUT,
            Self::Spool { .. } => true,
        }
    }

    /// Stores a job, or fails and changes nothing.
    pub fn put_job(&mut self, job: &Job) -> io::Result<()> {
        let Self::Spool { spool, .. } = self else { return Ok(()) };
        spool.change(&job_file(job.number), Change::Write(serde_json::to_vec(job)?.into()))
    }

    /// Stores a job. After an error it is stored as soon as there is room.
    pub fn force_job(&mut self, job: &Job) -> io::Result<()> {
        let Self::Spool { spool, .. } = self else { return Ok(()) };
        spool.force(&job_file(job.number), Change::Write(serde_json::to_vec(job)?.into()))
    }

    /// Takes the records out of a draft. After an error the draft is as it was.
    pub fn put(&mut self, number: u64, part: Part, draft: &mut Draft) -> io::Result<()> {
        match self {
            Self::Memory { parts, .. } => {
                parts.insert((number, part), std::mem::take(&mut draft.buffer).into());
                Ok(())
            }
            Self::Spool { spool, .. } => spool.keep(&part.file(number), draft),
        }
    }

    /// Opens a part that should have this many records, and `size` bytes if that is known.
    pub fn get(
        &self,
        number: u64,
        part: Part,
        records: usize,
        size: Option<u64>,
    ) -> io::Result<RecordReader> {
        let mut reader = match self {
            Self::Memory { parts, .. } => {
                let bytes = parts.get(&(number, part)).ok_or(io::ErrorKind::NotFound)?;
                RecordReader::of_bytes(bytes.clone(), records)
            }
            Self::Spool { spool, .. } => spool.read(&part.file(number), records)?,
        };

        match size {
            Some(size) if size != reader.size() => {
                return Err(damage(format!("it has {} bytes in place of {size}", reader.size())));
            }
            Some(_) => {}
            // Reading up to the last record shows whether they are all there.
            None => drop(reader.get(records.saturating_sub(1))?),
        }
        Ok(reader)
    }

    pub fn remove(&mut self, number: u64, part: Part) {
        match self {
            Self::Memory { parts, usage } => {
                if let Some(old) = parts.remove(&(number, part)) {
                    usage.subtract(old.as_ref().len());
                }
            }
            // On a full disk the journal fails, and the removal is what makes room.
            Self::Spool { spool, .. } => drop(spool.force(&part.file(number), Change::Remove)),
        }
    }

    /// Removes a job with all its parts. `newest` is the highest job number so far.
    pub fn remove_job(&mut self, number: u64, newest: u64) {
        if let Self::Spool { spool, last_job } = self {
            // Once the job's files are gone, only the index shows that its number was used.
            if number > *last_job
                && Index::change(newest).and_then(|index| spool.force(INDEX, index)).is_ok()
            {
                *last_job = newest;
            }
            let _ = spool.force(&job_file(number), Change::Remove);
        }

        for part in Part::ALL {
            self.remove(number, part);
        }
    }
}

fn job_file(number: u64) -> String {
    format!("{number}.json")
}

/// Warns of a job that cannot be read.
fn read_job(path: &Path, number: u64) -> Option<Job> {
    match fs::read(path).and_then(|bytes| Ok(serde_json::from_slice::<Job>(&bytes)?)) {
        Ok(job) => Some(Job { number, ..job }),
        Err(error) => {
            let path = path.display();
            warn(format!("job {number} cannot be read, and is left as it is: {path}: {error}"));
            None
        }
    }
}

/// The index of the spool at `path`. None if it has none yet.
fn read_index(path: &Path) -> Result<Option<Index>> {
    let bytes = match fs::read(path.join(INDEX)) {
        Ok(bytes) => bytes,
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(error) => return Err(error.into()),
    };

    let index: Index =
        serde_json::from_slice(&bytes).with_context(|| format!("its {INDEX} is damaged"))?;
    if index.version != VERSION {
        bail!(
            "its format is version {}, and this rjescope knows version {VERSION}. Use a newer one",
            index.version
        );
    }

    Ok(Some(index))
}

/// A file whose name is a number, a period and an extension.
struct NumberedFile {
    name: String,
    number: u64,
    extension: String,
}

impl NumberedFile {
    fn is_job(&self) -> bool {
        self.extension == "json"
    }

    /// Whether a crash has left it behind: while it was written, before its job was
    /// acknowledged, or while its job was being removed.
    fn is_left_over(&self, listed: &HashSet<u64>) -> bool {
        let is_part = Part::ALL.iter().any(|part| part.file(self.number) == self.name);
        self.extension.ends_with(UNFINISHED) || (is_part && !listed.contains(&self.number))
    }
}

fn numbered_files(folder: &Folder) -> io::Result<Vec<NumberedFile>> {
    let mut files = Vec::new();

    for name in folder.names()? {
        if let Some((number, extension)) = name.split_once('.')
            && let Ok(number) = number.parse()
        {
            let extension = extension.to_owned();
            files.push(NumberedFile { name, number, extension });
        }
    }

    Ok(files)
}
