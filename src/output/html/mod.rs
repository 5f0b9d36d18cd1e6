//! The HTML report: one file with its data, style and script. The script puts data on the page
//! only as text.

mod collect;

use std::path::Path;

use anyhow::{Context, Result};
use rjescope_dissectors::describe::Count;
use serde::Serialize;

pub use collect::Collector;

/// The most sessions on a page, and as many more that have failed.
pub const MAX_SESSIONS: usize = 1000;
/// About the most bytes of messages and documents on a page.
pub const MAX_CONTENT: usize = 12 << 20;
/// The most records that are shown as messages for one connection.
pub const MAX_RECORDS: usize = 500;
/// The most bytes shown of a deck or a listing.
pub const MAX_DOCUMENT: usize = 256 << 10;
/// The most bytes, and fields, shown of a message.
pub const MAX_BYTES: usize = 2048;

#[derive(Default, Serialize)]
pub struct Page {
    pub title: String,
    /// Warnings, and what was left out.
    pub notes: Vec<String>,
    sessions: Vec<Session>,
    #[serde(skip)]
    content: usize,
    #[serde(skip)]
    unlisted: u64,
}

#[derive(Default, Serialize)]
pub struct Session {
    pub name: String,
    pub about: String,
    /// `pass`, `fail` or `skip`. Empty if it was not judged.
    pub result: &'static str,
    pub notes: Vec<String>,
    pub differences: Vec<Difference>,
    connections: Vec<Lane>,
    rows: Vec<Row>,
    documents: Vec<Document>,
    /// Messages that there was no room for.
    left_out: u64,
}

#[derive(Serialize)]
pub struct Difference {
    pub reason: String,
    pub place: String,
    pub expected: Option<String>,
    pub actual: Option<String>,
}

#[derive(Serialize)]
struct Lane {
    conn: u64,
    role: &'static str,
    ends: [String; 2],
}

/// A message, or with a `severity`, a finding.
#[derive(Default, Serialize)]
struct Row {
    conn: u64,
    from_client: bool,
    frame: u64,
    time: String,
    label: &'static str,
    text: String,
    note: String,
    is_record: bool,
    #[serde(skip_serializing_if = "str::is_empty")]
    severity: &'static str,
    offset: u64,
    hex: String,
    /// A character for each byte.
    characters: String,
    fields: Vec<Field>,
}

/// Its depth, key and value, and the bytes that it comes from.
#[derive(Serialize)]
struct Field(usize, &'static str, String, Option<[usize; 2]>);

#[derive(Default, Serialize)]
struct Document {
    title: String,
    is_cards: bool,
    /// Lines, with a form feed between pages.
    text: String,
    left_out: u64,
}

impl Page {
    pub fn new(title: String) -> Self {
        Self { title, ..Self::default() }
    }

    fn has_room(&self, result: &str) -> bool {
        self.sessions.len() < MAX_SESSIONS * (1 + usize::from(result == "fail"))
    }

    pub fn add(&mut self, session: Session) {
        if self.has_room(session.result) {
            self.sessions.push(session);
        } else {
            self.unlisted += 1;
        }
    }

    pub fn write(mut self, path: &Path) -> Result<()> {
        if self.unlisted > 0 {
            self.notes.push(format!(
                "{} more left out. Choose with --session, or see all with `rjescope check`",
                Count(self.unlisted, "session")
            ));
        }
        // No `<` may stand in a script element.
        let data = serde_json::to_string(&self)?.replace('<', "\\u003c");
        let parts = [include_str!("page.css"), &data, include_str!("page.js")];
        let html: String = include_str!("page.html")
            .split("{{}}")
            .zip(parts.into_iter().chain([""]))
            .flat_map(<[&str; 2]>::from)
            .collect();
        if path.as_os_str() == "-" {
            return Ok(std::io::Write::write_all(&mut std::io::stdout(), html.as_bytes())?);
        }
        std::fs::write(path, html).with_context(|| format!("cannot write {}", path.display()))
    }
}
