//! The list of extracted files: JSON lines in the folder, and a table on standard output.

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

const MAX_UNCONFIRMED: usize = 1024;

#[derive(Default)]
pub struct Entry {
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

pub struct Manifest {
    path: PathBuf,
    /// They are made only once the capture has proved readable.
    opened: Option<(Folder, BufWriter<File>)>,
    /// By session.
    unconfirmed: BTreeMap<u64, Entry>,
    out: Out,
    table: Table,
    pub files: u64,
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

    fn open(&mut self) -> Result<&mut (Folder, BufWriter<File>)> {
        let opened = match self.opened.take() {
            Some(opened) => opened,
            None => {
                let mut folder = Folder::create(&self.path)?;
                let (_, file) = folder.new_file("manifest.jsonl")?;
                (folder, BufWriter::new(file))
            }
        };
        Ok(self.opened.insert(opened))
    }

    pub fn folder(&mut self) -> Result<&mut Folder> {
        Ok(&mut self.open()?.0)
    }

    /// Lists a file once the session's next reply has shown whether its transfer was aborted.
    pub fn add_unconfirmed(&mut self, entry: Entry) -> Result<()> {
        self.confirm(entry.session, true)?;
        self.unconfirmed.insert(entry.session, entry);
        let oldest = self
            .unconfirmed
            .keys()
            .next()
            .filter(|_| self.unconfirmed.len() > MAX_UNCONFIRMED)
            .copied();
        oldest.map_or(Ok(()), |session| self.confirm(session, true))
    }

    pub fn confirm(&mut self, session: u64, is_whole: bool) -> Result<()> {
        self.unconfirmed.remove(&session).map_or(Ok(()), |entry| {
            self.add(&Entry { complete: entry.complete && is_whole, ..entry })
        })
    }

    pub fn add(&mut self, entry: &Entry) -> Result<()> {
        self.files += 1;
        self.masked += u64::from(entry.masked);
        let mut line = Out::in_memory();
        let mut object = Object::new(&mut line);
        object
            .word("file", &entry.file)
            .word("kind", entry.kind)
            .optional("name", Some(entry.name.as_str()).filter(|name| !name.is_empty()));
        object.count("session", entry.session).count("conn", entry.conn).count("size", entry.size);
        object.field("complete", Value::Flag(entry.complete), None);
        object.field("masked", Value::Flag(entry.masked), None);
        object.end();
        let complete = if entry.complete { "yes" } else { "no" };
        let cells = [
            &entry.file,
            entry.kind,
            &entry.session.to_string(),
            &entry.conn.to_string(),
            &entry.size.to_string(),
            complete,
        ];
        self.table.row(&mut self.out, cells.map(str::to_owned).into());
        self.open()?
            .1
            .write_all(&line.buffer)
            .with_context(|| format!("cannot write the manifest in {}", self.path.display()))
    }

    pub fn finish(&mut self) -> Result<()> {
        std::mem::take(&mut self.unconfirmed).values().try_for_each(|entry| self.add(entry))?;
        self.open()?
            .1
            .flush()
            .with_context(|| format!("cannot write the manifest in {}", self.path.display()))?;
        self.table.finish(&mut self.out);
        Ok(self.out.flush()?)
    }
}
