//! What a user has set for the jobs to come, and the jobs and routes that are made from it.
//!
//! RFC 477 calls these values the accumulators.

use rjescope_dissectors::rje::{self, Command, Operands, Verb};

use super::JobFile;
use super::session::Session;
use crate::job::batch::{Disposition, File, Job, Login, Output, PerFile, Route};

/// What a command says is to become of an output file.
#[derive(Clone, Default)]
pub struct OutputChoice {
    pub disposition: Disposition,
    pub pathname: Option<String>,
}

impl OutputChoice {
    pub fn of(command: &Command<'_>) -> Self {
        let disposition = command.operands.disposition.map_or(Disposition::Hold, Disposition::from);
        Self { disposition, pathname: pathname_of(command) }
    }
}

#[derive(Default)]
pub struct Defaults {
    /// The login of the session. It fills in what a file's login lacks.
    pub own_login: Login,
    deck_login: Login,
    output_logins: PerFile<Login>,
    /// The pathname of the deck.
    pub source: Option<String>,
    pub outputs: PerFile<Option<OutputChoice>>,
    pub operator_message: Option<String>,
}

impl Defaults {
    /// The login for the FTP server that has, or is to get, a file.
    pub fn login_mut(&mut self, file: JobFile) -> &mut Login {
        match file {
            JobFile::Deck => &mut self.deck_login,
            JobFile::Output(file) => &mut self.output_logins[file],
        }
    }

    fn complete_login(&self, file: JobFile) -> Login {
        let given = match file {
            JobFile::Deck => self.deck_login.clone(),
            JobFile::Output(file) => self.output_logins[file].clone(),
        };
        let own = self.own_login.clone();

        Login {
            user: given.user.or(own.user),
            password: given.password.or(own.password),
            account: given.account.or(own.account),
        }
    }

    pub fn update_all_logins(&mut self, operands: &Operands<'_>) {
        self.own_login.update(operands);
        for file in JobFile::ALL {
            self.login_mut(file).update(operands);
        }
    }

    /// Stores what a command of the standard syntax sets. Returns false if it sets no default.
    pub fn store(&mut self, command: &Command<'_>) -> bool {
        let operands = &command.operands;
        match command.verb {
            Verb::Inid | Verb::Inuser | Verb::Inpass | Verb::Inacct => {
                self.deck_login.update(operands);
            }
            Verb::Outuser | Verb::Outpass | Verb::Outacct => {
                self.output_logins.print.update(operands);
                self.output_logins.punch.update(operands);
            }
            Verb::Inpath => self.source = pathname_of(command),
            Verb::Out | Verb::Outpath => {
                let Some(file) = File::named(operands.file) else { return false };
                self.outputs[file] = Some(OutputChoice::of(command));
            }
            _ => return false,
        }
        true
    }
}

impl Session {
    /// The route to `pathname`, with the login that the user has set for `file`.
    pub fn route(&self, pathname: String, file: JobFile) -> Route {
        Route {
            pathname,
            user_host: self.ends.peer.host(),
            server_host: self.ends.local.host(),
            login: self.defaults.complete_login(file),
        }
    }

    /// A job with the session's defaults.
    pub fn new_job(&self) -> Job {
        let output = |file| {
            let choice = self.defaults.outputs[file].clone().unwrap_or_default();
            let route = choice.pathname.map(|pathname| self.route(pathname, JobFile::Output(file)));
            Output { disposition: choice.disposition, route, ..Output::default() }
        };
        let source = self.defaults.source.clone();

        Job {
            owner: self.owner().into(),
            source: source.map(|pathname| self.route(pathname, JobFile::Deck)),
            outputs: PerFile::from_fn(output),
            operator_message: self.defaults.operator_message.clone(),
            session: Some(self.conn.id),
            ..Job::default()
        }
    }
}

impl Login {
    /// Takes over the parts of a login that a command gives.
    pub fn update(&mut self, operands: &Operands<'_>) {
        if let Some(user) = operands.user {
            self.user = Some(user.into());
        }
        if let Some(password) = operands.password {
            self.password = Some(password.into());
        }
        if let Some(account) = operands.account {
            self.account = Some(account.into());
        }
    }
}

impl From<rje::Disposition> for Disposition {
    fn from(disposition: rje::Disposition) -> Self {
        match disposition {
            rje::Disposition::Transmit => Self::Send,
            rje::Disposition::Hold => Self::Hold,
            rje::Disposition::Save => Self::SendAndKeep,
            rje::Disposition::Discard => Self::Discard,
        }
    }
}

pub fn pathname_of(command: &Command<'_>) -> Option<String> {
    command.operands.pathname.map(|pathname| pathname.to_string())
}
