//! Cuts one direction of a Telnet connection into lines and commands.
//!
//! The RFCs end a line only at CR LF, and ignore a lone CR or LF inside it. People also talk to
//! servers through `nc`, which sends only LF. So a lone LF is remembered as a *break*. If CR LF
//! follows, the break meant nothing. If the peer answers or the stream ends first, the caller
//! calls [`Reader::release`], the break ends a line, and later ones do so at once.
//!
//! Every line ending is a break. The reader lends out the line up to the first break from its own
//! buffers, and drops that line at the next call.

use super::command::{
    Command, DONT, ERASE_CHARACTER, ERASE_LINE, FIRST_SIGNAL, IAC, LAST_SIGNAL, SB, SE, WILL,
};
use super::direction::{count_graphics, is_graphic};
use super::line::{Ending, Line, Mark, Start};
use crate::message::Message;
use crate::stream::{Close, Sink, Stamp};
use crate::{Event, Side};

/// The most wire bytes in a line. The RFCs set no limit.
pub const MAX_LINE: usize = 16 * 1024;
/// No command has this many lone LFs inside it, so they must be the ends of lines.
const MAX_BREAKS: usize = 16;
/// A subnegotiation is taken to end after this many bytes.
const MAX_SUBNEGOTIATION: usize = 512;

const CR_LF: &[u8] = b"\r\n";

// The control characters that edit a line.
const NUL: u8 = 0x00;
const CONTROL_A: u8 = 0x01;
const CONTROL_C: u8 = 0x03;
const CONTROL_D: u8 = 0x04;
const CONTROL_F: u8 = 0x06;
const BACKSPACE: u8 = 0x08;
const CONTROL_V: u8 = 0x16;
const CONTROL_X: u8 = 0x18;
const ESCAPE: u8 = 0x1b;
const DELETE: u8 = 0x7f;

/// Which characters edit or end a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Editing {
    /// Telnet's own erase commands.
    Standard,
    /// The same, and a lone LF always ends the line: FTP, and cards on a control connection.
    Lenient,
    /// RFC 740 appendix B.
    Console,
    /// RFC 477's local syntax.
    Local,
}

pub enum Item<'a> {
    Line(Line<'a>),
    Command { command: Command, raw: &'a [u8], offset: u64, stamp: Stamp },
}

impl Item<'_> {
    /// Passes on a Telnet command. Lines are the caller's to decode.
    pub(crate) fn emit_command(&self, from: Side, sink: &mut dyn Sink) {
        if let Self::Command { command, raw, offset, stamp } = *self {
            sink.event(&Event { from, offset, raw, stamp, message: Message::Telnet(command) });
        }
    }
}

/// A place where a line ends, or may end: the lengths of the text and the wire bytes up to it.
#[derive(Clone, Copy)]
struct Break {
    text: usize,
    raw: usize,
    stamp: Stamp,
    ending: Ending,
}

#[derive(Default)]
pub struct Reader {
    /// The characters that have not been yielded, after editing.
    text: Vec<u8>,
    /// The wire bytes that they came from.
    raw: Vec<u8>,
    marks: Vec<Mark>,
    breaks: Vec<Break>,
    /// The command being read, from its first byte.
    command: Vec<u8>,
    /// The line that is lent out, with question marks, if it is not UTF-8.
    readable: String,
    /// The stream offset of the next byte.
    offset: u64,
    stamp: Stamp,
    start: Start,
    after_cr: bool,
    /// Inside a subnegotiation, the last byte was an IAC that is not yet doubled.
    after_iac: bool,
    edited: bool,
    /// The breaks end lines.
    releasing: bool,
    /// A lone LF ends no line, however many there are. That is how a server must read.
    strict: bool,
    /// The peer ends its lines with LF.
    sends_bare_lf: bool,
    /// What the last call lent out.
    lent: Option<Lent>,
}

#[derive(Clone, Copy)]
enum Lent {
    Line(Break),
    Command,
}

impl Reader {
    /// A reader for which only CR LF ends a line, unless the editing says otherwise.
    pub fn strict() -> Self {
        Self { strict: true, ..Self::default() }
    }

    /// A reader that starts between two lines, at this stream offset.
    pub(super) fn at(offset: u64) -> Self {
        Self { offset, ..Self::default() }
    }

    /// The offset of the next byte, if a new reader [at](Self::at) it would read on as this one.
    pub(super) fn resting_offset(&mut self) -> Option<u64> {
        self.reclaim();
        let is_empty = self.raw.is_empty() && self.command.is_empty();
        (is_empty && self.start == Start::Clean && !self.sends_bare_lf).then_some(self.offset)
    }

    /// Reads up to the next line or command, and leaves the rest in `input`.
    pub fn next(&mut self, input: &mut &[u8], stamp: Stamp, editing: Editing) -> Option<Item<'_>> {
        self.reclaim();
        loop {
            if self.releasing {
                if !self.breaks.is_empty() {
                    return Some(Item::Line(self.lend_line()));
                }
                self.releasing = false;
            }

            if self.raw.len() >= MAX_LINE && self.command.is_empty() {
                if self.breaks.is_empty() {
                    self.break_here(Ending::Overflow);
                }
                self.releasing = true;
                continue;
            }

            let (&byte, rest) = input.split_first()?;
            self.stamp = stamp;
            if self.command.is_empty() && editing != Editing::Local && is_graphic(byte) {
                self.read_graphics(input);
                continue;
            }

            *input = rest;
            self.offset += 1;
            if self.command.is_empty() && !self.starts_command(byte) {
                self.raw.push(byte);
                self.text_byte(byte, editing);
            } else if let Some(command) = self.command_byte(byte, editing) {
                self.lent = Some(Lent::Command);
                let offset = self.offset - self.command.len() as u64;
                return Some(Item::Command { command, raw: &self.command, offset, stamp });
            }
        }
    }

    /// Reads a run of graphic characters at once, and a CR LF after it. Most lines are no more.
    #[inline]
    fn read_graphics(&mut self, input: &mut &[u8]) {
        let room = input.len().min(MAX_LINE - self.raw.len());
        let (run, rest) = input.split_at(count_graphics(&input[..room]));
        self.raw.extend_from_slice(run);
        self.keep(run);
        self.offset += run.len() as u64;
        *input = rest;

        if let Some(rest) = rest.strip_prefix(CR_LF)
            && self.raw.len() + CR_LF.len() <= MAX_LINE
        {
            self.raw.extend_from_slice(CR_LF);
            self.offset += CR_LF.len() as u64;
            *input = rest;
            self.sends_bare_lf = false;
            self.end_line(Ending::CrLf);
        }
    }

    fn starts_command(&self, byte: u8) -> bool {
        // A signal's code also occurs inside UTF-8 characters, after another byte that is not ASCII.
        let may_be_utf8 = |&last: &u8| last > LAST_SIGNAL && last != IAC;
        match byte {
            IAC => true,
            FIRST_SIGNAL..=LAST_SIGNAL => !self.raw.last().is_some_and(may_be_utf8),
            _ => false,
        }
    }

    /// Lets the breaks so far end lines, which [`Self::next`] then yields.
    pub fn release(&mut self) {
        self.reclaim();
        if !self.breaks.is_empty() {
            self.releasing = true;
            self.sends_bare_lf = true;
        }
    }

    /// Whether [`Self::release`] would yield a line.
    pub fn has_breaks(&self) -> bool {
        !self.breaks.is_empty()
    }

    /// Ends the line in progress, however little of it there is.
    pub fn cut(&mut self, close: Close) {
        self.release();
        if self.raw.is_empty() {
            self.raw.append(&mut self.command);
        }
        self.command.clear();
        self.after_cr = false;
        self.after_iac = false;

        if self.raw.len() > self.breaks.last().map_or(0, |last| last.raw) {
            self.break_here(Ending::Cut(close));
            self.releasing = true;
        }
    }

    /// Passes over missing bytes, once the lines of a [`Self::cut`] are read. Gives their offset.
    pub fn skip(&mut self, bytes: u64) -> u64 {
        self.reclaim();
        self.start = Start::AfterGap;

        let offset = self.offset;
        self.offset += bytes;
        offset
    }

    /// Whether the next byte belongs to a Telnet command.
    pub fn is_in_command(&mut self) -> bool {
        self.reclaim();
        !self.command.is_empty()
    }

    /// The text of the line in progress.
    pub fn partial(&mut self) -> &[u8] {
        self.reclaim();
        &self.text
    }

    /// Takes a byte that is no part of a command. It is already in `raw`.
    fn text_byte(&mut self, byte: u8, editing: Editing) {
        use Editing::{Console, Lenient, Local};

        let after_cr = self.after_cr;
        self.after_cr = byte == b'\r';

        match (byte, editing) {
            (b'\r', _) => {}
            (b'\n', _) if after_cr => {
                self.sends_bare_lf = false;
                self.end_line(Ending::CrLf);
            }
            (b'\n', _) if self.sends_bare_lf || editing == Lenient => {
                self.break_here(Ending::BareLf);
                self.releasing = true;
            }
            (b'\n', _) => self.maybe_end_line(Ending::BareLf),
            // This is the Return key of a Telnet that sends a character at a time.
            (NUL, Local) if after_cr => self.end_line(Ending::CrNul),
            (NUL, _) if after_cr => self.maybe_end_line(Ending::CrNul),

            (CONTROL_C, Console) => self.end_line(Ending::Interrupt),
            (BACKSPACE, Console) | (CONTROL_A | DELETE, Local) => self.erase_character(),
            (CONTROL_V, Local) => self.erase_word(),
            (CONTROL_X, Console | Local) => self.erase_to(0),
            (b'\t', Console) | (ESCAPE, Local) => self.keep(b" "),
            (..b' ' | DELETE, Console) | (CONTROL_D | CONTROL_F, Local) => {}

            (b'?', Local) if !self.is_literal() => {}
            (b'.', Local) if !self.is_literal() => self.end_line(Ending::Period),
            _ => self.keep(&[byte]),
        }
    }

    /// In local syntax, a HASP command and a file name may hold periods and question marks.
    fn is_literal(&self) -> bool {
        self.text.trim_ascii_start().starts_with(b"$") || self.text.contains(&b'/')
    }

    /// Takes a byte of a command, and returns the command if that completes it.
    fn command_byte(&mut self, byte: u8, editing: Editing) -> Option<Command> {
        self.command.push(byte);
        if !self.raw.is_empty() {
            self.raw.push(byte);
        }

        match *self.command.as_slice() {
            [IAC] | [IAC, SB | WILL..=DONT] | [IAC, SB, _] => None,
            [signal] => Some(Command::Signal(signal)),
            [IAC, IAC] => {
                if self.raw.is_empty() {
                    self.raw.extend([IAC, IAC]);
                }
                self.command.clear();
                self.keep(&[IAC]);
                None
            }
            [IAC, code] => {
                match code {
                    _ if editing == Editing::Console => {}
                    ERASE_CHARACTER => self.erase_character(),
                    ERASE_LINE => self.erase_to(0),
                    _ => {}
                }
                Some(Command::Simple(code))
            }
            [_, SB, option, ..] => {
                let ended =
                    self.after_iac && byte == SE || self.command.len() == MAX_SUBNEGOTIATION;
                self.after_iac = !ended && !self.after_iac && byte == IAC;
                ended.then_some(Command::Option(SB, option))
            }
            [_, code, option, ..] => Some(Command::Option(code, option)),
            _ => None,
        }
    }

    /// Adds to the text what the last bytes of `raw` stand for.
    fn keep(&mut self, bytes: &[u8]) {
        let mark = Mark { text: self.text.len(), raw: self.raw.len() - bytes.len() };
        let raw_without_mark = match self.marks.last() {
            Some(last) => last.raw + mark.text - last.text,
            None => mark.text,
        };
        if mark.raw != raw_without_mark {
            self.marks.push(mark);
        }

        self.text.extend_from_slice(bytes);
        self.after_cr = false;
    }

    fn erase_character(&mut self) {
        self.erase_to(self.text.len().saturating_sub(1));
    }

    fn erase_word(&mut self) {
        let blank = self.text.trim_ascii_end().iter().rposition(|&byte| byte == b' ');
        self.erase_to(blank.map_or(0, |blank| blank + 1));
    }

    /// Shortens the text, but not past the last break.
    fn erase_to(&mut self, length: usize) {
        let length = length.max(self.breaks.last().map_or(0, |last| last.text));
        self.edited |= length < self.text.len();
        self.text.truncate(length);
        self.marks.truncate(self.marks.partition_point(|mark| mark.text < length));
    }

    fn break_here(&mut self, ending: Ending) {
        self.breaks.push(Break {
            text: self.text.len(),
            raw: self.raw.len(),
            stamp: self.stamp,
            ending,
        });
    }

    /// Ends the line here. The breaks inside it meant nothing.
    fn end_line(&mut self, ending: Ending) {
        self.breaks.clear();
        self.break_here(ending);
        self.releasing = true;
    }

    /// Notes a break, which ends a line only if it is released.
    fn maybe_end_line(&mut self, ending: Ending) {
        if !self.strict {
            self.break_here(ending);
        }
        if self.breaks.len() == MAX_BREAKS {
            self.release();
        }
    }

    /// The line up to the first break.
    fn lend_line(&mut self) -> Line<'_> {
        let end = self.breaks.remove(0);
        self.lent = Some(Lent::Line(end));

        let bytes = &self.text[..end.text];
        let text = str::from_utf8(bytes).unwrap_or_else(|_| {
            self.readable.clear();
            for chunk in bytes.utf8_chunks() {
                self.readable.push_str(chunk.valid());
                self.readable.extend(chunk.invalid().iter().map(|_| '?'));
            }
            &self.readable
        });

        Line {
            text,
            bytes,
            raw: &self.raw[..end.raw],
            offset: self.offset - self.raw.len() as u64,
            stamp: end.stamp,
            start: self.start,
            ending: end.ending,
            edited: self.edited,
            secret: None,
            marks: &self.marks[..self.marks.partition_point(|mark| mark.text < end.text)],
        }
    }

    /// Drops what the last call lent out.
    fn reclaim(&mut self) {
        match self.lent.take() {
            None => {}
            Some(Lent::Command) => self.command.clear(),
            Some(Lent::Line(end)) => self.drop_line(end),
        }
    }

    /// Drops everything up to a break, and moves the indexes of what remains.
    fn drop_line(&mut self, end: Break) {
        self.text.drain(..end.text);
        self.raw.drain(..end.raw);

        self.marks.retain(|mark| mark.text >= end.text && mark.raw >= end.raw);
        for mark in &mut self.marks {
            mark.text -= end.text;
            mark.raw -= end.raw;
        }
        for next in &mut self.breaks {
            next.text -= end.text;
            next.raw -= end.raw;
        }

        self.edited &= !self.raw.is_empty();
        self.start =
            if end.ending == Ending::Overflow { Start::AfterOverflow } else { Start::Clean };
    }
}
