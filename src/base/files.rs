//! What several layers need to know about files.

use std::fs::OpenOptions;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// A file for a capture, which will hold passwords.
pub fn create_private(path: &Path) -> io::Result<std::fs::File> {
    let file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path)?;
    if file.metadata()?.is_file() {
        file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o600))?;
    }
    Ok(file)
}

/// Whether a file that starts with these four bytes is a capture.
pub fn is_capture(magic: &[u8]) -> bool {
    matches!(
        magic,
        [0x1f, 0x8b, ..] | [_, _, 0xb2, 0xa1] | [0xa1, 0xb2, ..] | [0x0a, 0x0d, 0x0d, 0x0a]
    )
}
