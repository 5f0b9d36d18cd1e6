//! Reads a file to which Hercules appends.
//!
//! Hercules empties its files when it starts, and an operator may remove or replace them. A size
//! does not show that, since the file may have grown again. So a place in a file is kept as a
//! [`Mark`], which also knows the bytes before it.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

/// How many bytes before a mark are compared. They span a separator line, with its time of day.
const COMPARED: u64 = 1024;

/// A place in a file. The default is the start of any file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mark {
    pub offset: u64,
    /// The CRC-32 of the bytes before it.
    crc: u32,
}

impl Mark {
    /// The end of the file at `path`. A file that is yet to be made counts as empty.
    pub fn end_of(path: &Path) -> io::Result<Self> {
        match open(path)? {
            Some(file) => Self::at(&file, file.metadata()?.len()),
            None => Ok(Self::default()),
        }
    }

    /// This mark if the file at `path` still has it, and else the start.
    pub fn or_start_of(self, path: &Path) -> io::Result<Self> {
        match open(path)? {
            Some(file) if self.is_in(&file)? => Ok(self),
            _ => Ok(Self::default()),
        }
    }

    fn at(file: &File, offset: u64) -> io::Result<Self> {
        let start = offset.saturating_sub(COMPARED);
        let mut bytes = vec![0; (offset - start) as usize];
        file.read_exact_at(&mut bytes, start)?;

        let mut crc = flate2::Crc::new();
        crc.update(&bytes);
        Ok(Self { offset, crc: crc.sum() })
    }

    fn is_in(self, file: &File) -> io::Result<bool> {
        match Self::at(file, self.offset) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Ok(false),
            found => Ok(found? == self),
        }
    }
}

/// What a device has written since it was last asked.
pub enum News {
    /// So many bytes.
    Bytes(usize),
    Nothing,
    /// What follows does not go on from what came before.
    Break,
}

pub struct GrowingFile {
    path: PathBuf,
    file: Option<File>,
    /// How far it has been read.
    pub mark: Mark,
}

impl GrowingFile {
    pub fn new(path: &Path, mark: Mark) -> Self {
        Self { path: path.into(), file: None, mark }
    }

    /// A file that has been replaced is read to its end before the new one.
    pub fn read(&mut self, buffer: &mut [u8]) -> io::Result<News> {
        let news = self.read_open_file(buffer)?;
        if !matches!(news, News::Nothing) || !self.is_replaced()? {
            return Ok(news);
        }

        self.file = open(&self.path)?;
        self.read_open_file(buffer)
    }

    fn read_open_file(&mut self, buffer: &mut [u8]) -> io::Result<News> {
        let Some(file) = &self.file else { return Ok(News::Nothing) };

        // The check comes after the read, so that it also shows a change during the read.
        let count = file.read_at(buffer, self.mark.offset)?;
        let next = Mark::at(file, self.mark.offset + count as u64);
        if !self.mark.is_in(file)? {
            self.mark = Mark::default();
            return Ok(News::Break);
        }

        self.mark = next?;
        Ok(if count == 0 { News::Nothing } else { News::Bytes(count) })
    }

    fn is_replaced(&self) -> io::Result<bool> {
        let Some(file) = &self.file else { return Ok(true) };
        let old = file.metadata()?;
        let new = fs::metadata(&self.path);
        Ok(new.is_ok_and(|new| (new.dev(), new.ino()) != (old.dev(), old.ino())))
    }
}

/// None if there is no such file. A pipe is refused, since to open one would wait for its writer.
fn open(path: &Path) -> io::Result<Option<File>> {
    match fs::metadata(path) {
        Ok(metadata) if metadata.is_file() => File::open(path).map(Some),
        Ok(_) => Err(io::Error::new(ErrorKind::InvalidData, "it is not a plain file")),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}
