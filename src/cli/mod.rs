//! The command line.
//!
//! Each command is a struct of options with a `run` method. The doc comments on those structs and
//! their fields are the text of `--help`. [`main`] runs the command and turns its result into the
//! exit code: 0 if all is well, 1 if the command found a fault or was refused, and 2 if it could
//! not do its job.

mod arpanet;
mod check;
mod client;
mod conform;
mod export;
mod extract;
mod generate;
mod hercules;
mod imp;
mod inspect;
mod interfaces;
mod jobs;
mod network;
mod options;
mod replay;
mod results;
mod serve;
mod submit;
mod transfer;
mod wireshark;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{ColorChoice, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::base::log;
use crate::base::style::RED;
use crate::peer::client::Refused;

/// The exit code of a command that could not do its job.
const EXIT_ERROR: u8 = 2;

/// Decodes, speaks and tests the ARPANET's remote job entry protocols: RJE (RFC 360, 407, 477, 725),
/// NETRJS (RFC 740) and the first FTP (RFC 114)
#[derive(Parser)]
#[command(name = "rjescope", version, max_term_width = 110)]
#[command(after_help = "Examples:
  rjescope dissect job.pcap
  rjescope report job.pcap -o job.html
  rjescope serve netrjs --listen 7300
  rjescope conform netrjs --connect 7300")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// When to use colour. `auto` heeds NO_COLOR
    #[arg(
        long,
        global = true,
        value_name = "WHEN",
        default_value = "auto",
        help_heading = "Display"
    )]
    color: ColorChoice,
}

#[derive(Subcommand)]
enum Command {
    Dissect(inspect::Dissect),
    Connections(inspect::Connections),
    Follow(inspect::Follow),
    Extract(extract::Extract),
    Check(check::Check),
    Rules(check::Rules),
    Report(export::Report),
    Annotate(export::Annotate),
    Wireshark(wireshark::Wireshark),
    Interfaces(interfaces::Interfaces),
    Serve(Box<serve::Serve>),
    Submit(Box<submit::Submit>),
    Jobs(Box<jobs::Jobs>),
    Transfer(transfer::Transfer),
    Replay(Box<replay::Replay>),
    Conform(Box<conform::Conform>),
    Imp(imp::Imp),
    Completions(generate::Completions),
    Man(generate::Man),
}

impl Command {
    /// Whether it may end quietly when nobody reads its output any more. A client may not: its exit
    /// code 0 says that every request was made, and that the result is where the user asked.
    fn may_be_cut_short(&self) -> bool {
        !matches!(self, Self::Submit(_) | Self::Jobs(_) | Self::Transfer(_))
    }

    fn run(self) -> anyhow::Result<Exit> {
        match self {
            Self::Dissect(command) => command.run(),
            Self::Connections(command) => command.run(),
            Self::Follow(command) => command.run(),
            Self::Extract(command) => command.run(),
            Self::Check(command) => command.run(),
            Self::Rules(command) => command.run(),
            Self::Interfaces(command) => command.run(),
            Self::Serve(command) => command.run(),
            Self::Submit(command) => command.run(),
            Self::Jobs(command) => command.run(),
            Self::Transfer(command) => command.run(),
            Self::Replay(command) => command.run(),
            Self::Conform(command) => command.run(),
            Self::Imp(command) => command.run(),
            Self::Report(command) => command.run(),
            Self::Annotate(command) => command.run(),
            Self::Wireshark(command) => command.run(),
            Self::Completions(command) => command.run(),
            Self::Man(command) => command.run(),
        }
    }
}

/// How a command that could do its job ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Exit {
    Done = 0,
    /// It found an error or a difference, or was refused.
    Failed = 1,
}

impl Exit {
    fn of(passed: bool) -> Self {
        if passed { Self::Done } else { Self::Failed }
    }

    /// Ends a command that has shown all it could read of a capture. `failure` is why it could
    /// not read the rest.
    fn after_reading(failure: Option<anyhow::Error>) -> anyhow::Result<Self> {
        match failure {
            Some(failure) => Err(failure),
            None => Ok(Self::Done),
        }
    }
}

/// Runs `rjescope` with the arguments of this process.
pub fn main() -> ExitCode {
    log::enable();

    let arguments: Vec<_> = std::env::args_os().collect();
    let matches = arpanet::choose_syntax(Cli::command(), &arguments).get_matches_from(arguments);
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());

    match cli.color {
        ColorChoice::Auto => {}
        ColorChoice::Always => anstream::ColorChoice::Always.write_global(),
        ColorChoice::Never => anstream::ColorChoice::Never.write_global(),
    }

    let may_be_cut_short = cli.command.may_be_cut_short();
    match cli.command.run() {
        Ok(exit) => ExitCode::from(exit as u8),
        // Whoever reads our output has stopped, as `head` does. That is no error.
        Err(error) if may_be_cut_short && is_broken_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(anstream::stderr(), "{RED}error{RED:#}: {error:#}");
            ExitCode::from(if error.is::<Refused>() { Exit::Failed as u8 } else { EXIT_ERROR })
        }
    }
}

fn is_broken_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
