//! Remembers the decks that have gone to Hercules, and decides whose each listing is.
//!
//! Hercules gives no number for a deck, so a listing is matched by the job's name. That is sound
//! while only one deck of a name has yet to print, and [`Ledger::is_in_use`] sees to that. An entry
//! therefore outlives a job that is cancelled or runs out of time. It also outlives a job that has
//! printed, so that its further output groups are known by their number.
//!
//! With a spool, the entries are in a file there. A deck is entered before it is sent, so a
//! restart finds it and does not send it again.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result, ensure};
use rjescope_dissectors::codec::escape::escaped;
use serde::{Deserialize, Serialize};

use super::growing::Mark;
use super::splitter::{Listing, MAX_SIZE};
use crate::base::files::create_private;
use crate::base::log::{log, warn};

const FILE: &str = "hercules.json";
const UNFINISHED_FILE: &str = "hercules.json.new";
const VERSION: u32 = 1;

/// How many ended jobs are remembered: those that have printed, and those that still may.
const MAX_PRINTED: usize = 256;
const MAX_UNPRINTED: usize = 1024;
/// How long they are remembered.
const KEEP_TIME: Duration = Duration::from_secs(7 * 24 * 3600);

/// How far the printer has got.
#[derive(Clone, Copy)]
pub struct Place {
    /// A count of bytes that never goes back.
    pub position: u64,
    /// The same place in its file, if it has one.
    pub mark: Option<Mark>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Delivery {
    #[default]
    Begun,
    /// The server has stopped during the delivery. The reader may have all of the deck, or none.
    Unknown,
    /// The reader has not taken all of it, and it is to be sent again.
    Broken,
    Read,
}

/// What a job that waits for its listing keeps in its entry.
#[derive(Default)]
pub struct Claim {
    /// The programmer's name on its JOB card.
    pub title: String,
    /// Some of what was printed since then may have been missed.
    pub saw_break: bool,
    /// Another job that may have punched cards has printed since then.
    pub shares_punch: bool,
    /// The number of somebody else's job with the same name.
    namesake: Option<u32>,
    /// The listings that the job has yet to take.
    pub listings: Vec<Listing>,
    /// The size of all its listings so far.
    size: usize,
}

impl Claim {
    pub fn new(title: &str) -> Self {
        Self { title: title.into(), ..Self::default() }
    }

    /// Whether a listing with the job's name can be its first.
    fn admits(&mut self, listing: &Listing) -> bool {
        let owner = &listing.owner;
        let is_of_another = !owner.programmer.is_empty()
            && listing.job_card().is_some_and(|card| {
                card.title != self.title && card.title.starts_with(&owner.programmer)
            });
        if is_of_another {
            self.namesake = owner.number;
        }

        (listing.has_start || self.saw_break)
            && (owner.number.is_none() || owner.number != self.namesake)
    }

    fn add(&mut self, mut listing: Listing) {
        if self.size >= MAX_SIZE {
            listing.omitted += std::mem::take(&mut listing.records).len();
        }
        self.size += listing.size;
        self.listings.push(listing);
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Entry {
    /// The job's number in the spool.
    pub job: u64,
    /// The name on the JOB card that was sent.
    pub name: String,
    pub delivery: Delivery,
    /// A delivery has broken off, so the system may have the job twice.
    pub is_repeated: bool,
    /// The ends of the printer's and the punch's files when the deck was sent.
    pub printer: Option<Mark>,
    pub punch: Option<Mark>,
    /// The system's number for the job, once a separator has shown it.
    pub number: Option<u32>,
    /// An output group has been printed to its end.
    pub is_printed: bool,
    /// When the job was sent, or when it ended. In seconds since 1970.
    time: u64,
    /// The printer's position when the deck was sent. Nothing earlier is the job's.
    #[serde(skip)]
    pub from: u64,
    /// None once the job has ended.
    #[serde(skip)]
    pub claim: Option<Claim>,
    /// The printer has had no break since `number` was seen. After one, the system may have been
    /// started afresh, and may give the number to another job.
    #[serde(skip)]
    is_number_current: bool,
}

impl Entry {
    pub fn new(job: u64, name: &str, title: &str, from: u64) -> Self {
        let claim = Some(Claim::new(title));
        Self { job, name: name.into(), time: seconds_now(), from, claim, ..Self::default() }
    }

    pub fn is_at_reader(&self) -> bool {
        matches!(self.delivery, Delivery::Begun | Delivery::Broken)
    }

    fn may_yet_print(&self) -> bool {
        !self.is_printed || self.is_repeated
    }

    /// Whether a listing with its name is a further part of its output.
    fn is_continued_by(&self, listing: &Listing) -> bool {
        self.number.is_some()
            && self.number == listing.owner.number
            && (self.is_number_current || self.claim.is_some() || listing.job_card().is_none())
    }

    /// Whether a listing with its name is the first of its output.
    fn is_begun_by(&mut self, listing: &Listing) -> bool {
        if self.number.is_some() || listing.position <= self.from {
            return false;
        }

        match &mut self.claim {
            Some(claim) => claim.admits(listing),
            None => !self.is_printed,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    version: u32,
    /// The oldest first.
    pub entries: Vec<Entry>,
    /// The last time at which the printer had nothing to read, and how far it had got.
    #[serde(skip)]
    pub caught_up: Option<(Instant, Place)>,
}

impl Ledger {
    pub fn entry(&mut self, job: u64) -> Option<&mut Entry> {
        self.entries.iter_mut().rfind(|entry| entry.job == job)
    }

    pub fn claim(&mut self, job: u64) -> Option<&mut Claim> {
        self.entry(job)?.claim.as_mut()
    }

    /// Whether a listing of this name could be that of a deck which was sent earlier.
    pub fn is_in_use(&self, name: &str) -> bool {
        let is_open = |entry: &Entry| entry.claim.is_some() || entry.may_yet_print();
        self.entries.iter().any(|entry| entry.name == name && is_open(entry))
    }

    /// Whether a job that has ended within `time` has not printed, and so may still be running.
    pub fn has_given_up_within(&self, time: Duration) -> bool {
        let since = seconds_now().saturating_sub(time.as_secs());
        let mut ended = self.entries.iter().filter(|entry| entry.claim.is_none());
        ended.any(|entry| !entry.is_printed && entry.time >= since)
    }

    pub fn remove(&mut self, job: u64) -> Option<Entry> {
        let index = self.entries.iter().rposition(|entry| entry.job == job)?;
        Some(self.entries.remove(index))
    }

    /// Notes that a job has ended. Whatever it prints from now on is dropped.
    pub fn release(&mut self, job: u64) {
        if let Some(entry) = self.remove(job) {
            self.entries.push(Entry { claim: None, time: seconds_now(), ..entry });
        }
    }

    /// Forgets the ended jobs that are too old or too many.
    pub fn prune(&mut self) {
        let since = seconds_now().saturating_sub(KEEP_TIME.as_secs());
        let mut printed = 0;
        let mut unprinted = 0;

        self.entries.reverse();
        self.entries.retain(|entry| {
            let (count, most) = match entry.may_yet_print() {
                true => (&mut unprinted, MAX_UNPRINTED),
                false => (&mut printed, MAX_PRINTED),
            };
            *count += 1;
            entry.claim.is_some() || (*count <= most && entry.time >= since)
        });
        self.entries.reverse();
    }

    /// Notes that some of the printer's output may have been missed.
    pub fn note_break(&mut self) {
        for entry in &mut self.entries {
            entry.is_number_current = false;
            if let Some(claim) = &mut entry.claim {
                claim.saw_break = true;
            }
        }
    }

    /// Gives a listing to its job. Returns it if no job waits for it.
    pub fn assign(&mut self, listing: Listing) -> Option<Listing> {
        let index = self.entry_for(&listing);

        if listing.punched_cards() != Some(0) {
            let others = self.entries.iter_mut().enumerate().filter(|(at, _)| Some(*at) != index);
            for (_, entry) in others {
                if let Some(claim) = &mut entry.claim {
                    claim.shares_punch |= listing.position > entry.from;
                }
            }
        }

        let Some(entry) = index.map(|index| &mut self.entries[index]) else { return Some(listing) };
        entry.number = listing.owner.number;
        entry.is_number_current = true;
        entry.is_printed |= listing.has_end;

        let Some(claim) = &mut entry.claim else { return Some(listing) };
        claim.add(listing);
        None
    }

    fn entry_for(&mut self, listing: &Listing) -> Option<usize> {
        let has_name = |entry: &Entry| listing.owner.is_job && entry.name == listing.owner.name;

        let entries = &mut self.entries;
        let known = entries.iter().rposition(|old| has_name(old) && old.is_continued_by(listing));
        known.or_else(|| {
            entries.iter_mut().rposition(|entry| has_name(entry) && entry.is_begun_by(listing))
        })
    }
}

fn seconds_now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs())
}

/// The ledger as the server, the jobs' threads and the printer's thread share it.
#[derive(Default)]
pub struct SharedLedger {
    /// The server's loop takes this lock, so nobody holds it while they wait for anything.
    ledger: Mutex<Ledger>,
    /// The spool, if there is one. Whoever saves holds this lock.
    folder: Mutex<Option<PathBuf>>,
}

impl SharedLedger {
    pub fn lock(&self) -> MutexGuard<'_, Ledger> {
        self.ledger.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Reads the entries that are in a spool, and keeps them there from now on.
    pub fn load(&self, spool: &Path) -> Result<()> {
        let path = spool.join(FILE);
        let ledger = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                Ledger { version: VERSION, ..Ledger::default() }
            }
            read => {
                read.and_then(|bytes| Ok(serde_json::from_slice(&bytes)?)).with_context(|| {
                    let path = path.display();
                    format!(
                        "cannot read {path}. Without it, jobs that Hercules has would run again"
                    )
                })?
            }
        };
        ensure!(ledger.version == VERSION, "{} is from a newer rjescope", path.display());

        *self.lock() = ledger;
        *self.folder.lock().unwrap_or_else(PoisonError::into_inner) = Some(spool.into());
        Ok(())
    }

    /// Waits until the entries are on the disk.
    pub fn save(&self) -> io::Result<()> {
        let folder = self.folder.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(folder) = folder.as_ref() else { return Ok(()) };
        let bytes = serde_json::to_vec(&*self.lock())?;

        let unfinished = folder.join(UNFINISHED_FILE);
        let mut file = create_private(&unfinished)?;
        file.write_all(&bytes)?;
        file.sync_data()?;
        fs::rename(unfinished, folder.join(FILE))?;
        File::open(folder)?.sync_all()
    }

    /// Saves a change whose loss would only make a restart more cautious.
    pub fn save_or_warn(&self) {
        if let Err(error) = self.save() {
            warn(format!("the spool's {FILE} cannot be written: {error}"));
        }
    }

    /// Assigns listings all at once, so that a job gets its output groups together.
    pub fn assign(&self, listings: Vec<Listing>) {
        let mut ledger = self.lock();
        let dropped = Vec::from_iter(listings.into_iter().filter_map(|one| ledger.assign(one)));
        drop(ledger);

        for Listing { owner, records, .. } in dropped {
            let number = owner.number.map(|number| format!(" ({number})")).unwrap_or_default();
            log(format_args!(
                "Hercules has printed {} lines of {}{number}, for which no job waits",
                records.len(),
                escaped(&owner.name)
            ));
        }
    }
}
