//! SCHED: a deck from the control connection, a data connection or a file.

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Command, Operands, Verb, inline};
use rjescope_dissectors::transfer::Role;

use super::{State, Way};
use crate::job::batch::{Deck, Disposition, File, Intake, Job};
use crate::peer::server::rje::JobFile;
use crate::peer::server::rje::fetch::{DeckFault, Fetch};
use crate::peer::server::rje::transfers::Task;
use crate::peer::server::rje::turn::Turn;

const CARD_COLUMNS: usize = 80;

/// A deck that is coming on the control connection.
pub(super) enum InlineDeck {
    Reading {
        job: Box<Job>,
        intake: Box<Intake>,
    },
    /// A card was refused for this reason. The reply has to wait for the end of the deck.
    Faulty(String),
    /// SCHED was refused, and the cards are ignored.
    Skipping,
}

impl State {
    pub fn is_reading_deck(&self) -> bool {
        self.inline_deck.is_some()
    }
}

impl Turn<'_> {
    pub(super) fn sched(&mut self, command: &Command<'_>) {
        let Operands { source, destination, .. } = command.operands;
        if self.service.batch.is_full() {
            self.reply(Meaning::OutOfStorage, "The job queue is full");
            self.skip_refused_deck(command);
            return;
        }

        let mut job = self.session.new_job();
        if let Some(file) = destination {
            if !self.require_usable_file(file.name) {
                return;
            }
            let print = job.output_mut(File::Print);
            print.file = Some(file.name.into());
            print.disposition = if file.discard { Disposition::Send } else { Disposition::Hold };
        }

        let way = Way::of(command, source).or_else(|| self.session.rfc725.input.clone());
        match way.unwrap_or(Way::Socket(None)) {
            Way::Telnet => {
                let intake = Box::new(self.new_intake());
                let deck = InlineDeck::Reading { job: Box::new(job), intake };
                self.session.rfc725.inline_deck = Some(deck);
            }
            Way::Socket(pathname) => self.sched_from_socket(job, pathname),
            Way::File(name) => {
                let is_submitted =
                    self.require_usable_file(&name) && self.sched_from_file(job, &name);
                if is_submitted
                    && source.is_some_and(|file| file.discard)
                    && let Some(files) = &self.service.settings.files
                {
                    // A shared file cannot be removed, and stays.
                    let _ = files.remove(self.session.owner(), &name);
                }
            }
        }
    }

    /// After a refused SCHED, a deck that is already on its way must not be taken for commands.
    pub(super) fn skip_refused_deck(&mut self, command: &Command<'_>) {
        if command.verb == Verb::Sched && command.operands.inline && self.session.lines.has_unread()
        {
            self.session.rfc725.inline_deck = Some(InlineDeck::Skipping);
        }
    }

    fn new_intake(&self) -> Intake {
        Intake::single(self.service.settings.limits.cards, self.service.batch.drafts())
    }

    fn sched_from_socket(&mut self, mut job: Job, pathname: Option<String>) {
        self.service.totals.jobs_by_data_connection += 1;

        // A job with a source sends its output on a data connection too, unless told otherwise.
        let source = pathname.clone().unwrap_or_else(|| "the default socket".into());
        job.source = Some(self.session.route(source, JobFile::Deck));

        let fetch = Fetch::one_job(job, Some(self.session.conn.id), self.new_intake());
        self.begin_transfer(pathname, Role::Deck, Task::Fetch(Box::new(fetch)), None);
    }

    /// Returns whether the job was accepted.
    fn sched_from_file(&mut self, job: Job, name: &str) -> bool {
        let Some(files) = &self.service.settings.files else { return false };
        let bytes = match files.read(&job.owner, name) {
            Ok(bytes) => bytes,
            Err(error) => {
                let text = format!("The file cannot be read: {}", error.kind());
                self.reply(Meaning::FileNotFound, text);
                return false;
            }
        };

        self.service.totals.jobs_by_ftp += 1;
        match self.deck_of_file(&bytes) {
            Ok(deck) => self.submit(job, deck),
            Err(reason) => {
                self.refuse_deck(DeckFault::TooLarge, &reason);
                false
            }
        }
    }

    fn deck_of_file(&self, bytes: &[u8]) -> Result<Deck, String> {
        let mut intake = self.new_intake();
        for card in crate::job::deck::read(bytes).map_err(|error| error.to_string())? {
            intake.card(card).map_err(|refusal| refusal.to_string())?;
        }
        Ok(intake.take())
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
        self.reply(fault.meaning(self.dialect()), format!("The deck was not accepted: {reason}"));
    }

    /// Takes a line of a deck on the control connection.
    pub fn inline_card(&mut self, line: &str) {
        if inline::is_end(line) {
            self.end_inline_deck();
            return;
        }

        let deck = &mut self.session.rfc725.inline_deck;
        if let Some(InlineDeck::Reading { intake, .. }) = deck
            && let Err(refusal) = intake.card(Ebcdic.bytes(line))
        {
            *deck = Some(InlineDeck::Faulty(refusal.to_string()));
        }
    }

    /// The text of such a line is lost, so another card that is too wide stands in for it.
    pub fn overlong_inline_card(&mut self) {
        self.inline_card(&"?".repeat(CARD_COLUMNS + 1));
    }

    fn end_inline_deck(&mut self) {
        match self.session.rfc725.inline_deck.take() {
            Some(InlineDeck::Reading { job, mut intake }) => {
                self.submit(*job, intake.take());
            }
            Some(InlineDeck::Faulty(reason)) => self.refuse_deck(DeckFault::TooLarge, &reason),
            Some(InlineDeck::Skipping) | None => return,
        }
        self.service.totals.jobs_by_telnet += 1;
    }
}
