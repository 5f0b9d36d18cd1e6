//! The files under `--root`. No name and no symbolic link leads out of it.
//!
//! A file that was stored in another data type than ASCII or bytes, or with a heading, has a
//! label beside it, `.NAME.rfc114`, so that it is retrieved as it came. A file's further names
//! are hard links.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind, Seek};
use std::path::{Path, PathBuf};

use cap_std::fs::{Dir, File, MetadataExt, OpenOptions};
use rjescope_dissectors::rfc114::{DataType, Operand, Status};
use serde::{Deserialize, Serialize};

use super::Result;

/// Labels and drafts are hidden files that end in this. Users cannot name them.
const OWN_SUFFIX: &str = ".rfc114";
const LABEL_VERSION: u32 = 1;
/// The most names that a lookup of a folder lists.
const MAX_ENTRIES: usize = 10_000;

#[derive(Serialize, Deserialize)]
pub struct Label {
    version: u32,
    /// The file's size. If it has changed, the label is out of date.
    pub size: u64,
    /// None if the parts had several.
    pub data_type: Option<String>,
    /// The bits at the end of the last byte that are no data.
    pub spare_bits: u8,
    pub heading: Option<String>,
}

impl Label {
    /// The label of a file of which only the size is known.
    pub fn plain(size: u64) -> Self {
        Self { version: LABEL_VERSION, size, data_type: None, spare_bits: 0, heading: None }
    }

    fn is_worth_keeping(&self) -> bool {
        let is_ascii = |name| DataType::from_name(name) == Some(DataType::ASCII);
        self.heading.is_some()
            || self.spare_bits > 0
            || !self.data_type.as_deref().is_none_or(is_ascii)
    }

    /// The label of this file once `more` has been appended to it.
    fn followed_by(self, more: Self) -> Self {
        let has_one_type = self.size == 0 || self.data_type == more.data_type;
        Self {
            version: LABEL_VERSION,
            size: self.size + more.size,
            data_type: if has_one_type { more.data_type } else { None },
            spare_bits: more.spare_bits,
            heading: self.heading.or(more.heading),
        }
    }
}

/// The status that reports an error of the file system.
pub fn status(error: io::Error) -> Status {
    match error.kind() {
        ErrorKind::NotFound | ErrorKind::NotADirectory | ErrorKind::InvalidFilename => {
            Status::FILE_SEARCH
        }
        ErrorKind::PermissionDenied
        | ErrorKind::AlreadyExists
        | ErrorKind::IsADirectory
        | ErrorKind::ReadOnlyFilesystem => Status::ACCESS,
        _ => Status::SYSTEM,
    }
}

/// Refuses a name that would lead to another folder, or to a label or a draft.
fn checked_name(name: &str) -> Result<&str> {
    let is_own = name.starts_with('.') && name.ends_with(OWN_SUFFIX);
    if matches!(name, "." | "..") || name.contains(['/', '\0']) || is_own {
        return Err(Status::ACCESS);
    }
    Ok(name)
}

/// The file that a pathname names. The only device is the disk.
pub fn path_of(operand: &Operand) -> Result<PathBuf> {
    if operand.device.as_ref().is_some_and(|device| !device.eq_ignore_ascii_case("DSK")) {
        return Err(Status::FILE_SEARCH);
    }

    let mut path = PathBuf::from(".");
    for name in &operand.path {
        path.push(checked_name(name)?);
    }
    Ok(path)
}

fn label_path(path: &Path) -> PathBuf {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    path.with_file_name(format!(".{name}{OWN_SUFFIX}"))
}

/// A file that is being received, under a hidden name. That name is removed when this is dropped.
pub struct Draft {
    root: Dir,
    path: PathBuf,
    /// The file that it is to replace, or be added to.
    target: PathBuf,
    pub file: File,
}

impl Draft {
    fn copy_to(&mut self, file: &mut File) -> io::Result<()> {
        self.file.rewind()?;
        io::copy(&mut self.file, file)?;
        file.sync_all()
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = self.root.remove_file(&self.path);
    }
}

pub struct Root(Dir);

impl Root {
    pub fn open(path: &Path) -> io::Result<Self> {
        Dir::open_ambient_dir(path, cap_std::ambient_authority()).map(Self)
    }

    /// The size of a plain file. Anything else is refused: to open a pipe or a device could block.
    pub fn size(&self, path: &Path) -> Result<u64> {
        let metadata = self.0.metadata(path).map_err(status)?;
        if metadata.is_file() { Ok(metadata.len()) } else { Err(Status::ACCESS) }
    }

    pub fn read(&self, path: &Path) -> Result<(File, Label)> {
        let label = self.label(path)?;
        Ok((self.0.open(path).map_err(status)?, label))
    }

    fn label(&self, path: &Path) -> Result<Label> {
        let size = self.size(path)?;
        if let Ok(bytes) = self.0.read(label_path(path))
            && let Ok(label) = serde_json::from_slice::<Label>(&bytes)
            && label.version == LABEL_VERSION
            && label.size == size
        {
            return Ok(label);
        }
        Ok(Label::plain(size))
    }

    fn set_label(&self, path: &Path, label: &Label) -> Result<()> {
        if !label.is_worth_keeping() {
            self.remove_label(path);
            return Ok(());
        }
        let json = serde_json::to_vec(label).map_err(|_| Status::SYSTEM)?;
        self.0.write(label_path(path), json).map_err(status)
    }

    /// Most files have no label, so a failure is no error.
    fn remove_label(&self, path: &Path) {
        let _ = self.0.remove_file(label_path(path));
    }

    /// Checks that there is a plain file at `path`, or that one could be made there.
    pub fn check_place(&self, path: &Path) -> Result<()> {
        let folder_exists = || path.parent().is_some_and(|folder| self.0.is_dir(folder));
        match self.size(path) {
            Ok(_) => Ok(()),
            Err(Status::FILE_SEARCH) if folder_exists() => Ok(()),
            Err(status) => Err(status),
        }
    }

    /// Begins a draft beside `target`. `serial` keeps the drafts of different sessions apart.
    pub fn draft(&self, target: &Path, serial: u64) -> Result<Draft> {
        self.check_place(target)?;

        let path =
            target.with_file_name(format!(".{}-{serial}.new{OWN_SUFFIX}", std::process::id()));
        let file = self
            .0
            .open_with(&path, OpenOptions::new().read(true).write(true).create_new(true))
            .map_err(status)?;
        Ok(Draft { root: self.0.try_clone().map_err(status)?, path, target: target.into(), file })
    }

    /// Syncs a draft, and puts it in the place of its target.
    pub fn store(&self, draft: Draft, label: &Label) -> Result<()> {
        draft.file.sync_all().map_err(status)?;
        self.0.rename(&draft.path, &self.0, &draft.target).map_err(status)?;
        self.set_label(&draft.target, label)
    }

    /// Adds a draft to the end of its target, which is made if there is none.
    pub fn append(&self, mut draft: Draft, label: Label) -> Result<()> {
        let Ok(old) = self.label(&draft.target) else { return self.store(draft, &label) };
        // Bits cannot be added in the middle of a byte.
        if old.spare_bits > 0 {
            return Err(Status::DATA_TYPE);
        }

        let mut file =
            self.0.open_with(&draft.target, OpenOptions::new().append(true)).map_err(status)?;
        if let Err(error) = draft.copy_to(&mut file) {
            // Takes back what was added, if it can.
            let _ = file.set_len(old.size);
            return Err(status(error));
        }
        self.set_label(&draft.target, &old.followed_by(label))
    }

    /// Deletes a file with all the names that it has in its folder.
    pub fn delete(&self, path: &Path) -> Result<()> {
        self.size(path)?;
        let other_names = self.other_names(path)?;

        self.remove_name(path)?;
        other_names.iter().try_for_each(|name| self.remove_name(name))
    }

    fn other_names(&self, path: &Path) -> Result<Vec<PathBuf>> {
        let file = self.0.symlink_metadata(path).map_err(status)?;
        if file.nlink() == 1 {
            return Ok(Vec::new());
        }

        let mut names = Vec::new();
        for entry in self.0.read_dir(path.with_file_name(".")).map_err(status)? {
            let name = path.with_file_name(entry.map_err(status)?.file_name());
            if let Ok(found) = self.0.symlink_metadata(&name)
                && (found.dev(), found.ino()) == (file.dev(), file.ino())
                && name != path
            {
                names.push(name);
            }
        }
        Ok(names)
    }

    fn remove_name(&self, path: &Path) -> Result<()> {
        self.0.remove_file(path).map_err(status)?;
        self.remove_label(path);
        Ok(())
    }

    /// Gives a file more names in its folder, or none if one of them is taken.
    pub fn add_names(&self, path: &Path, names: &[String]) -> Result<()> {
        let label = self.label(path)?;

        let mut links = Vec::new();
        for name in names {
            let link = path.with_file_name(checked_name(name)?);
            if self.0.symlink_metadata(&link).is_ok() {
                return Err(Status::ACCESS);
            }
            links.push(link);
        }

        for link in &links {
            self.0.hard_link(path, &self.0, link).map_err(status)?;
            self.set_label(link, &label)?;
        }
        Ok(())
    }

    pub fn rename(&self, path: &Path, names: &[String]) -> Result<()> {
        self.add_names(path, names)?;
        self.remove_name(path)
    }

    /// Takes names from a file, but never its last.
    pub fn delete_names(&self, path: &Path, names: &[String]) -> Result<()> {
        let file = self.0.metadata(path).map_err(status)?;

        let mut links = BTreeSet::new();
        for name in names {
            let link = path.with_file_name(checked_name(name)?);
            let found = self.0.symlink_metadata(&link).map_err(|_| Status::FILE_SEARCH)?;
            if found.dev() != file.dev() || found.ino() != file.ino() {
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

    /// The attributes of a file, or the names in a folder, a line each.
    pub fn look_up(&self, path: &Path) -> Result<String> {
        let metadata = self.0.metadata(path).map_err(status)?;
        if metadata.is_dir() {
            return self.list_folder(path);
        }

        let label = self.label(path)?;
        let bits = label.size * 8 - u64::from(label.spare_bits);
        let mut text = format!("KIND FILE\r\nBITS {bits}\r\nNAMES {}\r\n", metadata.nlink());
        if let Some(data_type) = label.data_type {
            text += &format!("TYPE {data_type}\r\n");
        }
        Ok(text)
    }

    fn list_folder(&self, path: &Path) -> Result<String> {
        let entries = self.0.read_dir(path).map_err(status)?;
        let names: BTreeSet<_> = entries
            .filter_map(|entry| entry.ok()?.file_name().into_string().ok())
            .filter(|name| checked_name(name).is_ok())
            .take(MAX_ENTRIES)
            .collect();

        let mut text = String::from("KIND DIRECTORY\r\n");
        for name in names {
            text += &format!("ENTRY {name}\r\n");
        }
        Ok(text)
    }
}
