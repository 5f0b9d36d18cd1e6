//! The network, the server on it, and the users' readers and printers.
//!
//! The devices work by themselves whenever the network runs. Each moves a piece and then, at
//! random, goes on, falls asleep until it is woken, or resets its connection.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rjescope_dissectors::Protocol;
use tempfile::TempDir;

use super::ledger::{Destination, JobIndex, Ledger, User, Wish};
use super::{STALL, ftp, netrjs};
use crate::base::hosts::Hosts;
use crate::peer::server::{self, Access, Limits, Settings};
use crate::transport::memory::Memory;
use crate::transport::watched::Watched;
use crate::transport::{ConnId, Input, Network};

const RETRY: Duration = Duration::from_secs(2);
/// How far the server may send ahead of a reader. It is less than a long listing.
const WINDOW: u64 = 4096;
const FIRST_PORT: u32 = 4000;

/// What answers on a port of ours.
#[derive(Clone)]
enum Socket {
    Printer(User),
    Reader(Vec<JobIndex>),
    /// The data port of the FTP dialogue with this id.
    FtpData(u64),
}

pub enum Device {
    Printer { destination: Destination, received: Vec<u8> },
    Reader { jobs: Vec<JobIndex>, pieces: VecDeque<Vec<u8>> },
}

/// A control connection or console.
#[derive(Default)]
pub struct Control {
    received: Vec<u8>,
    pub is_closed: bool,
}

pub struct World {
    pub protocol: Protocol,
    pub net: Memory,
    pub random: fastrand::Rng,
    pub ledger: Ledger,
    pub controls: BTreeMap<u64, Control>,
    devices: BTreeMap<u64, (ConnId, Device)>,
    sockets: BTreeMap<u32, Socket>,
    pub ftp: BTreeMap<u64, ftp::Dialogue>,
    /// The FTP dialogue that each data connection belongs to.
    ftp_transfers: BTreeMap<u64, u64>,
    /// The devices see nothing for now, so that a user can first enter an answer in the ledger.
    pub devices_wait: bool,
    unseen: VecDeque<(ConnId, Input)>,
    /// The devices no longer sleep or fail.
    is_calm: bool,
    server: Watched,
    seed: u64,
    /// What has happened, to be shown if the run fails.
    story: Vec<String>,
    _spool: TempDir,
}

impl World {
    pub fn new(protocol: Protocol, seed: u64) -> Self {
        let spool = tempfile::tempdir().unwrap();
        let path = spool.path().to_owned();
        let server = Watched::new(move || {
            let limits = Limits { retry: RETRY, ..Limits::DEFAULT };
            let host = format!("{}=127.0.0.1", ftp::HOST).parse().unwrap();
            let access = Access::new(Vec::new(), Hosts(vec![host])).unwrap();
            let settings =
                Settings { spool: Some(path.clone()), access, limits, ..Settings::default() };
            server::build(protocol, settings).unwrap()
        });

        let mut net = Memory::new(Box::new(server.clone()));
        net.set_window(WINDOW);
        net.listen(Memory::ADDRESS.with_port(ftp::PORT), 0).unwrap();
        Self {
            protocol,
            net,
            random: fastrand::Rng::with_seed(seed),
            ledger: Ledger::default(),
            controls: BTreeMap::new(),
            devices: BTreeMap::new(),
            sockets: BTreeMap::new(),
            ftp: BTreeMap::new(),
            ftp_transfers: BTreeMap::new(),
            devices_wait: false,
            unseen: VecDeque::new(),
            is_calm: false,
            server,
            seed,
            story: Vec::new(),
            _spool: spool,
        }
    }

    pub fn note(&mut self, what: String) {
        self.story.push(format!("{:8.1} {what}", self.net.now().as_secs_f64()));
    }

    pub fn capture(&self) -> Vec<u8> {
        self.server.capture()
    }

    /// True in `percent` of all calls, until the world has calmed down.
    pub fn chance(&mut self, percent: u8) -> bool {
        !self.is_calm && self.random.u8(..100) < percent
    }

    pub fn crash(&mut self) {
        self.note("the server crashes".into());
        self.server.crash();
        self.wait(Duration::from_millis(100));
    }

    /// Wakes everything for good, and leaves time for every retry.
    pub fn calm_down(&mut self) {
        self.note("all is calm".into());
        self.is_calm = true;
        self.wake_devices();
        self.wait(STALL);
    }

    /// Lets the network run until nothing more happens, and for at least `time`.
    pub fn wait(&mut self, time: Duration) {
        let until = self.net.now() + time;
        while let Some((conn, input)) = self.next_input(until) {
            if self.controls.contains_key(&conn.id) {
                self.control_input(conn, input);
            } else if self.devices_wait {
                self.unseen.push_back((conn, input));
            } else if let Input::Accepted(listener, _) = input {
                self.accept(conn, listener.address.port());
            } else if self.ftp.contains_key(&conn.id) {
                self.ftp_input(conn, input);
            } else {
                self.device_input(conn, input);
            }
        }
    }

    fn next_input(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        let unseen = if self.devices_wait { None } else { self.unseen.pop_front() };
        unseen.or_else(|| self.net.next(until))
    }

    /// Lets the network run for two of the server's ticks.
    pub fn settle(&mut self) {
        self.wait(Duration::from_millis(200));
    }

    pub fn call(&mut self) -> ConnId {
        let conn = self.net.connect(None, Memory::ADDRESS, 0);
        self.controls.insert(conn.id, Control::default());
        conn
    }

    pub fn say(&mut self, conn: ConnId, line: &str) {
        self.note(format!("{} > {}", conn.id, line.escape_debug()));
        self.net.send(conn, format!("{line}\r\n").as_bytes());
    }

    /// Resets a control connection.
    pub fn hang_up(&mut self, conn: ConnId) {
        self.note(format!("{} hangs up", conn.id));
        self.net.abort(conn);
        self.controls.insert(conn.id, Control { received: Vec::new(), is_closed: true });
        self.settle();
    }

    /// Takes the whole lines that have come on a control connection.
    pub fn lines(&mut self, conn: ConnId) -> Vec<String> {
        let received = &mut self.controls.get_mut(&conn.id).unwrap().received;
        let end = received.iter().rposition(|&byte| byte == b'\n').map_or(0, |last| last + 1);
        let lines = lines_of(&received.drain(..end).collect::<Vec<_>>());

        for line in lines.iter().filter(|line| !line.ends_with("..")) {
            self.note(format!("{} < {line}", conn.id));
        }
        lines
    }

    fn control_input(&mut self, conn: ConnId, input: Input) {
        let control = self.controls.get_mut(&conn.id).unwrap();
        match input {
            Input::Data(bytes) => control.received.extend(bytes),
            Input::Eof | Input::Gone(_) => {
                control.is_closed = true;
                self.net.close(conn);
            }
            _ => {}
        }
    }

    /// A new port that takes output.
    pub fn printer(&mut self, owner: User) -> u32 {
        self.open(Socket::Printer(owner))
    }

    /// A new port that sends the decks of `jobs` to whoever connects.
    pub fn reader(&mut self, jobs: &[JobIndex]) -> u32 {
        self.open(Socket::Reader(jobs.into()))
    }

    pub fn ftp_data_port(&mut self, dialogue: u64) -> u32 {
        self.open(Socket::FtpData(dialogue))
    }

    /// Whose reader or printer a port is.
    pub fn owner_of(&self, port: u32) -> User {
        match &self.sockets[&port] {
            Socket::Printer(owner) => *owner,
            Socket::Reader(jobs) => self.ledger.jobs[jobs[0]].owner,
            Socket::FtpData(_) => panic!("port {port} is no device's"),
        }
    }

    fn open(&mut self, socket: Socket) -> u32 {
        let port = FIRST_PORT + self.sockets.len() as u32;
        self.net.listen(Memory::ADDRESS.with_port(port), 0).unwrap();
        self.sockets.insert(port, socket);
        port
    }

    fn accept(&mut self, conn: ConnId, port: u32) {
        if port == ftp::PORT {
            self.ftp_accept(conn);
            return;
        }

        let device = match self.sockets[&port].clone() {
            Socket::FtpData(dialogue) => {
                self.ftp_transfers.insert(conn.id, dialogue);
                match self.ftp_device(dialogue) {
                    Some(port) => self.accept(conn, port),
                    None => self.net.abort(conn),
                }
                return;
            }
            Socket::Printer(_) => {
                let destination = Destination::Port(port);
                let is_shared = self.protocol != Protocol::Rfc725 && self.is_printing(destination);
                assert!(!is_shared, "two outputs go to port {port} at once");
                Device::Printer { destination, received: Vec::new() }
            }
            Socket::Reader(jobs) => {
                let cards: Vec<_> =
                    jobs.iter().flat_map(|job| self.ledger.jobs[*job].deck()).collect();
                let bytes = (cards.join("\r\n") + "\r\n").into_bytes();
                let pieces = bytes.chunks(bytes.len().div_ceil(3)).map(Vec::from).collect();
                Device::Reader { jobs, pieces }
            }
        };

        self.note(format!("{} comes to port {port}", conn.id));
        self.attach(conn, device);
    }

    fn is_printing(&self, at: Destination) -> bool {
        let mut devices = self.devices.values();
        devices.any(|(_, device)| matches!(device, Device::Printer { destination, .. } if *destination == at))
    }

    /// Puts a device on a connection.
    pub fn attach(&mut self, conn: ConnId, device: Device) {
        self.devices.insert(conn.id, (conn, device));
        self.go_on(conn);
    }

    pub fn wake_devices(&mut self) {
        let conns: Vec<_> = self.devices.values().map(|(conn, _)| *conn).collect();
        for conn in conns {
            if !self.chance(40) {
                self.net.hold(conn, false);
                self.go_on(conn);
            }
        }
        self.settle();
    }

    /// Has a device fail, sleep or work.
    fn go_on(&mut self, conn: ConnId) {
        if self.chance(4) {
            self.break_off(conn);
            return;
        }

        let sleeps = self.chance(35);
        match self.devices.get_mut(&conn.id) {
            Some((_, Device::Printer { .. })) => self.net.hold(conn, sleeps),
            Some((_, Device::Reader { pieces, .. })) if !sleeps => match pieces.pop_front() {
                Some(piece) => self.net.send(conn, &piece),
                None => self.net.close(conn),
            },
            _ => {}
        }
    }

    fn break_off(&mut self, conn: ConnId) {
        self.net.abort(conn);

        // RFC 477 has acknowledged the job already, and gives it up with its deck.
        if let Some((_, Device::Reader { jobs, .. })) = self.devices.get(&conn.id)
            && self.protocol == Protocol::Rfc477
        {
            self.ledger.jobs[jobs[0]].is_withdrawn = true;
        }
        self.end(conn, false, "is reset by us");
    }

    fn device_input(&mut self, conn: ConnId, input: Input) {
        let Some((_, device)) = self.devices.get_mut(&conn.id) else { return };
        match (device, input) {
            (Device::Printer { received, .. }, Input::Data(bytes)) => {
                received.extend(bytes);
                self.go_on(conn);
            }
            (Device::Reader { .. }, Input::Drained) => self.go_on(conn),
            (_, Input::Eof) => {
                self.net.close(conn);
                self.end(conn, true, "has ended");
            }
            (_, Input::Gone(_)) => self.end(conn, false, "is reset"),
            _ => {}
        }
    }

    /// Enters what a printer has received. Only NETRJS goes on where an output broke off.
    fn end(&mut self, conn: ConnId, is_orderly: bool, how: &str) {
        let Some((_, device)) = self.devices.remove(&conn.id) else { return };
        if let Some(dialogue) = self.ftp_transfers.remove(&conn.id) {
            self.ftp_say(dialogue, if is_orderly { "226 Done" } else { "426 Broken" });
        }

        let Device::Printer { destination, received } = device else {
            self.note(format!("{}, a reader, {how}", conn.id));
            return;
        };

        let is_netrjs = self.protocol == Protocol::Rfc740;
        let lines = if is_netrjs { netrjs::records(&received) } else { printed(&received) };
        self.note(format!(
            "{}, a printer, {how}: {} lines, {:.24?}",
            conn.id,
            lines.len(),
            lines.first()
        ));

        let output = self.ledger.receive(destination, &lines, is_orderly || is_netrjs);
        let is_discarded = output.is_some_and(|output| output.wish == Wish::Discarded);
        assert!(!is_discarded || !is_orderly || is_netrjs, "discarded output was sent to its end");
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!(
                "{}\nThat was {} with seed {}.",
                self.story.join("\n"),
                self.protocol,
                self.seed
            );
        }
    }
}

fn lines_of(bytes: &[u8]) -> Vec<String> {
    String::from_utf8_lossy(bytes).lines().map(str::to_owned).collect()
}

/// The lines, or else the fixed records, that an RJE printer has received.
fn printed(bytes: &[u8]) -> Vec<String> {
    const RECORD: usize = 133;

    if bytes.contains(&b'\n') {
        return lines_of(bytes);
    }
    bytes.chunks(RECORD).map(|record| String::from_utf8_lossy(record).into()).collect()
}
