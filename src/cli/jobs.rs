//! The `jobs` command.
//!
//! It has `submit`'s options for the server and the log-on. The verb is an operand, so options may
//! stand on either side of it. Unlike `submit`, it shows the dialogue only when asked to.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum};

use super::Exit;
use super::client::ClientOptions;
use super::network::interruption;
use super::results::{Files, Trace, print_lines};
use crate::peer::client::{Client, JobId, Namesakes};

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Verb {
    /// Print what the server says of JOB, or of all your jobs
    Status,
    /// Wait for JOB to end, save its output, and have the server discard that
    Fetch,
    /// End JOB and discard its output
    Cancel,
}

/// Ask about a job that was submitted earlier, fetch its output, or cancel it
#[derive(Args)]
#[command(mut_arg("compressed", |option| option.hide(true)))]
#[command(override_usage = "rjescope jobs [OPTIONS] <NAME> --connect <ADDR> status [JOB]
       rjescope jobs [OPTIONS] <NAME> --connect <ADDR> fetch <JOB> [-o <DIR>]
       rjescope jobs [OPTIONS] <NAME> --connect <ADDR> cancel <JOB>")]
#[command(after_help = "Exits with 1 if the server refuses, or has no such job or output.
A fetch that fails leaves the output at the server.

Examples:
  rjescope jobs netrjs --connect 7300 status
  rjescope jobs netrjs --connect 7300 fetch HELLO -o results
  rjescope jobs rfc407 --connect 5005 --login ann:sesame cancel J1")]
pub struct Jobs {
    #[command(flatten)]
    options: ClientOptions,
    /// What to do
    verb: Verb,
    /// What `submit --detach` has printed: the server's id for the job, or in NETRJS its name
    #[arg(required_if_eq_any = [("verb", "fetch"), ("verb", "cancel")])]
    job: Option<JobId>,
    /// fetch: the folder for the listing and the punch output, or - to print the listing [default: .]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// fetch: leave the carriage control character at the start of each line of a listing
    #[arg(long)]
    keep_carriage_control: bool,
    /// Show the dialogue on standard error
    #[arg(short, long)]
    verbose: bool,
    /// cancel: if several jobs have the name, cancel them all
    #[arg(long, help_heading = "NETRJS")]
    all: bool,
}

impl Jobs {
    pub fn run(self) -> Result<Exit> {
        let client = self.options.client()?;
        if self.verb != Verb::Fetch && (self.output.is_some() || self.keep_carriage_control) {
            bail!("--output and --keep-carriage-control are for fetch");
        }
        if self.verb != Verb::Cancel && self.all {
            bail!("--all is for cancel");
        }

        match (self.verb, &self.job) {
            (Verb::Status, job) => self.status(&client, job.as_ref())?,
            (Verb::Fetch, Some(job)) => self.fetch(&client, job)?,
            (Verb::Cancel, Some(job)) => self.cancel(&client, job)?,
            (Verb::Fetch | Verb::Cancel, None) => bail!("name the job"),
        }
        Ok(Exit::Done)
    }

    fn traced(&self, mut files: Files) -> Files {
        files.trace = if self.verbose { Trace::StandardError } else { Trace::Nowhere };
        files
    }

    fn status(&self, client: &Client, job: Option<&JobId>) -> Result<()> {
        let mut files = self.traced(Files::none()?);
        let logon = self.options.logon();

        let lines = self
            .options
            .with_dialogue(|dialogue| client.status(dialogue, &logon, job, &mut files))?;
        print_lines(lines.iter().map(String::as_str)).context("cannot print the status")
    }

    fn fetch(&self, client: &Client, job: &JobId) -> Result<()> {
        let place = self.output.as_deref().unwrap_or(Path::new("."));
        let mut files = self.traced(Files::new(place, self.keep_carriage_control)?);
        files.check_writable()?;

        // After Control-C, the client still has to leave the server's queues in order.
        let interruption = interruption()?;
        files.interruption = Some(interruption.clone());

        self.options.with_dialogue(|dialogue| {
            dialogue.interruption = Some(interruption);
            client.fetch(dialogue, &self.options.logon(), job, &mut files)
        })
    }

    fn cancel(&self, client: &Client, job: &JobId) -> Result<()> {
        let mut files = self.traced(Files::new(Path::new("."), false)?);
        let logon = self.options.logon();
        let namesakes = if self.all { Namesakes::CancelAll } else { Namesakes::CancelNone };

        self.options
            .with_dialogue(|dialogue| client.cancel(dialogue, &logon, job, namesakes, &mut files))
    }
}
