//! Sends a job's output where its owner has asked, and records how that went.
//!
//! In RFC 360, 407 and 477 the service starts a delivery when the output is due. After a failure
//! it follows RFC 407's "RJE Use of File Transfer Protocol":
//!
//! | Failure                          | Transmit and discard | Transmit and save |
//! |----------------------------------|----------------------|-------------------|
//! | The destination is busy or dead  | tried again          | tried again       |
//! | The transfer breaks off          | tried again          | held              |
//! | The login or the file is refused | held                 | held              |
//!
//! Output that was to be discarded anyway, and that nobody claims, is discarded in the end.
//!
//! In RFC 725 a session starts a delivery with OUTPUT, and gets the result as a reply.

use std::io;
use std::time::Duration;

use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::reply::Meaning;

use super::queue::Destination;
use super::service::{JobService, Notice};
use super::transfers::Task;
use crate::base::log::log;
use crate::job::batch::{Disposition, File, Job, Output, Route};
use crate::peer::server::SessionId;
use crate::peer::transfer::{Failure, Outlook, RecordSource, Stage, TransferEvent};
use crate::transport::Network;

/// An output file that is to be sent.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Delivery {
    /// The job's number.
    pub job: u64,
    pub file: File,
}

/// An output that an RFC 725 user has asked for.
#[derive(Clone, Copy)]
pub struct Request {
    pub delivery: Delivery,
    /// It is to be discarded once the user has it.
    pub discard: bool,
}

/// What follows a failed delivery.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Remedy {
    TryAgain,
    Hold,
}

impl Output {
    /// Whether the service is to send it without being asked.
    pub fn is_to_be_sent(&self) -> bool {
        let sends = matches!(self.disposition, Disposition::Send | Disposition::SendAndKeep);
        sends && self.records > 0 && (self.route.is_some() || self.file.is_some())
    }

    /// Forgets that it could not be delivered.
    pub fn clear_trouble(&mut self) {
        self.trouble = None;
        self.expires = None;
    }

    fn expiry(&self) -> Option<Duration> {
        self.expires.map(Duration::from_millis)
    }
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

    /// Does what is due for an output, if it exists and is not being sent.
    pub fn deliver(&mut self, delivery: Delivery, net: &mut dyn Network) {
        let file = delivery.file;
        let is_ready = |job: &&Job| job.output(file).records > 0 && !job.output(file).busy;
        let Some(job) = self.batch.job(delivery.job).filter(is_ready).cloned() else { return };
        let output = job.output(file);

        if output.file.is_some() {
            self.write_named_file(&job, file);
        } else if output.expiry().is_some_and(|expiry| expiry <= net.now()) {
            self.expire(&job, file);
        } else if let Some(route) = output.route.as_ref().filter(|_| output.is_to_be_sent()) {
            if let Err(failure) = self.start_delivery(&job, file, route, net) {
                self.delivery_failed(delivery, failure, output.resume, net.now());
            }
        } else if let Some(expiry) = output.expiry() {
            self.queue.schedule(delivery, expiry);
        }
    }

    /// Starts a transfer, or has the output wait for its destination.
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

        let delivery = Delivery { job: job.number, file };
        let destination = Destination::of(&place);
        if !self.queue.claim(&destination, delivery, job.priority) {
            return Ok(());
        }

        let records = match self.records(job, file) {
            Ok(records) => records,
            Err(error) => {
                self.queue.release(destination);
                return Err(Failure::of_source(Stage::File, &error));
            }
        };
        let tag = self.open(place, route, file.role(), None, Some(records), net);
        self.start(tag, Task::Deliver(delivery, destination), None, net);
        Ok(())
    }

    /// Follows a delivery that the service has started. The receiver has the records before `reached`.
    pub fn delivery_event(
        &mut self,
        delivery: Delivery,
        event: TransferEvent,
        reached: usize,
        now: Duration,
    ) {
        let Delivery { job: number, file } = delivery;
        match event {
            TransferEvent::Marked(marker) => {
                self.batch
                    .change_in_memory(number, |job| job.output_mut(file).marker = Some(marker));
            }
            TransferEvent::Done => self.delivered(delivery),
            TransferEvent::Failed(failure) => self.delivery_failed(delivery, failure, reached, now),
            _ => {}
        }
    }

    /// Notes that an output has reached its receiver, and carries out its disposition.
    pub fn delivered(&mut self, Delivery { job: number, file }: Delivery) {
        self.batch.change_in_memory(number, |job| {
            job.output_mut(file).clear_trouble();
            // The first release kept an output's trouble with the job.
            job.trouble.take_if(|trouble| trouble.starts_with(file.name()));
        });
        self.batch.delivered(number, file);
    }

    fn delivery_failed(
        &mut self,
        delivery: Delivery,
        failure: Failure,
        reached: usize,
        now: Duration,
    ) {
        let Some(job) = self.batch.job(delivery.job).cloned() else { return };
        let file = delivery.file;
        let output = job.output(file);

        // The same failure is reported once, however often it is tried again.
        let trouble = trouble_of(&job, file, &failure.reason);
        let is_new = output.trouble.as_ref() != Some(&trouble);
        if is_new {
            log(escaped(&trouble));
            let meaning = failure_meaning(failure.stage, output.route.as_ref());
            self.tell_owner(&job, Notice::News(meaning, trouble.clone()));
        }

        let is_saved = output.disposition == Disposition::SendAndKeep;
        let remedy = remedy(&failure, is_saved);
        let expiry = output.expiry().unwrap_or(now.saturating_add(self.settings.limits.keep));
        let expiry = (remedy == Remedy::TryAgain || !is_saved).then_some(expiry);

        let note_failure = |job: &mut Job| {
            let output = job.output_mut(file);
            output.busy = false;
            output.trouble = Some(trouble);
            output.expires = expiry.map(|time| time.as_millis().try_into().unwrap_or(u64::MAX));

            if remedy == Remedy::Hold {
                output.disposition = Disposition::Hold;
            }
            if failure.stage == Stage::Transfer {
                output.resume = if remedy == Remedy::Hold { reached } else { 0 };
            }
        };
        if is_new || remedy == Remedy::Hold {
            self.batch.change(job.number, note_failure);
        } else {
            self.batch.change_in_memory(job.number, note_failure);
        }

        if let Some(expiry) = expiry {
            let retry = now + self.settings.limits.retry;
            let next = if remedy == Remedy::TryAgain { retry.min(expiry) } else { expiry };
            self.queue.schedule(delivery, next);
        }
    }

    /// Gives up on output that has been undeliverable for too long.
    fn expire(&mut self, job: &Job, file: File) {
        let name = file.name();
        if job.output(file).disposition == Disposition::SendAndKeep {
            self.batch.change(job.number, |job| {
                job.output_mut(file).disposition = Disposition::Hold;
                job.output_mut(file).expires = None;
            });
            return;
        }

        let text = format!("Undeliverable, unclaimed {name} output of job {} discarded", job.id);
        log(&text);
        self.batch.change(job.number, |job| {
            let output = job.output_mut(file);
            output.disposition = Disposition::Discard;
            output.expires = None;
            output.trouble = Some(text.clone());
        });

        // After days, the session that submitted the job is gone.
        let session = self.session_to_tell(job).or_else(|| self.session_of(&job.owner));
        self.notify(session, Notice::News(Meaning::OutputDiscarded, text));
    }

    /// Follows the transfer with which `session` has an output sent.
    pub fn request_event(
        &mut self,
        request: Request,
        session: Option<SessionId>,
        event: TransferEvent,
    ) {
        let (meaning, text) = match event {
            TransferEvent::Open => (Meaning::TransferStarted, "Transfer started".into()),
            TransferEvent::Done => {
                self.request_met(request);
                (Meaning::TransferCompleted, "Output sent".into())
            }
            TransferEvent::Failed(Failure { stage: Stage::Connect, reason, .. }) => {
                (Meaning::DataConnectionFailed, self.request_failed(request.delivery, &reason))
            }
            TransferEvent::Failed(Failure { reason, .. }) => {
                (Meaning::TransferBroken, self.request_failed(request.delivery, &reason))
            }
            _ => return,
        };
        self.notify(session, Notice::Answer(meaning, text));
    }

    pub fn request_met(&mut self, Request { delivery, discard }: Request) {
        let disposition = if discard { Disposition::Send } else { Disposition::Hold };
        self.batch.change_in_memory(delivery.job, |job| {
            job.output_mut(delivery.file).disposition = disposition;
        });
        self.delivered(delivery);
    }

    /// Holds an output, and keeps the reason for STATUS. Returns the text for the reply.
    pub fn request_failed(&mut self, Delivery { job, file }: Delivery, reason: &str) -> String {
        let Some(trouble) = self.batch.job(job).map(|job| trouble_of(job, file, reason)) else {
            return reason.into();
        };

        self.batch.change(job, |job| {
            let output = job.output_mut(file);
            output.busy = false;
            output.disposition = Disposition::Hold;
            output.trouble = Some(trouble.clone());
        });
        trouble
    }

    /// Marks an output as being sent, or as free again.
    pub fn set_busy(&mut self, Delivery { job, file }: Delivery, is_busy: bool) {
        self.batch.change_in_memory(job, |job| job.output_mut(file).busy = is_busy);
    }
}

fn trouble_of(job: &Job, file: File, reason: &str) -> String {
    format!("{} output of job {} was not delivered: {reason}", file.name(), job.id)
}

fn remedy(failure: &Failure, is_saved: bool) -> Remedy {
    let has_broken_off = failure.stage == Stage::Transfer;
    if failure.outlook == Outlook::Lasting || (is_saved && has_broken_off) {
        Remedy::Hold
    } else {
        Remedy::TryAgain
    }
}

fn failure_meaning(stage: Stage, route: Option<&Route>) -> Meaning {
    if stage == Stage::LogOn {
        Meaning::OutputLogOnFailed
    } else if route.is_some_and(Route::is_by_ftp) {
        Meaning::OutputFileFailed
    } else {
        Meaning::OutputSocketFailed
    }
}
