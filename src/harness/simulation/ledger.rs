//! What the server owes to whom, and what has arrived.
//!
//! Each line that a job prints or punches names the job, the file and its own number. So any piece
//! of output shows whose it is, and what is missing.

use std::collections::BTreeSet;

use super::USERS;
use crate::job::batch::{File, PerFile};

/// A job's place in the ledger.
pub type JobIndex = usize;
/// A user's place in [`USERS`].
pub type User = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    Port(u32),
    /// The user's control connection, or a channel of theirs.
    Terminal(User),
}

/// What its owner last asked for an output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Wish {
    /// It may wait until it is asked for.
    #[default]
    Held,
    /// It must come by itself.
    Sent,
    /// Some or all of it need not come.
    Waived,
    /// No more of it may come.
    Discarded,
}

#[derive(Default)]
pub struct Output {
    pub wish: Wish,
    lines: usize,
    /// Where its owner has directed it, the latest last.
    destinations: Vec<Destination>,
    /// The lines that have reached the latest destination. A listing has each twice: as a card of
    /// the deck, and then as printed.
    arrived: BTreeSet<usize>,
}

impl Output {
    /// The output starts over, for a new destination.
    pub fn direct(&mut self, destination: Destination, wish: Wish) {
        self.destinations.push(destination);
        self.arrived.clear();
        self.wish = wish;
    }

    pub fn is_whole(&self) -> bool {
        self.arrived.len() == self.lines
    }

    pub fn is_missing(&self) -> bool {
        matches!(self.wish, Wish::Held | Wish::Sent) && !self.is_whole()
    }
}

pub struct Job {
    pub name: String,
    pub owner: User,
    /// What the server has acknowledged it as.
    pub id: Option<String>,
    /// It was cancelled, or its deck broke off.
    pub is_withdrawn: bool,
    pub outputs: PerFile<Output>,
}

impl Job {
    pub fn deck(&self) -> Vec<String> {
        let mut cards = vec![format!("//{} JOB", self.name)];
        for (file, class, count) in [
            (File::Print, 'A', self.outputs.print.lines / 2),
            (File::Punch, 'B', self.outputs.punch.lines),
        ] {
            cards.push("//COPY EXEC PGM=IEBGENER".into());
            cards.push(format!("//SYSUT2 DD SYSOUT={class}"));
            cards.push("//SYSUT1 DD *".into());
            cards.extend(
                (0..count).map(|n| format!("={} {} {n} {:.<50}", self.name, file.name(), "")),
            );
        }
        cards.push("//".into());
        cards
    }

    pub fn cancel(&mut self) {
        self.is_withdrawn = true;
        for output in self.outputs.iter_mut() {
            output.wish = Wish::Discarded;
        }
    }

    fn is_owed(&self) -> bool {
        self.id.is_some() && !self.is_withdrawn
    }
}

#[derive(Default)]
pub struct Ledger {
    pub jobs: Vec<Job>,
}

impl Ledger {
    /// Makes up a job. Some are too long to be sent in one piece. None is so long that it would run
    /// on a thread, whose pace a seed does not fix.
    pub fn add(&mut self, owner: User, random: &mut fastrand::Rng) -> JobIndex {
        let printed = if random.u8(..3) == 0 { random.usize(200..380) } else { random.usize(1..5) };
        let punched = random.usize(..3);
        let output = |lines| Output { lines, ..Output::default() };

        self.jobs.push(Job {
            name: format!("{}{}", USERS[owner], self.jobs.len()),
            owner,
            id: None,
            is_withdrawn: false,
            outputs: PerFile { print: output(2 * printed), punch: output(punched) },
        });
        self.jobs.len() - 1
    }

    pub fn acknowledge(&mut self, job: JobIndex, id: &str) {
        assert_eq!(self.find(id), None, "{id} is given to a second job");
        self.jobs[job].id = Some(id.into());
    }

    pub fn find(&self, id: &str) -> Option<JobIndex> {
        self.jobs.iter().position(|job| job.id.as_deref() == Some(id))
    }

    pub fn id(&self, job: JobIndex) -> String {
        self.jobs[job].id.clone().unwrap()
    }

    /// One of the latest acknowledged jobs whose owner is `wanted`.
    pub fn pick(
        &self,
        wanted: impl Fn(User) -> bool,
        random: &mut fastrand::Rng,
    ) -> Option<JobIndex> {
        let fits =
            |index: &JobIndex| self.jobs[*index].is_owed() && wanted(self.jobs[*index].owner);
        let latest: Vec<_> = (0..self.jobs.len()).rev().filter(fits).take(3).collect();
        random.choice(latest)
    }

    /// The outputs that are owed and have not arrived.
    pub fn missing(&self) -> Vec<(JobIndex, File)> {
        let mut missing = Vec::new();
        for (index, job) in self.jobs.iter().enumerate().filter(|(_, job)| job.is_owed()) {
            let files = File::BOTH.into_iter().filter(|file| job.outputs[*file].is_missing());
            missing.extend(files.map(|file| (index, file)));
        }
        missing
    }

    /// Takes the lines of one transfer, which the user keeps or throws away. Returns its output.
    pub fn receive(&mut self, at: Destination, lines: &[String], keeps: bool) -> Option<&Output> {
        let marks: Vec<_> = lines.iter().filter_map(|line| Mark::of(line)).collect();
        let first = marks.first()?;
        let is_one_file = marks.iter().all(|mark| (mark.job, mark.file) == (first.job, first.file));
        assert!(is_one_file, "the output of {} is mixed with another", first.job);

        let job = self.jobs.iter_mut().find(|job| job.name == first.job).unwrap();
        let output = &mut job.outputs[first.file];
        assert!(output.destinations.contains(&at), "the output of {} has gone to {at:?}", job.name);

        if keeps && output.destinations.last() == Some(&at) {
            output.arrived.extend(marks.iter().map(|mark| mark.line));
        }
        Some(output)
    }

    pub fn assert_sent_output_arrived(&self) {
        for (index, file) in self.missing() {
            let job = &self.jobs[index];
            assert_ne!(job.outputs[file].wish, Wish::Sent, "{} never got its {file:?}", job.name);
        }
    }

    /// Returns how many outputs have arrived whole.
    pub fn assert_all_arrived(&self) -> usize {
        let name = |(job, file): (JobIndex, File)| format!("{} {file:?}", self.jobs[job].name);
        let lost: Vec<_> = self.missing().into_iter().map(name).collect();
        assert!(lost.is_empty(), "output is lost: {lost:?}");

        let outputs = self.jobs.iter().flat_map(|job| job.outputs.iter());
        outputs.filter(|output| output.lines > 0 && output.is_whole()).count()
    }
}

/// What a line of output says of itself.
struct Mark<'a> {
    job: &'a str,
    file: File,
    line: usize,
}

impl<'a> Mark<'a> {
    fn of(line: &'a str) -> Option<Self> {
        let (before, mark) = line.split_once('=')?;
        let [job, file, number, _] = mark.split_whitespace().collect::<Vec<_>>()[..] else {
            return None;
        };
        let number: usize = number.parse().ok()?;

        // A listing shows each card of the deck after its number.
        let is_listed_card = before.len() > 1;
        match file {
            "PRINT" => Some(Self {
                job,
                file: File::Print,
                line: 2 * number + usize::from(is_listed_card),
            }),
            "PUNCH" if !is_listed_card => Some(Self { job, file: File::Punch, line: number }),
            _ => None,
        }
    }
}
