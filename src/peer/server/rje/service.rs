//! The part of an RJE server that outlives its sessions.
//!
//! [`JobService::advance`] runs the jobs and starts the transfers that are due. `transfers` keeps
//! the open transfers, and passes their news to `fetch` for a deck and to `deliver` for output.
//! Whatever a user should hear is queued as a [`Notice`].

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Dialect, replies};

use super::deliver::{Delivery, Request};
use super::queue::Queue;
use super::transfers::{PendingTransfer, TransferTag};
use super::{Files, JobFile, rfc477, rfc725};
use crate::job::batch::{Batch, File, Intake, Job, Removal, Stage};
use crate::peer::server::{Access, Limits, SessionId};
use crate::transport::Network;

/// Why the transfer of an output ends when another session discards it, or cancels its job.
pub const OUTPUT_TAKEN: &str = "Transfer aborted: the output was discarded in another session";

pub struct Settings {
    pub dialect: Dialect,
    pub access: Access,
    pub limits: Limits,
    /// RFC 725: the files that users reach by FTP.
    pub files: Option<Files>,
}

/// Something for a session to say or to know.
pub enum Notice {
    /// The reply that a command has been waiting for.
    Answer(Meaning, String),
    /// A reply that answers no command.
    News(Meaning, String),
    /// A message for RFC 477's HASP console.
    Console(String),
    /// RFC 725: the output on the control connection is gone.
    OutputTaken,
    Measured(rfc725::Measurement),
    TransferEnded(TransferTag),
}

pub struct JobService {
    pub settings: Settings,
    pub batch: Batch,
    pub transfers: BTreeMap<TransferTag, PendingTransfer>,
    pub last_tag: TransferTag,
    pub queue: Queue,
    /// RFC 725: the outputs that are on a control connection, each with its session.
    pub inline_outputs: BTreeMap<Delivery, SessionId>,
    /// RFC 725: the output that a closed session has sent last, until its connection is gone.
    pub last_outputs: BTreeMap<SessionId, Request>,
    /// RFC 725: the outputs that are being written to files.
    pub file_writes: BTreeMap<Delivery, rfc725::FileWrite>,
    pub notices: VecDeque<(SessionId, Notice)>,
    /// Who is logged on in which session.
    pub logged_on: BTreeMap<SessionId, String>,
    /// RFC 477: those who are logged in or own a job, by name.
    pub users: BTreeMap<String, rfc477::User>,
    /// RFC 477: the sessions that would show a message from another terminal now.
    pub consoles: BTreeSet<SessionId>,
    /// RFC 477: the owners who may have a deck to fetch next.
    pub owners_to_fetch_for: BTreeSet<String>,
    /// RFC 477: no deck is fetched before this time.
    pub no_fetch_before: Duration,
    pub totals: rfc725::Totals,
}

impl JobService {
    /// Takes up the deliveries and fetches that the jobs in `batch` were waiting for.
    pub fn new(settings: Settings, batch: Batch) -> Self {
        let mut queue = Queue::default();
        let mut owners_to_fetch_for = BTreeSet::new();
        for job in batch.jobs() {
            for file in File::BOTH {
                queue.schedule(Delivery { job: job.number, file }, Duration::ZERO);
            }
            if job.stage == Stage::Unread {
                owners_to_fetch_for.insert(job.owner.clone());
            }
        }

        Self {
            users: rfc477::users_with_jobs(&batch),
            settings,
            batch,
            transfers: BTreeMap::new(),
            last_tag: TransferTag::CONTROL,
            queue,
            inline_outputs: BTreeMap::new(),
            last_outputs: BTreeMap::new(),
            file_writes: BTreeMap::new(),
            notices: VecDeque::new(),
            logged_on: BTreeMap::new(),
            consoles: BTreeSet::new(),
            owners_to_fetch_for,
            no_fetch_before: Duration::ZERO,
            totals: rfc725::Totals::default(),
        }
    }

    /// The first session in which `user` is logged on.
    pub fn session_of(&self, user: &str) -> Option<SessionId> {
        self.logged_on.iter().find(|(_, name)| *name == user).map(|(session, _)| *session)
    }

    /// Queues a notice, if there is a session to get it.
    pub fn notify(&mut self, session: Option<SessionId>, notice: Notice) {
        if let Some(session) = session {
            self.notices.push_back((session, notice));
        }
    }

    /// The session that submitted a job or last directed its output, while the owner is logged on
    /// there. In RFC 477 it is whichever session the owner has.
    pub fn session_to_tell(&self, job: &Job) -> Option<SessionId> {
        if self.settings.dialect == Dialect::Rfc477 {
            self.session_of(&job.owner)
        } else {
            job.session.filter(|session| self.logged_on.get(session) == Some(&job.owner))
        }
    }

    pub fn tell_owner(&mut self, job: &Job, notice: Notice) {
        self.notify(self.session_to_tell(job), notice);
    }

    /// An intake for a deck that is one job, however many JOB cards it has.
    pub fn single_intake(&self) -> Intake {
        Intake::single(self.settings.limits.cards, self.batch.drafts())
    }

    pub fn cancel(&mut self, number: u64, net: &mut dyn Network) -> Removal {
        // News of its end may be waiting for a file, and must not follow the cancellation.
        self.batch.change_in_memory(number, |job| job.session = None);

        for file in JobFile::ALL {
            self.interrupt(number, file, net);
        }
        for file in File::BOTH {
            self.queue.forget(Delivery { job: number, file });
        }
        self.batch.remove(number)
    }

    /// Has an output looked at soon, and sent if it is to be.
    pub fn schedule(&mut self, number: u64, file: File) {
        self.queue.schedule(Delivery { job: number, file }, Duration::ZERO);
    }

    /// Runs jobs, and starts the transfers that are due.
    pub fn advance(&mut self, net: &mut dyn Network) {
        for number in self.batch.advance(net.now()) {
            self.job_ended(number);
        }

        let now = net.now();
        while let Some(delivery) = self.queue.next(now) {
            self.deliver(delivery, net);
        }

        while now >= self.no_fetch_before
            && let Some(owner) = self.owners_to_fetch_for.pop_first()
        {
            self.fetch_next(&owner, net);
        }
    }

    fn job_ended(&mut self, number: u64) {
        for file in File::BOTH {
            self.schedule(number, file);
        }

        // An RFC 725 user who has named a file goes to fetch it as soon as they hear.
        let print = self.batch.job(number).map(|job| job.output(File::Print));
        if print.is_some_and(|print| print.file.is_none() || print.records == 0) {
            self.announce_end(number);
        }
    }

    /// Tells the owner that a job has run. Only RFC 360 and 407 have a code for one that was stopped.
    pub fn announce_end(&mut self, number: u64) {
        let Some(job) = self.batch.job(number).cloned() else { return };

        let (meaning, outcome) = match (self.settings.dialect, &job.stopped) {
            (Dialect::Rfc360 | Dialect::Rfc407, Some(reason)) => {
                (Meaning::JobFailed, format!("did not complete: {reason}"))
            }
            (Dialect::Rfc360 | Dialect::Rfc407, None) => {
                (Meaning::JobCompleted, "completed, awaiting output transfer".into())
            }
            (Dialect::Rfc477, _) => (Meaning::JobCompleted, "has completed execution.".into()),
            (Dialect::Rfc725, _) => (Meaning::JobCompleted, "has completed".into()),
        };

        let mut text = format!("Job {} {outcome}", job.id);
        let stopped = job.stopped.as_ref().filter(|_| meaning == Meaning::JobCompleted);
        if let Some(reason) = stopped {
            text += &format!(" {}", replies::stop_remark(reason));
        }
        if let Some(trouble) = &job.output(File::Print).trouble {
            text += &format!(" ({trouble})");
        }
        self.tell_owner(&job, Notice::News(meaning, text));
    }
}
