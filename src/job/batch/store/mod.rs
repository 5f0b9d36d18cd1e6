//! Where jobs are kept: in memory, or in a spool folder that survives a crash.
//!
//! A spool holds `spool.json`, and for job 7 `7.json`, `7.deck`, `7.print` and `7.punch`. Each file
//! is synced and then renamed into place. A job's JSON is written after its records and removed
//! before them, so a job that is listed is whole.

use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use foldhash::{HashMap, HashSet};
use serde::{Deserialize, Serialize};

use super::{Job, Records};
use crate::base::log::warn;

const VERSION: u32 = 1;
const INDEX: &str = "spool.json";
/// The most bytes of decks and output without a spool.
pub const MAX_IN_MEMORY: usize = 256 << 20;

/// Only their owner may read a spool's files, because jobs hold the passwords for their output.
const FOLDER_MODE: u32 = 0o700;
const FILE_MODE: u32 = 0o600;
/// What ends the name of a file while it is being written.
const UNFINISHED: &str = ".new";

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

/// A store that has just been opened, and what was in it.
pub struct Opened {
    pub store: Store,
    pub jobs: Vec<Job>,
    /// The highest job number that was ever used.
    pub last_number: u64,
}

pub enum Store {
    Memory {
        parts: HashMap<(u64, Part), Vec<u8>>,
        /// The bytes in all the parts.
        size: usize,
    },
    Spool(Spool),
}

impl Store {
    pub fn memory() -> Opened {
        let store = Self::Memory { parts: HashMap::default(), size: 0 };
        Opened { store, jobs: Vec::new(), last_number: 0 }
    }

    /// Opens the spool at `path`, or makes one there.
    pub fn spool(path: &Path) -> Result<Opened> {
        DirBuilder::new().recursive(true).mode(FOLDER_MODE).create(path)?;
        let folder = File::open(path)?;
        if folder.try_lock().is_err() {
            bail!("another server is using it");
        }

        let files = numbered_files(path)?;
        let mut spool = Spool { path: path.to_owned(), folder, last_job: 0 };
        match read_index(path)? {
            Some(index) => spool.last_job = index.last_job,
            None if files.is_empty() => spool.write_index()?,
            None => bail!(
                "it has numbered files and no {INDEX}, so it is no spool. Name an empty folder"
            ),
        }

        let listed: HashSet<u64> =
            files.iter().filter(|file| file.is_job()).map(|file| file.number).collect();
        let mut jobs = Vec::new();
        for file in &files {
            if file.is_job() {
                jobs.extend(spool.read_job(file));
            } else if file.is_left_over(&listed) {
                fs::remove_file(path.join(&file.name))?;
            }
        }

        let last_number = listed.into_iter().fold(spool.last_job, u64::max);
        Ok(Opened { store: Self::Spool(spool), jobs, last_number })
    }

    pub fn put_job(&mut self, job: &Job) -> io::Result<()> {
        match self {
            Self::Memory { .. } => Ok(()),
            Self::Spool(spool) => spool.write(&job_file(job.number), &serde_json::to_vec(job)?),
        }
    }

    pub fn put(&mut self, number: u64, part: Part, records: &Records) -> io::Result<()> {
        let bytes = encode(records);

        match self {
            Self::Memory { parts, size } => {
                if *size + bytes.len() > MAX_IN_MEMORY {
                    return Err(io::ErrorKind::StorageFull.into());
                }
                *size += bytes.len();
                if let Some(old) = parts.insert((number, part), bytes) {
                    *size -= old.len();
                }
                Ok(())
            }
            Self::Spool(spool) => spool.write(&part.file(number), &bytes),
        }
    }

    pub fn get(&self, number: u64, part: Part) -> io::Result<Records> {
        let records = match self {
            Self::Memory { parts, .. } => {
                decode(parts.get(&(number, part)).ok_or(io::ErrorKind::NotFound)?)
            }
            Self::Spool(spool) => decode(&fs::read(spool.path.join(part.file(number)))?),
        };

        records.ok_or_else(|| io::Error::other(format!("{} is cut short", part.file(number))))
    }

    pub fn remove(&mut self, number: u64, part: Part) {
        match self {
            Self::Memory { parts, size } => {
                if let Some(old) = parts.remove(&(number, part)) {
                    *size -= old.len();
                }
            }
            Self::Spool(spool) => spool.remove(&part.file(number)),
        }
    }

    /// Removes a job with all its parts. `newest` is the highest job number so far.
    pub fn remove_job(&mut self, number: u64, newest: u64) {
        if let Self::Spool(spool) = self {
            // Once the job's files are gone, only the index shows that its number was used.
            if number > spool.last_job {
                spool.last_job = newest;
                // On a full disk this fails, and removing the job is what makes room.
                let _ = spool.write_index();
            }
            spool.remove(&job_file(number));
        }

        for part in Part::ALL {
            self.remove(number, part);
        }
    }
}

pub struct Spool {
    path: PathBuf,
    /// The open folder, which holds the lock.
    folder: File,
    last_job: u64,
}

impl Spool {
    /// Replaces the file `name` in one step, and returns once that is on the disk.
    fn write(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let new = self.path.join(format!("{name}{UNFINISHED}"));

        let written =
            write_synced(&new, bytes).and_then(|()| fs::rename(&new, self.path.join(name)));
        if let Err(error) = written {
            let _ = fs::remove_file(new);
            return Err(error);
        }

        self.folder.sync_all()
    }

    fn write_index(&self) -> io::Result<()> {
        let index = Index { version: VERSION, last_job: self.last_job };
        self.write(INDEX, &serde_json::to_vec(&index)?)
    }

    fn remove(&self, name: &str) {
        let _ = fs::remove_file(self.path.join(name));
    }

    /// Warns of a job that cannot be read.
    fn read_job(&self, file: &NumberedFile) -> Option<Job> {
        let path = self.path.join(&file.name);
        let number = file.number;

        match fs::read(&path).and_then(|bytes| Ok(serde_json::from_slice::<Job>(&bytes)?)) {
            Ok(job) => Some(Job { number, ..job }),
            Err(error) => {
                warn(format!(
                    "job {number} cannot be read, and is left as it is: {}: {error}",
                    path.display()
                ));
                None
            }
        }
    }
}

fn job_file(number: u64) -> String {
    format!("{number}.json")
}

fn write_synced(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let mut file =
        OpenOptions::new().write(true).create(true).truncate(true).mode(FILE_MODE).open(path)?;
    file.write_all(bytes)?;
    file.sync_all()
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

fn numbered_files(path: &Path) -> io::Result<Vec<NumberedFile>> {
    let mut files = Vec::new();

    for entry in fs::read_dir(path)? {
        let name = entry?.file_name().to_string_lossy().into_owned();
        if let Some((number, extension)) = name.split_once('.')
            && let Ok(number) = number.parse()
        {
            let extension = extension.to_owned();
            files.push(NumberedFile { name, number, extension });
        }
    }

    Ok(files)
}

/// Puts each record after its length, which has two bytes with the high one first.
fn encode(records: &Records) -> Vec<u8> {
    let mut bytes = Vec::new();
    for record in records {
        bytes.extend((record.len() as u16).to_be_bytes());
        bytes.extend(record);
    }
    bytes
}

/// None if the last record is cut short.
fn decode(mut bytes: &[u8]) -> Option<Records> {
    let mut records = Records::new();
    while !bytes.is_empty() {
        let (length, rest) = bytes.split_first_chunk()?;
        let (record, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
        records.push(record.to_vec());
        bytes = rest;
    }
    Some(records)
}
