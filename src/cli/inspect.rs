//! `dissect`, `connections` and `follow`: the commands that show what a capture holds.
//!
//! Each makes an observer from [`crate::output`], reads the capture into it, and then says why, if
//! there was nothing to show.

use anyhow::{Result, bail};
use clap::Args;
use rjescope_dissectors::Side;
use rjescope_dissectors::describe::View;

use super::Exit;
use super::options::{Input, side};
use crate::analyzer::check::{Checking, Policy};
use crate::base::log::warn;
use crate::output::select::Selection;
use crate::output::text::Text;
use crate::output::{connections, dissection, follow};

const NO_MATCH: &str =
    "nothing matches the selection. `rjescope connections` lists what the capture holds";

/// Decode a capture into commands, replies, transactions and records
#[derive(Args)]
#[command(after_help = "Examples:
  rjescope dissect job.pcap
  rjescope dissect job.pcap --conn 1 -v -x
  rjescope dissect job.pcap --stable --sorted --format jsonl > job.snapshot
  tcpdump -i lo -U -w - | rjescope dissect -")]
pub struct Dissect {
    #[command(flatten)]
    input: Input,
    /// Lines for people, a table, or a JSON object a line
    #[arg(long, default_value = "text")]
    format: dissection::Format,
    /// Show each message's fields with their offset and length in the stream, and the IMP and NCP layers
    #[arg(short, long)]
    verbose: bool,
    /// Show each message's bytes
    #[arg(short = 'x', long)]
    hex: bool,
    /// Leave out what differs between two runs of a dialogue: times, frames, addresses and data ports
    #[arg(long)]
    stable: bool,
    /// With --stable: show one connection after the other, in an order that does not depend on timing
    #[arg(long, requires = "stable")]
    sorted: bool,
    /// Leave out what `check` would find
    #[arg(long)]
    no_findings: bool,
    /// Do not mask passwords
    #[arg(long)]
    show_secrets: bool,
    #[command(flatten)]
    selection: Selection,
}

impl Dissect {
    pub fn run(self) -> Result<Exit> {
        if self.format == dissection::Format::Table && (self.verbose || self.hex) {
            bail!("a table has no room for -v or -x. Use them with --format text");
        }

        let view = View { show_secrets: self.show_secrets, stable: self.stable };
        let text = Text { stable: self.stable, tree: self.verbose, bytes: self.hex, origin: 0 };
        let has_selection = !self.selection.is_everything();
        let mut dissection = dissection::Dissection::new(self.format, view, text, self.selection);
        if self.sorted {
            dissection.sort();
        }
        let policy = if self.no_findings { None } else { Some(Policy::default()) };

        let mut outcome = self.input.read(Checking::new(dissection, policy, view))?;
        outcome.observer.inner.finish()?;

        match outcome.nothing_known() {
            Some(message) => warn(message),
            None if has_selection && !outcome.observer.inner.shown => warn(NO_MATCH),
            None => {}
        }
        Exit::after_reading(outcome.failure)
    }
}

/// List who spoke what, grouped by session
#[derive(Args)]
#[command(after_help = "Examples:
  rjescope connections job.pcap
  rjescope connections job.pcap --format jsonl --protocol rje")]
pub struct Connections {
    #[command(flatten)]
    input: Input,
    /// A table, or a JSON object a line
    #[arg(long, default_value = "table")]
    format: connections::Format,
    #[command(flatten)]
    selection: Selection,
}

impl Connections {
    pub fn run(self) -> Result<Exit> {
        let connections = connections::Connections::new(self.format, self.selection);
        let mut outcome = self.input.read(connections)?;
        outcome.observer.finish()?;

        if !outcome.observer.shown {
            match outcome.nothing_known() {
                Some(message) if outcome.connections == 0 => warn(message),
                _ => warn(NO_MATCH),
            }
        }
        Exit::after_reading(outcome.failure)
    }
}

/// Show one conversation, in any protocol
#[derive(Args)]
#[command(after_help = "Examples:
  rjescope follow job.pcap --conn 0
  rjescope follow job.pcap --conn 1 --from client --raw > reader.bin")]
pub struct Follow {
    #[command(flatten)]
    input: Input,
    /// The connection, as `rjescope connections` numbers it
    #[arg(long, value_name = "N")]
    conn: u64,
    /// Only what this side sent
    #[arg(long, value_name = "SIDE", value_parser = side())]
    from: Option<Side>,
    /// Write the exact bytes, passwords and control characters included
    #[arg(long)]
    raw: bool,
    /// Do not mask passwords
    #[arg(long)]
    show_secrets: bool,
}

impl Follow {
    pub fn run(self) -> Result<Exit> {
        let mut hints = self.input.decoding.hints();
        let mut view = None;
        if !self.raw {
            hints.read_as_text = Some(self.conn);
            view = Some(View { show_secrets: self.show_secrets, stable: false });
        }

        let follow = follow::Follow::new(self.conn, self.from, view);
        let outcome = self.input.read_with(hints, follow)?;
        if let Some(failure) = outcome.failure {
            return Err(failure);
        }

        let conn = self.conn;
        let Some(last) = outcome.connections.checked_sub(1) else {
            bail!("there is no connection {conn}: the capture holds none");
        };
        if conn > last {
            bail!(
                "there is no connection {conn}: the last is {last}. `rjescope connections` lists them"
            );
        }
        Ok(Exit::Done)
    }
}
