//! How much a folder under `--root` may hold. The RJE server and its FTP server both keep to it.

use std::io::{self, ErrorKind, Write};

use cap_std::fs::{Dir, DirEntry, FileType};

const MAX_BYTES: u64 = 256 << 20;
const MAX_FILES: usize = 1000;
/// The folder is measured again after this many bytes, since other writers may be filling it too.
const STEP: u64 = 1 << 20;

/// The plain files in a folder, hidden ones too. Most file systems tell them without a call for each.
pub fn plain_files(folder: &Dir) -> io::Result<impl Iterator<Item = io::Result<DirEntry>>> {
    let is_plain = |entry: &DirEntry| match entry.file_type() {
        Ok(kind) if kind != FileType::unknown() => kind.is_file(),
        _ => entry.metadata().is_ok_and(|metadata| metadata.is_file()),
    };
    Ok(folder.entries()?.filter(move |entry| entry.as_ref().map_or(true, is_plain)))
}

fn bytes_in(folder: &Dir) -> io::Result<u64> {
    // A file may be removed meanwhile.
    let size = |file: DirEntry| file.metadata().map_or(0, |metadata| metadata.len());
    plain_files(folder)?.map(|file| file.map(size)).sum()
}

/// Fails if the folder has as many files as it may. The event loop calls this, so it counts no further.
pub fn require_room_for_file(folder: &Dir) -> io::Result<()> {
    let files = plain_files(folder)?.take(MAX_FILES);
    if files.map(|file| file.map(|_| 1)).sum::<io::Result<usize>>()? == MAX_FILES {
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
            let used = bytes_in(folder)?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_plain_files_count_and_hidden_ones_do() {
        let temporary = tempfile::tempdir().unwrap();
        let folder = Dir::open_ambient_dir(temporary.path(), cap_std::ambient_authority()).unwrap();
        for number in 1..MAX_FILES {
            folder.write(number.to_string(), "ab").unwrap();
        }
        folder.create_dir("folder").unwrap();
        folder.symlink("1", "link").unwrap();
        require_room_for_file(&folder).unwrap();

        folder.write(".hidden", "ab").unwrap();
        assert_eq!(require_room_for_file(&folder).unwrap_err().kind(), ErrorKind::QuotaExceeded);
        assert_eq!(bytes_in(&folder).unwrap(), 2 * MAX_FILES as u64);
    }
}
