//! What tests another implementation: replay scripts, their player and the conformance suites.

pub mod conform;
pub mod replay;
pub mod script;

#[cfg(any(test, fuzzing))]
pub mod fuzzing;
