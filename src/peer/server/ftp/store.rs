//! What the FTP server asks of the place where its files and logins are.
//!
//! A path has been made plain before a store sees it: it starts at the root, has no leading `/`,
//! and no part of it is empty, `.` or `..`. Text is stored in ASCII, with LF after each line.

use std::io::{self, ErrorKind, Read, Write};

use rjescope_dissectors::ftp::{Command, Parameters};

use crate::base::worker::Worker;

pub trait Store {
    fn admits(&self, user: &str, password: &str) -> bool;

    /// Opens a file at `offset`. A read that would block pauses the transfer until it is aborted.
    fn open(&mut self, user: &str, path: &str, offset: u64) -> io::Result<Box<dyn Read>>;

    fn create(&mut self, user: &str, path: &str, at: Placement) -> io::Result<Box<dyn NewFile>>;

    /// What is in a folder. The error for a file is [`ErrorKind::NotADirectory`].
    fn list(&mut self, _user: &str, _path: &str) -> io::Result<Vec<Entry>> {
        Err(ErrorKind::Unsupported.into())
    }

    /// The bytes in a file.
    fn size(&mut self, _user: &str, _path: &str) -> io::Result<u64> {
        Err(ErrorKind::Unsupported.into())
    }

    fn remove(&mut self, _user: &str, _path: &str) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    fn rename(&mut self, _user: &str, _from: &str, _to: &str) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    /// Is told what each session is asked.
    fn observe(&mut self, _session: u64, _observed: Observed<'_>) {}
}

/// Where the data of a transfer goes in its file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    Replace,
    Append,
    /// After this many bytes, in place of the rest.
    Restart(u64),
}

/// A file that is being stored. It is dropped without `finish` if the transfer breaks off.
pub trait NewFile: Write {
    /// The bytes that the file has now.
    fn size(&self) -> u64;

    /// Completes the file. If that has to wait for a disk, a worker does it.
    fn finish(self: Box<Self>) -> io::Result<Option<Saving>>;
}

/// The work of putting a file on the disk.
pub type Saving = Worker<io::Result<()>>;

pub struct Entry {
    pub name: String,
    /// None for a folder.
    pub size: Option<u64>,
}

pub enum Observed<'a> {
    /// A command has come, while these parameters were in force.
    Command(Command<'a>, Parameters),
    /// A restart marker has come with the data.
    Marker,
}

/// The plain path that `argument` names, for a user whose current folder is `folder`.
pub fn resolve(folder: &str, argument: &str) -> String {
    let start = if argument.starts_with('/') { "" } else { folder };

    let mut parts = Vec::new();
    for part in start.split('/').chain(argument.split('/')) {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    parts.join("/")
}
