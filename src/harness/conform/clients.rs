//! The cases for clients. In each, our server serves one session with one twist.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rjescope_dissectors::Protocol::{self, *};
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::meaning::Refusal;

use super::Heading;
use super::fault::{Fault, FaultyNetwork};
use crate::harness::replay::Difference;
use crate::harness::replay::case_result::CaseResult;
use crate::peer::server::{self, Access};
use crate::transport::{ConnId, Input, Listener, Network, Server, TICK};

/// What the client has to do.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Demand {
    Finish,
    GiveUp,
    Recover,
}

/// A case lasts at most this many times the wait for one message, even if the client keeps talking.
const MAX_WAITS: u32 = 10;

const ALL: &[Protocol] = &[Rfc360, Rfc407, Rfc477, Rfc725, Rfc740, Rfc114];
const TELNET: &[Protocol] = &[Rfc360, Rfc407, Rfc477, Rfc725, Rfc740];
const RJE: &[Protocol] = &[Rfc360, Rfc407, Rfc477, Rfc725];

/// Each case's id, protocols, twist, demand and requirement.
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
    fault: Fault,
    demand: Demand,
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

pub fn cases(protocol: Protocol) -> Vec<Case> {
    let case = |&(id, _, fault, demand, requirement): &(_, _, _, Demand, _)| {
        let section = match protocol {
            Rfc740
                if matches!(
                    fault,
                    Fault::Informative | Fault::RefusedLogin | Fault::EarlyClose
                ) =>
            {
                "section C"
            }
            Rfc740 => "section E and appendix A",
            Rfc114 => "sections 2 and 3",
            Rfc725 => "Reply Codes",
            Rfc477 => "appendix B",
            _ => "Replies over the Telnet Connection",
        };
        let heading = Heading::new(protocol, &format!("client.{id}"), section, requirement);
        Case {
            heading: Heading { allowed: vec![format!("the client {}", demand.words())], ..heading },
            fault,
            demand,
        }
    };
    CASES.iter().filter(|case| case.1.contains(&protocol)).map(case).collect()
}

/// Where the client under test is served.
pub struct Stage<'a> {
    pub protocol: Protocol,
    pub charset: Charset,
    pub access: Access,
    pub root: &'a Path,
    pub control_listener: Listener,
    /// What starts the client, with `{}` for the address. Empty if the user starts it.
    pub command: &'a [OsString],
    pub timeout: Duration,
    /// How long a client may take to connect.
    pub wait: Duration,
    /// Clients that came before the last case was over.
    pub early: VecDeque<(ConnId, Input)>,
}

/// A client that we started. It does not outlive its case.
struct Started(Child);

impl Drop for Started {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl Stage<'_> {
    fn start(&self) -> Result<Option<Started>> {
        let Some((program, arguments)) = self.command.split_first() else { return Ok(None) };
        let filled = |word: &OsString| {
            word.to_str().map_or(word.clone(), |word| {
                word.replace("{}", &self.control_listener.address.to_string())
                    .replace("{port}", &self.control_listener.address.port().to_string())
                    .into()
            })
        };
        let child = Command::new(program)
            .args(arguments.iter().map(filled))
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn();
        Ok(Some(Started(child.with_context(|| format!("cannot run {}", program.display()))?)))
    }

    fn next_client(
        &mut self,
        net: &mut dyn Network,
        client: &mut Option<Started>,
    ) -> Result<(ConnId, Input)> {
        let (until, mut has_ended) = (net.now() + self.wait, None);
        while self.early.is_empty() {
            match net.next(net.now() + TICK) {
                Some((conn, input @ Input::Accepted(listener, _)))
                    if listener == self.control_listener =>
                {
                    self.early.push_back((conn, input))
                }
                Some(_) => {}
                None if net.now() > until => bail!("waited {:?} for a client", self.wait),
                None => match has_ended {
                    Some(status) => bail!("the client ended before it connected, with {status}"),
                    None => {
                        has_ended = client.as_mut().and_then(|client| client.0.try_wait().ok()?)
                    }
                },
            }
        }
        self.early.pop_front().context("no client came")
    }

    /// An error means that no client came.
    pub fn run(&mut self, case: &Case, net: &mut dyn Network) -> Result<CaseResult> {
        let mut client = self.start()?;
        let (control, accepted) = self.next_client(net, &mut client)?;
        let mut machine =
            server::usual(self.protocol, self.root, self.access.clone(), self.charset)?;
        net.hold(control, false);
        let mut net = FaultyNetwork::new(net, control, self.protocol, self.charset, case.fault);
        machine.input(control, accepted, &mut net);
        let mut fault = self.serve(case.demand, &mut *machine, &mut net);
        let (has_acted, has_served) = (net.has_acted, net.has_served);
        // The server only lets go of its ports. Its goodbye is withheld.
        net.faulted = Some(control);
        machine.input(control, Input::Gone(Ok(())), &mut net);
        machine.stop(&mut net);
        net.net.close(control);
        if case.demand == Demand::Finish && !has_served {
            fault = fault.or(Some("the client left before a job or request had succeeded".into()));
        }
        if let Some(Started(child)) = client.as_mut().filter(|_| fault.is_none()) {
            let until = net.now() + self.timeout;
            while child.try_wait()?.is_none() && net.now() < until {
                net.next(net.now() + Duration::from_millis(2));
            }
            fault = match child.try_wait()? {
                None => Some(format!("waited {:?} for the client to end", self.timeout)),
                Some(status) => (status.success() != (case.demand == Demand::Finish || !has_acted))
                    .then(|| format!("the client ended with {status}")),
            };
        }
        let mut trial = case.heading.trial();
        trial.skipped = (!has_acted && fault.is_none())
            .then(|| "the client asked for nothing that this case changes".into());
        trial.differences.extend(fault.map(|reason| {
            (
                None,
                Difference {
                    recorded: case.heading.allowed.first().cloned(),
                    ..Difference::of(reason)
                },
            )
        }));
        Ok(trial)
    }

    /// Serves until the client has done what is demanded, or else says what it did wrong.
    fn serve(
        &mut self,
        demand: Demand,
        machine: &mut dyn Server,
        net: &mut FaultyNetwork<'_>,
    ) -> Option<String> {
        let (mut until, mut tick) = (net.now() + self.timeout, net.now());
        let last = net.now() + self.timeout * MAX_WAITS;
        while net.now() < until {
            let pause = if net.pump() { Duration::from_millis(1) } else { TICK };
            if net.now() > tick + TICK && net.faulted.is_none() {
                machine.tick(net);
                tick = net.now();
            }
            let Some((conn, input)) = net.next(net.now() + pause) else { continue };
            let is_over = matches!(input, Input::Eof | Input::Gone(_));
            match (&input, net.faulted) {
                (Input::Accepted(listener, _), _) if *listener == self.control_listener => {
                    net.hold(conn, true);
                    self.early.push_back((conn, input));
                }
                _ if is_over && conn == net.control => return None,
                (_, Some(faulted)) if is_over && conn == faulted => return None,
                (Input::Data(bytes), Some(_)) if conn == net.control && self.protocol != Rfc114 => {
                    for line in String::from_utf8_lossy(bytes).lines().map(str::to_uppercase) {
                        if demand == Demand::Recover
                            && ["BSP", "BACKSPACE", "RST", "RESTART"]
                                .iter()
                                .any(|verb| line.starts_with(verb))
                        {
                            return None;
                        }
                        if net.fault == Fault::RefusedLogin
                            && ["INPUT", "SCHED"].iter().any(|verb| line.starts_with(verb))
                        {
                            return Some(
                                "the client submitted a job although it was not logged on".into(),
                            );
                        }
                        let refusal = Refusal::of_line(self.protocol, &line);
                        net.net.send(conn, &refusal.bytes);
                        refusal.closes.then(|| net.net.close(conn));
                    }
                }
                (_, Some(_)) => {}
                (Input::Gone(Err(error)), _)
                    if demand == Demand::Finish
                        && conn.tag != 0
                        && error.kind() == std::io::ErrorKind::ConnectionReset =>
                {
                    return Some("the client reset a data connection".into());
                }
                _ => {
                    until = last.min(net.now() + self.timeout);
                    machine.input(conn, input, net);
                }
            }
        }
        Some(format!("waited {:?} for the client to go on or to close", self.timeout))
    }
}
