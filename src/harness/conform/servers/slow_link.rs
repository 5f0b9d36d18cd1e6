//! Runs cases through a link as slow as that between two IMPs, on a simulated clock.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::time::Duration;

use rjescope_dissectors::Protocol;

use super::{Run, Target, cases};
use crate::base::address::{Address, Host};
use crate::peer::server::in_memory;
use crate::transport::memory::Memory;
use crate::transport::{ConnId, Input, Listener, Network, Progress};

const TIMEOUT: Duration = Duration::from_secs(5);
/// Each connection carries one piece each way in each turn.
const TURN: Duration = Duration::from_millis(100);
const PIECE: usize = 430;
/// A long job runs on a thread, in real time. So once the link is idle, each turn takes this much
/// more real time than the last, which gives the job a minute before the timeout is over.
const WORK_TIME: Duration = Duration::from_millis(50);

/// What waits to cross the link on one connection.
#[derive(Default)]
struct Queues {
    outgoing: VecDeque<u8>,
    closes: bool,
    incoming: VecDeque<Input>,
    is_held: bool,
}

struct SlowLink {
    far: Memory,
    /// By id and tag.
    queues: BTreeMap<(u64, u64), Queues>,
    arrived: VecDeque<(ConnId, Input)>,
    next_turn: Duration,
    /// The turns in a row in which nothing has crossed.
    idle_turns: u32,
    work_time: Duration,
}

impl SlowLink {
    fn to(protocol: Protocol, root: &tempfile::TempDir) -> Self {
        let far = in_memory::serve(protocol, root.path()).unwrap();
        Self {
            far,
            queues: BTreeMap::new(),
            arrived: VecDeque::new(),
            next_turn: TURN,
            idle_turns: 0,
            work_time: WORK_TIME,
        }
    }

    fn queues(&mut self, conn: ConnId) -> &mut Queues {
        self.queues.entry((conn.id, conn.tag)).or_default()
    }

    fn take_turn(&mut self) {
        self.next_turn = self.now() + TURN;
        std::thread::sleep(self.work_time * self.idle_turns.saturating_sub(1));
        self.idle_turns += 1;

        for (&(id, tag), queues) in &mut self.queues {
            let conn = ConnId { id, tag };
            if !queues.outgoing.is_empty() || !queues.incoming.is_empty() {
                self.idle_turns = 0;
            }

            let count = queues.outgoing.len().min(PIECE);
            if count > 0 {
                self.far.send(conn, &Vec::from_iter(queues.outgoing.drain(..count)));
            } else if std::mem::take(&mut queues.closes) {
                self.far.close(conn);
            }

            if !queues.is_held {
                self.arrived.extend(queues.incoming.pop_front().map(|input| (conn, input)));
            }
            self.far.hold(conn, queues.is_held || !queues.incoming.is_empty());
        }
    }
}

impl Network for SlowLink {
    fn now(&self) -> Duration {
        self.far.now()
    }

    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener> {
        self.far.listen(at, tag)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.far.unlisten(listener);
    }

    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId {
        self.far.connect(from, to, tag)
    }

    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        self.queues(conn).outgoing.extend(bytes);
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        self.queues(conn).is_held = held;
    }

    fn close(&mut self, conn: ConnId) {
        self.queues(conn).closes = true;
        self.hold(conn, false);
    }

    fn abort(&mut self, conn: ConnId) {
        self.queues.remove(&(conn.id, conn.tag));
        self.arrived.retain(|(other, _)| *other != conn);
        self.far.abort(conn);
    }

    fn progress(&mut self, conn: ConnId) -> Progress {
        let progress = self.far.progress(conn);
        Progress { sent: progress.sent + self.queues(conn).outgoing.len() as u64, ..progress }
    }

    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        while self.arrived.is_empty() {
            match self.far.next(until.min(self.next_turn)) {
                Some((conn, Input::Data(bytes))) => {
                    let pieces = bytes.chunks(PIECE).map(|piece| Input::Data(piece.to_vec()));
                    self.queues(conn).incoming.extend(pieces);
                }
                Some((conn, end @ (Input::Eof | Input::Gone(_)))) => {
                    self.queues(conn).incoming.push_back(end);
                }
                Some(other) => self.arrived.push_back(other),
                None if self.now() >= self.next_turn => self.take_turn(),
                None => return None,
            }
        }
        self.arrived.pop_front()
    }
}

#[test]
fn a_correct_server_passes_the_cases_with_bulk_data() {
    for (protocol, id) in [
        (Protocol::Rfc740, "session.sign-off-waits"),
        (Protocol::Rfc740, "output.aborted"),
        (Protocol::Rfc740, "format.long-deck"),
        (Protocol::Rfc114, "file.long"),
        (Protocol::Rfc407, "data.large"),
        (Protocol::Rfc725, "telnet.large"),
    ] {
        let root = tempfile::tempdir().unwrap();
        let net = &mut SlowLink::to(protocol, &root);
        let target = Target::new(protocol, Memory::ADDRESS, None, TIMEOUT);

        let case = cases(protocol).into_iter().find(|case| case.heading.id.ends_with(id));
        let outcome = (case.expect(id).test)(&mut Run::new(&target, net));
        assert!(outcome.is_ok(), "{id}: {outcome:?}");
        assert!(net.now() > 2 * TIMEOUT, "{id} has too little data to tell");
    }
}

/// How long a timeout lasts, in seconds, while `bytes` arrive in each turn for `turns` turns.
fn length_of_timeout(bytes: usize, turns: u32) -> u64 {
    let root = tempfile::tempdir().unwrap();
    let net = &mut SlowLink::to(Protocol::Rfc114, &root);
    net.work_time = Duration::ZERO;
    let pieces = (0..turns).map(|_| Input::Data(vec![0; bytes]));
    net.queues(ConnId { id: u64::MAX, tag: 0 }).incoming.extend(pieces);

    let target = Target::new(Protocol::Rfc114, Memory::ADDRESS, None, TIMEOUT);
    let mut run = Run::new(&target, net);
    assert!(run.dialogue.poll_during(&[], &[], run.timeout()).is_none());
    run.now().as_secs()
}

#[test]
fn a_timeout_bounds_a_silence_but_not_for_ever() {
    assert_eq!(length_of_timeout(0, 0), 5);
    assert_eq!(length_of_timeout(PIECE, 600), 65);

    // A trickle, a stream without end, and a flood.
    assert_eq!(length_of_timeout(1, 600), 5);
    assert_eq!(length_of_timeout(20, 40_000), 3605);
    assert_eq!(length_of_timeout(200_000, 100), 8);
}
