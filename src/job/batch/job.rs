//! A job. The spool stores it as JSON, so a field that is added needs a default.

use crate::base::address::Host;
use rjescope_dissectors::transfer::Role;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum File {
    Print,
    Punch,
}

impl File {
    pub const BOTH: [Self; 2] = [Self::Print, Self::Punch];

    pub fn role(self) -> Role {
        if self == Self::Print { Role::Print } else { Role::Punch }
    }

    pub fn name(self) -> &'static str {
        if self == Self::Print { "PRINT" } else { "PUNCH" }
    }

    /// The output file that a user means by `name`. No name is the print file.
    pub fn named(name: Option<&str>) -> Option<Self> {
        match name.unwrap_or("A").to_ascii_uppercase().as_str() {
            "A" | "PRINT" | "PRINTER" => Some(Self::Print),
            "B" | "PUNCH" | "PUNCHER" => Some(Self::Punch),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// RFC 477: it has a name, and INPUT has not been given.
    #[default]
    Described,
    /// RFC 477: its deck is still to be fetched.
    Unread,
    Waiting,
    /// It waits until it is released.
    Held,
    Running,
    /// It has run, or has failed before it could.
    Ended,
}

/// What is to become of an output file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Disposition {
    #[default]
    Hold,
    Send,
    SendAndKeep,
    Discard,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Login {
    pub user: Option<String>,
    pub password: Option<String>,
    pub account: Option<String>,
}

/// A pathname, with what it takes to follow it after its session has gone.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Route {
    pub pathname: String,
    /// The user's host, and the server's address as that host knows it.
    pub user_host: Host,
    pub server_host: Host,
    pub login: Login,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Output {
    /// How many records the store holds. Zero before the job has run, and once they are discarded.
    pub records: usize,
    /// Where each data set after the first starts.
    pub data_sets: Vec<usize>,
    #[serde(rename = "fate")]
    pub disposition: Disposition,
    pub route: Option<Route>,
    /// RFC 725: the file at the server that it is to be written to.
    pub file: Option<String>,
    /// The record to go on from.
    pub resume: usize,
    /// The last restart marker that FTP confirmed: our record, and the receiver's mark.
    pub marker: Option<(usize, String)>,
    pub extra_copies: u32,
    pub delivered: bool,
    /// It is being sent.
    #[serde(skip)]
    pub busy: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Job {
    /// Never used twice in a spool.
    pub number: u64,
    /// What RJE users call it.
    pub id: String,
    /// The name and the rest of its JOB card.
    pub name: String,
    pub title: String,
    pub owner: String,
    pub stage: Stage,
    /// Of the waiting jobs, the highest runs first.
    pub priority: u8,
    pub cards: usize,
    pub source: Option<Route>,
    /// Print and punch.
    pub outputs: [Output; 2],
    /// NETRJS's EAM: the deck is copied to these outputs, and not run.
    pub echo: [bool; 2],
    pub operator_message: Option<String>,
    /// The last thing that went wrong.
    pub trouble: Option<String>,
    /// Milliseconds since 1970: when it was accepted, started and ended.
    pub times: [u64; 3],
    /// The session that submitted it, in this run of the server.
    #[serde(skip)]
    pub session: Option<u64>,
}

impl Job {
    pub fn output(&self, file: File) -> &Output {
        &self.outputs[file as usize]
    }

    pub fn output_mut(&mut self, file: File) -> &mut Output {
        &mut self.outputs[file as usize]
    }

    /// Nothing is left of it but its record.
    pub fn is_finished(&self) -> bool {
        self.stage == Stage::Ended && self.outputs.iter().all(|output| output.records == 0)
    }
}
