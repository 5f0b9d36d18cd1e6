//! The `submit` command.
//!
//! It checks that the options suit the protocol and that the deck can be sent, before it connects.
//! The client then runs the session, and [`Files`] prints the dialogue and saves the output.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use rjescope_dissectors::rje::Dialect;

use super::Exit;
use super::client::ClientOptions;
use super::network::read_input;
use super::results::Files;
use crate::analyzer::pipeline::name_of;
use crate::job::batch::PerFile;
use crate::job::{Records, deck};
use crate::peer::client::{Client, OutputSink, Submission};

/// Send a deck to a server, and save its output
#[derive(Args)]
#[command(after_help = "Exits with 1 if the server refuses.

Examples:
  rjescope submit netrjs --connect 127.0.0.1:7300 job.jcl
  rjescope submit rfc407 --connect 5005 --login ann:sesame --attributes AE job.jcl -o results
  rjescope submit rfc407 --connect 5005 --source D65:T/job.jcl --print-to D65:T/job.txt")]
pub struct Submit {
    #[command(flatten)]
    options: ClientOptions,
    /// A text file or EBCDIC card images, or - for standard input
    #[arg(required_unless_present = "source", conflicts_with = "source")]
    deck: Option<PathBuf>,
    /// The folder for the listing and the punch output, or - to print the listing
    #[arg(short, long, value_name = "DIR", default_value = ".")]
    output: PathBuf,
    /// Leave the carriage control character at the start of each line of a listing
    #[arg(long)]
    keep_carriage_control: bool,
    /// Leave once the job is accepted. The server keeps its output for `rjescope jobs`
    #[arg(long)]
    detach: bool,

    /// Have the server fetch the deck from here
    #[arg(long, value_name = "PATHNAME", help_heading = "RJE")]
    source: Option<String>,
    /// Have the server send the listing there
    #[arg(long, value_name = "PATHNAME", help_heading = "RJE")]
    print_to: Option<String>,
    /// Have the server send the punch output there
    #[arg(long, value_name = "PATHNAME", help_heading = "RJE")]
    punch_to: Option<String>,
}

impl Submit {
    pub fn run(self) -> Result<Exit> {
        let mut client = self.options.client()?;
        self.give_pathnames(&mut client)?;

        let deck = match &self.deck {
            Some(path) => read_deck(path, &client)
                .with_context(|| format!("cannot send {}", name_of(path)))?,
            None => Records::new(),
        };
        let mut files = Files::new(&self.output, self.keep_carriage_control)?;

        let submission = Submission { logon: self.options.logon(), deck, detach: self.detach };
        self.options.with_dialogue(|dialogue| client.submit(dialogue, &submission, &mut files))?;

        if files.detached > 0 {
            let (protocol, server) = (self.options.protocol, submission.logon.server);
            files.show(&format!(
                "for the output, with the same options: rjescope jobs {protocol} --connect {server} fetch JOB"
            ));
        }
        Ok(Exit::Done)
    }

    fn give_pathnames(&self, client: &mut Client) -> Result<()> {
        let pathnames = || [&self.source, &self.print_to, &self.punch_to].into_iter().flatten();

        match client {
            Client::Rje(options) if options.dialect != Dialect::Rfc725 => {
                if pathnames().any(|pathname| pathname.contains(char::is_control)) {
                    bail!("a pathname cannot hold control characters");
                }
                options.source = self.source.clone();
                options.destinations =
                    PerFile { print: self.print_to.clone(), punch: self.punch_to.clone() };
            }
            _ if pathnames().next().is_some() => {
                bail!("--source, --print-to and --punch-to are for rfc360, rfc407 and rfc477");
            }
            _ => {}
        }
        Ok(())
    }
}

fn read_deck(path: &Path, client: &Client) -> Result<Records> {
    let cards = deck::read(&read_input(path)?)?;
    client.check_deck(&cards)?;
    Ok(cards)
}
