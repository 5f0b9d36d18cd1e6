//! Fits a step's text to a live message, and finds the values of its variables.
//!
//! The search goes from left to right. A wildcard, or a variable with no value yet, takes the
//! shortest text that lets the rest fit. Positions that have failed are remembered, which keeps a
//! text with many wildcards from taking exponential time.

use foldhash::HashSet;

use super::spelling::trim_end;
use super::text::{Part, Text};
use super::variable::{Kind, Values, Variable};

/// The most characters that a variable takes from a live message.
const MAX_VALUE: usize = 256;

/// The names and values that a live message gives to variables.
pub type Bindings = Vec<(String, String)>;

/// What may differ in a fit. The line end and trailing blanks always may.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tolerance {
    Strict,
    /// Case, blanks and `=` may differ too, as they may in a command. A password keeps its case.
    Loose,
}

impl Text {
    /// If `live` fits, the values that it gives to the variables which `values` lacks.
    pub fn fit(&self, live: &str, values: &Values, tolerance: Tolerance) -> Option<Bindings> {
        let mut search =
            Search { values, tolerance, bindings: Bindings::new(), tried: HashSet::default() };

        search.fits(&self.parts, trim_end(live)).then_some(search.bindings)
    }
}

#[derive(PartialEq, Eq, Hash)]
struct Position {
    parts_left: usize,
    bytes_left: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Case {
    Counts,
    Ignored,
}

struct Search<'a> {
    values: &'a Values,
    tolerance: Tolerance,
    bindings: Bindings,
    tried: HashSet<Position>,
}

/// Every place at which `text` can be cut, from its start to its end.
fn cuts(text: &str) -> impl Iterator<Item = usize> {
    text.char_indices().map(|(at, _)| at).chain([text.len()])
}

impl Search<'_> {
    fn fits(&mut self, parts: &[Part], live: &str) -> bool {
        let Some((part, rest)) = parts.split_first() else { return live.is_empty() };

        // A success ends the whole search, so a position that was tried before has failed.
        if !self.tried.insert(Position { parts_left: parts.len(), bytes_left: live.len() }) {
            return false;
        }

        match part {
            Part::Literal(literal) => self.fits_after(literal, Case::Ignored, rest, live),
            Part::Wildcard | Part::Records => {
                rest.is_empty() || cuts(live).any(|cut| self.fits(rest, &live[cut..]))
            }
            Part::Variable(variable) | Part::FtpPort(variable) => {
                match (variable.kind, self.values.get(&variable.name)) {
                    // The peer may name another port each time.
                    (Kind::Port, _) => self.bind_port(part, variable, rest, live),
                    (Kind::Password, Some(value)) => {
                        self.fits_after(value, Case::Counts, rest, live)
                    }
                    (_, Some(value)) => self.fits_after(value, Case::Ignored, rest, live),
                    (_, None) => {
                        let mut lengths = cuts(live).skip(1).take(MAX_VALUE);
                        lengths.any(|length| self.bind(variable, length, rest, live))
                    }
                }
            }
        }
    }

    /// Whether `live` starts with `literal`, and `rest` fits what follows.
    ///
    /// `loose_case` says whether case counts in a loose fit. In a strict one it always does.
    fn fits_after(&mut self, literal: &str, loose_case: Case, rest: &[Part], live: &str) -> bool {
        let is_loose = self.tolerance == Tolerance::Loose;
        let ignores_case = is_loose && loose_case == Case::Ignored;
        let is_filler = |c: char| is_loose && matches!(c, ' ' | '=');

        let mut live = live.trim_start_matches(is_filler);
        for (at, wanted) in literal.char_indices().filter(|(_, c)| !is_filler(*c)) {
            if live.is_empty() {
                return trim_end(&literal[at..]).is_empty() && self.fits(rest, live);
            }

            let is_wanted =
                |c: char| c == wanted || ignores_case && c.eq_ignore_ascii_case(&wanted);
            let Some(after) = live.strip_prefix(is_wanted) else { return false };
            live = after.trim_start_matches(is_filler);
        }
        self.fits(rest, live)
    }

    /// A port takes all the digits that come next, and in FTP's form the commas too.
    fn bind_port(&mut self, part: &Part, port: &Variable, rest: &[Part], live: &str) -> bool {
        let belongs = |c: char| c.is_ascii_digit() || c == ',' && matches!(part, Part::FtpPort(_));
        let length = live.len() - live.trim_start_matches(belongs).len();

        (1..=MAX_VALUE).contains(&length) && self.bind(port, length, rest, live)
    }

    /// Gives the first `length` bytes of `live` to a variable, if `rest` fits what follows.
    fn bind(&mut self, variable: &Variable, length: usize, rest: &[Part], live: &str) -> bool {
        let (value, after) = live.split_at(length);

        let fits = self.fits(rest, after);
        if fits {
            self.bindings.push((variable.name.clone(), value.trim_end().to_owned()));
        }
        fits
    }
}
