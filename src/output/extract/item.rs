//! One file in the making.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use rjescope_dissectors::rfc114::Transaction;
use rjescope_dissectors::transfer::{Format, Mode, RecordEnd};

use super::manifest::{Entry, Manifest};
use crate::analyzer::session::{Connection, Kind};
use crate::base::folder::harmless;
use crate::job::content::Content;

/// Bytes are written in batches of this size, and the file is closed between them, so that
/// many transfers at once need no more descriptors than one.
const BATCH: usize = 32 * 1024;

pub struct Item {
    content: Content,
    entry: Entry,
    path: Option<PathBuf>,
    buffer: Vec<u8>,
    /// Its JOB card has come.
    pub has_job: bool,
    pub masked: bool,
    /// A close ends it, and an abort looks the same.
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

    pub fn record(&mut self, data: &[u8], format: Format, end: RecordEnd) {
        self.content.record(data, format, end, &mut self.buffer);
    }

    pub fn transaction(&mut self, transaction: &Transaction<'_>) {
        if let Content::Bits(unpacker) = &mut self.content {
            unpacker.add(transaction, &mut self.buffer);
        }
    }

    pub fn spill(&mut self, manifest: &mut Manifest) -> Result<()> {
        if self.buffer.len() >= BATCH {
            self.write(self.content.extension(), manifest)
        } else {
            Ok(())
        }
    }

    fn write(&mut self, extension: &str, manifest: &mut Manifest) -> Result<()> {
        let (path, file) = match self.path.take() {
            Some(path) => (path.clone(), OpenOptions::new().append(true).open(path)),
            None => {
                let name: String = harmless(&self.entry.name).chars().take(48).collect();
                let name = if name.is_empty() {
                    self.entry.kind
                } else {
                    name.strip_suffix(extension).unwrap_or(&name)
                };
                let (path, file) = manifest.folder()?.new_file(&format!(
                    "{}-{}-{name}{extension}",
                    self.entry.session, self.entry.conn
                ))?;
                (path, Ok(file))
            }
        };
        file.and_then(|mut file| file.write_all(&self.buffer))
            .with_context(|| format!("cannot write {}", path.display()))?;
        self.entry.size += self.buffer.len() as u64;
        self.entry.file = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        self.buffer.clear();
        self.path = Some(path);
        Ok(())
    }

    pub fn finish(mut self, complete: bool, manifest: &mut Manifest) -> Result<()> {
        let extension = self.content.extension();
        std::mem::replace(&mut self.content, Content::File).finish(&mut self.buffer);
        self.write(extension, manifest)?;
        let entry = Entry { complete, masked: self.masked, ..self.entry };
        if self.ends_by_close { manifest.add_unconfirmed(entry) } else { manifest.add(&entry) }
    }
}
