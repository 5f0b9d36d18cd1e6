//! A capture that is spread over several files, as `tcpdump -C` and `-G` write them.
//!
//! The files are read in the order of their first packets, because their names do not give it: a
//! shell lists `.10` before `.2`, and a ring of files starts again at its first name. Frame numbers
//! run on from file to file, and [`Files`] tells which file a frame is in.

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rjescope_dissectors::describe::Count;

use super::capture::{self, Packet, Packets};
use super::pipeline::{name_of, open};
use crate::base::log::warn;

/// What messages call the capture that `paths` make up.
pub fn name_of_files(paths: &[PathBuf]) -> String {
    let first = paths.first().map(|path| name_of(path)).unwrap_or_default();
    match paths.len() {
        0 | 1 => first,
        count => format!("{first} and {}", Count(count as u64 - 1, "other file")),
    }
}

/// The files of a capture, in the order in which to read them.
pub struct Ordered<'a> {
    pub paths: Vec<&'a Path>,
    /// One for each file that is left out. They have already been written to standard error.
    pub warnings: Vec<String>,
}

/// Sorts `paths` by time, and leaves out empty files. A pipe cannot be read twice, so with one
/// among them the order stays as it is.
pub fn in_order(paths: &[PathBuf]) -> Result<Ordered<'_>> {
    let is_pipe = |path: &PathBuf| {
        path == Path::new("-")
            || path.metadata().is_ok_and(|file| !file.is_file() && !file.is_dir())
    };
    if paths.len() == 1 || paths.iter().any(is_pipe) {
        return Ok(Ordered {
            paths: paths.iter().map(PathBuf::as_path).collect(),
            warnings: Vec::new(),
        });
    }

    let mut timed = Vec::new();
    let mut warnings = Vec::new();
    for path in paths {
        let file = open(path)?;
        if file.metadata().is_ok_and(|file| file.len() == 0) {
            let warning = format!("{} is empty, and is left out", name_of(path));
            warn(&warning);
            warnings.push(warning);
            continue;
        }

        let mut first = FirstTime(None);
        capture::read(Box::new(file), 0, &mut first)
            .with_context(|| format!("cannot read {}", name_of(path)))?;
        timed.push((first.0, path.as_path()));
    }

    // Of two numbered names, the shorter has the lower number.
    timed.sort_by_key(|&(time, path)| (time, path.as_os_str().len(), path));
    Ok(Ordered { paths: timed.into_iter().map(|(_, path)| path).collect(), warnings })
}

/// Notes the time of the first packet, and then stops the reading.
struct FirstTime(Option<i64>);

impl Packets for FirstTime {
    fn packet(&mut self, packet: &Packet<'_>) {
        self.0.get_or_insert(packet.stamp.nanos);
    }

    fn waiting(&mut self) -> io::Result<()> {
        if self.0.is_some() { Err(io::ErrorKind::Other.into()) } else { Ok(()) }
    }
}

/// The files that have been read so far. It stays empty if the capture is a single file.
#[derive(Default)]
pub struct Files(Vec<File>);

struct File {
    name: String,
    frames_before: u64,
}

/// Where a frame is in its own file.
#[derive(Clone, Copy)]
pub struct PlaceInFile<'a> {
    pub file: &'a str,
    pub frame: u64,
}

impl fmt::Display for PlaceInFile<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (its frame {})", self.file, self.frame)
    }
}

impl Files {
    pub fn add(&mut self, name: &str, frames_before: u64) {
        self.0.push(File { name: name.into(), frames_before });
    }

    pub fn place(&self, frame: u64) -> Option<PlaceInFile<'_>> {
        let count = self.0.partition_point(|file| file.frames_before < frame);
        let file = self.0[..count].last()?;
        Some(PlaceInFile { file: &file.name, frame: frame - file.frames_before })
    }

    /// The name and the first frame of each file.
    pub fn starts(&self) -> impl Iterator<Item = (&str, u64)> {
        self.0.iter().map(|file| (file.name.as_str(), file.frames_before + 1))
    }
}
