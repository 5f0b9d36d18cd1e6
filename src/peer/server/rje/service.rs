//! The part of an RJE server that outlives its sessions.
//!
//! [`JobService::advance`] runs the jobs and starts the transfers that are due. `transfers` keeps
//! the open transfers, and passes their news to `fetch` for a deck and to `deliver` for output.
//! Whatever a user should hear is queued as a [`Notice`].

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::Dialect;

use super::deliver::Delivery;
use super::transfers::{PendingTransfer, TransferTag};
use super::{Files, JobFile, rfc477, rfc725};
use crate::job::batch::{Batch, File, Job, Stage};
use crate::peer::server::{Access, Limits, SessionId};
use crate::transport::Network;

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
    TransferEnded(TransferTag),
}

pub struct JobService {
    pub settings: Settings,
    pub batch: Batch,
    pub transfers: BTreeMap<TransferTag, PendingTransfer>,
    pub last_tag: TransferTag,
    /// When to try to deliver which output, the earliest first.
    due: BTreeSet<(Duration, Delivery)>,
    pub notices: VecDeque<(SessionId, Notice)>,
    /// Who is logged on in which session.
    pub logged_on: BTreeMap<SessionId, String>,
    /// RFC 477: those who are logged in or own a job, by name.
    pub users: BTreeMap<String, rfc477::User>,
    /// RFC 477: the owners who may have a deck to fetch next.
    pub owners_to_fetch_for: BTreeSet<String>,
    pub totals: rfc725::Totals,
}

impl JobService {
    /// Takes up the deliveries and fetches that the jobs in `batch` were waiting for.
    pub fn new(settings: Settings, batch: Batch) -> Self {
        let mut due = BTreeSet::new();
        let mut owners_to_fetch_for = BTreeSet::new();
        for job in batch.jobs() {
            for file in File::BOTH {
                due.insert((Duration::ZERO, Delivery { job: job.number, file }));
            }
            if job.stage == Stage::Unread {
                owners_to_fetch_for.insert(job.owner.clone());
            }
        }

        Self {
            settings,
            batch,
            transfers: BTreeMap::new(),
            last_tag: TransferTag::CONTROL,
            due,
            notices: VecDeque::new(),
            logged_on: BTreeMap::new(),
            users: BTreeMap::new(),
            owners_to_fetch_for,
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

    /// Says something about a job to the session that submitted it, or in RFC 477 to its owner.
    pub fn tell_owner(&mut self, job: &Job, notice: Notice) {
        let session = if self.settings.dialect == Dialect::Rfc477 {
            self.session_of(&job.owner)
        } else {
            job.session.filter(|session| self.logged_on.get(session) == Some(&job.owner))
        };
        self.notify(session, notice);
    }

    pub fn cancel(&mut self, number: u64, net: &mut dyn Network) {
        for file in JobFile::ALL {
            self.interrupt(number, file, net);
        }
        self.batch.remove(number);
    }

    /// Has an output looked at, and sent if it is to be, once the time `at` has come.
    pub fn schedule(&mut self, number: u64, file: File, at: Duration) {
        self.due.insert((at, Delivery { job: number, file }));
    }

    /// Runs jobs, and starts the transfers that are due.
    pub fn advance(&mut self, net: &mut dyn Network) {
        for number in self.batch.advance(net.now()) {
            self.job_ended(number);
        }

        while let Some(&(at, delivery)) = self.due.first()
            && at <= net.now()
        {
            self.due.pop_first();
            self.deliver(delivery, net);
        }

        while let Some(owner) = self.owners_to_fetch_for.pop_first() {
            self.fetch_next(&owner, net);
        }
    }

    fn job_ended(&mut self, number: u64) {
        let Some(job) = self.batch.job(number).cloned() else { return };
        for file in File::BOTH {
            self.schedule(number, file, Duration::ZERO);
        }

        let text = match self.settings.dialect {
            Dialect::Rfc360 | Dialect::Rfc407 => "completed, awaiting output transfer",
            Dialect::Rfc477 => "has completed execution.",
            Dialect::Rfc725 => "has completed",
        };
        let text = format!("Job {} {text}", job.id);
        self.tell_owner(&job, Notice::News(Meaning::JobCompleted, text));
    }
}
