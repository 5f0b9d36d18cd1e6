//! Changes a spool's files without making the server wait for the disk.
//!
//! A change is appended to the journal, and kept in memory as pending, where readers find it. The
//! spool's thread syncs the journal, which commits all changes so far with one sync. When it has
//! nothing to commit, or the journal is large, it begins a new journal, makes the pending changes
//! to the files themselves, and removes the old journal. So the files of a job that comes and goes
//! in a busy spool may never be made.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::folder::Folder;
use super::journal::{Change, Journal};
use super::records::{Draft, RecordReader};
use crate::base::log::warn;

/// After this long without a change, the pending ones are made.
const IDLE_TIME: Duration = Duration::from_millis(5);
/// With a journal of this size, they are made however busy the spool is.
const MAX_JOURNAL: u64 = 8 << 20;
/// How many are made between two commits.
const CHANGES_AT_ONCE: usize = 8;
/// While the pending changes hold more bytes than this, even small drafts go to files.
const MAX_PENDING: usize = 16 << 20;
/// How long to wait when files cannot be made, for want of room or of descriptors.
const RETRY_TIME: Duration = Duration::from_secs(1);

/// Changes are numbered from one. A change's ticket is its number.
pub type Ticket = u64;

struct State {
    journal: Journal,
    /// The last change to each file, unless it has been made.
    pending: HashMap<String, (Ticket, Change)>,
    pending_bytes: usize,
    /// The drafts to sync with the next commit.
    unsynced: Vec<Arc<File>>,
    issued: Ticket,
    committed: Ticket,
    /// What [`Commits::poll`] last told the server.
    announced: Ticket,
    /// A sync has failed. The disk may have lost anything since, so no more is promised.
    is_broken: bool,
    is_closing: bool,
    waker: Option<Waker>,
}

impl State {
    fn needs_commit(&self) -> bool {
        !self.is_broken && (self.issued > self.committed || !self.unsynced.is_empty())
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

/// What the server and the spool's thread share.
pub struct Shared {
    pub folder: Folder,
    state: Mutex<State>,
    has_work: Condvar,
    has_committed: Condvar,
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn sync_soon(&self, file: &Arc<File>) {
        self.state().unsynced.push(file.clone());
        self.has_work.notify_one();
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
    thread: Option<JoinHandle<()>>,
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
            has_work: Condvar::new(),
            has_committed: Condvar::new(),
        });

        let writer = Writer { shared: shared.clone(), old_journal: None, due: Vec::new() };
        let thread = thread::Builder::new().spawn(move || writer.run())?;
        Ok(Self { shared, thread: Some(thread) })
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
        self.shared.state().is_closing = true;
        self.shared.has_work.notify_one();
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// The spool's thread.
struct Writer {
    shared: Arc<Shared>,
    /// The number of the journal whose changes are being made.
    old_journal: Option<u64>,
    /// The files that have to be changed before that journal can go, the first at the end.
    due: Vec<String>,
}

impl Writer {
    fn run(mut self) {
        let mut is_failing = false;

        while let Some(has_time) = self.wait() {
            self.commit(None);
            if !has_time {
                continue;
            }

            match self.make_some_changes() {
                Ok(()) => is_failing &= self.old_journal.is_some(),
                Err(error) => {
                    if !is_failing {
                        warn(format!("the spool's files cannot be written for now: {error}"));
                    }
                    is_failing = true;
                    self.only_commit_for(RETRY_TIME);
                    self.list_due();
                }
            }
        }

        if let Err(error) = self.close() {
            warn(format!("the spool's last changes stay in its journal: {error}"));
        }
    }

    /// Waits for work, and says whether to make pending changes. None when the spool closes.
    fn wait(&self) -> Option<bool> {
        let Shared { has_work, .. } = &*self.shared;
        let is_quiet = |state: &mut State| !state.is_closing && !state.needs_commit();
        let is_at_rest = |state: &mut State| {
            let is_done =
                state.pending.is_empty() && state.journal.size == 0 && self.old_journal.is_none();
            is_quiet(state) && (is_done || state.is_broken)
        };

        let mut state = has_work.wait_while(self.shared.state(), is_at_rest).ok()?;
        if self.old_journal.is_none() {
            state = has_work.wait_timeout_while(state, IDLE_TIME, is_quiet).ok()?.0;
        }

        let has_time = !state.needs_commit() || state.journal.size > MAX_JOURNAL;
        (!state.is_closing).then_some(has_time)
    }

    fn only_commit_for(&self, time: Duration) {
        let until = Instant::now() + time;
        while let Some(left) = until.checked_duration_since(Instant::now()) {
            let state = self.shared.state();
            if state.is_closing {
                return;
            }

            let is_quiet = |state: &mut State| !state.is_closing && !state.needs_commit();
            drop(self.shared.has_work.wait_timeout_while(state, left, is_quiet));
            self.commit(None);
        }
    }

    /// Puts all changes so far on the disk. Later ones go to `next_journal`, if there is one.
    fn commit(&self, next_journal: Option<Journal>) {
        let mut state = self.shared.state();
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

        let mut state = self.shared.state();
        match synced {
            Ok(()) => state.committed = ticket,
            Err(error) => {
                warn(format!("the spool's disk has failed, and no more jobs are taken: {error}"));
                state.is_broken = true;
            }
        }
        self.shared.has_committed.notify_all();
        if let Some(waker) = &state.waker {
            waker.wake_by_ref();
        }
    }

    fn sync_drafts(&self, drafts: &[Arc<File>]) -> io::Result<()> {
        for draft in drafts {
            draft.sync_data()?;
        }
        if drafts.is_empty() { Ok(()) } else { self.shared.folder.sync() }
    }

    /// Takes one short step towards the removal of a journal.
    fn make_some_changes(&mut self) -> io::Result<()> {
        let Some(old_journal) = self.old_journal else {
            let number = self.shared.state().journal.number;
            self.commit(Some(self.shared.folder.create_journal(number + 1)?));
            self.old_journal = Some(number);
            self.list_due();
            return Ok(());
        };

        for _ in 0..CHANGES_AT_ONCE {
            let Some(name) = self.due.pop() else {
                self.shared.folder.remove_journal(old_journal)?;
                self.old_journal = None;
                return Ok(());
            };
            self.make_change(&name)?;
        }
        Ok(())
    }

    /// Removals come first, since they make room.
    fn list_due(&mut self) {
        let state = self.shared.state();
        let mut due = Vec::from_iter(&state.pending);
        due.sort_by_key(|(_, (_, change))| matches!(change, Change::Remove));
        self.due = due.into_iter().map(|(name, _)| name.clone()).collect();
    }

    fn make_change(&self, name: &str) -> io::Result<()> {
        let Some((ticket, change)) = self.shared.state().pending.get(name).cloned() else {
            return Ok(());
        };

        // A file must not be ahead of the journal.
        if ticket > self.shared.state().committed {
            self.commit(None);
        }
        if self.shared.state().is_broken {
            return Err(io::Error::other("the disk has failed"));
        }
        self.shared.folder.apply(name, &change)?;

        let mut state = self.shared.state();
        if state.pending.get(name).is_some_and(|(last, _)| *last == ticket) {
            state.pending.remove(name);
            state.pending_bytes -= change.data().len();
        }
        Ok(())
    }

    fn close(&mut self) -> io::Result<()> {
        self.commit(None);
        self.list_due();
        while let Some(name) = self.due.pop() {
            self.make_change(&name)?;
        }

        let current = self.shared.state().journal.number;
        let mut journals = self.old_journal.into_iter().chain([current]);
        journals.try_for_each(|number| self.shared.folder.remove_journal(number))
    }
}
