//! Runs the `rjescope` binary as a user would.

mod captures;
mod check;
mod dialogues;
mod extract;
mod output;
mod recognition;
mod rules;
mod shared;
mod support;
mod tcp;
