//! Users of RFC 360, 407 and 477.

use std::collections::VecDeque;

use rjescope_dissectors::Protocol;

use super::ledger::{Destination, JobIndex, User, Wish};
use super::terminal::{Reply, Terminal};
use super::world::World;
use super::{USERS, Users, ftp};
use crate::job::batch::File;

/// A disposition as the user writes it, and what it means for the ledger.
struct Choice {
    text: String,
    wish: Wish,
    port: Option<u32>,
}

impl Choice {
    fn enter(&self, job: JobIndex, file: File, world: &mut World) {
        let output = &mut world.ledger.jobs[job].outputs[file];
        output.wish = self.wish;
        if let Some(port) = self.port {
            output.direct(Destination::Port(port), self.wish);
        }
    }
}

struct Session {
    terminal: Terminal,
    /// The user's two printers.
    printers: [u32; 2],
    /// The jobs of the stack being read that have no id yet.
    unnamed: VecDeque<JobIndex>,
    has_said_bye: bool,
}

pub struct Classic {
    printers: Vec<[u32; 2]>,
    sessions: Vec<Session>,
}

impl Classic {
    pub fn new(world: &mut World) -> Self {
        let printers =
            (0..USERS.len()).map(|user| [user; 2].map(|user| world.printer(user))).collect();
        Self { printers, sessions: Vec::new() }
    }

    /// The user's session, which is opened if need be.
    fn session(&mut self, user: User, world: &mut World) -> &mut Session {
        self.listen(world);

        let is_usable = |session: &Session| session.terminal.user == user && !session.has_said_bye;
        if !self.sessions.iter().any(is_usable) {
            self.sessions.push(Session {
                terminal: Terminal::log_on(user, world),
                printers: self.printers[user],
                unnamed: VecDeque::new(),
                has_said_bye: false,
            });
        }
        self.sessions.iter_mut().find(|session| is_usable(session)).unwrap()
    }
}

impl Users for Classic {
    fn act(&mut self, world: &mut World) {
        let user = world.random.usize(..USERS.len());
        let session = self.session(user, world);
        let is_rfc477 = world.protocol == Protocol::Rfc477;

        match world.random.u8(..100) {
            0..35 => session.submit(world),
            35..39 => world.hang_up(session.terminal.conn),
            39..44 => {
                session.ask("BYE", world);
                session.has_said_bye = true;
            }
            44..47 if !is_rfc477 => {
                session.ask("ABORT", world);
                session.unnamed.clear();
            }
            47..50 if !is_rfc477 => session.lend_to_stranger(world),
            50..58 => session.meddle(world),
            _ => session.steer(world),
        }
    }

    fn listen(&mut self, world: &mut World) {
        for session in &mut self.sessions {
            session.terminal.read(world);
            let answer = session.take_news(world).map(|reply| reply.text);
            assert_eq!(answer, None, "a reply answers nothing");
        }
        self.sessions.retain(|session| !session.terminal.is_closed(world));
    }

    fn collect(&mut self, world: &mut World) {
        for (job, file) in world.ledger.missing() {
            let session = self.session(world.ledger.jobs[job].owner, world);
            let port = session.printers[0];
            let choice = Choice { text: pathname(port, world), wish: Wish::Sent, port: Some(port) };
            assert!(session.change(job, file, &choice, world), "held output cannot be fetched");
        }
    }
}

impl Session {
    fn ask(&mut self, line: &str, world: &mut World) -> Reply {
        self.terminal.say(line, world);
        self.take_news(world).expect("a command is not answered")
    }

    /// Deals with the replies that answer no command, up to one that does.
    fn take_news(&mut self, world: &mut World) -> Option<Reply> {
        let is_rfc477 = world.protocol == Protocol::Rfc477;

        while let Some(reply) = self.terminal.replies.pop_front() {
            match reply.code {
                260 if !is_rfc477 => {
                    if let Some(job) = self.unnamed.pop_front() {
                        world.ledger.acknowledge(job, reply.ids().next().unwrap());
                    }
                }
                460 => self.unnamed.clear(),
                240 if is_rfc477 => {}
                231 if self.has_said_bye => {}
                441 | 442 if is_rfc477 => {}
                261 | 434 | 444 | 445 => {}
                _ => return Some(reply),
            }
            self.terminal.assert_own(&reply, world);
        }
        None
    }

    fn choose(&self, world: &mut World) -> Choice {
        let port = self.printers[world.random.usize(..2)];
        let mut place = pathname(port, world);

        // So one socket may get lines for one job, and records with carriage control for the next.
        if place.ends_with(":T") && world.chance(30) {
            place = place.replace(":T", ":A");
        }

        match world.random.u8(..10) {
            0 => Choice { text: "(D)".into(), wish: Wish::Discarded, port: None },
            1 => Choice { text: "(H)".into(), wish: Wish::Held, port: None },
            2 | 3 => Choice { text: format!("(S){place}"), wish: Wish::Held, port: Some(port) },
            _ => Choice { text: place, wish: Wish::Sent, port: Some(port) },
        }
    }

    fn submit(&mut self, world: &mut World) {
        let is_rfc477 = world.protocol == Protocol::Rfc477;
        let count = if is_rfc477 { 1 } else { world.random.usize(1..4) };
        let user = self.terminal.user;
        let jobs: Vec<_> = (0..count).map(|_| world.ledger.add(user, &mut world.random)).collect();

        // So jobs of several sessions may go to one file, each with a login of its own.
        if world.chance(30) {
            let login = format!("{}{}", USERS[user], jobs[0]);
            assert_eq!(self.ask(&format!("OUTUSER={login}"), world).code, 200);
        }
        for file in File::BOTH {
            let choice = self.choose(world);
            assert_eq!(self.ask(&format!("OUT {}={}", letter(file), choice.text), world).code, 200);
            for &job in &jobs {
                choice.enter(job, file, world);
            }
        }

        let reader = pathname(world.reader(&jobs), world);
        assert_eq!(self.ask(&format!("INPATH={reader}"), world).code, 200);

        let answer = self.ask("INPUT", world);
        match (answer.code, &answer.ids().collect::<Vec<_>>()[..]) {
            (240, _) => self.unnamed = jobs.into(),
            (260, [id]) => world.ledger.acknowledge(jobs[0], id),
            (260, [old, id]) => {
                make_room(old, world);
                world.ledger.acknowledge(jobs[0], id);
            }
            (code, _) => assert!(matches!(code, 441 | 504)),
        }
    }

    /// Returns whether the server agrees.
    fn change(&mut self, job: JobIndex, file: File, choice: &Choice, world: &mut World) -> bool {
        let line = format!("CHANGE {} {}={}", world.ledger.id(job), letter(file), choice.text);
        let agrees = self.ask_before_devices(&line, world).code == 200;
        if agrees {
            choice.enter(job, file, world);
        }
        world.settle();
        agrees
    }

    /// Asks, and keeps the devices from seeing what follows until the ledger has the answer.
    fn ask_before_devices(&mut self, line: &str, world: &mut World) -> Reply {
        world.devices_wait = true;
        let answer = self.ask(line, world);
        world.devices_wait = false;
        answer
    }

    /// Gives a command about one of the user's own jobs.
    fn steer(&mut self, world: &mut World) {
        let user = self.terminal.user;
        let Some(job) = world.ledger.pick(|owner| owner == user, &mut world.random) else { return };
        let id = world.ledger.id(job);
        let file = if world.chance(75) { File::Print } else { File::Punch };

        match world.random.u8(..10) {
            0 => {
                assert_eq!(self.ask(&format!("CANCEL {id}"), world).code, 262);
                world.ledger.jobs[job].cancel();
            }
            1 | 2 => {
                let status = self.ask(&format!("STATUS {id}"), world);
                assert_eq!(status.code, 161);
                status.assert_true_status(job, world);
            }
            3..6 => {
                let choice = self.choose(world);
                self.change(job, file, &choice, world);
            }
            _ => self.control_transmission(job, file, world),
        }
    }

    fn control_transmission(&mut self, job: JobIndex, file: File, world: &mut World) {
        let verbs = ["RESTART", "RECOVER", "BACK", "SKIP", "HOLD", "ABORT"];
        let verb = world.random.choice(verbs).unwrap();
        let line = format!("{verb} {} {}", world.ledger.id(job), letter(file));
        if self.ask_before_devices(&line, world).code != 203 {
            return;
        }

        let output = &mut world.ledger.jobs[job].outputs[file];
        output.wish = match (verb, output.wish) {
            ("ABORT", _) => Wish::Discarded,
            ("HOLD", _) => Wish::Held,
            ("SKIP", Wish::Sent) => Wish::Waived,
            (_, unchanged) => unchanged,
        };
        world.settle();
    }

    /// Tries a command on another user's job.
    fn meddle(&mut self, world: &mut World) {
        let user = self.terminal.user;
        let Some(job) = world.ledger.pick(|owner| owner != user, &mut world.random) else { return };
        let id = world.ledger.id(job);

        let lines = [
            format!("STATUS {id}"),
            format!("CANCEL {id}"),
            format!("ABORT {id}"),
            format!("ALTER {id} PRIORITY=1"),
            format!("CHANGE {id}={}", pathname(self.printers[0], world)),
        ];
        let line = world.random.choice(lines).unwrap();
        assert!(matches!(self.ask(&line, world).code, 464 | 506), "a stranger may say {line}");
    }

    /// Another user logs on here, finds no input to abort, and gives the connection back.
    fn lend_to_stranger(&mut self, world: &mut World) {
        self.ask("USER EVE", world);
        assert_eq!(self.ask("PASS EVE", world).code, 230);
        assert_eq!(self.ask("ABORT", world).code, 202);

        // Nobody hears the ids that are given meanwhile.
        self.unnamed.clear();
        let name = USERS[self.terminal.user];
        self.ask(&format!("USER {name}"), world);
        assert_eq!(self.ask(&format!("PASS {name}"), world).code, 230);
    }
}

/// RFC 477 has deleted a job for a new one. Only cards that were being held may go with it.
fn make_room(old_id: &str, world: &mut World) {
    let old = world.ledger.find(old_id).unwrap();
    let job = &mut world.ledger.jobs[old];
    let punch = &job.outputs.punch;

    let loses_output =
        job.outputs.print.is_missing() || (punch.is_missing() && punch.wish == Wish::Sent);
    assert!(job.is_withdrawn || !loses_output, "{old_id} has made room too early");
    job.cancel();
}

fn letter(file: File) -> char {
    match file {
        File::Print => 'A',
        File::Punch => 'B',
    }
}

/// The pathname of a device of ours. Every other one is reached by FTP. All carry lines.
fn pathname(port: u32, world: &World) -> String {
    let is_rfc360 = world.protocol == Protocol::Rfc360;
    let decimal = if is_rfc360 { "" } else { "D" };

    if port.is_multiple_of(2) {
        format!("{decimal}{}:T/f{port}", ftp::HOST)
    } else if is_rfc360 {
        port.to_string()
    } else {
        format!("D{port}:T")
    }
}
