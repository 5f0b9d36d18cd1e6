//! What is discarded only once the user has something that was sent on the control connection.
//!
//! That connection stays open, so no close confirms each thing that it carries. The user's host
//! must have acknowledged the bytes. For output, the user must also have gone on with a command,
//! since a client that cannot save a listing resets the connection instead. If the user only
//! closes, the transport tells whether they had read everything.

use crate::peer::server::rje::JobFile;
use crate::peer::server::rje::deliver::{Delivery, Request};
use crate::peer::server::rje::service::JobService;
use crate::peer::server::rje::turn::Turn;
use crate::transport::Network;

/// What the user is to have received.
pub(super) enum Receipt {
    Output(Request),
    /// The reply to a SCHED that discards its file. It leaves only when the job is stored.
    JobId {
        deck_file: String,
    },
}

pub(super) struct Awaited {
    receipt: Receipt,
    /// How many bytes of the connection it takes.
    bytes: u64,
}

impl Turn<'_> {
    /// Waits for the user to have all that has been written so far.
    pub(super) fn await_receipt(&mut self, receipt: Receipt) {
        let bytes = self.net.progress(self.session.conn).sent;
        self.session.rfc725.awaited = Some(Awaited { receipt, bytes });
    }

    /// Acts on a receipt that needs no word from the user.
    pub(super) fn watch_receipt(&mut self) {
        if let Some(Awaited { receipt: Receipt::JobId { .. }, .. }) = self.session.rfc725.awaited {
            self.confirm_receipt();
        }
    }

    /// The user has gone on. Returns false if their host has yet to acknowledge what is awaited.
    pub fn confirm_receipt(&mut self) -> bool {
        let Some(awaited) = self.session.rfc725.awaited.take() else { return true };
        if self.net.progress(self.session.conn).acknowledged < awaited.bytes {
            self.session.rfc725.awaited = Some(awaited);
            return false;
        }

        match awaited.receipt {
            Receipt::Output(request) => self.service.output_received(request, self.net),
            Receipt::JobId { deck_file } => {
                if let Some(files) = &self.service.settings.files {
                    // It may have been removed by FTP meanwhile.
                    let _ = files.remove(self.session.owner(), &deck_file);
                }
            }
        }
        true
    }

    /// Closes the control connection. If the user has closed it, that may confirm an output.
    pub fn close_control_connection(&mut self) {
        self.watch_receipt();

        let conn = self.session.conn;
        match self.session.rfc725.awaited.take() {
            Some(Awaited { receipt: Receipt::Output(request), .. })
                if self.session.lines.has_ended =>
            {
                self.service.last_outputs.insert(conn.id, request);
                self.net.deliver(conn);
            }
            _ => self.net.close(conn),
        }
    }
}

impl JobService {
    /// Another session may have asked for the same output meanwhile.
    pub fn output_received(&mut self, request: Request, net: &mut dyn Network) {
        let Delivery { job: number, file } = request.delivery;
        if request.discard {
            self.interrupt(number, JobFile::Output(file), net);
        }
        if self.batch.job(number).is_some_and(|job| !job.output(file).busy) {
            self.request_met(request);
        }
    }
}
