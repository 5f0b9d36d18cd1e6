//! Encodings that several protocols share. Nothing here knows a protocol.

pub(crate) mod bits;
pub mod carriage;
pub mod charset;
pub mod escape;
pub(crate) mod runs;
