//! What several layers need to know about capture files: how to create one, and how to tell one.

use std::fs::{File, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use anyhow::bail;

/// Only the owner may read and write.
const PRIVATE_MODE: u32 = 0o600;

/// Creates or empties a file that only its owner can read, because a capture holds passwords.
pub fn create_private(path: &Path) -> io::Result<File> {
    let file =
        OpenOptions::new().write(true).create(true).truncate(true).mode(PRIVATE_MODE).open(path)?;

    // A file that existed has kept its old mode. A device or a pipe is not ours to change.
    if file.metadata()?.is_file() {
        file.set_permissions(Permissions::from_mode(PRIVATE_MODE))?;
    }
    Ok(file)
}

/// Fails if `output` is the same file as `input`, under any name.
pub fn protect(input: &Path, output: &Path) -> anyhow::Result<()> {
    let identity = |path: &Path| path.metadata().ok().map(|file| (file.dev(), file.ino()));
    if identity(output).is_some_and(|output| identity(input) == Some(output)) {
        bail!("{} is the capture itself. Write to another name", output.display());
    }
    Ok(())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Zstd,
    Xz,
    Lz4,
    Bzip2,
}

impl Compression {
    /// The compression of a file that starts with these four bytes.
    pub fn of(magic: &[u8]) -> Option<Self> {
        match magic {
            [0x1f, 0x8b, ..] => Some(Self::Gzip),
            // The second is a frame to be skipped, with which pzstd starts.
            [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => Some(Self::Zstd),
            [0xfd, b'7', b'z', b'X'] => Some(Self::Xz),
            [0x04, 0x22, 0x4d, 0x18] => Some(Self::Lz4),
            [b'B', b'Z', b'h', b'1'..=b'9'] => Some(Self::Bzip2),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Xz => "xz",
            Self::Lz4 => "lz4",
            Self::Bzip2 => "bzip2",
        }
    }
}

/// Whether a file that starts with these four bytes is a capture.
pub fn is_capture(magic: &[u8]) -> bool {
    let is_pcap = matches!(magic, [_, _, 0xb2, 0xa1] | [0xa1, 0xb2, ..]);
    let is_pcapng = matches!(magic, [0x0a, 0x0d, 0x0d, 0x0a]);
    is_pcap || is_pcapng || Compression::of(magic).is_some()
}
