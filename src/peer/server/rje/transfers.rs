//! The transfers that the job service has open.
//!
//! A [`Transfer`] moves the records, by FTP or on a socket. Its [`Task`] says what they are for,
//! and so who gets its events.

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Dialect, Pathname, Target};
use rjescope_dissectors::transfer::{Format, Role};

use super::JobFile;
use super::deliver::Delivery;
use super::fetch::Fetch;
use super::service::{JobService, Notice};
use crate::job::batch::Route;
use crate::peer::server::{CONTROL_TAG, SessionId};
use crate::peer::transfer::{
    Failure, FtpFile, Place, RecordSource, Stage, Transfer, TransferEvent,
};
use crate::transport::{ConnId, Input, Network};

/// Names a transfer. All of its connections carry this as their tag.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TransferTag(u64);

impl TransferTag {
    /// No transfer has this tag. Theirs count up from it.
    pub const CONTROL: Self = Self(CONTROL_TAG);
}

pub enum Task {
    Fetch(Box<Fetch>),
    Deliver(Delivery),
    /// RFC 725: the connection waits for SCHED or OUTPUT.
    Wait,
}

/// Whether a task wants more of its transfer.
#[derive(PartialEq, Eq)]
pub enum Next {
    GoOn,
    Stop,
}

pub struct PendingTransfer {
    pub transfer: Transfer,
    task: Task,
    /// The session whose command started it. There is none if the service started it.
    session: Option<SessionId>,
}

impl JobService {
    /// Where a route leads. `restart` is the mark at which an FTP server is to go on.
    pub fn place(
        &self,
        route: &Route,
        role: Role,
        restart: Option<String>,
    ) -> Result<Place, Failure> {
        let failure = |stage, reason: &str| Failure { stage, reason: reason.into() };
        let dialect = self.settings.dialect;
        let is_input = role == Role::Deck;

        let Some(pathname) = Pathname::parse(&route.pathname) else {
            return Err(failure(Stage::Connect, "the pathname cannot be read"));
        };
        let host = pathname.host.map(|host| host.canonical());
        let attributes = pathname.attributes.unwrap_or_default();
        let address =
            self.settings.access.place(host.as_deref(), pathname.socket(is_input), route.user_host);

        if let Target::File(name) = pathname.target {
            return Ok(Place::Ftp(FtpFile {
                server: address.map_err(|reason| failure(Stage::LogOn, reason))?,
                name: name.into(),
                login: route.login.clone(),
                attributes,
                dialect,
                restart,
            }));
        }

        let address = address.map_err(|reason| failure(Stage::Connect, reason))?;
        let format = if dialect == Dialect::Rfc360 {
            Format::LINES
        } else {
            Format::on_socket(attributes, is_input)
        };
        Ok(Place::Socket(address, format))
    }

    /// Opens the connection of a new transfer. No data flows before [`Self::start`].
    pub fn open(
        &mut self,
        place: Place,
        route: &Route,
        role: Role,
        session: Option<SessionId>,
        records: Option<RecordSource>,
        net: &mut dyn Network,
    ) -> TransferTag {
        self.last_tag.0 += 1;
        let tag = self.last_tag;

        let from = Some(route.server_host);
        let transfer = Transfer::new(place, from, role, records, self.settings.dialect, tag.0, net);
        self.transfers.insert(tag, PendingTransfer { transfer, task: Task::Wait, session });
        tag
    }

    /// Gives a transfer its task, and lets the data flow.
    pub fn start(
        &mut self,
        tag: TransferTag,
        task: Task,
        format: Option<Format>,
        net: &mut dyn Network,
    ) {
        if let Task::Deliver(Delivery { job, file }) = task {
            self.batch.change_in_memory(job, |job| job.output_mut(file).busy = true);
        }

        self.drive(tag, net, |pending, net| {
            pending.task = task;
            pending.transfer.start(format, net)
        });
    }

    pub fn transfer_input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        let tag = TransferTag(conn.tag);
        if !self.transfers.contains_key(&tag) && matches!(input, Input::Accepted(..)) {
            net.abort(conn);
            return;
        }
        self.drive(tag, net, |pending, net| pending.transfer.input(conn, input, net));
    }

    /// Lets `act` work on a transfer, and passes the events that result to the transfer's task.
    fn drive(
        &mut self,
        tag: TransferTag,
        net: &mut dyn Network,
        act: impl FnOnce(&mut PendingTransfer, &mut dyn Network) -> Vec<TransferEvent>,
    ) {
        // It is taken out of the map so that its task can use the rest of the service.
        let Some(mut pending) = self.transfers.remove(&tag) else { return };

        for event in act(&mut pending, net) {
            let has_ended = matches!(event, TransferEvent::Done | TransferEvent::Failed(_));
            let next = match &mut pending.task {
                Task::Fetch(fetch) => {
                    self.deck_event(fetch, pending.transfer.format(), event, net.now())
                }
                Task::Deliver(delivery) => {
                    self.delivery_event(*delivery, pending.session, event, net.now());
                    Next::GoOn
                }
                Task::Wait => {
                    self.idle_connection_event(pending.session, event);
                    Next::GoOn
                }
            };

            if has_ended || next == Next::Stop {
                if !has_ended {
                    pending.transfer.abort(net);
                }
                self.notify(pending.session, Notice::TransferEnded(tag));
                return;
            }
        }
        self.transfers.insert(tag, pending);
    }

    /// Answers RFC 725's INDEF or OUTDEF, once its connection is open or has failed.
    fn idle_connection_event(&mut self, session: Option<SessionId>, event: TransferEvent) {
        let notice = match event {
            TransferEvent::Open => {
                Notice::Answer(Meaning::DataConnectionOpen, "Data connection open".into())
            }
            TransferEvent::Failed(Failure { stage: Stage::Connect, reason }) => Notice::Answer(
                Meaning::DataConnectionFailed,
                format!("No data connection: {reason}"),
            ),
            _ => return,
        };
        self.notify(session, notice);
    }

    /// Ends a transfer without a reply. An output is kept.
    pub fn abandon(&mut self, tag: TransferTag, net: &mut dyn Network) {
        let Some(mut pending) = self.transfers.remove(&tag) else { return };
        pending.transfer.abort(net);

        match pending.task {
            Task::Deliver(Delivery { job, file }) => {
                self.batch.change_in_memory(job, |job| job.output_mut(file).busy = false);
            }
            Task::Fetch(fetch) => {
                self.owners_to_fetch_for.insert(fetch.job.owner);
            }
            Task::Wait => {}
        }
        self.notify(pending.session, Notice::TransferEnded(tag));
    }

    pub fn abandon_all(&mut self, net: &mut dyn Network) {
        while let Some((&tag, _)) = self.transfers.first_key_value() {
            self.abandon(tag, net);
        }
    }

    /// The transfer that moves a file of a job.
    pub fn tag_of(&self, number: u64, file: JobFile) -> Option<TransferTag> {
        let moves_it = |task: &Task| match task {
            Task::Deliver(delivery) => {
                delivery.job == number && file == JobFile::Output(delivery.file)
            }
            Task::Fetch(fetch) => fetch.job.number == number && file == JobFile::Deck,
            Task::Wait => false,
        };
        self.transfers.iter().find(|(_, pending)| moves_it(&pending.task)).map(|(tag, _)| *tag)
    }

    pub fn transfer_of(&mut self, number: u64, file: JobFile) -> Option<&mut Transfer> {
        let tag = self.tag_of(number, file)?;
        Some(&mut self.transfers.get_mut(&tag)?.transfer)
    }

    /// Stops the transfer of a job's file, if there is one.
    pub fn interrupt(&mut self, number: u64, file: JobFile, net: &mut dyn Network) {
        if let Some(tag) = self.tag_of(number, file) {
            self.abandon(tag, net);
        }
    }

    /// Fails the transfers that have been silent too long, and notices card readers that pause.
    pub fn watch_transfers(&mut self, net: &mut dyn Network) {
        let idle = self.settings.limits.idle;
        let now = net.now();
        let tags: Vec<_> = self.transfers.keys().copied().collect();

        for tag in tags {
            self.drive(tag, net, |pending, net| match pending.transfer.time_out(idle, net) {
                Some(failure) => vec![TransferEvent::Failed(failure)],
                None => Vec::new(),
            });

            let Some(mut pending) = self.transfers.remove(&tag) else { continue };
            if let Task::Fetch(fetch) = &mut pending.task {
                self.reader_paused(fetch, now.saturating_sub(pending.transfer.last_activity), now);
            }
            self.transfers.insert(tag, pending);
        }
    }
}
