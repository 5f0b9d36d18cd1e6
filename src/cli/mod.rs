//! The command line.

mod check;
mod conform;
mod export;
mod extract;
mod generate;
mod inspect;
mod interfaces;
mod network;
mod options;
mod replay;
mod serve;
mod submit;
mod transfer;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::{ColorChoice, Parser, Subcommand};

use crate::base::style::RED;

/// Decodes the ARPANET's remote job entry protocols: RJE (RFC 360, 407, 477, 725), NETRJS (RFC 740)
/// and the first FTP (RFC 114)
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
    Interfaces(interfaces::Interfaces),
    Serve(Box<serve::Serve>),
    Submit(Box<submit::Submit>),
    Transfer(transfer::Transfer),
    Replay(Box<replay::Replay>),
    Conform(Box<conform::Conform>),
    Completions(generate::Completions),
    Man(generate::Man),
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
}

/// Runs `rjescope` with the arguments of this process.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    match cli.color {
        ColorChoice::Auto => {}
        ColorChoice::Always => anstream::ColorChoice::Always.write_global(),
        ColorChoice::Never => anstream::ColorChoice::Never.write_global(),
    }
    let result = match cli.command {
        Command::Dissect(command) => command.run(),
        Command::Connections(command) => command.run(),
        Command::Follow(command) => command.run(),
        Command::Extract(command) => command.run(),
        Command::Check(command) => command.run(),
        Command::Rules(command) => command.run(),
        Command::Interfaces(command) => command.run(),
        Command::Serve(command) => command.run(),
        Command::Submit(command) => command.run(),
        Command::Transfer(command) => command.run(),
        Command::Replay(command) => command.run(),
        Command::Conform(command) => command.run(),
        Command::Report(command) => command.run(),
        Command::Annotate(command) => command.run(),
        Command::Completions(command) => command.run(),
        Command::Man(command) => command.run(),
    };
    match result {
        Ok(exit) => ExitCode::from(exit as u8),
        // The reader has seen enough, as `head` does.
        Err(error)
            if error
                .downcast_ref::<io::Error>()
                .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            let _ = writeln!(anstream::stderr(), "{RED}error{RED:#}: {error:#}");
            ExitCode::from(if error.is::<crate::peer::client::Refused>() {
                Exit::Failed as u8
            } else {
                2
            })
        }
    }
}
