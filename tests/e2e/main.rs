//! Runs the `rjescope` binary as a user would.

mod captures;
mod dialogues;
mod output;
mod recognition;
mod shared;
mod support;
mod tcp;
