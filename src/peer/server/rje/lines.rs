//! What has arrived on a control connection, read one line at a time.
//!
//! A command may have to wait for a transfer, and it may change how the next line is read. So
//! the bytes stay here until the session asks for the next item.

use rjescope_dissectors::telnet::{self, Editing, Ending, Item, Start};

#[derive(Clone)]
pub enum Line {
    Text(String),
    /// It was too long to keep.
    TooLong,
}

impl Line {
    pub fn is_blank(&self) -> bool {
        matches!(self, Self::Text(text) if text.trim_matches(' ').is_empty())
    }
}

pub enum Received {
    Line(Line),
    Telnet(telnet::Command),
}

pub struct Lines {
    pub reader: telnet::Reader,
    bytes: Vec<u8>,
    /// How many of the bytes have been read.
    position: usize,
    /// The user will send no more.
    pub has_ended: bool,
}

impl Lines {
    pub fn new() -> Self {
        Self { reader: telnet::Reader::strict(), bytes: Vec::new(), position: 0, has_ended: false }
    }

    pub fn add(&mut self, bytes: Vec<u8>) {
        self.bytes.drain(..self.position);
        self.position = 0;
        self.bytes.extend(bytes);
    }

    /// The next byte that has not been read.
    pub fn peek(&self) -> Option<u8> {
        self.bytes.get(self.position).copied()
    }

    pub fn has_unread(&self) -> bool {
        self.peek().is_some()
    }

    /// Reads on to the end of the next item. With local editing it reads only one byte, because
    /// each is echoed.
    pub fn read(&mut self, editing: Editing) -> Option<Received> {
        let mut unread = &self.bytes[self.position..];
        if matches!(editing, Editing::Local) {
            unread = unread.get(..1)?;
        }

        let available = unread.len();
        let received = match self.reader.next(&mut unread, Default::default(), editing) {
            Some(Item::Line(line)) if line.ending == Ending::Overflow => None,
            Some(Item::Line(line)) if line.start == Start::Clean => {
                Some(Received::Line(Line::Text(line.text.to_owned())))
            }
            Some(Item::Line(_)) => Some(Received::Line(Line::TooLong)),
            Some(Item::Command { command, .. }) => Some(Received::Telnet(command)),
            _ => None,
        };
        self.position += available - unread.len();
        received
    }
}
