//! Conversations for code that leads: it says something, and waits to hear something.
//!
//! Every wait has a deadline, and its error says what was waited for.

mod received;

use received::Inbox;
pub use received::{Original, Received, Reply};

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use foldhash::HashMap;
use rjescope_dissectors::stream::{Close, Dissect};
use rjescope_dissectors::{Event, Side, telnet};

use crate::base::address::{Address, Host};
use crate::transport::{ConnId, Ends, Input, Listener, Network};

/// The most bytes that a peer may send without being listened to.
const MAX_UNHEARD: usize = 512 << 20;

#[derive(Default)]
struct Line {
    ends: Option<Ends>,
    /// The dissector, and the side that we are to it.
    dissector: Option<(Box<dyn Dissect>, Side)>,
    /// What came before there was a dissector.
    early: Vec<u8>,
    closed: Option<Option<std::io::ErrorKind>>,
    heard: Inbox,
    checksum: flate2::Crc,
    unheard: usize,
    /// The transport is finished with it.
    gone: Option<bool>,
}

impl Line {
    fn feed(&mut self, bytes: &[u8]) {
        self.unheard += bytes.len();
        let (heard, Some((dissector, side))) = (&mut self.heard, &mut self.dissector) else {
            return self.early.extend(bytes);
        };
        let mut collect = |event: &Event<'_>| heard.take(event, *side);
        self.checksum.update(bytes);
        dissector.data(side.peer(), bytes, Default::default(), &mut collect);
        dissector.flush(&mut collect);
        if dissector.is_lost(side.peer())
            && !matches!(heard.queue.back(), Some((Received::Malformed(_), _)))
        {
            heard.queue.push_back((
                Received::Malformed("bytes that start no message"),
                Original::default(),
            ));
        }
    }

    fn end(&mut self) {
        let (heard, Some((dissector, side)), Some(error)) =
            (&mut self.heard, &mut self.dissector, self.closed)
        else {
            return;
        };
        let close = if error.is_some() { Close::Reset } else { Close::Orderly };
        dissector.end(side.peer(), close, Default::default(), &mut |event: &Event<'_>| {
            heard.take(event, *side)
        });
        heard.queue.push_back((Received::Closed(error), Original::default()));
    }
}

/// Something that was waited for.
pub enum Next {
    Received(ConnId, Received),
    Accepted(Listener, ConnId),
}

pub struct Dialogue<'n> {
    pub net: &'n mut dyn Network,
    pub timeout: Duration,
    /// What was heard last, if the talk is watchful.
    pub last_original: Original,
    is_watchful: bool,
    lines: HashMap<u64, Line>,
    accepted: VecDeque<(Listener, ConnId)>,
    /// The inputs of links that others have opened on the same network.
    tagged: VecDeque<(ConnId, Input)>,
    /// The listeners, each with the only host that may connect to it.
    listeners: Vec<(Listener, Option<Host>)>,
}

impl<'n> Dialogue<'n> {
    pub fn new(net: &'n mut dyn Network, timeout: Duration) -> Self {
        Self {
            net,
            timeout,
            last_original: Original::default(),
            is_watchful: false,
            lines: HashMap::default(),
            accepted: VecDeque::new(),
            tagged: VecDeque::new(),
            listeners: Vec::new(),
        }
    }

    /// One that also keeps each message's bytes.
    pub fn keeping_originals(net: &'n mut dyn Network, timeout: Duration) -> Self {
        Self { is_watchful: true, ..Self::new(net, timeout) }
    }

    /// Takes one input from the network. False if none came in time.
    fn step(&mut self, until: Duration) -> bool {
        let Some((conn, input)) = self.net.next(until) else { return false };
        if conn.tag != 0 {
            self.tagged.push_back((conn, input));
            return true;
        }
        if let Input::Accepted(listener, ends) = input {
            if self.listeners.iter().any(|(known, host)| {
                *known == listener && host.is_none_or(|host| host == ends.peer.host())
            }) {
                self.lines.entry(conn.id).or_default().ends = Some(ends);
                self.accepted.push_back((listener, conn));
            } else {
                self.net.abort(conn);
            }
        }
        let Some(line) = self.lines.get_mut(&conn.id) else { return true };
        let (was_closed, mut flooded) = (line.closed.is_some(), false);
        match input {
            Input::Connected(ends) => line.ends = Some(ends),
            Input::Data(_) if line.unheard > MAX_UNHEARD => {
                (flooded, line.closed) = (true, Some(Some(std::io::ErrorKind::OutOfMemory)))
            }
            Input::Data(bytes) => line.feed(&bytes),
            Input::Eof => line.closed = Some(None),
            Input::Gone(result) => {
                (line.gone, line.closed) = (
                    Some(result.is_ok()),
                    line.closed.or(Some(result.err().map(|error| error.kind()))),
                )
            }
            _ => {}
        }
        if !was_closed {
            line.end();
        }
        if flooded {
            self.net.abort(conn);
        }
        self.net.now() < until
    }

    pub fn connect(&mut self, to: Address) -> Result<ConnId> {
        let (conn, until) = (self.net.connect(None, to, 0), self.net.now() + self.timeout);
        self.lines.insert(conn.id, Line::default());
        let mut in_time = true;
        loop {
            match &self.lines[&conn.id] {
                Line { ends: Some(_), .. } => return Ok(conn),
                Line { closed: Some(Some(error)), .. } => bail!("cannot connect to {to}: {error}"),
                _ if !in_time => {
                    self.net.abort(conn);
                    bail!("cannot connect to {to}: no answer in {:?}", self.timeout);
                }
                _ => in_time = self.step(until),
            }
        }
    }

    /// Listens for `host` alone, or with None for anyone.
    pub fn listen(&mut self, at: Address, host: Option<Host>) -> Result<Listener> {
        let listener =
            self.net.listen(at, 0).map_err(|error| anyhow!("cannot listen on {at}: {error}"))?;
        self.admit(listener, host);
        Ok(listener)
    }

    pub fn admit(&mut self, listener: Listener, host: Option<Host>) {
        self.listeners.push((listener, host));
    }

    /// The CRC-32 of all that has come on `conn`.
    pub fn checksum(&self, conn: ConnId) -> u32 {
        self.lines.get(&conn.id).map_or(0, |line| line.checksum.sum())
    }

    /// Listens on a free port for the peer of `control`.
    pub fn listen_beside(&mut self, control: ConnId) -> Result<Listener> {
        let Ends { local, peer } = self.ends(control);
        self.listen(local.with_port(Address::ANY_PORT), Some(peer.host()))
    }

    pub fn ends(&self, conn: ConnId) -> Ends {
        let nowhere = Address::new(Host::Ip([0; 4].into()), Address::ANY_PORT);
        self.lines
            .get(&conn.id)
            .and_then(|line| line.ends)
            .unwrap_or(Ends { local: nowhere, peer: nowhere })
    }

    /// Says how to read a connection, on which we are `side`.
    pub fn attach(&mut self, conn: ConnId, dissector: Box<dyn Dissect>, side: Side) {
        let line = self.lines.entry(conn.id).or_default();
        (line.dissector, line.heard.is_watchful) = (Some((dissector, side)), self.is_watchful);
        let early = std::mem::take(&mut line.early);
        line.feed(&early);
        line.end();
    }

    pub fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        // The dissector needs both directions, to pair replies and to follow changes of mode.
        if let Some(Line { dissector: Some((dissector, side)), heard, .. }) =
            self.lines.get_mut(&conn.id)
        {
            dissector.data(*side, bytes, Default::default(), &mut |event: &Event<'_>| {
                heard.take(event, *side)
            });
        }
        self.net.send(conn, bytes);
    }

    pub fn say(&mut self, conn: ConnId, line: &str) {
        let mut bytes = Vec::new();
        telnet::encode_line(line.as_bytes(), &mut bytes);
        self.send(conn, &bytes);
    }

    /// The next thing on any of `conns` or `listeners`, if it comes within `patience`.
    pub fn poll(
        &mut self,
        conns: &[ConnId],
        listeners: &[Listener],
        patience: Duration,
    ) -> Option<Next> {
        let (until, mut in_time) = (self.net.now() + patience, true);
        loop {
            for conn in conns {
                if let Some(line) = self.lines.get_mut(&conn.id)
                    && let Some((heard, seen)) = line.heard.queue.pop_front()
                {
                    self.last_original = seen;
                    return Some(Next::Received(*conn, heard));
                }
            }
            if let Some(index) =
                self.accepted.iter().position(|(listener, _)| listeners.contains(listener))
            {
                return self
                    .accepted
                    .remove(index)
                    .map(|(listener, conn)| Next::Accepted(listener, conn));
            }
            if !in_time {
                return None;
            }
            in_time = self.step(until);
        }
    }

    /// The next thing on `conn`. Once it has closed, that is all that is heard.
    pub fn receive(&mut self, conn: ConnId, what: &str) -> Result<Received> {
        let ended = self
            .lines
            .get(&conn.id)
            .filter(|line| line.heard.queue.is_empty())
            .and_then(|line| line.closed);
        match ended
            .map(|error| Next::Received(conn, Received::Closed(error)))
            .or_else(|| self.poll(&[conn], &[], self.timeout))
        {
            Some(Next::Received(_, heard)) => Ok(heard),
            _ => Err(self.late(what)),
        }
    }

    /// The next input of a link whose tag is not zero.
    pub fn tagged(&mut self, what: &str) -> Result<(ConnId, Input)> {
        let until = self.net.now() + self.timeout;
        while self.tagged.is_empty() && self.step(until) {}
        self.tagged.pop_front().ok_or_else(|| self.late(what))
    }

    pub fn late(&self, what: &str) -> anyhow::Error {
        anyhow!("waited {:?} for {what}", self.timeout)
    }

    /// Closes every connection and listener, except `control_listener` and the clients that wait there.
    pub fn close_all(&mut self, control_listener: Option<Listener>) {
        for (listener, _) in
            self.listeners.extract_if(.., |(listener, _)| Some(*listener) != control_listener)
        {
            self.net.unlisten(listener);
        }
        self.accepted.retain(|(listener, _)| Some(*listener) == control_listener);
        let waits = |id: &u64| self.accepted.iter().any(|(_, conn)| conn.id == *id);
        let mut ids: Vec<_> = self
            .lines
            .extract_if(|id, _| !waits(id))
            .filter(|(_, line)| line.gone.is_none())
            .map(|(id, _)| id)
            .collect();
        ids.sort_unstable();
        ids.into_iter().for_each(|id| self.net.close(ConnId { id, tag: 0 }));
    }
}
