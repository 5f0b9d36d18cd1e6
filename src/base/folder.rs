//! New files in a folder, under names that came from the wire.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use foldhash::HashMap;

/// The most characters of a name that are kept.
const MAX_NAME: usize = 80;

pub struct Folder {
    path: PathBuf,
    /// The last name that was taken, and its number, so that a flood of one name stays linear.
    crowded: HashMap<String, u64>,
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
        Ok(Self { path: path.to_owned(), crowded: HashMap::default() })
    }

    /// Creates a file called `name`, or if that exists, with a number before the extension.
    pub fn new_file(&mut self, name: &str) -> Result<(PathBuf, File)> {
        let name = Some(harmless(name))
            .filter(|name| !name.is_empty())
            .unwrap_or_else(|| "unnamed".into());
        let (stem, extension) = name.split_at(name.rfind('.').unwrap_or(name.len()));
        let mut number = self.crowded.get(&name).copied().unwrap_or(1);
        loop {
            let path = self.path.join(if number == 1 {
                name.clone()
            } else {
                format!("{stem}-{number}{extension}")
            });
            match File::create_new(&path) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => number += 1,
                created => {
                    if number > 1 {
                        if self.crowded.len() > 1024 {
                            self.crowded.clear();
                        }
                        self.crowded.insert(name, number + 1);
                    }
                    return Ok((
                        path.clone(),
                        created.with_context(|| format!("cannot create {}", path.display()))?,
                    ));
                }
            }
        }
    }
}
