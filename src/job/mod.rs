//! Decks, JCL, and the batch system that runs them.

pub mod batch;
pub mod content;
pub mod deck;
pub mod jcl;

/// Cards and lines, in EBCDIC as on the machines that these protocols served. A line of a
/// listing starts with its carriage control.
pub type Records = Vec<Vec<u8>>;
