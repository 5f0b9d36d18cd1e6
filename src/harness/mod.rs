//! The code that tests another implementation.
//!
//! `script` has sessions written as steps, and `replay` plays them against a live peer. `conform`
//! has the conformance suites. `fuzzing` is apart from these: it feeds any bytes to our own code.

pub mod conform;
pub mod replay;
pub mod script;

#[cfg(any(test, fuzzing))]
pub mod fuzzing;
