//! Runs a case for clients, and judges it.
//!
//! The client is started, by us or by the user, and one of our servers serves it through a
//! [`FaultyNetwork`]. The case is judged by what the client does on the wire. Its exit status
//! counts too if we started it, and so do its files if the user has said where they are.

use std::collections::VecDeque;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Result, bail};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::check::Severity;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::transfer::Role;

use super::compare::{self, Snapshot};
use super::fault::Fault;
use super::faulty_network::FaultyNetwork;
use super::process::{self, Started};
use super::sample::Sample;
use super::serving::Serving;
use super::traffic::Traffic;
use super::{Case, Demand, Failure};
use crate::analyzer::session::Hints;
use crate::harness::replay::case_result::CaseResult;
use crate::harness::replay::mismatch::Mismatch;
use crate::peer::server::{self, Access};
use crate::transport::{ConnId, Input, Listener, Network, TICK};

/// Where a client writes the output that it takes.
pub enum Saved {
    StandardOutput,
    /// A file or a folder.
    At(PathBuf),
}

/// Where the client under test is served.
pub struct Stage<'a> {
    pub protocol: Protocol,
    pub charset: Charset,
    pub access: Access,
    pub control_listener: Listener,
    /// What starts the client, with `{}` for the address. Empty if the user starts it.
    pub command: &'a [OsString],
    /// The file that the client sends, unless a case gives it another.
    pub deck: Option<Vec<u8>>,
    pub saved: Option<Saved>,
    /// A folder for the server's files, the deck and the client's standard output.
    pub folder: &'a Path,
    /// How long a client may take for each message.
    pub timeout: Duration,
    /// How long a client may take to connect.
    pub wait: Duration,
    /// Clients that came before the last case was over, each with the input that announced it.
    pub waiting: VecDeque<(ConnId, Input)>,
}

/// What has come of serving a client.
struct Served {
    outcome: Result<(), Failure>,
    /// The server has sent something that the fault changes.
    has_applied: bool,
    /// A job has been accepted, or a request has succeeded.
    has_succeeded: bool,
    was_hasty: bool,
    /// None if the user has started the client.
    status: Option<ExitStatus>,
}

impl Stage<'_> {
    /// Why a case cannot be run with this client, if it cannot.
    pub fn obstacle(&self, case: &Case) -> Option<&'static str> {
        if case.sample != Sample::Usual && !process::takes_deck(self.command) {
            Some("it has a deck of its own: put {deck} in the client's command")
        } else if case.fault == Fault::CutOutput && self.control_listener.address.is_arpanet() {
            Some("NCP cannot tell a broken connection from a closed one")
        } else {
            None
        }
    }

    /// Runs a case, and returns its capture too. An error means that no client came.
    pub fn run(&mut self, case: &Case, net: &mut dyn Network) -> Result<(CaseResult, Vec<u8>)> {
        let deck = self.deck_for(case);
        let deck_path = self.folder.join("deck.jcl");
        fs::write(&deck_path, deck.as_deref().unwrap_or_default())?;

        let stdout_path = self.folder.join("stdout");
        let (stdout, before) = match &self.saved {
            Some(Saved::StandardOutput) => (fs::File::create(&stdout_path)?.into(), None),
            Some(Saved::At(place)) => (Stdio::null(), Some(Snapshot::of(place.clone()))),
            None => (Stdio::null(), None),
        };

        let address = self.control_listener.address;
        let client = Started::start(self.command, address, &deck_path, stdout)?;
        let served = self.serve(case, net, client)?;
        let capture = net.take_capture();

        let saved = match (&self.saved, before) {
            (_, Some(before)) => Some(before.new_files()),
            (Some(_), None) => Some(vec![fs::read(&stdout_path)?]),
            (None, None) => None,
        };
        let decode_as = vec![(address.port(), self.protocol)];
        let hints = Hints { decode_as, charset: Some(self.charset), ..Hints::default() };
        let traffic = Traffic::read(&capture, hints)?;

        let mut result = case.heading.result();
        if served.was_hasty && Dialect::of(self.protocol).is_some() {
            let expected = "the client to wait for each reply";
            let got = "a second command before the first was answered";
            result.mismatches.push(Mismatch::new(Severity::Warning, expected, got, net.now()));
        }

        let has_applied = served.has_applied;
        if let Err(Failure { expected, got }) =
            self.judge(case, served, &traffic, deck.as_deref(), saved.as_deref())
        {
            // RFC 740 only implies that its 16-bit numbers start again at 0.
            let is_implied = case.sample == Sample::Countless;
            let severity = if is_implied { Severity::Warning } else { Severity::Error };
            result.mismatches.push(Mismatch::new(severity, expected, got, net.now()));
        } else if !has_applied {
            result.skipped = Some("the client asked for nothing that this case changes".into());
        } else if case.sample == Sample::Punch && traffic.outputs().count() < 2 {
            result.skipped = Some("the client takes no punch output".into());
        }
        Ok((result, capture))
    }

    /// The file that the client is to send, if we know it.
    fn deck_for(&self, case: &Case) -> Option<Vec<u8>> {
        match &self.deck {
            Some(deck) if case.sample == Sample::Usual => Some(deck.clone()),
            _ => process::takes_deck(self.command).then(|| case.sample.bytes(self.protocol)),
        }
    }

    fn serve(
        &mut self,
        case: &Case,
        net: &mut dyn Network,
        mut client: Option<Started>,
    ) -> Result<Served> {
        let (control, accepted) = self.next_client(net, client.as_mut())?;
        let root = self.folder.join("root");
        fs::create_dir_all(&root)?;
        let mut server = server::usual(self.protocol, &root, self.access.clone(), self.charset)?;
        net.hold(control, false);

        let mut faulty = FaultyNetwork::new(net, control, self.protocol, self.charset, case.fault);
        server.input(control, accepted, &mut faulty);
        let mut serving = Serving {
            case,
            server: &mut *server,
            net: &mut faulty,
            client: client.as_mut(),
            control_listener: self.control_listener,
            timeout: self.timeout,
            traffic: Default::default(),
            waiting: &mut self.waiting,
            was_hasty: false,
        };
        let mut outcome = serving.run();
        let was_hasty = serving.was_hasty;
        let FaultyNetwork { has_applied, has_succeeded, control, .. } = faulty;

        // The server only lets go of its ports. Its goodbye is withheld.
        faulty.silence_server();
        server.input(control, Input::Gone(Ok(())), &mut faulty);
        server.stop(&mut faulty);
        faulty.close_all();

        // A further call of a client that we started is no client for the next case.
        if client.is_some() {
            self.waiting.drain(..).for_each(|(conn, _)| net.abort(conn));
        }

        let mut status = None;
        if let Some(client) = client.as_mut().filter(|_| outcome.is_ok()) {
            status = client.wait(net, self.timeout);
            if status.is_none() {
                let got = format!("a client that still runs after {:?}", self.timeout);
                outcome = Err(Failure::new("the client to end", got));
            }
        }
        Ok(Served { outcome, has_applied, has_succeeded, was_hasty, status })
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
                if matches!(input, Input::Accepted(at, _) if at == self.control_listener) {
                    return Ok((conn, input));
                }
            } else if net.now() > until {
                bail!("waited {:?} for a client", self.wait);
            } else if let Some(status) = exit_status {
                // We have looked once more since it ended, in case it connected just before.
                bail!("the client ended before it connected, with {status}");
            } else if let Some(client) = &mut started {
                exit_status = client.status();
            }
        }
    }

    fn judge(
        &self,
        case: &Case,
        served: Served,
        traffic: &Traffic,
        deck: Option<&[u8]>,
        saved: Option<&[Vec<u8>]>,
    ) -> Result<(), Failure> {
        served.outcome?;
        let failed = served.status.filter(|status| !status.success());

        match case.demand {
            Demand::GiveUp | Demand::Recover if served.has_applied => {
                if served.status.is_some() && failed.is_none() {
                    return Err(Failure::new("the client to report the failure", "exit status 0"));
                }
                return Ok(());
            }
            // Without its exit status, we cannot tell whether it knows that it has no output.
            Demand::FinishOrGiveUp if failed.is_some() || served.status.is_none() => return Ok(()),
            _ => {}
        }

        if !served.has_succeeded {
            let got = "the client left before a job or request had succeeded";
            return Err(Failure::new("a job to be accepted or a request to be carried out", got));
        }
        if let Some(status) = failed {
            return Err(Failure::new("the client to report success", status));
        }

        if self.protocol == Protocol::Rfc114 {
            deck.map_or(Ok(()), |file| compare::stored_file(file, traffic))?;
            saved.map_or(Ok(()), |saved| compare::saved_file(traffic, saved))
        } else {
            self.judge_job(traffic, deck, saved)
        }
    }

    fn judge_job(
        &self,
        traffic: &Traffic,
        deck: Option<&[u8]>,
        saved: Option<&[Vec<u8>]>,
    ) -> Result<(), Failure> {
        deck.map_or(Ok(()), |deck| compare::sent_deck(deck, traffic, self.protocol))?;

        if traffic.taken(Role::Print).count() == 0 {
            let got = "the client left without taking any output";
            return Err(Failure::new("the client to take its job's listing", got));
        }
        let Some(saved) = saved else { return Ok(()) };

        // A client that prints its listing has some other place for cards. RFC 725's control
        // connection does not show which of the two an output is, but the listing comes first.
        let is_folder = matches!(&self.saved, Some(Saved::At(place)) if place.is_dir());
        let count = match self.protocol {
            _ if is_folder => usize::MAX,
            Protocol::Rfc725 => 1,
            _ => traffic.taken(Role::Print).count(),
        };
        traffic.outputs().take(count).try_for_each(|output| compare::saved_output(output, saved))
    }
}
