//! The commands of RFC 360 and 407.

use std::time::Duration;

use rjescope_dissectors::rje::{Command, Dialect, Verb};

use super::session::{Defaults, Turn, fate_of, pathname_of};
use crate::job::batch::{Disposition, File, Job, Stage};
use crate::peer::server::PAGE;

const NO_SUCH_FILE: &str = "The output files are PRINT and PUNCH, or A and B";

impl Turn<'_> {
    pub fn official_command(&mut self, command: &Command<'_>) {
        let with = &command.operands;
        match command.verb {
            Verb::User => {
                self.session.candidate = with.user.map(str::to_owned);
                // A new log-on may follow BYE, so the close must wait for it.
                if std::mem::take(&mut self.session.leaving) {
                    self.log_off();
                }
                self.reply(330, "Enter password");
            }
            _ if self.session.leaving => self.reply(504, "Only USER may follow BYE"),
            Verb::Pass => self.password(with.password.unwrap_or_default()),
            Verb::Bye => {
                self.session.leaving = true;
                if self.session.transfer.is_some() {
                    self.reply(232, "Log-off noted. It will complete when the deck is read");
                }
            }
            Verb::Reinit => {
                self.abort_input();
                self.log_off();
                self.reply(204, "Reinitialized");
            }
            _ if self.session.user.is_none() => self.reply(504, "Log on first, with USER and PASS"),
            _ if self.set_default(command) => self.reply(200, "OK"),
            Verb::Out => self.reply(503, NO_SUCH_FILE),
            Verb::Op => {
                self.session.defaults.operator_message = with.argument.map(str::to_owned);
                self.reply(200, "OK");
            }
            Verb::Input => self.begin_input(pathname_of(command)),
            Verb::Abort if with.job.is_none() && with.pathname.is_none() => {
                match self.abort_input() {
                    true => self.reply(201, "Input aborted"),
                    false => self.reply(202, "No input is in progress"),
                }
            }
            Verb::Status if with.job.is_none() => self.reply(160, self.overview()),
            _ => self.job_command(command),
        }
    }

    fn password(&mut self, password: &str) {
        match self.session.candidate.take() {
            Some(name) if self.service.settings.access.admits(&name, password, false) => {
                self.session.defaults = Defaults::default();
                self.log_on(&name, password);
                self.reply(230, "Log-on completed");
            }
            Some(_) if self.is_last_try() => self.dismiss(430, "Too many tries"),
            Some(_) => self.reply(431, "Wrong user or password"),
            None => self.reply(505, "PASS must follow USER"),
        }
    }

    fn begin_input(&mut self, pathname: Option<String>) {
        if self.session.transfer.is_some() {
            return self.reply(504, "A deck is still being read");
        }
        self.session.defaults.source = pathname.or(self.session.defaults.source.take());
        if self.session.defaults.source.is_none() {
            self.reply(360, "Name the deck with INPATH, or with INPUT's operand");
        } else if self.service.batch.is_full() {
            self.reply(504, "The job queue is full");
        } else {
            let (job, card_route) = (self.new_job(), self.route(String::new(), 1));
            self.session.transfer =
                self.service.fetch(job, Some(card_route), Some(self.session.conn.id), self.net);
            self.session.busy = true;
        }
    }

    fn abort_input(&mut self) -> bool {
        self.session.transfer.take().map(|errand| self.service.abandon(errand, self.net)).is_some()
    }

    /// The user's own jobs, a line each.
    pub fn overview(&self) -> String {
        let jobs = self
            .service
            .batch
            .owned_by(self.session.user.as_deref().unwrap_or_default())
            .filter(|job| !job.is_finished());
        let lines: Vec<_> = jobs
            .map(|job| {
                format!(
                    "\n{} ({})",
                    self.service.job_state(job).lines().next().unwrap_or_default(),
                    job.name
                )
            })
            .collect();
        format!(
            "You have {} unfinished jobs{}",
            lines.len(),
            lines[..lines.len().min(200)].concat()
        )
    }

    fn job_command(&mut self, command: &Command<'_>) {
        let with = &command.operands;
        let (job, file) = match pathname_of(command)
            .filter(|_| command.verb.is_transmission_control())
        {
            Some(pathname) => {
                let is_it = |job: &Job, file| {
                    job.output(file).busy
                        && job
                            .output(file)
                            .route
                            .as_ref()
                            .is_some_and(|route| route.pathname == pathname)
                };
                let jobs =
                    self.service.batch.owned_by(self.session.user.as_deref().unwrap_or_default());
                let found = { jobs }.find_map(|job| {
                    Some((job.clone(), File::BOTH.into_iter().find(|file| is_it(job, *file))?))
                });
                let Some((job, file)) = found else {
                    return self.reply(504, "Nothing is being sent there");
                };
                (job, Some(file))
            }
            None => match self.own_job(with.job.unwrap_or_default()) {
                Some(job) => (job, File::named(with.file)),
                None => return self.reply(464, "You have no such job"),
            },
        };
        match (command.verb, file) {
            (Verb::Status, Some(file))
                if with.file.is_some() && self.dialect() == Dialect::Rfc407 =>
            {
                match job.output(file).busy {
                    true => self.reply(
                        264,
                        format!("Job {},{} transmission in progress", job.id, file.name()),
                    ),
                    false => self.reply(
                        150,
                        format!("{}: {}", file.name(), self.service.output_state(&job, file)),
                    ),
                }
            }
            (_, None) => self.reply(503, NO_SUCH_FILE),
            (Verb::Status, _) => self.reply(161, self.service.job_state(&job)),
            (Verb::Cancel, _) => {
                self.service.cancel(job.number, self.net);
                self.reply(262, format!("Job {} cancelled as requested", job.id));
            }
            (Verb::Alter, _) => match self.alter(&job, with.argument.unwrap_or_default()) {
                Ok(text) => self.reply(263, text),
                Err(text) => self.reply(465, text),
            },
            (Verb::Change, Some(file))
                if job.stage == Stage::Ended
                    && job.output(file).delivered
                    && job.output(file).records == 0 =>
            {
                self.reply(504, "That output has been delivered and discarded");
            }
            (Verb::Change, Some(file)) => {
                self.change(job.number, file, command);
            }
            (verb, Some(file)) => match self.control_output(
                &job,
                file,
                verb,
                with.count.map_or(1, |count| count.value),
            ) {
                Ok(()) => self.reply(203, "Done"),
                Err(text) => self.reply(504, text),
            },
        }
    }

    pub fn reroute(
        &mut self,
        number: u64,
        file: File,
        disposition: Disposition,
        route: Option<crate::job::batch::Route>,
    ) {
        self.service.interrupt(number, Some(file), self.net);
        self.service.batch.change(number, |job| {
            job.trouble = None;
            let output = job.output_mut(file);
            (output.disposition, output.resume, output.marker) = (disposition, 0, None);
            output.route = route.or(output.route.take());
        });
        self.service.schedule(number, file, Duration::ZERO);
    }

    /// This site's options for ALTER.
    pub fn alter(&mut self, job: &Job, option: &str) -> Result<String, &'static str> {
        let option = option.to_ascii_uppercase().replace(['=', ' '], "");
        let priority = option
            .strip_prefix("PRIORITY")
            .and_then(|digits| digits.parse::<u8>().ok())
            .filter(|priority| *priority <= 15);
        let (stage, priority) = match (option.as_str(), job.stage, priority) {
            (_, stage, Some(priority)) => (stage, priority),
            ("HOLD", Stage::Waiting | Stage::Held, _) => (Stage::Held, job.priority),
            ("RELEASE", Stage::Waiting | Stage::Held, _) => (Stage::Waiting, job.priority),
            ("HOLD" | "RELEASE", ..) => return Err("The job has started already"),
            _ => return Err("The options are HOLD, RELEASE, and PRIORITY=0 to 15"),
        };
        self.service.batch.change(job.number, |job| (job.stage, job.priority) = (stage, priority));
        Ok(format!(
            "Job {} altered as requested to state {}priority {priority}",
            job.id,
            if stage == Stage::Held { "held, " } else { "" }
        ))
    }

    /// Carries out a transmission control. A block is a page.
    pub fn control_output(
        &mut self,
        job: &Job,
        file: File,
        verb: Verb,
        blocks: u64,
    ) -> Result<(), &'static str> {
        let (output, number) = (job.output(file), job.number);
        if output.records == 0
            && (job.stage == Stage::Ended || !matches!(verb, Verb::Abort | Verb::Hold))
        {
            return Err("There is no such output now");
        }
        let distance = usize::try_from(blocks).unwrap_or(usize::MAX).saturating_mul(PAGE);
        let moved = |from: usize| {
            if verb == Verb::Back {
                from.saturating_sub(distance)
            } else {
                from.saturating_add(distance).min(output.records)
            }
        };
        let errand = self
            .service
            .errand_of(number, Some(file))
            .and_then(|tag| self.service.errands.get_mut(&tag));
        if let (Verb::Back | Verb::Skip, Some(feed)) =
            (verb, errand.and_then(|errand| errand.transfer.source.as_mut()))
        {
            feed.position = moved(feed.position);
            return Ok(());
        }
        // Output that has been held stays, even once it is sent.
        let sending = if output.disposition == Disposition::Send {
            Disposition::Send
        } else {
            Disposition::SendAndKeep
        };
        let (disposition, resume) = match verb {
            Verb::Abort => (Disposition::Discard, 0),
            Verb::Hold => (Disposition::Hold, 0),
            _ if output.route.is_none() => return Err("That output has nowhere to go. Use CHANGE"),
            Verb::Restart => (sending, 0),
            Verb::Recover => (sending, output.marker.as_ref().map_or(0, |marker| marker.record)),
            _ => (sending, moved(output.resume)),
        };
        self.service.interrupt(number, Some(file), self.net);
        self.service.batch.change(number, |job| {
            (job.output_mut(file).disposition, job.output_mut(file).resume, job.trouble) =
                (disposition, resume, None)
        });
        self.service.schedule(number, file, Duration::ZERO);
        Ok(())
    }
}

impl Turn<'_> {
    pub fn change(&mut self, number: u64, file: File, command: &Command<'_>) {
        let (disposition, pathname) = fate_of(command);
        self.reroute(
            number,
            file,
            disposition,
            pathname.map(|pathname| self.route(pathname, 1 + file as usize)),
        );
        self.reply(200, "OK");
    }
}
