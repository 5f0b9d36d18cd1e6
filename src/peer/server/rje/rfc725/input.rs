//! SCHED: a deck from the control connection, a data connection or a file.
//!
//! A deck on the control connection is part of its command. So even a refusal waits for the deck's
//! end, and no card is ever taken for a command.

use std::io;
use std::time::Duration;

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Command, Operands, ServerFile, Verb, inline};
use rjescope_dissectors::telnet::LINE_END;
use rjescope_dissectors::transfer::Format;

use super::define::{Subject, Way};
use super::files::Ownership;
use super::{Files, Measurement, Receipt, State};
use crate::base::worker::{Cancel, Worker};
use crate::job::batch::{Deck, Disposition, File, Intake, Job};
use crate::job::{CARD_COLUMNS, deck};
use crate::peer::server::rje::JobFile;
use crate::peer::server::rje::cards::Cards;
use crate::peer::server::rje::fetch::{DeckFault, Fetch};
use crate::peer::server::rje::transfers::Task;
use crate::peer::server::rje::turn::Turn;

/// A deck that is coming on the control connection.
pub(super) enum InlineDeck {
    /// SCHED is being looked at.
    Announced,
    Reading(Box<Reading>),
    /// SCHED or a card was refused with this reply, and the cards are ignored.
    Refused(Meaning, String),
}

pub(super) struct Reading {
    job: Job,
    cards: Cards,
    intake: Intake,
    begun: Duration,
    bytes: u64,
}

/// A deck that a worker is reading from a file.
pub(super) struct FileDeck {
    job: Job,
    /// The file's name, if it is to be discarded.
    to_discard: Option<String>,
    worker: Worker<Result<Deck, (DeckFault, String)>>,
}

impl State {
    pub fn is_reading_deck(&self) -> bool {
        self.inline_deck.is_some()
    }

    /// Notes whether cards follow this command, before anything can refuse it.
    pub fn expect_deck(&mut self, command: &Command<'_>) {
        let Operands { inline, source, .. } = command.operands;
        let is_defined_inline =
            source.is_none() && self.definitions.way(Subject::Input) == Some(&Way::Telnet);

        if command.verb == Verb::Sched && (inline || is_defined_inline) {
            self.inline_deck = Some(InlineDeck::Announced);
        }
    }

    /// Keeps the refusal of a SCHED whose cards are still to come. False for any other reply.
    pub fn postpone_refusal(&mut self, meaning: Meaning, text: &str) -> bool {
        let is_announced = matches!(self.inline_deck, Some(InlineDeck::Announced));
        if is_announced {
            self.inline_deck = Some(InlineDeck::Refused(meaning, text.into()));
        }
        is_announced
    }
}

impl Turn<'_> {
    pub(super) fn sched(&mut self, command: &Command<'_>) {
        let Operands { source, destination, .. } = command.operands;
        if self.service.batch.is_full() {
            self.reply(Meaning::OutOfStorage, "The job queue is full");
            return;
        }
        let Some(job) = self.job_for_sched(destination) else { return };

        let defined = self.session.rfc725.definitions.way(Subject::Input).cloned();
        match Way::of(command, source).or(defined).unwrap_or(Way::Socket(None)) {
            Way::Telnet => {
                let reading = Reading {
                    job,
                    cards: Cards::default(),
                    intake: self.service.single_intake(),
                    begun: self.net.now(),
                    bytes: 0,
                };
                self.session.rfc725.inline_deck = Some(InlineDeck::Reading(Box::new(reading)));
            }
            Way::Socket(pathname) => self.sched_from_socket(job, pathname),
            Way::File(name) => {
                self.sched_from_file(job, name, source.is_some_and(|file| file.discard));
            }
        }
    }

    /// A job whose listing goes to `destination`, or else to OUTDEF's file. None after a refusal.
    fn job_for_sched(&mut self, destination: Option<ServerFile<'_>>) -> Option<Job> {
        let mut job = self.session.new_job();
        let name = match (destination, self.session.rfc725.definitions.way(Subject::AnyOutput)) {
            (Some(file), _) => file.name.to_owned(),
            (None, Some(Way::File(name))) => name.clone(),
            (None, _) => return Some(job),
        };
        if !self.require_writable_file(&name) {
            return None;
        }

        let print = job.output_mut(File::Print);
        print.file = Some(name);
        if destination.is_some_and(|file| file.discard) {
            print.disposition = Disposition::Send;
        }
        Some(job)
    }

    fn sched_from_socket(&mut self, mut job: Job, pathname: Option<String>) {
        self.service.totals.jobs_by_data_connection += 1;

        // A job with a source sends its output on a data connection too, unless told otherwise.
        let source = pathname.clone().unwrap_or_else(|| "the default socket".into());
        job.source = Some(self.session.route(source, JobFile::Deck));

        let fetch = Fetch::one_job(job, Some(self.session.conn.id), self.service.single_intake());
        self.begin_transfer(Subject::Input, pathname, Task::Fetch(Box::new(fetch)), None);
    }

    fn sched_from_file(&mut self, job: Job, name: String, discard: bool) {
        if !self.require_usable_file(&name) {
            return;
        }
        if discard && !matches!(Files::ownership(&job.owner, &name), Ok(Ownership::Own)) {
            self.reply(Meaning::FileNameNotAllowed, "Only a file of your own can be discarded");
            return;
        }

        let Some(files) = self.service.settings.files.clone() else { return };
        let intake = self.service.single_intake();
        let owner = job.owner.clone();
        let to_discard = discard.then(|| name.clone());

        match Worker::spawn(move |cancel| read_deck(&files, &owner, &name, intake, cancel)) {
            Ok(worker) => {
                self.session.awaits_answer = true;
                self.session.rfc725.file_deck =
                    Some(Box::new(FileDeck { job, to_discard, worker }));
            }
            Err(error) => self.refuse_deck(DeckFault::NotStored, &error.kind().to_string()),
        }
    }

    /// Submits the deck from a file, once it has been read.
    pub(super) fn watch_file_deck(&mut self) {
        let file_deck = &mut self.session.rfc725.file_deck;
        let Some(result) = file_deck.as_mut().and_then(|deck| deck.worker.poll()) else { return };
        let Some(FileDeck { job, to_discard, .. }) = file_deck.take().map(|deck| *deck) else {
            return;
        };
        self.session.awaits_answer = false;

        match result {
            Ok(deck) => {
                self.service.totals.jobs_by_ftp += 1;
                if self.submit(job, deck)
                    && let Some(name) = to_discard
                {
                    self.await_receipt(Receipt::JobId { deck_file: name });
                }
            }
            Err((fault, reason)) => self.refuse_deck(fault, &reason),
        }
    }

    /// Submits a job and replies. Returns whether it was accepted.
    fn submit(&mut self, job: Job, deck: Deck) -> bool {
        match self.service.batch.submit(job, deck, self.net.now()) {
            Ok(number) => {
                let id = self.service.batch.job(number).map_or("", |job| &job.id);
                self.reply(Meaning::JobAccepted, format!("Job {id} successfully submitted"));
                true
            }
            Err(refusal) => {
                self.refuse_deck(DeckFault::of_refusal(&refusal), &refusal.to_string());
                false
            }
        }
    }

    fn refuse_deck(&mut self, fault: DeckFault, reason: &str) {
        self.reply(fault.meaning(self.dialect()), DeckFault::text(reason));
    }

    /// Takes a line of a deck on the control connection.
    pub fn inline_card(&mut self, line: &str) {
        if inline::is_end(line) {
            self.end_inline_deck();
            return;
        }

        let dialect = self.dialect();
        let deck = &mut self.session.rfc725.inline_deck;
        let Some(InlineDeck::Reading(reading)) = deck else { return };
        reading.bytes += (line.len() + LINE_END.len()) as u64;

        if let Ok(Some(card)) = reading.cards.next(line.as_bytes(), Format::LINES)
            && let Err(refusal) = reading.intake.card(card)
        {
            let meaning = DeckFault::of_card(&refusal).meaning(dialect);
            *deck = Some(InlineDeck::Refused(meaning, DeckFault::text(&refusal.to_string())));
        }
    }

    /// The text of such a line is lost, so another card that is too wide stands in for it.
    pub fn overlong_inline_card(&mut self) {
        self.inline_card(&"?".repeat(CARD_COLUMNS + 1));
    }

    fn end_inline_deck(&mut self) {
        match self.session.rfc725.inline_deck.take() {
            Some(InlineDeck::Reading(reading)) => {
                let Reading { job, mut intake, begun, bytes, .. } = *reading;
                let time = self.net.now() - begun;
                self.count_transfer(Measurement { is_input: true, mode: None, bytes, time });
                self.service.totals.jobs_by_telnet += 1;

                self.submit(job, intake.take());
            }
            Some(InlineDeck::Refused(meaning, text)) => self.reply(meaning, text),
            Some(InlineDeck::Announced) | None => {}
        }
    }
}

fn read_deck(
    files: &Files,
    owner: &str,
    name: &str,
    mut intake: Intake,
    cancel: &Cancel,
) -> Result<Deck, (DeckFault, String)> {
    let unreadable =
        |error: &io::Error| (DeckFault::NoFile, format!("{name} cannot be read: {}", error.kind()));
    let fault_of = |error: anyhow::Error| match error.downcast_ref::<io::Error>() {
        Some(error) => unreadable(error),
        None => (DeckFault::Malformed, error.to_string()),
    };

    let file = files.open_to_read(owner, name).map_err(|error| unreadable(&error))?;
    let mut pieces = deck::Pieces::new(file);

    // The work is cancelled only when its session has ended, and then nobody takes the deck.
    while !cancel.is_set()
        && let Some(cards) = pieces.next_cards().map_err(fault_of)?
    {
        for card in cards {
            let taken = intake.card(card);
            taken.map_err(|refusal| (DeckFault::of_card(&refusal), refusal.to_string()))?;
        }
    }
    Ok(intake.take())
}
