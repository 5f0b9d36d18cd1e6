//! The commands of RFC 477's local syntax, which is meant for people.
//!
//! A user names a job, describes it with SOURCE, PRINT and PUNCH, and then submits it with INPUT.

use rjescope_dissectors::rje::{Command, Operands, Syntax, Verb, hasp};

use super::jobs;
use super::terminal::Mode;
use crate::job::batch::{Disposition, File, Job, Login, Output, PerFile, Route, Stage};
use crate::peer::server::rje::JobFile;
use crate::peer::server::rje::defaults::{Defaults, OutputChoice, pathname_of};
use crate::peer::server::rje::turn::Turn;

impl Turn<'_> {
    pub fn local_command(&mut self, command: &Command<'_>) {
        let terminal = &mut self.session.terminal;
        match command.verb {
            Verb::Fullduplex => terminal.mode = Mode::FullDuplex,
            Verb::Halfduplex => terminal.set_echo(false),
            Verb::LineAtATime => terminal.mode = Mode::LineAtATime,
            Verb::Syntax => {
                terminal.on_prompt_line = false;
                self.session.syntax = Syntax::Standard;
                self.new_line();
            }
            Verb::Disconnect => {
                let text = format!("TTY {} IS DISCONNECTED.", terminal.number);
                self.local_say(&text);
                self.close();
            }
            Verb::Login => self.local_log_in(&command.operands),
            _ if self.session.user.is_none() => self.local_say("LOGIN PLEASE."),
            _ => self.local_user_command(command),
        }
    }

    /// The commands that need a log-on.
    fn local_user_command(&mut self, command: &Command<'_>) {
        let operands = &command.operands;
        let id = operands.job.unwrap_or_default().to_ascii_uppercase();

        match command.verb {
            Verb::Logout => self.log_off(),
            Verb::Reinitialize => self.session.defaults = Defaults::default(),
            Verb::Delete => self.rfc477_cancel(&id),
            Verb::Jobstat => self.rfc477_status(&id),
            Verb::Joblist => self.list_jobs(),
            Verb::Input => self.local_input(&id),
            Verb::Hasp => self.hasp(&hasp::Command::parse(operands.argument.unwrap_or_default())),
            Verb::Source => self.describe(&id, JobFile::Deck, command),
            Verb::Print => self.describe(&id, JobFile::PRINT, command),
            Verb::Punch => self.describe(&id, JobFile::PUNCH, command),
            // Only ACCOUNTING is left.
            _ => {
                for file in JobFile::ALL {
                    *self.session.defaults.login_mut(file) = self.given_login(operands);
                }
            }
        }
    }

    fn local_log_in(&mut self, operands: &Operands<'_>) {
        if self.session.user.is_some() {
            self.local_say("LOGGED IN.");
            return;
        }

        self.rfc477_log_in(
            operands.user.unwrap_or_default(),
            operands.password.unwrap_or_default(),
        );
        if self.session.user.is_some() {
            self.session.defaults.update_all_logins(operands);
        }
    }

    fn list_jobs(&mut self) {
        let jobs = self.service.batch.owned_by(self.session.owner());
        let ids: Vec<_> = jobs.map(|job| job.id.as_str()).collect();
        let text = if ids.is_empty() { "NO JOBS.".into() } else { ids.join("\n") };
        self.local_say(&text);
    }

    /// The login that a command gives, with the user's own for the parts that it leaves out.
    fn given_login(&self, operands: &Operands<'_>) -> Login {
        let mut login = self.session.defaults.own_login.clone();
        login.update(operands);
        login
    }

    /// SOURCE, PRINT or PUNCH. Without a job, it sets the login for the jobs to come.
    fn describe(&mut self, id: &str, file: JobFile, command: &Command<'_>) {
        let operands = &command.operands;
        if operands.job.is_none() {
            *self.session.defaults.login_mut(file) = self.given_login(operands);
            return;
        }

        let Some(job) = self.find_or_create_job(id) else { return };
        if job.is_finished() {
            self.say_completed(&job.id);
            return;
        }

        let mut route = pathname_of(command).map(|pathname| self.session.route(pathname, file));
        let gives_login = operands.user.or(operands.password).or(operands.account).is_some();
        if gives_login && let Some(route) = &mut route {
            route.login = self.given_login(operands);
        }

        match file {
            JobFile::Deck => self.change_source(&job, route),
            JobFile::Output(file) => {
                if self.require_unsent(&job, file) {
                    self.reroute(job.number, file, OutputChoice::of(command).disposition, route);
                }
            }
        }
    }

    fn find_or_create_job(&mut self, id: &str) -> Option<Job> {
        if self.service.batch.find(id).is_some() {
            return self.own_job_or_refuse(id);
        }

        // Until PRINT says otherwise, the listing is to be sent and has nowhere to go.
        let print = Output { disposition: Disposition::Send, ..Output::default() };
        let outputs = PerFile { print, punch: Output::default() };
        let job = Job { id: id.into(), source: None, outputs, ..self.session.new_job() };

        let created = self.create_job(job)?;
        if let Some(old) = &created.replaces {
            self.local_say(&jobs::making_room(old));
        }
        Some(created.job)
    }

    fn change_source(&mut self, job: &Job, route: Option<Route>) {
        let is_queued =
            job.stage == Stage::Unread && self.service.tag_of(job.number, JobFile::Deck).is_none();

        if job.stage != Stage::Described && !is_queued {
            self.say_already_read(&job.id);
        } else if route.is_none() {
            self.refuse_for_lack_of(JobFile::Deck);
        } else {
            self.service.batch.change(job.number, |job| job.source = route);
        }
    }

    fn local_input(&mut self, id: &str) {
        let Some(job) = self.own_job_or_refuse(id) else { return };
        let print = job.output(File::Print);
        let has_print = print.route.is_some() || print.disposition != Disposition::Send;

        match job.stage {
            Stage::Described if job.source.is_none() => self.refuse_for_lack_of(JobFile::Deck),
            Stage::Described if !has_print => self.refuse_for_lack_of(JobFile::PRINT),
            Stage::Described => {
                self.service.batch.change(job.number, |job| job.stage = Stage::Unread);
                self.local_say(&format!("JOB {id} ACCEPTED FOR PROCESSING."));
                self.service.owners_to_fetch_for.insert(job.owner);
            }
            Stage::Ended => self.say_completed(id),
            _ => self.say_already_read(id),
        }
    }

    fn say_completed(&mut self, id: &str) {
        self.local_say(&format!("JOB {id} HAS ALREADY COMPLETED."));
    }

    fn say_already_read(&mut self, id: &str) {
        self.local_say(&format!("JOB {id} IS ALREADY BEING, OR HAS BEEN, READ."));
    }
}
