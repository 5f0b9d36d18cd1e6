//! The clients: `submit` and `jobs` for RJE and NETRJS, and `transfer` for RFC 114.
//!
//! A job entry [`Client`] is given a [`Submission`]. It logs on, sends the deck, waits for the output
//! and logs off. It reports the dialogue, and each output file that arrives, to an [`OutputSink`].
//! In a later session it can ask about a job, fetch its output or cancel it, by its [`JobId`].

pub mod netrjs;
pub mod rfc114;
pub mod rje;
mod stack;

use std::str::FromStr;
use std::time::Duration;

use anyhow::Result;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::netrjs::SignOnForm;
use rjescope_dissectors::transfer::{Format, RecordEnd};

use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::job::batch::File;
use crate::job::content::Content;
use crate::job::{Records, deck};
use crate::peer::dialogue::Dialogue;

/// No protocol says whether a job has punched. After its listing, cards get this long to come.
pub const PUNCH_WAIT: Duration = Duration::from_secs(2);
/// Where nothing marks the end of what a server sends, this much silence does.
const SETTLE: Duration = Duration::from_millis(100);
/// The time between two questions about a job that has not ended.
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const MAX_JOB_ID: usize = 64;

/// The client for a job entry protocol, with its options.
pub enum Client {
    Rje(rje::Options),
    Netrjs(netrjs::Options),
}

impl Client {
    /// Refuses a deck that this client could not send unchanged.
    pub fn check_deck(&self, cards: &Records) -> Result<()> {
        match self {
            Self::Rje(options) => options.check_deck(cards),
            Self::Netrjs(options) if options.charset == Charset::Ebcdic => Ok(()),
            Self::Netrjs(_) => deck::require_text(cards, "Use a server with --charset ebcdic"),
        }
    }

    pub fn submit(
        &self,
        dialogue: &mut Dialogue<'_>,
        submission: &Submission,
        sink: &mut dyn OutputSink,
    ) -> Result<()> {
        match self {
            Self::Rje(options) => rje::submit(dialogue, submission, options, sink),
            Self::Netrjs(options) => netrjs::submit(dialogue, submission, options, sink),
        }
    }

    /// What the server says of one job or of all, in its own words.
    pub fn status(
        &self,
        dialogue: &mut Dialogue<'_>,
        logon: &Logon,
        job: Option<&JobId>,
        sink: &mut dyn OutputSink,
    ) -> Result<Vec<String>> {
        match self {
            Self::Rje(options) => rje::status(dialogue, logon, options, job, sink),
            Self::Netrjs(options) => netrjs::status(dialogue, logon, options, job, sink),
        }
    }

    /// Waits for a job to end, and gives its output to `sink`. The server keeps what `sink` has not.
    pub fn fetch(
        &self,
        dialogue: &mut Dialogue<'_>,
        logon: &Logon,
        job: &JobId,
        sink: &mut dyn OutputSink,
    ) -> Result<()> {
        match self {
            Self::Rje(options) => rje::fetch(dialogue, logon, options, job, sink),
            Self::Netrjs(options) => netrjs::fetch(dialogue, logon, options, job, sink),
        }
    }

    /// Has the server end a job and discard its output.
    pub fn cancel(
        &self,
        dialogue: &mut Dialogue<'_>,
        logon: &Logon,
        job: &JobId,
        namesakes: Namesakes,
        sink: &mut dyn OutputSink,
    ) -> Result<()> {
        match self {
            Self::Rje(options) => rje::cancel(dialogue, logon, options, job, sink),
            Self::Netrjs(options) => netrjs::cancel(dialogue, logon, options, job, namesakes, sink),
        }
    }
}

/// What to do if several NETRJS jobs have the name of the one that is to be cancelled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Namesakes {
    CancelNone,
    CancelAll,
}

/// What a server knows a job by: an id of its own in RJE, and the job's name in NETRJS.
#[derive(Clone, Debug)]
pub struct JobId(String);

impl FromStr for JobId {
    type Err = &'static str;

    /// It becomes an operand of commands, and must not be taken for more than one.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = |c: char| c.is_ascii_graphic() && !",=".contains(c);
        if text.is_empty() || text.len() > MAX_JOB_ID || !text.chars().all(is_plain) {
            return Err("a job is one word of up to 64 ASCII characters, without , or =");
        }
        Ok(Self(text.into()))
    }
}

impl std::fmt::Display for JobId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

/// Where and as whom to log on.
pub struct Logon {
    pub server: Address,
    pub login: Credentials,
    pub signon: SignOnForm,
    pub account: Option<String>,
}

/// A deck, and where and as whom to submit it.
pub struct Submission {
    pub logon: Logon,
    /// Empty if the server is to fetch the deck from elsewhere.
    pub deck: Records,
    /// Leave once the job is accepted.
    pub detach: bool,
}

/// A listing or a deck of punched cards, as it came.
pub struct Output {
    pub file: File,
    pub records: Records,
    pub format: Format,
}

impl Output {
    /// The bytes and the extension that it has on disk.
    pub fn as_file(&self, keep_carriage_control: bool) -> (Vec<u8>, &'static str) {
        let mut content = Content::of(self.file.role(), keep_carriage_control);
        let extension = content.extension();

        let mut bytes = Vec::new();
        for record in &self.records {
            content.record(record, self.format, RecordEnd::Boundary, &mut bytes);
        }
        content.finish(&mut bytes);
        (bytes, extension)
    }
}

/// Shows the server's answer to a cancellation. Only its words can say that the job may still run.
fn show_answer(sink: &mut dyn OutputSink, lines: &[String]) {
    for line in lines {
        sink.show(&format!("the server said: {}", line.trim()));
    }
}

/// Whether the control connection can still be used after `result`, so that a log-off is in order.
fn can_log_off<T>(result: &Result<T>) -> bool {
    match result {
        Ok(_) => true,
        Err(error) => error.is::<Refused>(),
    }
}

/// Where a client puts what it learns.
pub trait OutputSink {
    /// A line of progress. It may hold anything that the server sent.
    fn show(&mut self, line: &str);

    /// The same for a line of the dialogue.
    fn trace(&mut self, line: &str) {
        self.show(line);
    }

    /// The server has accepted a job whose output is to wait there. `id` is what it knows it by.
    fn detached(&mut self, id: &str) {
        self.show(&format!("detached job {id}"));
    }

    /// An output of this deck has arrived whole. The server discards it only after this has returned.
    fn keep(&mut self, job: &str, output: &Output) -> Result<()>;

    /// Saves what must not be lost, and must not pass for this deck's output: another job's
    /// output, or a part of one.
    fn set_aside(&mut self, name: &str, output: &Output) -> Result<()>;

    /// Saves, wherever it can, an output that `keep` has failed on and the server may have discarded.
    fn rescue(&mut self, name: &str, output: &Output) -> Result<()> {
        self.set_aside(name, output)
    }
}

/// The server has refused, as opposed to a failure of the connection or of this program.
#[derive(Debug)]
pub struct Refused(pub String);

impl std::fmt::Display for Refused {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "the server refused: {}", escaped(&self.0))
    }
}

impl std::error::Error for Refused {}
