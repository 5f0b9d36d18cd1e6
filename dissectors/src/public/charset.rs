//! The character sets, as programs see them.

use std::fmt;

use super::FormatError;
use crate::codec::charset;

/// A character set of RFC 740's appendix F.
///
/// ```
/// use rjescope_dissectors::Charset;
///
/// assert_eq!(Charset::Ebcdic.encode("JOB")?, [0xd1, 0xd6, 0xc2]);
/// assert_eq!(Charset::Ebcdic.decode(&[0xd1, 0xd6, 0xc2]), "JOB");
/// # Ok::<(), rjescope_dissectors::FormatError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Charset {
    /// The ASCII of today.
    Ascii68,
    /// The ASCII of a Teletype, which sends its brackets for the bar and the not sign.
    Ascii63,
    /// Code page 037, with appendix F's codes for ten graphics.
    Ebcdic,
}

impl Charset {
    /// The codes of `text`.
    ///
    /// # Errors
    /// If `text` is not all ASCII.
    pub fn encode(self, text: &str) -> Result<Vec<u8>, FormatError> {
        match text.chars().find(|character| !character.is_ascii()) {
            Some(character) => Err(FormatError::new(format_args!("{self} has no {character:?}"))),
            None => Ok(self.internal().bytes(text)),
        }
    }

    /// The text of `bytes`, with `?` for each byte that is no character.
    pub fn decode(self, bytes: &[u8]) -> String {
        self.internal().text(bytes)
    }

    #[doc(hidden)]
    pub fn internal(self) -> charset::Charset {
        match self {
            Self::Ascii68 => charset::Charset::Ascii68,
            Self::Ascii63 => charset::Charset::Ascii63,
            Self::Ebcdic => charset::Charset::Ebcdic,
        }
    }

    /// Encodes each of `lines` as a record.
    pub(super) fn encode_each(
        self,
        lines: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Vec<Vec<u8>>, FormatError> {
        let encode = |(index, line): (usize, _)| {
            self.encode(AsRef::as_ref(&line)).map_err(|error| FormatError::in_record(index, error))
        };
        lines.into_iter().enumerate().map(encode).collect()
    }
}

/// The name on the command line and in JSON, such as `ascii-68`.
impl fmt::Display for Charset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.internal().name())
    }
}
