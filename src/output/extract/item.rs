//! One file that is being extracted.
//!
//! Records are converted into a buffer, which is appended to the file whenever it is full. The file
//! is created at the first write, because a deck's name is not known until its JOB card.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rjescope_dissectors::rfc114::Transaction;
use rjescope_dissectors::transfer::{Format, Mode, RecordEnd};

use super::manifest::{Entry, Manifest};
use crate::analyzer::session::{Connection, Kind};
use crate::base::folder::harmless;
use crate::job::content::Content;

/// Bytes are written in batches of this size, and the file is closed between them, so that
/// many transfers at once need no more descriptors than one. Whole batches fill whole pages, which
/// takes the kernel a third less time.
const BATCH: usize = 128 * 1024;
/// The most characters of a job's or a file's name that go into the name on disk.
const MAX_NAME: usize = 48;

pub struct Item {
    content: Content,
    entry: Entry,
    extension: &'static str,
    /// None until the file has been created.
    path: Option<PathBuf>,
    buffer: Vec<u8>,
    /// Whether its JOB card has come.
    pub has_job: bool,
    /// Whether a password in it was masked.
    pub masked: bool,
    /// Whether closing the connection marks its end. An aborted transfer then looks the same.
    ends_by_close: bool,
}

impl Item {
    pub fn new(connection: &Connection, content: Content, name: &str) -> Self {
        let entry = Entry {
            session: connection.session,
            conn: connection.number,
            kind: content.kind(),
            name: name.to_owned(),
            ..Entry::default()
        };
        let ends_by_close =
            matches!(connection.kind, Kind::Data(_, Format { mode: Mode::Stream, .. }));

        Self {
            extension: content.extension(),
            content,
            entry,
            path: None,
            buffer: Vec::new(),
            has_job: false,
            masked: false,
            ends_by_close,
        }
    }

    pub fn name_job(&mut self, name: &str) {
        name.clone_into(&mut self.entry.name);
        self.has_job = true;
    }

    #[inline(always)]
    pub fn record(&mut self, data: &[u8], format: Format, end: RecordEnd) {
        self.content.record(data, format, end, &mut self.buffer);
    }

    pub fn transaction(&mut self, transaction: &Transaction<'_>) {
        if let Content::Bits(unpacker) = &mut self.content {
            unpacker.add(transaction, &mut self.buffer);
        }
    }

    /// Writes as many whole batches as the buffer holds.
    #[inline]
    pub fn spill(&mut self, manifest: &mut Manifest) -> Result<()> {
        if self.buffer.len() >= BATCH {
            self.write(self.buffer.len() / BATCH * BATCH, manifest)?;
        }
        Ok(())
    }

    /// Moves the first `length` bytes of the buffer to the file.
    fn write(&mut self, length: usize, manifest: &mut Manifest) -> Result<()> {
        let cannot_write = |path: &Path| format!("cannot write {}", path.display());

        let (path, mut file) = match self.path.take() {
            Some(path) => {
                let file = OpenOptions::new()
                    .append(true)
                    .open(&path)
                    .with_context(|| cannot_write(&path))?;
                (path, file)
            }
            None => self.create(manifest)?,
        };
        file.write_all(&self.buffer[..length]).with_context(|| cannot_write(&path))?;

        self.entry.size += length as u64;
        self.entry.file = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        self.buffer.drain(..length);
        self.path = Some(path);
        Ok(())
    }

    /// Creates the file as `SESSION-CONN-NAME.EXTENSION`.
    fn create(&self, manifest: &mut Manifest) -> Result<(PathBuf, File)> {
        let Entry { session, conn, kind, .. } = self.entry;
        let extension = self.extension;
        let name: String = harmless(&self.entry.name).chars().take(MAX_NAME).collect();
        let stem =
            if name.is_empty() { kind } else { name.strip_suffix(extension).unwrap_or(&name) };

        manifest.folder()?.new_file(&format!("{session}-{conn}-{stem}{extension}"))
    }

    /// Writes the rest of the file, and lists it in the manifest.
    pub fn finish(mut self, complete: bool, manifest: &mut Manifest) -> Result<()> {
        let content = std::mem::replace(&mut self.content, Content::File);
        content.finish(&mut self.buffer);
        self.write(self.buffer.len(), manifest)?;

        let entry = Entry { complete, masked: self.masked, ..self.entry };
        if self.ends_by_close { manifest.add_unconfirmed(entry) } else { manifest.add(&entry) }
    }
}
