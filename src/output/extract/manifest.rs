//! The list of extracted files: JSON lines in the folder, and a table on standard output.
//!
//! In stream mode a transfer ends by closing its connection, whether it is whole or aborted. Such a
//! file is unconfirmed, and is listed only after the session's next reply has shown which it was.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use rjescope_dissectors::describe::{Fields, Value};

use crate::base::folder::Folder;
use crate::output::Out;
use crate::output::json::Object;
use crate::output::table::Table;

/// The most files that wait for a reply. Beyond it, the oldest session's is listed as it is.
const MAX_UNCONFIRMED: usize = 1024;

#[derive(Default)]
pub struct Entry {
    /// Its name in the folder.
    pub file: String,
    pub kind: &'static str,
    /// The name of the job or the file on the wire.
    pub name: String,
    pub session: u64,
    pub conn: u64,
    pub size: u64,
    pub complete: bool,
    pub masked: bool,
}

/// The output folder, and `manifest.jsonl` in it.
struct Opened {
    folder: Folder,
    list: BufWriter<File>,
}

pub struct Manifest {
    path: PathBuf,
    /// Nothing is created until the capture has proved readable.
    opened: Option<Opened>,
    /// By session.
    unconfirmed: BTreeMap<u64, Entry>,
    out: Out,
    table: Table,
    /// The number of files listed.
    pub files: u64,
    /// The number of those with a masked password.
    pub masked: u64,
}

impl Manifest {
    pub fn new(path: PathBuf) -> Self {
        let table = Table::new(&["file", "kind", ">session", ">conn", ">bytes", "complete"]);
        Self {
            path,
            opened: None,
            unconfirmed: BTreeMap::new(),
            out: Out::new(),
            table,
            files: 0,
            masked: 0,
        }
    }

    fn open(&mut self) -> Result<&mut Opened> {
        let opened = match self.opened.take() {
            Some(opened) => opened,
            None => {
                let mut folder = Folder::create(&self.path)?;
                let (_, file) = folder.new_file("manifest.jsonl")?;
                Opened { folder, list: BufWriter::new(file) }
            }
        };
        Ok(self.opened.insert(opened))
    }

    pub fn folder(&mut self) -> Result<&mut Folder> {
        Ok(&mut self.open()?.folder)
    }

    /// Lists a file once the session's next reply has shown whether its transfer was aborted.
    pub fn add_unconfirmed(&mut self, entry: Entry) -> Result<()> {
        self.confirm(entry.session)?;
        self.unconfirmed.insert(entry.session, entry);

        if self.unconfirmed.len() > MAX_UNCONFIRMED
            && let Some((_, oldest)) = self.unconfirmed.pop_first()
        {
            self.add(&oldest)?;
        }
        Ok(())
    }

    /// Lists the session's unconfirmed file, if it has one.
    pub fn confirm(&mut self, session: u64) -> Result<()> {
        match self.unconfirmed.remove(&session) {
            Some(entry) => self.add(&entry),
            None => Ok(()),
        }
    }

    /// Marks the session's unconfirmed file as incomplete, if it has one.
    pub fn mark_aborted(&mut self, session: u64) {
        if let Some(entry) = self.unconfirmed.get_mut(&session) {
            entry.complete = false;
        }
    }

    pub fn add(&mut self, entry: &Entry) -> Result<()> {
        self.files += 1;
        self.masked += u64::from(entry.masked);
        self.table.row(&mut self.out, entry.table_row());

        let list = &mut self.open()?.list;
        list.write_all(&entry.json_line()).with_context(|| self.cannot_write())
    }

    pub fn finish(&mut self) -> Result<()> {
        for entry in std::mem::take(&mut self.unconfirmed).values() {
            self.add(entry)?;
        }
        self.open()?.list.flush().with_context(|| self.cannot_write())?;

        self.table.finish(&mut self.out);
        Ok(self.out.flush()?)
    }

    fn cannot_write(&self) -> String {
        format!("cannot write the manifest in {}", self.path.display())
    }
}

impl Entry {
    fn json_line(&self) -> Vec<u8> {
        let mut line = Out::in_memory();
        let mut object = Object::new(&mut line);
        object
            .word("file", &self.file)
            .word("kind", self.kind)
            .optional("name", Some(self.name.as_str()).filter(|name| !name.is_empty()))
            .count("session", self.session)
            .count("conn", self.conn)
            .count("size", self.size);
        object.field("complete", Value::Flag(self.complete), None);
        object.field("masked", Value::Flag(self.masked), None);
        object.end();
        line.buffer
    }

    fn table_row(&self) -> Vec<String> {
        vec![
            self.file.clone(),
            self.kind.into(),
            self.session.to_string(),
            self.conn.to_string(),
            self.size.to_string(),
            if self.complete { "yes" } else { "no" }.into(),
        ]
    }
}
