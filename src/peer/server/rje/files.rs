//! RFC 725's server pathnames: a folder that users also reach through an FTP server.
//!
//! `users/NAME` is that user's alone. The rest is for everyone to read, and to add to.

use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;

use cap_std::fs::{Dir, OpenOptions};
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::transfer::{Format, RecordEnd};

use super::service::JobService;
use crate::job::batch::{File, Job};
use crate::job::content::Content;

/// The most bytes of a deck file that are read.
const MAX_DECK: u64 = 32 << 20;
/// The folder that has each user's own folder.
const HOMES: &str = "users/";

/// Whose a file is, among those that a user may name.
#[derive(PartialEq, Eq)]
pub enum Ownership {
    Own,
    Shared,
}

pub struct Files(Dir);

impl Files {
    pub fn open(root: &Path) -> io::Result<Self> {
        Dir::open_ambient_dir(root, cap_std::ambient_authority()).map(Self)
    }

    /// A user's own folder. The name is escaped, so that it cannot lead to another.
    pub fn home(owner: &str) -> String {
        let mut home = String::from(HOMES);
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
        let is_in_a_home =
            name.get(..HOMES.len()).is_some_and(|start| start.eq_ignore_ascii_case(HOMES));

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

    pub fn read(&self, owner: &str, name: &str) -> io::Result<Vec<u8>> {
        Self::ownership(owner, name)?;

        // Opening a pipe would block.
        let metadata = self.0.metadata(name)?;
        if !metadata.is_file() {
            return Err(ErrorKind::NotFound.into());
        }
        if metadata.len() > MAX_DECK {
            return Err(ErrorKind::FileTooLarge.into());
        }

        let mut bytes = Vec::new();
        self.0.open(name)?.take(MAX_DECK).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// A user may replace their own files, but not a shared one.
    fn write(&self, owner: &str, name: &str, bytes: &[u8]) -> io::Result<()> {
        let mut options = OpenOptions::new();
        match Self::ownership(owner, name)? {
            Ownership::Own => options.write(true).create(true).truncate(true),
            Ownership::Shared => options.write(true).create_new(true),
        };

        let mut file = self.0.open_with(name, &options)?;
        file.write_all(bytes)?;
        file.sync_all()
    }

    pub fn remove(&self, owner: &str, name: &str) -> io::Result<()> {
        match Self::ownership(owner, name)? {
            Ownership::Own => self.0.remove_file(name),
            Ownership::Shared => Err(ErrorKind::PermissionDenied.into()),
        }
    }
}

impl JobService {
    /// Writes an output to the file that was named for it. A failure is also kept with the job.
    pub fn write_file(&mut self, job: &Job, file: File) -> io::Result<()> {
        let (Some(files), Some(name)) = (&self.settings.files, &job.output(file).file) else {
            return Err(ErrorKind::Unsupported.into());
        };
        let written = files.write(&job.owner, name, &self.file_content(job, file)?);

        let trouble = written.as_ref().err().map(|error| {
            format!("{} output was not written to {name}: {}", file.name(), error.kind())
        });
        self.batch.change(job.number, |job| {
            job.output_mut(file).file = None;
            job.trouble = trouble;
        });
        if written.is_ok() {
            self.batch.delivered(job.number, file);
        }
        written
    }

    /// A listing as text, or cards as they are.
    fn file_content(&self, job: &Job, file: File) -> io::Result<Vec<u8>> {
        let format =
            Format { charset: Some(Charset::Ebcdic), asa: file == File::Print, ..Format::LINES };
        let mut content = Content::of(file.role(), false);

        let mut bytes = Vec::new();
        let mut records = self.batch.read(job.number, file)?;
        for number in 0..records.len() {
            let record = records.get(number)?.unwrap_or_default();
            content.record(record, format, RecordEnd::Boundary, &mut bytes);
        }
        content.finish(&mut bytes);
        Ok(bytes)
    }
}
