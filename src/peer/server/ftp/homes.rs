//! The files of `serve rfc725`, as its FTP server shows them.
//!
//! Paths start at `--root`, so that the pathnames of INPATH and OUTPATH need no translation. A
//! user reaches only the files directly in their own folder, and sees nothing else on the way there.

use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::Path;

use cap_std::fs::{Dir, DirEntry, File, OpenOptions};

use super::{Entry, NewFile, Placement, Saving, Store};
use crate::base::worker::Worker;
use crate::peer::server::access::{Access, Case};
use crate::peer::server::rje::{Files, HOMES, quota};

/// How the names start that no user may give. A file has such a name until it is complete.
const HIDDEN: char = '.';
/// The name of an unfinished upload is this and a number.
const UPLOAD: &str = ".part";

pub struct Homes {
    root: Dir,
    access: Access,
    /// How many files have been begun.
    begun: u64,
}

impl Homes {
    pub fn open(root: &Path, access: Access) -> io::Result<Self> {
        let root = Dir::open_ambient_dir(root, cap_std::ambient_authority())?;
        remove_unfinished_uploads(&root);
        Ok(Self { root, access, begun: 0 })
    }

    /// Opens the user's folder. No link can lead out of it.
    fn folder(&self, user: &str) -> io::Result<Dir> {
        let home = home_of(user);
        self.root.create_dir_all(&home)?;
        self.root.open_dir(&home)
    }

    /// The user's folder, and the name that `path` has in it.
    fn locate<'p>(&self, user: &str, path: &'p str) -> io::Result<(Dir, &'p str)> {
        let home = home_of(user);
        match path.strip_prefix(&home) {
            Some(name) if !name.contains('/') && !name.starts_with(HIDDEN) => {
                Ok((self.folder(user)?, name))
            }
            _ => Err(outside(&home)),
        }
    }
}

impl Store for Homes {
    fn admits(&self, user: &str, password: &str) -> bool {
        self.access.admits(user, password, Case::Exact)
    }

    fn open(&mut self, user: &str, path: &str, offset: u64) -> io::Result<Box<dyn Read>> {
        let (folder, name) = self.locate(user, path)?;
        require_length(&folder, name, offset)?;

        let mut file = folder.open(name)?;
        file.seek(SeekFrom::Start(offset))?;
        Ok(Box::new(file))
    }

    fn create(&mut self, user: &str, path: &str, at: Placement) -> io::Result<Box<dyn NewFile>> {
        let (folder, name) = self.locate(user, path)?;
        let old_size = match size_of(&folder, name) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            size => Some(size?),
        };
        if old_size.is_none() {
            quota::require_room_for_file(&folder)?;
        }

        self.begun += 1;
        let temporary = (at == Placement::Replace).then(|| format!("{UPLOAD}{}", self.begun));
        let size = match at {
            Placement::Replace => 0,
            Placement::Append => old_size.unwrap_or(0),
            Placement::Restart(offset) => require_length(&folder, name, offset).and(Ok(offset))?,
        };

        let written_name = temporary.as_deref().unwrap_or(name);
        let file = folder.open_with(written_name, OpenOptions::new().append(true).create(true))?;
        file.set_len(size)?;

        let room = quota::Room::default();
        Ok(Box::new(Upload { folder, file, name: name.into(), temporary, size, room }))
    }

    fn list(&mut self, user: &str, path: &str) -> io::Result<Vec<Entry>> {
        let home = home_of(user);
        let prefix = if path.is_empty() { String::new() } else { format!("{path}/") };

        match home.strip_prefix(&prefix).map(|rest| rest.split_once('/')) {
            Some(Some((next, _))) => Ok(vec![Entry { name: next.into(), size: None }]),
            Some(None) => visible_files(&self.folder(user)?),
            None => self.size(user, path).and(Err(ErrorKind::NotADirectory.into())),
        }
    }

    fn size(&mut self, user: &str, path: &str) -> io::Result<u64> {
        let (folder, name) = self.locate(user, path)?;
        size_of(&folder, name)
    }

    fn remove(&mut self, user: &str, path: &str) -> io::Result<()> {
        let (folder, name) = self.locate(user, path)?;
        folder.remove_file(name)
    }

    fn rename(&mut self, user: &str, from: &str, to: &str) -> io::Result<()> {
        let (folder, from) = self.locate(user, from)?;
        let (_, to) = self.locate(user, to)?;
        folder.rename(from, &folder, to)
    }
}

/// Removes what a crash has left. No user could see it, and it would count towards their limits.
fn remove_unfinished_uploads(root: &Dir) {
    let is_upload = |file: &DirEntry| {
        let name = file.file_name();
        let number = name.to_str().and_then(|name| name.strip_prefix(UPLOAD));
        number.is_some_and(|number| number.parse::<u64>().is_ok())
    };
    let Ok(homes) = root.read_dir(HOMES) else { return };

    for home in homes.filter_map(|entry| entry.ok()?.open_dir().ok()) {
        let Ok(files) = quota::plain_files(&home) else { continue };
        for file in files.flatten().filter(is_upload) {
            let _ = file.remove_file();
        }
    }
}

/// The path of a user's folder, with a `/` at its end.
fn home_of(user: &str) -> String {
    Files::home(&user.to_ascii_uppercase())
}

fn outside(home: &str) -> io::Error {
    io::Error::new(ErrorKind::PermissionDenied, format!("your files are in /{home}"))
}

/// Fails for anything but a plain file. Opening a pipe would block.
fn size_of(folder: &Dir, name: &str) -> io::Result<u64> {
    let metadata = folder.metadata(name)?;
    if !metadata.is_file() {
        return Err(io::Error::new(ErrorKind::PermissionDenied, "it is no plain file"));
    }
    Ok(metadata.len())
}

fn require_length(folder: &Dir, name: &str, length: u64) -> io::Result<()> {
    if size_of(folder, name)? < length {
        return Err(io::Error::new(ErrorKind::InvalidInput, "it ends before the restart marker"));
    }
    Ok(())
}

/// What a user sees in their folder, in the order of the names.
fn visible_files(folder: &Dir) -> io::Result<Vec<Entry>> {
    let mut files = Vec::new();
    for file in quota::plain_files(folder)? {
        let file = file?;
        let name = file.file_name().to_string_lossy().into_owned();
        if !name.starts_with(HIDDEN)
            && let Ok(metadata) = file.metadata()
        {
            files.push(Entry { name, size: Some(metadata.len()) });
        }
    }

    files.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(files)
}

struct Upload {
    folder: Dir,
    file: File,
    name: String,
    /// The name under which it is written, if it is to replace a file only once it is complete.
    temporary: Option<String>,
    size: u64,
    room: quota::Room,
}

impl Upload {
    /// Puts the data on the disk, and then the name.
    fn save(&mut self) -> io::Result<()> {
        self.file.sync_all()?;
        if let Some(temporary) = &self.temporary {
            self.folder.rename(temporary, &self.folder, &self.name)?;
        }

        self.temporary = None;
        self.folder.open(".")?.sync_all()
    }
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.room.reserve(&self.folder, bytes.len())?;
        self.file.write_all(bytes)?;
        self.size += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewFile for Upload {
    fn size(&self) -> u64 {
        self.size
    }

    fn finish(mut self: Box<Self>) -> io::Result<Option<Saving>> {
        Worker::spawn(move |_| self.save()).map(Some)
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let Some(temporary) = &self.temporary {
            // There is nobody to tell if this fails. The file then counts towards the limits.
            let _ = self.folder.remove_file(temporary);
        }
    }
}
