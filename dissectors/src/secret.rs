//! Finds the passwords that travel inside cards and listings.

use std::ops::Range;

use crate::codec::charset::Charset;
use crate::reply::Reply;

/// The part of a record from its first password to its last: the value of JCL's `PASSWORD=`, or
/// what follows `NET OUTPASS`. Listings echo cards, so any record may hold one.
pub fn in_record(record: &[u8], charset: Charset) -> Option<Range<usize>> {
    // A program may have a variable of that name.
    let is_statement =
        |start| memchr::memmem::find(&record[..start], &[charset.encode(b'/'); 2]).is_some();
    in_text(record, charset).filter(|secret| {
        is_statement(secret.start)
            || !charset.text(&record[..secret.start]).to_ascii_uppercase().ends_with("PASSWORD=")
    })
}

pub fn find(record: &[u8], word: &[u8; 4], charset: Charset) -> Option<usize> {
    let word = word.map(|letter| charset.encode(letter));
    memchr::memchr_iter(word[0], record).find(|at| record[*at..].starts_with(&word))
}

/// The same as [`in_record`] for any text, whether or not it looks like JCL.
pub fn in_text(record: &[u8], charset: Charset) -> Option<Range<usize>> {
    let at = |index: usize| record.get(index).map(|&byte| charset.read(byte).to_ascii_uppercase());
    let spells = |start: usize, word: &[u8]| (start..).zip(word).all(|(i, &c)| at(i) == Some(c));
    let mut found: Option<Range<usize>> = None;
    for p in memchr::memchr2_iter(charset.encode(b'P'), charset.encode(b'p'), record) {
        let value = if spells(p, b"PASSWORD=") {
            let start = p + 9;
            let (stops, inside): (&[u8], _) = match at(start) {
                Some(b'(') => (b")", start),
                Some(b'\'') => (b"'", start + 1),
                _ => (b", ')", start),
            };
            start..(inside..).find(|&i| at(i).is_none_or(|c| stops.contains(&c)))?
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

/// The passwords that a client has sent, to be looked for in what the server sends back.
#[derive(Default)]
pub struct Known(Vec<String>);

impl Known {
    const MAX: usize = 8;

    pub fn add(&mut self, password: &str) {
        if self.0.len() == Self::MAX {
            self.0.remove(0);
        }
        self.0.extend((!password.is_empty()).then(|| password.to_ascii_uppercase()));
    }

    /// The part of `text` from the first password that stands as a word to the last.
    pub fn echoed(&self, text: &str) -> Option<Range<usize>> {
        let (text, mut found) =
            (self.0.first().map(|_| text.to_ascii_uppercase())?, None::<Range<usize>>);
        for (start, password) in
            self.0.iter().flat_map(|password| text.match_indices(password.as_str()))
        {
            let end = start + password.len();
            if !text[..start].ends_with(char::is_alphanumeric)
                && !text[end..].starts_with(char::is_alphanumeric)
            {
                found = Some(
                    found.map_or(start..end, |found| found.start.min(start)..found.end.max(end)),
                );
            }
        }
        found
    }

    /// The same for a reply. Only status and complaints quote what the client sent.
    pub fn in_reply(&self, reply: &Reply<'_>) -> Option<Range<usize>> {
        matches!(reply.code.class(), 1 | 4 | 5).then(|| self.echoed(reply.text))?
    }
}

/// Like [`in_text`], for bytes in which the keyword itself may be cut or compressed.
pub fn in_fragment(bytes: &[u8], charset: Charset) -> Option<Range<usize>> {
    let follows_d = |at: usize| {
        at == 0 || !charset.is_graphic(bytes[at - 1]) || charset.read(bytes[at - 1]) == b'D'
    };
    let equals = memchr::memchr_iter(charset.encode(b'='), bytes).find(|&at| follows_d(at));
    let found = [in_text(bytes, charset), equals.map(|at| at + 1..bytes.len().min(at + 20))];
    found
        .into_iter()
        .flatten()
        .reduce(|one, other| one.start.min(other.start)..one.end.max(other.end))
}
