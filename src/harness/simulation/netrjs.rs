//! Users of NETRJS (RFC 740), with truncated records in ASCII.

use std::collections::{BTreeMap, VecDeque};

use rjescope_dissectors::codec::charset::Charset::Ebcdic;

use super::ledger::{Destination, JobIndex, User, Wish};
use super::world::{Device, World};
use super::{USERS, Users};
use crate::job::batch::File;
use crate::transport::memory::Memory;
use crate::transport::{ConnId, Network};

// Appendix A.
const HEADER: u8 = 0xff;
const HEADER_LENGTH: usize = 9;
const END_OF_DATA: u8 = 0xfe;
const READER_RECORD: u8 = 0xc3;
const PUNCH_RECORD: u8 = 0xc5;
const CARDS_IN_TRANSACTION: usize = 10;

// Section C: how far each channel lies above the socket in the greeting.
const READER: u32 = 2;
const PRINTER: u32 = 3;
const PUNCH: u32 = 5;

struct Console {
    conn: ConnId,
    user: User,
    base: u32,
}

#[derive(Default)]
pub struct Netrjs {
    consoles: BTreeMap<User, Console>,
}

impl Netrjs {
    fn console(&mut self, user: User, world: &mut World) -> &Console {
        self.listen(world);
        self.consoles.entry(user).or_insert_with(|| Console::sign_on(user, world))
    }
}

impl Users for Netrjs {
    fn act(&mut self, world: &mut World) {
        let user = world.random.usize(..USERS.len());
        let console = self.console(user, world);

        match world.random.u8(..100) {
            0..22 => console.submit(world),
            22..47 => console.open_output(PRINTER, world),
            47..55 => console.open_output(PUNCH, world),
            55..59 => world.hang_up(console.conn),
            59..62 => drop(console.ask("SIGNOFF", world)),
            62..70 => console.meddle(world),
            _ => console.steer(world),
        }
    }

    fn listen(&mut self, world: &mut World) {
        for console in self.consoles.values() {
            console.read(world);
        }
        self.consoles.retain(|_, console| !world.controls[&console.conn.id].is_closed);
    }

    fn collect(&mut self, world: &mut World) {
        for user in 0..USERS.len() {
            let console = self.console(user, world);
            console.ask("RESET ALL", world);

            // Each channel carries one output, and REPEAT may have asked for more.
            let mut tries = 10 * world.ledger.jobs.len();
            let is_own = |world: &World, job: JobIndex| world.ledger.jobs[job].owner == user;
            while tries > 0 && world.ledger.missing().iter().any(|(job, _)| is_own(world, *job)) {
                console.open_output(PRINTER, world);
                console.open_output(PUNCH, world);
                tries -= 1;
            }
        }
    }
}

impl Console {
    fn sign_on(user: User, world: &mut World) -> Self {
        let conn = world.call();
        world.settle();
        let greeting = world.lines(conn).concat();
        let base = greeting.split_once("S=").unwrap().1.trim().parse().unwrap();

        let console = Self { conn, user, base };
        let welcome = console.ask(&format!("SIGNON {}", USERS[user]), world);
        assert!(welcome.contains("HAS SIGNED ON"));
        console
    }

    /// Returns all that the console says at once.
    fn ask(&self, line: &str, world: &mut World) -> String {
        world.say(self.conn, line);
        world.settle();
        self.read(world)
    }

    fn read(&self, world: &mut World) -> String {
        let lines = world.lines(self.conn);
        for line in &lines {
            if let [_, "JOB", name, "ACCEPTED", ..] = line.split(' ').collect::<Vec<_>>()[..] {
                let job = world.ledger.jobs.iter().position(|job| job.name == name).unwrap();
                assert_eq!(world.ledger.jobs[job].owner, self.user, "a stranger hears: {line}");
                world.ledger.acknowledge(job, name);
            }
        }
        lines.join("\n")
    }

    fn open(&self, channel: u32, device: Device, world: &mut World) {
        let conn = world.net.connect(None, Memory::ADDRESS.with_port(self.base + channel), 0);
        world.note(format!("{} opens S+{channel} as {}", self.conn.id, conn.id));
        world.attach(conn, device);
        world.settle();
    }

    fn open_output(&self, channel: u32, world: &mut World) {
        let destination = Destination::Terminal(self.user);
        self.open(channel, Device::Printer { destination, received: Vec::new() }, world);
    }

    fn submit(&self, world: &mut World) {
        let count = world.random.usize(1..4);
        let jobs: Vec<_> =
            (0..count).map(|_| world.ledger.add(self.user, &mut world.random)).collect();

        let mut cards = Vec::new();
        for &job in &jobs {
            let job = &mut world.ledger.jobs[job];
            cards.extend(job.deck());
            for output in job.outputs.iter_mut() {
                output.direct(Destination::Terminal(self.user), Wish::Held);
            }
        }

        let bytes = stream_of(&cards);
        let pieces: VecDeque<_> = bytes.chunks(bytes.len().div_ceil(3)).map(Vec::from).collect();
        self.open(READER, Device::Reader { jobs, pieces }, world);
    }

    /// Gives a command about one of the user's own jobs.
    fn steer(&self, world: &mut World) {
        let Some(job) = world.ledger.pick(|owner| owner == self.user, &mut world.random) else {
            return;
        };
        let name = world.ledger.id(job);

        match world.random.u8(..10) {
            0 => {
                if is_done(&self.ask(&format!("CAN {name}"), world)) {
                    world.ledger.jobs[job].cancel();
                }
            }
            1 | 2 => self.route(job, world),
            _ => {
                let lines = [
                    format!("DEFER {name}"),
                    format!("RESET {name}"),
                    format!("RST {name}"),
                    format!("RST {name} JOB"),
                    format!("REPEAT {name}"),
                    "RESET ALL".into(),
                    "BSP".into(),
                    "RST PRINTER".into(),
                    "STATUS JOBS".into(),
                ];
                self.ask(&world.random.choice(lines).unwrap(), world);
            }
        }
    }

    /// What the old terminal does not have whole must reach the new one whole.
    fn route(&self, job: JobIndex, world: &mut World) {
        let to = (self.user + 1) % USERS.len();
        world.devices_wait = true;
        let answer = self.ask(&format!("ROUTE {} {}", USERS[to], world.ledger.id(job)), world);
        world.devices_wait = false;

        if is_done(&answer) {
            let job = &mut world.ledger.jobs[job];
            job.owner = to;
            for file in File::BOTH {
                let output = &mut job.outputs[file];
                let wish = if output.is_whole() { Wish::Waived } else { output.wish };
                output.direct(Destination::Terminal(to), wish);
            }
        }
        world.settle();
    }

    /// Tries a command on another user's job.
    fn meddle(&self, world: &mut World) {
        let Some(job) = world.ledger.pick(|owner| owner != self.user, &mut world.random) else {
            return;
        };

        let route = format!("ROUTE {}", USERS[self.user]);
        let verb = world.random.choice(["CAN", "ABORT", "DEFER", &route]).unwrap();
        let line = format!("{verb} {}", world.ledger.id(job));
        assert!(!is_done(&self.ask(&line, world)), "a stranger may say {line}");
    }
}

fn is_done(answer: &str) -> bool {
    answer.contains("DONE FOR")
}

/// What a reader sends for `cards`.
fn stream_of(cards: &[String]) -> Vec<u8> {
    let mut stream = Vec::new();
    for (number, cards) in (0u16..).zip(cards.chunks(CARDS_IN_TRANSACTION)) {
        let mut records = Vec::new();
        for card in cards {
            records.extend([READER_RECORD, card.len() as u8]);
            records.extend(card.bytes());
        }

        stream.extend([HEADER, 0]);
        stream.extend(number.to_be_bytes());
        stream.extend((records.len() as u32 * 8).to_be_bytes());
        stream.push(0);
        stream.extend(records);
    }
    stream.push(END_OF_DATA);
    stream
}

/// The whole records of an output stream, as text.
pub fn records(mut stream: &[u8]) -> Vec<String> {
    let mut records = Vec::new();
    loop {
        stream = match *stream {
            [HEADER, ..] if stream.len() >= HEADER_LENGTH => &stream[HEADER_LENGTH..],
            [op_code, length, ref rest @ ..]
                if op_code != HEADER && rest.len() >= length.into() =>
            {
                let (text, rest) = rest.split_at(length.into());
                records.push(match op_code {
                    PUNCH_RECORD => Ebcdic.text(text),
                    _ => String::from_utf8_lossy(text).into(),
                });
                rest
            }
            _ => return records,
        };
    }
}
