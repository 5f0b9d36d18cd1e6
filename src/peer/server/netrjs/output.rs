//! The printer and the punch (section E).
//!
//! An open channel waits until its terminal has output in the active queue. It carries one job's
//! output and is then closed. The output counts as delivered only when the user's side has closed
//! too. Otherwise it goes back in the queue.

use std::io;
use std::time::Duration;

use rjescope_dissectors::netrjs::Device;
use rjescope_dissectors::netrjs::console::Number;

use super::NetrjsServer;
use super::sending::Sending;
use crate::job::batch::{Disposition, File, Job};
use crate::peer::server::SessionId;
use crate::transport::{ConnId, Input, Network};

pub struct OutputChannel {
    conn: ConnId,
    sending: Option<Sending>,
    pub last_active: Duration,
}

impl OutputChannel {
    pub fn new(conn: ConnId, now: Duration) -> Self {
        Self { conn, sending: None, last_active: now }
    }

    pub fn is_sending(&self) -> bool {
        self.sending.is_some()
    }
}

/// An output that is all sent, on a channel that the user has yet to close.
pub struct Unconfirmed {
    job: u64,
    file: File,
    /// The record to go on from, if the channel breaks.
    resume: usize,
}

/// Why a channel is closed without End-of-Data.
#[derive(Clone, Copy)]
pub enum Interruption {
    /// The user is still reading, so all that was sent arrives.
    ByCommand,
    /// What was sent last may be lost.
    Broken,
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
        self.channel(id, file)?.sending.as_mut()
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
            for file in File::BOTH.into_iter().filter(|file| job.output(*file).records > 0) {
                let is_deferred = job.output(file).disposition == Disposition::Hold;
                let queue = if is_deferred { "DEFERRED" } else { "IMMED" };
                let text =
                    format!("{} OUTPUT FOR JOB {} NOW AVAILABLE, {queue}", file.name(), job.name);
                self.say(id, Number::OUTPUT_READY, &text, net);
            }
        }
    }

    /// Starts output on any of the terminal's channels that wait for some.
    pub(super) fn offer_output(&mut self, terminal: &str, net: &mut dyn Network) {
        for id in self.sessions_of(terminal) {
            for file in File::BOTH {
                if self.channel(id, file).is_some_and(|channel| !channel.is_sending()) {
                    self.send_output(id, file, net);
                }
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

    fn begin_next_job(&mut self, id: SessionId, file: File, out: &mut Vec<u8>) -> Option<Sending> {
        let job = self.next_job(id, file)?;
        let Ok(records) = self.batch.read(job.number, file) else {
            let defer = |job: &mut Job| job.output_mut(file).disposition = Disposition::Hold;
            self.batch.change_in_memory(job.number, defer);
            return None;
        };

        self.batch.change_in_memory(job.number, |job| job.output_mut(file).busy = true);
        Some(Sending::begin(&job, file, records, &self.settings.options, out))
    }

    /// Sends the next piece on a channel, beginning a job if it has none.
    pub(super) fn send_output(&mut self, id: SessionId, file: File, net: &mut dyn Network) {
        let mut out = Vec::new();
        let Some(channel) = self.channel(id, file) else { return };
        let conn = channel.conn;
        let current = channel.sending.take();
        let Some(mut sending) = current.or_else(|| self.begin_next_job(id, file, &mut out)) else {
            return;
        };

        sending.note_read(net.progress(conn).read);
        let Ok(has_more) = sending.next_piece(&mut out) else {
            self.batch.change(sending.job, |job| {
                job.output_mut(file).disposition = Disposition::Hold;
            });
            if let Some(channel) = self.channel(id, file) {
                channel.sending = Some(sending);
            }
            self.interrupt_output(id, file, Interruption::Broken, net);
            return;
        };
        net.send(conn, &out);

        let Some(session) = self.sessions.get_mut(&id) else { return };
        session.last_active = net.now();
        if has_more {
            let channel = OutputChannel { conn, sending: Some(sending), last_active: net.now() };
            session.outputs[file] = Some(channel);
            return;
        }

        session.outputs[file] = None;
        net.deliver(conn);
        let unconfirmed = Unconfirmed { job: sending.job, file, resume: sending.safe_point() };
        self.unconfirmed.insert(conn.id, unconfirmed);

        let name = self.batch.job(sending.job).map_or("", |job| &job.name);
        let text = format!("{} OUTPUT FOR JOB {name} ENDED", file.name());
        self.say(id, Number::OUTPUT_ENDED, &text, net);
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
            (Some(file), Input::Drained) => self.send_output(id, file, net),
            (Some(file), Input::Eof | Input::Gone(_)) => {
                self.interrupt_output(id, file, Interruption::Broken, net);
            }
            (None, Input::Gone(result)) => self.confirm_output(conn, result, net),
            _ => {}
        }
    }

    /// A channel that we closed is gone. `result` tells whether the user has taken everything.
    fn confirm_output(&mut self, conn: ConnId, result: io::Result<()>, net: &mut dyn Network) {
        let Some(sent) = self.unconfirmed.remove(&conn.id) else { return };
        if result.is_ok() {
            self.batch.delivered(sent.job, sent.file);
        } else {
            self.requeue(sent.job, sent.file, sent.resume);
        }

        let Some(job) = self.batch.job(sent.job).cloned() else { return };
        if job.is_finished() {
            self.batch.remove(job.number);
        }
        self.offer_output(&job.owner, net);
    }

    /// Puts an output back, to go on from `resume` unless its terminal starts output over.
    fn requeue(&mut self, number: u64, file: File, resume: usize) {
        let starts_over = &self.settings.options.restart_output;
        self.batch.change(number, |job| {
            let resume = if starts_over.include(&job.owner) { 0 } else { resume };
            job.output_mut(file).busy = false;
            job.output_mut(file).resume = resume;
        });
    }

    /// Closes a channel without End-of-Data, and puts back what it was sending.
    pub(super) fn interrupt_output(
        &mut self,
        id: SessionId,
        file: File,
        cause: Interruption,
        net: &mut dyn Network,
    ) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let Some(channel) = session.outputs[file].take() else { return };
        net.close(channel.conn);

        let Some(sending) = channel.sending else { return };
        let Some(job) = self.batch.job(sending.job).cloned() else { return };
        let resume = match cause {
            Interruption::ByCommand => sending.page_back(),
            Interruption::Broken => {
                // What came before this transfer began was read earlier.
                let read_earlier = job.output(file).resume.min(sending.position());
                sending.safe_point().max(read_earlier)
            }
        };
        self.requeue(job.number, file, resume);

        let text = format!("{} OUTPUT FOR JOB {} INTERRUPTED", file.name(), job.name);
        self.say(id, Number::OUTPUT_ENDED, &text, net);
    }
}
