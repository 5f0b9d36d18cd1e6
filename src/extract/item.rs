//! One file in the making.

use std::fs::OpenOptions;
use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use rjescope_dissectors::carriage::Printer;
use rjescope_dissectors::rfc114::{Transaction, Unpacker};
use rjescope_dissectors::transfer::{Format, Layout, Mode, RecordEnd, Role};

use super::manifest::{Entry, Manifest};
use crate::folder::harmless;
use crate::session::{Connection, Kind};

/// Bytes are written in batches of this size, and the file is closed between them, so that
/// many transfers at once need no more descriptors than one.
const BATCH: usize = 32 * 1024;

pub enum Content {
    Deck,
    /// None keeps the carriage control as it is.
    Listing(Option<Printer>),
    Punch,
    File,
    Bits(Unpacker),
}

impl Content {
    pub fn of(role: Role, keep_carriage_control: bool) -> Self {
        match role {
            Role::Deck => Self::Deck,
            Role::Print => Self::Listing((!keep_carriage_control).then(Printer::default)),
            Role::Punch => Self::Punch,
            Role::File => Self::File,
        }
    }

    /// Its name in the manifest, and the extension of its file.
    pub fn names(&self) -> (&'static str, &'static str) {
        match self {
            Self::Deck => ("deck", ".jcl"),
            Self::Listing(Some(_)) => ("listing", ".txt"),
            Self::Listing(None) => ("listing", ".asa"),
            Self::Punch => ("punch", ".pch"),
            Self::File | Self::Bits(_) => ("file", ""),
        }
    }

    /// Appends a record in the form that such a file has on disk.
    pub fn record(&mut self, data: &[u8], format: Format, end: RecordEnd, out: &mut Vec<u8>) {
        let (charset, columns) = (
            format.charset.unwrap_or_default(),
            data.get(usize::from(format.asa)..).unwrap_or_default(),
        );
        let trimmed = |data: &[u8]| {
            data.iter().rposition(|&byte| byte != charset.blank()).map_or(0, |last| last + 1)
        };
        // ASCII that is really UTF-8 stays as it is.
        let text = |data: &[u8]| -> Vec<u8> {
            data.iter()
                .map(|&byte| {
                    charset.decode(byte).unwrap_or(if charset.decode(b' ') == Some(b' ') {
                        byte
                    } else {
                        b'?'
                    })
                })
                .collect()
        };
        match self {
            Self::Listing(Some(printer)) if format.asa => return printer.print(&text(data), out),
            Self::Deck => out.extend(text(&columns[..trimmed(columns)])),
            Self::Listing(_) => out
                .extend(text(&data[..trimmed(data).max(usize::from(format.asa).min(data.len()))])),
            Self::Punch => {
                return out.extend(
                    columns
                        .iter()
                        .copied()
                        .chain(std::iter::repeat(charset.blank()))
                        .take(trimmed(columns).max(80)),
                );
            }
            Self::File | Self::Bits(_) => {
                let is_text_record = format.layout == Layout::Records
                    && format.charset.is_some()
                    && end != RecordEnd::Split;
                return out.extend(data.iter().chain(
                    if is_text_record { RecordEnd::Lf } else { end }.bytes(format.charset),
                ));
            }
        }
        out.extend((end != RecordEnd::Split).then_some(b'\n'));
    }

    pub fn finish(self, out: &mut Vec<u8>) {
        match self {
            Self::Listing(Some(printer)) => printer.finish(out),
            Self::Bits(unpacker) => drop(unpacker.finish(out)),
            _ => {}
        }
    }
}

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
            kind: content.names().0,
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
            self.write(self.content.names().1, manifest)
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
        let extension = self.content.names().1;
        std::mem::replace(&mut self.content, Content::File).finish(&mut self.buffer);
        self.write(extension, manifest)?;
        let entry = Entry { complete, masked: self.masked, ..self.entry };
        if self.ends_by_close { manifest.add_unconfirmed(entry) } else { manifest.add(&entry) }
    }
}
