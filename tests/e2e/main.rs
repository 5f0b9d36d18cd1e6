//! Runs the `rjescope` binary as a user would.

mod captures;
mod check;
mod conform;
mod dialogues;
mod extract;
mod output;
mod recognition;
mod replay;
mod rules;
mod samples;
mod servers;
mod shared;
mod submit;
mod support;
mod tcp;
