//! Makes a spool's pending changes to the files themselves, so that its journal can go.
//!
//! A checkpoint begins a new journal, changes the files, syncs them, and removes the old journal.
//! It has a thread of its own, so no commit waits for it. It starts when the spool is idle or the
//! journal is large. So the files of a job that comes and goes in a busy spool may never be made.

use std::collections::BTreeSet;
use std::io;
use std::time::Duration;

use super::journal::Change;
use super::spool::Shared;
use crate::base::log::warn;
use crate::base::worker::Cancel;

/// After this long without a change, a checkpoint starts.
const IDLE_TIME: Duration = Duration::from_millis(10);
/// With a journal of this size, it starts however busy the spool is.
const MAX_JOURNAL: u64 = 8 << 20;
/// How long to wait when files cannot be made, for want of room or of descriptors.
const RETRY_TIME: Duration = Duration::from_secs(1);

struct Checkpoints<'a> {
    shared: &'a Shared,
    /// The number of the journal that the checkpoint in progress is to remove.
    old_journal: Option<u64>,
    /// The files that have been written, and are not known to be on the disk.
    unsynced: BTreeSet<String>,
}

/// Makes checkpoints until `stop` is set, and then a last one that leaves no journal.
pub fn run(shared: &Shared, stop: &Cancel) {
    let mut checkpoints = Checkpoints { shared, old_journal: None, unsynced: BTreeSet::new() };
    let mut is_failing = false;

    while !stop.is_set() {
        if !is_failing {
            checkpoints.wait_until_due(stop);
        }

        let result = checkpoints.make_one(stop);
        if let Err(error) = &result {
            if !is_failing {
                warn(format!("the spool's files cannot be written for now: {error}"));
            }
            stop.sleep(RETRY_TIME);
        }
        is_failing = result.is_err();
    }

    if let Err(error) = checkpoints.make_last() {
        warn(format!("the spool's last changes stay in its journal: {error}"));
    }
}

impl Checkpoints<'_> {
    fn wait_until_due(&self, stop: &Cancel) {
        self.shared.wait_for_pending();

        let mut last_seen = None;
        while !stop.is_set() {
            let state = self.shared.state();
            if last_seen == Some(state.issued) || state.journal.size > MAX_JOURNAL {
                return;
            }
            last_seen = Some(state.issued);
            drop(state);
            stop.sleep(IDLE_TIME);
        }
    }

    /// After an error or a stop, the next call goes on with the same checkpoint.
    fn make_one(&mut self, stop: &Cancel) -> io::Result<()> {
        let folder = &self.shared.folder;
        if stop.is_set() {
            return Ok(());
        }

        let old_journal = match self.old_journal {
            Some(number) => number,
            None => {
                let number = self.shared.state().journal.number;
                self.shared.commit(Some(folder.create_journal(number + 1)?));
                *self.old_journal.insert(number)
            }
        };
        self.change_files()?;

        while let Some(name) = self.unsynced.first() {
            if stop.is_set() {
                return Ok(());
            }
            folder.sync_file(name)?;
            self.unsynced.pop_first();
        }

        folder.remove_journal(old_journal)?;
        self.old_journal = None;
        Ok(())
    }

    fn make_last(&mut self) -> io::Result<()> {
        let folder = &self.shared.folder;
        self.change_files()?;
        folder.sync_files(self.unsynced.iter())?;

        let current = self.shared.state().journal.number;
        let mut journals = self.old_journal.into_iter().chain([current]);
        journals.try_for_each(|number| folder.remove_journal(number))
    }

    /// Makes the changes that are pending now.
    fn change_files(&mut self) -> io::Result<()> {
        let mut changes = Vec::from_iter(self.shared.state().pending.clone());

        // A file must not be ahead of the journal.
        self.shared.commit(None);
        if self.shared.state().is_broken {
            return Err(io::Error::other("the disk has failed"));
        }

        // Removals come first, since they make room.
        changes.sort_by_key(|(_, (_, change))| !matches!(change, Change::Remove));
        for (name, (ticket, change)) in changes {
            self.shared.folder.apply(&name, &change)?;
            self.shared.state().remove_pending(&name, ticket);
            if matches!(change, Change::Write(_)) {
                self.unsynced.insert(name);
            }
        }
        Ok(())
    }
}
