//! RFC 725's server pathnames: a folder that users also reach through an FTP server.
//!
//! `users/NAME` is that user's alone. The rest is for everyone to read, and to add to.

use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Read, Write};
use std::path::Path;
use std::sync::Arc;

use cap_std::fs::{Dir, File, OpenOptions};

use super::quota::{self, Limited, Room};

/// The folder that has each user's own folder.
pub const HOMES: &str = "users";

/// Whose a file is, among those that a user may name.
#[derive(PartialEq, Eq)]
pub enum Ownership {
    Own,
    Shared,
}

#[derive(Clone)]
pub struct Files(Arc<Dir>);

impl Files {
    pub fn open(root: &Path) -> io::Result<Self> {
        Dir::open_ambient_dir(root, cap_std::ambient_authority()).map(Arc::new).map(Self)
    }

    /// A user's own folder. The name is escaped, so that it cannot lead to another.
    pub fn home(owner: &str) -> String {
        let mut home = format!("{HOMES}/");
        for byte in owner.bytes() {
            if byte.is_ascii_alphanumeric() {
                home.push(char::from(byte));
            } else {
                home += &format!("%{byte:02X}");
            }
        }
        home + "/"
    }

    /// Fails if the file is another user's, or its name is not a plain path.
    pub fn ownership(owner: &str, name: &str) -> io::Result<Ownership> {
        let is_plain = name.split('/').all(|part| !matches!(part, "" | "." | ".."));
        // A shared file with the very name of that folder would leave nobody a home.
        let first_part = name.split('/').next().unwrap_or_default();
        let is_in_a_home = first_part.eq_ignore_ascii_case(HOMES);

        if is_plain && name.starts_with(&Self::home(owner)) {
            Ok(Ownership::Own)
        } else if is_plain && !is_in_a_home {
            Ok(Ownership::Shared)
        } else {
            Err(ErrorKind::PermissionDenied.into())
        }
    }

    /// A name in the user's folder that no file has.
    pub fn allocate(&self, owner: &str, stem: &str, serial: u64) -> io::Result<String> {
        let home = Self::home(owner);
        self.0.create_dir_all(&home)?;

        let mut names = (serial..).map(|number| format!("{home}{stem}{number}"));
        Ok(names.find(|name| !self.0.exists(name)).unwrap_or_default())
    }

    pub fn open_to_read(&self, owner: &str, name: &str) -> io::Result<File> {
        Self::ownership(owner, name)?;

        // Opening a pipe would block.
        if !self.0.metadata(name)?.is_file() {
            return Err(ErrorKind::NotFound.into());
        }
        self.0.open(name)
    }

    /// Fails if [`Self::write`] would. A user may replace their own files, but not a shared one.
    pub fn check_writable(&self, owner: &str, name: &str) -> io::Result<()> {
        let ownership = Self::ownership(owner, name)?;
        let folder = self.folder_of(owner, name)?;

        match folder.symlink_metadata(last_part(name)) {
            Ok(_) if ownership == Ownership::Shared => Err(ErrorKind::AlreadyExists.into()),
            Ok(metadata) if metadata.is_dir() => Err(ErrorKind::IsADirectory.into()),
            Ok(_) => Ok(()),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                quota::require_room_for_file(&folder)
            }
            Err(error) => Err(error),
        }
    }

    /// The folder that a file is to be in. The user's own is made when it is first needed.
    fn folder_of(&self, owner: &str, name: &str) -> io::Result<Dir> {
        if Self::ownership(owner, name)? == Ownership::Own {
            self.0.create_dir_all(Self::home(owner))?;
        }
        self.0.open_dir(name.rsplit_once('/').map_or(".", |(folder, _)| folder))
    }

    /// Has `fill` write a file. It gets its name only when it is whole, and is `draft` until then.
    pub fn write(
        &self,
        owner: &str,
        name: &str,
        draft: &str,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> io::Result<()> {
        let ownership = Self::ownership(owner, name)?;
        let folder = self.folder_of(owner, name)?;

        // A crash may have left a draft.
        let _ = folder.remove_file(draft);
        // The folder may have filled since `check_writable`, while the job ran.
        if !folder.exists(last_part(name)) {
            quota::require_room_for_file(&folder)?;
        }

        let written = write_synced(&folder, draft, fill).and_then(|()| match ownership {
            Ownership::Own => folder.rename(draft, &folder, last_part(name)),
            Ownership::Shared => add_shared(&folder, draft, last_part(name)),
        });
        let _ = folder.remove_file(draft);

        written?;
        folder.open(".")?.sync_all()
    }

    pub fn remove(&self, owner: &str, name: &str) -> io::Result<()> {
        match Self::ownership(owner, name)? {
            Ownership::Own => self.0.remove_file(name),
            Ownership::Shared => Err(ErrorKind::PermissionDenied.into()),
        }
    }
}

fn last_part(name: &str) -> &str {
    name.rsplit('/').next().unwrap_or(name)
}

fn write_synced(
    folder: &Dir,
    name: &str,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> io::Result<()> {
    let file = folder.open_with(name, OpenOptions::new().write(true).create_new(true))?;
    let mut out = BufWriter::new(Limited { folder, file, room: Room::default() });

    fill(&mut out)?;
    out.flush()?;
    out.get_ref().file.sync_all()
}

/// Gives `draft` the further name `name`, unless a file with other contents has that.
fn add_shared(folder: &Dir, draft: &str, name: &str) -> io::Result<()> {
    match folder.hard_link(draft, folder, name) {
        Err(error)
            if error.kind() == ErrorKind::AlreadyExists && are_same(folder, draft, name)? =>
        {
            Ok(())
        }
        linked => linked,
    }
}

fn are_same(folder: &Dir, first: &str, second: &str) -> io::Result<bool> {
    let metadata = folder.metadata(second)?;
    if !metadata.is_file() || metadata.len() != folder.metadata(first)?.len() {
        return Ok(false);
    }

    let mut first = BufReader::new(folder.open(first)?);
    let mut second = folder.open(second)?;
    loop {
        let piece = first.fill_buf()?;
        let mut other = vec![0; piece.len()];
        second.read_exact(&mut other)?;
        if piece.is_empty() || piece != other {
            return Ok(piece.is_empty());
        }
        first.consume(other.len());
    }
}
