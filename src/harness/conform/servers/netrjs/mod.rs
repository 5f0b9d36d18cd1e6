//! The suite for NETRJS servers (RFC 740), with a file for each section.
//!
//! The RFC words no console message but READY, so the cases judge by effect: a job was accepted if
//! its listing comes. `terminal` plays the console, `reader` sends decks and `printer` takes output.
//!
//! Nothing orders a console command against the bytes on a channel, and nothing says when a job has
//! run. Where a case needs to know, it sends a further job and waits for that one's output.

mod commands;
mod console;
mod format;
mod input;
mod isolation;
mod output;
mod printer;
mod reader;
mod session;
mod terminal;
mod translation;

use super::{Section, Suite};

pub static SUITE: Suite = Suite {
    try_logins: terminal::try_logins,
    sections: &[
        Section::new("section C", session::CASES),
        Section::new("appendix B", console::CASES),
        Section::new("section D", input::CASES),
        Section::new("appendix A", format::CASES),
        Section::new("section E", output::CASES),
        Section::new("appendix D", commands::CASES),
        Section::new("section A", isolation::CASES),
        Section::new("section B", translation::CHANNEL_CASES),
        Section::new("appendix F", translation::TABLE_CASES),
        Section::untested("appendix C", "The rule judges every listing that a case takes."),
        Section::untested("appendix E", "A site sets these options. The cases allow each."),
        Section::untested("appendix G", "It lists references."),
    ],
};
