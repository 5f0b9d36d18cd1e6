//! RFC 725's server pathnames: a folder that users also reach through an FTP server.
//!
//! `users/NAME` is that user's alone. The rest is for everyone to read, and to add to.

use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;

use cap_std::fs::{Dir, OpenOptions};
use rjescope_dissectors::transfer::{Format, RecordEnd};

use super::service::JobService;
use crate::job::batch::{File, Job};
use crate::job::content::Content;

/// The most bytes of a deck file that are read.
const MAX_DECK: u64 = 32 << 20;

pub struct Files(Dir);

impl Files {
    pub fn open(root: &Path) -> io::Result<Self> {
        Dir::open_ambient_dir(root, cap_std::ambient_authority()).map(Self)
    }

    fn home(owner: &str) -> String {
        let name: String = owner
            .bytes()
            .map(|byte| {
                if byte.is_ascii_alphanumeric() {
                    char::from(byte).into()
                } else {
                    format!("%{byte:02X}")
                }
            })
            .collect();
        format!("users/{name}/")
    }

    /// Whether the file is the user's own. It is an error if it is another's.
    pub fn is_own(owner: &str, name: &str) -> io::Result<bool> {
        let is_own = name.starts_with(&Self::home(owner));
        let is_plain = name.split('/').all(|part| !matches!(part, "" | "." | ".."));
        let is_shared = !name.get(..6).is_some_and(|start| start.eq_ignore_ascii_case("users/"));
        if is_plain && (is_own || is_shared) {
            Ok(is_own)
        } else {
            Err(ErrorKind::PermissionDenied.into())
        }
    }

    /// A name in the user's folder that no file has.
    pub fn allocate(&self, owner: &str, stem: &str, serial: u64) -> io::Result<String> {
        self.0.create_dir_all(Self::home(owner))?;
        Ok((serial..)
            .map(|number| format!("{}{stem}{number}", Self::home(owner)))
            .find(|name| !self.0.exists(name))
            .unwrap_or_default())
    }

    pub fn read(&self, owner: &str, name: &str) -> io::Result<Vec<u8>> {
        Self::is_own(owner, name)?;
        // Opening a pipe would block.
        match self.0.metadata(name)? {
            metadata if !metadata.is_file() => return Err(ErrorKind::NotFound.into()),
            metadata if metadata.len() > MAX_DECK => return Err(ErrorKind::FileTooLarge.into()),
            _ => {}
        }
        let mut bytes = Vec::new();
        self.0.open(name)?.take(MAX_DECK).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    fn write(&self, owner: &str, name: &str, bytes: &[u8]) -> io::Result<()> {
        let is_own = Self::is_own(owner, name)?;
        let mut file = self.0.open_with(
            name,
            OpenOptions::new().write(true).create(is_own).truncate(is_own).create_new(!is_own),
        )?;
        file.write_all(bytes).and_then(|()| file.sync_all())
    }

    pub fn remove(&self, owner: &str, name: &str) -> io::Result<()> {
        if Self::is_own(owner, name)? {
            self.0.remove_file(name)
        } else {
            Err(ErrorKind::PermissionDenied.into())
        }
    }
}

impl JobService {
    /// Writes an output to the file that was named for it: a listing as text, and cards as they are.
    pub fn write_file(&mut self, job: &Job, file: File) -> io::Result<()> {
        let (Some(files), Some(name)) = (&self.settings.files, &job.output(file).file) else {
            return Err(ErrorKind::Unsupported.into());
        };
        let format = Format {
            charset: Some(rjescope_dissectors::codec::charset::Charset::Ebcdic),
            asa: file == File::Print,
            ..Format::LINES
        };
        let (mut content, mut bytes) = (Content::of(file.role(), false), Vec::new());
        self.batch
            .read(job.number, file)?
            .iter()
            .for_each(|record| content.record(record, format, RecordEnd::Boundary, &mut bytes));
        content.finish(&mut bytes);
        let written = files.write(&job.owner, name, &bytes);
        let trouble = written.as_ref().err().map(|error| {
            format!("{} output was not written to {name}: {}", file.name(), error.kind())
        });
        self.batch
            .change(job.number, |job| (job.output_mut(file).file, job.trouble) = (None, trouble));
        if written.is_ok() {
            self.batch.delivered(job.number, file);
        }
        written
    }
}
