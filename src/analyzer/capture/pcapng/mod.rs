//! The pcapng format.
//!
//! A file is a series of blocks. Each has a type, a length, a body padded to four bytes, and the
//! length again. A section header block sets the byte order of the blocks after it. Interface
//! blocks give a link type and a unit of time, and each packet block names its interface.

mod options;
mod read;
mod write;

pub use options::Options;
pub use read::read;
pub use write::{push_interface, push_packet, push_section};

/// The types of block.
mod block {
    pub const SECTION: u32 = 0x0a0d_0d0a;
    pub const INTERFACE: u32 = 1;
    pub const OBSOLETE_PACKET: u32 = 2;
    pub const SIMPLE_PACKET: u32 = 3;
    pub const ENHANCED_PACKET: u32 = 6;
    pub const JOURNAL_ENTRY: u32 = 9;
    pub const CUSTOM: u32 = 0x0000_0bad;
    pub const CUSTOM_NOT_TO_COPY: u32 = 0x4000_0bad;
}

/// The first word in the body of a section header.
const BYTE_ORDER_MARK: u32 = 0x1a2b_3c4d;
/// The bytes of a block besides its body: the type, and the length twice.
const BLOCK_OVERHEAD: usize = 12;
/// Blocks and options are padded to a multiple of this.
const ALIGNMENT: usize = 4;
