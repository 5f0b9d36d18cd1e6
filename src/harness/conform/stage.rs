//! Runs a case for clients.
//!
//! The client is started, by us or by the user, and one of our servers serves it through a
//! [`FaultyNetwork`]. The case is judged by what the client does on the wire, and if we started
//! it, by its exit status too.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::io::ErrorKind;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::charset::Charset;

use super::clients::{Case, Demand};
use super::fault::Fault;
use super::faulty_network::{ClientLine, FaultyNetwork, Purpose};
use crate::harness::replay::Difference;
use crate::harness::replay::case_result::CaseResult;
use crate::peer::server::{self, Access};
use crate::transport::{ConnId, Input, Listener, Network, Server, TICK};

/// A case lasts at most this many times the wait for one message, even if the client keeps talking.
const MAX_WAITS: u32 = 10;
/// How often we look whether queued output is due.
const QUEUE_POLL: Duration = Duration::from_millis(1);
/// How often we look whether the client has ended.
const EXIT_POLL: Duration = Duration::from_millis(2);

/// Where the client under test is served.
pub struct Stage<'a> {
    pub protocol: Protocol,
    pub charset: Charset,
    pub access: Access,
    /// The folder for the server's files.
    pub root: &'a Path,
    pub control_listener: Listener,
    /// What starts the client, with `{}` for the address. Empty if the user starts it.
    pub command: &'a [OsString],
    /// How long a client may take for each message.
    pub timeout: Duration,
    /// How long a client may take to connect.
    pub wait: Duration,
    /// Clients that came before the last case was over, each with the input that announced it.
    pub waiting: VecDeque<(ConnId, Input)>,
}

enum Verdict {
    Pass,
    /// What the client did wrong.
    Fail(String),
}

/// A client that we started. It does not outlive its case.
struct Started(Child);

impl Drop for Started {
    fn drop(&mut self) {
        if self.0.kill().is_ok() {
            let _ = self.0.wait();
        }
    }
}

impl Started {
    /// Its exit status, if it ends within `timeout`.
    fn wait(&mut self, net: &mut dyn Network, timeout: Duration) -> Result<Option<ExitStatus>> {
        let until = net.now() + timeout;

        // The network has to run, since the client may be waiting for our close.
        while self.0.try_wait()?.is_none() && net.now() < until {
            net.next(net.now() + EXIT_POLL);
        }
        Ok(self.0.try_wait()?)
    }
}

impl Stage<'_> {
    /// Runs a case. An error means that no client came.
    pub fn run(&mut self, case: &Case, net: &mut dyn Network) -> Result<CaseResult> {
        let mut client = self.start_client()?;
        let (control, accepted) = self.next_client(net, client.as_mut())?;
        let mut server =
            server::usual(self.protocol, self.root, self.access.clone(), self.charset)?;
        net.hold(control, false);

        let mut faulty = FaultyNetwork::new(net, control, self.protocol, self.charset, case.fault);
        server.input(control, accepted, &mut faulty);
        let mut verdict = self.serve(case, &mut *server, &mut faulty);
        let FaultyNetwork { has_applied, has_served, .. } = faulty;

        // The server only lets go of its ports. Its goodbye is withheld.
        faulty.silence_server();
        server.input(control, Input::Gone(Ok(())), &mut faulty);
        server.stop(&mut faulty);
        net.close(control);

        if matches!(verdict, Verdict::Pass) {
            if case.demand == Demand::Finish && !has_served {
                let reason = "the client left before a job or request had succeeded";
                verdict = Verdict::Fail(reason.into());
            } else if let Some(client) = &mut client {
                let must_succeed = case.demand == Demand::Finish || !has_applied;
                verdict = match client.wait(net, self.timeout)? {
                    Some(status) if status.success() == must_succeed => Verdict::Pass,
                    Some(status) => Verdict::Fail(format!("the client ended with {status}")),
                    None => {
                        Verdict::Fail(format!("waited {:?} for the client to end", self.timeout))
                    }
                };
            }
        }

        let mut result = case.heading.result();
        if let Verdict::Fail(reason) = verdict {
            let recorded = case.heading.allowed.first().cloned();
            result.differences.push((None, Difference { recorded, ..Difference::of(reason) }));
        } else if !has_applied {
            result.skipped = Some("the client asked for nothing that this case changes".into());
        }
        Ok(result)
    }

    /// Starts the client, unless the user does.
    fn start_client(&self) -> Result<Option<Started>> {
        let Some((program, arguments)) = self.command.split_first() else { return Ok(None) };

        let child = Command::new(program)
            .args(arguments.iter().map(|argument| self.fill_in_address(argument)))
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .with_context(|| format!("cannot run {}", program.display()))?;
        Ok(Some(Started(child)))
    }

    fn fill_in_address(&self, argument: &OsString) -> OsString {
        let Some(text) = argument.to_str() else { return argument.clone() };
        let address = self.control_listener.address;

        let text = text.replace("{}", &address.to_string());
        text.replace("{port}", &address.port().to_string()).into()
    }

    fn is_new_client(&self, input: &Input) -> bool {
        matches!(input, Input::Accepted(listener, _) if *listener == self.control_listener)
    }

    /// Waits for a client to connect.
    fn next_client(
        &mut self,
        net: &mut dyn Network,
        mut started: Option<&mut Started>,
    ) -> Result<(ConnId, Input)> {
        if let Some(client) = self.waiting.pop_front() {
            return Ok(client);
        }

        let until = net.now() + self.wait;
        let mut exit_status = None;
        loop {
            if let Some((conn, input)) = net.next(net.now() + TICK) {
                if self.is_new_client(&input) {
                    return Ok((conn, input));
                }
            } else if net.now() > until {
                bail!("waited {:?} for a client", self.wait);
            } else if let Some(status) = exit_status {
                // We have looked once more since it ended, in case it connected just before.
                bail!("the client ended before it connected, with {status}");
            } else if let Some(Started(child)) = &mut started {
                exit_status = child.try_wait().unwrap_or_default();
            }
        }
    }

    /// Serves until the client has done what is demanded, or has done wrong.
    fn serve(
        &mut self,
        case: &Case,
        server: &mut dyn Server,
        net: &mut FaultyNetwork<'_>,
    ) -> Verdict {
        let limit = net.now() + self.timeout * MAX_WAITS;
        let mut until = net.now() + self.timeout;
        let mut last_tick = net.now();

        while net.now() < until {
            net.run_queue();
            if net.now() > last_tick + TICK && net.broken.is_none() {
                server.tick(net);
                last_tick = net.now();
            }

            let pause = if net.has_queued() { QUEUE_POLL } else { TICK };
            let Some((conn, input)) = net.next(net.now() + pause) else { continue };
            let lines = match &input {
                Input::Data(bytes) if conn == net.control => net.read_client(bytes),
                _ => Vec::new(),
            };
            let has_closed = matches!(input, Input::Eof | Input::Gone(_));

            if self.is_new_client(&input) {
                net.hold(conn, true);
                self.waiting.push_back((conn, input));
            } else if has_closed && (conn == net.control || Some(conn) == net.broken) {
                return Verdict::Pass;
            } else if net.broken.is_some() {
                if let Some(verdict) = answer_after_fault(case, &lines, net) {
                    return verdict;
                }
            } else if case.demand == Demand::Finish && is_data_reset(conn, &input) {
                return Verdict::Fail("the client reset a data connection".into());
            } else {
                until = limit.min(net.now() + self.timeout);
                server.input(conn, input, net);
            }
        }
        Verdict::Fail(format!("waited {:?} for the client to go on or to close", self.timeout))
    }
}

/// Refuses the lines that a client sends after a fatal fault, unless one decides the case.
fn answer_after_fault(
    case: &Case,
    lines: &[ClientLine],
    net: &mut FaultyNetwork<'_>,
) -> Option<Verdict> {
    for line in lines {
        match line.purpose {
            Purpose::RepeatOutput if case.demand == Demand::Recover => return Some(Verdict::Pass),
            Purpose::SubmitJob if case.fault == Fault::RefusedLogin => {
                let reason = "the client submitted a job although it was not logged on";
                return Some(Verdict::Fail(reason.into()));
            }
            _ => net.refuse(line),
        }
    }
    None
}

fn is_data_reset(conn: ConnId, input: &Input) -> bool {
    // A server gives its data connections a tag, and its control connections none.
    conn.tag != 0
        && matches!(input, Input::Gone(Err(error)) if error.kind() == ErrorKind::ConnectionReset)
}
