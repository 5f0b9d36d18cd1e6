//! Recognises the lines by which an operating system marks a job's pages.
//!
//! JES2 and HASP print a separator page before and after each output group of a job. Each has a
//! line that names the job in fixed columns. MVT without HASP prints none, and there a page that
//! begins with a JOB card starts a job.

use std::ops::RangeInclusive;

use crate::job::batch::JobCard;

/// Columns count from 1, as in IBM's manuals.
type Columns = RangeInclusive<usize>;

/// Where a separator line has its fields.
struct Layout {
    start: &'static str,
    edge: Columns,
    kind: Columns,
    number: Columns,
    name: Columns,
    programmer: Columns,
}

const LAYOUTS: [Layout; 3] = [
    // JES2 of MVS 3.8
    Layout {
        start: "****",
        edge: 8..=12,
        kind: 15..=17,
        number: 19..=22,
        name: 25..=32,
        programmer: 35..=54,
    },
    // Later releases of JES2
    Layout {
        start: "*",
        edge: 4..=8,
        kind: 10..=12,
        number: 14..=17,
        name: 19..=26,
        programmer: 54..=73,
    },
    // HASP II
    Layout {
        start: "HASP-II*",
        edge: 23..=27,
        kind: 29..=31,
        number: 33..=36,
        name: 79..=86,
        programmer: 91..=110,
    },
];

/// The message with which MVT begins the listing of a job that it has not run.
const JOB_NOT_RUN: &str = "IEF452I ";
/// What follows the count of cards in JES2's statistics of a job.
const PUNCH_STATISTIC: &str = " SYSOUT PUNCH RECORDS";

/// Whose pages a separator marks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Owner {
    pub name: String,
    /// The system's number for the job. There is none without separators.
    pub number: Option<u32>,
    /// It has come from a reader, and is no started task or TSO session.
    pub is_job: bool,
    pub programmer: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Edge {
    Start,
    End,
    /// The top of a page has a JOB card.
    JobCard,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Separator {
    pub edge: Edge,
    pub owner: Owner,
}

impl Separator {
    /// `line` is in ASCII.
    pub fn parse(line: &str) -> Option<Self> {
        let mut layouts = LAYOUTS.iter().filter(|layout| line.starts_with(layout.start));
        layouts.find_map(|layout| Self::parse_as(layout, line))
    }

    fn parse_as(layout: &Layout, line: &str) -> Option<Self> {
        let field = |columns: &Columns| line.get(columns.start() - 1..*columns.end());

        let edge = match field(&layout.edge)?.trim_matches([' ', '.']) {
            // Output that was interrupted goes on after a page that says CONT.
            "START" | "CONT" => Edge::Start,
            "END" => Edge::End,
            _ => return None,
        };
        let is_job = match field(&layout.kind)? {
            "JOB" => true,
            "STC" | "TSU" => false,
            _ => return None,
        };

        let owner = Owner {
            name: field(&layout.name)?.trim_end_matches([' ', '.']).into(),
            number: Some(field(&layout.number)?.trim_start_matches([' ', '.']).parse().ok()?),
            is_job,
            programmer: field(&layout.programmer).unwrap_or_default().trim().into(),
        };
        Some(Self { edge, owner })
    }

    /// What the first line of a page says, on a system without separators.
    pub fn parse_top_of_page(line: &str) -> Option<Self> {
        let line = line.trim_start();
        let name = match line.strip_prefix(JOB_NOT_RUN) {
            Some(message) => message.split_once(" JOB ")?.0.trim().into(),
            None => JobCard::parse(line)?.name,
        };

        let owner = Owner { name, number: None, is_job: true, programmer: String::new() };
        Some(Self { edge: Edge::JobCard, owner })
    }
}

/// The JOB card on a line of a listing. JES2 puts a statement's number before it.
pub fn listed_job_card(line: &str) -> Option<JobCard> {
    JobCard::parse(line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit()))
}

/// How many cards a line of JES2's statistics says that the job has punched.
pub fn punched_cards(line: &str) -> Option<usize> {
    line.strip_suffix(PUNCH_STATISTIC)?.trim().replace(',', "").parse().ok()
}
