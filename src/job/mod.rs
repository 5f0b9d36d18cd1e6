//! Decks, JCL, and the batch system that runs them.
//!
//! [`deck`] reads a user's file into cards, and [`jcl`] finds the statements on them. [`batch`]
//! queues and runs jobs for the servers. [`content`] turns records back into a file on disk.

pub mod batch;
pub mod content;
pub mod deck;
pub mod jcl;

/// Cards and lines, in EBCDIC as on the machines that these protocols served. A line of a
/// listing starts with its carriage control.
pub type Records = Vec<Vec<u8>>;

/// How many columns a punched card has.
pub const CARD_COLUMNS: usize = 80;
