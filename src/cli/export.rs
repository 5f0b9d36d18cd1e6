//! `report` and `annotate`, which write a capture's dissection and findings for another program: an
//! HTML page for a browser, and pcapng for Wireshark.

use std::fs::File;
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use rjescope_dissectors::describe::View;

use super::Exit;
use super::check::{NO_SESSION_MATCHES, Strictness};
use super::options::Input;
use crate::analyzer::check::{Checking, Policy};
use crate::analyzer::pipeline::Outcome;
use crate::base::files::create_private;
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
        let view = View { show_secrets: self.show_secrets, stable: false };
        let policy = self.strictness.policy(None);

        let mut page = Page::new(without_folder(&self.input.name()).into());

        let collector = Collector::new(&mut page, view, policy.clone(), self.selection);
        let outcome = self.input.read(Checking::new(collector, Some(policy), view))?;
        let mut why_empty = outcome.nothing_known();
        let Outcome { observer, files, warnings, failure, .. } = outcome;
        let sessions = observer.inner.finish();
        if sessions == 0 {
            let reason = why_empty.unwrap_or(NO_SESSION_MATCHES.into());
            warn(&reason);
            why_empty = Some(reason);
        }

        for (path, frame) in files.starts() {
            page.notes.push(format!("{} starts at frame {frame}", without_folder(path)));
        }
        page.notes.extend(warnings);
        page.notes.extend(why_empty);
        page.notes.extend(failure.as_ref().map(ToString::to_string));
        page.write(&self.output)?;
        Exit::after_reading(failure)
    }
}

/// The page may be given to other people, so it names no folder.
fn without_folder(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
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

impl Annotate {
    pub fn run(self) -> Result<Exit> {
        let out = self.open_output()?;
        let view = View { show_secrets: self.show_secrets, stable: false };
        let annotator = Annotator::new(out, view);

        let mut outcome =
            self.input.read(Checking::new(annotator, Some(Policy::default()), view))?;
        outcome.observer.inner.finish().context("cannot write the output")?;

        if let Some(reason) = outcome.nothing_known() {
            warn(reason);
        }
        Exit::after_reading(outcome.failure)
    }

    fn open_output(&self) -> Result<Box<dyn Write + '_>> {
        self.input.protect(&self.output)?;
        if self.output.as_os_str() != "-" {
            return Ok(Box::new(LazyFile { path: &self.output, file: None }));
        }

        if io::stdout().is_terminal() {
            bail!("pcapng is not for a terminal. Give -o a file, or pipe it on");
        }
        Ok(Box::new(io::stdout()))
    }
}

/// A file that is created at the first write, so that an unreadable capture overwrites nothing.
struct LazyFile<'a> {
    path: &'a Path,
    file: Option<File>,
}

impl LazyFile<'_> {
    fn create(&self) -> io::Result<File> {
        create_private(self.path).map_err(|error| {
            io::Error::new(error.kind(), format!("{}: {error}", self.path.display()))
        })
    }
}

impl Write for LazyFile<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let file = match &mut self.file {
            Some(file) => file,
            None => self.file.insert(self.create()?),
        };
        file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        match &mut self.file {
            Some(file) => file.flush(),
            None => Ok(()),
        }
    }
}
