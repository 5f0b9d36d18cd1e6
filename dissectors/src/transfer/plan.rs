//! What is known about a data connection before its data is read.
//!
//! The commands on the control connection give a [`Plan`]. Where the RFCs can be read in more than
//! one way, it lists the alternatives, and [`Plan::settle`] chooses by the first bytes of the data.

use super::codes::{self, END_OF_FILE, END_OF_RECORD, HEADER_LEN, OLD_END_OF_RECORD};
use super::{Format, Layout, Mode, Role};
use crate::Side;
use crate::dialect::Dialects;

const CARD_COLUMNS: usize = 80;

#[derive(Clone, Debug, PartialEq)]
pub struct Plan {
    pub role: Role,
    /// None until a command says which way the data goes.
    pub sender: Option<Side>,
    /// The FTP file.
    pub name: Option<String>,
    pub format: Format,
    /// The dialects that the RJE session could be in, if there is one.
    pub dialects: Dialects,
    /// Fixed records may be lines instead.
    pub may_be_lines: bool,
    /// Fixed records may be FTP blocks instead, which is how RFC 407 words it.
    pub may_be_blocks: bool,
    /// Compression fills with zeros, as for TYPE I.
    pub zero_fill: bool,
    /// A gap in the dialogue may hide what was really agreed.
    pub doubtful: bool,
}

impl Plan {
    /// The most bytes of punch output to hold while its record length is in doubt.
    const PUNCH_WINDOW: usize = 64 * 1024;

    pub fn new(role: Role, dialects: Dialects) -> Self {
        Self {
            role,
            sender: None,
            name: None,
            format: Format::LINES,
            dialects,
            may_be_lines: false,
            may_be_blocks: false,
            zero_fill: false,
            doubtful: false,
        }
    }

    /// The format, once there is enough data to tell. `head` is the first bytes, or `all` of them.
    pub fn settle(&self, head: &[u8], all: bool) -> Option<Format> {
        let Layout::Fixed(length) = self.format.layout else { return Some(self.format) };
        let first_bytes = |count: usize| match head.get(..count) {
            None if all => Some(head),
            enough => enough,
        };

        if self.may_be_blocks && starts_record_block(first_bytes(HEADER_LEN)?) {
            return Some(Format { mode: Mode::Block, layout: Layout::Records, ..self.format });
        }

        if self.may_be_lines {
            let longest_line = length + b"\r\n".len();
            if head.iter().take(longest_line).any(|&byte| byte == b'\n') {
                return Some(Format::LINES);
            }
            // The end of a line may still come.
            first_bytes(longest_line)?;
        }

        if self.role == Role::Punch {
            // RFC 477 gives the punch the printer's length, but a card has 80 columns.
            let size = first_bytes(Self::PUNCH_WINDOW)?.len();
            let card = CARD_COLUMNS + usize::from(self.format.asa);
            if size < Self::PUNCH_WINDOW && size % length != 0 && size % card == 0 {
                return Some(Format { layout: Layout::Fixed(card), ..self.format });
            }
        }
        Some(self.format)
    }
}

/// Whether this is the header of a block that holds one record. Text never starts like that.
fn starts_record_block(header: &[u8]) -> bool {
    const LAST_RECORD: u8 = END_OF_RECORD | END_OF_FILE;
    codes::short_block(header).is_some()
        && matches!(header[0], OLD_END_OF_RECORD | END_OF_RECORD | LAST_RECORD)
}
