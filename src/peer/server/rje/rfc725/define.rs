//! INDEF and OUTDEF, which choose how decks come and output goes, and the data connections.
//!
//! A definition that names a socket opens its connection at once. That connection is then idle
//! until SCHED or OUTPUT uses it. A session has at most one for each direction.

use rjescope_dissectors::ftp::{self, Era};
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Command, ServerFile};
use rjescope_dissectors::transfer::Role;

use super::{NO_FILES, State};
use crate::job::batch::{File, Job};
use crate::peer::server::rje::defaults::pathname_of;
use crate::peer::server::rje::transfers::{Task, TransferTag};
use crate::peer::server::rje::turn::Turn;
use crate::peer::server::rje::{Files, JobFile};
use crate::peer::transfer::{Place, RecordSource};

/// The most OUTDEFs that a session remembers, besides the latest.
const MAX_DEFINITIONS: usize = 64;

/// How a deck is to come, or output is to go.
#[derive(Clone)]
pub(super) enum Way {
    Telnet,
    /// Without a pathname, it is the default socket.
    Socket(Option<String>),
    File(String),
}

impl Way {
    /// The way that a command names. `file` is its operand that may name a file.
    pub fn of(command: &Command<'_>, file: Option<ServerFile<'_>>) -> Option<Self> {
        if command.operands.inline {
            Some(Self::Telnet)
        } else if let Some(pathname) = pathname_of(command) {
            Some(Self::Socket(Some(pathname)))
        } else {
            file.map(|file| Self::File(file.name.into()))
        }
    }
}

/// An OUTDEF.
pub(super) struct Definition {
    /// The job's id. Without one, it is for all jobs.
    job: Option<String>,
    way: Way,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Input,
    Output,
}

#[derive(Default)]
pub(super) struct IdleConnections {
    input: Option<TransferTag>,
    output: Option<TransferTag>,
}

impl State {
    fn idle_connection(&mut self, direction: Direction) -> &mut Option<TransferTag> {
        match direction {
            Direction::Input => &mut self.idle_connections.input,
            Direction::Output => &mut self.idle_connections.output,
        }
    }

    /// Forgets an idle connection that has ended.
    pub fn forget_connection(&mut self, tag: TransferTag) {
        for direction in [Direction::Input, Direction::Output] {
            let idle = self.idle_connection(direction);
            if *idle == Some(tag) {
                *idle = None;
            }
        }
    }

    /// What the latest OUTDEF that covers the job has chosen.
    pub(super) fn defined_output(&self, job: &Job) -> Option<Way> {
        let covers =
            |definition: &&Definition| definition.job.as_ref().is_none_or(|id| *id == job.id);
        self.outputs.iter().find(covers).map(|definition| definition.way.clone())
    }
}

impl Turn<'_> {
    pub(super) fn define(&mut self, direction: Direction, command: &Command<'_>) {
        let operands = &command.operands;
        let way = Way::of(command, operands.source.or(operands.destination));
        let way = way.unwrap_or(Way::Socket(None));
        self.close_idle_connection(direction);

        let job_id = operands.job.filter(|_| direction == Direction::Output);
        let job = job_id.and_then(|id| self.own_job(id));
        if job_id.is_some() && job.is_none() {
            self.refuse_unknown_job();
            return;
        }

        match &way {
            Way::Telnet => self.reply_ok(),
            Way::Socket(pathname) => {
                let role = if direction == Direction::Input { Role::Deck } else { Role::Print };
                let Some(tag) = self.connect(pathname.clone(), role) else { return };
                *self.session.rfc725.idle_connection(direction) = Some(tag);
            }
            Way::File(name) => {
                if !self.require_usable_file(name) {
                    return;
                }
                if let Some(job) = job {
                    self.print_to_file(job.number, name);
                }
                self.reply_ok();
            }
        }

        let state = &mut self.session.rfc725;
        match direction {
            Direction::Input => state.input = Some(way),
            Direction::Output => {
                state.outputs.truncate(MAX_DEFINITIONS);
                state
                    .outputs
                    .insert(0, Definition { job: job_id.map(str::to_ascii_uppercase), way });
            }
        }
    }

    /// Has a job's listing written to a file as soon as it exists.
    fn print_to_file(&mut self, number: u64, name: &str) {
        let batch = &mut self.service.batch;
        batch.change(number, |job| job.output_mut(File::Print).file = Some(name.into()));
        self.service.schedule(number, File::Print, self.net.now());
    }

    /// Refuses a file that is out of the user's reach, and then returns false.
    pub(super) fn require_usable_file(&mut self, name: &str) -> bool {
        if self.service.settings.files.is_none() {
            self.reply(Meaning::OperandNotImplemented, NO_FILES);
            return false;
        }
        if Files::ownership(self.session.owner(), name).is_err() {
            self.reply(Meaning::FileNameNotAllowed, "That file is not yours");
            return false;
        }
        true
    }

    /// Opens a data connection, or sends a refusal.
    fn connect(&mut self, pathname: Option<String>, role: Role) -> Option<TransferTag> {
        let offset = ftp::default_offset(role == Role::Deck);
        let default_socket = self.session.ends.peer.port() + u32::from(offset);
        let pathname = pathname
            .or_else(|| self.session.rfc725.socket.clone())
            .unwrap_or_else(|| default_socket.to_string());
        let route = self.session.route(pathname, JobFile::Deck);

        match self.service.place(&route, role, None) {
            Ok(place @ Place::Socket(..)) => {
                self.session.awaits_answer = true;
                let session = Some(self.session.conn.id);
                Some(self.service.open(place, &route, role, session, None, self.net))
            }
            Ok(Place::Ftp(_)) => {
                self.reply(Meaning::OperandNotImplemented, "Name a socket");
                None
            }
            Err(failure) => {
                let text = format!("No data connection: {}", failure.reason);
                self.reply(Meaning::DataConnectionFailed, text);
                None
            }
        }
    }

    /// Moves a deck or an output on the idle data connection, or else on a new one.
    pub(super) fn begin_transfer(
        &mut self,
        pathname: Option<String>,
        role: Role,
        task: Task,
        records: Option<RecordSource>,
    ) {
        let direction = if role == Role::Deck { Direction::Input } else { Direction::Output };
        let tag = if let Some(tag) = self.session.rfc725.idle_connection(direction).take() {
            self.reply(Meaning::TransferStarted, "Transfer started");
            tag
        } else {
            let Some(tag) = self.connect(pathname, role) else { return };
            self.reply(Meaning::OpeningDataConnection, "Opening the data connection");
            tag
        };

        if let Some(pending) = self.service.transfers.get_mut(&tag) {
            pending.transfer.source = records;
        }
        self.session.transfer = Some(tag);
        let format = self.session.rfc725.parameters.format(Era::Rfc959);
        self.service.start(tag, task, Some(format), self.net);
    }

    pub(super) fn close_idle_connection(&mut self, direction: Direction) {
        if let Some(tag) = self.session.rfc725.idle_connection(direction).take() {
            self.service.abandon(tag, self.net);
        }
    }

    pub fn close_idle_connections(&mut self) {
        self.close_idle_connection(Direction::Input);
        self.close_idle_connection(Direction::Output);
    }
}
