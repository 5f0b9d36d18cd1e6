//! The output of `extract`: the decks, listings and files that the sessions carried.
//!
//! [`Extraction`] passes each event to its connection's [`Files`], which decides where files begin
//! and end. Each file is written by an [`item::Item`], and then listed in the [`Manifest`]. A file
//! is marked incomplete if the capture lacks part of it, or a reply says that it was aborted.

mod files;
mod item;
mod manifest;

use std::collections::BTreeMap;
use std::io;

use anyhow::Result;
use rjescope_dissectors::describe::{Describer, View};
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::message::Message;
use rjescope_dissectors::reply::{Code, Meaning};
use rjescope_dissectors::rje::{self, Verb};
use rjescope_dissectors::{Event, Side};

use files::{Context, Files};
pub use manifest::Manifest;

use crate::analyzer::session::{Connection, Kind, Observer};
use crate::output::select::{Choice, Selection};

pub struct Extraction {
    pub manifest: Manifest,
    selection: Selection,
    describer: Describer,
    keep_carriage_control: bool,
    /// By connection. Each record looks here, and few are open, so a hash would take longer.
    files: BTreeMap<u64, Box<Files>>,
    /// The first error in writing. The next flush reports it.
    failure: Option<anyhow::Error>,
}

impl Extraction {
    pub fn new(
        manifest: Manifest,
        selection: Selection,
        view: View,
        keep_carriage_control: bool,
    ) -> Self {
        Self {
            manifest,
            selection,
            describer: Describer::new(view),
            keep_carriage_control,
            files: BTreeMap::new(),
            failure: None,
        }
    }

    fn extract(&mut self, connection: &Connection, event: &Event<'_>) -> Result<()> {
        if let Some(aborted) = reports_abort(&event.message) {
            if aborted {
                self.mark_aborted(connection.session);
            }
            return self.manifest.confirm(connection.session);
        }

        let files = match self.files.get_mut(&connection.number) {
            Some(files) => files,
            None => self.files.entry(connection.number).or_default(),
        };
        files.session = connection.session;
        let mut context = Context {
            connection,
            manifest: &mut self.manifest,
            describer: &mut self.describer,
            keep_carriage_control: self.keep_carriage_control,
        };
        files.event(event, &mut context)
    }

    /// Marks as incomplete the session's files in progress, and the one that has just ended.
    fn mark_aborted(&mut self, session: u64) {
        for files in self.files.values_mut().filter(|files| files.session == session) {
            files.mark_aborted();
        }
        self.manifest.mark_aborted(session);
    }

    fn keep_first_error(&mut self, result: Result<()>) {
        if let Err(error) = result {
            self.failure.get_or_insert(error);
        }
    }
}

/// Whether a reply says that a transfer was broken off. None if the message is not a reply.
fn reports_abort(message: &Message<'_>) -> Option<bool> {
    match message {
        Message::RjeReply(answer) => Some(rje_reports_abort(answer)),
        Message::FtpReply(answer) => Some(ftp_reports_abort(answer.reply.code)),
        _ => None,
    }
}

/// A server may have taken its code from another dialect's list.
fn rje_reports_abort(answer: &rje::Answer<'_>) -> bool {
    let verb = answer.cause.asked().and_then(|asked| asked.verb);
    let asked_to_stop =
        matches!(verb, Some(Verb::Abort | Verb::Hold | Verb::Restart | Verb::Recover));
    let code = answer.reply.code;

    let is_abort = |meaning| match meaning {
        Meaning::TransmissionControlDone => asked_to_stop,
        other => Meaning::breaks_transfer(other),
    };

    // The dialects give 451 and 452 different meanings, so the session's own list comes first.
    answer.meaning().map_or_else(|| rje::means_in_any_dialect(code, is_abort), is_abort)
}

/// The era of an FTP server may not be known, so the list of either era counts.
fn ftp_reports_abort(code: Code) -> bool {
    Era::ALL.into_iter().filter_map(|era| era.meaning(code)).any(Meaning::breaks_transfer)
}

impl Observer for Extraction {
    fn needs_packets(&self) -> bool {
        false
    }

    fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        if self.failure.is_none() && self.selection.choose(connection) != Choice::No {
            let result = self.extract(connection, event);
            self.keep_first_error(result);
        }
    }

    fn lost(&mut self, connection: &Connection, from: Side, _: u64) {
        if connection.kind != Kind::Unknown {
            self.files.entry(connection.number).or_default().lost(from);
        }
    }

    fn closed(&mut self, connection: &Connection) {
        let Some(mut files) = self.files.remove(&connection.number) else { return };
        for side in Side::BOTH {
            let result = files.closed(side, &mut self.manifest);
            self.keep_first_error(result);
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self.failure.take() {
            Some(failure) => Err(io::Error::other(format!("{failure:#}"))),
            None => Ok(()),
        }
    }
}
