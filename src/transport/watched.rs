//! A server under test on the network in memory. Its traffic is recorded, and it can crash.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io;
use std::rc::Rc;
use std::time::Duration;

use super::record::By;
use super::{ConnId, Input, Listener, Network, Progress, Recorder, Server};
use crate::base::address::{Address, Host};

/// The network has one handle, and the test keeps another.
#[derive(Clone)]
pub struct Watched(Rc<RefCell<Process>>);

struct Process {
    start: Box<dyn Fn() -> Box<dyn Server>>,
    /// None only while it restarts.
    server: Option<Box<dyn Server>>,
    is_to_crash: bool,
    sockets: Sockets,
}

/// What a crash would close.
#[derive(Default)]
struct Sockets {
    recorder: Recorder,
    connections: BTreeMap<u64, ConnId>,
    listeners: Vec<Listener>,
}

impl Watched {
    pub fn new(start: impl Fn() -> Box<dyn Server> + 'static) -> Self {
        let mut sockets = Sockets::default();
        // The recorder keeps packets from its first `take` on.
        sockets.recorder.take();

        let server = Some(start());
        let process = Process { start: Box::new(start), server, is_to_crash: false, sockets };
        Self(Rc::new(RefCell::new(process)))
    }

    /// At the next tick, all its connections are reset and a new server takes its place.
    pub fn crash(&self) {
        self.0.borrow_mut().is_to_crash = true;
    }

    /// Its traffic so far, as a pcap file.
    pub fn capture(&self) -> Vec<u8> {
        self.0.borrow_mut().sockets.recorder.take()
    }

    fn run(&self, net: &mut dyn Network, act: impl FnOnce(&mut dyn Server, &mut Tap<'_>)) {
        let Process { server, sockets, .. } = &mut *self.0.borrow_mut();
        if let Some(server) = server {
            act(&mut **server, &mut Tap { net, sockets });
        }
    }
}

impl Process {
    fn restart(&mut self, net: &mut dyn Network) {
        for listener in self.sockets.listeners.drain(..) {
            net.unlisten(listener);
        }
        for conn in std::mem::take(&mut self.sockets.connections).into_values() {
            self.sockets.recorder.reset(conn, By::Us, net.now());
            net.abort(conn);
        }

        // The old server must let go of its spool first.
        self.server = None;
        self.server = Some((self.start)());
        self.is_to_crash = false;
    }
}

impl Server for Watched {
    fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        self.run(net, |server, tap| {
            tap.record(conn, &input);
            server.input(conn, input, tap);
        });
    }

    fn tick(&mut self, net: &mut dyn Network) {
        if self.0.borrow().is_to_crash {
            self.0.borrow_mut().restart(net);
        }
        self.run(net, |server, tap| server.tick(tap));
    }

    fn stop(&mut self, net: &mut dyn Network) {
        self.run(net, |server, tap| server.stop(tap));
    }
}

/// The network as the server sees it.
struct Tap<'a> {
    net: &'a mut dyn Network,
    sockets: &'a mut Sockets,
}

impl Tap<'_> {
    fn record(&mut self, conn: ConnId, input: &Input) {
        let Sockets { recorder, connections, .. } = &mut *self.sockets;
        let now = self.net.now();

        match input {
            Input::Accepted(_, ends) => {
                connections.insert(conn.id, conn);
                recorder.open(conn, *ends, By::Peer, now);
            }
            Input::Connected(ends) => recorder.open(conn, *ends, By::Us, now),
            Input::Data(bytes) => recorder.data(conn, By::Peer, bytes, now),
            Input::Eof => recorder.fin(conn, By::Peer, now),
            Input::Gone(Ok(())) => recorder.forget(conn),
            Input::Gone(Err(_)) => recorder.reset(conn, By::Peer, now),
            Input::Drained => {}
        }
    }
}

impl Network for Tap<'_> {
    fn now(&self) -> Duration {
        self.net.now()
    }

    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener> {
        let listener = self.net.listen(at, tag)?;
        self.sockets.listeners.push(listener);
        Ok(listener)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.sockets.listeners.retain(|other| *other != listener);
        self.net.unlisten(listener);
    }

    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId {
        let conn = self.net.connect(from, to, tag);
        self.sockets.connections.insert(conn.id, conn);
        conn
    }

    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        self.sockets.recorder.data(conn, By::Us, bytes, self.net.now());
        self.net.send(conn, bytes);
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        self.net.hold(conn, held);
    }

    fn close(&mut self, conn: ConnId) {
        self.sockets.recorder.fin(conn, By::Us, self.net.now());
        self.net.close(conn);
    }

    fn deliver(&mut self, conn: ConnId) {
        self.sockets.recorder.fin(conn, By::Us, self.net.now());
        self.net.deliver(conn);
    }

    fn progress(&mut self, conn: ConnId) -> Progress {
        self.net.progress(conn)
    }

    fn abort(&mut self, conn: ConnId) {
        self.sockets.recorder.reset(conn, By::Us, self.net.now());
        self.net.abort(conn);
    }

    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        self.net.next(until)
    }
}
