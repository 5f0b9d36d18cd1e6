//! The cases for clients.
//!
//! In each, our server serves one session with one [`Fault`], and the client has to meet a
//! [`Demand`]. `stage` runs them.

use rjescope_dissectors::Protocol::{self, Rfc114, Rfc360, Rfc407, Rfc477, Rfc725, Rfc740};
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::rje::Dialect;

use super::Heading;
use super::fault::Fault;

/// What the client has to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Demand {
    Finish,
    GiveUp,
    Recover,
}

impl Demand {
    fn words(self) -> &'static str {
        match self {
            Self::Finish => {
                "has a job accepted or a request carried out, aborts no transfer, and closes"
            }
            Self::GiveUp => "closes, and does not report success",
            Self::Recover => "closes the channel or types BSP or RST, and does not report success",
        }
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
        ("refused-login", TELNET, Fault::RefusedLogin, GiveUp, "After a refused log-on, the client submits nothing."),
        ("refused-request", &[Rfc360, Rfc407, Rfc477, Rfc725, Rfc114], Fault::RefusedJob, GiveUp, "A refusal ends the request."),
        ("early-close", ALL, Fault::EarlyClose, GiveUp, "The client notices that the server has closed."),
        ("wrong-type", &[Rfc114], Fault::WrongType, GiveUp, "An undefined transaction is no success."),
        ("no-end-of-data", &[Rfc740], Fault::NoEndOfData, GiveUp, "Output without End-of-Data is incomplete."),
        ("wrong-sequence", &[Rfc740], Fault::WrongSequence, Recover, "A skipped transaction number is an error."),
        ("wrong-device", &[Rfc740], Fault::WrongDevice, Recover, "A record with another device's op code is an error."),
    ]
};

pub struct Case {
    pub heading: Heading,
    pub(super) fault: Fault,
    pub(super) demand: Demand,
}

pub fn cases(protocol: Protocol) -> Vec<Case> {
    let mut cases = Vec::new();

    for &(id, protocols, fault, demand, requirement) in CASES {
        if protocols.contains(&protocol) {
            let id = format!("client.{id}");
            let mut heading = Heading::new(protocol, &id, section(protocol, fault), requirement);
            heading.allowed.push(format!("the client {}", demand.words()));
            cases.push(Case { heading, fault, demand });
        }
    }
    cases
}

/// The part of the RFC that a case rests on.
fn section(protocol: Protocol, fault: Fault) -> &'static str {
    let is_on_console =
        matches!(fault, Fault::Informative | Fault::RefusedLogin | Fault::EarlyClose);

    match protocol.family() {
        Family::Rje(Dialect::Rfc360 | Dialect::Rfc407) => "Replies over the Telnet Connection",
        Family::Rje(Dialect::Rfc477) => "appendix B",
        Family::Rje(Dialect::Rfc725) => "Reply Codes",
        Family::Netrjs if is_on_console => "section C",
        Family::Netrjs => "section E and appendix A",
        Family::Rfc114 => "sections 2 and 3",
        Family::Ftp => "FTP replies",
    }
}
