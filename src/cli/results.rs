//! Where `submit` and `jobs` put a job's output, and what they print on the way.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result};
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::describe::Count;

use super::network::print;
use crate::base::folder::Folder;
use crate::base::log::log;
use crate::job::batch::File;
use crate::output::Out;
use crate::peer::client::{Output, OutputSink};

/// Shows the dialogue, and saves each output file in a folder.
pub struct Files {
    folder: Folder,
    /// The listing goes to standard output, and so the dialogue goes to standard error.
    prints_listing: bool,
    keep_carriage_control: bool,
}

impl OutputSink for Files {
    fn show(&mut self, text: &str) {
        let mut out = Out::new();
        for line in text.split('\n') {
            if self.prints_listing {
                log(escaped(line));
            } else {
                out.say(format_args!("{}\n", escaped(line)));
            }
        }

        // The job goes on even if nobody reads our output.
        let _ = out.flush();
    }

    fn keep(&mut self, job: &str, output: &Output) -> Result<()> {
        if self.prints_listing && output.file == File::Print {
            let (bytes, _) = output.as_file(self.keep_carriage_control);
            return print(&bytes);
        }
        self.save(job, output)
    }

    fn set_aside(&mut self, name: &str, output: &Output) -> Result<()> {
        self.save(name, output)
    }
}

impl Files {
    /// `place` is a folder, which is made if need be, or `-` to print the listings.
    pub fn new(place: &Path, keep_carriage_control: bool) -> Result<Self> {
        let prints_listing = place == Path::new("-");
        let folder = Folder::create(if prints_listing { Path::new(".") } else { place })?;
        Ok(Self { folder, prints_listing, keep_carriage_control })
    }

    fn save(&mut self, name: &str, output: &Output) -> Result<()> {
        let (bytes, extension) = output.as_file(self.keep_carriage_control);
        let (path, mut saved) = self.folder.new_file(&format!("{name}{extension}"))?;
        saved
            .write_all(&bytes)
            .and_then(|()| saved.sync_all())
            .with_context(|| format!("cannot write {}", path.display()))?;

        let unit = match output.file {
            File::Print => "line",
            File::Punch => "card",
        };
        let count = Count(output.records.len() as u64, unit);
        self.show(&format!("saved {}: {count}", path.display()));
        Ok(())
    }
}
