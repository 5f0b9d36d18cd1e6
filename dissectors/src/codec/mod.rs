//! Encodings that several protocols share. Nothing here knows a protocol.
//!
//! They are strings of bits, character sets, carriage control, the runs of compressed records, and
//! the escapes that make captured text safe to show.

pub mod bits;
pub mod carriage;
pub mod charset;
pub mod escape;
pub mod runs;
