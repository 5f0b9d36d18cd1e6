//! A user's control connection, in any dialect of RJE.

use std::collections::VecDeque;

use rjescope_dissectors::Protocol;

use super::USERS;
use super::ledger::{JobIndex, User};
use super::world::World;
use crate::job::batch::File;
use crate::transport::ConnId;

pub struct Reply {
    pub code: u16,
    /// With the lines that continue it.
    pub text: String,
}

impl Reply {
    /// The job ids in it, in order.
    pub fn ids(&self) -> impl Iterator<Item = &str> {
        let is_id = |word: &&str| word.strip_prefix('J').is_some_and(|n| n.parse::<u32>().is_ok());
        self.text.split(|c: char| !c.is_ascii_alphanumeric()).filter(is_id)
    }

    /// Holds the status of a job against what has arrived.
    pub fn assert_true_status(&self, job: JobIndex, world: &World) {
        let job = &world.ledger.jobs[job];
        let text = self.text.to_uppercase();

        for file in File::BOTH {
            let says = |state| text.contains(&format!("{}: {state}", file.name()));
            let is_gone = says("DELIVERED") || says("NONE");
            assert!(!is_gone || !job.outputs[file].is_missing(), "{file:?} is lost: {text}");
        }
    }
}

pub struct Terminal {
    pub conn: ConnId,
    pub user: User,
    pub replies: VecDeque<Reply>,
    /// RFC 725: the lines of the output that is coming on this connection.
    pub inline_output: Option<Vec<String>>,
    /// Those lines, once their end has come.
    pub ended_output: Vec<String>,
    /// RFC 725: a reply of several lines has begun.
    is_in_reply: bool,
}

impl Terminal {
    pub fn log_on(user: User, world: &mut World) -> Self {
        let mut terminal = Self {
            conn: world.call(),
            user,
            replies: VecDeque::new(),
            inline_output: None,
            ended_output: Vec::new(),
            is_in_reply: false,
        };

        world.settle();
        terminal.say(&format!("USER {}", USERS[user]), world);
        terminal.say(&format!("PASS {}", USERS[user]), world);

        let codes: Vec<_> = terminal.replies.drain(..3).map(|reply| reply.code).collect();
        assert_eq!(codes[2], 230);
        terminal
    }

    pub fn is_closed(&self, world: &World) -> bool {
        world.controls[&self.conn.id].is_closed
    }

    /// Sends a line, and reads what comes of it at once.
    pub fn say(&mut self, line: &str, world: &mut World) {
        world.say(self.conn, line);
        world.settle();
        self.read(world);
    }

    pub fn read(&mut self, world: &mut World) {
        for line in world.lines(self.conn) {
            match &mut self.inline_output {
                Some(lines) if line != "." => lines.push(line),
                Some(_) => self.ended_output = self.inline_output.take().unwrap_or_default(),
                None => self.read_reply_line(&line, world.protocol),
            }
        }
    }

    fn read_reply_line(&mut self, line: &str, protocol: Protocol) {
        let code = line.get(..3).and_then(|digits| digits.parse().ok());
        let continues = self.is_in_reply || code.is_none();
        if protocol == Protocol::Rfc725 && code.is_some() {
            self.is_in_reply = line[3..].starts_with('-');
        }

        if continues {
            self.replies.back_mut().expect("a line continues no reply").text +=
                &format!("\n{line}");
        } else {
            self.replies.push_back(Reply { code: code.unwrap(), text: line.into() });
        }
    }

    /// Asserts that a reply tells of no other user's job.
    pub fn assert_own(&self, reply: &Reply, world: &World) {
        for job in reply.ids().filter_map(|id| world.ledger.find(id)) {
            assert_eq!(world.ledger.jobs[job].owner, self.user, "a stranger hears: {}", reply.text);
        }
    }
}
