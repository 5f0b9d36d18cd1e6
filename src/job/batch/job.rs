//! What is known of a job and of its two output files.
//!
//! The spool stores a [`Job`] as JSON, and old spools must still open. So a field that is added
//! needs a default, and a field that is renamed keeps its key.

use crate::base::address::Host;
use rjescope_dissectors::rje::{Pathname, Target};
use rjescope_dissectors::transfer::Role;
use serde::ser::SerializeStruct;
use serde::{Deserialize, Serialize, Serializer};
use sha2::{Digest, Sha256};

use super::{PerFile, Ticket, Whereabouts};

/// One of a job's output files.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum File {
    Print,
    Punch,
}

impl File {
    pub const BOTH: [Self; 2] = [Self::Print, Self::Punch];

    pub fn role(self) -> Role {
        match self {
            Self::Print => Role::Print,
            Self::Punch => Role::Punch,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Print => "PRINT",
            Self::Punch => "PUNCH",
        }
    }

    /// The output file that a user means by `name`. Without a name, it is the print file.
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

/// What the server logs on to an FTP server with.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Login {
    pub user: Option<String>,
    pub password: Option<String>,
    pub account: Option<String>,
}

/// A pathname, with all that is needed to use it after its session has ended.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Route {
    pub pathname: String,
    pub user_host: Host,
    /// The server's address as the user's host knows it.
    pub server_host: Host,
    pub login: Login,
}

impl Route {
    /// Whether it leads to a file on an FTP server, and not to a socket.
    pub fn is_by_ftp(&self) -> bool {
        Pathname::parse(&self.pathname)
            .is_some_and(|pathname| matches!(pathname.target, Target::File(_)))
    }
}

/// A socket needs no password, so none is stored for it.
impl Serialize for Route {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut login = self.login.clone();
        if !self.is_by_ftp() {
            login.password = None;
        }

        let mut route = serializer.serialize_struct("Route", 4)?;
        route.serialize_field("pathname", &self.pathname)?;
        route.serialize_field("user_host", &self.user_host)?;
        route.serialize_field("server_host", &self.server_host)?;
        route.serialize_field("login", &login)?;
        route.end()
    }
}

/// What recognises a password, in any case of its letters, without holding it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PasswordHash {
    salt: String,
    /// Of the salt and then the password in upper case, in hexadecimal.
    sha256: String,
}

impl PasswordHash {
    pub fn of(password: &str) -> Self {
        let salt = format!("{:016x}", fastrand::u64(..));
        Self { sha256: Self::digest(&salt, password), salt }
    }

    pub fn matches(&self, password: &str) -> bool {
        Self::digest(&self.salt, password) == self.sha256
    }

    fn digest(salt: &str, password: &str) -> String {
        let digest = Sha256::digest(format!("{salt}{}", password.to_ascii_uppercase()).as_bytes());
        digest.iter().map(|byte| format!("{byte:02x}")).collect()
    }
}

/// A restart marker of FTP. The spool stores it as an array of two.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "(usize, String)", into = "(usize, String)")]
pub struct Marker {
    /// How many records were sent before it.
    pub record: usize,
    /// The receiver's name for that place.
    pub mark: String,
}

impl From<(usize, String)> for Marker {
    fn from((record, mark): (usize, String)) -> Self {
        Self { record, mark }
    }
}

impl From<Marker> for (usize, String) {
    fn from(marker: Marker) -> Self {
        (marker.record, marker.mark)
    }
}

/// Milliseconds since 1970. The spool stores them as an array of three.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(from = "[u64; 3]", into = "[u64; 3]")]
pub struct Times {
    pub accepted: u64,
    pub started: u64,
    pub ended: u64,
}

impl From<[u64; 3]> for Times {
    fn from([accepted, started, ended]: [u64; 3]) -> Self {
        Self { accepted, started, ended }
    }
}

impl From<Times> for [u64; 3] {
    fn from(times: Times) -> Self {
        [times.accepted, times.started, times.ended]
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Output {
    /// How many records the store holds. Zero before the job has run, and once they are discarded.
    pub records: usize,
    /// Their bytes in the store. The first release did not note this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<u64>,
    /// Where each data set after the first starts.
    pub data_sets: Vec<usize>,
    #[serde(rename = "fate")]
    pub disposition: Disposition,
    /// Where it is to be sent.
    pub route: Option<Route>,
    /// RFC 725: the file at the server that it is to be written to.
    pub file: Option<String>,
    /// The record to go on from.
    pub resume: usize,
    /// The last restart marker that FTP confirmed.
    pub marker: Option<Marker>,
    pub extra_copies: u32,
    pub delivered: bool,
    /// RJE: why it was not delivered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trouble: Option<String>,
    /// RJE: when the server gives up delivering it, in milliseconds since 1970.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires: Option<u64>,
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
    /// The name on its JOB card.
    pub name: String,
    /// The programmer's name field of its JOB card.
    pub title: String,
    pub owner: String,
    /// RFC 477: its owner's password, where the operator has set no logins.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_hash: Option<PasswordHash>,
    pub stage: Stage,
    /// Of the waiting jobs, the highest runs first.
    pub priority: u8,
    pub cards: usize,
    /// The deck's bytes in the store. The first release did not note this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deck_size: Option<u64>,
    /// Where its deck is fetched from.
    pub source: Option<Route>,
    pub outputs: PerFile<Output>,
    /// NETRJS's EAM: the deck is copied to these outputs, and not run.
    pub echo: PerFile<bool>,
    pub operator_message: Option<String>,
    /// The last thing that went wrong.
    pub trouble: Option<String>,
    /// Why the system ended it, if it did not run to its own end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stopped: Option<String>,
    pub times: Times,
    /// The change that stored its deck. It does not start before that is on the disk.
    #[serde(skip)]
    pub ticket: Ticket,
    /// The session that submitted it, in this run of the server.
    #[serde(skip)]
    pub session: Option<u64>,
    #[serde(skip)]
    pub whereabouts: Whereabouts,
}

impl Job {
    pub fn output(&self, file: File) -> &Output {
        &self.outputs[file]
    }

    pub fn output_mut(&mut self, file: File) -> &mut Output {
        &mut self.outputs[file]
    }

    /// Whether the deck is copied to an output in place of being run.
    pub fn is_echoed(&self) -> bool {
        self.echo.print || self.echo.punch
    }

    /// Whether it has been started, and does not still wait for another machine to read it.
    pub fn is_executing(&self) -> bool {
        self.stage == Stage::Running
            && matches!(self.whereabouts, Whereabouts::Here | Whereabouts::Sent { .. })
    }

    /// Whether it has ended and none of its output is left.
    pub fn is_finished(&self) -> bool {
        self.stage == Stage::Ended && self.outputs.iter().all(|output| output.records == 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A job as the first release has written it. The marker and the echo were put in afterwards.
    const STORED: &str = concat!(
        r#"{"number":1,"id":"J1","name":"A","title":"ANN","owner":"GUEST","stage":"ended","#,
        r#""priority":0,"cards":6,"source":{"pathname":"D39641:T","user_host":"127.0.0.1","#,
        r#""server_host":"127.0.0.1","login":{"user":"guest","password":"none","account":null}},"#,
        r#""outputs":[{"records":9,"data_sets":[8],"fate":"hold","route":null,"file":null,"#,
        r#""resume":0,"marker":[5,"x"],"extra_copies":0,"delivered":false},"#,
        r#"{"records":0,"data_sets":[],"fate":"hold","route":null,"file":null,"#,
        r#""resume":0,"marker":null,"extra_copies":0,"delivered":false}],"#,
        r#""echo":[false,true],"operator_message":null,"trouble":null,"#,
        r#""times":[1797745451195,1797745451221,1797745451221]}"#,
    );

    #[test]
    fn a_job_is_stored_as_in_format_1() {
        let job: Job = serde_json::from_str(STORED).unwrap();

        assert_eq!(job.outputs.print.records, 9);
        assert_eq!(job.outputs.print.marker.as_ref().unwrap().record, 5);
        assert_eq!(job.echo, PerFile { print: false, punch: true });
        assert_eq!(job.times.accepted, 1797745451195);
        // A socket's password is not written again.
        let without_password = STORED.replace(r#""password":"none""#, r#""password":null"#);
        assert_eq!(serde_json::to_string(&job).unwrap(), without_password);
    }
}
