//! The HTML report: one file with its data, style and script.
//!
//! A [`Collector`] turns a capture into the structures below. [`Page::write`] puts them as JSON into
//! `page.html`, along with `page.css` and `page.js`. The script draws the page in the browser, and
//! puts data on it only as text. The limits here keep the page small enough to open quickly.

mod collect;
mod document;
mod row;

use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result};
use rjescope_dissectors::describe::Count;
use serde::Serialize;

pub use collect::Collector;
use document::Document;
use row::Row;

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

/// Stands for a byte that has no printable character.
const UNPRINTABLE: char = '·';
/// The values of [`Session::result`] that a check gives.
const PASS: &str = "pass";
const FAIL: &str = "fail";

#[derive(Default, Serialize)]
pub struct Page {
    pub title: String,
    /// Warnings, and what was left out.
    pub notes: Vec<String>,
    sessions: Vec<Session>,
    /// About how many bytes of messages and documents it has.
    #[serde(skip)]
    content: usize,
    /// The number of sessions that there was no room for.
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

/// A place where a replayed peer did not do what its script expects.
#[derive(Serialize)]
pub struct Difference {
    pub reason: String,
    pub place: String,
    pub expected: Option<String>,
    pub actual: Option<String>,
}

/// A connection in the sequence diagram.
#[derive(Serialize)]
struct Lane {
    conn: u64,
    role: &'static str,
    /// By side.
    ends: [String; 2],
}

/// The most sessions that a page may have for one with this result to be added.
fn session_limit(result: &str) -> usize {
    if result == FAIL { 2 * MAX_SESSIONS } else { MAX_SESSIONS }
}

impl Page {
    pub fn new(title: String) -> Self {
        Self { title, ..Self::default() }
    }

    fn has_room(&self, result: &str) -> bool {
        self.sessions.len() < session_limit(result)
    }

    fn is_full(&self) -> bool {
        self.content > MAX_CONTENT
    }

    pub fn add(&mut self, session: Session) {
        if self.has_room(session.result) {
            self.sessions.push(session);
        } else {
            self.unlisted += 1;
        }
    }

    /// Writes the page to `path`, or for `-` to standard output.
    pub fn write(mut self, path: &Path) -> Result<()> {
        if self.unlisted > 0 {
            self.notes.push(format!(
                "{} more left out. Choose with --session, or see all with `rjescope check`",
                Count(self.unlisted, "session")
            ));
        }

        let html = self.to_html()?;
        if path.as_os_str() == "-" {
            return Ok(io::stdout().write_all(html.as_bytes())?);
        }
        std::fs::write(path, html).with_context(|| format!("cannot write {}", path.display()))
    }

    /// Fills the three `{{}}` of the template with the style, the data and the script.
    fn to_html(&self) -> Result<String> {
        // A `<` in the data could end its script element.
        let data = serde_json::to_string(self)?.replace('<', "\\u003c");
        let mut fillings = [include_str!("page.css"), &data, include_str!("page.js")].into_iter();

        let mut html = String::new();
        for piece in include_str!("page.html").split("{{}}") {
            html.push_str(piece);
            html.push_str(fillings.next().unwrap_or_default());
        }
        Ok(html)
    }
}
