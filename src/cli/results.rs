//! Where `submit` and `jobs` put a job's output, and what they print on the way.
//!
//! A server discards an output once [`Files`] has kept it. So a file is on the disk before that
//! returns, and one that could not be written whole is removed.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::{fs, thread};

use anyhow::{Context, Result, bail};
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::describe::Count;

use super::network::print;
use crate::base::folder::Folder;
use crate::base::log::log;
use crate::job::batch::File;
use crate::output::Out;
use crate::peer::client::{Output, OutputSink};
use crate::transport::TICK;

/// The place that stands for standard output.
const STANDARD_OUTPUT: &str = "-";
const CURRENT_FOLDER: &str = ".";

/// Where the lines of the dialogue go.
#[derive(Clone, Copy)]
pub enum Trace {
    WithProgress,
    StandardError,
    Nowhere,
}

/// Shows the dialogue, and saves each output file in a folder.
pub struct Files {
    folder: Folder,
    /// Standard output is for the listing, and so all else goes to standard error.
    prints_listing: bool,
    keep_carriage_control: bool,
    pub trace: Trace,
    /// If this is given, it ends the printing of a listing.
    pub interruption: Option<Arc<AtomicBool>>,
    /// How many jobs have been left at the server.
    pub detached: usize,
}

impl OutputSink for Files {
    fn show(&mut self, text: &str) {
        if self.prints_listing {
            return log_lines(text);
        }

        // The job goes on even if nobody reads our output.
        let _ = print_lines(text.split('\n'));
    }

    fn trace(&mut self, text: &str) {
        match self.trace {
            Trace::WithProgress => self.show(text),
            Trace::StandardError => log_lines(text),
            Trace::Nowhere => {}
        }
    }

    fn detached(&mut self, id: &str) {
        self.detached += 1;
        self.show(&format!("detached job {id}"));
    }

    fn keep(&mut self, job: &str, output: &Output) -> Result<()> {
        if !self.prints_listing || output.file != File::Print {
            return self.set_aside(job, output);
        }

        let (bytes, _) = output.as_file(self.keep_carriage_control);
        let printed = match &self.interruption {
            Some(interruption) => print_whole(bytes, interruption),
            None => print(&bytes),
        };
        printed.context("cannot print the listing")
    }

    fn set_aside(&mut self, name: &str, output: &Output) -> Result<()> {
        let path = save(&mut self.folder, name, output, self.keep_carriage_control)?;
        self.show_saved(&path, output);
        Ok(())
    }

    fn rescue(&mut self, name: &str, output: &Output) -> Result<()> {
        self.set_aside(name, output).or_else(|_| {
            let mut folder = Folder::create(Path::new(CURRENT_FOLDER))?;
            let path = save(&mut folder, name, output, self.keep_carriage_control)?;
            self.show_saved(&path, output);
            Ok(())
        })
    }
}

impl Files {
    /// `place` is a folder, which is made if need be, or `-` to print the listings.
    pub fn new(place: &Path, keep_carriage_control: bool) -> Result<Self> {
        let prints_listing = place == Path::new(STANDARD_OUTPUT);
        let folder =
            Folder::create(if prints_listing { Path::new(CURRENT_FOLDER) } else { place })?;

        Ok(Self {
            folder,
            prints_listing,
            keep_carriage_control,
            trace: Trace::WithProgress,
            interruption: None,
            detached: 0,
        })
    }

    /// For a command that saves nothing, and keeps standard output for its result.
    pub fn none() -> Result<Self> {
        Self::new(Path::new(STANDARD_OUTPUT), false)
    }

    /// Fails if the folder that the user has named takes no files.
    pub fn check_writable(&mut self) -> Result<()> {
        if self.prints_listing {
            return Ok(());
        }

        let (path, _) = self.folder.new_file("rjescope.tmp")?;
        fs::remove_file(&path).with_context(|| format!("cannot remove {}", path.display()))
    }

    fn show_saved(&mut self, path: &Path, output: &Output) {
        let unit = match output.file {
            File::Print => "line",
            File::Punch => "card",
        };
        let count = Count(output.records.len() as u64, unit);
        self.show(&format!("saved {}: {count}", path.display()));
    }
}

fn save(
    folder: &mut Folder,
    name: &str,
    output: &Output,
    keep_carriage_control: bool,
) -> Result<PathBuf> {
    let (bytes, extension) = output.as_file(keep_carriage_control);
    let (path, mut file) = folder.new_file(&format!("{name}{extension}"))?;

    if let Err(error) = file.write_all(&bytes).and_then(|()| file.sync_all()) {
        let _ = fs::remove_file(&path);
        return Err(error).with_context(|| format!("cannot write {}", path.display()));
    }

    // Its name is to outlast a crash too. Not every file system can sync a folder.
    if let Some(folder) = path.parent() {
        let _ = fs::File::open(folder).and_then(|folder| folder.sync_all());
    }
    Ok(path)
}

/// Prints on another thread, since a pipe that nobody reads would block us past Control-C.
fn print_whole(bytes: Vec<u8>, interruption: &AtomicBool) -> Result<()> {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || sender.send(print(&bytes)));

    loop {
        match receiver.recv_timeout(TICK) {
            Ok(result) => return result,
            Err(_) if interruption.load(Ordering::Relaxed) => bail!("interrupted"),
            Err(_) => {}
        }
    }
}

/// Prints lines that may hold anything that a server has sent.
pub fn print_lines<'a>(lines: impl Iterator<Item = &'a str>) -> Result<()> {
    let mut out = Out::new();
    for line in lines {
        out.say(format_args!("{}\n", escaped(line)));
    }
    Ok(out.flush()?)
}

fn log_lines(text: &str) {
    for line in text.split('\n') {
        log(escaped(line));
    }
}
