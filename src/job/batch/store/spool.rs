//! Changes a spool's files without making the server wait for the disk.
//!
//! A change is appended to the journal, and kept in memory as pending, where readers find it. A
//! thread syncs the journal, which commits all changes so far with one sync. Later, `checkpoint`
//! makes the pending changes to the files themselves.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Waker;

use foldhash::HashMap;

use super::checkpoint;
use super::folder::Folder;
use super::journal::{Change, Journal};
use super::records::{Draft, RecordReader};
use crate::base::log::warn;
use crate::base::worker::Worker;

/// While the pending changes hold more bytes than this, even small drafts go to files.
const MAX_PENDING: usize = 16 << 20;

/// Changes are numbered from one. A change's ticket is its number.
pub type Ticket = u64;

pub struct State {
    pub journal: Journal,
    /// The last change to each file, unless it has been made.
    pub pending: HashMap<String, (Ticket, Change)>,
    pending_bytes: usize,
    /// The drafts to sync with the next commit.
    unsynced: Vec<Arc<File>>,
    pub issued: Ticket,
    committed: Ticket,
    /// What [`Commits::poll`] last told the server.
    announced: Ticket,
    /// A sync has failed. The disk may have lost anything since, so no more is promised.
    pub is_broken: bool,
    is_closing: bool,
    waker: Option<Waker>,
}

impl State {
    fn needs_commit(&self) -> bool {
        !self.is_broken && (self.issued > self.committed || !self.unsynced.is_empty())
    }

    /// Notes that a change has been made, unless a later one has taken its place.
    pub fn remove_pending(&mut self, name: &str, ticket: Ticket) {
        if self.pending.get(name).is_some_and(|(last, _)| *last == ticket)
            && let Some((_, change)) = self.pending.remove(name)
        {
            self.pending_bytes -= change.data().len();
        }
    }

    fn add_pending(&mut self, name: String, change: Change) {
        self.issued += 1;
        self.pending_bytes += change.data().len();

        let Some((_, old)) = self.pending.insert(name, (self.issued, change)) else { return };
        self.pending_bytes -= old.data().len();
        if let Change::Adopt(draft) = old {
            self.add_pending(draft, Change::Remove);
        }
    }
}

/// What the server and the spool's threads share.
pub struct Shared {
    pub folder: Folder,
    state: Mutex<State>,
    /// Whoever commits holds this.
    committing: Mutex<()>,
    has_work: Condvar,
    has_committed: Condvar,
}

impl Shared {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn sync_soon(&self, file: &Arc<File>) {
        self.state().unsynced.push(file.clone());
        self.has_work.notify_one();
    }

    /// Waits until there is something for a checkpoint to do, or the spool closes.
    pub fn wait_for_pending(&self) {
        let is_at_rest = |state: &mut State| {
            state.pending.is_empty() && state.journal.size == 0 && !state.is_closing
        };
        drop(self.has_committed.wait_while(self.state(), is_at_rest));
    }

    fn commit_until_closed(&self) {
        let is_quiet = |state: &mut State| !state.is_closing && !state.needs_commit();
        while self.has_work.wait_while(self.state(), is_quiet).is_ok_and(|state| !state.is_closing)
        {
            self.commit(None);
        }
    }

    /// Puts all changes so far on the disk. Later ones go to `next_journal`, if there is one.
    pub fn commit(&self, next_journal: Option<Journal>) {
        let _turn = self.committing.lock().unwrap_or_else(PoisonError::into_inner);

        let mut state = self.state();
        let is_needed = state.needs_commit();
        let ticket = state.issued;
        let drafts = std::mem::take(&mut state.unsynced);
        let journal = state.journal.file.clone();
        if let Some(next) = next_journal {
            state.journal = next;
        }
        drop(state);
        if !is_needed {
            return;
        }

        let synced = self.sync_drafts(&drafts).and_then(|()| journal.sync_data());

        let mut state = self.state();
        match synced {
            Ok(()) => state.committed = ticket,
            Err(error) => {
                warn(format!("the spool's disk has failed, and no more jobs are taken: {error}"));
                state.is_broken = true;
            }
        }
        self.has_committed.notify_all();
        if let Some(waker) = &state.waker {
            waker.wake_by_ref();
        }
    }

    fn sync_drafts(&self, drafts: &[Arc<File>]) -> io::Result<()> {
        for draft in drafts {
            draft.sync_data()?;
        }
        if drafts.is_empty() { Ok(()) } else { self.folder.sync() }
    }
}

/// Tells a server which of its changes are on the disk.
#[derive(Clone)]
pub struct Commits(Arc<Shared>);

impl Commits {
    /// The ticket of the last change.
    pub fn issued(&self) -> Ticket {
        self.0.state().issued
    }

    /// The last ticket that is on the disk. None if no more will get there.
    pub fn poll(&self) -> Option<Ticket> {
        let mut state = self.0.state();
        state.announced = state.committed;
        (!state.is_broken).then_some(state.committed)
    }

    /// Waits until all changes so far are on the disk, or cannot get there.
    pub fn wait(&self) {
        drop(self.0.has_committed.wait_while(self.0.state(), |state| state.needs_commit()));
    }

    /// Has `waker` woken after each commit.
    pub fn wake(&self, waker: Waker) {
        self.0.state().waker = Some(waker);
    }
}

/// Dropping a spool makes its pending changes, so that only its files are left.
pub struct Spool {
    pub shared: Arc<Shared>,
    workers: Vec<Worker<()>>,
}

impl Spool {
    /// `folder` has no journal.
    pub fn start(folder: Folder) -> io::Result<Self> {
        let state = State {
            journal: folder.create_journal(1)?,
            pending: HashMap::default(),
            pending_bytes: 0,
            unsynced: Vec::new(),
            issued: 0,
            committed: 0,
            announced: 0,
            is_broken: false,
            is_closing: false,
            waker: None,
        };
        let shared = Arc::new(Shared {
            folder,
            state: Mutex::new(state),
            committing: Mutex::new(()),
            has_work: Condvar::new(),
            has_committed: Condvar::new(),
        });

        let mut spool = Self { shared, workers: Vec::new() };
        let shared = spool.shared.clone();
        spool.workers.push(Worker::spawn(move |_| shared.commit_until_closed())?);
        let shared = spool.shared.clone();
        spool.workers.push(Worker::spawn(move |stop| checkpoint::run(&shared, stop))?);
        Ok(spool)
    }

    pub fn commits(&self) -> Commits {
        Commits(self.shared.clone())
    }

    /// Whether the server has been told that a change is on the disk.
    pub fn is_announced(&self, ticket: Ticket) -> bool {
        ticket <= self.shared.state().announced
    }

    /// Makes a change, or fails and changes nothing.
    pub fn change(&self, name: &str, change: Change) -> io::Result<()> {
        let mut state = self.shared.state();
        if state.is_broken {
            return Err(io::Error::other("the spool's disk has failed"));
        }

        state.journal.append(name, &change)?;
        state.add_pending(name.into(), change);
        self.shared.has_work.notify_one();
        Ok(())
    }

    /// Makes a change even if the journal has no room for it. A crash may then undo it.
    pub fn force(&self, name: &str, change: Change) -> io::Result<()> {
        self.change(name, change.clone()).inspect_err(|_| {
            self.shared.state().add_pending(name.into(), change);
            self.shared.has_work.notify_one();
        })
    }

    /// Makes a draft the file `name`. After an error the draft is as it was.
    pub fn keep(&self, name: &str, draft: &mut Draft) -> io::Result<()> {
        if draft.file.is_some() || self.shared.state().pending_bytes > MAX_PENDING {
            draft.write()?;
        }
        let Some(file) = &draft.file else {
            return self.change(name, Change::Write(draft.buffer.clone().into()));
        };

        self.shared.sync_soon(&file.file);
        self.change(name, Change::Adopt(file.name.clone()))?;
        draft.file = None;
        Ok(())
    }

    pub fn read(&self, name: &str, records: usize) -> io::Result<RecordReader> {
        let open = |name: &str| File::open(self.shared.folder.path_of(name));
        let pending = self.shared.state().pending.get(name).cloned();

        let file = match pending {
            Some((_, Change::Write(bytes))) => return Ok(RecordReader::of_bytes(bytes, records)),
            Some((_, Change::Remove)) => return Err(ErrorKind::NotFound.into()),
            Some((_, Change::Adopt(draft))) => match open(&draft) {
                // It has been renamed in the meantime.
                Err(error) if error.kind() == ErrorKind::NotFound => open(name)?,
                opened => opened?,
            },
            None => open(name)?,
        };

        let size = file.metadata()?.len();
        Ok(RecordReader::new(Box::new(file), size, records))
    }
}

impl Drop for Spool {
    fn drop(&mut self) {
        for worker in &self.workers {
            worker.cancel();
        }
        self.shared.state().is_closing = true;
        self.shared.has_work.notify_all();
        self.shared.has_committed.notify_all();
    }
}
