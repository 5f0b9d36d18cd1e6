//! INDEF and OUTDEF, which choose how decks come and output goes, and the data connections.
//!
//! A definition that names a socket opens its connection at once. That connection belongs to the
//! definition, and is idle until SCHED or OUTPUT uses it. Once it is used or lost, the next SCHED
//! or OUTPUT opens another to the same socket.

use std::collections::BTreeMap;

use rjescope_dissectors::ftp::{self, Era};
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Command, ServerFile};
use rjescope_dissectors::transfer::Role;

use super::write::Waiter;
use super::{Files, NO_FILES};
use crate::job::batch::{Disposition, File, Job, Stage};
use crate::peer::server::rje::JobFile;
use crate::peer::server::rje::defaults::pathname_of;
use crate::peer::server::rje::deliver::{Delivery, Request};
use crate::peer::server::rje::transfers::{Task, TransferTag};
use crate::peer::server::rje::turn::Turn;
use crate::peer::transfer::{Place, RecordSource};

/// The most data connections that a session may keep idle.
const MAX_IDLE_CONNECTIONS: usize = 16;

/// How a deck is to come, or output is to go.
#[derive(Clone, PartialEq, Eq)]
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

/// What a definition is for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    Input,
    /// The output of each job that has no definition of its own.
    AnyOutput,
    /// The output of the job with this number.
    OutputOf(u64),
}

struct Definition {
    way: Way,
    idle_connection: Option<TransferTag>,
}

/// What INDEF and OUTDEF have chosen.
#[derive(Default)]
pub struct Definitions(BTreeMap<Subject, Definition>);

impl Definitions {
    pub(super) fn way(&self, subject: Subject) -> Option<&Way> {
        self.0.get(&subject).map(|definition| &definition.way)
    }

    /// Which definition covers a job's output, if any does.
    pub(super) fn subject_for(&self, job: &Job) -> Subject {
        let own = Subject::OutputOf(job.number);
        if self.0.contains_key(&own) { own } else { Subject::AnyOutput }
    }

    /// Takes the idle connection of a definition, if that leads the same `way`.
    fn take_connection(&mut self, subject: Subject, way: &Way) -> Option<TransferTag> {
        self.0.get_mut(&subject).filter(|definition| definition.way == *way)?.idle_connection.take()
    }

    /// Forgets an idle connection that has ended.
    pub fn forget_connection(&mut self, tag: TransferTag) {
        for definition in self.0.values_mut() {
            definition.idle_connection.take_if(|idle| *idle == tag);
        }
    }

    fn idle_connections(&self) -> usize {
        self.0.values().filter(|definition| definition.idle_connection.is_some()).count()
    }
}

impl Turn<'_> {
    pub(super) fn indef(&mut self, command: &Command<'_>) {
        let Some(way) = self.way_to_define(command, command.operands.source) else { return };
        match &way {
            Way::File(name) if !self.require_usable_file(name) => {}
            Way::File(_) | Way::Telnet => {
                self.define(Subject::Input, way);
                self.reply_ok();
            }
            Way::Socket(pathname) => self.define_socket(Subject::Input, pathname.clone()),
        }
    }

    pub(super) fn outdef(&mut self, command: &Command<'_>) {
        let operands = &command.operands;
        let job = operands.job.and_then(|id| self.own_job(id));
        if operands.job.is_some() && job.is_none() {
            self.refuse_unknown_job();
            return;
        }

        let subject = job.as_ref().map_or(Subject::AnyOutput, |job| Subject::OutputOf(job.number));
        match (self.way_to_define(command, operands.destination), job) {
            (Some(Way::Telnet), _) => {
                self.define(subject, Way::Telnet);
                self.reply_ok();
            }
            (Some(Way::Socket(pathname)), _) => self.define_socket(subject, pathname),
            (Some(Way::File(name)), Some(job)) if job.stage == Stage::Ended => {
                self.print_to_file_now(&job, name);
            }
            (Some(Way::File(name)), job) => self.print_to_file_later(subject, job, name),
            (None, _) => {}
        }
    }

    /// The way that INDEF or OUTDEF names. None after a refusal.
    fn way_to_define(
        &mut self,
        command: &Command<'_>,
        file: Option<ServerFile<'_>>,
    ) -> Option<Way> {
        if file.is_some_and(|file| file.discard) {
            self.reply(Meaning::OperandNotImplemented, "DISCARD belongs to SCHED and OUTPUT");
            return None;
        }
        Some(Way::of(command, file).unwrap_or(Way::Socket(None)))
    }

    fn print_to_file_now(&mut self, job: &Job, name: String) {
        if !self.require_usable_file(&name) || !self.require_free_output(job, File::Print) {
            return;
        }

        self.define(Subject::OutputOf(job.number), Way::File(name.clone()));
        self.session.awaits_answer = true;

        let delivery = Delivery { job: job.number, file: File::Print };
        let waiter = Waiter::Outdef(self.session.conn.id);
        self.service.write_file(Request { delivery, discard: false }, name, waiter);
    }

    fn print_to_file_later(&mut self, subject: Subject, job: Option<Job>, name: String) {
        if !self.require_writable_file(&name) {
            return;
        }

        if let Some(job) = job {
            self.service.batch.change(job.number, |job| {
                let print = job.output_mut(File::Print);
                print.file = Some(name.clone());
                print.disposition = Disposition::Hold;
            });
        }
        self.define(subject, Way::File(name));
        self.reply_ok();
    }

    /// The definition stands even if the connection fails, so that no output goes to an older one.
    fn define_socket(&mut self, subject: Subject, pathname: Option<String>) {
        self.define(subject, Way::Socket(pathname.clone()));
        if self.session.rfc725.definitions.idle_connections() == MAX_IDLE_CONNECTIONS {
            let text = format!("A session may keep {MAX_IDLE_CONNECTIONS} data connections idle");
            self.reply(Meaning::DataConnectionFailed, text);
            return;
        }

        let role = if subject == Subject::Input { Role::Deck } else { Role::Print };
        let tag = self.connect(pathname, role);
        if let Some(definition) = self.session.rfc725.definitions.0.get_mut(&subject) {
            definition.idle_connection = tag;
        }
    }

    /// Records a definition, and drops those that it replaces or whose job is gone.
    fn define(&mut self, subject: Subject, way: Way) {
        let definitions = &mut self.session.rfc725.definitions.0;
        definitions.retain(|&older, definition| {
            let is_obsolete = match older {
                Subject::OutputOf(number) => {
                    subject == Subject::AnyOutput || self.service.batch.job(number).is_none()
                }
                Subject::Input | Subject::AnyOutput => false,
            };

            let stays = older != subject && !is_obsolete;
            if !stays && let Some(tag) = definition.idle_connection {
                self.service.abandon(tag, self.net);
            }
            stays
        });
        definitions.insert(subject, Definition { way, idle_connection: None });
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

    /// The same for a file that is to be written later.
    pub(super) fn require_writable_file(&mut self, name: &str) -> bool {
        if !self.require_usable_file(name) {
            return false;
        }

        let Some(files) = &self.service.settings.files else { return false };
        let Err(error) = files.check_writable(self.session.owner(), name) else { return true };
        self.reply(Meaning::FileNotFound, format!("{name} cannot be written: {}", error.kind()));
        false
    }

    /// Opens a data connection, or sends a refusal.
    fn connect(&mut self, pathname: Option<String>, role: Role) -> Option<TransferTag> {
        let offset = ftp::default_offset(role == Role::Deck);
        let default_socket = self.session.ends.peer.port().saturating_add(offset.into());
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

    /// Moves a deck or an output on the idle connection of `subject`, or else on a new one.
    pub(super) fn begin_transfer(
        &mut self,
        subject: Subject,
        pathname: Option<String>,
        task: Task,
        records: Option<RecordSource>,
    ) {
        let way = Way::Socket(pathname.clone());
        let idle = self.session.rfc725.definitions.take_connection(subject, &way);

        let tag = if let Some(tag) = idle.filter(|tag| self.service.transfers.contains_key(tag)) {
            self.reply(Meaning::TransferStarted, "Transfer started");
            tag
        } else {
            let role = if subject == Subject::Input { Role::Deck } else { Role::Print };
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

    pub fn close_idle_connections(&mut self) {
        for definition in self.session.rfc725.definitions.0.values_mut() {
            if let Some(tag) = definition.idle_connection.take() {
                self.service.abandon(tag, self.net);
            }
        }
    }
}
