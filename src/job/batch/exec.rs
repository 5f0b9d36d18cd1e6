//! Runs jobs through the operator's program.
//!
//! The program reads the deck as lines of ASCII, and its output becomes the listing. A form feed
//! starts a page, and a line that is too long is folded.

use std::io::{self, BufRead, ErrorKind, Read};

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rustix::io::Errno;

use super::printout::{DOUBLE_SPACE, FORM_FEED, MAX_COLUMNS, NEW_PAGE, NEXT_LINE, Printout};
use super::{Backend, File, Job, RecordReader};
use crate::base::program::{Ending, Program};
use crate::base::worker::Cancel;

const TAB_WIDTH: usize = 8;
/// How much of the deck is translated at a time.
const PIECE: usize = 32 * 1024;

impl Backend for Program {
    fn needs_jcl(&self) -> bool {
        false
    }

    fn run(
        &self,
        _: &Job,
        deck: &mut RecordReader,
        printout: &mut Printout,
        cancel: &Cancel,
    ) -> io::Result<()> {
        let mut input = DeckText { deck, next_card: 0, piece: Vec::new(), consumed: 0 };
        let mut listing = Listing::new(printout);
        let ending = Program::run(self, &mut input, &mut |bytes| listing.add(bytes), cancel)
            .map_err(lasting_if_not_a_program)?;
        listing.finish();

        if !matches!(ending, Ending::Exited(_)) {
            printout.stopped = Some(ending.to_string());
        }
        if !ending.is_success() {
            let reason = ending.to_string().to_uppercase();
            printout.print(DOUBLE_SPACE, &format!("THE PROGRAM FAILED: {reason}."));
        } else if printout.records[File::Print].is_empty() {
            printout.print(NEXT_LINE, "THE PROGRAM WROTE NOTHING.");
        }
        Ok(())
    }
}

/// Gives the errors that no waiting will cure a kind that says so.
fn lasting_if_not_a_program(error: io::Error) -> io::Error {
    match Errno::from_io_error(&error) {
        Some(Errno::NOEXEC | Errno::TOOBIG | Errno::NOTDIR | Errno::LOOP) => {
            io::Error::new(ErrorKind::InvalidData, error)
        }
        _ => error,
    }
}

/// A deck as lines of ASCII.
struct DeckText<'a> {
    deck: &'a mut RecordReader,
    next_card: usize,
    piece: Vec<u8>,
    consumed: usize,
}

impl BufRead for DeckText<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.consumed == self.piece.len() {
            self.piece.clear();
            self.consumed = 0;

            while self.piece.len() < PIECE
                && let Some(card) = self.deck.get(self.next_card)?
            {
                self.piece.extend(card.iter().map(|&byte| Ebcdic.read(byte)));
                self.piece.push(b'\n');
                self.next_card += 1;
            }
        }
        Ok(&self.piece[self.consumed..])
    }

    fn consume(&mut self, count: usize) {
        self.consumed += count;
    }
}

impl Read for DeckText<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(buffer)?;
        self.consume(count);
        Ok(count)
    }
}

/// Turns a program's output into lines of a listing, however it is cut into pieces.
struct Listing<'a> {
    printout: &'a mut Printout,
    control: u8,
    /// The line so far, in EBCDIC.
    line: Vec<u8>,
    /// The column as the program sees it, without folding.
    column: usize,
    previous: u8,
}

impl<'a> Listing<'a> {
    fn new(printout: &'a mut Printout) -> Self {
        Self { printout, control: NEXT_LINE, line: Vec::new(), column: 0, previous: b'\n' }
    }

    fn add(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            // A carriage return is kept back until it is known not to end the line.
            if self.previous == b'\r' && byte != b'\n' {
                self.put(b'\r');
            }

            match byte {
                b'\r' => {}
                b'\n' => self.end_line(),
                FORM_FEED => {
                    self.finish();
                    self.control = NEW_PAGE;
                }
                b'\t' => {
                    for _ in self.column % TAB_WIDTH..TAB_WIDTH {
                        self.put(b' ');
                    }
                }
                // One question mark stands for all the bytes of a character in UTF-8.
                0x80..0xc0 if !self.previous.is_ascii() => {}
                _ => self.put(byte),
            }
            self.previous = byte;
        }
    }

    fn put(&mut self, byte: u8) {
        if self.line.len() == MAX_COLUMNS {
            self.print_line();
        }
        self.line.push(Ebcdic.encode(byte));
        self.column += 1;
    }

    fn print_line(&mut self) {
        self.printout.print_ebcdic(self.control, &self.line);
        self.line.clear();
        self.control = NEXT_LINE;
    }

    fn end_line(&mut self) {
        self.print_line();
        self.column = 0;
    }

    /// Ends the line, if one has begun.
    fn finish(&mut self) {
        if self.column > 0 || self.control == NEW_PAGE {
            self.end_line();
        }
    }
}
