//! The commands that wait for the control link to one host.
//!
//! They go in the order in which they were queued, as many in a message as fit. Only RST, RRP and
//! ERP go ahead of the others, since they may be sent while an RRP is awaited.

use std::collections::VecDeque;

use rjescope_dissectors::ncp::{Control, MAX_CONTROL_TEXT};

#[derive(Default)]
pub struct CommandQueue {
    /// The commands of one entry must share a message.
    waiting: VecDeque<Vec<u8>>,
    urgent: VecDeque<Vec<u8>>,
    /// The entries of `waiting` are numbered from 1. This is the number of the latest.
    last_queued: u64,
    last_sent: u64,
    last_delivered: u64,
}

impl CommandQueue {
    pub fn len(&self) -> usize {
        self.waiting.len() + self.urgent.len()
    }

    pub fn has_urgent(&self) -> bool {
        !self.urgent.is_empty()
    }

    /// Queues commands that must share a message, and returns their number.
    pub fn push(&mut self, commands: &[Control]) -> u64 {
        self.waiting.push_back(encode(commands));
        self.last_queued += 1;
        self.last_queued
    }

    pub fn push_urgent(&mut self, command: Control) {
        self.urgent.push_back(encode(&[command]));
    }

    pub fn clear(&mut self) {
        self.waiting.clear();
        self.urgent.clear();
    }

    /// The text of the next message. It is empty if nothing is to be sent.
    pub fn take_text(&mut self, only_urgent: bool) -> Vec<u8> {
        let mut text = Vec::new();
        pack(&mut self.urgent, &mut text);

        if !only_urgent && self.urgent.is_empty() {
            pack(&mut self.waiting, &mut text);
            self.last_sent = self.last_queued - self.waiting.len() as u64;
        }
        text
    }

    /// Takes the RFNM for the latest text.
    pub fn note_delivery(&mut self) {
        self.last_delivered = self.last_sent;
    }

    /// Whether the other host has the commands with this number.
    pub fn is_delivered(&self, number: u64) -> bool {
        number <= self.last_delivered
    }
}

fn encode(commands: &[Control]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for command in commands {
        command.encode(&mut bytes);
    }
    bytes
}

/// Moves as many entries into `text` as fit in one message.
fn pack(queue: &mut VecDeque<Vec<u8>>, text: &mut Vec<u8>) {
    while queue.front().is_some_and(|next| text.len() + next.len() <= MAX_CONTROL_TEXT) {
        text.extend(queue.pop_front().unwrap_or_default());
    }
}
