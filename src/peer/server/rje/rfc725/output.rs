//! OUTPUT: a listing to the control connection, a data connection or a file.

use std::io;
use std::time::Duration;

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Command, Verb, inline};
use rjescope_dissectors::transfer::Format;

use super::define::Way;
use super::write::Waiter;
use super::{Measurement, Receipt, State};
use crate::job::batch::{File, Job, Stage};
use crate::peer::server::rje::deliver::{Delivery, Request};
use crate::peer::server::rje::transfers::Task;
use crate::peer::server::rje::turn::Turn;
use crate::peer::transfer::{BATCH, RecordSource};

/// The most news that waits for output on the control connection. STATUS has the rest.
const MAX_POSTPONED: usize = 1000;

/// Output on the control connection.
pub(super) struct InlineOutput {
    request: Request,
    records: RecordSource,
    /// When the user sent the empty line that asks for it. None until then.
    begun: Option<Duration>,
    /// How many bytes of it have been written.
    bytes: u64,
}

impl InlineOutput {
    /// Adds the next piece to `out`. Returns false if that was the last.
    fn next_piece(&mut self, out: &mut Vec<u8>) -> io::Result<bool> {
        while out.len() < BATCH {
            let is_punch = self.request.delivery.file == File::Punch;
            let mut would_change = is_punch && !self.records.is_next_printable()?;

            let has_more = self.records.try_next(Format::LINES, |line| {
                let is_first = self.bytes == 0 && out.is_empty();
                would_change |= is_punch && inline::would_be_misread(line, is_first);
                if !would_change {
                    inline::encode_output(line, is_first, out);
                }
            })?;

            if would_change {
                let card = self.records.position;
                let reason = format!("card {card} would be changed. Use a data connection");
                return Err(io::Error::other(reason));
            }
            if !has_more {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl State {
    pub fn is_sending(&self) -> bool {
        self.inline_output.as_ref().is_some_and(|output| output.begun.is_some())
    }

    /// Keeps news out of the output on the control connection. False if there is no such output.
    pub fn postpone_news(&mut self, meaning: Meaning, text: &str) -> bool {
        let is_printing = self.inline_output.is_some();
        if is_printing && self.postponed_news.len() < MAX_POSTPONED {
            self.postponed_news.push((meaning, text.into()));
        }
        is_printing
    }
}

impl Turn<'_> {
    pub(super) fn output(&mut self, job: &Job, command: &Command<'_>) {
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
        if !self.require_free_output(job, file) {
            return;
        }

        let delivery = Delivery { job: job.number, file };
        let request = Request { delivery, discard: operands.discard };
        match Way::of(command, destination).unwrap_or_else(|| self.default_way(job, file)) {
            Way::Telnet => self.offer_inline_output(job, request),
            Way::Socket(pathname) => {
                let Some(records) = self.records_or_refuse(job, request) else { return };
                let subject = self.session.rfc725.definitions.subject_for(job);
                self.begin_transfer(subject, pathname, Task::Send(request), Some(records));
            }
            Way::File(name) => {
                if self.require_usable_file(&name) {
                    self.session.awaits_answer = true;
                    self.service.write_file(request, name, Waiter::Output(self.session.conn.id));
                }
            }
        }
    }

    /// Refuses an output that does not exist or is being sent, and then returns false.
    pub(super) fn require_free_output(&mut self, job: &Job, file: File) -> bool {
        let output = job.output(file);
        if job.stage != Stage::Ended {
            self.reply(Meaning::FileNotFound, "The job has not completed");
        } else if output.records == 0 {
            self.reply(Meaning::FileNotFound, "There is no such output to send");
        } else if output.busy {
            self.reply(Meaning::FileBusy, "That output is being sent");
        } else {
            return true;
        }
        false
    }

    /// OUTDEF's way, or else the way that the deck came.
    fn default_way(&self, job: &Job, file: File) -> Way {
        let definitions = &self.session.rfc725.definitions;
        match definitions.way(definitions.subject_for(job)) {
            // OUTDEF's file is the listing's, and the cards must not replace that.
            Some(way) if file == File::Print || !matches!(way, Way::File(_)) => way.clone(),
            _ if job.source.is_some() => Way::Socket(None),
            _ => Way::Telnet,
        }
    }

    fn records_or_refuse(&mut self, job: &Job, request: Request) -> Option<RecordSource> {
        match self.service.records(job, request.delivery.file) {
            Ok(records) => Some(records),
            Err(error) => {
                let reason = format!("it cannot be read: {error}");
                let trouble = self.service.request_failed(request.delivery, &reason);
                self.reply(Meaning::LocalError, trouble);
                None
            }
        }
    }

    fn offer_inline_output(&mut self, job: &Job, request: Request) {
        let Some(records) = self.records_or_refuse(job, request) else { return };
        self.service.set_busy(request.delivery, true);
        self.service.inline_outputs.insert(request.delivery, self.session.conn.id);

        let output = InlineOutput { request, records, begun: None, bytes: 0 };
        self.session.rfc725.inline_output = Some(Box::new(output));
        self.reply(Meaning::OutputReady, "Output ready. Type an empty line when ready");
    }

    /// Lets a line start or stop the output on the control connection. Returns true if the line
    /// was the empty one that starts it, and so is no command.
    pub(super) fn steer_inline_output(&mut self, is_empty: bool, verb: Option<Verb>) -> bool {
        let Some(output) = &mut self.session.rfc725.inline_output else { return false };

        match output.begun {
            None if is_empty => {
                output.begun = Some(self.net.now());
                self.send_inline_output();
                return true;
            }
            None => self.stop_inline_output("The output was not asked for with an empty line"),
            Some(_) if verb == Some(Verb::Abort) => self.stop_inline_output("Transfer aborted"),
            Some(_) => {}
        }
        false
    }

    /// Sends the next piece of output on the control connection.
    pub fn send_inline_output(&mut self) {
        let Some(output) = &mut self.session.rfc725.inline_output else { return };
        let Some(begun) = output.begun else { return };

        let mut out = Vec::new();
        let result = output.next_piece(&mut out);
        output.bytes += out.len() as u64;
        let InlineOutput { request, bytes, .. } = **output;

        self.session.last_active = self.net.now();
        self.write(&out);

        match result {
            Ok(true) => {}
            Ok(false) => {
                self.end_inline_output();
                self.await_receipt(Receipt::Output(request));

                let time = self.net.now() - begun;
                self.count_transfer(Measurement { is_input: false, mode: None, bytes, time });
                self.reply(Meaning::TransferCompleted, "Output sent");
                self.send_postponed_news();
            }
            Err(error) => {
                let trouble = self.service.request_failed(request.delivery, &error.to_string());
                self.stop_inline_output(&trouble);
            }
        }
    }

    /// Breaks off the output on the control connection, if there is one. It is kept.
    pub fn stop_inline_output(&mut self, reason: &str) {
        if self.session.rfc725.inline_output.is_some() {
            self.end_inline_output();
            self.reply(Meaning::TransferBroken, reason);
            self.send_postponed_news();
        }
    }

    /// Gives the control connection back to the replies, and frees the output.
    fn end_inline_output(&mut self) {
        if self.session.rfc725.is_sending() {
            let mut out = Vec::new();
            inline::encode_end(&mut out);
            self.write(&out);
        }
        self.free_inline_output();
    }

    pub fn free_inline_output(&mut self) {
        let Some(output) = self.session.rfc725.inline_output.take() else { return };
        if self.service.inline_outputs.remove(&output.request.delivery).is_some() {
            self.service.set_busy(output.request.delivery, false);
        }
    }

    fn send_postponed_news(&mut self) {
        for (meaning, text) in std::mem::take(&mut self.session.rfc725.postponed_news) {
            self.reply(meaning, text);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_oldest_news_waits_for_output() {
        let request = Request { delivery: Delivery { job: 1, file: File::Print }, discard: false };
        let records = RecordSource::cards(Vec::new());
        let output = InlineOutput { request, records, begun: None, bytes: 0 };
        let mut state = State { inline_output: Some(Box::new(output)), ..State::default() };

        // News beyond the limit is dropped, and so is not mixed into the output either.
        for job in 1..=MAX_POSTPONED + 1 {
            assert!(state.postpone_news(Meaning::JobCompleted, &job.to_string()));
        }
        assert_eq!(state.postponed_news.len(), MAX_POSTPONED);
        assert_eq!(state.postponed_news[MAX_POSTPONED - 1].1, MAX_POSTPONED.to_string());
    }
}
