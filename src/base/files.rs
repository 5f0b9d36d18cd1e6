//! What several layers need to know about capture files: how to create one, and how to tell one.

use std::fs::{File, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;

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

/// Whether a file that starts with these four bytes is a capture.
pub fn is_capture(magic: &[u8]) -> bool {
    let is_gzip = matches!(magic, [0x1f, 0x8b, ..]);
    let is_pcap = matches!(magic, [_, _, 0xb2, 0xa1] | [0xa1, 0xb2, ..]);
    let is_pcapng = matches!(magic, [0x0a, 0x0d, 0x0d, 0x0a]);
    is_gzip || is_pcap || is_pcapng
}
