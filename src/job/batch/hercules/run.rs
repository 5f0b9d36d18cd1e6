//! One job's way through Hercules, on the job's own thread.
//!
//! The deck goes to the reader, unless the ledger says that it has gone before. The job then waits
//! for its listing, and last for its cards. Whatever its user should know is printed after the
//! listing, and goes to the log.

use std::io;
use std::path::Path;
use std::sync::{MutexGuard, TryLockError};
use std::time::{Duration, Instant};

use super::deck::Deck;
use super::growing::Mark;
use super::ledger::{Delivery, Entry, Place};
use super::punch::{Punch, agrees_with_count};
use super::reader::Connection;
use super::{Hercules, POLL_TIME, RETRY_TIME};
use crate::base::log::{log, warn};
use crate::base::worker::Cancel;
use crate::job::Records;
use crate::job::batch::printout::{DOUBLE_SPACE, NEW_PAGE, Printout};
use crate::job::batch::{File, Job, RecordReader};

/// Cards that a listing has counted are waited for during the time of so many pauses.
const PAUSES_FOR_CARDS: u32 = 30;
/// For this long, a job that was given up may be the one that punches.
const LATE_CARDS_TIME: Duration = Duration::from_secs(3600);

/// Why a job does not come to its own end.
enum Stop {
    /// It has been cancelled, or the server stops.
    Cancelled,
    /// It is certain that Hercules does not have it, for this reason.
    NotRun(String),
    OutOfTime,
    /// Trouble here, which may pass.
    Error(io::Error),
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Error(error)
    }
}

pub struct Run<'a> {
    hercules: &'a Hercules,
    job: &'a Job,
    printout: &'a mut Printout,
    cancel: &'a Cancel,
    deadline: Instant,
    /// How many cards the listing says that the job has punched.
    counted_cards: Option<usize>,
    /// How many lines of the listing there was no room for.
    omitted_lines: usize,
    notes: Vec<String>,
}

impl<'a> Run<'a> {
    pub fn new(
        hercules: &'a Hercules,
        job: &'a Job,
        printout: &'a mut Printout,
        cancel: &'a Cancel,
    ) -> Self {
        Self {
            hercules,
            job,
            printout,
            cancel,
            deadline: Instant::now() + hercules.settings.time_limit,
            counted_cards: None,
            omitted_lines: 0,
            notes: Vec::new(),
        }
    }

    pub fn complete(mut self, cards: &mut RecordReader) -> io::Result<()> {
        let outcome = self.send(cards).and_then(|()| self.collect_output());
        let reason = match outcome {
            Err(Stop::Error(error)) => return Err(error),
            Ok(()) | Err(Stop::Cancelled) => None,
            Err(Stop::NotRun(reason)) => Some(format!("it was not run: {reason}")),
            Err(Stop::OutOfTime) => Some(self.explain_time_out()),
        };
        self.note_doubts();

        self.hercules.ledger.lock().release(self.job.number);
        self.hercules.ledger.save_or_warn();

        if let Some(reason) = &reason {
            self.notes.insert(0, format!("The job failed: {reason}."));
        }
        self.print_notes();
        self.printout.stopped = reason;
        Ok(())
    }

    /// Looks at the job's entry in the ledger, or changes it. None if it has none.
    fn with_entry<T>(&self, act: impl FnOnce(&mut Entry) -> T) -> Option<T> {
        self.hercules.ledger.lock().entry(self.job.number).map(act)
    }

    fn may_go_on(&self) -> Result<(), Stop> {
        if self.cancel.is_set() {
            Err(Stop::Cancelled)
        } else if Instant::now() >= self.deadline {
            Err(Stop::OutOfTime)
        } else {
            Ok(())
        }
    }

    fn wait(&self, time: Duration) -> Result<(), Stop> {
        self.cancel.sleep(time);
        self.may_go_on()
    }

    /// Tries until the reader has taken the deck. The time limit then starts again.
    fn send(&mut self, cards: &mut RecordReader) -> Result<(), Stop> {
        if self.with_entry(|entry| entry.delivery != Delivery::Broken) == Some(true) {
            return Ok(());
        }

        let settings = &self.hercules.settings;
        let deck = Deck::read(cards, settings)?.map_err(Stop::NotRun)?;
        let _turn = self.wait_for_turn()?;
        let mut is_reported = false;

        while let Some(trouble) = self.try_to_send(&deck)? {
            if !std::mem::replace(&mut is_reported, true) {
                let reader = settings.reader;
                warn(format!(
                    "job {} waits for Hercules' reader at {reader}: {trouble}",
                    self.job.id
                ));
            }
            self.wait(RETRY_TIME)?;
        }

        self.deadline = Instant::now() + settings.time_limit;
        Ok(())
    }

    /// A job that has been cancelled may still be at the reader.
    fn wait_for_turn(&self) -> Result<MutexGuard<'a, ()>, Stop> {
        loop {
            match self.hercules.reader.try_lock() {
                Ok(turn) => return Ok(turn),
                Err(TryLockError::Poisoned(turn)) => return Ok(turn.into_inner()),
                Err(TryLockError::WouldBlock) => self.wait(POLL_TIME)?,
            }
        }
    }

    /// Returns the trouble, if the deck has to be sent again.
    fn try_to_send(&self, deck: &Deck) -> Result<Option<io::Error>, Stop> {
        let settings = &self.hercules.settings;
        // This may take long, and the reader must stay free for others meanwhile.
        let printer = self.printer_place(Instant::now())?;
        let connection = match Connection::open(settings.reader) {
            Ok(connection) => connection,
            Err(trouble) => return Ok(Some(trouble)),
        };
        let name = self.enter(deck, printer)?;

        let is_printed = || self.with_entry(|entry| entry.is_printed) == Some(true);
        let gives_up = || is_printed() || self.may_go_on().is_err();
        match connection.send(&deck.bytes(&name, settings), gives_up) {
            Ok(is_read) => {
                if !is_read && !is_printed() {
                    self.may_go_on()?;
                }
                self.with_entry(|entry| entry.delivery = Delivery::Read);
                self.hercules.ledger.save_or_warn();
                log(format_args!("job {} has been read by Hercules as {name}", self.job.id));
                Ok(None)
            }
            Err(trouble) => {
                self.with_entry(|entry| {
                    entry.delivery = Delivery::Broken;
                    entry.is_repeated = true;
                });
                self.hercules.ledger.save_or_warn();
                Ok(Some(trouble))
            }
        }
    }

    /// Waits until all that was printed before `time` has been read, and so cannot be this job's.
    fn printer_place(&self, time: Instant) -> Result<Place, Stop> {
        loop {
            let caught_up = self.hercules.ledger.lock().caught_up;
            match caught_up {
                Some((at, place)) if at >= time => return Ok(place),
                _ => self.wait(POLL_TIME)?,
            }
        }
    }

    /// Puts on the disk that the deck is about to be sent. Returns the name that it is to have.
    fn enter(&self, deck: &Deck, printer: Place) -> Result<String, Stop> {
        let Hercules { settings, ledger: shared, .. } = self.hercules;
        let number = self.job.number;
        let punch = settings.punch.as_deref().map(Mark::end_of).transpose()?;

        // Whoever cancels the job looks for its entry afterwards, and so learns whether it was sent.
        let mut ledger = shared.lock();
        self.may_go_on()?;

        ledger.prune();
        let earlier = ledger.remove(number);
        let earlier_name = earlier.as_ref().map(|entry| entry.name.clone());
        let preferred = match settings.renames_all {
            true => Vec::from_iter(deck.random_names()),
            false => vec![deck.name.clone()],
        };
        let mut names = earlier_name.into_iter().chain(preferred).chain(deck.other_names(number));
        let Some(name) = names.find(|name| !ledger.is_in_use(name)) else {
            return Err(Stop::NotRun("its JOB card has no room for a name of its own".into()));
        };

        let mut entry = Entry::new(number, &name, &self.job.title, printer.position);
        entry.is_repeated = earlier.is_some();
        entry.printer = printer.mark;
        entry.punch = punch;
        ledger.entries.push(entry);
        drop(ledger);

        if let Err(error) = shared.save() {
            let mut ledger = shared.lock();
            ledger.remove(number);
            ledger.entries.extend(earlier);
            return Err(error.into());
        }
        Ok(name)
    }

    fn collect_output(&mut self) -> Result<(), Stop> {
        while !self.take_listings() {
            self.wait(POLL_TIME)?;
        }

        if let Some(path) = &self.hercules.settings.punch
            && self.counted_cards != Some(0)
        {
            match self.own_cards(path) {
                Ok(cards) => cards.iter().for_each(|card| self.printout.add(File::Punch, card)),
                Err(reason) => self.notes.push(format!("No cards are returned: {reason}.")),
            }
            self.take_listings();
        }
        Ok(())
    }

    /// Prints the listings that have come, and returns whether one has come to its end.
    fn take_listings(&mut self) -> bool {
        let take = |entry: &mut Entry| {
            let listings = entry.claim.as_mut().map(|claim| std::mem::take(&mut claim.listings));
            (listings.unwrap_or_default(), entry.is_printed)
        };
        let (listings, is_printed) = self.with_entry(take).unwrap_or_default();

        for listing in listings {
            if listing.has_start {
                self.printout.begin_data_set(File::Print);
            } else {
                self.notes.push("The printer was interrupted, so lines may be missing.".into());
            }
            self.counted_cards = self.counted_cards.or_else(|| listing.punched_cards());
            self.omitted_lines += listing.omitted;

            for record in &listing.records {
                self.printout.add(File::Print, record);
            }
        }
        is_printed
    }

    /// Cards carry no name. Those punched since the deck was sent are the job's if nothing speaks
    /// against it. The error says what does.
    fn own_cards(&self, path: &Path) -> Result<Records, String> {
        let Some(start) = self.with_entry(|entry| entry.punch).flatten() else {
            return Err("the punch was not in use when the deck was sent".into());
        };
        let cards = self.wait_for_cards(path, start).map_err(|error| error.to_string())?;

        let mut ledger = self.hercules.ledger.lock();
        let is_shared = ledger.claim(self.job.number).is_some_and(|claim| claim.shares_punch)
            || (self.counted_cards.is_none() && ledger.has_given_up_within(LATE_CARDS_TIME));

        match self.counted_cards {
            Some(counted) if !agrees_with_count(cards.len(), counted) => {
                Err(format!("the listing counts {counted}, and the punch has made {}", cards.len()))
            }
            _ if is_shared && !cards.is_empty() => {
                Err("those that were punched may be another job's".into())
            }
            _ => Ok(cards),
        }
    }

    /// Waits until the punch has paused, and has made as many cards as the listing has counted.
    fn wait_for_cards(&self, path: &Path, start: Mark) -> io::Result<Records> {
        let settings = &self.hercules.settings;
        let mut punch = Punch::new(path, start);
        punch.read()?;

        for _ in 0..PAUSES_FOR_CARDS {
            let may_go_on = self.wait(settings.pause).is_ok();
            if punch.read()? {
                continue;
            }

            let cards = punch.cards(&settings.code_page);
            if !may_go_on || cards.len() >= self.counted_cards.unwrap_or(0) {
                return Ok(cards);
            }
        }

        match punch.read()? {
            true => Err(io::Error::other("the punch does not stop")),
            false => Ok(punch.cards(&settings.code_page)),
        }
    }

    /// Returns the reason for the job's end, and notes what may still become of it.
    fn explain_time_out(&mut self) -> String {
        let Some(delivery) = self.with_entry(|entry| entry.delivery) else {
            return "it was not run: it ran out of time while Hercules' reader or printer was busy or away"
                .into();
        };

        let what = match delivery {
            Delivery::Begun | Delivery::Unknown | Delivery::Broken => {
                "was seen to read its whole deck"
            }
            Delivery::Read if self.printout.records[File::Print].is_empty() => "printed it",
            Delivery::Read => "printed all of it",
        };
        self.notes.push("It may have run, or may still run. It is not sent again.".into());
        format!("it ran out of time before Hercules {what}")
    }

    /// Notes what has not gone the plain way.
    fn note_doubts(&mut self) {
        let facts = |entry: &mut Entry| (entry.name.clone(), entry.is_repeated);
        let Some((name, is_repeated)) = self.with_entry(facts) else { return };

        if name != self.job.name {
            let own = &self.job.name;
            self.notes
                .push(format!("{own} was sent as {name}, to tell it from others of its name."));
        }
        if is_repeated {
            let note =
                "The reader broke off and was tried again. Part of the deck may have run twice.";
            self.notes.push(note.into());
        }
        if self.omitted_lines > 0 {
            let lines = self.omitted_lines;
            self.notes.push(format!("The listing is too long, and {lines} lines are left out."));
        }
    }

    fn print_notes(&mut self) {
        if self.cancel.is_set() {
            return;
        }

        self.notes.dedup();
        for (index, note) in self.notes.iter().enumerate() {
            log(format_args!("job {}: {note}", self.job.id));
            let control = if index == 0 { NEW_PAGE } else { DOUBLE_SPACE };
            self.printout.print(control, &format!("{:.132}", note.to_uppercase()));
        }
    }
}
