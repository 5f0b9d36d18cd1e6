//! The files under `--root`. No name and no symbolic link leads out of it.
//!
//! A file that was stored in another data type than ASCII or bytes, or with a heading, has a
//! label beside it, `.NAME.rfc114`, so that it is retrieved as it came. A file's further names
//! are hard links. This module reads, and `change` writes.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use cap_std::fs::{Dir, File, MetadataExt};
use rjescope_dissectors::rfc114::{DataType, Operand, Status};
use serde::{Deserialize, Serialize};

use super::Result;
use super::draft::{self, Draft};

/// Labels and drafts are hidden files that end in this. Users cannot name them.
pub const OWN_SUFFIX: &str = ".rfc114";
/// The most bytes in a file that is stored.
pub const MAX_FILE: u64 = 1 << 30;
const LABEL_VERSION: u32 = 1;
/// The most names that a lookup of a folder lists.
const MAX_ENTRIES: usize = 10_000;

#[derive(Clone, Serialize, Deserialize)]
pub struct Label {
    version: u32,
    /// The file's size. If it has changed, the label is out of date.
    pub size: u64,
    /// None if the parts had several.
    pub data_type: Option<String>,
    /// The bits at the end of the last byte that are no data.
    pub spare_bits: u8,
    pub heading: Option<String>,
    /// While the file is being replaced, the label of its old contents.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    earlier: Option<Box<Self>>,
}

impl Label {
    /// The label of a file of which only the size is known.
    pub fn plain(size: u64) -> Self {
        Self {
            version: LABEL_VERSION,
            size,
            data_type: None,
            spare_bits: 0,
            heading: None,
            earlier: None,
        }
    }

    /// A label that is right both before and after this file has replaced the `old` one.
    pub fn replacing(self, old: Self) -> Self {
        Self { earlier: old.is_worth_keeping().then(|| Box::new(old)), ..self }
    }

    /// What the label says of contents of this size, if anything.
    fn for_size(mut self, size: u64) -> Option<Self> {
        let earlier = self.earlier.take().map(|earlier| *earlier);
        [Some(self), earlier].into_iter().flatten().find(|label| label.size == size)
    }

    pub fn is_worth_keeping(&self) -> bool {
        let is_ascii = |name| DataType::from_name(name) == Some(DataType::ASCII);
        self.heading.is_some()
            || self.earlier.is_some()
            || self.spare_bits > 0
            || !self.data_type.as_deref().is_none_or(is_ascii)
    }

    /// The label of this file once `more` has been appended to it.
    pub fn followed_by(self, more: Self) -> Self {
        let has_one_type = self.size == 0 || self.data_type == more.data_type;
        Self {
            version: LABEL_VERSION,
            size: self.size + more.size,
            data_type: if has_one_type { more.data_type } else { None },
            spare_bits: more.spare_bits,
            heading: self.heading.or(more.heading),
            earlier: None,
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
pub fn checked_name(name: &str) -> Result<&str> {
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

pub fn label_path(path: &Path) -> PathBuf {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    path.with_file_name(format!(".{name}{OWN_SUFFIX}"))
}

pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."))
}

pub struct Root {
    pub(super) dir: Dir,
    /// Whoever changes files holds this.
    pub(super) changing: Mutex<()>,
}

impl Root {
    pub fn open(path: &Path) -> io::Result<Self> {
        let dir = Dir::open_ambient_dir(path, cap_std::ambient_authority())?;
        draft::sweep(&dir);
        Ok(Self { dir, changing: Mutex::new(()) })
    }

    /// The size of a plain file. Anything else is refused: to open a pipe or a device could block.
    pub fn size(&self, path: &Path) -> Result<u64> {
        let metadata = self.dir.metadata(path).map_err(status)?;
        if metadata.is_file() { Ok(metadata.len()) } else { Err(Status::ACCESS) }
    }

    pub fn read(&self, path: &Path) -> Result<(File, Label)> {
        self.size(path)?;

        // The size is that of the open file, for another may take its name at any time.
        let file = self.dir.open(path).map_err(status)?;
        let size = file.metadata().map_err(status)?.len();
        Ok((file, self.label_for_size(path, size)))
    }

    pub(super) fn label(&self, path: &Path) -> Result<Label> {
        Ok(self.label_for_size(path, self.size(path)?))
    }

    fn label_for_size(&self, path: &Path, size: u64) -> Label {
        if let Ok(bytes) = self.dir.read(label_path(&self.resolved(path)))
            && let Ok(label) = serde_json::from_slice::<Label>(&bytes)
            && label.version == LABEL_VERSION
            && let Some(label) = label.for_size(size)
        {
            return label;
        }
        Label::plain(size)
    }

    /// The file that `path` leads to, if it is a symbolic link.
    fn resolved(&self, path: &Path) -> PathBuf {
        self.dir.canonicalize(path).unwrap_or_else(|_| path.into())
    }

    /// Checks that there is a plain file at `path`, or that one could be made there.
    pub fn check_place(&self, path: &Path) -> Result<()> {
        let folder_exists = || path.parent().is_some_and(|folder| self.dir.is_dir(folder));
        match self.size(path) {
            Ok(_) => Ok(()),
            Err(Status::FILE_SEARCH) if folder_exists() => Ok(()),
            Err(status) => Err(status),
        }
    }

    /// Begins the file that is to replace `target`, or be added to it.
    pub fn draft(&self, target: &Path) -> Result<Draft> {
        self.check_place(target)?;
        Draft::new(&self.dir, &self.resolved(target)).map_err(status)
    }

    /// The attributes of a file, or the names in a folder, a line each.
    pub fn look_up(&self, path: &Path) -> Result<String> {
        let metadata = self.dir.metadata(path).map_err(status)?;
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
        let entries = self.dir.read_dir(path).map_err(status)?;
        let names: BTreeSet<_> = entries
            .filter_map(|entry| entry.ok()?.file_name().into_string().ok())
            .filter(|name| checked_name(name).is_ok())
            .take(MAX_ENTRIES + 1)
            .collect();

        let mut text = String::from("KIND DIRECTORY\r\n");
        for name in names.iter().take(MAX_ENTRIES) {
            text += &format!("ENTRY {name}\r\n");
        }
        if names.len() > MAX_ENTRIES {
            text += "INCOMPLETE\r\n";
        }
        Ok(text)
    }
}
