//! `interfaces`, which prints a table of the network interfaces that libpcap offers.

use anyhow::Result;
use clap::Args;
use rjescope_dissectors::codec::escape::escaped;

use super::Exit;
use crate::analyzer::capture::live;
use crate::output::Out;
use crate::output::table::Table;

/// List the interfaces that -i can capture on
#[derive(Args)]
#[command(after_help = "Example:
  rjescope interfaces && sudo rjescope dissect -i lo --filter 'not port 22'")]
pub struct Interfaces {}

impl Interfaces {
    pub fn run(self) -> Result<Exit> {
        let mut out = Out::new();
        let mut table = Table::new(&["name", "state", "addresses", "description"]);

        for interface in live::interfaces()? {
            let name = escaped(&interface.name);
            let state = if interface.is_up { "up" } else { "down" };
            let addresses: Vec<_> = interface.addresses.iter().map(ToString::to_string).collect();
            let description = escaped(&interface.description.unwrap_or_default());
            table.row(&mut out, vec![name, state.into(), addresses.join(" "), description]);
        }

        table.finish(&mut out);
        out.flush()?;
        Ok(Exit::Done)
    }
}
