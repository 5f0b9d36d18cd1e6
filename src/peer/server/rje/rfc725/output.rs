//! OUTPUT: a listing to the control connection, a data connection or a file.

use rjescope_dissectors::reply::Code;
use rjescope_dissectors::rje::Command;
use rjescope_dissectors::telnet;
use rjescope_dissectors::transfer::Format;

use crate::job::batch::{Disposition, File, Job, Stage};
use crate::peer::server::rje::service::Task;
use crate::peer::server::rje::session::Turn;
use crate::peer::transfer::BATCH;

use super::{Printing, Way};

impl Turn<'_> {
    pub(super) fn output(&mut self, job: Job, command: &Command<'_>) {
        let with = &command.operands;
        let named = with.destination.and_then(|file| File::named(Some(file.name)));
        let (file, given) = (
            named.unwrap_or(File::Print),
            Way::of(command, with.destination.filter(|_| named.is_none())),
        );
        if with.argument.is_some() {
            return self.reply(504, "The parameters are TELNET, or a host and a socket");
        } else if job.output(file).records == 0 || job.output(file).busy {
            return self.reply(
                450,
                if job.stage == Stage::Ended {
                    "There is no such output to send"
                } else {
                    "The job has not completed"
                },
            );
        }
        let defined = self
            .session
            .proposal
            .outputs
            .iter()
            .find(|(id, _)| id.is_empty() || *id == job.id)
            .map(|(_, way)| way.clone());
        if given.is_some() {
            self.session.proposal.ready[1]
                .take()
                .into_iter()
                .for_each(|errand| self.service.abandon(errand, self.net));
        }
        let way = given.or(defined).unwrap_or(if job.source.is_some() {
            Way::Socket(None)
        } else {
            Way::Telnet
        });
        let Ok(feed) = self.service.feed(&job, file) else {
            return self.reply(451, "The output cannot be read");
        };
        self.service.batch.change_in_memory(job.number, |job| {
            job.output_mut(file).disposition =
                if with.discard { Disposition::Send } else { Disposition::Hold }
        });
        match way {
            Way::Telnet => {
                self.session.proposal.printing = Some(Printing::Offered(job.number, file, feed));
                self.reply(261, "Output ready. Type an empty line when ready");
            }
            Way::Socket(pathname) => {
                self.transfer(pathname, file.role(), Task::Deliver(job.number, file), Some(feed))
            }
            Way::File(name) if self.may_use(&name) => {
                let mut job = job;
                job.output_mut(file).file = Some(name);
                match self.service.write_file(&job, file) {
                    Ok(()) => self.reply(226, "Output written"),
                    Err(error) => {
                        self.reply(450, format!("The file cannot be written: {}", error.kind()))
                    }
                }
            }
            Way::File(_) => {}
        }
    }

    /// Sends the next piece of output on the control connection.
    pub fn pump_output(&mut self) {
        let Some(Printing::Sending(number, file, feed)) = &mut self.session.proposal.printing
        else {
            return;
        };
        let (mut out, sent) = (Vec::new(), Printing::Sent(*number, *file));
        let line = |text: &[u8], out: &mut Vec<u8>| {
            // The RFC has no escape for a line that would end the output or pass for a reply.
            let is_ambiguous = text == b"."
                || Code::split(&String::from_utf8_lossy(text))
                    .is_some_and(|(_, rest)| rest.starts_with(' '));
            telnet::encode_line(&[&b" "[..usize::from(is_ambiguous)], text].concat(), out);
        };
        while out.len() < BATCH {
            if !feed.next(Format::LINES, |text| line(text, &mut out)) {
                out.extend(b".\r\n");
                self.write(&out);
                self.session.proposal.printing = Some(sent);
                return self.end_printing(226, "Output sent");
            }
        }
        self.write(&out);
    }

    pub(super) fn stop_printing(&mut self, number: u64, file: File, text: &str) {
        self.service
            .batch
            .change_in_memory(number, |job| job.output_mut(file).disposition = Disposition::Hold);
        self.end_printing(426, text);
    }

    pub(super) fn end_printing(&mut self, code: u16, text: &str) {
        self.reply(code, text);
        for (code, text) in std::mem::take(&mut self.session.proposal.postponed) {
            self.reply(code, text);
        }
    }

    pub fn confirm_output(&mut self) {
        if let Some(Printing::Sent(number, file)) = self
            .session
            .proposal
            .printing
            .take_if(|printing| matches!(printing, Printing::Sent(..)))
        {
            self.service.batch.delivered(number, file);
        }
    }
}
