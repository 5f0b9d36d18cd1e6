//! The `rjescope` program. To decode the protocols in your own, use `rjescope-dissectors`.

mod analyzer;
mod base;
mod cli;
mod harness;
mod job;
mod output;
mod peer;
mod transport;

pub use cli::main;
#[cfg(fuzzing)]
pub use harness::fuzzing;
