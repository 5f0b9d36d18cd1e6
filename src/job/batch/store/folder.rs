//! A spool's folder: its lock, the making of its files, and the mending after a crash.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, bail};

use super::INDEX;
use super::journal::{self, Change, Journal};

/// Only their owner may read a spool's files, because jobs hold the passwords for their output.
const FOLDER_MODE: u32 = 0o700;
const FILE_MODE: u32 = 0o600;
/// What ends the name of a file while it is being written.
pub const UNFINISHED: &str = ".new";
/// A journal's name is this and its number.
const JOURNAL: &str = "journal-";
/// For more files than this, it is quicker to sync their whole file system.
#[cfg(target_os = "linux")]
const MAX_SINGLE_SYNCS: usize = 64;

pub struct Folder {
    path: PathBuf,
    /// The open folder, which holds the lock.
    handle: File,
    last_draft: AtomicU64,
}

impl Folder {
    /// Opens the folder, or makes it, and keeps other servers out.
    pub fn lock(path: &Path) -> Result<Self> {
        DirBuilder::new().recursive(true).mode(FOLDER_MODE).create(path)?;
        let handle = File::open(path)?;
        if handle.try_lock().is_err() {
            bail!("another server is using it");
        }
        Ok(Self { path: path.to_owned(), handle, last_draft: AtomicU64::new(0) })
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    pub fn names(&self) -> io::Result<Vec<String>> {
        let entries = fs::read_dir(&self.path)?;
        entries.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    /// Waits until the names in the folder are on the disk.
    pub fn sync(&self) -> io::Result<()> {
        self.handle.sync_all()
    }

    /// Waits until a file is on the disk, if it is still there.
    pub fn sync_file(&self, name: &str) -> io::Result<()> {
        match File::open(self.path_of(name)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            file => file?.sync_data(),
        }
    }

    /// The same for many. It may hold up other syncs, so it is for the start and the stop.
    pub fn sync_files<'a>(
        &self,
        mut names: impl ExactSizeIterator<Item = &'a String>,
    ) -> io::Result<()> {
        #[cfg(target_os = "linux")]
        if names.len() > MAX_SINGLE_SYNCS {
            return Ok(rustix::fs::syncfs(&self.handle)?);
        }
        names.try_for_each(|name| self.sync_file(name))
    }

    /// Writes a file so that it is on the disk before it has its name.
    fn write_synced(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let new = format!("{name}{UNFINISHED}");
        self.replace(&new, bytes)?;
        self.sync_file(&new)?;
        self.apply(name, &Change::Adopt(new))
    }

    fn create(&self, name: &str) -> io::Result<File> {
        let mut options = OpenOptions::new();
        options.write(true).create(true).truncate(true).mode(FILE_MODE).open(self.path_of(name))
    }

    pub fn create_draft(&self) -> io::Result<(String, File)> {
        let number = self.last_draft.fetch_add(1, Ordering::Relaxed);
        let name = format!("{number}.draft{UNFINISHED}");
        let file = self.create(&name)?;
        Ok((name, file))
    }

    pub fn create_journal(&self, number: u64) -> io::Result<Journal> {
        let file = self.create(&journal_name(number))?;
        self.sync()?;
        Ok(Journal::new(number, file))
    }

    /// Removes a journal whose changes have all been made.
    pub fn remove_journal(&self, number: u64) -> io::Result<()> {
        self.sync()?;
        self.apply(&journal_name(number), &Change::Remove)?;
        self.sync()
    }

    /// Makes a change in one step, without a sync. It does no harm if the change has been made before.
    pub fn apply(&self, name: &str, change: &Change) -> io::Result<()> {
        let result = match change {
            // The index is read before the journals, so a crash must not leave it half written.
            Change::Write(bytes) if name == INDEX => {
                return self.write_synced(name, bytes.as_ref());
            }
            Change::Write(bytes) => return self.replace(name, bytes.as_ref()),
            Change::Adopt(draft) => fs::rename(self.path_of(draft), self.path_of(name)),
            Change::Remove => fs::remove_file(self.path_of(name)),
        };

        match result {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            result => result,
        }
    }

    fn replace(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let new = format!("{name}{UNFINISHED}");
        let written = self.create(&new).and_then(|mut file| {
            file.write_all(bytes)?;
            fs::rename(self.path_of(&new), self.path_of(name))
        });

        if written.is_err() {
            let _ = fs::remove_file(self.path_of(&new));
        }
        written
    }

    /// Makes the changes in the journals that a crash has left, and removes those.
    pub fn recover(&self) -> io::Result<()> {
        let names = self.names()?;
        let mut numbers: Vec<u64> =
            names.iter().filter_map(|name| name.strip_prefix(JOURNAL)?.parse().ok()).collect();
        numbers.sort_unstable();

        // Only the last change to each file counts.
        let mut changes = BTreeMap::new();
        for &number in &numbers {
            changes.extend(journal::entries(&fs::read(self.path_of(&journal_name(number)))?));
        }

        // Removals come first, since they make room.
        let mut changes = Vec::from_iter(changes);
        changes.sort_by_key(|(_, change)| !matches!(change, Change::Remove));
        for (name, change) in &changes {
            self.apply(name, change)?;
        }
        self.sync_files(changes.iter().map(|(name, _)| name))?;

        numbers.into_iter().try_for_each(|number| self.remove_journal(number))
    }
}

fn journal_name(number: u64) -> String {
    format!("{JOURNAL}{number}")
}
