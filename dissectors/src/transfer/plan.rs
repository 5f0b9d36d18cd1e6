//! What a dialogue says about a data connection, and what the data must say for itself.

use super::{Format, Layout, Mode, Role, block};
use crate::Side;
use crate::dialect::Dialects;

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
        let format = Format::LINES;
        Self {
            role,
            sender: None,
            name: None,
            format,
            dialects,
            may_be_lines: false,
            may_be_blocks: false,
            zero_fill: false,
            doubtful: false,
        }
    }

    /// The format, once `head`, the first bytes of the data or `all` of it, is enough to tell.
    pub fn settle(&self, head: &[u8], all: bool) -> Option<Format> {
        let Layout::Fixed(length) = self.format.layout else { return Some(self.format) };
        let seen =
            |count: usize| (all || head.len() >= count).then(|| &head[..head.len().min(count)]);
        if self.may_be_blocks {
            // A block that holds no more than a record, and ends one. Text never starts so.
            let header = seen(3)?;
            if block::short_block(header).is_some() && matches!(header[0], 0x01 | 0x80 | 0xc0) {
                return Some(Format { mode: Mode::Block, layout: Layout::Records, ..self.format });
            }
        }
        if self.may_be_lines
            && (head.iter().take(length + 2).any(|&byte| byte == b'\n')
                || seen(length + 2)?.contains(&b'\n'))
        {
            return Some(Format::LINES);
        }
        if self.role == Role::Punch {
            // RFC 477 gives the punch the printer's length, but a card has 80 columns.
            let (data, card) = (seen(Self::PUNCH_WINDOW)?, 80 + usize::from(self.format.asa));
            if data.len() < Self::PUNCH_WINDOW && data.len() % length != 0 && data.len() % card == 0
            {
                return Some(Format { layout: Layout::Fixed(card), ..self.format });
            }
        }
        Some(self.format)
    }
}
