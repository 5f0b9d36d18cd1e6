//! Turns the cards that a transfer brings into jobs.
//!
//! In RFC 360 and 407, a transfer brings a stack of jobs that may begin with control cards. In
//! RFC 477 and 725 it brings one job. An RFC 477 job exists, with its id, before its deck comes.

use std::time::Duration;

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::transfer::{Format, Role};

use super::JobFile;
use super::cards::Cards;
use super::control_cards::ControlCards;
use super::service::{JobService, Notice};
use super::transfers::{Next, Task, TransferTag};
use crate::job::batch::{CardRefusal, Deck, Intake, Job, Refusal, Route, Stage};
use crate::peer::server::SessionId;
use crate::peer::transfer::{self, Failure, Outlook, TransferEvent};
use crate::transport::Network;

/// A card reader that pauses this long after a null statement has finished its job.
const END_OF_JOB_PAUSE: Duration = Duration::from_millis(250);

/// How long an RFC 477 deck waits after the server has had no room to fetch it.
const SHORTAGE_PAUSE: Duration = Duration::from_secs(1);

pub struct Fetch {
    /// What each job of the stack starts as. In RFC 477 it is the job itself.
    pub job: Job,
    /// The session whose command started it. In RFC 477 there is none.
    session: Option<SessionId>,
    /// Only a stack has these.
    control_cards: Option<ControlCards>,
    cards: Cards,
    intake: Intake,
    is_open: bool,
    jobs_submitted: usize,
}

impl Fetch {
    pub fn one_job(job: Job, session: Option<SessionId>, intake: Intake) -> Self {
        Self {
            job,
            session,
            control_cards: None,
            cards: Cards::default(),
            intake,
            is_open: false,
            jobs_submitted: 0,
        }
    }

    /// `card_route` is the route that a NET OUT card would get, without its pathname.
    pub fn stack(job: Job, card_route: Route, session: SessionId, intake: Intake) -> Self {
        Self {
            control_cards: Some(ControlCards::new(job.clone(), card_route)),
            ..Self::one_job(job, Some(session), intake)
        }
    }
}

/// Why a deck is given up.
#[derive(Clone, Copy)]
pub enum DeckFault {
    /// It has too many cards.
    TooLarge,
    /// It is not made of cards, or it has no JOB card.
    Malformed,
    /// RFC 725: its file cannot be read.
    NoFile,
    /// The batch system could not store the job.
    NotStored,
    /// The transfer did not begin. The meaning names the step that failed.
    NotOpened(Meaning),
    /// The transfer broke off. The meaning is as for `NotOpened`.
    BrokenOff(Meaning),
}

impl DeckFault {
    pub fn of_refusal(refusal: &Refusal) -> Self {
        if matches!(refusal, Refusal::NoJobCard) { Self::Malformed } else { Self::NotStored }
    }

    pub fn of_card(refusal: &CardRefusal) -> Self {
        match refusal {
            CardRefusal::WideCard(_) => Self::Malformed,
            CardRefusal::TooManyCards(_) => Self::TooLarge,
            CardRefusal::Storage(_) => Self::NotStored,
        }
    }

    /// The text of the reply that refuses a deck.
    pub fn text(reason: &str) -> String {
        format!("The deck was not accepted: {reason}")
    }

    pub fn meaning(self, dialect: Dialect) -> Meaning {
        match dialect {
            Dialect::Rfc360 | Dialect::Rfc407 => match self {
                Self::TooLarge | Self::Malformed => Meaning::JobFormatRefused,
                Self::NoFile => Meaning::InputFileFailed,
                Self::NotStored | Self::BrokenOff(_) => Meaning::InputIncomplete,
                Self::NotOpened(step) => step,
            },
            Dialect::Rfc477 => match self {
                Self::TooLarge | Self::Malformed | Self::NotStored => Meaning::JobFormatRefused,
                Self::NoFile => Meaning::InputFileFailed,
                Self::NotOpened(step) | Self::BrokenOff(step) => step,
            },
            Dialect::Rfc725 => match self {
                Self::TooLarge => Meaning::AllowanceExceeded,
                Self::Malformed => Meaning::JobFormatRefused,
                Self::NoFile => Meaning::FileNotFound,
                Self::NotStored => Meaning::OutOfStorage,
                Self::NotOpened(_) => Meaning::DataConnectionFailed,
                Self::BrokenOff(_) => Meaning::TransferBroken,
            },
        }
    }
}

impl JobService {
    /// Starts to fetch a deck. Without a tag it has failed already, and that has been reported.
    pub fn fetch(&mut self, fetch: Fetch, net: &mut dyn Network) -> Option<TransferTag> {
        let source = fetch.job.source.clone()?;
        match self.place(&source, Role::Deck, None) {
            Ok(place) => {
                let tag = self.open(place, &source, Role::Deck, fetch.session, None, net);
                self.start(tag, Task::Fetch(Box::new(fetch)), None, net);
                Some(tag)
            }
            Err(failure) => {
                self.fetch_failed(&fetch, failure, net.now());
                None
            }
        }
    }

    /// RFC 477 fetches a user's decks one after the other.
    pub fn fetch_next(&mut self, owner: &str, net: &mut dyn Network) {
        let unread: Vec<_> =
            self.batch.owned_by(owner).filter(|job| job.stage == Stage::Unread).collect();
        let is_fetching = unread.iter().any(|job| self.tag_of(job.number, JobFile::Deck).is_some());

        if !is_fetching && let Some(&job) = unread.first() {
            let fetch = Fetch::one_job(job.clone(), None, self.single_intake());
            self.fetch(fetch, net);
        }
    }

    /// Follows the transfer of a deck.
    pub fn deck_event(
        &mut self,
        fetch: &mut Fetch,
        format: Format,
        event: TransferEvent,
        now: Duration,
    ) -> Next {
        match event {
            TransferEvent::Open => self.fetch_opened(fetch),
            TransferEvent::ControlCard(text) => {
                if let Some(control_cards) = &mut fetch.control_cards {
                    control_cards.apply(&text, self.settings.dialect);
                }
            }
            TransferEvent::Record(record) => match fetch.cards.next(&record, format) {
                Ok(Some(card)) => return self.take_card(fetch, card, now),
                Ok(None) => {}
                Err(reason) => {
                    self.refuse(fetch, DeckFault::Malformed, reason);
                    return Next::Stop;
                }
            },
            TransferEvent::Done => {
                let deck = fetch.intake.take();
                if fetch.jobs_submitted == 0 || !deck.is_trivial() {
                    self.submit(fetch, deck, now);
                }
            }
            TransferEvent::Failed(failure) => self.fetch_failed(fetch, failure, now),
            TransferEvent::Marked(..) | TransferEvent::Sent => {}
        }
        Next::GoOn
    }

    /// A reader that stays open may pause between the jobs of a stack.
    pub fn reader_paused(&mut self, fetch: &mut Fetch, silence: Duration, now: Duration) -> Next {
        let is_stack = fetch.control_cards.is_some();
        if !is_stack || !fetch.intake.at_end_of_job || silence < END_OF_JOB_PAUSE {
            return Next::GoOn;
        }

        let deck = fetch.intake.take();
        self.submit(fetch, deck, now)
    }

    fn fetch_opened(&mut self, fetch: &mut Fetch) {
        fetch.is_open = true;
        self.batch.change_in_memory(fetch.job.number, |job| job.trouble = None);

        let notice = match self.settings.dialect {
            Dialect::Rfc360 | Dialect::Rfc407 => {
                Notice::Answer(Meaning::InputStarted, "File transfer has started".into())
            }
            Dialect::Rfc477 => {
                let text = format!("Input retrieval for job {} has begun.", fetch.job.id);
                Notice::News(Meaning::InputStarted, text)
            }
            Dialect::Rfc725 => Notice::Answer(Meaning::TransferStarted, "Transfer started".into()),
        };
        self.report(fetch, notice);
    }

    fn take_card(&mut self, fetch: &mut Fetch, card: Vec<u8>, now: Duration) -> Next {
        if let Some(control_cards) = &mut fetch.control_cards
            && control_cards.takes(&card)
        {
            return Next::GoOn;
        }

        match fetch.intake.card(card) {
            Ok(None) => Next::GoOn,
            Ok(Some(deck)) => self.submit(fetch, deck, now),
            Err(refusal) => {
                self.refuse(fetch, DeckFault::of_card(&refusal), &refusal.to_string());
                Next::Stop
            }
        }
    }

    fn submit(&mut self, fetch: &mut Fetch, deck: Deck, now: Duration) -> Next {
        // An RFC 477 job may have been changed while its deck was read.
        let stored = self.batch.job(fetch.job.number).cloned();
        let first = fetch.control_cards.as_mut().and_then(|cards| cards.first_job.take());
        let job = stored.or(first).unwrap_or_else(|| fetch.job.clone());

        match self.batch.submit(job, deck, now) {
            Ok(number) => {
                fetch.jobs_submitted += 1;
                self.acknowledge(fetch, number);
                Next::GoOn
            }
            Err(refusal) => {
                self.refuse(fetch, DeckFault::of_refusal(&refusal), &refusal.to_string());
                Next::Stop
            }
        }
    }

    fn acknowledge(&mut self, fetch: &mut Fetch, number: u64) {
        let dialect = self.settings.dialect;
        let id = self.batch.job(number).map(|job| job.id.clone()).unwrap_or_default();

        match dialect {
            Dialect::Rfc360 | Dialect::Rfc407 => {
                let text = format!("Job {id} accepted for processing");
                self.report(fetch, Notice::News(Meaning::JobAccepted, text));
            }
            // INPUT has acknowledged the job already.
            Dialect::Rfc477 => {
                self.owners_to_fetch_for.insert(fetch.job.owner.clone());
            }
            Dialect::Rfc725 => {
                let text = format!("Job {id} successfully submitted");
                self.report(fetch, Notice::Answer(Meaning::JobAccepted, text));
            }
        }

        let Some(control_cards) = &mut fetch.control_cards else { return };
        for fault in std::mem::take(&mut control_cards.faults) {
            let text = format!("Job {id} has a control card that was ignored: {}", fault.text);
            self.report(fetch, Notice::News(dialect.on_control_card(fault.meaning), text));
        }
    }

    fn fetch_failed(&mut self, fetch: &Fetch, failure: Failure, now: Duration) {
        // RFC 477 has acknowledged the job, so it must not fail for trouble of the server's own.
        if self.settings.dialect == Dialect::Rfc477 && failure.outlook == Outlook::Shortage {
            let trouble = format!("The deck will be fetched later: {}", failure.reason);
            self.batch.change_in_memory(fetch.job.number, |job| job.trouble = Some(trouble));
            self.owners_to_fetch_for.insert(fetch.job.owner.clone());
            self.no_fetch_before = now + SHORTAGE_PAUSE;
            return;
        }

        let step = if failure.stage == transfer::Stage::LogOn {
            Meaning::InputLogOnFailed
        } else if fetch.job.source.as_ref().is_some_and(Route::is_by_ftp) {
            Meaning::InputFileFailed
        } else {
            Meaning::InputSocketFailed
        };

        let fault =
            if fetch.is_open { DeckFault::BrokenOff(step) } else { DeckFault::NotOpened(step) };
        self.refuse(fetch, fault, &failure.reason);
    }

    fn refuse(&mut self, fetch: &Fetch, fault: DeckFault, reason: &str) {
        let meaning = fault.meaning(self.settings.dialect);
        let text = DeckFault::text(reason);

        let notice = match self.settings.dialect {
            // Once the transfer is open, INPUT has had its answer.
            Dialect::Rfc360 | Dialect::Rfc407 if fetch.is_open => Notice::News(meaning, text),
            Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc725 => Notice::Answer(meaning, text),
            Dialect::Rfc477 => {
                self.batch.change(fetch.job.number, |job| {
                    job.stage = Stage::Ended;
                    job.trouble = Some(text);
                });
                self.owners_to_fetch_for.insert(fetch.job.owner.clone());
                Notice::News(meaning, format!("Job {} has failed: {reason}.", fetch.job.id))
            }
        };
        self.report(fetch, notice);
    }

    /// News is for the deck's owner alone, who may have left the session to another user.
    fn report(&mut self, fetch: &Fetch, notice: Notice) {
        match notice {
            Notice::Answer(..) => self.notify(fetch.session, notice),
            _ => self.tell_owner(&fetch.job, notice),
        }
    }
}
