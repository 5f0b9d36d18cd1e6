//! What has become of the decks that a session has sent.
//!
//! Each job of a stack is sent as an [`Input`] of its own, since a server may take a whole file for
//! one job. A file that the server fetches may still turn out to be several jobs. The server reports
//! on jobs whenever it likes, also on those of earlier sessions, and [`Inputs::note`] sorts that out.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashSet;
use rjescope_dissectors::meaning::whole_words;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Dialect, replies};

use crate::job::batch::{File, PerFile};
use crate::peer::client::stack::{DEFAULT_JOB_NAME, Job};
use crate::peer::dialogue::Reply;

/// Where the server is to put an output file.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Route {
    #[default]
    Here,
    /// A pathname that the user has given.
    Elsewhere,
    /// It is held or discarded.
    Nowhere,
}

pub struct Accepted {
    /// Empty if the server gave none.
    pub id: String,
    pub has_ended: bool,
}

/// What one INPUT or SCHED has submitted.
#[derive(Default)]
pub struct Input<'a> {
    /// It counts from 1 in the session.
    pub number: usize,
    pub deck: Job<'a>,
    pub name: String,
    pub routes: PerFile<Route>,
    pub jobs: Vec<Accepted>,
    /// How many output files have arrived.
    pub received: PerFile<usize>,
    /// The server has reported a failure, so what is missing may never come.
    pub has_failed: bool,
    /// When a reply or an output last came for it.
    pub last_event: Duration,
}

impl Input<'_> {
    pub fn has_ended(&self) -> bool {
        self.jobs.iter().all(|job| job.has_ended) || self.has_listings()
    }

    /// Whether no more news of its jobs' runs is to come.
    pub fn is_over(&self) -> bool {
        self.has_ended() || self.has_failed && self.jobs.len() == 1
    }

    pub fn has_listings(&self) -> bool {
        self.received[File::Print] >= self.jobs.len()
    }
}

#[derive(Default)]
pub struct Inputs<'a> {
    /// Those whose output is still awaited, the oldest first.
    pub open: VecDeque<Input<'a>>,
    count: usize,
    /// Of all the jobs of this session.
    ids: HashSet<String>,
    /// The first failure that the server has reported.
    pub failure: Option<String>,
}

impl<'a> Inputs<'a> {
    /// Adds an input, and returns its number.
    pub fn add(&mut self, deck: Job<'a>) -> usize {
        self.count += 1;

        let name = deck.name().unwrap_or_else(|| DEFAULT_JOB_NAME.into());
        self.open.push_back(Input { number: self.count, deck, name, ..Input::default() });
        self.count
    }

    /// The input must still be open.
    pub fn get(&self, number: usize) -> &Input<'a> {
        &self.open[self.place(number)]
    }

    pub fn get_mut(&mut self, number: usize) -> &mut Input<'a> {
        let place = self.place(number);
        &mut self.open[place]
    }

    fn place(&self, number: usize) -> usize {
        self.open.len() - 1 - (self.count - number)
    }

    pub fn fail(&mut self, reason: String) {
        self.failure.get_or_insert(reason);
    }

    /// Follows a reply, if it reports on one of our jobs.
    pub fn note(&mut self, dialect: Dialect, reply: &Reply, now: Duration) {
        match dialect.meaning(reply.code) {
            Some(Meaning::JobAccepted) => self.note_accepted(reply, now),
            Some(Meaning::JobCompleted) => {
                if let Some((input, job)) = self.find(reply) {
                    self.open[input].jobs[job].has_ended = true;
                    self.open[input].last_event = now;
                }
                self.note_stop(reply);
            }
            // A faulty control card does not stop its job.
            _ if reply.is_answer || reply.code.is_command_fault() => {}
            meaning if reply.code.is_refusal() => self.note_failure(meaning, reply, now),
            _ => {}
        }
    }

    fn note_accepted(&mut self, reply: &Reply, now: Duration) {
        let Some(input) = self.open.back_mut() else { return };
        let id = reply.job.as_deref().or(replies::likely_job_id(&reply.text)).unwrap_or_default();

        input.jobs.push(Accepted { id: id.into(), has_ended: false });
        input.last_event = now;
        self.ids.insert(id.into());
    }

    /// A job's listing may come before the news of its end, so its input may be closed by now.
    fn note_stop(&mut self, reply: &Reply) {
        let is_ours = named_job(reply).is_some_and(|id| self.ids.contains(id));
        if is_ours && replies::reports_stop(&reply.text) {
            self.fail(format!("{} {}", reply.code, reply.text));
        }
    }

    fn note_failure(&mut self, meaning: Option<Meaning>, reply: &Reply, now: Duration) {
        let named = named_job(reply);
        let is_about_output = meaning.is_some_and(|meaning| {
            meaning.is_output_failure() || meaning == Meaning::OutputDiscarded
        });

        let place = match self.find(reply) {
            // Output is discarded after days, so only its job's id shows that it is ours.
            _ if meaning == Some(Meaning::OutputDiscarded) && named.is_none() => return,
            _ if meaning.is_some_and(Meaning::stops_input) && !self.has_accepted_last() => {
                self.open.len().checked_sub(1)
            }
            Some((input, job)) => {
                self.open[input].jobs[job].has_ended |= !is_about_output;
                Some(input)
            }
            None if named.is_some() => None,
            None if is_about_output => self.open.iter().position(|input| !input.jobs.is_empty()),
            None => self.open.len().checked_sub(1),
        };

        if let Some(place) = place {
            self.open[place].has_failed = true;
            self.open[place].last_event = now;
        }
        if place.is_some() || named.is_some_and(|id| self.ids.contains(id)) {
            self.fail(format!("{} {}", reply.code, reply.text));
        }
    }

    fn has_accepted_last(&self) -> bool {
        self.open.back().is_some_and(|input| !input.jobs.is_empty())
    }

    /// The places of the input and of the job that a reply is about.
    fn find(&self, reply: &Reply) -> Option<(usize, usize)> {
        let first = |test: &dyn Fn(&Accepted) -> bool| {
            let mut inputs = self.open.iter().enumerate();
            inputs.find_map(|(place, input)| Some((place, input.jobs.iter().position(test)?)))
        };
        let is_in_text =
            |job: &Accepted| !job.id.is_empty() && whole_words(&reply.text, &job.id).count() > 0;

        match named_job(reply) {
            Some(id) => first(&|job| job.id.eq_ignore_ascii_case(id))
                .or_else(|| first(&|job| job.id.is_empty() && !job.has_ended)),
            None => first(&is_in_text).or_else(|| first(&|job| !job.has_ended)),
        }
    }
}

fn named_job(reply: &Reply) -> Option<&str> {
    reply.job.as_deref().or(replies::named_job(&reply.text))
}
