//! The commands on the control link (RFC 6529, section IV).
//!
//! A command is an op code and operands of fixed sizes. One table gives each op code its operands,
//! and so its length. After a command that cannot be read, nothing shows where the next one starts.

use std::fmt;

use nom::Offset;

use super::control::{Control, ERR, ErrorCode};
use crate::describe::{Fields, Value};

struct Operand {
    name: &'static str,
    bytes: usize,
}

const LINK: Operand = Operand { name: "link", bytes: 1 };
const MINE: Operand = Operand { name: "my_socket", bytes: 4 };
const YOURS: Operand = Operand { name: "your_socket", bytes: 4 };
const BYTE_SIZE: Operand = Operand { name: "byte_size", bytes: 1 };
const MESSAGES: Operand = Operand { name: "messages", bytes: 2 };
const BITS: Operand = Operand { name: "bits", bytes: 4 };
const MESSAGE_FRACTION: Operand = Operand { name: "message_fraction", bytes: 1 };
const BIT_FRACTION: Operand = Operand { name: "bit_fraction", bytes: 1 };
const ECHO_DATA: Operand = Operand { name: "data", bytes: 1 };
const ERROR_CODE: Operand = Operand { name: "code", bytes: 1 };
const ERROR_DATA: Operand = Operand { name: "data", bytes: 10 };

struct Definition {
    name: &'static str,
    operands: &'static [Operand],
    meaning: &'static str,
}

const fn define(
    name: &'static str,
    operands: &'static [Operand],
    meaning: &'static str,
) -> Definition {
    Definition { name, operands, meaning }
}

impl Definition {
    /// The bytes of the op code and the operands.
    fn length(&self) -> usize {
        1 + self.operands.iter().map(|operand| operand.bytes).sum::<usize>()
    }
}

/// The index is the op code.
const DEFINITIONS: [Definition; 14] = [
    define("NOP", &[], "no operation"),
    define("RTS", &[MINE, YOURS, LINK], "ask to receive"),
    define("STR", &[MINE, YOURS, BYTE_SIZE], "ask to send"),
    define("CLS", &[MINE, YOURS], "close or refuse"),
    define("ALL", &[LINK, MESSAGES, BITS], "allow more data"),
    define("GVB", &[LINK, MESSAGE_FRACTION, BIT_FRACTION], "ask for an allocation back"),
    define("RET", &[LINK, MESSAGES, BITS], "return an allocation"),
    define("INR", &[LINK], "interrupt by the receiver"),
    define("INS", &[LINK], "interrupt by the sender"),
    define("ECO", &[ECHO_DATA], "ask for an echo"),
    define("ERP", &[ECHO_DATA], "the echo"),
    define("ERR", &[ERROR_CODE, ERROR_DATA], "an error"),
    define("RST", &[], "forget all connections"),
    define("RRP", &[], "all connections are forgotten"),
];
const MALFORMED: Definition = define("malformed", &[], "an undefined op code, or too few operands");

/// The meanings of an ERR, by its code.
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
        let op_code = *self.0.first()?;
        let length = DEFINITIONS.get(usize::from(op_code)).map(Definition::length);

        match length.and_then(|length| self.0.split_off(..length)) {
            Some(bytes) => Some(Command { bytes, is_whole: true }),
            None => Some(Command { bytes: std::mem::take(&mut self.0), is_whole: false }),
        }
    }
}

/// Appends the command that has this op code and these operands.
pub(super) fn encode(op_code: u8, operands: &[u32], out: &mut Vec<u8>) {
    out.push(op_code);
    for (value, operand) in operands.iter().zip(DEFINITIONS[usize::from(op_code)].operands) {
        out.extend(&value.to_be_bytes()[size_of::<u32>() - operand.bytes..]);
    }
}

fn number(bytes: &[u8]) -> u32 {
    bytes.iter().fold(0, |number, byte| number << 8 | u32::from(*byte))
}

impl<'a> Command<'a> {
    fn definition(self) -> &'static Definition {
        if self.is_whole { &DEFINITIONS[usize::from(self.bytes[0])] } else { &MALFORMED }
    }

    fn is(self, op_code: u8) -> bool {
        self.is_whole && self.bytes[0] == op_code
    }

    pub fn name(self) -> &'static str {
        self.definition().name
    }

    pub fn is_whole(self) -> bool {
        self.is_whole
    }

    pub fn meaning(self) -> &'static str {
        if self.is(ERR)
            && let Some(error) = ERRORS.get(usize::from(self.bytes[1]))
        {
            return error;
        }
        self.definition().meaning
    }

    /// The name and the bytes of each operand. A malformed command has one, which is all of it.
    fn operands(self) -> impl Iterator<Item = (&'static str, &'a [u8])> {
        let mut rest = &self.bytes[1..];
        let operands = self.definition().operands.iter();
        let defined = operands
            .map_while(move |operand| Some((operand.name, rest.split_off(..operand.bytes)?)));

        let unreadable = (!self.is_whole).then_some(("hex", self.bytes));
        defined.chain(unreadable)
    }

    /// The value of an operand, unless it is shown in hex.
    fn value(self, operand: &[u8]) -> Option<u32> {
        (self.is_whole && operand.len() <= size_of::<u32>()).then(|| number(operand))
    }

    /// What it says. The error is the code with which to report a command that cannot be read.
    pub fn control(self) -> Result<Control, ErrorCode> {
        if !self.is_whole {
            let is_defined = usize::from(self.bytes[0]) < DEFINITIONS.len();
            return Err(if is_defined { ErrorCode::TOO_SHORT } else { ErrorCode::ILLEGAL_OP_CODE });
        }

        let mut numbers = self.operands().map(|(_, bytes)| number(bytes));
        let operands = std::array::from_fn(|_| numbers.next().unwrap_or(0));
        Ok(Control::new(self.bytes, operands))
    }

    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    /// Its spans count from the op code.
    pub fn fields(self, out: &mut dyn Fields) {
        for (name, bytes) in self.operands() {
            let value = match self.value(bytes) {
                Some(number) => Value::Count(number.into()),
                None => Value::Hex(bytes),
            };
            let start = self.bytes.offset(bytes);
            out.field(name, value, Some(start..start + bytes.len()));
        }
    }
}

impl fmt::Display for Command<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())?;
        for (index, (name, bytes)) in self.operands().enumerate() {
            let separator = if index == 0 { "" } else { "," };
            write!(f, "{separator} {} ", name.replace('_', " "))?;

            if let Some(number) = self.value(bytes) {
                write!(f, "{number}")?;
            } else {
                for byte in bytes {
                    write!(f, "{byte:02x}")?;
                }
            }
        }
        Ok(())
    }
}
