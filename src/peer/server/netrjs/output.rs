//! The printer and the punch (section E).
//!
//! An open channel waits until its terminal has output in the active queue. It carries one job's
//! output and is then closed. The output counts as delivered only when the transport finds that the
//! user has taken it all. Otherwise it goes back in the queue, to go on a page before the last
//! record that was read.

use std::collections::BTreeSet;
use std::io;
use std::time::Duration;

use rjescope_dissectors::netrjs::Device;
use rjescope_dissectors::netrjs::console::{Number, stop_message};

use super::NetrjsServer;
use super::sending::Sending;
use crate::job::batch::{Disposition, File, Job, is_damage};
use crate::peer::server::SessionId;
use crate::transport::{ConnId, Input, Network};

/// How long to wait before output that could not be opened is tried again.
const RETRY_TIME: Duration = Duration::from_secs(1);

pub struct OutputChannel {
    conn: ConnId,
    state: State,
    pub last_active: Duration,
}

enum State {
    Idle,
    /// There is output, which could not be opened for a reason that may pass.
    Retrying {
        at: Duration,
    },
    Sending(Box<Sending>),
}

impl OutputChannel {
    pub fn new(conn: ConnId, now: Duration) -> Self {
        Self { conn, state: State::Idle, last_active: now }
    }

    pub fn is_sending(&self) -> bool {
        matches!(self.state, State::Sending(_))
    }

    fn is_ready_for_job(&self, now: Duration) -> bool {
        match self.state {
            State::Idle => true,
            State::Retrying { at } => at <= now,
            State::Sending(_) => false,
        }
    }
}

/// An output that is all sent, and that the user has yet to take. It may outlive its session.
pub struct Unconfirmed {
    conn: ConnId,
    session: SessionId,
    sending: Box<Sending>,
}

/// Why a channel is ended before its output is delivered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Interruption {
    /// A command, the user's close, or the end of the session.
    Closed,
    /// The user does not read, and so would never see a close.
    Stalled,
    /// The output goes to another terminal, which has seen nothing of this transfer.
    Rerouted,
}

pub fn device_of(file: File) -> Device {
    match file {
        File::Print => Device::PRINTER,
        File::Punch => Device::PUNCH,
    }
}

impl NetrjsServer {
    fn channel(&mut self, id: SessionId, file: File) -> Option<&mut OutputChannel> {
        self.sessions.get_mut(&id)?.outputs[file].as_mut()
    }

    pub(super) fn sending(&mut self, id: SessionId, file: File) -> Option<&mut Sending> {
        match &mut self.channel(id, file)?.state {
            State::Sending(sending) => Some(sending),
            State::Idle | State::Retrying { .. } => None,
        }
    }

    /// The job whose output a session has been sent to the end, and has not taken yet.
    pub(super) fn unconfirmed_job(&self, id: SessionId, file: File) -> Option<&Job> {
        let mut all = self.unconfirmed.values();
        let sent = all.rfind(|sent| sent.session == id && sent.sending.file == file)?;
        self.batch.job(sent.sending.job)
    }

    /// While the session that submitted a job is signed on as its owner, no other gets the output.
    fn may_receive(&self, id: SessionId, job: &Job) -> bool {
        let Some(submitter) = job.session.filter(|submitter| *submitter != id) else { return true };
        let submitter = self.sessions.get(&submitter);
        submitter.is_none_or(|session| session.terminal.as_ref() != Some(&job.owner))
    }

    /// Tells the consoles concerned that a job has output.
    pub(super) fn announce_output(&self, job: &Job, net: &mut dyn Network) {
        for id in self.sessions_of(&job.owner) {
            if !self.may_receive(id, job) {
                continue;
            }
            if let Some(reason) = &job.stopped {
                let text = stop_message(&job.name, reason);
                self.say(id, Number::MESSAGE, &text, net);
            }
            for file in File::BOTH.into_iter().filter(|file| job.output(*file).records > 0) {
                let is_deferred = job.output(file).disposition == Disposition::Hold;
                let queue = if is_deferred { "DEFERRED" } else { "IMMED" };
                let text =
                    format!("{} OUTPUT FOR JOB {} NOW AVAILABLE, {queue}", file.name(), job.name);
                self.say(id, Number::OUTPUT_READY, &text, net);
            }
        }
    }

    /// Tells a console how a job's output has fared.
    fn report(&self, id: SessionId, number: u64, file: File, what: &str, net: &mut dyn Network) {
        let Some(job) = self.batch.job(number) else { return };
        let text = format!("{} OUTPUT FOR JOB {} {what}", file.name(), job.name);
        self.say(id, Number::OUTPUT_ENDED, &text, net);
    }

    /// Starts output on any of the terminal's channels that wait for some.
    pub(super) fn offer_output(&mut self, terminal: &str, net: &mut dyn Network) {
        for id in self.sessions_of(terminal) {
            for file in File::BOTH {
                self.start_output(id, file, net);
            }
        }
    }

    /// The next job whose output a channel is to send.
    fn next_job(&self, id: SessionId, file: File) -> Option<Job> {
        let session = self.sessions.get(&id).filter(|session| !session.signing_off)?;
        let is_due = |job: &&Job| {
            let output = job.output(file);
            output.records > 0
                && output.disposition == Disposition::Send
                && !output.busy
                && self.may_receive(id, job)
        };
        self.batch.owned_by(session.terminal.as_ref()?).find(is_due).cloned()
    }

    /// Begins the next job's output, if the channel is open and free. Damaged output is passed over.
    pub(super) fn start_output(&mut self, id: SessionId, file: File, net: &mut dyn Network) {
        let now = net.now();
        let Some(channel) = self.channel(id, file).filter(|open| open.is_ready_for_job(now)) else {
            return;
        };
        let was_retrying = matches!(channel.state, State::Retrying { .. });
        let mut state = State::Idle;

        while matches!(state, State::Idle)
            && let Some(job) = self.next_job(id, file)
        {
            match self.batch.read(job.number, file) {
                Ok(records) => {
                    let charset = self.sessions[&id].charset;
                    let sending =
                        Sending::new(&job, file, records, charset, &self.settings.options);
                    self.batch.change_in_memory(job.number, |job| job.output_mut(file).busy = true);
                    state = State::Sending(Box::new(sending));
                }
                Err(error) if is_damage(&error) => self.defer_damaged(id, job.number, file, net),
                Err(_) => {
                    if !was_retrying {
                        self.report(
                            id,
                            job.number,
                            file,
                            "IS DELAYED - IT CANNOT BE READ NOW",
                            net,
                        );
                    }
                    state = State::Retrying { at: now + RETRY_TIME };
                }
            }
        }

        if let Some(channel) = self.channel(id, file) {
            channel.state = state;
        }
        self.send_piece(id, file, net);
    }

    fn defer_damaged(&mut self, id: SessionId, number: u64, file: File, net: &mut dyn Network) {
        self.batch.change(number, |job| job.output_mut(file).disposition = Disposition::Hold);
        self.report(id, number, file, "IS DAMAGED IN THE SPOOL, AND NOW DEFERRED", net);
    }

    /// Sends the next piece, if the channel has output in progress.
    fn send_piece(&mut self, id: SessionId, file: File, net: &mut dyn Network) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let Some(channel) = &mut session.outputs[file] else { return };
        let State::Sending(sending) = &mut channel.state else { return };
        let conn = channel.conn;
        let number = sending.job;
        channel.last_active = net.now();
        session.last_active = net.now();

        sending.note_read(net.progress(conn).read);
        let piece = match sending.next_piece() {
            Ok(piece) => piece,
            Err(error) => {
                self.interrupt_output(id, file, Interruption::Closed, net);
                if is_damage(&error) {
                    self.defer_damaged(id, number, file, net);
                }
                return;
            }
        };

        net.send(conn, &piece.bytes);
        if piece.is_last
            && let Some(channel) = session.outputs[file].take()
            && let State::Sending(sending) = channel.state
        {
            net.deliver(conn);
            self.unconfirmed.insert(conn.id, Unconfirmed { conn, session: id, sending });
            self.report(id, number, file, "ENDED", net);
        }
    }

    pub(super) fn output_input(
        &mut self,
        id: SessionId,
        conn: ConnId,
        input: Input,
        net: &mut dyn Network,
    ) {
        let open_file = File::BOTH
            .into_iter()
            .find(|file| self.channel(id, *file).is_some_and(|channel| channel.conn == conn));

        match (open_file, input) {
            (Some(file), Input::Drained) => self.send_piece(id, file, net),
            (Some(file), Input::Eof | Input::Gone(_)) => {
                self.interrupt_output(id, file, Interruption::Closed, net);
                self.offer_output_again(id, net);
            }
            (None, Input::Gone(result)) => self.confirm_output(conn, result, net),
            _ => {}
        }
    }

    /// Output that a session has given back may go to another of the same terminal.
    pub(super) fn offer_output_again(&mut self, id: SessionId, net: &mut dyn Network) {
        if let Some(terminal) = self.sessions.get(&id).and_then(|session| session.terminal.clone())
        {
            self.offer_output(&terminal, net);
        }
    }

    /// A channel that we closed is gone. `result` tells whether the user has taken everything.
    fn confirm_output(&mut self, conn: ConnId, result: io::Result<()>, net: &mut dyn Network) {
        let Some(Unconfirmed { session, sending, .. }) = self.unconfirmed.remove(&conn.id) else {
            return;
        };
        if result.is_ok() {
            self.batch.delivered(sending.job, sending.file);
        } else {
            self.requeue(session, &sending, Interruption::Closed, net);
        }

        let Some(owner) = self.batch.job(sending.job).map(|job| job.owner.clone()) else { return };
        self.remove_if_finished(sending.job);
        self.offer_output(&owner, net);
    }

    /// Puts an output back in its queue, and tells the console.
    fn requeue(
        &mut self,
        id: SessionId,
        sending: &Sending,
        cause: Interruption,
        net: &mut dyn Network,
    ) {
        let starts_over = &self.settings.options.restart_output;
        self.batch.change(sending.job, |job| {
            let resume = if starts_over.include(&job.owner) { 0 } else { sending.resume_point() };
            let output = job.output_mut(sending.file);
            output.busy = false;
            if cause != Interruption::Rerouted {
                output.resume = resume;
            }
        });
        self.report(id, sending.job, sending.file, "INTERRUPTED", net);
    }

    /// Ends a channel without End-of-Data, and puts back what it was sending.
    pub(super) fn interrupt_output(
        &mut self,
        id: SessionId,
        file: File,
        cause: Interruption,
        net: &mut dyn Network,
    ) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let Some(OutputChannel { conn, state, .. }) = session.outputs[file].take() else { return };

        let read = net.progress(conn).read;
        if cause == Interruption::Stalled {
            net.abort(conn);
        } else {
            net.close(conn);
        }

        if let State::Sending(mut sending) = state {
            sending.note_read(read);
            self.requeue(id, &sending, cause, net);
        }
    }

    /// Takes back all output of a terminal's jobs that is on its way.
    pub(super) fn interrupt_jobs(
        &mut self,
        terminal: &str,
        jobs: &BTreeSet<u64>,
        cause: Interruption,
        net: &mut dyn Network,
    ) {
        for id in self.sessions_of(terminal) {
            for file in File::BOTH {
                if self.sending(id, file).is_some_and(|sending| jobs.contains(&sending.job)) {
                    self.interrupt_output(id, file, cause, net);
                }
            }
        }

        let is_named = |sent: &&Unconfirmed| jobs.contains(&sent.sending.job);
        let conns: Vec<_> =
            self.unconfirmed.values().filter(is_named).map(|sent| sent.conn).collect();
        for conn in conns {
            let Some(mut sent) = self.unconfirmed.remove(&conn.id) else { continue };
            sent.sending.note_read(net.progress(conn).read);
            net.abort(conn);
            self.requeue(sent.session, &sent.sending, cause, net);
        }
    }

    /// Notes how far each user has read, since a reset would hide that. Retries what is due.
    pub(super) fn watch_outputs(&mut self, net: &mut dyn Network) {
        for sent in self.unconfirmed.values_mut() {
            sent.sending.note_read(net.progress(sent.conn).read);
        }

        let mut retrying = Vec::new();
        for (&id, session) in &mut self.sessions {
            for file in File::BOTH {
                let Some(channel) = &mut session.outputs[file] else { continue };
                match &mut channel.state {
                    State::Idle => {}
                    State::Retrying { .. } => retrying.push((id, file)),
                    State::Sending(sending) => {
                        if sending.note_read(net.progress(channel.conn).read) {
                            channel.last_active = net.now();
                            session.last_active = net.now();
                        }
                    }
                }
            }
        }

        for (id, file) in retrying {
            self.start_output(id, file, net);
        }
    }
}
