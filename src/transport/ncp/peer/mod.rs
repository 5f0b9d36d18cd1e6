//! All connections with one foreign host, by the host-host protocol of RFC 6529.
//!
//! The caller opens, fills and closes connections, and takes the resulting [`Event`]s. Commands and
//! data only queue up until [`Peer::transmit`], so that many commands share a message.
//!
//! NCP has no way to say that a connection was broken off rather than finished. To abort one, we
//! put an interrupt (INS or INR) right before its CLS, and we read the same from others.

mod commands;
mod obey;

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::time::Duration;

use commands::CommandQueue;
use rjescope_dissectors::ncp::{CONTROL_LINK, Control, DATA_LINKS, Leader, Text, Type};

use super::connection::{Connection, Ending, Phase, Sockets};
use super::line::Line;
use super::outbox::{Outbox, Outcome};

/// How long we wait for an RRP, a matching request, or a CLS.
const REPLY_TIME: Duration = Duration::from_secs(60);
/// The IMPs carry only so many messages between two hosts at once. More would just wait in a buffer.
const MAX_IN_FLIGHT: usize = 4;

pub enum Event {
    /// The foreign host asks for a connection that we have not asked for.
    Requested(Sockets),
    Opened {
        sockets: Sockets,
        byte_size: u8,
    },
    Data {
        sockets: Sockets,
        bytes: Vec<u8>,
        bits: usize,
    },
    /// The IMP has sent the RFNM for so many more bits.
    Delivered {
        sockets: Sockets,
        bits: usize,
    },
    /// The last event of a connection. For a sender, `Ok` means that everything was delivered.
    Ended(Sockets, Result<(), ErrorKind>),
    /// Something for the log.
    Notice(String),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// It may still know connections of an earlier run of ours.
    Unknown,
    /// We have sent RST at this time, and await RRP.
    Resetting(Duration),
    Up,
}

pub struct Peer {
    host: u8,
    state: State,
    connections: BTreeMap<Sockets, Connection>,
    commands: CommandQueue,
    outbox: Outbox,
    pub events: VecDeque<Event>,
}

impl Peer {
    pub fn new(host: u8) -> Self {
        Self {
            host,
            state: State::Unknown,
            connections: BTreeMap::new(),
            commands: CommandQueue::default(),
            outbox: Outbox::new(host),
            events: VecDeque::new(),
        }
    }

    pub fn connection(&mut self, sockets: Sockets) -> Option<&mut Connection> {
        self.connections.get_mut(&sockets)
    }

    /// Whether we have asked for or agreed to a connection on this socket of ours.
    pub fn uses(&self, local: u32) -> bool {
        let all = Sockets { local, foreign: 0 }..=Sockets { local, foreign: u32::MAX };
        self.connections.range(all).any(|(_, connection)| connection.phase != Phase::Offered)
    }

    /// Whether nothing is open, and nothing is left to say.
    pub fn is_idle(&self) -> bool {
        self.connections.is_empty() && self.commands.len() == 0 && self.outbox.len() == 0
    }

    /// Asks for a connection, or agrees to it. `byte_size` counts only if we are the sender.
    pub fn open(&mut self, sockets: Sockets, byte_size: u8, now: Duration) -> io::Result<()> {
        let phase = self.connections.get(&sockets).map(|connection| connection.phase);
        if phase.is_some_and(|phase| phase != Phase::Offered) {
            return Err(ErrorKind::AddrInUse.into());
        }

        let Sockets { local: mine, foreign: yours } = sockets;
        let link = if sockets.we_send() { None } else { Some(self.free_link()?) };
        if self.state == State::Unknown {
            self.send_reset(now);
        }

        let connection =
            self.connections.entry(sockets).or_insert_with(|| Connection::new(Phase::Asked, now));
        let request = if let Some(link) = link {
            connection.link = Some(link);
            Control::Rts { mine, yours, link }
        } else {
            connection.byte_size = byte_size;
            Control::Str { mine, yours, byte_size }
        };

        if connection.phase == Phase::Offered {
            connection.enter(Phase::Open, now);
            self.events.push_back(Event::Opened { sockets, byte_size: connection.byte_size });
        }
        connection.request = self.commands.push(&[request]);
        Ok(())
    }

    fn free_link(&self) -> io::Result<u8> {
        let mut links = DATA_LINKS;
        let free = links.find(|link| self.find_link(*link, false).is_none());
        free.ok_or(ErrorKind::ResourceBusy.into())
    }

    /// The connection that has this link in one direction.
    fn find_link(&self, link: u8, we_send: bool) -> Option<Sockets> {
        let mut all = self.connections.iter();
        let found =
            all.find(|(sockets, one)| sockets.we_send() == we_send && one.link == Some(link));
        found.map(|(sockets, _)| *sockets)
    }

    /// Closes a connection after all that was queued, withdraws our request, or refuses one.
    pub fn close(&mut self, sockets: Sockets) {
        if let Some(connection) = self.connections.get_mut(&sockets) {
            connection.unsent.pad(connection.byte_size.into());

            let is_reading = connection.phase == Phase::Open && !sockets.we_send();
            connection.ending.get_or_insert(if is_reading {
                Ending::Drain
            } else {
                Ending::Finish
            });
        }
    }

    /// Like [`Self::close`], but if the CLS is due, it goes before any later command.
    pub fn close_now(&mut self, sockets: Sockets, now: Duration) {
        self.close(sockets);
        if self.connections.get(&sockets).is_some_and(is_due_to_end) {
            self.end(sockets, now);
        }
    }

    pub fn abort(&mut self, sockets: Sockets) {
        if let Some(connection) = self.connections.get_mut(&sockets)
            && matches!(connection.ending, None | Some(Ending::Finish | Ending::Drain))
        {
            connection.unsent = Default::default();
            connection.ending = Some(Ending::Abort);
        }
    }

    /// Aborts a connection that can no longer be trusted.
    fn fail(&mut self, sockets: Sockets, reason: &str) {
        self.notice(reason);
        self.events.push_back(Event::Ended(sockets, Err(ErrorKind::ConnectionAborted)));
        self.abort(sockets);
    }

    fn notice(&mut self, text: &str) {
        self.events.push_back(Event::Notice(format!("host {}: {text}", self.host)));
    }

    fn queue(&mut self, commands: &[Control]) {
        self.commands.push(commands);
    }

    fn send_reset(&mut self, now: Duration) {
        self.state = State::Resetting(now);
        self.commands.push_urgent(Control::Rst);
    }

    /// Ends every connection without a word to the foreign host.
    fn forget(&mut self, error: ErrorKind, reason: &str) {
        let mut connections = std::mem::take(&mut self.connections);
        connections
            .retain(|_, connection| connection.phase != Phase::Closing || connection.is_draining());
        if !connections.is_empty() {
            self.notice(reason);
        }
        self.events.extend(connections.into_keys().map(|at| Event::Ended(at, Err(error))));

        self.commands.clear();
        self.outbox.void(None);
        self.state = State::Unknown;
    }

    /// Something is lost that may have been a command, so that the two hosts no longer agree.
    pub fn start_over(&mut self, reason: &str, now: Duration) {
        match self.state {
            State::Up if !self.connections.is_empty() => {
                self.forget(ErrorKind::ConnectionAborted, reason);
                self.send_reset(now);
            }
            State::Resetting(since) if !self.commands.has_urgent() => self.send_reset(since),
            State::Up | State::Resetting(_) | State::Unknown => {}
        }
    }

    /// Requests that still wait for an RRP have lost nothing, and may wait for the IMP too.
    pub fn imp_is_down(&mut self) {
        if self.state == State::Up {
            self.forget(ErrorKind::NetworkDown, "our IMP went down");
        }
    }

    pub fn answer_is_lost(&mut self) {
        self.outbox.doubt();
    }

    /// A message from the foreign host has lost a piece.
    pub fn damaged(&mut self, link: u8, now: Duration) {
        const REASON: &str = "a message from it arrived damaged";

        if link == CONTROL_LINK {
            self.start_over(REASON, now);
        } else if let Some(sockets) = self.find_link(link, false) {
            self.fail(sockets, REASON);
        }
    }

    /// Takes the IMP's answer to a message.
    pub fn answer(&mut self, leader: Leader, now: Duration, line: &mut Line) {
        if leader.kind == Type::DESTINATION_DEAD {
            self.forget(ErrorKind::HostUnreachable, leader.note().unwrap_or("it is dead"));
        }
        if let Some(outcome) = self.outbox.answer(leader, now, line) {
            self.settle(leader.link, outcome, now);
        }
    }

    fn settle(&mut self, link: u8, outcome: Outcome, now: Duration) {
        if link == CONTROL_LINK {
            match outcome {
                Outcome::Delivered => self.commands.note_delivery(),
                Outcome::Failed(reason) => self.start_over(reason, now),
            }
            return;
        }

        let Some(sockets) = self.find_link(link, true) else { return };
        let Some(bits) = self.connection(sockets).and_then(|one| one.in_flight.take()) else {
            return;
        };
        match outcome {
            Outcome::Delivered => self.events.push_back(Event::Delivered { sockets, bits }),
            Outcome::Failed(reason) => self.fail(sockets, reason),
        }
    }

    /// Enforces the time limits.
    pub fn tick(&mut self, now: Duration, line: &mut Line) {
        for (link, outcome) in self.outbox.tick(now, line) {
            self.settle(link, outcome, now);
        }

        if let State::Resetting(since) = self.state {
            if now >= since + REPLY_TIME {
                self.forget(ErrorKind::TimedOut, "no answer to RST");
            }
            return;
        }

        let is_late = |one: &Connection| one.phase != Phase::Open && now >= one.since + REPLY_TIME;
        for (sockets, connection) in self.connections.iter_mut().filter(|(_, one)| is_late(one)) {
            connection.ending = Some(Ending::Abort);
            self.events.push_back(Event::Ended(*sockets, Err(ErrorKind::TimedOut)));
        }
        self.connections.retain(|_, one| !(is_late(one) && one.phase == Phase::Closing));
    }

    /// Sends all that may be sent now.
    pub fn transmit(&mut self, now: Duration, line: &mut Line) {
        self.send_data(now, line);

        let ending = self.connections.iter().filter(|(_, connection)| is_due_to_end(connection));
        for sockets in ending.map(|(sockets, _)| *sockets).collect::<Vec<_>>() {
            self.end(sockets, now);
        }

        if self.outbox.is_free(CONTROL_LINK) {
            let receiving = self.connections.iter_mut().filter(|(sockets, _)| !sockets.we_send());
            for command in receiving.filter_map(|(_, connection)| connection.flow_control(now)) {
                self.commands.push(&[command]);
            }
            self.send_commands(now, line);
        }
    }

    fn send_data(&mut self, now: Duration, line: &mut Line) {
        // An allocation may come before our STR has left. Data must not overtake that STR.
        let mut ready: Vec<_> = self
            .connections
            .values_mut()
            .filter(|one| one.sendable() > 0 && self.commands.is_delivered(one.request))
            .collect();
        ready.sort_by_key(|connection| connection.last_sent);

        for connection in ready {
            if let Some(link) = connection.link
                && self.outbox.is_free(link)
                && self.outbox.len() < MAX_IN_FLIGHT
            {
                let count = connection.sendable();
                let bytes = &connection.take_text(count, now);
                let text = Text { byte_size: connection.byte_size, count: count as u16, bytes };
                self.outbox.send(link, text, now, line);
            }
        }
    }

    /// Queues the CLS of a connection.
    fn end(&mut self, sockets: Sockets, now: Duration) {
        let Some(connection) = self.connections.get_mut(&sockets) else { return };
        let open_link = connection.link.filter(|_| connection.phase == Phase::Open);
        let ending = connection.ending;
        connection.enter(Phase::Closing, now);

        match (ending, open_link) {
            (Some(Ending::Abort), Some(link)) => {
                self.queue(&[interrupt(link, sockets.we_send()), sockets.close()]);
            }
            _ => self.queue(&[sockets.close()]),
        }

        match ending {
            Some(Ending::Stopped { is_clean }) => {
                self.connections.remove(&sockets);
                let result = if is_clean { Ok(()) } else { Err(ErrorKind::ConnectionReset) };
                self.events.push_back(Event::Ended(sockets, result));
            }
            Some(Ending::Finish) => self.events.push_back(Event::Ended(sockets, Ok(()))),
            Some(Ending::Drain | Ending::Abort) | None => {}
        }
    }

    fn send_commands(&mut self, now: Duration, line: &mut Line) {
        let text = self.commands.take_text(self.state != State::Up);
        if !text.is_empty() {
            self.outbox.send(CONTROL_LINK, Text::of_bytes(&text), now, line);
        }
    }
}

fn is_due_to_end(connection: &Connection) -> bool {
    connection.ending.is_some()
        && connection.phase != Phase::Closing
        && connection.in_flight.is_none()
        && connection.unsent.is_empty()
}

fn interrupt(link: u8, by_sender: bool) -> Control {
    if by_sender { Control::Ins { link } } else { Control::Inr { link } }
}
