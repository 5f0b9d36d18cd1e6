//! The code that tests another implementation.
//!
//! `script` has sessions written as steps, and `replay` plays them against a live peer. `conform`
//! has the conformance suites. Two modules test our own code instead: `fuzzing` feeds it any bytes,
//! and `simulation` runs the servers with random users.

pub mod conform;
pub mod replay;
pub mod script;

#[cfg(any(test, fuzzing))]
pub mod fuzzing;
#[cfg(test)]
mod simulation;
