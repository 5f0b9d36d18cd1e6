//! The cases for clients.
//!
//! In each, the client sends a [`Sample`], our server serves it with one [`Fault`], and the client
//! has to meet a [`Demand`]. `stage` runs a case and judges it. `serving` drives the server through
//! `faulty_network`. `traffic` reads the files from the capture, and `compare` checks them.

mod compare;
mod fault;
mod faulty_network;
mod process;
mod sample;
mod serving;
pub mod stage;
mod traffic;

use std::fmt::Display;

use rjescope_dissectors::Protocol::{self, Rfc114, Rfc360, Rfc407, Rfc477, Rfc725, Rfc740};
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::rje::Dialect;

use super::Heading;
use fault::Fault;
use sample::Sample;

/// What the client has to do.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Demand {
    Finish,
    FinishOrGiveUp,
    GiveUp,
    Recover,
}

impl Demand {
    fn words(self, protocol: Protocol) -> &'static str {
        match self {
            Self::Finish if protocol == Rfc114 => {
                "has a request carried out, moves its file unchanged, and closes"
            }
            Self::Finish => "sends its deck unchanged, takes the whole listing, and closes",
            Self::FinishOrGiveUp => "tries again and takes the listing, or does not report success",
            Self::GiveUp => "closes, and does not report success",
            Self::Recover => "closes the channel or types BSP or RST, and does not report success",
        }
    }
}

/// What a client has done wrong.
struct Failure {
    expected: String,
    got: String,
}

impl Failure {
    fn new(expected: impl Display, got: impl Display) -> Self {
        Self { expected: expected.to_string(), got: got.to_string() }
    }
}

const ALL: &[Protocol] = &[Rfc360, Rfc407, Rfc477, Rfc725, Rfc740, Rfc114];
const TELNET: &[Protocol] = &[Rfc360, Rfc407, Rfc477, Rfc725, Rfc740];
const RJE: &[Protocol] = &[Rfc360, Rfc407, Rfc477, Rfc725];

/// Each case's id, protocols, fault, demand and requirement.
#[rustfmt::skip]
const CASES: &[(&str, &[Protocol], Fault, Demand, &str)] = {
    use Demand::*;
    &[
        ("plain", ALL, Fault::None, Finish, "The client does its work with a plain server."),
        ("split", ALL, Fault::Split, Finish, "Messages may arrive in pieces."),
        ("merged", ALL, Fault::Merged, Finish, "Messages may arrive late, and several at once."),
        ("telnet", RJE, Fault::Telnet, Finish, "The server may offer a Telnet option."),
        ("no-greeting", &[Rfc360, Rfc407], Fault::NoGreeting, Finish, "The server need not greet."),
        ("informative", &[Rfc360, Rfc407, Rfc740, Rfc114], Fault::Informative, Finish, "The server may add information at any time."),
        ("long-replies", &[Rfc360, Rfc407, Rfc725], Fault::LongReplies, Finish, "A reply may have several lines."),
        ("other-words", &[Rfc360, Rfc407, Rfc725], Fault::OtherWords, Finish, "A reply's code counts, and not its wording."),
        ("compressed", &[Rfc740], Fault::Compressed, Finish, "Output may be compressed."),
        ("small-transactions", &[Rfc740, Rfc114], Fault::SmallTransactions, Finish, "Data may come in many small transactions."),
        ("filler", &[Rfc740], Fault::Filler, Finish, "A transaction may end with filler."),
        ("heading", &[Rfc114], Fault::Heading, Finish, "A file may start with a heading."),
        ("slow-login", TELNET, Fault::SlowLogOn, Finish, "The client waits for the answer to its log-on."),
        ("busy-printer", &[Rfc740], Fault::BusyPrinter, FinishOrGiveUp, "A refused printer is no output."),
        ("refused-login", TELNET, Fault::RefusedLogin, GiveUp, "After a refused log-on, the client submits nothing."),
        ("refused-request", &[Rfc360, Rfc407, Rfc477, Rfc725, Rfc114], Fault::RefusedJob, GiveUp, "A refusal ends the request."),
        ("discarded-deck", &[Rfc360, Rfc407, Rfc740], Fault::DiscardedDeck, GiveUp, "A deck that was read and then discarded is no job."),
        ("cut-output", &[Rfc360, Rfc407, Rfc477], Fault::CutOutput, GiveUp, "Output whose connection breaks is incomplete."),
        ("early-close", ALL, Fault::EarlyClose, GiveUp, "The client notices that the server has closed."),
        ("wrong-type", &[Rfc114], Fault::WrongType, GiveUp, "An undefined transaction is no success."),
        ("no-end-of-data", &[Rfc740], Fault::NoEndOfData, GiveUp, "Output without End-of-Data is incomplete."),
        ("wrong-sequence", &[Rfc740], Fault::WrongSequence, Recover, "A skipped transaction number is an error."),
        ("wrong-device", &[Rfc740], Fault::WrongDevice, Recover, "A record with another device's op code is an error."),
    ]
};

/// The cases that bring their own deck: id, protocols, fault, sample and requirement.
#[rustfmt::skip]
const SAMPLE_CASES: &[(&str, &[Protocol], Fault, Sample, &str)] = &[
    ("data.characters", TELNET, Fault::None, Sample::Characters, "Every character passes unchanged, in both cases."),
    ("data.blanks", TELNET, Fault::None, Sample::Blanks, "Blank cards, leading blanks and column 80 are kept."),
    ("data.runs", &[Rfc740], Fault::Compressed, Sample::Runs, "Runs and strings of every length are packed and expanded."),
    ("data.punch", TELNET, Fault::None, Sample::Punch, "Punched cards are saved as they were sent."),
    ("data.binary", &[Rfc114], Fault::None, Sample::Binary, "Every byte passes unchanged."),
    ("size.large", ALL, Fault::None, Sample::Large, "A file may have thousands of lines, and be far longer than 64 KiB."),
    ("size.transactions", &[Rfc740], Fault::SmallTransactions, Sample::Countless, "Transaction numbers go on from 65,535 to 0."),
];

pub struct Case {
    pub heading: Heading,
    fault: Fault,
    demand: Demand,
    sample: Sample,
}

pub fn cases(protocol: Protocol) -> Vec<Case> {
    let case = |id: &str, fault, demand: Demand, sample, requirement| {
        let section = section(protocol, fault, sample);
        let mut heading = Heading::new(protocol, &format!("client.{id}"), section, requirement);
        heading.allowed.push(format!("the client {}", demand.words(protocol)));
        Case { heading, fault, demand, sample }
    };

    let mut cases = Vec::new();
    for &(id, protocols, fault, demand, requirement) in CASES {
        if protocols.contains(&protocol) {
            cases.push(case(id, fault, demand, Sample::Usual, requirement));
        }
    }
    for &(id, protocols, fault, sample, requirement) in SAMPLE_CASES {
        if protocols.contains(&protocol) {
            cases.push(case(id, fault, Demand::Finish, sample, requirement));
        }
    }
    cases
}

/// The part of the RFC that a case rests on.
fn section(protocol: Protocol, fault: Fault, sample: Sample) -> &'static str {
    let is_about_data = sample != Sample::Usual || fault == Fault::CutOutput;
    let is_on_console = matches!(
        fault,
        Fault::Informative | Fault::SlowLogOn | Fault::RefusedLogin | Fault::EarlyClose
    );

    match protocol.family() {
        Family::Rje(Dialect::Rfc360 | Dialect::Rfc407) if is_about_data => "INPATH/INPUT",
        Family::Rje(Dialect::Rfc477) if is_about_data => "RJS File Transfer",
        Family::Rje(Dialect::Rfc725) if is_about_data => "SCHED",
        Family::Netrjs if fault == Fault::DiscardedDeck => "section D",
        Family::Rje(Dialect::Rfc360 | Dialect::Rfc407) => "Replies over the Telnet Connection",
        Family::Rje(Dialect::Rfc477) => "appendix B",
        Family::Rje(Dialect::Rfc725) => "Reply Codes",
        Family::Netrjs if is_on_console => "section C",
        Family::Netrjs => "section E and appendix A",
        Family::Rfc114 => "sections 2 and 3",
        Family::Ftp => "FTP replies",
    }
}
