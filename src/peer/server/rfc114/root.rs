//! The files under `--root`. No name and no symbolic link leads out of it.
//!
//! A file that was stored in another data type than ASCII or bytes, or with a heading, has a
//! label beside it, `.NAME.rfc114`, so that it is retrieved as it came.

use std::io::{self, ErrorKind, Seek, Write};
use std::path::{Path, PathBuf};

use cap_std::fs::{Dir, File, MetadataExt, OpenOptions};
use rjescope_dissectors::rfc114::{Operand, Status};
use serde::{Deserialize, Serialize};

const LABEL: &str = ".rfc114";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Label {
    pub version: u32,
    /// The file's size. If it has changed, the label is out of date.
    pub size: u64,
    /// None if the parts had several.
    pub data_type: Option<String>,
    /// The bits at the end of the last byte that are no data.
    pub spare_bits: u8,
    pub heading: Option<String>,
}

pub type Result<T> = std::result::Result<T, Status>;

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

fn name(name: &str) -> Result<&str> {
    let is_own = name.starts_with('.') && name.ends_with(LABEL);
    if matches!(name, "." | "..") || name.contains(['/', '\0']) || is_own {
        Err(Status::ACCESS)
    } else {
        Ok(name)
    }
}

/// The file that a pathname names. The only device is the disk.
pub fn path_of(operand: &Operand) -> Result<PathBuf> {
    if operand.device.as_ref().is_some_and(|device| !device.eq_ignore_ascii_case("DSK")) {
        return Err(Status::FILE_SEARCH);
    }
    [Ok(".")].into_iter().chain(operand.path.iter().map(|part| name(part))).collect()
}

fn label_path(path: &Path) -> PathBuf {
    path.with_file_name(format!(
        ".{}{LABEL}",
        path.file_name().unwrap_or_default().to_string_lossy()
    ))
}

/// A file that is being received. It is removed unless it is kept.
pub struct Draft {
    folder: Dir,
    path: PathBuf,
    pub file: File,
}

impl Drop for Draft {
    fn drop(&mut self) {
        let _ = self.folder.remove_file(&self.path);
    }
}

pub struct Root(Dir);

impl Root {
    pub fn open(path: &Path) -> io::Result<Self> {
        Dir::open_ambient_dir(path, cap_std::ambient_authority()).map(Self)
    }

    /// The size of a plain file. Opening a pipe or a device could block.
    pub fn size(&self, path: &Path) -> Result<u64> {
        let metadata = self.0.metadata(path).map_err(status)?;
        metadata.is_file().then(|| metadata.len()).ok_or(Status::ACCESS)
    }

    pub fn read(&self, path: &Path) -> Result<(File, Label)> {
        let label = self.label(path)?;
        Ok((self.0.open(path).map_err(status)?, label))
    }

    pub fn label(&self, path: &Path) -> Result<Label> {
        let size = self.size(path)?;
        let label = self
            .0
            .read(label_path(path))
            .ok()
            .and_then(|bytes| serde_json::from_slice::<Label>(&bytes).ok());
        Ok(label.filter(|label| label.version == 1 && label.size == size).unwrap_or(Label {
            version: 1,
            size,
            ..Label::default()
        }))
    }

    fn set_label(&self, path: &Path, label: &Label) -> io::Result<()> {
        if label.heading.is_none()
            && matches!(label.data_type.as_deref(), None | Some("A"))
            && label.spare_bits == 0
        {
            return self.0.remove_file(label_path(path)).or(Ok(()));
        }
        self.0.write(label_path(path), serde_json::to_vec(label)?)
    }

    /// Checks that a file could be made at `path`.
    pub fn has_room_for(&self, path: &Path) -> Result<()> {
        match self.size(path) {
            Err(Status::FILE_SEARCH)
                if path.parent().is_some_and(|folder| self.0.is_dir(folder)) =>
            {
                Ok(())
            }
            other => other.map(drop),
        }
    }

    pub fn draft(&self, path: &Path, serial: u64) -> Result<Draft> {
        self.has_room_for(path)?;
        let path = path.with_file_name(format!(".{}-{serial}.new{LABEL}", std::process::id()));
        let file = self
            .0
            .open_with(&path, OpenOptions::new().read(true).write(true).create_new(true))
            .map_err(status)?;
        Ok(Draft { folder: self.0.try_clone().map_err(status)?, path, file })
    }

    /// Puts a draft in place of the file, or with `append` at its end. It is on disk when this returns.
    pub fn keep(
        &self,
        mut draft: Draft,
        path: &Path,
        mut label: Label,
        append: bool,
    ) -> Result<()> {
        match self.label(path).ok().filter(|_| append) {
            // Bits cannot be added in the middle of a byte.
            Some(old) if old.spare_bits > 0 => return Err(Status::DATA_TYPE),
            Some(old) => {
                let mut file =
                    self.0.open_with(path, OpenOptions::new().append(true)).map_err(status)?;
                let copied = draft
                    .file
                    .rewind()
                    .and_then(|()| io::copy(&mut draft.file, &mut file))
                    .and_then(|_| file.flush())
                    .and_then(|()| file.sync_all());
                copied.inspect_err(|_| drop(file.set_len(old.size))).map_err(status)?;
                let data_type = label
                    .data_type
                    .filter(|new| old.size == 0 || Some(new) == old.data_type.as_ref());
                label = Label {
                    size: old.size + label.size,
                    data_type,
                    heading: old.heading.or(label.heading),
                    ..label
                };
            }
            None => draft
                .file
                .sync_all()
                .and_then(|()| self.0.rename(&draft.path, &self.0, path))
                .map_err(status)?,
        }
        self.set_label(path, &label).map_err(status)
    }

    pub fn delete(&self, path: &Path) -> Result<()> {
        self.size(path)?;
        self.0
            .remove_file(path)
            .and_then(|()| self.set_label(path, &Label::default()))
            .map_err(status)
    }

    /// Gives a file more names in its folder, or none if one of them is taken.
    pub fn add_names(&self, path: &Path, names: &[String]) -> Result<()> {
        let (label, mut others) = (self.label(path)?, Vec::new());
        for other in names {
            others.push(
                Some(path.with_file_name(name(other)?))
                    .filter(|other| self.0.symlink_metadata(other).is_err())
                    .ok_or(Status::ACCESS)?,
            );
        }
        others
            .iter()
            .try_for_each(|other| {
                self.0.hard_link(path, &self.0, other).and_then(|()| self.set_label(other, &label))
            })
            .map_err(status)
    }

    pub fn rename(&self, path: &Path, names: &[String]) -> Result<()> {
        self.add_names(path, names).and_then(|()| self.delete(path))
    }

    /// Takes names from a file, but never its last.
    pub fn delete_names(&self, path: &Path, names: &[String]) -> Result<()> {
        let file = self.0.metadata(path).map_err(status)?;
        let mut others = std::collections::BTreeSet::new();
        for other in names {
            let other = path.with_file_name(name(other)?);
            self.0
                .symlink_metadata(&other)
                .ok()
                .filter(|found| (found.dev(), found.ino()) == (file.dev(), file.ino()))
                .ok_or(Status::FILE_SEARCH)?;
            others.insert(other);
        }
        if others.len() as u64 >= file.nlink() {
            return Err(Status::ACCESS);
        }
        others.iter().try_for_each(|other| self.delete(other))
    }

    /// The attributes of a file, or the names in a folder, a line each.
    pub fn look_up(&self, path: &Path) -> Result<String> {
        const MAX_ENTRIES: usize = 10_000;
        let metadata = self.0.metadata(path).map_err(status)?;
        if metadata.is_dir() {
            let names = self
                .0
                .read_dir(path)
                .map_err(status)?
                .filter_map(|entry| entry.ok()?.file_name().into_string().ok());
            let names: std::collections::BTreeSet<_> =
                names.filter(|entry| name(entry).is_ok()).take(MAX_ENTRIES).collect();
            return Ok(names
                .into_iter()
                .fold("KIND DIRECTORY\r\n".into(), |text, name| text + "ENTRY " + &name + "\r\n"));
        }
        let label = self.label(path)?;
        let data_type =
            label.data_type.map(|data_type| format!("TYPE {data_type}\r\n")).unwrap_or_default();
        Ok(format!(
            "KIND FILE\r\nBITS {}\r\nNAMES {}\r\n{data_type}",
            label.size * 8 - u64::from(label.spare_bits),
            metadata.nlink()
        ))
    }
}
