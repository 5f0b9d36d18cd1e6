//! The decks and files that the cases give a client to send.

use rjescope_dissectors::Protocol;

use crate::harness::conform::servers::deck;

/// Enough cards for more than 256 full transactions, and for several times 64 KiB.
const MANY_CARDS: usize = 3000;
/// Our listing shows each card twice, so these make more than 65,536 records.
const COUNTLESS_CARDS: usize = 33_000;
/// More than a transaction of RFC 114 can hold with a 16-bit count of bits or of bytes.
const LARGE_FILE: usize = 200_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sample {
    /// The user's own deck, or else three cards.
    Usual,
    Characters,
    Blanks,
    Runs,
    Punch,
    Large,
    Countless,
    /// RFC 114: every byte.
    Binary,
}

impl Sample {
    pub fn bytes(self, protocol: Protocol) -> Vec<u8> {
        let data = match self {
            Self::Binary => return (0..=u8::MAX).chain((0..=u8::MAX).rev()).collect(),
            Self::Large if protocol == Protocol::Rfc114 => deck::numbered(LARGE_FILE / 80),
            Self::Usual | Self::Punch => deck::three_cards(),
            Self::Characters => [deck::every_character(), deck::lower_case()].concat(),
            Self::Blanks => deck::blank_cards(),
            Self::Runs => deck::runs_and_strings(),
            Self::Large => deck::numbered(MANY_CARDS),
            Self::Countless => (0..COUNTLESS_CARDS).map(|number| format!("C{number}")).collect(),
        };

        let class = if self == Self::Punch { 'B' } else { 'A' };
        let statements = format!(
            "//CONFORM JOB (1),'CONFORM'\n//COPY EXEC PGM=IEBGENER\n//SYSUT2 DD SYSOUT={class}\n//SYSUT1 DD *\n"
        );
        (statements + &data.join("\n") + "\n").into_bytes()
    }
}
