//! The transfers that the job service has open.
//!
//! A [`Transfer`] moves the records, by FTP or on a socket. Its [`Task`] says what they are for,
//! and so who gets its events.

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Dialect, Pathname, Target};
use rjescope_dissectors::transfer::{Format, Role};

use super::JobFile;
use super::deliver::{Delivery, Request};
use super::fetch::Fetch;
use super::queue::Destination;
use super::rfc725::Measurement;
use super::service::{JobService, Notice, OUTPUT_TAKEN};
use crate::job::batch::Route;
use crate::peer::server::{CONTROL_TAG, SessionId};
use crate::peer::transfer::{
    Failure, FtpFile, Place, RecordSource, Setup, Stage, Transfer, TransferEvent,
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
    /// It has the destination to itself.
    Deliver(Delivery, Destination),
    /// RFC 725: a user has asked for the output.
    Send(Request),
    /// RFC 725: the connection waits for SCHED or OUTPUT.
    Wait,
}

impl Task {
    /// The output that it sends.
    fn delivery(&self) -> Option<Delivery> {
        match self {
            Self::Deliver(delivery, _) | Self::Send(Request { delivery, .. }) => Some(*delivery),
            Self::Fetch(_) | Self::Wait => None,
        }
    }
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
        // The operator may yet say where a host is, so these failures may pass.
        let failure = Failure::passing;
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
            let file = FtpFile {
                server: address.map_err(|reason| failure(Stage::LogOn, reason))?,
                name: name.into(),
                login: route.login.clone(),
                attributes,
                dialect,
                restart,
            };
            file.require_one_line_each()?;
            return Ok(Place::Ftp(file));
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
        let setup =
            Setup { role, source: records, dialect: self.settings.dialect, from, tag: tag.0 };
        let transfer = Transfer::new(place, setup, net);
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
        if let Some(delivery) = task.delivery() {
            self.set_busy(delivery, true);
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
            if matches!(event, TransferEvent::Done) {
                self.measure(&pending, net);
            }

            let next = self.pass_to_task(&mut pending, event, net);
            if next == Next::Stop && !has_ended {
                pending.transfer.abort(net);
            }
            if next == Next::Stop || has_ended {
                self.retire(tag, pending);
                return;
            }
        }
        self.transfers.insert(tag, pending);
    }

    fn pass_to_task(
        &mut self,
        pending: &mut PendingTransfer,
        event: TransferEvent,
        net: &dyn Network,
    ) -> Next {
        let PendingTransfer { transfer, task, session } = pending;
        match task {
            Task::Fetch(fetch) => {
                return self.deck_event(fetch, transfer.format(), event, net.now());
            }
            Task::Deliver(delivery, _) => {
                self.delivery_event(*delivery, event, transfer.reached(), net.now());
            }
            Task::Send(request) => self.request_event(*request, *session, event),
            Task::Wait => self.idle_connection_event(*session, event),
        }
        Next::GoOn
    }

    fn measure(&mut self, pending: &PendingTransfer, net: &dyn Network) {
        let transfer = &pending.transfer;
        let measurement = Measurement {
            is_input: transfer.source.is_none(),
            mode: Some(transfer.format().mode),
            bytes: transfer.bytes,
            time: net.now() - transfer.started,
        };
        self.notify(pending.session, Notice::Measured(measurement));
    }

    /// Frees what a transfer that has ended was holding.
    fn retire(&mut self, tag: TransferTag, pending: PendingTransfer) {
        if let Task::Deliver(_, destination) = pending.task {
            self.queue.release(destination);
        }
        self.notify(pending.session, Notice::TransferEnded(tag));
    }

    /// Answers RFC 725's INDEF or OUTDEF, once its connection is open or has failed.
    fn idle_connection_event(&mut self, session: Option<SessionId>, event: TransferEvent) {
        let notice = match event {
            TransferEvent::Open => {
                Notice::Answer(Meaning::DataConnectionOpen, "Data connection open".into())
            }
            TransferEvent::Failed(Failure { stage: Stage::Connect, reason, .. }) => Notice::Answer(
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

        if let Some(delivery) = pending.task.delivery() {
            self.set_busy(delivery, false);
        }
        if let Task::Fetch(fetch) = &pending.task {
            self.owners_to_fetch_for.insert(fetch.job.owner.clone());
        }
        self.retire(tag, pending);
    }

    pub fn abandon_all(&mut self, net: &mut dyn Network) {
        while let Some((&tag, _)) = self.transfers.first_key_value() {
            self.abandon(tag, net);
        }
    }

    /// The transfer that moves a file of a job.
    pub fn tag_of(&self, number: u64, file: JobFile) -> Option<TransferTag> {
        self.find_transfer(|pending| match (&pending.task, file) {
            (Task::Fetch(fetch), JobFile::Deck) => fetch.job.number == number,
            (task, JobFile::Output(file)) => {
                task.delivery() == Some(Delivery { job: number, file })
            }
            (_, JobFile::Deck) => false,
        })
    }

    /// The transfer of a deck that `owner` has started in `session`.
    pub fn fetch_of(&self, session: SessionId, owner: &str) -> Option<TransferTag> {
        self.find_transfer(|pending| {
            matches!(&pending.task, Task::Fetch(fetch) if fetch.job.owner == owner)
                && pending.session == Some(session)
        })
    }

    fn find_transfer(&self, test: impl Fn(&PendingTransfer) -> bool) -> Option<TransferTag> {
        self.transfers.iter().find(|(_, pending)| test(pending)).map(|(tag, _)| *tag)
    }

    /// A deck may outlive its session, so the limit on sessions is also put on decks.
    pub fn can_fetch_more(&self) -> bool {
        let is_fetch = |pending: &&PendingTransfer| matches!(pending.task, Task::Fetch(_));
        self.transfers.values().filter(is_fetch).count() < self.settings.limits.sessions
    }

    pub fn transfer_of(&mut self, number: u64, file: JobFile) -> Option<&mut Transfer> {
        let tag = self.tag_of(number, file)?;
        Some(&mut self.transfers.get_mut(&tag)?.transfer)
    }

    /// Stops whatever moves a file of a job. An RFC 725 session that has asked for it is told.
    pub fn interrupt(&mut self, number: u64, file: JobFile, net: &mut dyn Network) {
        if let Some(tag) = self.tag_of(number, file) {
            if let PendingTransfer { task: Task::Send(_), session, .. } = self.transfers[&tag] {
                self.notify(session, Notice::Answer(Meaning::TransferBroken, OUTPUT_TAKEN.into()));
            }
            self.abandon(tag, net);
        }

        let JobFile::Output(file) = file else { return };
        let delivery = Delivery { job: number, file };
        self.abandon_file_write(delivery);
        if let Some(session) = self.inline_outputs.remove(&delivery) {
            self.set_busy(delivery, false);
            self.notify(Some(session), Notice::OutputTaken);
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
            let silence = now.saturating_sub(pending.transfer.last_activity);
            if let Task::Fetch(fetch) = &mut pending.task
                && self.reader_paused(fetch, silence, now) == Next::Stop
            {
                pending.transfer.abort(net);
                self.retire(tag, pending);
            } else {
                self.transfers.insert(tag, pending);
            }
        }
    }
}
