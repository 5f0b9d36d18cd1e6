//! OUTPUT: a listing to the control connection, a data connection or a file.

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Command, Verb, inline};
use rjescope_dissectors::transfer::Format;

use super::{Direction, State, Way};
use crate::job::batch::{Disposition, File, Job, Stage};
use crate::peer::server::rje::deliver::Delivery;
use crate::peer::server::rje::transfers::Task;
use crate::peer::server::rje::turn::Turn;
use crate::peer::transfer::{BATCH, RecordSource};

/// Output on the control connection.
pub(super) enum InlineOutput {
    /// The user has been asked for an empty line.
    Offered(Delivery, RecordSource),
    Sending(Delivery, RecordSource),
    /// Only the user's next word shows that it has arrived.
    Sent(Delivery),
}

impl State {
    /// Whether output has the control connection, so that news must wait.
    pub fn is_printing(&self) -> bool {
        matches!(self.inline_output, Some(InlineOutput::Offered(..) | InlineOutput::Sending(..)))
    }

    pub fn is_sending(&self) -> bool {
        matches!(self.inline_output, Some(InlineOutput::Sending(..)))
    }
}

impl Turn<'_> {
    pub(super) fn output(&mut self, job: Job, command: &Command<'_>) {
        let operands = &command.operands;
        if operands.argument.is_some() {
            let text = "The parameters are TELNET, or a host and a socket";
            self.reply(Meaning::OperandNotImplemented, text);
            return;
        }

        // The operand after the job names one of its output files, or else a file to write.
        let named = operands.destination.and_then(|file| File::named(Some(file.name)));
        let destination = operands.destination.filter(|_| named.is_none());
        let file = named.unwrap_or(File::Print);
        if job.output(file).records == 0 || job.output(file).busy {
            let text = match job.stage {
                Stage::Ended => "There is no such output to send",
                _ => "The job has not completed",
            };
            self.reply(Meaning::FileNotFound, text);
            return;
        }

        let way = self.choose_way(&job, Way::of(command, destination));
        let Ok(records) = self.service.records(&job, file) else {
            self.reply(Meaning::LocalError, "The output cannot be read");
            return;
        };
        let disposition = if operands.discard { Disposition::Send } else { Disposition::Hold };
        self.service
            .batch
            .change_in_memory(job.number, |job| job.output_mut(file).disposition = disposition);

        let delivery = Delivery { job: job.number, file };
        match way {
            Way::Telnet => {
                self.session.rfc725.inline_output = Some(InlineOutput::Offered(delivery, records));
                self.reply(Meaning::OutputReady, "Output ready. Type an empty line when ready");
            }
            Way::Socket(pathname) => {
                self.begin_transfer(pathname, file.role(), Task::Deliver(delivery), Some(records));
            }
            Way::File(name) => self.output_to_file(job, file, name),
        }
    }

    /// The way that OUTPUT has `given`, or else OUTDEF's, or else the way that the deck came.
    fn choose_way(&mut self, job: &Job, given: Option<Way>) -> Way {
        if let Some(way) = given {
            self.close_idle_connection(Direction::Output);
            way
        } else if let Some(way) = self.session.rfc725.defined_output(job) {
            way
        } else if job.source.is_some() {
            Way::Socket(None)
        } else {
            Way::Telnet
        }
    }

    fn output_to_file(&mut self, mut job: Job, file: File, name: String) {
        if !self.require_usable_file(&name) {
            return;
        }

        job.output_mut(file).file = Some(name);
        match self.service.write_file(&job, file) {
            Ok(()) => self.reply(Meaning::TransferCompleted, "Output written"),
            Err(error) => {
                let text = format!("The file cannot be written: {}", error.kind());
                self.reply(Meaning::FileNotFound, text);
            }
        }
    }

    /// Lets a line start or stop the output on the control connection. Returns true if the line
    /// was the empty one that starts it, and so is no command.
    pub(super) fn steer_inline_output(&mut self, line: &str, verb: Option<Verb>) -> bool {
        match self.session.rfc725.inline_output.take() {
            Some(InlineOutput::Offered(delivery, records)) if line.trim().is_empty() => {
                self.session.rfc725.inline_output = Some(InlineOutput::Sending(delivery, records));
                self.send_inline_output();
                return true;
            }
            Some(InlineOutput::Offered(delivery, _)) => {
                self.give_up_output(delivery, "The output was not asked for with an empty line");
            }
            Some(InlineOutput::Sending(delivery, _)) if verb == Some(Verb::Abort) => {
                let mut out = Vec::new();
                inline::encode_end(&mut out);
                self.write(&out);
                self.give_up_output(delivery, "Transfer aborted");
            }
            unchanged => self.session.rfc725.inline_output = unchanged,
        }
        false
    }

    /// Sends the next piece of output on the control connection.
    pub fn send_inline_output(&mut self) {
        let Some(InlineOutput::Sending(delivery, records)) = &mut self.session.rfc725.inline_output
        else {
            return;
        };
        let delivery = *delivery;

        let mut out = Vec::new();
        let mut has_more = true;
        while has_more && out.len() < BATCH {
            let next =
                records.try_next(Format::LINES, |line| inline::encode_output(line, &mut out));
            let Ok(is_record) = next else {
                inline::encode_end(&mut out);
                self.write(&out);
                self.session.rfc725.inline_output = None;
                self.give_up_output(delivery, "The output cannot be read");
                return;
            };
            has_more = is_record;
        }
        if has_more {
            self.write(&out);
            return;
        }

        inline::encode_end(&mut out);
        self.write(&out);
        self.session.rfc725.inline_output = Some(InlineOutput::Sent(delivery));
        self.reply(Meaning::TransferCompleted, "Output sent");
        self.send_postponed_news();
    }

    fn give_up_output(&mut self, Delivery { job, file }: Delivery, reason: &str) {
        self.service
            .batch
            .change_in_memory(job, |job| job.output_mut(file).disposition = Disposition::Hold);
        self.reply(Meaning::TransferBroken, reason);
        self.send_postponed_news();
    }

    fn send_postponed_news(&mut self) {
        for (meaning, text) in std::mem::take(&mut self.session.rfc725.postponed_news) {
            self.reply(meaning, text);
        }
    }

    /// Counts output that has all been sent as delivered, because the user has spoken again.
    pub fn confirm_inline_output(&mut self) {
        if let Some(InlineOutput::Sent(Delivery { job, file })) = self.session.rfc725.inline_output
        {
            self.session.rfc725.inline_output = None;
            self.service.batch.delivered(job, file);
        }
    }
}
