//! Two hosts and the stand-in on a simulated clock, for what would take minutes of real time.

use std::io::ErrorKind;
use std::time::Duration;

use super::host::Host;
use super::imp::{Imp, Losses};
use super::{OWN_HOST, Options};
use crate::base::address::{self, Address};
use crate::transport::{ConnId, Direction, Input, Progress};

const USER: usize = 0;
const SERVER: usize = 1;
const NUMBERS: [u8; 2] = [3, 65];
const CONTACT: Address = Address::new(address::Host::Arpanet(65), 5);
const STEP: Duration = Duration::from_millis(250);
/// No wait of the NCP is longer than this.
const LONGEST: Duration = Duration::from_secs(400);

struct World {
    hosts: [Host; 2],
    imp: Imp,
    /// The server's datagrams reach nobody, and nothing reaches it. Its ready line stays up.
    server_hangs: bool,
    /// The IMP hears nothing.
    imp_is_deaf: bool,
}

impl World {
    fn new(losses: Losses) -> Self {
        let mut hosts = NUMBERS.map(|_| Host::new(Options::default(), 0, Duration::ZERO));
        hosts[SERVER].listen(Address::new(OWN_HOST, 5), None, 0).unwrap();

        let imp = Imp::new(&NUMBERS, losses);
        let mut world = Self { hosts, imp, server_hangs: false, imp_is_deaf: false };
        while world.exchange() {}
        world
    }

    fn now(&self) -> Duration {
        self.hosts[USER].now
    }

    /// Moves the datagrams that wait. Returns whether there were any.
    fn exchange(&mut self) -> bool {
        let mut has_moved = false;
        for index in [SERVER, USER] {
            for datagram in self.hosts[index].transmit() {
                has_moved = true;
                if !(self.imp_is_deaf || index == SERVER && self.server_hangs) {
                    self.imp.receive(NUMBERS[index], &datagram);
                }
            }
        }

        for (number, datagram) in std::mem::take(&mut self.imp.outgoing) {
            let index = usize::from(number == NUMBERS[SERVER]);
            if !(index == SERVER && self.server_hangs) {
                self.hosts[index].receive(&datagram);
            }
        }
        has_moved
    }

    /// The next input of either host. None if none comes for [`LONGEST`].
    fn next(&mut self) -> Option<(usize, ConnId, Input)> {
        let until = self.now() + LONGEST;
        while self.now() < until {
            for index in [USER, SERVER] {
                if let Some((conn, input)) = self.hosts[index].next_input() {
                    return Some((index, conn, input));
                }
            }

            if !self.exchange() && !self.hosts.iter().any(Host::is_busy) {
                for host in &mut self.hosts {
                    host.now += STEP;
                    host.tick();
                }
            }
        }
        None
    }

    /// How the user's stream ends, and after how many seconds.
    fn users_end(&mut self) -> (Result<(), ErrorKind>, u64) {
        let start = self.now();
        loop {
            if let (USER, _, Input::Gone(result)) = self.next().expect("it waits for ever") {
                return (result.map_err(|error| error.kind()), (self.now() - start).as_secs());
            }
        }
    }

    /// Opens a dialogue, and gives the user's end of it.
    fn dialogue(&mut self) -> ConnId {
        let conn = self.hosts[USER].connect(CONTACT, 0);
        for _ in 0..2 {
            assert!(matches!(self.next(), Some((_, _, Input::Connected(_) | Input::Accepted(..)))));
        }
        while self.exchange() {}
        conn
    }

    fn send_and_close(&mut self, index: usize, conn: ConnId, bytes: &[u8]) {
        let now = self.now();
        if let Some(stream) = self.hosts[index].stream(conn.id) {
            stream.send(bytes, usize::MAX, now);
            stream.close(now);
        }
    }
}

#[test]
fn a_silent_imp_is_given_up_and_a_late_one_is_not() {
    let mut world = World::new(Losses::default());
    world.imp_is_deaf = true;
    world.hosts[USER].connect(CONTACT, 0);
    assert_eq!(world.users_end(), (Err(ErrorKind::TimedOut), 60));

    world.hosts[USER].connect(CONTACT, 0);
    world.exchange();
    world.imp_is_deaf = false;
    assert!(matches!(world.next(), Some((_, _, Input::Connected(_) | Input::Accepted(..)))));
}

#[test]
fn a_host_that_hangs_is_given_up_at_every_step() {
    // No RRP.
    let mut world = World::new(Losses::default());
    world.server_hangs = true;
    world.hosts[USER].connect(CONTACT, 0);
    assert_eq!(world.users_end(), (Err(ErrorKind::TimedOut), 60));

    // No matching request, and then no allocation for the rest of the data.
    let mut world = World::new(Losses::default());
    let conn = world.dialogue();
    world.server_hangs = true;
    world.hosts[USER].connect(CONTACT, 0);
    assert_eq!(world.users_end(), (Err(ErrorKind::TimedOut), 60));
    world.send_and_close(USER, conn, &[0; 2000]);
    assert_eq!(world.users_end(), (Err(ErrorKind::TimedOut), 300));

    // No CLS.
    assert!(world.next().is_none());
    assert!(world.hosts[USER].is_idle());
}

#[test]
fn only_what_has_its_rfnm_counts_as_delivered() {
    let mut world = World::new(Losses::default());
    let conn = world.dialogue();
    world.server_hangs = true;

    world.send_and_close(USER, conn, &[0; 2000]);
    while world.exchange() {}
    assert_eq!(
        world.hosts[USER].progress(conn.id),
        Progress { sent: 2000, acknowledged: 877, read: 0 }
    );
}

#[test]
fn a_long_pause_asks_the_allocation_back() {
    let mut world = World::new(Losses::default());
    let conn = world.dialogue();
    world.hosts[SERVER].stream(2).unwrap().is_held = true;
    assert!(world.next().is_none());

    world.send_and_close(USER, conn, b"LATE");
    while world.exchange() {}
    assert_eq!(world.hosts[USER].progress(conn.id).acknowledged, 0);

    world.hosts[SERVER].stream(2).unwrap().is_held = false;
    let mut inputs = std::iter::from_fn(|| world.next());
    assert!(inputs.any(|(_, _, input)| matches!(input, Input::Data(bytes) if bytes == b"LATE")));
}

#[test]
fn the_seventy_first_link_is_refused() {
    let mut world = World::new(Losses::default());
    let to = |socket: u32| CONTACT.with_port(1001 + 2 * socket);
    for socket in 0..71 {
        let at = Address::new(OWN_HOST, to(socket).port());
        world.hosts[SERVER].listen(at, Some(Direction::Send), 0).unwrap();
        world.hosts[USER].connect_data(None, to(socket), Direction::Receive, 0);
    }

    assert_eq!(world.users_end().0, Err(ErrorKind::ResourceBusy));
    let inputs = std::iter::from_fn(|| world.next());
    assert_eq!(inputs.filter(|(.., input)| matches!(input, Input::Connected(_))).count(), 70);
}

/// What the server gets of a file, and whether it is told that this is all.
fn transfer(file: &[u8], losses: Losses) -> (Vec<u8>, bool) {
    let mut world = World::new(losses);
    let conn = world.hosts[USER].connect(CONTACT, 0);
    world.send_and_close(USER, conn, file);

    let mut received = Vec::new();
    while let Some((index, _, input)) = world.next() {
        match (index, input) {
            (SERVER, Input::Data(bytes)) => received.extend(bytes),
            (SERVER, Input::Eof) => return (received, true),
            (_, Input::Gone(_)) => break,
            _ => {}
        }
    }
    (received, false)
}

#[test]
fn whatever_is_lost_a_stream_is_whole_or_known_not_to_be() {
    let mut broken = 0;
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let file: Vec<u8> = (0..random.usize(1..6000)).map(|_| random.u8(..3)).collect();

        let repairable = Losses { from_hosts: 15, incomplete: 15, to_hosts: 0, seed };
        assert!(transfer(&file, repairable) == (file.clone(), true), "{seed}");

        let (received, is_all) = transfer(&file, Losses { to_hosts: 2, ..repairable });
        assert!(file.starts_with(&received), "{seed}");
        assert!(!is_all || received == file, "{seed}");
        broken += usize::from(!is_all);
    }
    assert!((20..190).contains(&broken), "{broken}");
}
