//! The users that an RFC 477 server knows: those who are logged in or own a job.
//!
//! Each has one of a few HASP remote terminals, and can be logged in only once at a time.

use std::collections::BTreeMap;

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::Operands;

use crate::base::address::Host;
use crate::job::batch::{Batch, Job, PasswordHash};
use crate::peer::server::access::Case;
use crate::peer::server::rje::JobFile;
use crate::peer::server::rje::service::JobService;
use crate::peer::server::rje::turn::Turn;

pub struct User {
    /// Where the operator has set no logins, the password that was given first is the right one.
    /// It is None for a user who has not logged in since the server started.
    password: Option<PasswordHash>,
    /// The number of the user's remote terminal.
    pub remote: usize,
    site: Option<Host>,
}

/// The users who have unfinished jobs in a spool. Each keeps a remote terminal, whatever the limit.
pub fn users_with_jobs(batch: &Batch) -> BTreeMap<String, User> {
    let mut users = BTreeMap::new();
    for job in batch.jobs().filter(|job| !job.is_finished()) {
        let remote = users.len() + 1;
        let site = job.source.as_ref().map(|route| route.user_host);
        users.entry(job.owner.clone()).or_insert(User { password: None, remote, site });
    }
    users
}

impl JobService {
    /// Forgets the users who are not logged in and own no job.
    fn forget_absent_users(&mut self) {
        self.users.retain(|name, _| {
            self.logged_on.values().any(|user| user == name)
                || self.batch.owned_by(name).next().is_some()
        });
    }

    fn is_right_password(&self, owner: &str, password: &str) -> bool {
        let access = &self.settings.access;
        if !access.is_open() {
            return access.admits(owner, password, Case::Ignored);
        }

        let of_user = self.users.get(owner).and_then(|user| user.password.as_ref());
        let of_jobs = self.batch.owned_by(owner).find_map(|job| job.password_hash.as_ref());
        of_user.or(of_jobs).is_none_or(|known| known.matches(password))
    }

    /// The password that a new job must keep, so that it is still its owner's after a restart.
    pub(super) fn password_to_keep(&self, owner: &str) -> Option<PasswordHash> {
        self.users.get(owner).filter(|_| self.settings.access.is_open())?.password.clone()
    }

    /// The remote terminal that a user has, or else a free one.
    fn assign_remote(&mut self, owner: &str) -> Option<usize> {
        if let Some(user) = self.users.get(owner) {
            return Some(user.remote);
        }

        // The RFC keeps a finished job's status only as long as there is room.
        let is_idle = |name: &&String| {
            self.session_of(name).is_none() && self.batch.owned_by(name).all(Job::is_finished)
        };
        let remotes = self.settings.limits.users;
        if self.users.len() >= remotes
            && let Some(name) = self.users.keys().find(is_idle).cloned()
        {
            self.users.remove(&name);
        }

        (1..=remotes).find(|remote| self.users.values().all(|user| user.remote != *remote))
    }
}

impl Turn<'_> {
    pub(super) fn rfc477_log_in(&mut self, name: &str, password: &str) {
        self.service.forget_absent_users();
        let owner = name.to_ascii_uppercase();

        if !self.service.is_right_password(&owner, password) {
            self.reply(Meaning::LogOnRefused, "Incorrect password.");
            self.session.wrong_passwords += 1;
            if self.session.is_out_of_tries() {
                self.close();
            }
            return;
        }
        if self.service.session_of(&owner).is_some_and(|session| session != self.session.conn.id) {
            self.reply(Meaning::LogOnRefused, format!("Another user is logged in as {owner}."));
            return;
        }
        let Some(remote) = self.service.assign_remote(&owner) else {
            self.reply(Meaning::LogOnRefused, "New users are not being accepted at this time.");
            return;
        };

        let site = Some(self.session.ends.peer.host());
        let user = User { password: Some(PasswordHash::of(password)), remote, site };
        self.service.users.insert(owner.clone(), user);
        self.log_on(name, password);

        let account = self.session.candidate_account.take();
        let operands = Operands { account: account.as_deref(), ..Operands::default() };
        self.session.defaults.update_all_logins(&operands);
        for file in JobFile::ALL {
            let login = self.session.defaults.login_mut(file);
            login.user = Some(name.into());
            login.password = Some(password.into());
        }
        self.reply(Meaning::LoggedOn, format!("User {owner} owns remote terminal {remote}."));
    }

    pub(super) fn list_users(&mut self) {
        self.service.forget_absent_users();
        if self.service.users.is_empty() {
            self.reply(Meaning::SystemStatus, "No users are known to RJS");
            return;
        }

        let mut text = String::from("The following users are known to RJS:");
        for (name, user) in &self.service.users {
            let site = user.site.map(|site| site.to_string()).unwrap_or_default();
            text += &format!("\n{:2} {name:8} {site}", user.remote);
        }
        self.reply(Meaning::SystemStatus, text);
    }
}
