//! Runs jobs on an operating system under the Hercules emulator.
//!
//! Hercules offers only the machine's devices: a card reader on a socket, a printer on a socket or
//! a file, and a punch on a file. `run` takes one job through them. The printer is shared with all
//! other jobs of that system, so one thread follows it: `printer` reads it, `lines` and `splitter`
//! make listings of it, and `ledger` decides whose they are.

mod code_page;
mod deck;
mod growing;
mod ledger;
mod lines;
mod printer;
mod punch;
mod reader;
mod run;
mod separator;
mod splitter;
#[cfg(test)]
mod tests;

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
pub use code_page::CodePage;
use growing::Mark;
use ledger::{Claim, Delivery, SharedLedger};
use printer::Follower;
use run::Run;

use super::printout::Printout;
use super::{Backend, INITIATORS, Job, RecordReader, Whereabouts};
use crate::base::log::{log, warn};
use crate::base::worker::{Cancel, Worker};

/// How often a thread looks for news.
const POLL_TIME: Duration = Duration::from_millis(50);
/// How long to wait before a device that is busy or away is tried again.
const RETRY_TIME: Duration = Duration::from_millis(500);
const CONNECT_TIME: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub enum Printer {
    Socket(SocketAddr),
    File(PathBuf),
}

#[derive(Clone)]
pub struct Settings {
    pub reader: SocketAddr,
    pub printer: Printer,
    pub punch: Option<PathBuf>,
    pub code_page: CodePage,
    /// The reader takes cards of 80 bytes in EBCDIC, and not lines.
    pub has_ebcdic_reader: bool,
    /// Every job gets a name that no job from elsewhere is likely to have.
    pub renames_all: bool,
    /// A device that has been silent for this long has finished what it was writing.
    pub pause: Duration,
    /// How long a job waits for the reader, and then again for its listing.
    pub time_limit: Duration,
}

impl Settings {
    pub const DEFAULT_PAUSE: Duration = Duration::from_secs(1);
    pub const DEFAULT_TIME_LIMIT: Duration = Duration::from_secs(600);
}

pub struct Hercules {
    settings: Settings,
    ledger: Arc<SharedLedger>,
    /// Whoever sends a deck holds this.
    reader: Mutex<()>,
    follower: Mutex<Option<Worker<()>>>,
}

impl Hercules {
    /// Hercules need not be running yet.
    pub fn new(settings: Settings) -> Result<Self> {
        if let Printer::File(path) = &settings.printer {
            check_file(path, "printer")?;
        }
        if let Some(path) = &settings.punch {
            check_file(path, "punch")?;
        }

        let follower = Mutex::new(None);
        Ok(Self { settings, ledger: Arc::default(), reader: Mutex::new(()), follower })
    }

    /// A restart reads part of the printer's file again. A listing there that is older than the
    /// deck of a cancelled job must not pass for that job's, or its name would be free too soon.
    fn locate_entries(&self) -> io::Result<()> {
        let Printer::File(path) = &self.settings.printer else { return Ok(()) };

        for entry in &mut self.ledger.lock().entries {
            entry.from = entry.printer.unwrap_or_default().or_start_of(path)?.offset;
        }
        Ok(())
    }

    /// Makes a job wait for its listing again, if it was sent before the restart. Returns where in
    /// the printer's file that may begin.
    fn reclaim(&self, job: &Job) -> io::Result<Option<Mark>> {
        let mut ledger = self.ledger.lock();
        let Some(entry) = ledger.entry(job.number) else { return Ok(None) };

        let start = match (&self.settings.printer, entry.printer) {
            (Printer::File(path), Some(mark)) => mark.or_start_of(path)?,
            (Printer::File(path), None) => Mark::end_of(path)?,
            (Printer::Socket(_), _) => Mark::default(),
        };

        entry.claim = Some(Claim::new(&job.title));
        entry.from = start.offset;
        entry.number = None;
        entry.is_printed = false;
        if entry.delivery == Delivery::Begun {
            entry.delivery = Delivery::Unknown;
        }
        log(format_args!("job {} went to Hercules before the restart, as {}", job.id, entry.name));
        Ok(Some(start))
    }
}

/// Hercules makes a device's file when it first writes to it, so only the folder has to be there.
fn check_file(path: &Path, device: &str) -> Result<()> {
    let failure = || format!("cannot use {} as Hercules' {device}", path.display());
    Mark::end_of(path).with_context(failure)?;

    if !path.exists() {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        ensure!(folder.is_none_or(Path::is_dir), "{}: there is no such folder", failure());
        warn(format!("{} does not exist yet. It is read once Hercules makes it", path.display()));
    }
    Ok(())
}

impl Backend for Hercules {
    fn needs_jcl(&self) -> bool {
        true
    }

    fn open(&self, spool: Option<&Path>, waiting: &[&Job]) -> Result<Vec<u64>> {
        if let Some(spool) = spool {
            self.ledger.load(spool)?;
            self.locate_entries()?;
        }

        let mut start = match &self.settings.printer {
            Printer::File(path) => Mark::end_of(path)?,
            Printer::Socket(_) => Mark::default(),
        };
        let mut sent = Vec::new();
        for job in waiting {
            if let Some(mark) = self.reclaim(job)? {
                start = std::cmp::min_by_key(start, mark, |mark| mark.offset);
                sent.push(job.number);
            }
        }
        self.ledger.lock().note_break();

        let follower = Follower::new(&self.settings, start, self.ledger.clone());
        let follower = Worker::spawn(move |stop| follower.run(stop))?;
        *self.follower.lock().unwrap_or_else(PoisonError::into_inner) = Some(follower);
        Ok(sent)
    }

    /// Only the time at which cards are punched tells whose they are.
    fn initiators(&self) -> usize {
        if self.settings.punch.is_some() { 1 } else { INITIATORS }
    }

    /// Decks go in their order, and jobs of one name run one after another.
    fn may_start(&self, job: &Job, running: &[&Job]) -> bool {
        running.iter().all(|other| other.is_executing() && other.name != job.name)
    }

    fn whereabouts(&self, job: u64) -> Whereabouts {
        match self.ledger.lock().entry(job) {
            None => Whereabouts::AwaitingReader,
            Some(entry) if entry.is_at_reader() => Whereabouts::BeingRead,
            Some(entry) => Whereabouts::Sent { name: entry.name.clone() },
        }
    }

    fn run(
        &self,
        job: &Job,
        deck: &mut RecordReader,
        printout: &mut Printout,
        cancel: &Cancel,
    ) -> io::Result<()> {
        Run::new(self, job, printout, cancel).complete(deck)
    }
}
