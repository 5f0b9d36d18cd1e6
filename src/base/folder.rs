//! New files in a folder, under names that came from the wire.
//!
//! A name is first cut down to harmless characters, so it cannot lead out of the folder. No file
//! is ever overwritten: a name that is taken gets a number, as in `listing-2.txt`.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use foldhash::HashMap;

/// The most characters of a name that are kept.
const MAX_NAME: usize = 80;
/// The most names whose next number is remembered.
const MAX_REMEMBERED: usize = 1024;

pub struct Folder {
    path: PathBuf,
    /// The number to try next for each name that was taken, so that many files of one name do not
    /// each try all the numbers before theirs.
    next_numbers: HashMap<String, u64>,
}

/// Keeps only what is harmless in a file name on any system, from the last part of a path.
pub fn harmless(name: &str) -> String {
    let last = name.rsplit(['/', '\\']).find(|part| !part.is_empty()).unwrap_or_default();
    let kept: String = last
        .chars()
        .take(MAX_NAME)
        .map(|c| if c.is_ascii_alphanumeric() || ".-_".contains(c) { c } else { '_' })
        .collect();
    kept.trim_matches(['.', '-']).to_owned()
}

impl Folder {
    pub fn create(path: &Path) -> Result<Self> {
        fs::create_dir_all(path)
            .with_context(|| format!("cannot create the folder {}", path.display()))?;
        Ok(Self { path: path.to_owned(), next_numbers: HashMap::default() })
    }

    /// Creates a file called `name`, or if that exists, with a number before the extension.
    pub fn new_file(&mut self, name: &str) -> Result<(PathBuf, File)> {
        let mut name = harmless(name);
        if name.is_empty() {
            name = "unnamed".into();
        }

        let mut number = self.next_numbers.get(&name).copied().unwrap_or(1);
        loop {
            let path = self.path.join(numbered(&name, number));
            match File::create_new(&path) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => number += 1,
                created => {
                    self.remember(name, number);
                    let file =
                        created.with_context(|| format!("cannot create {}", path.display()))?;
                    return Ok((path, file));
                }
            }
        }
    }

    fn remember(&mut self, name: String, used: u64) {
        if used == 1 {
            return;
        }
        if self.next_numbers.len() > MAX_REMEMBERED {
            self.next_numbers.clear();
        }
        self.next_numbers.insert(name, used + 1);
    }
}

/// The first file of a name has no number.
fn numbered(name: &str, number: u64) -> String {
    if number == 1 {
        return name.to_owned();
    }
    let (stem, extension) = name.split_at(name.rfind('.').unwrap_or(name.len()));
    format!("{stem}-{number}{extension}")
}
