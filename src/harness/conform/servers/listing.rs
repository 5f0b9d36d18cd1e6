//! Finds a job's data cards in its listing, whatever the layout.
//!
//! No RFC says what a listing looks like. A card may stand behind a line number or a carriage
//! control, page headings may come between cards, and the deck may be listed more than once. But
//! in one place all the cards must stand in order, each once, and unchanged in every column.

use foldhash::HashSet;

use super::{Outcome, fail, quoted};
use crate::job::CARD_COLUMNS;

/// How far one copy of the cards goes before it differs.
struct Break {
    /// The index of the first card that is not in its place.
    card: usize,
    /// The index of the line where it was due.
    line: usize,
}

/// Whether a line of `listing` has `text` in it.
pub fn mentions(listing: &[String], text: &str) -> bool {
    listing.iter().any(|line| line.contains(text))
}

/// Fails unless `listing` holds all `cards`. The first of them must not start with a blank.
pub fn compare(cards: &[String], listing: &[String]) -> Outcome {
    let Some(first) = cards.first() else { return Ok(()) };
    let known = cards.iter().map(|card| card.trim_end()).filter(|card| !card.is_empty()).collect();

    let mut furthest: Option<Break> = None;
    for (start, line) in listing.iter().enumerate() {
        let Some(column) = line.find(first.trim_end()) else { continue };
        match follow(cards, &known, listing, start, column) {
            None => return Ok(()),
            Some(found) if furthest.as_ref().is_some_and(|best| best.card >= found.card) => {}
            Some(found) => furthest = Some(found),
        }
    }

    let Some(Break { card, line }) = furthest else {
        let got = format!("a listing of {} lines without it", listing.len());
        return fail(describe(cards, 0), got);
    };
    match listing.get(line) {
        Some(text) => fail(describe(cards, card), format!("line {}: {}", line + 1, quoted(text))),
        None => fail(describe(cards, card), format!("the end of the listing, after {line} lines")),
    }
}

/// Fails unless the `punched` deck holds all `cards`, with no other between them.
///
/// Only the punch shows a card that a server has added: in a listing, it could be the layout.
pub fn compare_punched(cards: &[String], punched: &[String]) -> Outcome {
    compare(cards, punched)?;

    let Some(first) = cards.first() else { return Ok(()) };
    let find_first = |(start, line): (usize, &String)| Some((start, line.find(first.trim_end())?));
    let Some((start, column)) = punched.iter().enumerate().find_map(find_first) else {
        return Ok(());
    };

    for (index, (card, line)) in cards.iter().zip(&punched[start..]).enumerate() {
        if field(line, column) != card.trim_end() {
            let got = format!("card {}: {}", start + index + 1, quoted(line.trim_end()));
            return fail(describe(cards, index), got);
        }
    }
    Ok(())
}

fn describe(cards: &[String], index: usize) -> String {
    format!("data card {} of {}: {}", index + 1, cards.len(), quoted(&cards[index]))
}

/// Follows the copy whose first card is at `column` of the line `start`. None if it is whole.
fn follow(
    cards: &[String],
    known: &HashSet<&str>,
    listing: &[String],
    start: usize,
    mut column: usize,
) -> Option<Break> {
    let mut next = start;

    for (index, card) in cards.iter().enumerate() {
        let card = card.trim_end();
        let due = next;
        loop {
            let Some(line) = listing.get(next) else {
                return Some(Break { card: index, line: due });
            };
            next += 1;

            if field(line, column) == card {
                break;
            }
            if let Some(shifted) = column_behind_wider_number(line, card, column) {
                column = shifted;
                break;
            }
            // A heading may come between two cards, but another card may not.
            if known.contains(field(line, column)) {
                return Some(Break { card: index, line: due });
            }
        }
    }
    None
}

/// The card that starts at `column` of `line`, without trailing blanks.
fn field(line: &str, column: usize) -> &str {
    let rest = line.get(column..).unwrap_or_default();
    rest.get(..CARD_COLUMNS).unwrap_or(rest).trim_end_matches(' ')
}

/// Where `card` starts in `line`, if only a line number or a control has moved it from `column`.
fn column_behind_wider_number(line: &str, card: &str, column: usize) -> Option<usize> {
    let margin = line.trim_end_matches(' ').strip_suffix(card)?;
    let is_margin = !margin.contains(|c: char| c.is_ascii_alphabetic());
    let has_number = margin.contains(|c: char| c.is_ascii_digit() || c.is_ascii_control());
    let is_clear = card.starts_with(|c: char| c != ' ');

    (is_clear && is_margin && (has_number || margin.len() < column)).then_some(margin.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lines(text: &str) -> Vec<String> {
        text.split('|').map(String::from).collect()
    }

    fn holds(listing: &str) -> bool {
        compare(&lines("ONE|| TWO|THREE"), &lines(listing)).is_ok()
    }

    #[test]
    fn any_layout_is_accepted() {
        assert!(holds("ONE|| TWO|THREE"));
        assert!(holds("1JOB| ONE  | |1PAGE 2|  TWO| THREE|END"));
        assert!(holds("7 ONE|8|9  TWO|10 THREE"));
        assert!(holds("ONE|ONE|| TWO|THREE"));
    }

    #[test]
    fn a_punched_deck_may_have_other_cards_only_around_ours() {
        let holds = |deck| compare_punched(&lines("ONE|| TWO"), &lines(deck)).is_ok();

        assert!(holds("SEPARATOR|ONE|| TWO|END"));
        assert!(holds(" ONE  | |  TWO"));
        assert!(!holds("ONE||| TWO"));
        assert!(!holds("ONE|MORE|| TWO"));
    }

    #[test]
    fn every_change_to_a_card_is_found() {
        assert!(!holds("ONE| TWO|THREE"));
        assert!(!holds("ONE||TWO|THREE"));
        assert!(!holds("ONE|| TWO| TWO|THREE"));
        assert!(!holds("ONE||THREE| TWO"));
        assert!(!holds("ONE|| TWO|THRE"));
        assert!(!holds("ONE|| TWO|THREE?"));
        assert!(!holds("ONE|| TWO"));
    }
}
