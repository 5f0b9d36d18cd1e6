//! Holds back a server's replies until the changes that they report are on the disk.
//!
//! A server changes its spool and replies, without waiting. [`Durable`] stands between it and the
//! network. Whatever the server sends or closes after a change, in the same input or tick, is
//! queued until that change is committed. What follows on the same connection queues behind it.
//! Other connections go on, so nobody waits for the syncs of others.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, ErrorKind};
use std::task::Waker;
use std::time::Duration;

use crate::base::address::{Address, Host};
use crate::job::batch::{Commits, Ticket};
use crate::transport::{
    ConnId, Direction, Input, Listener, Network, Progress, SERVER_BACKLOG, Server,
};

/// `server` as it is to be run. Without a spool there are no commits to wait for.
pub fn durable(commits: Option<Commits>, server: impl Server + 'static) -> Box<dyn Server> {
    match commits {
        Some(commits) => {
            Box::new(Durable { server, commits, queues: BTreeMap::new(), is_woken: None })
        }
        None => Box::new(server),
    }
}

enum Operation {
    Send(Vec<u8>),
    Close,
    Deliver,
}

impl Operation {
    fn size(&self) -> usize {
        match self {
            Self::Send(bytes) => bytes.len(),
            Self::Close | Self::Deliver => 0,
        }
    }

    fn carry_out(&self, conn: ConnId, net: &mut dyn Network) {
        match self {
            Self::Send(bytes) => net.send(conn, bytes),
            Self::Close => net.close(conn),
            Self::Deliver => net.deliver(conn),
        }
    }
}

/// What waits for the disk on one connection.
struct Queue {
    conn: ConnId,
    operations: VecDeque<(Ticket, Operation)>,
    bytes: usize,
}

impl Queue {
    /// Carries out what has waited for the changes up to `committed`.
    fn release(&mut self, committed: Ticket, net: &mut dyn Network) {
        while let Some((ticket, operation)) = self.operations.front()
            && *ticket <= committed
        {
            operation.carry_out(self.conn, net);
            self.bytes -= operation.size();
            self.operations.pop_front();
        }
    }
}

struct Durable<S> {
    server: S,
    commits: Commits,
    /// By the id of the connection.
    queues: BTreeMap<u64, Queue>,
    /// Whether a commit wakes the network. None before the network is known.
    is_woken: Option<bool>,
}

impl<S: Server> Durable<S> {
    fn turn(&mut self, net: &mut dyn Network, act: impl FnOnce(&mut S, &mut dyn Network)) {
        let is_woken = *self
            .is_woken
            .get_or_insert_with(|| net.waker().map(|waker| self.commits.wake(waker)).is_some());

        self.release(net);
        self.act(net, act);

        // The jobs that waited for the commit may start, and their output is a change too.
        let mut committed = None;
        while !is_woken && committed != Some(self.commits.issued()) {
            committed = Some(self.commits.issued());
            self.commits.wait();
            self.release(net);
            self.act(net, |server, net| server.tick(net));
        }
    }

    fn act(&mut self, net: &mut dyn Network, act: impl FnOnce(&mut S, &mut dyn Network)) {
        let Self { server, commits, queues, .. } = self;
        act(server, &mut Gate { net, commits, queues, issued_before: commits.issued() });
    }

    /// Sends what may go now. A connection is reset if it waits for what cannot be stored, or if
    /// too much has gathered for it.
    fn release(&mut self, net: &mut dyn Network) {
        let committed = self.commits.poll();
        let mut failed = Vec::new();

        self.queues.retain(|_, queue| {
            if let Some(committed) = committed {
                queue.release(committed, net);
            }
            if committed.is_none() || queue.bytes > SERVER_BACKLOG {
                failed.push(queue.conn);
                return false;
            }
            !queue.operations.is_empty()
        });

        for conn in failed {
            net.abort(conn);
            let gone = Input::Gone(Err(ErrorKind::ConnectionAborted.into()));
            self.act(net, |server, net| server.input(conn, gone, net));
        }
    }
}

impl<S: Server> Server for Durable<S> {
    fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        self.turn(net, |server, net| server.input(conn, input, net));
    }

    fn tick(&mut self, net: &mut dyn Network) {
        self.turn(net, |server, net| server.tick(net));
    }

    fn stop(&mut self, net: &mut dyn Network) {
        self.act(net, |server, net| server.stop(net));
        self.commits.wait();
        self.release(net);
    }
}

/// The network as the server sees it during one input or tick.
struct Gate<'a> {
    net: &'a mut dyn Network,
    commits: &'a Commits,
    queues: &'a mut BTreeMap<u64, Queue>,
    /// The last change before this input or tick.
    issued_before: Ticket,
}

impl Gate<'_> {
    fn pass(&mut self, conn: ConnId, operation: Operation) {
        let issued = self.commits.issued();
        let ticket = if issued > self.issued_before { issued } else { 0 };
        if ticket == 0 && !self.queues.contains_key(&conn.id) {
            operation.carry_out(conn, self.net);
            return;
        }

        let empty = || Queue { conn, operations: VecDeque::new(), bytes: 0 };
        let queue = self.queues.entry(conn.id).or_insert_with(empty);
        queue.bytes += operation.size();
        queue.operations.push_back((ticket, operation));
    }
}

impl Network for Gate<'_> {
    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        self.pass(conn, Operation::Send(bytes.into()));
    }

    fn close(&mut self, conn: ConnId) {
        self.pass(conn, Operation::Close);
    }

    fn deliver(&mut self, conn: ConnId) {
        self.pass(conn, Operation::Deliver);
    }

    fn abort(&mut self, conn: ConnId) {
        self.queues.remove(&conn.id);
        self.net.abort(conn);
    }

    fn progress(&mut self, conn: ConnId) -> Progress {
        let mut progress = self.net.progress(conn);
        progress.sent += self.queues.get(&conn.id).map_or(0, |queue| queue.bytes as u64);
        progress
    }

    fn now(&self) -> Duration {
        self.net.now()
    }

    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener> {
        self.net.listen(at, tag)
    }

    fn listen_data(&mut self, at: Address, way: Direction, tag: u64) -> io::Result<Listener> {
        self.net.listen_data(at, way, tag)
    }

    fn connect_data(
        &mut self,
        from: Option<Address>,
        to: Address,
        way: Direction,
        tag: u64,
    ) -> ConnId {
        self.net.connect_data(from, to, way, tag)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.net.unlisten(listener);
    }

    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId {
        self.net.connect(from, to, tag)
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        self.net.hold(conn, held);
    }

    fn waker(&self) -> Option<Waker> {
        self.net.waker()
    }

    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        self.net.next(until)
    }
}
