//! Serves the client of one case, until it has closed or has done wrong.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::time::Duration;

use super::fault::Fault;
use super::faulty_network::{ClientLine, FaultyNetwork, Purpose};
use super::process::Started;
use super::{Case, Demand, Failure};
use crate::peer::dialogue::{Traffic, Wait};
use crate::transport::{ConnId, Input, Listener, Network, Server, TICK};

/// A case lasts at most this many times the wait for one message, even if the client keeps talking.
/// The time that its bytes may need on a slow link is added.
const MAX_WAITS: u32 = 10;
/// How often we look whether queued output is due.
const QUEUE_POLL: Duration = Duration::from_millis(1);
/// How long a slow server takes to read the log-on.
const SLOW_START: Duration = Duration::from_millis(300);
/// How long a client gets to notice an error in its output, before the output ends.
const NOTICE_TIME: Duration = Duration::from_secs(1);
/// How long output may still move after the close, if we cannot see the client end.
const AFTER_CLOSE: Duration = Duration::from_millis(200);

pub struct Serving<'a, 'n> {
    pub case: &'a Case,
    pub server: &'a mut dyn Server,
    pub net: &'a mut FaultyNetwork<'n>,
    pub client: Option<&'a mut Started>,
    pub control_listener: Listener,
    pub timeout: Duration,
    pub traffic: Traffic,
    /// Clients that came before their turn, each with the input that announced it.
    pub waiting: &'a mut VecDeque<(ConnId, Input)>,
    /// The client has sent a second command while a slow server had not answered the first.
    pub was_hasty: bool,
}

impl Serving<'_, '_> {
    pub fn run(&mut self) -> Result<(), Failure> {
        if self.case.fault == Fault::SlowLogOn {
            self.start_slowly();
        }

        let limit = self.traffic.wait(self.net.now(), self.timeout * MAX_WAITS);
        self.serve_session(limit)?;

        // A client may log off before its output has come, or fetch it in another session.
        while self.net.broken.is_none()
            && let Some((conn, accepted)) = self.serve_data(limit)
        {
            self.net.hold(conn, false);
            self.net.follow(conn);
            self.server.input(conn, accepted, self.net);
            self.serve_session(limit)?;
        }
        Ok(())
    }

    /// Leaves the control connection unread for a while, and serves the others.
    fn start_slowly(&mut self) {
        let control = self.net.control;
        let until = self.net.now() + SLOW_START;

        self.net.hold(control, true);
        let mut early = Vec::new();
        while self.net.now() < until {
            match self.next_input() {
                Some((conn, input)) if conn == control => early.push(input),
                Some((conn, input)) => self.server.input(conn, input, self.net),
                None => {}
            }
        }

        self.net.hold(control, false);
        self.net.unread(early);
    }

    /// The next input for the server, if one comes within a tick.
    fn next_input(&mut self) -> Option<(ConnId, Input)> {
        self.net.run_queue();
        if self.net.is_tick_due() {
            self.server.tick(self.net);
        }

        let pause = if self.net.has_queued() { QUEUE_POLL } else { TICK };
        let (conn, input) = self.net.next(self.net.now() + pause)?;
        self.traffic.note(conn, &input, self.net.now());

        if matches!(input, Input::Accepted(listener, _) if listener == self.control_listener) {
            if self.client.is_some() && self.net.broken.is_some() {
                // The client tries again, and nobody would answer.
                self.net.abort(conn);
            } else {
                self.net.hold(conn, true);
                self.waiting.push_back((conn, input));
            }
            return None;
        }
        Some((conn, input))
    }

    /// When `patience` is over, counted from `since`, but within the `limit` of the case.
    fn deadline(&mut self, since: Duration, patience: Duration, limit: Wait) -> Duration {
        self.traffic.end_of(limit, self.net).min(since + patience)
    }

    /// Puts `until` off if bytes have moved, even without an input.
    fn renewed(&mut self, until: Duration, patience: Duration, limit: Wait) -> Duration {
        let moved = self.traffic.last_movement(self.net);
        until.max(self.deadline(moved, patience, limit))
    }

    fn serve_session(&mut self, limit: Wait) -> Result<(), Failure> {
        let mut until = self.net.now() + self.timeout;

        let mut is_first_read = true;
        // A client that overlooks an error shows that by its exit status, once its output has ended.
        let mut ends_output = self.case.demand == Demand::Recover && self.client.is_some();

        while self.net.now() < until {
            if self.net.broken.is_none() {
                until = self.renewed(until, self.timeout, limit);
            }

            let is_overlooked = self.net.now() + self.timeout > until + NOTICE_TIME;
            if ends_output && is_overlooked && self.net.broken.is_some() {
                ends_output = false;
                self.net.end_spoilt_output();
            }

            let Some((conn, input)) = self.next_input() else { continue };
            let lines = match &input {
                Input::Data(bytes) if conn == self.net.control => self.net.read_client(bytes),
                _ => Vec::new(),
            };
            if !lines.is_empty() && std::mem::take(&mut is_first_read) {
                self.was_hasty |= self.case.fault == Fault::SlowLogOn && lines.len() > 1;
            }
            let has_closed = matches!(input, Input::Eof | Input::Gone(_));

            if self.net.broken.is_some() {
                let has_given_up =
                    has_closed && (conn == self.net.control || Some(conn) == self.net.broken);
                if has_given_up || self.answer_after_fault(&lines)? {
                    return Ok(());
                }
            } else if self.case.demand == Demand::Finish && is_data_reset(conn, &input) {
                let got = "the client reset a data connection";
                return Err(Failure::new("each transfer to run to its end", got));
            } else {
                until = self.deadline(self.net.now(), self.timeout, limit);
                self.server.input(conn, input, self.net);
                if has_closed && conn == self.net.control {
                    return Ok(());
                }
            }
        }

        let got = format!("nothing for {:?}", self.timeout);
        Err(Failure::new("the client to go on or to close", got))
    }

    /// Serves the data connections until the client has ended. Returns its next session, if any.
    fn serve_data(&mut self, limit: Wait) -> Option<(ConnId, Input)> {
        let patience = if self.client.is_some() { self.timeout } else { AFTER_CLOSE };
        let mut until = self.net.now() + patience;

        while self.net.now() < until {
            until = self.renewed(until, patience, limit);
            if self.client.is_some() && !self.waiting.is_empty() {
                return self.waiting.pop_front();
            }

            // What the client did last is still to be read after its end.
            let has_ended = self.client.as_mut().is_some_and(|client| client.status().is_some());
            match self.next_input() {
                Some((conn, input)) => {
                    until = self.deadline(self.net.now(), patience, limit);
                    self.server.input(conn, input, self.net);
                }
                None if has_ended && !self.net.has_queued() => break,
                None => {}
            }
        }
        None
    }

    /// Refuses the lines that a client sends after a fatal fault. True if one passes the case.
    fn answer_after_fault(&mut self, lines: &[ClientLine]) -> Result<bool, Failure> {
        for line in lines {
            match line.purpose {
                Purpose::RepeatOutput if self.case.demand == Demand::Recover => return Ok(true),
                Purpose::SubmitJob if self.case.fault == Fault::RefusedLogin => {
                    let got = "the client submitted a job although it was not logged on";
                    return Err(Failure::new("the client to give up, or to log on again", got));
                }
                _ => self.net.refuse(line),
            }
        }
        Ok(false)
    }
}

fn is_data_reset(conn: ConnId, input: &Input) -> bool {
    // A server gives its data connections a tag, and its control connections none.
    conn.tag != 0
        && matches!(input, Input::Gone(Err(error)) if error.kind() == ErrorKind::ConnectionReset)
}
