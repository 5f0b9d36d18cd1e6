//! SCHED: a deck from the control connection, a data connection or a file.

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::rje::{Command, Operands};
use rjescope_dissectors::transfer::Role;

use crate::job::batch::{Deck, Disposition, Intake, Job, Refusal};
use crate::peer::server::rje::service::Task;
use crate::peer::server::rje::session::Turn;
use crate::peer::transfer::RecordSource;

use super::Way;

impl Turn<'_> {
    pub(super) fn schedule(&mut self, command: &Command<'_>) {
        let Operands { source, destination, .. } = command.operands;
        if self.service.batch.is_full() {
            return self.refuse_command(command, 452, "The job queue is full");
        }
        let mut job = self.new_job();
        if let Some(file) = destination {
            if !self.may_use(file.name) {
                return;
            }
            (job.outputs.print.file, job.outputs.print.disposition) = (
                Some(file.name.into()),
                if file.discard { Disposition::Send } else { Disposition::Hold },
            );
        }
        let intake = Intake::single(self.service.settings.limits.cards);
        match Way::of(command, source)
            .or(self.session.proposal.input.clone())
            .unwrap_or(Way::Socket(None))
        {
            Way::Telnet => self.session.proposal.deck = Some((Some(job), Ok(intake))),
            Way::File(name) if self.may_use(&name) => {
                self.schedule_file(job, intake, &name, source.is_some_and(|file| file.discard))
            }
            Way::File(_) => {}
            Way::Socket(pathname) => {
                self.service.totals.models[1] += 1;
                // Its output goes the same way, unless the user says otherwise.
                job.source = Some(
                    self.route(pathname.clone().unwrap_or_else(|| "the default socket".into()), 0),
                );
                let task = self.service.fetch_task(job, None);
                self.transfer(pathname, Role::Deck, task, None);
            }
        }
    }

    pub(super) fn transfer(
        &mut self,
        pathname: Option<String>,
        role: Role,
        task: Task,
        feed: Option<RecordSource>,
    ) {
        let ready = self.session.proposal.ready[usize::from(role != Role::Deck)].take();
        let Some(tag) = ready.or_else(|| self.connect(pathname, role)) else { return };
        self.reply(
            if ready.is_some() { 125 } else { 150 },
            if ready.is_some() { "Transfer started" } else { "Opening the data connection" },
        );
        self.service
            .errands
            .get_mut(&tag)
            .into_iter()
            .zip(feed)
            .for_each(|(errand, feed)| errand.transfer.source = Some(feed));
        self.session.transfer = Some(tag);
        self.service.start(
            tag,
            task,
            Some(self.session.proposal.parameters.format(Era::Rfc959)),
            self.net,
        );
    }

    pub(super) fn schedule_file(
        &mut self,
        job: Job,
        mut intake: Intake,
        name: &str,
        discard: bool,
    ) {
        let cards =
            match self.service.settings.files.as_ref().map(|files| files.read(&job.owner, name)) {
                Some(Ok(bytes)) => crate::job::deck::read(&bytes),
                Some(Err(error)) => {
                    return self.reply(450, format!("The file cannot be read: {}", error.kind()));
                }
                None => return,
            };
        let filled = cards.map_err(|error| error.to_string()).and_then(|cards| {
            cards
                .into_iter()
                .try_for_each(|card| intake.card(card).map(drop))
                .map_err(|refusal| refusal.to_string())
        });
        self.service.totals.models[2] += 1;
        if self.submit(job, filled.map(|()| intake.take()))
            && discard
            && let Some(files) = &self.service.settings.files
        {
            // A file that is everyone's stays.
            let _ = files.remove(&self.owner(), name);
        }
    }

    pub(super) fn submit(&mut self, job: Job, deck: Result<Deck, String>) -> bool {
        let (code, text) =
            match deck.map(|deck| self.service.batch.submit(job, deck, self.net.now())) {
                Ok(Ok(number)) => (
                    360,
                    format!(
                        "Job {} successfully submitted",
                        self.service.batch.job(number).map_or("", |job| &job.id)
                    ),
                ),
                Ok(Err(refusal)) => (
                    if matches!(refusal, Refusal::NoJobCard) { 501 } else { 452 },
                    format!("The deck was not accepted: {refusal}"),
                ),
                Err(reason) => (552, format!("The deck was not accepted: {reason}")),
            };
        self.reply(code, text);
        code == 360
    }

    /// Takes a line of a deck on the control connection. None is one that is too long.
    pub fn inline_card(&mut self, line: Option<&str>) {
        let Some((job, intake)) = self.session.proposal.deck.take() else { return };
        if line != Some(".") {
            let card = Ebcdic.bytes(line.unwrap_or(&"?".repeat(81)));
            let intake = intake.and_then(|mut intake| {
                intake.card(card).map(|_| intake).map_err(|refusal| refusal.to_string())
            });
            self.session.proposal.deck = Some((job, intake));
        } else if let Some(job) = job {
            self.service.totals.models[0] += 1;
            self.submit(job, intake.map(|mut intake| intake.take()));
        }
    }
}
