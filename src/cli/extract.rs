//! `extract`, which writes the files that a capture carried into a folder. The work is done in
//! [`crate::output::extract`].

use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use rjescope_dissectors::describe::{Count, View};

use super::Exit;
use super::options::Input;
use crate::base::log::warn;
use crate::output::extract::{Extraction, Manifest};
use crate::output::select::Selection;

const NOTHING_TO_EXTRACT: &str = "nothing to extract: the capture has no data connection or file \
                                  transfer. Was it filtered to one port?";

/// Write the decks, listings, punch output and files that the sessions carried
#[derive(Args)]
#[command(after_help = "Examples:
  rjescope extract job.pcap -o job
  rjescope extract job.pcap -o job --keep-carriage-control")]
pub struct Extract {
    #[command(flatten)]
    input: Input,
    /// The folder to write to. No file in it is overwritten
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// Leave the carriage control character at the start of each line of a listing
    #[arg(long)]
    keep_carriage_control: bool,
    /// Do not mask the passwords on cards
    #[arg(long)]
    show_secrets: bool,
    #[command(flatten)]
    selection: Selection,
}

impl Extract {
    pub fn run(self) -> Result<Exit> {
        let view = View { show_secrets: self.show_secrets, stable: false };
        let manifest = Manifest::new(self.output);
        let extraction =
            Extraction::new(manifest, self.selection, view, self.keep_carriage_control);

        let mut outcome = self.input.read(extraction)?;
        let nothing_known = outcome.nothing_known();
        let manifest = &mut outcome.observer.manifest;
        manifest.finish()?;

        if manifest.files == 0 {
            warn(nothing_known.as_deref().unwrap_or(NOTHING_TO_EXTRACT));
        } else if manifest.masked > 0 {
            warn(format!(
                "a password is masked in {}. --show-secrets keeps them",
                Count(manifest.masked, "file")
            ));
        }
        Exit::after_reading(outcome.failure)
    }
}
