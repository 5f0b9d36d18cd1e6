//! Writes output to a file at the server.
//!
//! A worker does the writing and the sync, so that no session waits for the disk. Whoever has
//! asked for the file hears of it only when it is complete.

use std::io::{self, Write};

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::transfer::{Format, RecordEnd};

use crate::base::worker::{Cancel, Worker};
use crate::job::batch::{Disposition, File, Job, RecordReader};
use crate::job::content::Content;
use crate::peer::server::SessionId;
use crate::peer::server::rje::deliver::{Delivery, Request};
use crate::peer::server::rje::service::{JobService, Notice};

/// Who waits for a file.
#[derive(Clone, Copy)]
pub enum Waiter {
    /// The file was named before the job had run. The news of its completion waits.
    Job,
    Outdef(SessionId),
    Output(SessionId),
}

pub struct FileWrite {
    name: String,
    discard: bool,
    waiter: Waiter,
    worker: Worker<io::Result<()>>,
}

impl JobService {
    /// Writes an output to the file that was named for it before the job had run.
    pub fn write_named_file(&mut self, job: &Job, file: File) {
        let output = job.output(file);
        let Some(name) = output.file.clone() else { return };

        let delivery = Delivery { job: job.number, file };
        let discard = output.disposition == Disposition::Send;
        self.write_file(Request { delivery, discard }, name, Waiter::Job);
    }

    /// Starts to write an output to the file `name`.
    pub fn write_file(&mut self, request: Request, name: String, waiter: Waiter) {
        let Request { delivery, discard } = request;
        match self.spawn_writer(delivery, name.clone()) {
            Ok(worker) => {
                self.set_busy(delivery, true);
                self.file_writes.insert(delivery, FileWrite { name, discard, waiter, worker });
            }
            Err(error) => self.file_written(request, &name, waiter, Err(error)),
        }
    }

    fn spawn_writer(&self, delivery: Delivery, name: String) -> io::Result<Worker<io::Result<()>>> {
        let files = self.settings.files.clone().ok_or(io::ErrorKind::Unsupported)?;
        let owner = self.batch.job(delivery.job).ok_or(io::ErrorKind::NotFound)?.owner.clone();
        let mut records = self.batch.read(delivery.job, delivery.file)?;

        let draft = format!(".{}.{}.draft", delivery.job, delivery.file.name());
        Worker::spawn(move |cancel| {
            files.write(&owner, &name, &draft, |out| copy(&mut records, delivery.file, out, cancel))
        })
    }

    /// Reports the files that are complete.
    pub fn watch_file_writes(&mut self) {
        for (delivery, mut write) in std::mem::take(&mut self.file_writes) {
            if let Some(result) = write.worker.poll() {
                let request = Request { delivery, discard: write.discard };
                self.file_written(request, &write.name, write.waiter, result);
            } else {
                self.file_writes.insert(delivery, write);
            }
        }
    }

    /// Stops waiting for the file that an output is being written to, if there is one.
    pub fn abandon_file_write(&mut self, delivery: Delivery) {
        if let Some(FileWrite { name, waiter, .. }) = self.file_writes.remove(&delivery) {
            let request = Request { delivery, discard: false };
            self.file_written(request, &name, waiter, Err(io::ErrorKind::Interrupted.into()));
        }
    }

    fn file_written(
        &mut self,
        request: Request,
        name: &str,
        waiter: Waiter,
        result: io::Result<()>,
    ) {
        let Delivery { job: number, file } = request.delivery;
        self.batch.change_in_memory(number, |job| job.output_mut(file).file = None);

        let trouble = match result {
            Ok(()) => {
                self.request_met(request);
                None
            }
            Err(error) => {
                let reason = format!("{name} cannot be written: {}", error.kind());
                Some(self.request_failed(request.delivery, &reason))
            }
        };

        let (session, meaning, text) = match (waiter, trouble) {
            (Waiter::Job, _) => return self.announce_end(number),
            (Waiter::Outdef(session) | Waiter::Output(session), Some(trouble)) => {
                (session, Meaning::FileNotFound, trouble)
            }
            (Waiter::Outdef(session), None) => (session, Meaning::Okay, "Output written".into()),
            (Waiter::Output(session), None) => {
                (session, Meaning::TransferCompleted, "Output written".into())
            }
        };
        self.notify(Some(session), Notice::Answer(meaning, text));
    }
}

/// Writes a listing as text, or cards as they are.
fn copy(
    records: &mut RecordReader,
    file: File,
    out: &mut dyn Write,
    cancel: &Cancel,
) -> io::Result<()> {
    let format =
        Format { charset: Some(Charset::Ebcdic), asa: file == File::Print, ..Format::LINES };
    let mut content = Content::of(file.role(), false);
    let mut bytes = Vec::new();

    for index in 0.. {
        if cancel.is_set() {
            return Err(io::ErrorKind::Interrupted.into());
        }

        let Some(record) = records.get(index)? else { break };
        content.record(record, format, RecordEnd::Boundary, &mut bytes);
        out.write_all(&bytes)?;
        bytes.clear();
    }

    content.finish(&mut bytes);
    out.write_all(&bytes)
}
