//! A buffer between the input and the readers of the capture formats.
//!
//! A reader peeks at a whole record and then skips it. The buffer grows only as bytes really
//! arrive, so a false length in a damaged file cannot make it allocate. Each method takes the
//! [`Packets`] so that it can say when it is about to wait for input.

use std::io::{self, Read};

use super::{Packets, Stop};

const READ_SIZE: usize = 256 * 1024;

pub struct Source<'a> {
    input: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    /// The unread bytes are `buffer[start..end]`.
    start: usize,
    end: usize,
    /// The input offset of `buffer[0]`.
    base: u64,
    /// The input is not read again after its end.
    has_ended: bool,
}

impl<'a> Source<'a> {
    pub fn new(input: Box<dyn Read + 'a>) -> Self {
        Self { input, buffer: vec![0; READ_SIZE], start: 0, end: 0, base: 0, has_ended: false }
    }

    /// How many bytes have been skipped so far.
    pub fn offset(&self) -> u64 {
        self.base + self.start as u64
    }

    /// Like [`Self::peek`], but returns fewer bytes if the input ends.
    pub fn peek_up_to(&mut self, count: usize, packets: &mut dyn Packets) -> Result<&[u8], Stop> {
        if self.end - self.start < count {
            self.fill(count, packets)?;
        }
        Ok(&self.buffer[self.start..self.end.min(self.start + count)])
    }

    /// Gives back the whole input. Nothing may have been skipped yet.
    pub fn into_reader(mut self) -> impl Read + 'a {
        self.buffer.truncate(self.end);
        io::Cursor::new(self.buffer).chain(self.input)
    }

    /// Whether the input ends here.
    #[inline]
    pub fn is_done(&mut self, packets: &mut dyn Packets) -> Result<bool, Stop> {
        Ok(self.start == self.end && !self.fill(1, packets)?)
    }

    /// The next `count` bytes, which stay unread.
    #[inline]
    pub fn peek(&mut self, count: usize, packets: &mut dyn Packets) -> Result<&[u8], Stop> {
        if self.end - self.start < count && !self.fill(count, packets)? {
            return Err(Stop::Cut);
        }
        Ok(&self.buffer[self.start..][..count])
    }

    #[inline]
    pub fn skip(&mut self, mut count: usize, packets: &mut dyn Packets) -> Result<(), Stop> {
        while count > self.end - self.start {
            count -= self.end - self.start;
            self.start = self.end;
            self.peek(1, packets)?;
        }
        self.start += count;
        Ok(())
    }

    /// Reads until `count` unread bytes are there. Returns false if the input ends first.
    #[cold]
    fn fill(&mut self, count: usize, packets: &mut dyn Packets) -> Result<bool, Stop> {
        if self.has_ended {
            return Ok(false);
        }

        self.buffer.copy_within(self.start..self.end, 0);
        self.base = self.offset();
        self.end -= self.start;
        self.start = 0;

        while self.end < count {
            if self.end == self.buffer.len() {
                self.buffer.resize(self.end * 2, 0);
            }

            packets.waiting().map_err(Stop::Output)?;
            match self.input.read(&mut self.buffer[self.end..]) {
                Ok(0) => {
                    self.has_ended = true;
                    return Ok(false);
                }
                Ok(read) => self.end += read,
                Err(error) => match error.kind() {
                    io::ErrorKind::Interrupted => {}
                    io::ErrorKind::WouldBlock => packets.idle(),
                    io::ErrorKind::UnexpectedEof => return Err(Stop::Cut),
                    io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
                        return Err(Stop::Damaged(error.to_string()));
                    }
                    _ => return Err(Stop::Input(error)),
                },
            }
        }
        Ok(true)
    }
}
