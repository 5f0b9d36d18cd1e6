//! Changes the files under `--root`, and returns only when the change is on the disk.
//!
//! These calls block, so a session makes them in a thread. They take turns by the root's lock.
//! No file is written in place: a store and an append both rename a finished draft over it.

use std::collections::BTreeSet;
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};
use std::sync::PoisonError;

use cap_std::fs::{MetadataExt, OpenOptions};
use rjescope_dissectors::rfc114::Status;

use super::Result;
use super::draft::{Draft, Link};
use super::root::{Label, MAX_FILE, Root, checked_name, folder_of, label_path, status};

pub enum Change {
    Store(Draft, Label),
    Append(Draft, Label),
    Delete(PathBuf),
    Rename(PathBuf, String),
    AddNames(PathBuf, Vec<String>),
    DeleteNames(PathBuf, Vec<String>),
}

impl Root {
    pub fn apply(&self, change: Change) -> Result<()> {
        // This may take long, and needs no lock.
        if let Change::Store(draft, _) | Change::Append(draft, _) = &change {
            draft.file.sync_all().map_err(status)?;
        }

        let _turn = self.changing.lock().unwrap_or_else(PoisonError::into_inner);
        let path = match change {
            Change::Store(draft, label) => {
                self.store(&draft, &label).map(|()| draft.target.clone())
            }
            Change::Append(draft, label) => {
                self.append(&draft, label).map(|()| draft.target.clone())
            }
            Change::Delete(path) => self.delete(&path).map(|()| path),
            Change::Rename(path, name) => self.rename(&path, &name).map(|()| path),
            Change::AddNames(path, names) => self.add_names(&path, &names).map(|()| path),
            Change::DeleteNames(path, names) => self.delete_names(&path, &names).map(|()| path),
        }?;

        self.sync_folder_of(&path)
    }

    fn sync_folder_of(&self, path: &Path) -> Result<()> {
        self.dir.open(folder_of(path)).and_then(|folder| folder.sync_all()).map_err(status)
    }

    /// The further names that a file has in its folder.
    fn other_names(&self, path: &Path) -> io::Result<Vec<PathBuf>> {
        let Some(file) = self.dir.symlink_metadata(path).ok().filter(|file| file.nlink() > 1)
        else {
            return Ok(Vec::new());
        };

        let mut names = Vec::new();
        for entry in self.dir.read_dir(folder_of(path))? {
            let entry = entry?;
            let is_same = entry.metadata().is_ok_and(|other| is_same_file(&other, &file));
            if is_same && Some(&*entry.file_name()) != path.file_name() {
                names.push(path.with_file_name(entry.file_name()));
            }
        }
        Ok(names)
    }

    /// Puts a draft in the place of its target, under all the names that that has.
    ///
    /// Whatever needs room on the disk is done before the first name changes. The labels describe
    /// both the old contents and the new meanwhile, so that a crash leaves either with its own.
    fn store(&self, draft: &Draft, label: &Label) -> Result<()> {
        let other_names = self.other_names(&draft.target).map_err(status)?;
        let links = other_names.iter().map(|name| draft.link_for(name));
        let links = links.collect::<io::Result<Vec<_>>>().map_err(status)?;
        let names = || other_names.iter().chain([&draft.target]);
        let set_labels = |label: &Label| names().try_for_each(|name| self.set_label(name, label));

        let old = self.label(&draft.target).unwrap_or_else(|_| Label::plain(0));
        let both = label.clone().replacing(old.clone());
        let stored = set_labels(&both).and_then(|()| {
            if both.is_worth_keeping() {
                self.sync_folder_of(&draft.target)?;
            }
            links.iter().try_for_each(Link::rename_to_target).map_err(status)?;
            draft.rename_to_target().map_err(status)
        });

        // This only tidies up, so a failure is no error.
        if stored.is_err() {
            let _ = set_labels(&old);
        } else if old.is_worth_keeping() {
            let _ = set_labels(label);
        }
        stored
    }

    /// Replaces the target of a draft by a copy with the draft at its end. It is made if there is none.
    fn append(&self, draft: &Draft, label: Label) -> Result<()> {
        let old = match self.label(&draft.target) {
            Err(Status::FILE_SEARCH) => return self.store(draft, &label),
            old => old?,
        };
        // Bits cannot be added in the middle of a byte.
        if old.spare_bits > 0 {
            return Err(Status::DATA_TYPE);
        }
        if old.size + label.size > MAX_FILE {
            return Err(Status::SYSTEM);
        }

        let joined = self.join(draft).map_err(status)?;
        self.store(&joined, &old.followed_by(label))
    }

    /// A new draft, on the disk, with the contents of the target and then those of `draft`.
    fn join(&self, draft: &Draft) -> io::Result<Draft> {
        // It is opened for writing too, so that a file whose mode forbids that is refused.
        let old = self.dir.open_with(&draft.target, OpenOptions::new().read(true).write(true))?;
        let mut more = &draft.file;
        more.rewind()?;

        let mut joined = Draft::new(&self.dir, &draft.target)?;
        io::copy(&mut old.into_std(), &mut joined.file)?;
        io::copy(&mut more, &mut joined.file)?;
        joined.file.sync_all()?;
        Ok(joined)
    }

    fn set_label(&self, path: &Path, label: &Label) -> Result<()> {
        if !label.is_worth_keeping() {
            self.remove_label(path);
            return Ok(());
        }

        let json = serde_json::to_vec(label).map_err(|_| Status::SYSTEM)?;
        let written = Draft::new(&self.dir, &label_path(path)).and_then(|mut draft| {
            draft.file.write_all(&json)?;
            draft.file.sync_all()?;
            draft.rename_to_target()
        });
        written.map_err(status)
    }

    /// Most files have no label, so a failure is no error.
    fn remove_label(&self, path: &Path) {
        let _ = self.dir.remove_file(label_path(path));
    }

    /// Deletes a file with all the names that it has in its folder.
    fn delete(&self, path: &Path) -> Result<()> {
        self.size(path)?;
        let other_names = self.other_names(path).map_err(status)?;

        self.remove_name(path)?;
        other_names.iter().try_for_each(|name| self.remove_name(name))
    }

    fn remove_name(&self, path: &Path) -> Result<()> {
        self.dir.remove_file(path).map_err(status)?;
        self.remove_label(path);
        Ok(())
    }

    /// Where `name` would be beside `path`. It is refused if it is taken.
    fn free_name(&self, path: &Path, name: &str) -> Result<PathBuf> {
        let free = path.with_file_name(checked_name(name)?);
        if self.dir.symlink_metadata(&free).is_ok() { Err(Status::ACCESS) } else { Ok(free) }
    }

    /// Gives a file more names in its folder: all of them, or none.
    fn add_names(&self, path: &Path, names: &[String]) -> Result<()> {
        let label = self.label(path)?;
        let links = names.iter().map(|name| self.free_name(path, name));
        let links = links.collect::<Result<BTreeSet<_>>>()?;

        let mut made = Vec::new();
        let result = links.iter().try_for_each(|link| {
            self.dir.hard_link(path, &self.dir, link).map_err(status)?;
            made.push(link);
            self.set_label(link, &label)
        });

        if result.is_err() {
            for link in made {
                let _ = self.remove_name(link);
            }
        }
        result
    }

    /// The file has one name or the other at every moment, and its label with it.
    fn rename(&self, path: &Path, name: &str) -> Result<()> {
        let label = self.label(path)?;
        let new = self.free_name(path, name)?;

        self.set_label(&new, &label)?;
        let renamed = self.dir.rename(path, &self.dir, &new).map_err(status);
        self.remove_label(if renamed.is_ok() { path } else { &new });
        renamed
    }

    /// Takes names from a file, but never its last.
    fn delete_names(&self, path: &Path, names: &[String]) -> Result<()> {
        let file = self.dir.metadata(path).map_err(status)?;

        let mut links = BTreeSet::new();
        for name in names {
            let link = path.with_file_name(checked_name(name)?);
            let found = self.dir.symlink_metadata(&link).map_err(|_| Status::FILE_SEARCH)?;
            if !is_same_file(&found, &file) {
                return Err(Status::FILE_SEARCH);
            }
            links.insert(link);
        }
        if links.len() as u64 >= file.nlink() {
            return Err(Status::ACCESS);
        }

        for link in &links {
            self.remove_name(link)?;
        }
        Ok(())
    }
}

fn is_same_file(one: &impl MetadataExt, other: &impl MetadataExt) -> bool {
    one.dev() == other.dev() && one.ino() == other.ino()
}
