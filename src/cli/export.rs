//! `report` and `annotate`.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use rjescope_dissectors::describe::View;

use super::Exit;
use super::check::Strictness;
use super::options::Input;
use crate::analyzer::check::{Checking, Policy};
use crate::analyzer::pipeline::Outcome;
use crate::base::log::warn;
use crate::output::annotate::Annotator;
use crate::output::html::{Collector, Page};
use crate::output::select::Selection;

/// Write a page with each session's diagram, fields, decks and listings
#[derive(Args)]
#[command(after_help = "Examples:
  rjescope report job.pcap -o job.html
  rjescope report busy.pcap --session 12 -o session.html")]
pub struct Report {
    #[command(flatten)]
    input: Input,
    /// The HTML file to write, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    #[command(flatten)]
    strictness: Strictness,
    /// Do not mask passwords
    #[arg(long)]
    show_secrets: bool,
    #[command(flatten)]
    selection: Selection,
}

impl Report {
    pub fn run(self) -> Result<Exit> {
        self.input.protect(&self.output)?;
        let (view, policy) =
            (View { show_secrets: self.show_secrets, stable: false }, self.strictness.policy(None));
        // The page is passed around, so it names no folder.
        let name = self.input.name();
        let mut page = Page::new(name.rsplit('/').next().unwrap_or(&name).into());
        let gatherer = Collector::new(&mut page, view, policy.clone(), self.selection);
        let outcome = self.input.read(Checking::new(gatherer, Some(policy), view))?;
        let mut nothing = outcome.nothing_known();
        let Outcome { observer, warnings, failure, .. } = outcome;
        if observer.inner.finish() == 0 {
            warn(nothing.get_or_insert("no session's control connection matches the selection. `rjescope connections` lists them".into()));
        }
        page.notes.extend(
            warnings.into_iter().chain(nothing).chain(failure.iter().map(ToString::to_string)),
        );
        page.write(&self.output)?;
        failure.map_or(Ok(Exit::Done), Err)
    }
}

/// Copy a capture with the dissection and findings as packet comments, for Wireshark
#[derive(Args)]
#[command(after_help = "The packets are copied whole, so they still hold any password.

Examples:
  rjescope annotate job.pcap -o job.pcapng && wireshark job.pcapng
  tshark -r job.pcapng -Y 'frame.comment contains \"error[\"' -T fields -e frame.comment")]
pub struct Annotate {
    #[command(flatten)]
    input: Input,
    /// The pcapng file to write, or - for standard output
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Do not mask passwords in the comments
    #[arg(long)]
    show_secrets: bool,
}

/// A file that is created when there is something to write, so that a bad capture destroys none.
struct Lazy<'a>(&'a Path, Option<Box<dyn Write>>);

impl Write for Lazy<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        match &mut self.1 {
            Some(out) => out.write(bytes),
            None => {
                let named = |error: std::io::Error| {
                    std::io::Error::new(error.kind(), format!("{}: {error}", self.0.display()))
                };
                self.1
                    .insert(Box::new(crate::base::files::create_private(self.0).map_err(named)?))
                    .write(bytes)
            }
        }
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.1.as_mut().map_or(Ok(()), Write::flush)
    }
}

impl Annotate {
    pub fn run(self) -> Result<Exit> {
        self.input.protect(&self.output)?;
        let is_piped = self.output.as_os_str() == "-";
        if is_piped && std::io::IsTerminal::is_terminal(&std::io::stdout()) {
            bail!("pcapng is not for a terminal. Give -o a file, or pipe it on");
        }
        let out = Lazy(&self.output, is_piped.then(|| Box::new(std::io::stdout()) as _));
        let view = View { show_secrets: self.show_secrets, stable: false };
        let mut outcome = self.input.read(Checking::new(
            Annotator::new(out, view),
            Some(Policy::default()),
            view,
        ))?;
        outcome.observer.inner.finish().context("cannot write the output")?;
        outcome.nothing_known().into_iter().for_each(warn);
        outcome.failure.map_or(Ok(Exit::Done), Err)
    }
}
