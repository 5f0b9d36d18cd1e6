//! Turns the cards that a transfer brings into jobs.

use std::time::Duration;

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::rje::{self, Dialect, Syntax, Verb};
use rjescope_dissectors::transfer::{Format, Role};

use super::service::{JobService, Notice, Task};
use super::session::fate_of;
use crate::job::batch::{Deck, File, Intake, Job, Login, Refusal, Route, Stage};
use crate::peer::transfer::{self, Failure, TransferEvent, stored_card};
use crate::transport::Network;

/// A card reader that pauses this long after a null statement has finished its job.
const END_OF_JOB_PAUSE: Duration = Duration::from_millis(250);
/// The most faulty control cards of a deck that get a reply.
const MAX_CARD_ERRORS: usize = 16;

pub struct Fetch {
    /// What each job of the stack starts as. In RFC 477 it is the job itself.
    pub job: Job,
    /// The first job, while control cards change it.
    first: Option<Job>,
    /// The route that a NET OUT card would get, without its pathname.
    card_route: Option<Route>,
    card_errors: Vec<(u16, String)>,
    /// A card has routed the print, and the punch.
    routed: [bool; 2],
    /// Only control cards have come so far.
    at_front: bool,
    intake: Intake,
    is_open: bool,
    submitted: usize,
}

impl JobService {
    /// `card_route` makes it look for control cards and split the stack, as RFC 360 and 407 do.
    pub fn fetch_task(&self, job: Job, card_route: Option<Route>) -> Task {
        let at_front = card_route.is_some();
        let max_cards = self.settings.limits.cards;
        let intake = if at_front { Intake::stack(max_cards) } else { Intake::single(max_cards) };
        Task::Fetch(Box::new(Fetch {
            first: Some(job.clone()),
            job,
            card_route,
            card_errors: Vec::new(),
            routed: [false; 2],
            at_front,
            intake,
            is_open: false,
            submitted: 0,
        }))
    }

    /// Starts to fetch the deck of `job`. It has failed already if there is no tag.
    pub fn fetch(
        &mut self,
        job: Job,
        card_route: Option<Route>,
        session: Option<u64>,
        net: &mut dyn Network,
    ) -> Option<u64> {
        let source = job.source.clone()?;
        match (self.place(&source, true, None), self.fetch_task(job, card_route)) {
            (Ok(place), task) => {
                let tag = self.open(place, &source, Role::Deck, session, None, net);
                self.start(tag, task, None, net);
                return Some(tag);
            }
            (Err(failure), Task::Fetch(mut fetch)) => drop(self.fetched(
                &mut fetch,
                session,
                Format::LINES,
                TransferEvent::Failed(failure),
                net.now(),
            )),
            _ => {}
        }
        None
    }

    /// RFC 477 fetches a user's decks one after the other.
    pub fn fetch_next(&mut self, owner: &str, net: &mut dyn Network) {
        let unread: Vec<_> =
            self.batch.owned_by(owner).filter(|job| job.stage == Stage::Unread).collect();
        if unread.iter().all(|job| self.errand_of(job.number, None).is_none())
            && let Some(job) = unread.first().copied().cloned()
        {
            self.fetch(job, None, None, net);
        }
    }

    fn report(&mut self, fetch: &Fetch, session: Option<u64>, notice: Notice) {
        match session {
            Some(session) => self.notices.push_back((session, notice)),
            None => self.tell(&fetch.job, notice),
        }
    }

    /// Follows the transfer of a deck. False ends it.
    pub fn fetched(
        &mut self,
        fetch: &mut Fetch,
        session: Option<u64>,
        format: Format,
        news: TransferEvent,
        now: Duration,
    ) -> bool {
        let dialect = self.settings.dialect;
        match news {
            TransferEvent::Open => {
                fetch.is_open = true;
                let notice = match dialect {
                    Dialect::Rfc477 => Notice::News(
                        240,
                        format!("Input retrieval for job {} has begun.", fetch.job.id),
                    ),
                    Dialect::Rfc725 => Notice::Answer(125, "Transfer started".into()),
                    _ => Notice::Answer(240, "File transfer has started".into()),
                };
                self.report(fetch, session, notice);
            }
            TransferEvent::ControlCard(text) => {
                let error = fetch
                    .control_card(&text, dialect)
                    .err()
                    .filter(|_| fetch.card_errors.len() < MAX_CARD_ERRORS);
                fetch.card_errors.extend(error);
            }
            TransferEvent::Record(data) => {
                let card = stored_card(&data, format);
                fetch.at_front &= rje::Card::of(&Ebcdic.text(&card)) != rje::Card::Other;
                match if fetch.at_front { Ok(None) } else { fetch.intake.card(card) } {
                    Ok(deck) => {
                        return deck.is_none_or(|deck| self.accept(fetch, session, deck, now));
                    }
                    Err(refusal) => {
                        return self.refuse(fetch, session, [461, 461, 552], &refusal.to_string());
                    }
                }
            }
            TransferEvent::Done => {
                let deck = fetch.intake.take();
                if fetch.submitted == 0 || !deck.is_trivial() {
                    self.accept(fetch, session, deck, now);
                }
            }
            TransferEvent::Failed(Failure { stage, reason }) => {
                let is_ftp =
                    fetch.job.source.as_ref().is_some_and(|source| source.pathname.contains('/'));
                let code = match stage {
                    transfer::Stage::LogOn => 440,
                    _ if is_ftp => 441,
                    _ => 442,
                };
                let codes = if fetch.is_open { [460, code, 426] } else { [code, code, 425] };
                self.refuse(fetch, session, codes, &reason);
            }
            TransferEvent::Marked(..) | TransferEvent::Sent => {}
        }
        true
    }

    /// A reader that stays open may pause between jobs.
    pub fn pause(
        &mut self,
        fetch: &mut Fetch,
        session: Option<u64>,
        silence: Duration,
        now: Duration,
    ) {
        if fetch.intake.at_end_of_job && fetch.card_route.is_some() && silence >= END_OF_JOB_PAUSE {
            let deck = fetch.intake.take();
            self.accept(fetch, session, deck, now);
        }
    }

    fn accept(
        &mut self,
        fetch: &mut Fetch,
        session: Option<u64>,
        deck: Deck,
        now: Duration,
    ) -> bool {
        // RFC 477's job may have been changed while it was read.
        let job = self
            .batch
            .job(fetch.job.number)
            .cloned()
            .or(fetch.first.take())
            .unwrap_or_else(|| fetch.job.clone());
        let id = match self.batch.submit(job, deck, now) {
            Ok(number) => self.batch.job(number).map(|job| job.id.clone()).unwrap_or_default(),
            Err(refusal @ Refusal::NoJobCard) => {
                return self.refuse(fetch, session, [461, 461, 501], &refusal.to_string());
            }
            Err(refusal) => {
                return self.refuse(fetch, session, [460, 461, 452], &refusal.to_string());
            }
        };
        fetch.submitted += 1;
        match self.settings.dialect {
            Dialect::Rfc477 => drop(self.unread.insert(fetch.job.owner.clone())),
            Dialect::Rfc725 => self.report(
                fetch,
                session,
                Notice::Answer(360, format!("Job {id} successfully submitted")),
            ),
            _ => self.report(
                fetch,
                session,
                Notice::News(260, format!("Job {id} accepted for processing")),
            ),
        }
        for (code, text) in std::mem::take(&mut fetch.card_errors) {
            let code = if self.settings.dialect == Dialect::Rfc407 { code + 7 } else { code };
            self.report(
                fetch,
                session,
                Notice::News(code, format!("Job {id} has a control card that was ignored: {text}")),
            );
        }
        true
    }

    /// Gives up a deck. `codes` are for RFC 360 and 407, RFC 477, and RFC 725.
    fn refuse(
        &mut self,
        fetch: &Fetch,
        session: Option<u64>,
        codes: [u16; 3],
        reason: &str,
    ) -> bool {
        let text = format!("The deck was not accepted: {reason}");
        let notice = match self.settings.dialect {
            Dialect::Rfc477 => {
                self.batch.change(fetch.job.number, |job| {
                    (job.stage, job.trouble) = (Stage::Ended, Some(text))
                });
                self.unread.insert(fetch.job.owner.clone());
                Notice::News(codes[1], format!("Job {} has failed: {reason}.", fetch.job.id))
            }
            Dialect::Rfc725 => Notice::Answer(codes[2], text),
            _ if fetch.is_open => Notice::News(codes[0], text),
            _ => Notice::Answer(codes[0], text),
        };
        self.report(fetch, session, notice);
        false
    }
}

impl Fetch {
    /// Applies a NET card to the first job. An error has RFC 360's code.
    fn control_card(&mut self, text: &str, dialect: Dialect) -> Result<(), (u16, String)> {
        let (Some(job), Some(route)) = (&mut self.first, &mut self.card_route) else {
            return Ok(());
        };
        let parsed = rje::parse(text, Syntax::Standard)
            .filter(|parsed| parsed.verb().is_some_and(Verb::is_control_card));
        let (command, error) = parsed
            .and_then(|parsed| Some((parsed.command?, parsed.error)))
            .ok_or((500, "expected OUTUSER, OUTPASS, OUT or OP".into()))?;
        if let Some(expected) = error.map(|error| error.expected).or(command
            .fit(dialect)
            .err()
            .filter(|misfit| !misfit.arguable)
            .map(|misfit| misfit.expected))
        {
            return Err((
                if error.is_some_and(|error| error.at.is_empty()) { 502 } else { 501 },
                format!("expected {expected}"),
            ));
        }
        match command.verb {
            Verb::Op => job.operator_message = command.operands.argument.map(str::to_owned),
            Verb::Out => {
                let file = File::named(command.operands.file)
                    .ok_or((503, "the output files are PRINT and PUNCH".into()))?;
                let (disposition, pathname) = fate_of(&command);
                (job.output_mut(file).disposition, job.output_mut(file).route) =
                    (disposition, pathname.map(|pathname| Route { pathname, ..route.clone() }));
                self.routed[file as usize] = true;
            }
            _ => {
                route.login.update(&command.operands);
                // It also overrides the login of an OUT that came over the control connection.
                let unrouted =
                    job.outputs.iter_mut().zip(self.routed).filter(|(_, routed)| !routed);
                unrouted
                    .filter_map(|(output, _)| output.route.as_mut())
                    .for_each(|other| other.login = Login::clone(&route.login));
            }
        }
        Ok(())
    }
}
