//! Cuts the printer's lines into the listings of jobs.
//!
//! A separator is only text, and a job can print the like. So no line is judged as it comes. Pages
//! gather until the printer pauses, and then a listing runs from a START page to the last END page
//! with the same name and number. Whatever looks like a separator between the two is the job's text.

use std::collections::VecDeque;

use super::lines::{Line, text_of};
use super::separator::{Edge, Owner, Separator, listed_job_card, punched_cards};
use crate::job::Records;
use crate::job::batch::JobCard;

/// The memory for pages that have not been cut, and for the listings of one job.
pub const MAX_SIZE: usize = 64 << 20;
/// Separators are kept until that is exceeded by this much, so that a long listing still ends.
const ROOM_FOR_SEPARATORS: usize = 1 << 20;
/// What a line and a page take in memory beside their text.
const LINE_OVERHEAD: usize = 48;
const PAGE_OVERHEAD: usize = 256;
/// A listing's JOB card and statistics are looked for in so many of its first lines.
const HEAD_LINES: usize = 2000;

/// What the printer is doing when its pages are cut.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Activity {
    /// The last page may be incomplete.
    Printing,
    /// It may be in the middle of a listing.
    Paused,
    /// Nothing more is to be expected of the listing that has begun.
    Stopped,
}

/// One output group of a job, or a part of one.
pub struct Listing {
    pub owner: Owner,
    /// The printer's position at its first separator.
    pub position: u64,
    pub records: Records,
    /// The memory that it takes.
    pub size: usize,
    pub has_start: bool,
    pub has_end: bool,
    /// How many lines there was no room for.
    pub omitted: usize,
}

impl Listing {
    /// The first JOB card with its name that it lists. Only a job's first group has one.
    pub fn job_card(&self) -> Option<JobCard> {
        let mut cards = self.head().filter_map(|line| listed_job_card(&line));
        cards.find(|card| card.name == self.owner.name)
    }

    /// How many cards it says that its job has punched.
    pub fn punched_cards(&self) -> Option<usize> {
        self.head().find_map(|line| punched_cards(&line))
    }

    fn head(&self) -> impl Iterator<Item = String> {
        self.records.iter().take(HEAD_LINES).map(|record| text_of(record))
    }
}

/// A page, or as much of it as has one kind of separator line.
#[derive(Default)]
struct Page {
    separator: Option<Separator>,
    /// The printer's position at the separator.
    position: u64,
    records: Records,
    size: usize,
    omitted: usize,
    has_text: bool,
}

impl Page {
    fn edge(&self) -> Option<Edge> {
        self.separator.as_ref().map(|separator| separator.edge)
    }

    /// Which edge of `owner`'s output it is.
    fn edge_of(&self, owner: &Owner) -> Option<Edge> {
        self.separator.as_ref().filter(|found| found.owner == *owner).map(|found| found.edge)
    }

    /// Whether it begins a listing, if `current`'s is over. A job may list its own JOB card.
    fn starts_listing_after(&self, current: &Owner) -> bool {
        self.separator.as_ref().is_some_and(|found| match found.edge {
            Edge::Start => true,
            Edge::JobCard => found.owner.name != current.name,
            Edge::End => false,
        })
    }

    /// Whether a further line, which has this separator or else some text, is part of it.
    fn takes(&self, separator: Option<&Separator>) -> bool {
        match separator {
            Some(new) => self.separator.as_ref().is_none_or(|old| old == new),
            None => self.edge() != Some(Edge::End),
        }
    }
}

#[derive(Default)]
pub struct Splitter {
    pages: VecDeque<Page>,
    size: usize,
}

impl Splitter {
    pub fn push(&mut self, line: Line) {
        let text = text_of(&line.record);
        let is_blank = text.trim().is_empty();
        let mut separator = Separator::parse(&text);

        if separator.is_none() && self.is_full() {
            if let Some(page) = self.pages.back_mut() {
                page.omitted += 1;
            }
            return;
        }

        let mut size = LINE_OVERHEAD + line.record.len();
        let goes_on = |page: &Page| is_blank || page.takes(separator.as_ref());
        if line.starts_page() || !self.pages.back().is_some_and(goes_on) {
            self.pages.push_back(Page::default());
            size += PAGE_OVERHEAD;
        }

        let page = self.pages.back_mut().expect("a page has begun");
        if separator.is_none() && !page.has_text {
            separator = Separator::parse_top_of_page(&text);
        }
        if separator.is_some() && page.separator.is_none() {
            page.separator = separator;
            page.position = line.position;
        }

        page.has_text |= !is_blank;
        page.records.push(line.record);
        page.size += size;
        self.size += size;
    }

    /// Whether lines are being left out.
    pub fn is_full(&self) -> bool {
        self.size >= MAX_SIZE
    }

    /// Forgets the pages that are left, because what follows may not continue them.
    pub fn clear(&mut self) {
        *self = Self::default();
    }

    /// Takes out the listings that can be told by now.
    pub fn cut(&mut self, mut activity: Activity) -> Vec<Listing> {
        if self.size > MAX_SIZE + ROOM_FOR_SEPARATORS {
            activity = Activity::Stopped;
        }
        let listings = std::iter::from_fn(|| self.next_listing(activity)).collect();

        // Pages that no separator claims must not take the room of all later listings.
        if self.is_full() && self.first_separator().is_none() {
            self.clear();
        }
        listings
    }

    fn next_listing(&mut self, activity: Activity) -> Option<Listing> {
        let first = self.first_separator()?;
        let Separator { edge, owner } = self.pages[first].separator.clone()?;
        let position = self.pages[first].position;

        // Pages before a job's start are nobody's. Those before its end are what is left of it.
        let has_start = edge != Edge::End;
        if has_start {
            self.take_pages(first);
        }

        let (pages, has_end) = match edge {
            Edge::JobCard => (self.pages_before_next_job(&owner, activity)?, true),
            Edge::Start | Edge::End => self.pages_up_to_end(&owner, activity)?,
        };
        let pages = self.take_pages(pages);

        Some(Listing {
            owner,
            position,
            has_start,
            has_end,
            size: pages.iter().map(|page| page.size).sum(),
            omitted: pages.iter().map(|page| page.omitted).sum(),
            records: pages.into_iter().flat_map(|page| page.records).collect(),
        })
    }

    /// The page that says whose the first listing is. A JOB card does not, if an END page follows.
    fn first_separator(&self) -> Option<usize> {
        let is_real = |page: &Page| matches!(page.edge(), Some(Edge::Start | Edge::End));
        let real = self.pages.iter().position(is_real);
        let end = real.filter(|&index| self.pages[index].edge() == Some(Edge::End));
        end.or_else(|| self.pages.iter().position(|page| page.separator.is_some()))
    }

    /// How many pages `owner`'s output group has, and whether its end is among them.
    fn pages_up_to_end(&self, owner: &Owner, activity: Activity) -> Option<(usize, bool)> {
        let mut end = None;
        for (index, page) in self.pages.iter().enumerate() {
            match page.edge_of(owner) {
                Some(Edge::End) => end = Some(index + 1),
                Some(Edge::Start) if end.is_some() => break,
                _ => {}
            }
        }

        match (end, activity) {
            (Some(end), Activity::Printing) if end == self.pages.len() => None,
            (Some(end), _) => Some((end, true)),
            (None, Activity::Stopped) => {
                Some((self.pages_before_next_job(owner, activity)?, false))
            }
            (None, _) => None,
        }
    }

    /// How many pages a listing has that no END page closes.
    fn pages_before_next_job(&self, owner: &Owner, activity: Activity) -> Option<usize> {
        let next = (1..self.pages.len()).find(|&at| self.pages[at].starts_listing_after(owner));
        next.or((activity == Activity::Stopped).then_some(self.pages.len()))
    }

    fn take_pages(&mut self, count: usize) -> Vec<Page> {
        let pages = Vec::from_iter(self.pages.drain(..count));
        self.size -= pages.iter().map(|page| page.size).sum::<usize>();
        pages
    }
}
