//! Users of RFC 725. Each has two sessions, so that one can take away what the other is fetching.

use std::collections::BTreeMap;

use super::ledger::{Destination, JobIndex, User, Wish};
use super::terminal::{Reply, Terminal};
use super::world::World;
use super::{USERS, Users};
use crate::job::batch::File;
use crate::transport::Network;

const SESSIONS_EACH: usize = 2;

/// A command whose last reply is still to come.
#[derive(Clone, Copy)]
enum Running {
    Sched(JobIndex),
    Output { job: JobIndex, file: File, discard: bool },
}

struct Session {
    terminal: Terminal,
    running: Option<Running>,
    /// The port that OUTDEF has named for a job.
    defined: BTreeMap<JobIndex, u32>,
}

pub struct Rfc725 {
    printers: Vec<[u32; 3]>,
    /// By user, and the number of the session.
    sessions: BTreeMap<(User, usize), Session>,
}

impl Rfc725 {
    pub fn new(world: &mut World) -> Self {
        let printers =
            (0..USERS.len()).map(|user| [user; 3].map(|user| world.printer(user))).collect();
        Self { printers, sessions: BTreeMap::new() }
    }

    fn session(&mut self, user: User, number: usize, world: &mut World) -> &mut Session {
        self.listen(world);
        self.sessions.entry((user, number)).or_insert_with(|| Session {
            terminal: Terminal::log_on(user, world),
            running: None,
            defined: BTreeMap::new(),
        })
    }
}

impl Users for Rfc725 {
    fn act(&mut self, world: &mut World) {
        let user = world.random.usize(..USERS.len());
        let printer = world.random.choice(self.printers[user]).unwrap();
        let session = self.session(user, world.random.usize(..SESSIONS_EACH), world);

        match world.random.u8(..100) {
            0..5 => world.hang_up(session.terminal.conn),
            5..25 if session.running.is_some() => session.abort(world),
            _ if session.running.is_some() => {
                world.net.hold(session.terminal.conn, false);
                world.settle();
            }
            5..9 => assert_eq!(session.ask("BYE", world).code, 221),
            9..17 => session.meddle(printer, world),
            17..42 => session.submit(world),
            _ => session.steer(printer, world),
        }
    }

    fn listen(&mut self, world: &mut World) {
        for session in self.sessions.values_mut() {
            session.terminal.read(world);
            let answer = session.take_news(world).map(|reply| reply.text);
            assert_eq!(answer, None, "a reply answers nothing");
        }
        self.sessions.retain(|_, session| !session.terminal.is_closed(world));
    }

    fn collect(&mut self, world: &mut World) {
        for session in self.sessions.values() {
            world.hang_up(session.terminal.conn);
        }
        for (job, file) in world.ledger.missing() {
            let session = self.session(world.ledger.jobs[job].owner, 0, world);
            session.output(job, file, true, world);
        }
        self.listen(world);
    }
}

impl Session {
    fn ask(&mut self, line: &str, world: &mut World) -> Reply {
        self.terminal.say(line, world);
        self.take_news(world).expect("a command is not answered")
    }

    /// Deals with news and with the end of a transfer, up to a reply that is neither.
    fn take_news(&mut self, world: &mut World) -> Option<Reply> {
        while let Some(reply) = self.terminal.replies.pop_front() {
            match (reply.code, self.running) {
                (260 | 421, _) | (125, Some(_)) => {}
                (_, Some(running)) => self.end_transfer(running, &reply, world),
                (_, None) => return Some(reply),
            }
            self.terminal.assert_own(&reply, world);
        }
        None
    }

    fn end_transfer(&mut self, running: Running, reply: &Reply, world: &mut World) {
        self.running = None;
        let lines = std::mem::take(&mut self.terminal.ended_output);
        world.ledger.receive(Destination::Terminal(self.terminal.user), &lines, reply.code == 226);

        match (running, reply.code) {
            (Running::Sched(job), 360) => {
                world.ledger.acknowledge(job, reply.ids().next().unwrap())
            }
            (Running::Output { job, file, discard }, 226) => {
                let output = &mut world.ledger.jobs[job].outputs[file];
                let is_inline = !lines.is_empty();
                assert!(
                    output.is_whole() || is_inline,
                    "226, and the output is not where OUTDEF said"
                );
                if discard && output.is_whole() {
                    output.wish = Wish::Waived;
                }
            }
            (_, code) => assert_eq!(code, 426),
        }
    }

    fn abort(&mut self, world: &mut World) {
        world.say(self.terminal.conn, "ABORT");
        world.settle();
        world.net.hold(self.terminal.conn, false);
        world.settle();

        // A session that has stalled for long enough has been logged off.
        self.terminal.read(world);
        let answer = self.take_news(world).map(|reply| reply.code);
        assert!(answer == Some(226) || self.terminal.is_closed(world));
    }

    fn submit(&mut self, world: &mut World) {
        let job = world.ledger.add(self.terminal.user, &mut world.random);

        if world.random.bool() {
            let port = world.reader(&[job]);
            assert_eq!(self.ask(&format!("SOCK {port}"), world).code, 200);
            assert_eq!(self.ask("SCHED", world).code, 150);
        } else {
            world.say(self.terminal.conn, "SCHED INPUT");
            let cards = world.ledger.jobs[job].deck().join("\r\n");
            world.net.send(self.terminal.conn, format!("{cards}\r\n.\r\n").as_bytes());
            world.settle();
        }
        self.running = Some(Running::Sched(job));
    }

    /// Gives a command about one of the user's own jobs.
    fn steer(&mut self, printer: u32, world: &mut World) {
        let user = self.terminal.user;
        let Some(job) = world.ledger.pick(|owner| owner == user, &mut world.random) else { return };
        let id = world.ledger.id(job);
        let file = if world.chance(75) { File::Print } else { File::Punch };

        match world.random.u8(..20) {
            0 => {
                assert_eq!(self.ask(&format!("CANCEL {id}"), world).code, 263);
                world.ledger.jobs[job].cancel();
            }
            1 => {
                if self.ask(&format!("DISCARD {id} {}", file.name()), world).code == 250 {
                    world.ledger.jobs[job].outputs[file].wish = Wish::Discarded;
                }
            }
            2 | 3 => {
                let status = self.ask(&format!("STATUS {id}"), world);
                assert_eq!(status.code, 216);
                status.assert_true_status(job, world);
            }
            4..11 => {
                assert!(matches!(
                    self.ask(&format!("OUTDEF {id} {printer}"), world).code,
                    225 | 425
                ));
                self.defined.insert(job, printer);
            }
            _ => self.output(job, file, world.random.bool(), world),
        }
    }

    /// Asks for an output at OUTDEF's socket, or else on the control connection.
    fn output(&mut self, job: JobIndex, file: File, discard: bool, world: &mut World) {
        let id = world.ledger.id(job);
        let destination = match self.defined.get(&job) {
            Some(port) => Destination::Port(*port),
            None => {
                assert_eq!(self.ask(&format!("OUTDEF {id} TELNET"), world).code, 200);
                Destination::Terminal(self.terminal.user)
            }
        };

        let keyword = if discard { " DISCARD" } else { "" };
        world.devices_wait = true;
        let answer = self.ask(&format!("OUTPUT {id} {}\0{keyword}", file.name()), world);
        world.devices_wait = false;

        let output = &mut world.ledger.jobs[job].outputs[file];
        match answer.code {
            125 | 150 | 261 => output.direct(destination, output.wish),
            450 => return assert!(!output.is_missing(), "the output of {id} is gone"),
            code => return assert_eq!(code, 550),
        }

        self.running = Some(Running::Output { job, file, discard });
        if answer.code == 261 {
            self.terminal.inline_output = Some(Vec::new());
            let sleeps = world.chance(50);
            world.net.hold(self.terminal.conn, sleeps);
            world.say(self.terminal.conn, "");
        }
        world.settle();
    }

    /// Tries a command on another user's job.
    fn meddle(&mut self, printer: u32, world: &mut World) {
        let user = self.terminal.user;
        let Some(job) = world.ledger.pick(|owner| owner != user, &mut world.random) else { return };
        let id = world.ledger.id(job);

        let lines = [
            format!("STATUS {id}"),
            format!("CANCEL {id}"),
            format!("DISCARD {id}"),
            format!("OUTPUT {id} DISCARD"),
            format!("OUTDEF {id} {printer}"),
            format!("MEASURE JOB {id}"),
        ];
        let line = world.random.choice(lines).unwrap();
        assert!(matches!(self.ask(&line, world).code, 450 | 563), "a stranger may say {line}");
    }
}
