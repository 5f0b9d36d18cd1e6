//! RFC 477's standard syntax, and what its two syntaxes share. The texts are the RFC's.

use std::collections::BTreeMap;

use rjescope_dissectors::rje::{Command, Syntax, Verb};

use super::session::{Defaults, Turn};
use crate::base::address::Host;
use crate::job::batch::{File, Job, Login, Stage};

pub const MAX_JOBS_EACH: usize = 5;
pub const NOT_ACCEPTING: &str = "New jobs are not being accepted at this time.";

pub struct User {
    /// Whatever was given first, where the operator has set no logins.
    password: String,
    pub terminal: usize,
    pub site: Host,
}

/// Those who are logged in or own a job.
pub type Users = BTreeMap<String, User>;

impl Turn<'_> {
    pub fn is_unimplemented(&self, verb: Verb) -> bool {
        self.session.user.is_some()
            && (verb.is_transmission_control() || matches!(verb, Verb::Alter | Verb::Op))
    }

    pub fn ucsb_command(&mut self, command: &Command<'_>) {
        let with = &command.operands;
        match command.verb {
            Verb::User => {
                self.session.candidate = with.user.map(str::to_owned);
                self.reply(330, "Enter password");
            }
            Verb::Pass => match self.session.candidate.take() {
                Some(name) => drop(self.ucsb_login(&name, with.password.unwrap_or_default())),
                None => self.reply(505, "USER must come first."),
            },
            Verb::Acct => {
                let Defaults { own, logins, .. } = &mut self.session.defaults;
                logins.iter_mut().chain([own]).for_each(|login| login.update(with));
                self.reply(200, "OK");
            }
            Verb::Bye => {
                self.reply(
                    231,
                    format!(
                        "Logout completed; transfers (if any) continue.\nTTY {} is disconnected.",
                        self.session.terminal.number
                    ),
                );
                self.close();
            }
            Verb::Status if with.job.is_none() => {
                self.forget_users();
                let lines: String = self
                    .service
                    .users
                    .iter()
                    .map(|(name, user)| format!("\n{:2} {name:8} {}", user.terminal, user.site))
                    .collect();
                self.reply(
                    100,
                    if lines.is_empty() {
                        "No users are known to RJS".into()
                    } else {
                        format!("The following users are known to RJS:{lines}")
                    },
                );
            }
            Verb::Syntax => self.session.syntax = Syntax::Local,
            _ if self.session.user.is_none() => self.reply(504, "Login please."),
            _ if self.set_default(command) => self.reply(200, "OK"),
            Verb::Reinit => {
                self.session.defaults = Defaults::default();
                self.reply(204, "OK");
            }
            Verb::Input => self.ucsb_input(),
            Verb::Status => self.ucsb_status(with.job.unwrap_or_default()),
            Verb::Cancel => self.ucsb_cancel(with.job.unwrap_or_default()),
            _ => {
                let Some((job, file)) =
                    self.ucsb_job(with.job.unwrap_or_default()).zip(File::named(with.file))
                else {
                    return;
                };
                if self.is_unsent(&job, file) {
                    self.change(job.number, file, command);
                }
            }
        }
    }

    fn forget_users(&mut self) {
        let service = &mut *self.service;
        service.users.retain(|name, _| {
            service.roster.values().any(|user| user == name)
                || service.batch.owned_by(name).next().is_some()
        });
    }

    /// The RFC keeps a finished job's status only as long as there is room.
    fn free_terminal(&mut self) -> Option<usize> {
        let service = &mut *self.service;
        let is_idle = |name: &String| {
            !service.roster.values().any(|user| user == name)
                && service.batch.owned_by(name).all(Job::is_finished)
        };
        if service.users.len() >= service.settings.terminals
            && let Some(name) = service.users.keys().find(|name| is_idle(name)).cloned()
        {
            service.users.remove(&name);
        }
        (1..=service.settings.terminals)
            .find(|terminal| service.users.values().all(|user| user.terminal != *terminal))
    }

    pub fn ucsb_login(&mut self, name: &str, password: &str) -> bool {
        self.forget_users();
        let (owner, access) = (name.to_ascii_uppercase(), &self.service.settings.access);
        let known = self.service.users.get(&owner);
        let is_right = access.admits(name, password, true)
            && (!access.is_open()
                || known.is_none_or(|user| user.password.eq_ignore_ascii_case(password)));
        let is_elsewhere = self
            .service
            .roster
            .iter()
            .any(|(session, user)| *user == owner && *session != self.session.conn.id);
        if !is_right {
            self.reply(431, "Incorrect password.");
            if self.is_last_try() {
                self.close();
            }
        } else if is_elsewhere {
            self.reply(431, format!("Another user is logged in as {owner}."));
        } else if let Some(terminal) =
            known.map(|user| user.terminal).or_else(|| self.free_terminal())
        {
            self.service.users.insert(
                owner.clone(),
                User { password: password.into(), terminal, site: self.session.ends.peer.host() },
            );
            self.log_on(name, password);
            let Defaults { own, logins, .. } = &mut self.session.defaults;
            *logins = logins.clone().map(|login| Login { account: login.account, ..own.clone() });
            self.reply(230, format!("User {owner} owns remote terminal {terminal}."));
            return true;
        } else {
            self.reply(431, "New users are not being accepted at this time.");
        }
        false
    }

    /// Stores a new job, and returns it with the id of the old one that made room for it.
    pub fn ucsb_create(&mut self, job: Job) -> Option<(Job, Option<String>)> {
        let owned: Vec<_> = self.service.batch.owned_by(&job.owner).collect();
        let old = owned
            .iter()
            .find(|job| job.is_finished())
            .filter(|_| owned.len() >= MAX_JOBS_EACH)
            .map(|job| (job.number, job.id.clone()));
        if owned.len() >= MAX_JOBS_EACH && old.is_none() {
            self.reply(504, format!("User {} already owns the maximum number of jobs.", job.owner));
            return None;
        }
        let Ok(number) = self.service.batch.describe(job) else {
            self.reply(504, NOT_ACCEPTING);
            return None;
        };
        old.iter().for_each(|(old, _)| self.service.batch.remove(*old));
        Some((self.service.batch.job(number)?.clone(), old.map(|(_, id)| id)))
    }

    fn ucsb_input(&mut self) {
        if self.has_pathnames(
            self.session.defaults.source.is_some(),
            self.session.defaults.outputs[0].is_some(),
        ) {
            let Some((job, old)) = self.ucsb_create(Job { stage: Stage::Unread, ..self.new_job() })
            else {
                return;
            };
            match old {
                Some(old) => self.reply(260, format!("Job {old} is being discarded to make room for the new job.\nAssigned job id is {}.", job.id)),
                None => self.reply(260, format!("Assigned jobid is {}.", job.id)),
            }
            self.service.unread.insert(job.owner);
        }
    }

    /// Refuses INPUT unless both are true.
    pub fn has_pathnames(&mut self, source: bool, print: bool) -> bool {
        if !source {
            self.reply(360, "Source pathname has not been specified.");
        } else if !print {
            self.reply(505, "Print pathname has not been specified.");
        }
        source && print
    }

    /// The user's job of that id, or else a refusal.
    pub fn ucsb_job(&mut self, id: &str) -> Option<Job> {
        let job = self.own_job(id);
        match (&job, self.service.batch.find(id)) {
            (Some(_), _) => {}
            (None, Some(_)) => self.reply(
                464,
                format!(
                    "User {} does not own job {id}.",
                    self.session.user.as_deref().unwrap_or_default()
                ),
            ),
            (None, None) => self.reply(464, format!("Job {id} not found.")),
        }
        job
    }

    /// Refuses to change an output whose transfer has begun.
    pub fn is_unsent(&mut self, job: &Job, file: File) -> bool {
        let errand = self
            .service
            .errand_of(job.number, Some(file))
            .and_then(|tag| self.service.errands.get(&tag));
        let has_begun =
            job.output(file).delivered || errand.is_some_and(|errand| errand.transfer.is_open());
        if has_begun {
            self.reply(
                504,
                format!("Job {} is already being, or has been, {}ed.", job.id, file.name()),
            );
        }
        !has_begun
    }

    pub fn ucsb_status(&mut self, id: &str) {
        match self.own_job(id) {
            Some(job) => self.reply(161, self.service.job_state(&job)),
            None => self.reply(464, format!("Job {id} not found.")),
        }
    }

    pub fn ucsb_cancel(&mut self, id: &str) {
        if let Some(job) = self.ucsb_job(id) {
            self.service.cancel(job.number, self.net);
            self.reply(262, format!("Job {} deleted.", job.id));
        }
    }
}
