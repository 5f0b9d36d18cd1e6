//! Remembers the latest dialogues that are still undecided.
//!
//! An RFC 725 dialogue is told from FTP by a command that its server knows. The server may show
//! that by connecting for the data before its reply is seen. The dialogue must then be decided at
//! once, or nothing would have announced that connection.

use std::collections::VecDeque;

use rjescope_dissectors::Side;

use super::Connection;
use crate::analyzer::streams::Handle;
use crate::base::address::{Endpoint, Host};

const MAX_REMEMBERED: usize = 64;

#[derive(Clone, Copy)]
pub struct Dialogue {
    pub handle: Handle,
    /// The number of its connection. The handle may have passed to another.
    pub number: u64,
    client: Host,
    server: Host,
}

#[derive(Default)]
pub struct Unanswered(VecDeque<Dialogue>);

impl Unanswered {
    pub fn add(&mut self, handle: Handle, connection: &Connection) {
        let number = connection.number;
        if self.0.back().is_some_and(|latest| latest.number == number) {
            return;
        }

        if self.0.len() == MAX_REMEMBERED {
            self.0.pop_front();
        }
        let [client, server] = connection.ends.map(|end| end.host);
        self.0.push_back(Dialogue { handle, number, client, server });
    }

    /// Takes out a dialogue whose server may have opened the connection with these `ends`.
    pub fn take_called_back(&mut self, ends: [Endpoint; 2]) -> Option<Dialogue> {
        let is_called_back = |dialogue: &Dialogue| {
            dialogue.server == ends[Side::Client].host && dialogue.client == ends[Side::Server].host
        };
        let index = self.0.iter().position(is_called_back)?;
        self.0.remove(index)
    }
}
