//! The reply codes that a step allows.
//!
//! A script may start a reply with a list, as in `430-432,530 Refused`. A live server may send any
//! of those codes. When we play the server, we send the first.

use std::ops::RangeInclusive;

use rjescope_dissectors::reply::Code;

use super::spelling::trim_end;

pub struct AllowedCodes<'t> {
    first: Code,
    ranges: Vec<RangeInclusive<Code>>,
    /// The step's text after the codes.
    rest: &'t str,
}

impl<'t> AllowedCodes<'t> {
    /// Reads the start of a step's spelled text. `None` if that is no code.
    pub fn parse(text: &'t str) -> Option<Self> {
        let (first, rest) = Code::split(text)?;
        let single = Self { first, ranges: vec![first..=first], rest };

        // In `230-100% free`, the hyphen belongs to the reply and makes no list.
        Some(Self::parse_list(first, text).unwrap_or(single))
    }

    fn parse_list(first: Code, mut text: &'t str) -> Option<Self> {
        let mut ranges = Vec::new();

        loop {
            let (low, rest) = Code::split(text)?;
            let (high, rest) = rest.strip_prefix('-').and_then(Code::split).unwrap_or((low, rest));
            ranges.push(low..=high);

            match rest.strip_prefix(',') {
                Some(more) => text = more,
                None if rest.starts_with(' ') || trim_end(rest).is_empty() => {
                    return Some(Self { first, ranges, rest });
                }
                None => return None,
            }
        }
    }

    pub fn first(&self) -> Code {
        self.first
    }

    /// Whether the script gives one code, and no list.
    pub fn is_single(&self) -> bool {
        self.ranges == [self.first..=self.first]
    }

    pub fn contains(&self, code: Code) -> bool {
        self.ranges.iter().any(|range| range.contains(&code))
    }

    /// The step's text with the first code in place of the list.
    pub fn with_first_only(&self) -> String {
        format!("{}{}", self.first, self.rest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_allows_its_codes_and_sends_the_first() {
        let list = AllowedCodes::parse("430-432,530 No").unwrap();
        let allowed: Vec<_> = (0..1000).filter(|code| list.contains(Code(*code))).collect();
        assert_eq!(allowed, [430, 431, 432, 530]);
        assert_eq!(list.with_first_only(), "430 No");

        let reply = AllowedCodes::parse("230-300% more").unwrap();
        assert!(reply.contains(Code(230)) && !reply.contains(Code(231)));
        assert_eq!(reply.with_first_only(), "230-300% more");
    }
}
