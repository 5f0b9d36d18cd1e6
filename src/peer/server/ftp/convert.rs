//! Between a stored file and its form on a data connection.
//!
//! A stored line is a line or a record on the wire, in the character set of TYPE. An image is not
//! translated, and without records it is not even cut into lines. Carriage control is data like
//! any other: it is stored in the first column.

use std::io::{self, Read};

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::ftp::{Era, Parameters};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::rje::Dialects;
use rjescope_dissectors::stream::{Close, Dissect, Stamp};
use rjescope_dissectors::transfer::{
    Format, Layout, MAX_RECORD, Plan, Reader, Record, RecordEnd, Role, Writer,
};
use rjescope_dissectors::{Event, Side};

/// How much of a file is read at a time.
const BATCH: usize = 16 * 1024;

/// A file on its way to the user.
pub struct Encoder {
    file: Box<dyn Read>,
    writer: Writer,
    /// The start of a line whose end has not been read.
    partial: Vec<u8>,
    has_ended: bool,
}

impl Encoder {
    pub fn new(file: Box<dyn Read>, parameters: Parameters, era: Era) -> Self {
        let writer = Writer::for_ftp(parameters.format(era), era);
        Self { file, writer, partial: Vec::new(), has_ended: false }
    }

    /// The next bytes for the data connection. There are none after the end of the file.
    pub fn next_batch(&mut self) -> io::Result<Vec<u8>> {
        let mut out = Vec::new();
        let mut buffer = [0; BATCH];
        while out.is_empty() && !self.has_ended {
            match self.file.read(&mut buffer)? {
                0 => self.end(&mut out),
                count => self.encode(&buffer[..count], &mut out),
            }
        }
        Ok(out)
    }

    fn encode(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        if self.writer.format.layout == Layout::Bytes {
            self.writer.record(bytes, out);
            return;
        }

        for piece in bytes.split_inclusive(|&byte| byte == b'\n') {
            self.partial.extend(piece);
            if self.partial.pop_if(|last| *last == b'\n').is_some() {
                self.partial.pop_if(|last| *last == b'\r');
                self.write_partial(self.writer.format.layout, out);
            } else if self.partial.len() >= MAX_RECORD {
                self.write_partial(Layout::Bytes, out);
            }
        }
    }

    fn end(&mut self, out: &mut Vec<u8>) {
        // A last line may lack its end, but a record may not.
        if !self.partial.is_empty() {
            let is_record = self.writer.format.layout == Layout::Records;
            self.write_partial(if is_record { Layout::Records } else { Layout::Bytes }, out);
        }

        self.writer.finish(out);
        self.has_ended = true;
    }

    /// Writes the line so far, with the end that `layout` gives it.
    fn write_partial(&mut self, layout: Layout, out: &mut Vec<u8>) {
        if self.writer.format.charset == Some(Charset::Ebcdic) {
            self.partial.iter_mut().for_each(|byte| *byte = Charset::Ebcdic.encode(*byte));
        }

        let writer = Writer { format: Format { layout, ..self.writer.format }, ..self.writer };
        writer.record(&self.partial, out);
        self.partial.clear();
    }
}

/// What the bytes of a data connection come to.
pub enum Decoded {
    /// To be stored.
    Bytes(Vec<u8>),
    Marker(String),
    End,
    Fault(&'static str),
}

/// A file on its way from the user.
pub struct Decoder(Box<Reader>);

impl Decoder {
    pub fn new(parameters: Parameters, era: Era) -> Self {
        let format = parameters.format(era);
        let plan =
            Plan { zero_fill: format.charset.is_none(), ..Plan::new(Role::File, Dialects::NONE) };
        Self(Box::new(Reader::new(&plan, format, Side::Client)))
    }

    /// Takes data, or with None the close.
    pub fn take(&mut self, bytes: Option<&[u8]>) -> Vec<Decoded> {
        let mut decoded = Vec::new();
        let mut collect = |event: &Event<'_>| match &event.message {
            Message::Record(record) => match decoded.last_mut() {
                Some(Decoded::Bytes(stored)) => store(record, stored),
                _ => {
                    let mut stored = Vec::new();
                    store(record, &mut stored);
                    decoded.push(Decoded::Bytes(stored));
                }
            },
            Message::RestartMarker(marker) => {
                decoded.push(Decoded::Marker(String::from_utf8_lossy(marker).into()));
            }
            Message::EndOfFile(_) => decoded.push(Decoded::End),
            Message::Undecoded(undecoded) => {
                decoded.extend(undecoded.fault.map(|fault| Decoded::Fault(fault.reason())));
            }
            _ => {}
        };

        match bytes {
            Some(bytes) => self.0.data(Side::Client, bytes, Stamp::default(), &mut collect),
            None => {
                self.0.end(Side::Client, Close::Orderly, Stamp::default(), &mut collect);
                decoded.push(Decoded::Fault("the connection closed before the end of the file"));
            }
        }
        decoded
    }
}

fn store(record: &Record<'_>, stored: &mut Vec<u8>) {
    if record.format.charset == Some(Charset::Ebcdic) {
        stored.extend(record.data.iter().map(|&byte| Charset::Ebcdic.read(byte)));
    } else {
        stored.extend(record.data);
    }

    let lacks_end = matches!(
        (record.format.layout, record.end),
        (Layout::Bytes, _) | (_, RecordEnd::Split) | (Layout::Lines, RecordEnd::EndOfFile)
    );
    if !lacks_end {
        stored.push(b'\n');
    }
}
