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
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::{Job, Records};
use crate::base::log::warn;

const VERSION: u32 = 1;
const INDEX: &str = "spool.json";
/// The most bytes of decks and output without a spool.
pub const MAX_IN_MEMORY: usize = 256 << 20;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Part {
    Deck,
    Print,
    Punch,
}

impl Part {
    pub const ALL: [Self; 3] = [Self::Deck, Self::Print, Self::Punch];

    fn file(self, number: u64) -> String {
        format!("{number}.{}", ["deck", "print", "punch"][self as usize])
    }
}

impl From<super::File> for Part {
    fn from(file: super::File) -> Self {
        Self::ALL[1 + file as usize]
    }
}

#[derive(Serialize, Deserialize)]
struct Index {
    version: u32,
    /// No job has had a higher number, unless it is still there.
    last_job: u64,
}

pub enum Store {
    Memory {
        parts: HashMap<(u64, Part), Vec<u8>>,
        size: usize,
    },
    /// The open folder holds the lock.
    Spool {
        path: PathBuf,
        folder: File,
        last_job: u64,
    },
}

impl Store {
    pub fn memory() -> Self {
        Self::Memory { parts: HashMap::default(), size: 0 }
    }

    /// Opens or makes a spool, and returns its jobs and the highest number that was used.
    pub fn spool(path: &Path) -> Result<(Self, Vec<Job>, u64)> {
        // Jobs hold the passwords that their output needs.
        DirBuilder::new().recursive(true).mode(0o700).create(path)?;
        let folder = File::open(path)?;
        if folder.try_lock().is_err() {
            bail!("another server is using it");
        }
        let names: Vec<_> = fs::read_dir(path)?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()))
            .collect::<io::Result<_>>()?;
        let numbered = || {
            names.iter().filter_map(|name| {
                name.split_once('.')
                    .and_then(|(number, kind)| Some((name, number.parse::<u64>().ok()?, kind)))
            })
        };
        let index = match fs::read(path.join(INDEX)) {
            Ok(bytes) => {
                serde_json::from_slice(&bytes).with_context(|| format!("its {INDEX} is damaged"))?
            }
            Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(error.into()),
            Err(_) if numbered().next().is_some() => bail!(
                "it has numbered files and no {INDEX}, so it is no spool. Name an empty folder"
            ),
            Err(_) => Index { version: VERSION, last_job: 0 },
        };
        if index.version != VERSION {
            bail!(
                "its format is version {}, and this rjescope knows version {VERSION}. Use a newer one",
                index.version
            );
        }
        let mut store = Self::Spool { path: path.to_owned(), folder, last_job: index.last_job };
        if !names.iter().any(|name| name == INDEX) {
            store.write(INDEX, &serde_json::to_vec(&index)?)?;
        }
        let (mut jobs, listed) = (
            Vec::new(),
            numbered()
                .filter(|(.., kind)| *kind == "json")
                .map(|(_, number, _)| number)
                .collect::<foldhash::HashSet<_>>(),
        );
        for (name, number, kind) in numbered() {
            if kind == "json" {
                match fs::read(path.join(name))
                    .and_then(|bytes| Ok(serde_json::from_slice::<Job>(&bytes)?))
                {
                    Ok(job) => jobs.push(Job { number, ..job }),
                    Err(error) => warn(format!(
                        "job {number} cannot be read, and is left as it is: {}: {error}",
                        path.join(name).display()
                    )),
                }
            } else if kind.ends_with(".new")
                || !listed.contains(&number)
                    && Part::ALL.iter().any(|part| part.file(number) == *name)
            {
                // A crash came before the job was acknowledged, or while it was being removed.
                fs::remove_file(path.join(name))?;
            }
        }
        Ok((store, jobs, listed.into_iter().max().unwrap_or(0).max(index.last_job)))
    }

    fn write(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let Self::Spool { path, folder, .. } = self else { return Ok(()) };
        let new = path.join(format!("{name}.new"));
        let written = OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(true)
            .mode(0o600)
            .open(&new)
            .and_then(|mut file| {
                file.write_all(bytes)?;
                file.sync_all()?;
                fs::rename(&new, path.join(name))
            });
        if written.is_err() {
            let _ = fs::remove_file(new);
        }
        written.and_then(|()| folder.sync_all())
    }

    pub fn put_job(&mut self, job: &Job) -> io::Result<()> {
        match self {
            Self::Memory { .. } => Ok(()),
            Self::Spool { .. } => {
                self.write(&format!("{}.json", job.number), &serde_json::to_vec(job)?)
            }
        }
    }

    /// Each record is stored after its length, in two bytes with the high one first.
    pub fn put(&mut self, number: u64, part: Part, records: &Records) -> io::Result<()> {
        let bytes: Vec<u8> = records
            .iter()
            .flat_map(|record| {
                (record.len() as u16).to_be_bytes().into_iter().chain(record.iter().copied())
            })
            .collect();
        let Self::Memory { parts, size } = self else {
            return self.write(&part.file(number), &bytes);
        };
        if *size + bytes.len() > MAX_IN_MEMORY {
            return Err(io::ErrorKind::StorageFull.into());
        }
        *size += bytes.len();
        *size -= parts.insert((number, part), bytes).map_or(0, |old| old.len());
        Ok(())
    }

    pub fn get(&self, number: u64, part: Part) -> io::Result<Records> {
        let bytes = match self {
            Self::Memory { parts, .. } => {
                parts.get(&(number, part)).cloned().ok_or(io::ErrorKind::NotFound)?
            }
            Self::Spool { path, .. } => fs::read(path.join(part.file(number)))?,
        };
        let (mut records, mut rest) = (Records::new(), &bytes[..]);
        while !rest.is_empty() {
            let record = rest.split_first_chunk().and_then(|(length, rest)| {
                rest.split_at_checked(u16::from_be_bytes(*length).into())
            });
            let (record, after) = record
                .ok_or_else(|| io::Error::other(format!("{} is cut short", part.file(number))))?;
            records.push(record.to_vec());
            rest = after;
        }
        Ok(records)
    }

    pub fn remove(&mut self, number: u64, part: Part) {
        match self {
            Self::Memory { parts, size } => {
                *size -= parts.remove(&(number, part)).map_or(0, |old| old.len())
            }
            Self::Spool { path, .. } => drop(fs::remove_file(path.join(part.file(number)))),
        }
    }

    /// `newest` is the highest job number so far.
    pub fn remove_job(&mut self, number: u64, newest: u64) {
        if let Self::Spool { path, last_job, .. } = self {
            let json = path.join(format!("{number}.json"));
            // On a full disk this fails, and removing the job is what makes room.
            if number > *last_job {
                *last_job = newest;
                let _ = serde_json::to_vec(&Index { version: VERSION, last_job: newest })
                    .map(|index| self.write(INDEX, &index));
            }
            let _ = fs::remove_file(json);
        }
        Part::ALL.into_iter().for_each(|part| self.remove(number, part));
    }
}
