//! How much a folder under `--root` may hold. The RJE server and its FTP server both keep to it.

use std::io::{self, ErrorKind, Write};

use cap_std::fs::Dir;

const MAX_BYTES: u64 = 256 << 20;
const MAX_FILES: usize = 1000;
/// The folder is measured again after this many bytes, since other writers may be filling it too.
const STEP: u64 = 1 << 20;

/// The sizes of the plain files in a folder, hidden ones too.
fn sizes(folder: &Dir) -> io::Result<Vec<u64>> {
    let mut sizes = Vec::new();
    for entry in folder.entries()? {
        if let Ok(metadata) = entry?.metadata()
            && metadata.is_file()
        {
            sizes.push(metadata.len());
        }
    }
    Ok(sizes)
}

/// Fails if the folder has as many files as it may.
pub fn require_room_for_file(folder: &Dir) -> io::Result<()> {
    if sizes(folder)?.len() >= MAX_FILES {
        return Err(io::Error::new(ErrorKind::QuotaExceeded, "your folder has too many files"));
    }
    Ok(())
}

/// The bytes that one writer may still add before its folder is measured again.
#[derive(Default)]
pub struct Room(u64);

impl Room {
    /// Fails if the folder cannot take this many bytes more.
    pub fn reserve(&mut self, folder: &Dir, bytes: usize) -> io::Result<()> {
        let bytes = bytes as u64;
        if bytes > self.0 {
            let used: u64 = sizes(folder)?.iter().sum();
            self.0 = MAX_BYTES.saturating_sub(used).min(STEP.max(bytes));
        }

        let full = || io::Error::new(ErrorKind::QuotaExceeded, "your folder is full");
        self.0 = self.0.checked_sub(bytes).ok_or_else(full)?;
        Ok(())
    }
}

/// A file in `folder` that refuses what the folder cannot take.
pub struct Limited<'a, W> {
    pub folder: &'a Dir,
    pub file: W,
    pub room: Room,
}

impl<W: Write> Write for Limited<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.room.reserve(self.folder, bytes.len())?;
        self.file.write_all(bytes)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
