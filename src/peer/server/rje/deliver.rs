//! Sends a job's output where its owner has asked, and records how that went.
//!
//! In RFC 360, 407 and 477 the service starts a delivery when the output is due, and tries again
//! after a failure. In RFC 725 a session starts it with OUTPUT, and gets the result as a reply.

use std::io;
use std::time::Duration;

use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::reply::Meaning;

use super::defaults::is_by_ftp;
use super::service::{JobService, Notice};
use super::transfers::Task;
use crate::base::log::log;
use crate::job::batch::{Disposition, File, Job, Route};
use crate::peer::server::SessionId;
use crate::peer::transfer::{Failure, RecordSource, Stage, TransferEvent};
use crate::transport::{Network, TICK};

/// An output file that is to be sent.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Delivery {
    /// The job's number.
    pub job: u64,
    pub file: File,
}

impl JobService {
    /// The records of an output, from where it is to go on.
    pub fn records(&self, job: &Job, file: File) -> io::Result<RecordSource> {
        Ok(RecordSource {
            records: self.batch.read(job.number, file)?,
            has_control: file == File::Print,
            position: job.output(file).resume,
        })
    }

    /// Starts to send an output, if it exists and is to be sent.
    pub fn deliver(&mut self, delivery: Delivery, net: &mut dyn Network) {
        let file = delivery.file;
        let is_ready = |job: &&Job| job.output(file).records > 0 && !job.output(file).busy;
        let Some(job) = self.batch.job(delivery.job).filter(is_ready).cloned() else { return };
        let output = job.output(file);

        if file == File::Punch && punch_waits_for_print(&job) {
            self.schedule(job.number, file, net.now() + TICK);
        } else if output.file.is_some() {
            // A failure is kept with the job, for STATUS.
            let _ = self.write_file(&job, file);
        } else if let Some(route) = &output.route
            && matches!(output.disposition, Disposition::Send | Disposition::SendAndKeep)
            && let Err(failure) = self.start_delivery(&job, file, route, net)
        {
            self.delivery_failed(delivery, None, failure, net.now());
        }
    }

    fn start_delivery(
        &mut self,
        job: &Job,
        file: File,
        route: &Route,
        net: &mut dyn Network,
    ) -> Result<(), Failure> {
        let output = job.output(file);
        let restart = match &output.marker {
            Some(marker) if marker.record == output.resume => Some(marker.mark.clone()),
            _ => None,
        };
        let place = self.place(route, file.role(), restart)?;
        let records = self
            .records(job, file)
            .map_err(|error| Failure { stage: Stage::File, reason: error.to_string() })?;

        let tag = self.open(place, route, file.role(), None, Some(records), net);
        self.start(tag, Task::Deliver(Delivery { job: job.number, file }), None, net);
        Ok(())
    }

    /// Follows a delivery. `session` is the RFC 725 session that asked for it.
    pub fn delivery_event(
        &mut self,
        delivery: Delivery,
        session: Option<SessionId>,
        event: TransferEvent,
        now: Duration,
    ) {
        let Delivery { job: number, file } = delivery;
        match event {
            TransferEvent::Open => {
                let answer = Notice::Answer(Meaning::TransferStarted, "Transfer started".into());
                self.notify(session, answer);
            }
            TransferEvent::Marked(marker) => {
                self.batch
                    .change_in_memory(number, |job| job.output_mut(file).marker = Some(marker));
            }
            TransferEvent::Done => {
                let answer = Notice::Answer(Meaning::TransferCompleted, "Output sent".into());
                self.notify(session, answer);
                self.batch.change_in_memory(number, |job| job.trouble = None);
                self.batch.delivered(number, file);
            }
            TransferEvent::Failed(failure) => self.delivery_failed(delivery, session, failure, now),
            TransferEvent::Sent | TransferEvent::Record(_) | TransferEvent::ControlCard(_) => {}
        }
    }

    fn delivery_failed(
        &mut self,
        delivery: Delivery,
        session: Option<SessionId>,
        failure: Failure,
        now: Duration,
    ) {
        let Some(job) = self.batch.job(delivery.job).cloned() else { return };
        let file = delivery.file;
        let Failure { stage, reason } = failure;
        let had_begun = stage == Stage::Transfer;
        let trouble =
            format!("{} output of job {} was not delivered: {reason}", file.name(), job.id);

        if session.is_some() {
            let meaning =
                if had_begun { Meaning::TransferBroken } else { Meaning::DataConnectionFailed };
            self.notify(session, Notice::Answer(meaning, trouble.clone()));
        } else if job.trouble.as_ref() != Some(&trouble) {
            // The same failure is reported once, however often it is tried again.
            log(escaped(&trouble));
            let meaning = failure_meaning(stage, job.output(file).route.as_ref());
            self.tell_owner(&job, Notice::News(meaning, trouble.clone()));
        }

        self.batch.change(job.number, |job| {
            job.trouble = Some(trouble);
            let output = job.output_mut(file);
            output.busy = false;
            output.resume = 0;

            // Saved output, and all output in RFC 725, waits for its user. The rest is tried again.
            let is_saved = output.disposition == Disposition::SendAndKeep;
            if (is_saved && had_begun) || session.is_some() {
                output.disposition = Disposition::Hold;
            }
        });
        self.schedule(job.number, file, now + self.settings.limits.retry);
    }
}

/// Two transfers to one place would mix, or one would be refused.
fn punch_waits_for_print(job: &Job) -> bool {
    let pathname = |file| job.output(file).route.as_ref().map(|route| &route.pathname);
    job.output(File::Print).busy && pathname(File::Print) == pathname(File::Punch)
}

fn failure_meaning(stage: Stage, route: Option<&Route>) -> Meaning {
    if stage == Stage::LogOn {
        Meaning::OutputLogOnFailed
    } else if route.is_some_and(is_by_ftp) {
        Meaning::OutputFileFailed
    } else {
        Meaning::OutputSocketFailed
    }
}
