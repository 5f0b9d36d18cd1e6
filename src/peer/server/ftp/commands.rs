//! The FTP commands.

use std::io::{self, Cursor, ErrorKind};

use rjescope_dissectors::ftp::{self, Command, Era, Parameters, Verb};
use rjescope_dissectors::reply::Meaning;

use super::convert::{Decoder, Encoder};
use super::session::{State, Turn};
use super::store::resolve;
use super::transfer::Transfer;
use super::{Entry, Placement};
use crate::peer::server::MAX_TRIES;

/// The answer to FEAT (RFC 2389).
const FEATURES: &str = "Extensions:\n EPRT\n EPSV\n REST STREAM\n SIZE\nEnd";
/// The answer to HELP.
const COMMANDS: &str = "The commands are:\n ABOR ACCT ALLO APPE CDUP CWD DELE EPRT EPSV FEAT HELP \
    LIST MODE NLST NOOP PASS\n PASV PORT PWD QUIT REIN REST RETR RNFR RNTO SIZE STAT STOR STRU \
    SYST TYPE USER\nEnd";

impl Turn<'_> {
    pub fn command(&mut self, command: Command<'_>) {
        let Some(verb) = command.known_verb().filter(|verb| verb.belongs_to(self.session.era))
        else {
            self.reply(Meaning::UnknownCommand, "Unknown command");
            return;
        };
        if verb != Verb::Rnto {
            self.session.state.rename_from = None;
        }

        let argument = command.argument;
        match verb {
            _ if argument.is_empty() && needs_argument(verb) => {
                self.reply(Meaning::OperandsMissing, "The argument is missing");
            }
            Verb::User => {
                self.log_off();
                self.session.state.candidate = Some(argument.trim().into());
                self.reply(Meaning::PasswordNeeded, "Password, please");
            }
            Verb::Pass => self.password(argument),
            Verb::Rein => {
                self.log_off();
                self.reply(Meaning::Greeting, "Ready for a new user");
            }
            Verb::Bye | Verb::Quit => self.dismiss(Meaning::LoggedOff, "Goodbye"),
            Verb::Noop => self.reply(Meaning::Okay, "OK"),
            Verb::Syst => self.reply(Meaning::SystemType, "UNIX Type: L8"),
            Verb::Feat => self.reply(Meaning::SystemStatus, FEATURES),
            Verb::Help => self.reply(Meaning::Help, COMMANDS),
            _ => match self.session.state.user.clone() {
                Some(user) => self.user_command(&user, verb, command),
                None => self.reply(Meaning::NotLoggedOn, "Log on first"),
            },
        }
    }

    fn log_off(&mut self) {
        self.drop_transfer();
        if self.session.state.user.is_some() {
            self.session.opened = self.net.now();
        }
        self.session.state = State::default();
    }

    fn password(&mut self, password: &str) {
        let Some(user) = self.session.state.candidate.take() else {
            self.reply(Meaning::OutOfOrder, "USER comes first");
            return;
        };

        if self.store.admits(&user, password) {
            self.session.state.user = Some(user);
            self.reply(Meaning::LoggedOn, "Logged on");
            return;
        }

        self.session.wrong_passwords += 1;
        if self.session.wrong_passwords < MAX_TRIES {
            self.reply(Meaning::LogOnRefused, "Wrong user or password");
        } else {
            self.dismiss(Meaning::LogOnLimitReached, "Too many tries");
        }
    }

    /// The commands that need a log-on.
    fn user_command(&mut self, user: &str, verb: Verb, command: Command<'_>) {
        let argument = command.argument;
        match verb {
            Verb::Acct if self.session.era == Era::Rfc354 => {
                self.reply(Meaning::LoggedOn, "No account is needed");
            }
            Verb::Acct | Verb::Allo => self.reply(Meaning::Superfluous, "That is not needed here"),
            Verb::Byte | Verb::Type | Verb::Stru | Verb::Mode => self.parameter(verb, argument),
            Verb::Sock | Verb::Port | Verb::Eprt => self.name_data_address(command),
            Verb::Pasv | Verb::Epsv => self.listen_for_data(verb),
            Verb::Rest => self.restart(argument),
            Verb::Abor => self.abort(),
            Verb::Stat if argument.is_empty() => self.status(user),
            Verb::Pwd => {
                let text = ftp::directory_text(&format!("/{}", self.session.state.folder));
                self.reply(Meaning::DirectoryName, text);
            }
            _ => {
                if let Err(error) = self.file_command(user, verb, argument) {
                    self.refuse_file(verb, &error);
                }
            }
        }
    }

    fn parameter(&mut self, verb: Verb, argument: &str) {
        if Parameters::is_known(self.session.era, verb, argument) {
            self.session.state.parameters.set(verb.name(), argument);
            self.reply(Meaning::Okay, "OK");
        } else {
            self.reply(Meaning::OperandNotImplemented, "This server does not have that");
        }
    }

    /// The server's markers count the bytes of the stored file.
    fn restart(&mut self, marker: &str) {
        self.session.state.restart = marker.trim().parse().ok();
        match self.session.state.restart {
            Some(_) => self.reply(Meaning::NextCommandNeeded, "The next transfer starts there"),
            None => self.reply(Meaning::SyntaxError, "That is no marker of this server"),
        }
    }

    fn status(&mut self, user: &str) {
        let mut text = format!("{user} is logged on");
        for (verb, argument) in self.session.state.parameters.commands() {
            text += &format!(", {verb} {argument}");
        }
        if self.session.transfer.is_some() {
            text += ", and a transfer is in progress";
        }
        self.reply(Meaning::SystemStatus, text);
    }

    /// The commands that name a file or a folder.
    fn file_command(&mut self, user: &str, verb: Verb, argument: &str) -> io::Result<()> {
        let argument = match verb {
            Verb::Cdup => "..",
            // Clients send the options of `ls`.
            Verb::List | Verb::Nlst if argument.starts_with('-') => "",
            _ => argument,
        };
        let path = resolve(&self.session.state.folder, argument);

        match verb {
            Verb::Retr | Verb::Stor | Verb::Appe => self.move_file(user, verb, &path)?,
            Verb::List | Verb::Nlst => {
                let listing = Cursor::new(self.listing(user, &path, verb)?);
                let encoder = Encoder::new(Box::new(listing), self.for_listing(), self.session.era);
                self.begin_transfer(Transfer::Sending(encoder));
            }
            Verb::Stat => {
                let listing = self.listing(user, &path, verb)?;
                self.reply(Meaning::FileStatus, format!("Status of /{path}:\n{listing}End"));
            }
            Verb::Cwd | Verb::Cdup => {
                self.store.list(user, &path)?;
                self.session.state.folder = path;
                self.reply(Meaning::FileActionDone, "OK");
            }
            Verb::Size => {
                let size = self.store.size(user, &path)?;
                self.reply(Meaning::FileStatus, size.to_string());
            }
            Verb::Dele => {
                self.store.remove(user, &path)?;
                self.reply(Meaning::Deleted, "Deleted");
            }
            Verb::Rnfr => {
                self.store.size(user, &path)?;
                self.session.state.rename_from = Some(path);
                self.reply(Meaning::NextCommandNeeded, "RNTO, please");
            }
            Verb::Rnto => match self.session.state.rename_from.take() {
                Some(from) => {
                    self.store.rename(user, &from, &path)?;
                    self.reply(Meaning::Renamed, "Renamed");
                }
                None => self.reply(Meaning::OutOfOrder, "RNFR comes first"),
            },
            _ => return Err(ErrorKind::Unsupported.into()),
        }
        Ok(())
    }

    fn move_file(&mut self, user: &str, verb: Verb, path: &str) -> io::Result<()> {
        let era = self.session.era;
        let parameters = self.session.state.parameters;
        let restart = self.session.state.restart.take().filter(|&offset| offset > 0);

        let transfer = if verb.stores() {
            let placement = match restart {
                Some(offset) => Placement::Restart(offset),
                None if verb == Verb::Appe => Placement::Append,
                None => Placement::Replace,
            };
            let file = self.store.create(user, path, placement)?;
            Transfer::Receiving(Decoder::new(parameters, era), file)
        } else {
            let file = self.store.open(user, path, restart.unwrap_or(0))?;
            Transfer::Sending(Encoder::new(file, parameters, era))
        };

        self.begin_transfer(transfer);
        Ok(())
    }

    /// A listing is text, even where a client has left TYPE I in force.
    fn for_listing(&self) -> Parameters {
        let parameters = self.session.state.parameters;
        match parameters.format(self.session.era).charset {
            Some(_) => parameters,
            None => Parameters { kind: Parameters::default().kind, ..parameters },
        }
    }

    /// A line for each file in a folder, or for one file.
    fn listing(&mut self, user: &str, path: &str, verb: Verb) -> io::Result<String> {
        let entries = match self.store.list(user, path) {
            Err(error) if error.kind() == ErrorKind::NotADirectory => {
                let name = path.rsplit('/').next().unwrap_or_default().into();
                vec![Entry { name, size: Some(self.store.size(user, path)?) }]
            }
            entries => entries?,
        };

        // Clients read the layout of `ls -l`. A store keeps no times, so the date is a fixed one.
        let line = |Entry { name, size }: Entry| match size {
            _ if verb == Verb::Nlst => format!("{name}\n"),
            Some(size) => format!("-rw------- 1 rje rje {size:>10} Jan  1  1970 {name}\n"),
            None => format!("drwx------ 1 rje rje {:>10} Jan  1  1970 {name}\n", 0),
        };
        Ok(entries.into_iter().map(line).collect())
    }

    fn refuse_file(&mut self, verb: Verb, error: &io::Error) {
        let meaning = match error.kind() {
            ErrorKind::Unsupported => Meaning::NotImplemented,
            ErrorKind::QuotaExceeded | ErrorKind::StorageFull => Meaning::OutOfStorage,
            ErrorKind::NotFound => Meaning::FileNotFound,
            _ => Meaning::FileAccessDenied,
        };

        if verb.transfers() {
            self.drop_transfer();
        }
        self.reply(meaning, format!("Not done: {}", reason(error)));
    }
}

fn needs_argument(verb: Verb) -> bool {
    use Verb::*;
    matches!(verb, User | Retr | Stor | Appe | Dele | Rnfr | Rnto | Size | Cwd)
}

/// What a user may be told of an error: a store's own words, or else only the kind.
pub fn reason(error: &io::Error) -> String {
    error.get_ref().map_or_else(|| error.kind().to_string(), ToString::to_string)
}
