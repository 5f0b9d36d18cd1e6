//! The jobs in an answer to STATUS, and the commands that move them between the queues.
//!
//! A job is known only by its name. CCN's list has a numbered line for each job, with the name
//! first. In any other list, a line is about a job if it has the name as a word.
//!
//! Appendix D leaves the operands of its commands to manuals that are no RFCs. We write the names
//! after the verb, with blanks between them.

use super::console::{Notice, Number, Verb};
use super::status::{ACTIVE_QUEUE, Status, count_in};
use super::{Device, JobName};

/// The operand that stands for every job of the terminal.
pub const ALL: &str = "ALL";
/// So many names fit in a console line.
const NAMES_IN_A_LINE: usize = 12;

/// Words of a list which show that a job's output is in the deferred queue, or is no more.
const DEFERRED: [&str; 3] = ["DEFER", "HELD", "(D)"];
const GONE: [&str; 3] = ["PURGED", "DELIVERED", "CANCEL"];
/// CCN's words for a job that has yet to end.
const UNFINISHED: [&str; 2] = ["SPL", "XEQ"];

/// The lines that give `verb` for all of `names`.
pub fn commands(verb: Verb, names: &[String]) -> impl Iterator<Item = String> {
    names.chunks(NAMES_IN_A_LINE).map(move |names| command(verb, &names.join(" ")))
}

pub fn command(verb: Verb, name: &str) -> String {
    format!("{} {name}", verb.name())
}

/// The command that makes a job's output active, and has it sent from its very beginning.
pub fn restart(name: &str) -> String {
    format!("{} JOB", command(Verb::Rst, name))
}

/// Whether a line says that the server could not read a command.
pub fn is_rejection(line: &str) -> bool {
    Notice::parse(line).is_some_and(|notice| notice.number.current() == Number::BAD_COMMAND)
}

/// Whether a line says that a command has found no job to act on.
pub fn is_without_effect(line: &str) -> bool {
    Notice::parse(line).is_some_and(|notice| notice.number == Number::NOTHING_TO_DO)
}

/// Whether a command would take `name` for the name of a job, and for nothing else.
pub fn is_operand(name: &str) -> bool {
    (1..=JobName::LEN).contains(&name.len())
        && name.chars().all(is_name_character)
        && !name.eq_ignore_ascii_case(ALL)
}

/// Whether `word` has the form that JCL requires of a job's name, which prose seldom has.
fn is_job_name(word: &str) -> bool {
    word.len() <= JobName::LEN
        && !word.starts_with(|c: char| c.is_ascii_digit())
        && !word.contains(|c: char| c.is_ascii_lowercase())
}

fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || "@#$".contains(c)
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c| !is_name_character(c)).filter(|word| !word.is_empty())
}

/// What an answer to STATUS shows of the jobs of one name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    Absent,
    /// The answer is a summary.
    Unknown,
    /// There are this many.
    Listed(usize),
}

/// A line that may be about one job.
#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub line: &'a str,
    /// The text after CCN's number, if it has that.
    numbered: Option<&'a str>,
}

impl<'a> Entry<'a> {
    /// None unless just one of its words can be the name.
    fn name(&self) -> Option<&'a str> {
        if let Some(text) = self.numbered {
            return text.split(' ').next();
        }

        let mut names = words(self.line).filter(|word| is_job_name(word));
        names.next().filter(|_| names.next().is_none())
    }

    fn is_about(&self, job: &str) -> bool {
        match self.numbered {
            Some(_) => self.name().is_some_and(|name| JobName::is_same(name, job)),
            None => words(self.line).any(|word| word == job),
        }
    }

    /// Whether it has one of `marks`, outside the name of its job.
    fn has_any(&self, job: &str, marks: &[&str]) -> bool {
        let text = self.numbered.unwrap_or(self.line);
        let state = text.replacen(self.name().unwrap_or(job), "", 1).to_ascii_uppercase();
        marks.iter().any(|mark| state.contains(mark))
    }

    fn is_deferred(&self, job: &str) -> bool {
        self.has_any(job, &DEFERRED) && !self.line.contains(ACTIVE_QUEUE)
    }
}

impl Status {
    /// Whether it is CCN's list, which has exactly the jobs that are not yet done with.
    pub fn is_numbered_list(&self) -> bool {
        let mut notices = self.lines.iter().filter_map(|line| Notice::parse(line));
        notices.any(|notice| {
            matches!(notice.number, Number::NO_JOBS | Number::JOB_LIST | Number::JOB_STATUS)
        })
    }

    fn entries(&self) -> Vec<Entry<'_>> {
        let is_numbered = self.is_numbered_list();

        let entries = self.lines.iter().filter_map(|line| match Notice::parse(line) {
            Some(notice) if notice.number == Number::JOB_STATUS => {
                Some(Entry { line, numbered: Some(notice.text) })
            }
            Some(notice) if notice.number.is_known() => None,
            _ if is_numbered || count_in(line).is_some() || line.trim().is_empty() => None,
            _ => Some(Entry { line, numbered: None }),
        });
        entries.collect()
    }

    /// The lines about the jobs of this name.
    pub fn entries_of(&self, job: &str) -> Vec<Entry<'_>> {
        let mut entries = self.entries();
        entries.retain(|entry| entry.is_about(job));
        entries
    }

    pub fn presence(&self, job: &str) -> Presence {
        if self.is_empty() {
            return Presence::Absent;
        }

        let named = self.entries_of(job);
        let live = named.iter().filter(|entry| !entry.has_any(job, &GONE)).count();
        if live > 0 {
            return Presence::Listed(live.min(self.count().unwrap_or(live)));
        }

        let entries = self.entries();
        let with_names = entries.iter().filter(|entry| words(entry.line).any(is_job_name)).count();
        let is_list = self.is_numbered_list() || with_names >= self.count().unwrap_or(1);
        if is_list { Presence::Absent } else { Presence::Unknown }
    }

    /// Whether all output of this name is in the deferred queue.
    pub fn is_deferred(&self, job: &str) -> bool {
        let entries = self.entries_of(job);
        !entries.is_empty() && entries.iter().all(|entry| entry.is_deferred(job))
    }

    /// Whether CCN's list shows a job of this name that has yet to end.
    pub fn is_running(&self, job: &str) -> bool {
        self.is_numbered_list()
            && self.entries_of(job).iter().any(|entry| entry.has_any(job, &UNFINISHED))
    }

    /// Whether CCN's list shows that the only job of this name has output for `device`.
    pub fn has_output(&self, job: &str, device: Device) -> bool {
        let mark = if device == Device::PUNCH { "PUN" } else { "PRT" };
        self.is_numbered_list()
            && matches!(self.entries_of(job)[..], [entry] if entry.has_any(job, &[mark]))
    }

    /// The names of the other jobs that are not deferred. None if there may be some that it does
    /// not name.
    pub fn active_beside(&self, job: &str) -> Option<Vec<String>> {
        let entries = self.entries();
        if self.count().is_some_and(|count| count > entries.len()) {
            return None;
        }

        let mut names = Vec::new();
        for entry in entries.iter().filter(|entry| !entry.is_about(job)) {
            let name = entry.name()?;
            if !entry.is_deferred(name) {
                names.push(name.to_owned());
            }
        }

        names.sort_unstable();
        names.dedup();
        Some(names)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn status(lines: &[&str]) -> Status {
        Status { lines: lines.iter().map(|line| line.to_string()).collect() }
    }

    #[test]
    fn ccn_s_list_is_read_by_its_numbers() {
        // The first three lines are in the form of RFC 307's session.
        let list = status(&[
            "RJS810I TERMINAL NETRAND HAS THE FOLLOWING JOBS",
            "**IN RJS",
            "RJS812I MES727DS XEQ   000",
            "RJS812I XEQ      PRT(D) 060",
            "RJS812I CANCEL   PRT(A) 060",
        ]);

        assert_eq!(list.presence("MES727DS"), Presence::Listed(1));
        assert_eq!(list.presence("CANCEL"), Presence::Listed(1));
        assert_eq!(list.presence("RJS"), Presence::Absent);
        assert_eq!(list.presence("NETRAND"), Presence::Absent);
        assert!(list.is_running("MES727DS") && !list.is_running("XEQ"));
        assert!(list.is_deferred("XEQ") && list.has_output("XEQ", Device::PRINTER));
        assert_eq!(list.active_beside("CANCEL").unwrap(), ["MES727DS"]);
    }

    #[test]
    fn another_list_is_read_by_its_names() {
        let list = status(&["A1 (17) held", "B (18) runs", "B (19) waits", "C was purged"]);

        assert_eq!(list.presence("B"), Presence::Listed(2));
        assert_eq!(list.presence("A"), Presence::Absent);
        assert_eq!(list.presence("C"), Presence::Absent);
        assert_eq!(list.active_beside("C").unwrap(), ["B"]);
        assert_eq!(status(&["A RUNS", "B RUNS"]).active_beside("A"), None);
    }

    #[test]
    fn a_summary_names_no_job() {
        for summary in [&["2 jobs"][..], &["good morning", "1 job"], &["3 waiting"]] {
            assert_eq!(status(summary).presence("A"), Presence::Unknown);
            assert_eq!(status(summary).active_beside("A"), None);
        }
        assert_eq!(status(&["no jobs"]).presence("A"), Presence::Absent);
    }
}
