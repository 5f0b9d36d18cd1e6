//! Seeded simulations of the job servers, on the network in memory and with a spool.
//!
//! Three users give random commands. Their readers and printers pause, stall and break off, and
//! the server crashes now and then. At the end everyone behaves, and fetches what is still held.
//! The run fails unless:
//!
//! - each acknowledged job's output has reached its own destination whole, or its owner gave it up;
//! - no user has touched, heard of or received another's job;
//! - `check` has no finding against the server.
//!
//! The users' side is written here from the RFCs, and shares no code with our clients. `world` has
//! the network and the devices, `ftp` an FTP server, `ledger` what is owed to whom, and the rest a
//! protocol each.
//!
//! A failure prints its seed and dialogue. `RJESCOPE_SEEDS=100..200` runs other seeds.

mod classic;
mod ftp;
mod ledger;
mod netrjs;
mod rfc725;
mod terminal;
mod world;

use std::ops::Range;
use std::time::Duration;

use rjescope_dissectors::check::Finding;
use rjescope_dissectors::{Event, Protocol, Side};
use world::World;

use crate::analyzer::check::{Checking, FindingObserver, Policy};
use crate::analyzer::pipeline;
use crate::analyzer::session::{Connection, Hints, Observer};
use crate::output::{Out, finding};

const USERS: [&str; 3] = ["ANN", "BOB", "CY"];
const SEEDS: Range<u64> = 0..3;
const STEPS: usize = 200;
/// This is longer than any time limit on a transfer.
const STALL: Duration = Duration::from_secs(310);

/// The users of one protocol.
trait Users {
    /// Has some user do something.
    fn act(&mut self, world: &mut World);

    /// Takes in what the server has said meanwhile.
    fn listen(&mut self, world: &mut World);

    /// Fetches all output that waits for its user.
    fn collect(&mut self, world: &mut World);
}

fn simulate<U: Users>(protocol: Protocol, users: impl Fn(&mut World) -> U) {
    let mut whole_outputs = 0;
    for seed in seeds() {
        let mut world = World::new(protocol, seed);
        let mut users = users(&mut world);

        for _ in 0..STEPS {
            match world.random.u32(..100) {
                0..2 => world.crash(),
                2 => world.wait(STALL),
                3..15 => world.wait(Duration::from_secs(1)),
                15..35 => world.wake_devices(),
                _ => users.act(&mut world),
            }
            users.listen(&mut world);
        }

        world.calm_down();
        users.listen(&mut world);
        world.ledger.assert_sent_output_arrived();

        users.collect(&mut world);
        whole_outputs += world.ledger.assert_all_arrived();
        assert_eq!(findings_against_server(&world.capture()), "");
    }
    assert!(whole_outputs >= 10 * seeds().count(), "only {whole_outputs} outputs were delivered");
}

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("RJESCOPE_SEEDS") else { return SEEDS };
    let (first, end) = text.split_once("..").expect("write RJESCOPE_SEEDS=FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

/// The findings, as `check` prints them.
struct Report {
    out: Out,
    events: usize,
}

impl Observer for Report {
    fn event(&mut self, connection: &Connection, _: &Event<'_>) {
        self.events += usize::from(connection.session_protocol().is_some());
    }
}

impl FindingObserver for Report {
    fn finding(&mut self, connection: &Connection, found: &Finding) {
        finding::diagnostic(&mut self.out, "the capture", connection, found);
    }
}

fn findings_against_server(capture: &[u8]) -> String {
    let policy = Policy { judge: Some(Side::Server), ..Policy::default() };
    let report = Report { out: Out::in_memory(), events: 0 };
    let checking = Checking::new(report, Some(policy), Default::default());

    let report = pipeline::read_bytes(capture, Hints::default(), checking).unwrap().observer.inner;
    assert!(report.events > STEPS, "the sessions were not recognised");
    report.out.into_string()
}

#[test]
fn rfc_360() {
    simulate(Protocol::Rfc360, classic::Classic::new);
}

#[test]
fn rfc_407() {
    simulate(Protocol::Rfc407, classic::Classic::new);
}

#[test]
fn rfc_477() {
    simulate(Protocol::Rfc477, classic::Classic::new);
}

#[test]
fn rfc_725() {
    simulate(Protocol::Rfc725, rfc725::Rfc725::new);
}

#[test]
fn rfc_740() {
    simulate(Protocol::Rfc740, |_| netrjs::Netrjs::default());
}
