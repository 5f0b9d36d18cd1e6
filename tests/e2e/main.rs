//! Runs the `rjescope` binary as a user would.

mod arpanet;
mod captures;
mod check;
mod conform;
mod dialogues;
mod export;
mod extract;
mod limits;
mod manual;
mod ncp;
mod output;
mod recognition;
mod releases;
mod replay;
mod rje_suites;
mod rules;
mod samples;
mod servers;
mod shared;
mod sniffing;
mod submit;
mod suites;
mod support;
mod tcp;
