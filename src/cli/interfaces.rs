//! `interfaces`.

use anyhow::Result;
use clap::Args;

use super::Exit;
use crate::output::Out;
use crate::output::table::Table;

/// List the interfaces that -i can capture on
#[derive(Args)]
#[command(after_help = "Example:
  rjescope interfaces && sudo rjescope dissect -i lo --filter 'not port 22'")]
pub struct Interfaces {}

impl Interfaces {
    pub fn run(self) -> Result<Exit> {
        let (mut out, mut table) =
            (Out::new(), Table::new(&["name", "state", "addresses", "description"]));
        for interface in crate::analyzer::capture::live::interfaces()? {
            let addresses: Vec<_> = interface.addresses.iter().map(ToString::to_string).collect();
            let state = if interface.is_up { "up" } else { "down" };
            let [name, description] = [interface.name, interface.description.unwrap_or_default()]
                .map(|text| rjescope_dissectors::codec::escape::escaped(&text));
            table.row(&mut out, vec![name, state.into(), addresses.join(" "), description]);
        }
        table.finish(&mut out);
        out.flush()?;
        Ok(Exit::Done)
    }
}
