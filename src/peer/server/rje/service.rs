//! The jobs of an RJE server, and the transfers that fetch their decks and deliver their output.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use rjescope_dissectors::rje::{Dialect, Pathname, Target};
use rjescope_dissectors::transfer::{Format, Role};

use super::Files;
use super::fetch::Fetch;
use crate::base::log::log;
use crate::job::batch::{Batch, Disposition, File, Job, Route, Stage};
use crate::peer::server::{Access, Limits};
use crate::peer::transfer::{self, Failure, FtpFile, Place, RecordSource, Transfer, TransferEvent};
use crate::transport::{ConnId, Input, Network};

pub struct Settings {
    pub dialect: Dialect,
    pub access: Access,
    pub limits: Limits,
    /// How long to wait before output that could not be delivered is tried again.
    pub retry: Duration,
    /// RFC 477: how many users it knows at once.
    pub terminals: usize,
    /// RFC 725: the files that users reach by FTP.
    pub files: Option<Files>,
}

/// Something for a session to say or to know.
pub enum Notice {
    /// The reply that a command has been waiting for.
    Answer(u16, String),
    News(u16, String),
    /// For RFC 477's HASP console.
    Console(String),
    /// This errand has ended.
    Over(u64),
}

pub enum Task {
    Fetch(Box<Fetch>),
    Deliver(u64, File),
    /// RFC 725: the connection waits for SCHED or OUTPUT.
    Wait,
}

pub struct PendingTransfer {
    pub transfer: Transfer,
    pub task: Task,
    /// The session that it reports to. For an RJE job's output, the job knows.
    pub session: Option<u64>,
}

/// What RFC 725's MEASURE reports.
#[derive(Default)]
pub struct Totals {
    pub sessions: u64,
    pub commands: BTreeMap<&'static str, u64>,
    /// Jobs by the model that brought them.
    pub models: [u64; 3],
}

pub struct JobService {
    pub settings: Settings,
    pub batch: Batch,
    /// By the tag of their links.
    pub errands: BTreeMap<u64, PendingTransfer>,
    last_tag: u64,
    /// When to try to deliver which output.
    due: BTreeSet<(Duration, u64, File)>,
    pub notices: VecDeque<(u64, Notice)>,
    /// Who is logged on in which session.
    pub roster: BTreeMap<u64, String>,
    pub users: super::rfc477::Users,
    /// The owners who may have a deck to fetch next.
    pub unread: BTreeSet<String>,
    pub totals: Totals,
}

impl JobService {
    pub fn new(settings: Settings, batch: Batch) -> Self {
        let due = batch
            .jobs()
            .flat_map(|job| File::BOTH.map(|file| (Duration::ZERO, job.number, file)))
            .collect();
        let unread = batch
            .jobs()
            .filter(|job| job.stage == Stage::Unread)
            .map(|job| job.owner.clone())
            .collect();
        let (errands, notices, roster, users, totals) = Default::default();
        Self { settings, batch, errands, last_tag: 0, due, notices, roster, users, unread, totals }
    }

    /// Says something about a job to the session that submitted it, or in RFC 477 to its owner.
    pub fn tell(&mut self, job: &Job, notice: Notice) {
        let mut sessions =
            self.roster.iter().filter(|(_, user)| **user == job.owner).map(|(session, _)| *session);
        let session = match self.settings.dialect {
            Dialect::Rfc477 => sessions.next(),
            _ => job.session.filter(|session| self.roster.get(session) == Some(&job.owner)),
        };
        self.notices.extend(session.map(|session| (session, notice)));
    }

    /// Where a route leads.
    pub fn place(
        &self,
        route: &Route,
        input: bool,
        restart: Option<String>,
    ) -> Result<Place, Failure> {
        let Settings { dialect, access, .. } = &self.settings;
        let pathname = Pathname::parse(&route.pathname).ok_or(Failure {
            stage: transfer::Stage::Connect,
            reason: "the pathname cannot be read".into(),
        })?;
        let (host, attributes) =
            (pathname.host.map(|host| host.canonical()), pathname.attributes.unwrap_or_default());
        let address = access.place(host.as_deref(), pathname.socket(input), route.user_host);
        let refusal = |stage| move |reason: &str| Failure { stage, reason: reason.into() };
        Ok(match pathname.target {
            Target::File(name) => {
                let server = address.map_err(refusal(transfer::Stage::LogOn))?;
                Place::Ftp(FtpFile {
                    server,
                    name: name.into(),
                    login: route.login.clone(),
                    attributes,
                    dialect: *dialect,
                    restart,
                })
            }
            _ => {
                let format = if *dialect == Dialect::Rfc360 {
                    Format::LINES
                } else {
                    Format::on_socket(attributes, input)
                };
                Place::Socket(address.map_err(refusal(transfer::Stage::Connect))?, format)
            }
        })
    }

    /// Opens the connection of a new errand, and returns its tag.
    pub fn open(
        &mut self,
        place: Place,
        route: &Route,
        role: Role,
        session: Option<u64>,
        feed: Option<RecordSource>,
        net: &mut dyn Network,
    ) -> u64 {
        self.last_tag += 1;
        let transfer = Transfer::new(
            place,
            Some(route.server_host),
            role,
            feed,
            self.settings.dialect,
            self.last_tag,
            net,
        );
        self.errands.insert(self.last_tag, PendingTransfer { transfer, task: Task::Wait, session });
        self.last_tag
    }

    /// Gives an errand its task, and lets the data flow.
    pub fn start(&mut self, tag: u64, task: Task, format: Option<Format>, net: &mut dyn Network) {
        if let Task::Deliver(number, file) = task {
            self.batch.change_in_memory(number, |job| job.output_mut(file).busy = true);
        }
        self.drive(tag, net, |errand, net| {
            errand.task = task;
            errand.transfer.start(format, net)
        });
    }

    fn drive(
        &mut self,
        tag: u64,
        net: &mut dyn Network,
        act: impl FnOnce(&mut PendingTransfer, &mut dyn Network) -> Vec<TransferEvent>,
    ) {
        let Some(mut errand) = self.errands.remove(&tag) else { return };
        for news in act(&mut errand, net) {
            let is_last = matches!(news, TransferEvent::Done | TransferEvent::Failed(_));
            let goes_on = match &mut errand.task {
                Task::Fetch(fetch) => {
                    self.fetched(fetch, errand.session, errand.transfer.format(), news, net.now())
                }
                Task::Deliver(number, file) => {
                    self.delivering(*number, *file, errand.session, news, net.now())
                }
                Task::Wait => self.waiting(errand.session, news),
            };
            if is_last || !goes_on {
                if !is_last {
                    errand.transfer.abort(net);
                }
                return self
                    .notices
                    .extend(errand.session.map(|session| (session, Notice::Over(tag))));
            }
        }
        self.errands.insert(tag, errand);
    }

    pub fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        if !self.errands.contains_key(&conn.tag) && matches!(input, Input::Accepted(..)) {
            return net.abort(conn);
        }
        self.drive(conn.tag, net, |errand, net| errand.transfer.input(conn, input, net));
    }

    /// Ends an errand without a word. Output stays where it had got to.
    pub fn abandon(&mut self, tag: u64, net: &mut dyn Network) {
        let Some(mut errand) = self.errands.remove(&tag) else { return };
        errand.transfer.abort(net);
        match errand.task {
            Task::Deliver(number, file) => {
                self.batch.change_in_memory(number, |job| job.output_mut(file).busy = false);
            }
            Task::Fetch(fetch) => drop(self.unread.insert(fetch.job.owner)),
            Task::Wait => {}
        }
        self.notices.extend(errand.session.map(|session| (session, Notice::Over(tag))));
    }

    /// The errand that moves a job's output, or with None its deck.
    pub fn errand_of(&self, number: u64, file: Option<File>) -> Option<u64> {
        let moves = |errand: &PendingTransfer| match &errand.task {
            Task::Deliver(job, moved) => *job == number && Some(*moved) == file,
            Task::Fetch(fetch) => fetch.job.number == number && file.is_none(),
            Task::Wait => false,
        };
        self.errands.iter().find(|(_, errand)| moves(errand)).map(|(tag, _)| *tag)
    }

    /// Stops the transfer of a job's output, or with None of its deck.
    pub fn interrupt(&mut self, number: u64, file: Option<File>, net: &mut dyn Network) {
        self.errand_of(number, file).into_iter().for_each(|tag| self.abandon(tag, net));
    }

    pub fn cancel(&mut self, number: u64, net: &mut dyn Network) {
        [None, Some(File::Print), Some(File::Punch)]
            .into_iter()
            .for_each(|file| self.interrupt(number, file, net));
        self.batch.remove(number);
    }

    pub fn schedule(&mut self, number: u64, file: File, at: Duration) {
        self.due.insert((at, number, file));
    }

    /// Runs jobs, and starts the transfers that are due.
    pub fn advance(&mut self, net: &mut dyn Network) {
        for number in self.batch.advance(net.now()) {
            let Some(job) = self.batch.job(number).cloned() else { continue };
            File::BOTH.into_iter().for_each(|file| self.schedule(number, file, Duration::ZERO));
            let (code, text) = match self.settings.dialect {
                Dialect::Rfc477 => (261, "has completed execution."),
                Dialect::Rfc725 => (260, "has completed"),
                _ => (261, "completed, awaiting output transfer"),
            };
            self.tell(&job, Notice::News(code, format!("Job {} {text}", job.id)));
        }
        while let Some(&(_, number, file)) = self.due.first().filter(|(at, ..)| *at <= net.now()) {
            self.due.pop_first();
            self.deliver(number, file, net);
        }
        while let Some(owner) = self.unread.pop_first() {
            self.fetch_next(&owner, net);
        }
    }

    pub fn tick(&mut self, net: &mut dyn Network) {
        let (idle, now) = (self.settings.limits.idle, net.now());
        for tag in self.errands.keys().copied().collect::<Vec<_>>() {
            self.drive(tag, net, |errand, net| {
                Vec::from_iter(errand.transfer.time_out(idle, net).map(TransferEvent::Failed))
            });
            if let Some(mut errand) = self.errands.remove(&tag) {
                if let Task::Fetch(fetch) = &mut errand.task {
                    self.pause(fetch, errand.session, now - errand.transfer.last_activity, now);
                }
                self.errands.insert(tag, errand);
            }
        }
    }

    pub fn stop(&mut self, net: &mut dyn Network) {
        self.errands
            .keys()
            .copied()
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|tag| self.abandon(tag, net));
    }

    pub fn feed(&self, job: &Job, file: File) -> std::io::Result<RecordSource> {
        Ok(RecordSource {
            records: self.batch.read(job.number, file)?,
            has_control: file == File::Print,
            position: job.output(file).resume,
        })
    }

    fn deliver(&mut self, number: u64, file: File, net: &mut dyn Network) {
        let is_ready = |job: &&Job| job.output(file).records > 0 && !job.output(file).busy;
        let Some(job) = self.batch.job(number).filter(is_ready).cloned() else { return };
        let output = job.output(file);
        // Two transfers to one place would mix, or one would be refused.
        let print = job.output(File::Print);
        if file == File::Punch
            && print.busy
            && print.route.as_ref().map(|route| &route.pathname)
                == output.route.as_ref().map(|route| &route.pathname)
        {
            return self.schedule(number, file, net.now() + crate::transport::TICK);
        }
        if output.file.is_some() {
            // A failure is kept with the job, for STATUS.
            return drop(self.write_file(&job, file));
        }
        let (Some(route), Disposition::Send | Disposition::SendAndKeep) =
            (&output.route, output.disposition)
        else {
            return;
        };
        let restart = output
            .marker
            .clone()
            .filter(|marker| marker.record == output.resume)
            .map(|marker| marker.mark);
        let feed = self
            .feed(&job, file)
            .map_err(|error| Failure { stage: transfer::Stage::File, reason: error.to_string() });
        match self.place(route, false, restart).and_then(|place| Ok((place, feed?))) {
            Ok((place, feed)) => {
                let tag = self.open(place, route, file.role(), None, Some(feed), net);
                self.start(tag, Task::Deliver(number, file), None, net);
            }
            Err(failure) => {
                self.delivering(number, file, None, TransferEvent::Failed(failure), net.now());
            }
        }
    }

    /// Follows the delivery of an output. `session` is the RFC 725 session that asked for it.
    fn delivering(
        &mut self,
        number: u64,
        file: File,
        session: Option<u64>,
        news: TransferEvent,
        now: Duration,
    ) -> bool {
        let mut answer = |code, text: &str| {
            self.notices.extend(session.map(|session| (session, Notice::Answer(code, text.into()))))
        };
        match news {
            TransferEvent::Open => answer(125, "Transfer started"),
            TransferEvent::Marked(marker) => drop(
                self.batch
                    .change_in_memory(number, |job| job.output_mut(file).marker = Some(marker)),
            ),
            TransferEvent::Done => {
                answer(226, "Output sent");
                self.batch.change_in_memory(number, |job| job.trouble = None);
                self.batch.delivered(number, file);
            }
            TransferEvent::Failed(Failure { stage, reason }) => {
                let Some(job) = self.batch.job(number).cloned() else { return false };
                let trouble =
                    format!("{} output of job {} was not delivered: {reason}", file.name(), job.id);
                let (code, is_new) = (
                    match stage {
                        transfer::Stage::LogOn => 443,
                        _ if job
                            .output(file)
                            .route
                            .as_ref()
                            .is_some_and(|route| route.pathname.contains('/')) =>
                        {
                            444
                        }
                        _ => 445,
                    },
                    job.trouble.as_ref() != Some(&trouble),
                );
                answer(if stage == transfer::Stage::Transfer { 426 } else { 425 }, &trouble);
                if is_new && session.is_none() {
                    log(rjescope_dissectors::codec::escape::escaped(&trouble));
                    self.tell(&job, Notice::News(code, trouble.clone()));
                }
                self.batch.change(number, |job| {
                    job.trouble = Some(trouble);
                    let output = job.output_mut(file);
                    (output.busy, output.resume) = (false, 0);
                    // Saved output waits for its user, and the rest is tried again.
                    if output.disposition == Disposition::SendAndKeep
                        && stage == transfer::Stage::Transfer
                        || session.is_some()
                    {
                        output.disposition = Disposition::Hold;
                    }
                });
                self.schedule(number, file, now + self.settings.retry);
            }
            TransferEvent::Sent | TransferEvent::Record(_) | TransferEvent::ControlCard(_) => {}
        }
        true
    }

    fn waiting(&mut self, session: Option<u64>, news: TransferEvent) -> bool {
        let notice = match news {
            TransferEvent::Open => Notice::Answer(225, "Data connection open".into()),
            TransferEvent::Failed(Failure { stage: transfer::Stage::Connect, reason }) => {
                Notice::Answer(425, format!("No data connection: {reason}"))
            }
            _ => return true,
        };
        self.notices.extend(session.map(|session| (session, notice)));
        true
    }

    /// The state of an output, in words.
    pub fn output_state(&self, job: &Job, file: File) -> String {
        let output = job.output(file);
        let place = output
            .route
            .as_ref()
            .map(|route| route.pathname.as_str())
            .or(output.file.as_deref())
            .map(|place| format!(" for {place}"))
            .unwrap_or_default();
        match output.disposition {
            _ if output.busy => format!("being sent, {} records{place}", output.records),
            _ if job.stage != Stage::Ended => format!("not yet produced{place}"),
            _ if output.records == 0 => {
                (if output.delivered { "delivered" } else { "none" }).into()
            }
            Disposition::Send | Disposition::SendAndKeep => {
                format!("waiting, {} records{place}", output.records)
            }
            Disposition::Hold | Disposition::Discard => format!("held, {} records", output.records),
        }
    }

    /// A job's state on one line, and each output's on another.
    pub fn job_state(&self, job: &Job) -> String {
        let is_busy = |file| job.output(file).busy;
        let stage = match job.stage {
            Stage::Described => "awaits INPUT",
            Stage::Unread => "being read",
            Stage::Waiting => "awaiting execution",
            Stage::Held => "held before execution",
            Stage::Running => "in execution",
            Stage::Ended if is_busy(File::Print) => "being printed",
            Stage::Ended if is_busy(File::Punch) => "being punched",
            Stage::Ended => "has completed",
        };
        let source = job.source.as_ref().map(|route| format!("\nSOURCE: {}", route.pathname));
        let outputs = File::BOTH
            .map(|file| format!("\n{}: {}", file.name(), self.output_state(job, file)))
            .concat();
        let trouble = job.trouble.as_ref().map(|trouble| format!("\n{trouble}"));
        format!(
            "Job {} {stage}{}{outputs}{}",
            job.id,
            source.unwrap_or_default(),
            trouble.unwrap_or_default()
        )
    }
}
