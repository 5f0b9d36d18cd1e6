//! Conversations for code that leads: it says something, and waits to hear something.
//!
//! Every wait has a deadline, and its error says what was waited for.

mod heard;

use heard::Ear;
pub use heard::{Heard, Reply, Seen};

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use foldhash::HashMap;
use rjescope_dissectors::stream::{Close, Dissect};
use rjescope_dissectors::{Event, Side, telnet};

use crate::transport::{Ends, Input, Link, Listener, Net};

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
    heard: Ear,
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
            && !matches!(heard.queue.back(), Some((Heard::Malformed(_), _)))
        {
            heard
                .queue
                .push_back((Heard::Malformed("bytes that start no message"), Seen::default()));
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
        heard.queue.push_back((Heard::Closed(error), Seen::default()));
    }
}

/// Something that was waited for.
pub enum Next {
    Heard(Link, Heard),
    Accepted(Listener, Link),
}

pub struct Talk<'n> {
    pub net: &'n mut dyn Net,
    pub timeout: Duration,
    /// What was heard last, if the talk is watchful.
    pub seen: Seen,
    is_watchful: bool,
    lines: HashMap<u64, Line>,
    accepted: VecDeque<(Listener, Link)>,
    /// The inputs of links that others have opened on the same network.
    tagged: VecDeque<(Link, Input)>,
    /// The listeners, each with the only host that may connect to it.
    listeners: Vec<(Listener, Option<IpAddr>)>,
}

impl<'n> Talk<'n> {
    pub fn new(net: &'n mut dyn Net, timeout: Duration) -> Self {
        Self {
            net,
            timeout,
            seen: Seen::default(),
            is_watchful: false,
            lines: HashMap::default(),
            accepted: VecDeque::new(),
            tagged: VecDeque::new(),
            listeners: Vec::new(),
        }
    }

    /// One that also keeps each message's bytes.
    pub fn watchful(net: &'n mut dyn Net, timeout: Duration) -> Self {
        Self { is_watchful: true, ..Self::new(net, timeout) }
    }

    /// Takes one input from the network. False if none came in time.
    fn step(&mut self, until: Duration) -> bool {
        let Some((link, input)) = self.net.next(until) else { return false };
        if link.tag != 0 {
            self.tagged.push_back((link, input));
            return true;
        }
        if let Input::Accepted(listener, ends) = input {
            if self.listeners.iter().any(|(known, host)| {
                *known == listener && host.is_none_or(|host| host == ends.peer.ip())
            }) {
                self.lines.entry(link.id).or_default().ends = Some(ends);
                self.accepted.push_back((listener, link));
            } else {
                self.net.abort(link);
            }
        }
        let Some(line) = self.lines.get_mut(&link.id) else { return true };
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
            self.net.abort(link);
        }
        self.net.now() < until
    }

    pub fn connect(&mut self, to: SocketAddr) -> Result<Link> {
        let (link, until) = (self.net.connect(None, to, 0), self.net.now() + self.timeout);
        self.lines.insert(link.id, Line::default());
        let mut in_time = true;
        loop {
            match &self.lines[&link.id] {
                Line { ends: Some(_), .. } => return Ok(link),
                Line { closed: Some(Some(error)), .. } => bail!("cannot connect to {to}: {error}"),
                _ if !in_time => {
                    self.net.abort(link);
                    bail!("cannot connect to {to}: no answer in {:?}", self.timeout);
                }
                _ => in_time = self.step(until),
            }
        }
    }

    /// Listens for `host` alone, or with None for anyone.
    pub fn listen(&mut self, at: SocketAddr, host: Option<IpAddr>) -> Result<Listener> {
        let listener =
            self.net.listen(at, 0).map_err(|error| anyhow!("cannot listen on {at}: {error}"))?;
        self.admit(listener, host);
        Ok(listener)
    }

    pub fn admit(&mut self, listener: Listener, host: Option<IpAddr>) {
        self.listeners.push((listener, host));
    }

    /// The CRC-32 of all that has come on `link`.
    pub fn checksum(&self, link: Link) -> u32 {
        self.lines.get(&link.id).map_or(0, |line| line.checksum.sum())
    }

    /// Listens on a free port for the peer of `control`.
    pub fn listen_beside(&mut self, control: Link) -> Result<Listener> {
        let Ends { local, peer } = self.ends(control);
        self.listen(SocketAddr::new(local.ip(), 0), Some(peer.ip()))
    }

    pub fn ends(&self, link: Link) -> Ends {
        let nowhere = SocketAddr::from(([0; 4], 0));
        self.lines
            .get(&link.id)
            .and_then(|line| line.ends)
            .unwrap_or(Ends { local: nowhere, peer: nowhere })
    }

    /// Says how to read a connection, on which we are `side`.
    pub fn attach(&mut self, link: Link, dissector: Box<dyn Dissect>, side: Side) {
        let line = self.lines.entry(link.id).or_default();
        (line.dissector, line.heard.is_watchful) = (Some((dissector, side)), self.is_watchful);
        let early = std::mem::take(&mut line.early);
        line.feed(&early);
        line.end();
    }

    pub fn send(&mut self, link: Link, bytes: &[u8]) {
        // The dissector needs both directions, to pair replies and to follow changes of mode.
        if let Some(Line { dissector: Some((dissector, side)), heard, .. }) =
            self.lines.get_mut(&link.id)
        {
            dissector.data(*side, bytes, Default::default(), &mut |event: &Event<'_>| {
                heard.take(event, *side)
            });
        }
        self.net.send(link, bytes);
    }

    pub fn say(&mut self, link: Link, line: &str) {
        let mut bytes = Vec::new();
        telnet::encode_line(line.as_bytes(), &mut bytes);
        self.send(link, &bytes);
    }

    /// The next thing on any of `links` or `listeners`, if it comes within `patience`.
    pub fn poll(
        &mut self,
        links: &[Link],
        listeners: &[Listener],
        patience: Duration,
    ) -> Option<Next> {
        let (until, mut in_time) = (self.net.now() + patience, true);
        loop {
            for link in links {
                if let Some(line) = self.lines.get_mut(&link.id)
                    && let Some((heard, seen)) = line.heard.queue.pop_front()
                {
                    self.seen = seen;
                    return Some(Next::Heard(*link, heard));
                }
            }
            if let Some(index) =
                self.accepted.iter().position(|(listener, _)| listeners.contains(listener))
            {
                return self
                    .accepted
                    .remove(index)
                    .map(|(listener, link)| Next::Accepted(listener, link));
            }
            if !in_time {
                return None;
            }
            in_time = self.step(until);
        }
    }

    /// The next thing on `link`. Once it has closed, that is all that is heard.
    pub fn hear(&mut self, link: Link, what: &str) -> Result<Heard> {
        let ended = self
            .lines
            .get(&link.id)
            .filter(|line| line.heard.queue.is_empty())
            .and_then(|line| line.closed);
        match ended
            .map(|error| Next::Heard(link, Heard::Closed(error)))
            .or_else(|| self.poll(&[link], &[], self.timeout))
        {
            Some(Next::Heard(_, heard)) => Ok(heard),
            _ => Err(self.late(what)),
        }
    }

    /// The next input of a link whose tag is not zero.
    pub fn tagged(&mut self, what: &str) -> Result<(Link, Input)> {
        let until = self.net.now() + self.timeout;
        while self.tagged.is_empty() && self.step(until) {}
        self.tagged.pop_front().ok_or_else(|| self.late(what))
    }

    pub fn late(&self, what: &str) -> anyhow::Error {
        anyhow!("waited {:?} for {what}", self.timeout)
    }

    /// Closes every connection and listener, except `door` and the clients that wait there.
    pub fn hang_up(&mut self, door: Option<Listener>) {
        for (listener, _) in self.listeners.extract_if(.., |(listener, _)| Some(*listener) != door)
        {
            self.net.unlisten(listener);
        }
        self.accepted.retain(|(listener, _)| Some(*listener) == door);
        let waits = |id: &u64| self.accepted.iter().any(|(_, link)| link.id == *id);
        let mut ids: Vec<_> = self
            .lines
            .extract_if(|id, _| !waits(id))
            .filter(|(_, line)| line.gone.is_none())
            .map(|(id, _)| id)
            .collect();
        ids.sort_unstable();
        ids.into_iter().for_each(|id| self.net.close(Link { id, tag: 0 }));
    }
}
