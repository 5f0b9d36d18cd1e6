//! Finds passwords outside the commands that carry them: in cards, in listings, and in replies.
//!
//! Each function gives one range, from the first password to the last, which `describe` then masks.
//! To mask too much does little harm, so a doubt is settled that way.

use std::ops::Range;

use crate::codec::charset::Charset;
use crate::codec::escape::all_pass;
use crate::reply::Reply;

const JCL_KEYWORD: &str = "PASSWORD=";
/// How far before OUTPASS the NET of its card may stand.
const CARD_COLUMNS: usize = 80;
/// How many bytes after an `=` are masked in a fragment.
const FRAGMENT_VALUE: usize = 19;

/// The smallest range that covers both.
fn join(one: Option<Range<usize>>, other: Option<Range<usize>>) -> Option<Range<usize>> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.start.min(other.start)..one.end.max(other.end)),
        (one, other) => one.or(other),
    }
}

/// The part of a record from its first password to its last: the value of JCL's `PASSWORD=`, or
/// what follows `NET OUTPASS`. Listings echo cards, so any record may hold one.
#[inline(always)]
pub fn in_record(record: &[u8], charset: Charset) -> Option<Range<usize>> {
    in_text(record, charset).filter(|secret| !is_variable(&record[..secret.start], charset))
}

/// Whether the text `before` a value makes it a program's variable, as PASSWORD outside JCL may be.
fn is_variable(before: &[u8], charset: Charset) -> bool {
    let is_jcl = memchr::memmem::find(before, &[charset.encode(b'/'); 2]).is_some();
    !is_jcl && charset.text(before).to_ascii_uppercase().ends_with(JCL_KEYWORD)
}

/// Where `word` first stands in `record`, in upper case.
pub fn find(record: &[u8], word: &[u8; 4], charset: Charset) -> Option<usize> {
    let word = word.map(|letter| charset.encode(letter));
    memchr::memchr_iter(word[0], record).find(|at| record[*at..].starts_with(&word))
}

/// The same as [`in_record`] for any text, whether or not it looks like JCL.
#[inline(always)]
pub fn in_text(record: &[u8], charset: Charset) -> Option<Range<usize>> {
    // Both keywords have a P, which is quick to search for, and quicker still to rule out.
    // In every character set, its two cases differ in one bit.
    let upper = charset.encode(b'P');
    let case_bit = upper ^ charset.encode(b'p');
    if all_pass(record, |byte| (byte | case_bit) != (upper | case_bit)) {
        return None;
    }
    search(record, charset)
}

/// Tries each P of `record` for a keyword.
#[inline(never)]
fn search(record: &[u8], charset: Charset) -> Option<Range<usize>> {
    let text = Text { record, charset };
    let mut found = None;

    for p in memchr::memchr2_iter(charset.encode(b'P'), charset.encode(b'p'), record) {
        let value = text.jcl_password(p).or_else(|| text.outpass(p));
        let Some(value) = value.filter(|value| !value.is_empty()) else { continue };

        let reaches_end = value.end >= record.len();
        found = join(found, Some(value));
        if reaches_end {
            break;
        }
    }
    found
}

/// A record, read as upper-case ASCII without being copied.
struct Text<'a> {
    record: &'a [u8],
    charset: Charset,
}

impl Text<'_> {
    fn at(&self, index: usize) -> Option<u8> {
        self.record.get(index).map(|&byte| self.charset.read(byte).to_ascii_uppercase())
    }

    fn spells(&self, start: usize, word: &str) -> bool {
        (start..).zip(word.bytes()).all(|(index, letter)| self.at(index) == Some(letter))
    }

    /// The value, if `PASSWORD=` starts at `p`.
    fn jcl_password(&self, p: usize) -> Option<Range<usize>> {
        if !self.spells(p, JCL_KEYWORD) {
            return None;
        }

        let start = p + JCL_KEYWORD.len();
        let until = |from: usize, stops: &[u8]| {
            (from..).find(|&index| self.at(index).is_none_or(|c| stops.contains(&c)))
        };
        let end = match self.at(start) {
            Some(b'(') => until(start, b")"),
            Some(b'\'') => until(start + 1, b"'"),
            _ => until(start, b", ')"),
        };
        Some(start..end?)
    }

    /// The rest of the card, if `p` is the P in the OUTPASS of a NET card.
    fn outpass(&self, p: usize) -> Option<Range<usize>> {
        let verb = p.checked_sub("OUT".len())?;
        let follows_net = || (0..verb).rev().take(CARD_COLUMNS).any(|at| self.spells(at, "NET"));
        if !self.spells(verb, "OUTPASS") || !follows_net() {
            return None;
        }

        let after_verb = verb + "OUTPASS".len();
        let start = (after_verb..).find(|&index| !matches!(self.at(index), Some(b' ' | b'=')))?;
        let last = self.record.iter().rposition(|&byte| byte != self.charset.blank())?;
        Some(start..last + 1)
    }
}

/// The passwords that a client has sent, to be looked for in what the server sends back.
#[derive(Default)]
pub struct Known(Vec<String>);

impl Known {
    const MAX: usize = 8;

    pub fn add(&mut self, password: &str) {
        if self.0.len() == Self::MAX {
            self.0.remove(0);
        }
        if !password.is_empty() {
            self.0.push(password.to_ascii_uppercase());
        }
    }

    /// The part of `text` from the first password that stands as a word to the last.
    pub fn echoed(&self, text: &str) -> Option<Range<usize>> {
        if self.0.is_empty() {
            return None;
        }

        let text = text.to_ascii_uppercase();
        // Ruling a password out is much quicker than starting a search for its places.
        let present = self.0.iter().filter(|password| text.contains(password.as_str()));

        let mut found = None;
        for (start, password) in present.flat_map(|password| text.match_indices(password.as_str()))
        {
            let end = start + password.len();
            if !text[..start].ends_with(char::is_alphanumeric)
                && !text[end..].starts_with(char::is_alphanumeric)
            {
                found = join(found, Some(start..end));
            }
        }
        found
    }

    /// The same for a reply. Only status and complaints quote what the client sent.
    pub fn in_reply(&self, reply: &Reply<'_>) -> Option<Range<usize>> {
        let may_quote = reply.code.is_informational() || reply.code.is_refusal();
        if may_quote { self.echoed(reply.text) } else { None }
    }
}

/// Like [`in_text`], for bytes in which the keyword itself may be cut or compressed.
pub fn in_fragment(bytes: &[u8], charset: Charset) -> Option<Range<usize>> {
    // An `=` may end PASSWORD if a D is before it, or if what is before it cannot be read.
    let follows_d = |at: usize| {
        at == 0 || !charset.is_graphic(bytes[at - 1]) || charset.read(bytes[at - 1]) == b'D'
    };
    let equals = memchr::memchr_iter(charset.encode(b'='), bytes).find(|&at| follows_d(at));
    let value = equals.map(|at| at + 1..bytes.len().min(at + 1 + FRAGMENT_VALUE));

    join(in_text(bytes, charset), value)
}
