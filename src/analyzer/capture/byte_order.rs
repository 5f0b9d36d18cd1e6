//! Numbers in a capture file, which has the byte order of the machine that wrote it.

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ByteOrder {
    Little,
    Big,
}

impl ByteOrder {
    pub fn u16_at(self, bytes: &[u8], at: usize) -> u16 {
        match self {
            Self::Little => u16::from_le_bytes(field(bytes, at)),
            Self::Big => u16::from_be_bytes(field(bytes, at)),
        }
    }

    pub fn u32_at(self, bytes: &[u8], at: usize) -> u32 {
        match self {
            Self::Little => u32::from_le_bytes(field(bytes, at)),
            Self::Big => u32::from_be_bytes(field(bytes, at)),
        }
    }

    pub fn i64_at(self, bytes: &[u8], at: usize) -> i64 {
        match self {
            Self::Little => i64::from_le_bytes(field(bytes, at)),
            Self::Big => i64::from_be_bytes(field(bytes, at)),
        }
    }
}

/// The `N` bytes at `at`, or zeros if they are not all there.
fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    bytes.get(at..).and_then(<[u8]>::first_chunk).copied().unwrap_or([0; N])
}
