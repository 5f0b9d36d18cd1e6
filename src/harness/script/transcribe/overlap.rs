//! Joins the sessions that ran at the same time, so that they are played at once.
//!
//! Their statements are put in the order of the capture. Wherever that order passes from one
//! session to another, the first gets a `mark` and the second an `after`.

use super::write::Statement;
use super::{Draft, Entry};

/// A statement's place in the capture, and in the drafts of a group.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Moment {
    frame: u64,
    draft: usize,
    entry: usize,
}

impl Draft {
    /// The frames of its statements, but for closes, which may trail into the next session.
    fn frames(&self) -> impl Iterator<Item = u64> {
        let is_close = |it: &Statement| matches!(it, Statement::Close(_) | Statement::Reset(_));
        let entries = self.entries.iter().filter(|entry| entry.statement.is_traffic());

        entries.filter(move |entry| !is_close(&entry.statement)).map(|entry| entry.frame)
    }
}

/// `drafts` are in the order in which their sessions began.
pub fn join(mut drafts: &mut [&mut Draft]) {
    let mut marks = 0;

    while !drafts.is_empty() {
        let mut last_frame = 0;
        let mut length = 0;
        for draft in drafts.iter() {
            if length > 0 && draft.frames().min().is_none_or(|first| first > last_frame) {
                break;
            }
            last_frame = draft.frames().fold(last_frame, u64::max);
            length += 1;
        }

        let (group, rest) = drafts.split_at_mut(length);
        if length > 1 {
            add_marks(group, &mut marks);
        }
        drafts = rest;
    }
}

fn moments(group: &[&mut Draft]) -> Vec<Moment> {
    let mut moments = Vec::new();

    for (draft, Draft { entries, .. }) in group.iter().map(|draft| &**draft).enumerate() {
        // A session keeps its own order, even where a message was reported late.
        let mut frame = 0;
        for (entry, it) in entries.iter().enumerate().filter(|(_, it)| it.statement.is_traffic()) {
            frame = it.frame.max(frame);
            moments.push(Moment { frame, draft, entry });
        }
    }

    moments.sort();
    moments
}

fn add_marks(group: &mut [&mut Draft], marks: &mut usize) {
    // For each draft, the new entries with the place before which each goes.
    let mut additions: Vec<Vec<(usize, Entry)>> = group.iter().map(|_| Vec::new()).collect();

    for pair in moments(group).windows(2) {
        let [earlier, later] = pair else { continue };
        if earlier.draft != later.draft {
            *marks += 1;
            let mark = Entry { statement: Statement::Mark(*marks), frame: earlier.frame };
            let after = Entry { statement: Statement::After(*marks), frame: later.frame };
            additions[earlier.draft].push((earlier.entry + 1, mark));
            additions[later.draft].push((later.entry, after));
        }
    }

    for (draft, additions) in group.iter_mut().zip(additions) {
        let mut additions = additions.into_iter().peekable();
        for (place, entry) in std::mem::take(&mut draft.entries).into_iter().enumerate() {
            while let Some((_, addition)) = additions.next_if(|(before, _)| *before <= place) {
                draft.entries.push(addition);
            }
            draft.entries.push(entry);
        }
        draft.entries.extend(additions.map(|(_, addition)| addition));
    }
}
