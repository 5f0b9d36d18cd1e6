//! Unpacks a compressed capture while it is read.
//!
//! A file may hold several compressed streams in a row, as `cat` and parallel compressors make
//! them. Every decoder fails alike: with `UnexpectedEof` if the input is cut short, and otherwise
//! with `InvalidData`.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read};
use std::rc::Rc;

use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use crate::base::files::Compression;

/// The most memory that a stream's header may ask for. It is the limit of `zstd` itself, and twice
/// what `xz -9` needs. The other formats cannot ask for more than a few MiB.
const MAX_WINDOW: u32 = 128 << 20;
/// A decoder that fails keeps what it has decoded in that read, so it is not asked for more.
const MAX_READ: usize = 32 << 10;

/// The header of a last zstd block without data, and room for a checksum.
const EMPTY_LAST_BLOCK: &[u8] = &[1, 0, 0, 0, 0, 0, 0];

pub fn unpack<'a>(compression: Compression, input: impl Read + 'a) -> Box<dyn Read + 'a> {
    let has_ended = Rc::new(Cell::new(false));
    // Only gzip's decoder can go on after a read that would block.
    let waits = compression != Compression::Gzip;
    let input = BufReader::new(Packed { input, waits, has_ended: has_ended.clone() });

    let decoder: Box<dyn Read> = match compression {
        Compression::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
        Compression::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(input)),
        Compression::Lz4 => Box::new(Lz4(lz4_flex::frame::FrameDecoder::new(input))),
        Compression::Zstd => Box::new(Zstd::new(input)),
        Compression::Xz => {
            let has_several_streams = true;
            let kibibytes = MAX_WINDOW >> 10;
            Box::new(lzma_rust2::XzReader::new_mem_limit(input, has_several_streams, kibibytes))
        }
    };
    Box::new(Unpacked { decoder, compression, has_ended })
}

/// The input of a decoder.
struct Packed<R> {
    input: R,
    /// Whether to read again when a slow pipe has had nothing for a while.
    waits: bool,
    has_ended: Rc<Cell<bool>>,
}

impl<R: Read> Read for Packed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.input.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) if error.kind() == io::ErrorKind::WouldBlock && self.waits => {}
                Ok(0) => {
                    self.has_ended.set(true);
                    return Ok(0);
                }
                result => return result,
            }
        }
    }
}

/// The output of a decoder.
struct Unpacked<'a> {
    decoder: Box<dyn Read + 'a>,
    compression: Compression,
    has_ended: Rc<Cell<bool>>,
}

impl Read for Unpacked<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = buffer.len().min(MAX_READ);

        self.decoder.read(&mut buffer[..length]).map_err(|error| {
            if error.kind() == io::ErrorKind::WouldBlock || error.raw_os_error().is_some() {
                error
            } else if self.has_ended.get() {
                io::ErrorKind::UnexpectedEof.into()
            } else {
                let cause = format!("{}: {error}", self.compression.name());
                io::Error::new(io::ErrorKind::InvalidData, cause)
            }
        })
    }
}

struct Lz4<R: Read>(lz4_flex::frame::FrameDecoder<BufReader<Packed<R>>>);

impl<R: Read> Read for Lz4<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let had_ended = self.0.get_ref().get_ref().has_ended.get();
            let count = self.0.read(buffer)?;
            if count > 0 || had_ended {
                return Ok(count);
            }

            // The decoder yields nothing at the end of each frame, and also where one is cut
            // between two blocks. Only then has it looked beyond the input's end.
            let input = self.0.get_mut();
            if input.get_ref().has_ended.get() {
                return Err(io::ErrorKind::UnexpectedEof.into());
            }
            if input.fill_buf()?.is_empty() {
                return Ok(0);
            }
        }
    }
}

struct Zstd<R> {
    input: R,
    frame: FrameDecoder,
    is_in_frame: bool,
    /// It is reported after all that was decoded before it.
    failure: Option<FrameDecoderError>,
}

impl<R: BufRead> Zstd<R> {
    fn new(input: R) -> Self {
        let mut frame = FrameDecoder::new();
        frame.set_max_window_size(MAX_WINDOW.into());
        Self { input, frame, is_in_frame: false, failure: None }
    }

    fn start_frame(&mut self) -> io::Result<()> {
        match self.frame.reset(&mut self.input) {
            Ok(()) => self.is_in_frame = true,
            Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                length,
                ..
            })) => {
                io::copy(&mut self.input.by_ref().take(length.into()), &mut io::sink())?;
            }
            Err(error) => return Err(io::Error::other(error)),
        }
        Ok(())
    }

    fn decode_block(&mut self) -> io::Result<()> {
        let one_block = || BlockDecodingStrategy::UptoBlocks(1);

        if let Err(error) = self.frame.decode_blocks(&mut self.input, one_block()) {
            // The decoder holds back a window of bytes until the frame ends, so we end it.
            if self.frame.decode_blocks(EMPTY_LAST_BLOCK, one_block()).is_err() {
                return Err(io::Error::other(error));
            }
            self.failure = Some(error);
        }
        Ok(())
    }

    fn end_frame(&mut self) -> io::Result<()> {
        self.is_in_frame = false;
        if let Some(error) = self.failure.take() {
            return Err(io::Error::other(error));
        }

        let stated = self.frame.get_checksum_from_data();
        if stated.is_some() && stated != self.frame.get_calculated_checksum() {
            return Err(io::Error::other("the checksum is wrong"));
        }
        Ok(())
    }
}

impl<R: BufRead> Read for Zstd<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            if !self.is_in_frame {
                if self.input.fill_buf()?.is_empty() {
                    return Ok(0);
                }
                self.start_frame()?;
            } else if self.frame.can_collect() > 0 {
                return self.frame.read(buffer);
            } else if self.frame.is_finished() {
                self.end_frame()?;
            } else {
                self.decode_block()?;
            }
        }
    }
}
