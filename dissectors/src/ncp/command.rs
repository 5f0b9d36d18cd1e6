//! The commands on the control link (RFC 6529, section IV).

use std::fmt;

use crate::describe::{Fields, Value};

type Operand = (&'static str, usize);

const LINK: Operand = ("link", 1);
const MINE: Operand = ("my_socket", 4);
const YOURS: Operand = ("your_socket", 4);

/// By op code: the name, the operands with their bytes, and the meaning.
const TABLE: [(&str, &[Operand], &str); 14] = [
    ("NOP", &[], "no operation"),
    ("RTS", &[MINE, YOURS, LINK], "ask to receive"),
    ("STR", &[MINE, YOURS, ("byte_size", 1)], "ask to send"),
    ("CLS", &[MINE, YOURS], "close or refuse"),
    ("ALL", &[LINK, ("messages", 2), ("bits", 4)], "allow more data"),
    ("GVB", &[LINK, ("message_fraction", 1), ("bit_fraction", 1)], "ask for an allocation back"),
    ("RET", &[LINK, ("messages", 2), ("bits", 4)], "return an allocation"),
    ("INR", &[LINK], "interrupt by the receiver"),
    ("INS", &[LINK], "interrupt by the sender"),
    ("ECO", &[("data", 1)], "ask for an echo"),
    ("ERP", &[("data", 1)], "the echo"),
    ("ERR", &[("code", 1), ("data", 10)], "an error"),
    ("RST", &[], "forget all connections"),
    ("RRP", &[], "all connections are forgotten"),
];

const ERRORS: [&str; 6] = [
    "undefined error",
    "illegal op code",
    "too few operands",
    "bad operands",
    "no such socket",
    "the socket is not connected",
];

/// A command, or with an undefined op code or too few bytes, the rest of its message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command<'a> {
    bytes: &'a [u8],
    is_whole: bool,
}

/// The commands in the text of a message.
pub struct Commands<'a>(pub &'a [u8]);

impl<'a> Iterator for Commands<'a> {
    type Item = Command<'a>;

    fn next(&mut self) -> Option<Command<'a>> {
        let entry = TABLE.get(usize::from(*self.0.first()?));
        let length =
            entry.map(|(_, operands, _)| operands.iter().fold(1, |sum, (_, bytes)| sum + bytes));
        let length = length.filter(|length| *length <= self.0.len());
        let bytes = self.0.split_off(..length.unwrap_or(self.0.len()))?;
        Some(Command { bytes, is_whole: length.is_some() })
    }
}

fn number(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |number, byte| number << 8 | u32::from(*byte))
}

impl<'a> Command<'a> {
    fn entry(self) -> (&'static str, &'static [Operand], &'static str) {
        let entry = TABLE.get(usize::from(self.bytes[0])).filter(|_| self.is_whole);
        *entry.unwrap_or(&("malformed", &[], "an undefined op code, or too few operands"))
    }

    pub fn name(self) -> &'static str {
        self.entry().0
    }

    pub fn is_whole(self) -> bool {
        self.is_whole
    }

    pub fn meaning(self) -> &'static str {
        let error = self.bytes.get(1).and_then(|code| ERRORS.get(usize::from(*code)));
        error.filter(|_| self.name() == "ERR").unwrap_or(&self.entry().2)
    }

    fn operands(self) -> impl Iterator<Item = (&'static str, &'a [u8])> {
        let mut rest = &self.bytes[1..];
        let known = self
            .entry()
            .1
            .iter()
            .map_while(move |(name, bytes)| Some((*name, rest.split_off(..*bytes)?)));
        known.chain((!self.is_whole).then_some(("hex", self.bytes)))
    }

    fn numbers(self, op: u8) -> Option<[u32; 3]> {
        let mut numbers = self.operands().map(|(_, bytes)| number(bytes));
        (self.is_whole && self.bytes[0] == op).then(|| [0; 3].map(|_| numbers.next().unwrap_or(0)))
    }

    /// An RTS: its receive socket, the other's send socket, and the link.
    pub fn asks_to_receive(self) -> Option<[u32; 3]> {
        self.numbers(1)
    }

    /// An STR: its send socket, the other's receive socket, and the byte size.
    pub fn asks_to_send(self) -> Option<[u32; 3]> {
        self.numbers(2)
    }

    /// A CLS: its socket, and the other's.
    pub fn closes(self) -> Option<[u32; 2]> {
        self.numbers(3).map(|[mine, yours, _]| [mine, yours])
    }

    pub fn resets(self) -> bool {
        self.numbers(12).is_some()
    }

    pub fn fields(self, out: &mut dyn Fields) {
        for (name, bytes) in self.operands() {
            let value = if self.is_whole && bytes.len() <= 4 {
                Value::Count(number(bytes).into())
            } else {
                Value::Hex(bytes)
            };
            out.field(name, value, None);
        }
    }
}

impl fmt::Display for Command<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        for (index, (name, bytes)) in self.operands().enumerate() {
            write!(f, "{} {} ", if index == 0 { "" } else { "," }, name.replace('_', " "))?;
            match bytes.len() {
                ..=4 if self.is_whole => write!(f, "{}", number(bytes))?,
                _ => bytes.iter().try_for_each(|byte| write!(f, "{byte:02x}"))?,
            }
        }
        Ok(())
    }
}
