//! Finds the passwords that travel inside cards and listings.

use std::ops::Range;

use crate::charset::Charset;

/// The part of a record from its first password to its last: the value of JCL's `PASSWORD=`, or
/// what follows `NET OUTPASS`. Listings echo cards, so any record may hold one.
pub fn in_record(record: &[u8], charset: Charset) -> Option<Range<usize>> {
    let at = |index: usize| record.get(index).map(|&byte| charset.read(byte).to_ascii_uppercase());
    let spells = |start: usize, word: &[u8]| (start..).zip(word).all(|(i, &c)| at(i) == Some(c));
    let mut found: Option<Range<usize>> = None;
    for p in memchr::memchr2_iter(charset.encode(b'P'), charset.encode(b'p'), record) {
        let value = if spells(p, b"PASSWORD=") {
            let start = p + 9;
            let stops: &[u8] = if at(start) == Some(b'(') { b")" } else { b", " };
            start..(start..).find(|&i| at(i).is_none_or(|c| stops.contains(&c)))?
        } else if p >= 3
            && spells(p - 3, b"OUTPASS")
            && (0..p - 3).rev().take(80).any(|i| spells(i, b"NET"))
        {
            let start = (p + 4..).find(|&i| !matches!(at(i), Some(b' ' | b'=')))?;
            start..record.iter().rposition(|&byte| byte != charset.blank())? + 1
        } else {
            continue;
        };
        if !value.is_empty() {
            found =
                Some(found.map_or(value.clone(), |first| first.start..first.end.max(value.end)));
            if value.end >= record.len() {
                break;
            }
        }
    }
    found
}

/// The part of `text` from the first whole word that is one of `words` to the last.
pub fn echoed(text: &str, words: &[String]) -> Option<Range<usize>> {
    use nom::Offset;
    let mut hits = text
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| words.iter().any(|known| known.eq_ignore_ascii_case(word)))
        .map(|word| text.offset(word)..text.offset(word) + word.len());
    let first = hits.next()?;
    Some(first.start..hits.next_back().unwrap_or(first).end)
}
