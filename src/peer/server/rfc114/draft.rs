//! A file that is being written under a hidden name, so that a broken transfer changes nothing.
//!
//! A draft is locked while it lives. One that is not was left by a crash, and [`sweep`] removes it.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use cap_std::fs::{Dir, OpenOptions};

use super::root::OWN_SUFFIX;

/// A draft's name is a period, a process id, a hyphen, a number, this, and [`OWN_SUFFIX`].
const UNFINISHED: &str = ".new";
/// The depth of folders beyond which drafts are not looked for.
const MAX_DEPTH: usize = 64;

static DRAFTS_MADE: AtomicU64 = AtomicU64::new(0);

/// Its hidden name is removed when it is dropped.
pub struct Draft {
    root: Dir,
    path: PathBuf,
    /// The file that it is to replace, or be added to.
    pub target: PathBuf,
    pub file: File,
}

impl Draft {
    /// Begins a draft beside `target`, with the permissions that that has.
    pub fn new(root: &Dir, target: &Path) -> io::Result<Self> {
        let root = root.try_clone()?;
        let path = hidden_beside(target);
        let file =
            root.open_with(&path, OpenOptions::new().read(true).write(true).create_new(true))?;
        let permissions = root.metadata(target).map(|old| old.permissions());

        let copied = permissions.map_or(Ok(()), |permissions| file.set_permissions(permissions));
        let draft = Self { root, path, target: target.into(), file: file.into_std() };
        // Some file systems have no locks, and then nothing is swept.
        let _ = draft.file.try_lock();
        copied.map(|()| draft)
    }

    pub fn rename_to_target(&self) -> io::Result<()> {
        self.root.rename(&self.path, &self.root, &self.target)
    }

    /// Gives the draft a further hidden name, which is to replace `target`.
    pub fn link_for(&self, target: &Path) -> io::Result<Link<'_>> {
        let path = hidden_beside(target);
        self.root.hard_link(&self.path, &self.root, &path)?;
        Ok(Link { root: &self.root, path, target: target.into() })
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = self.root.remove_file(&self.path);
    }
}

/// A further hidden name of a draft. It is removed when it is dropped.
pub struct Link<'a> {
    root: &'a Dir,
    path: PathBuf,
    target: PathBuf,
}

impl Link<'_> {
    pub fn rename_to_target(&self) -> io::Result<()> {
        self.root.rename(&self.path, self.root, &self.target)
    }
}

impl Drop for Link<'_> {
    fn drop(&mut self) {
        let _ = self.root.remove_file(&self.path);
    }
}

fn hidden_beside(path: &Path) -> PathBuf {
    let number = DRAFTS_MADE.fetch_add(1, Ordering::Relaxed);
    path.with_file_name(format!(".{}-{number}{UNFINISHED}{OWN_SUFFIX}", std::process::id()))
}

/// Removes the drafts that a crash has left in `root` and the folders below.
pub fn sweep(root: &Dir) {
    sweep_to_depth(root, MAX_DEPTH);
}

fn sweep_to_depth(folder: &Dir, depth: usize) {
    let Ok(entries) = folder.entries() else { return };

    for entry in entries.flatten() {
        let Ok(kind) = entry.file_type() else { continue };
        if kind.is_dir()
            && depth > 0
            && let Ok(inner) = entry.open_dir()
        {
            sweep_to_depth(&inner, depth - 1);
        } else if kind.is_file()
            && entry.file_name().to_str().is_some_and(|name| is_draft(name, folder))
            && entry.open().is_ok_and(|file| file.into_std().try_lock().is_ok())
        {
            let _ = entry.remove_file();
        }
    }
}

fn is_draft(name: &str, folder: &Dir) -> bool {
    let Some(stem) = name.strip_prefix('.').and_then(|name| name.strip_suffix(OWN_SUFFIX)) else {
        return false;
    };
    let numbers = stem.strip_suffix(UNFINISHED).and_then(|numbers| numbers.split_once('-'));
    let is_number = |text: &str| text.parse::<u64>().is_ok();

    // A user's file called `1-2.new` has a label of this form.
    numbers.is_some_and(|(process, number)| is_number(process) && is_number(number))
        && !folder.exists(stem)
}
