//! What a proxy and its user say at the start of a connection, before the protocol itself.
//!
//! [`scan`] finds such a [`Preamble`] in the first bytes: the header of HAProxy's PROXY protocol,
//! a SOCKS handshake, or an HTTP CONNECT. [`Preamble::before`] then wraps the real dissector, so
//! that it gets only what follows. Each part of the preamble is an event of its own.

mod connect;
mod haproxy;
mod socks;
mod strip;

use std::net::IpAddr;
use std::ops::Range;

use crate::Side;
use crate::describe::{Fields, Summary};

/// The most parts in a preamble, which may lead through a chain of proxies.
const MAX_PARTS: usize = 16;

/// One message of a preamble.
#[derive(Clone, Debug)]
pub struct Part {
    from: Side,
    length: usize,
    protocol: &'static str,
    /// What it says, without addresses or passwords.
    text: String,
    source: Option<Target>,
    destination: Option<Target>,
    /// Where its bytes hold a password.
    pub(crate) secret: Option<Range<usize>>,
}

/// A host and a port, as a preamble names them.
#[derive(Clone, Debug)]
pub struct Target {
    /// An address or a name.
    host: String,
    pub port: u16,
}

impl Target {
    fn new(host: impl ToString, port: u16) -> Self {
        Self { host: host.to_string(), port }
    }

    /// None if the host is given by name.
    pub fn address(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }

    fn text(&self) -> String {
        let Self { host, port } = self;
        if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
    }
}

impl Part {
    /// The addresses that it names, each with its key. A stable view has none.
    fn addresses(&self, is_stable: bool) -> impl Iterator<Item = (&'static str, String)> {
        let both = [("source", &self.source), ("destination", &self.destination)];
        let shown = both.into_iter().filter(move |_| !is_stable);
        shown.filter_map(|(key, target)| Some((key, target.as_ref()?.text())))
    }

    pub(crate) fn fields(&self, is_stable: bool, out: &mut dyn Fields) {
        out.text("protocol", Some(self.protocol));
        out.text("text", Some(&self.text));
        for (key, address) in self.addresses(is_stable) {
            out.text(key, Some(&address));
        }
    }

    pub(crate) fn summary(&self, is_stable: bool, out: &mut Summary) {
        out.label = "proxy";
        out.say(format_args!("{}: ", self.protocol));
        out.quote(&self.text);
        for (key, address) in self.addresses(is_stable) {
            out.quote(&format!(", {key} {address}"));
        }
    }
}

#[derive(Default)]
pub struct Preamble {
    parts: Vec<Part>,
    /// How many bytes it takes of each side.
    pub lengths: [usize; 2],
    /// Where the proxy was asked to connect to. A PROXY header asks for nothing.
    pub target: Option<Target>,
}

/// Why there is no preamble.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Absence {
    /// The bytes are something else.
    Never,
    /// More bytes may complete one.
    NotYet,
}

type Scanned<T = ()> = Result<T, Absence>;

/// Looks for a preamble in what each side has sent. The client is whoever connected. If
/// `is_last`, no more bytes will come.
pub fn scan(bytes: [&[u8]; 2], is_last: bool) -> Scanned<Preamble> {
    let mut scanner = Scanner { bytes, preamble: Preamble::default() };

    loop {
        let Preamble { ref parts, lengths, .. } = scanner.preamble;
        let count = parts.len();

        match scanner.handshake() {
            Ok(()) => {}
            Err(Absence::NotYet) if !is_last => return Err(Absence::NotYet),
            Err(_) if count == 0 => return Err(Absence::Never),
            Err(_) => {
                scanner.preamble.parts.truncate(count);
                return Ok(Preamble { lengths, ..scanner.preamble });
            }
        }
    }
}

struct Scanner<'a> {
    bytes: [&'a [u8]; 2],
    /// What has been found so far.
    preamble: Preamble,
}

impl<'a> Scanner<'a> {
    /// Reads the exchange with one proxy.
    fn handshake(&mut self) -> Scanned {
        match self.cursor(Side::Client).bytes.first() {
            Some(b'P') => haproxy::version_1(self),
            Some(b'\r') => haproxy::version_2(self),
            Some(4) => socks::version_4(self),
            Some(5) => socks::version_5(self),
            Some(b'C') => connect::tunnel(self),
            _ => Err(Absence::Never),
        }
    }

    /// Starts to read the next part that `from` has sent.
    fn cursor(&self, from: Side) -> Cursor<'a> {
        Cursor { from, bytes: &self.bytes[from][self.preamble.lengths[from]..], at: 0 }
    }

    fn add(&mut self, part: Part) -> Scanned {
        require(self.preamble.parts.len() < MAX_PARTS)?;
        self.preamble.lengths[part.from] += part.length;
        self.preamble.parts.push(part);
        Ok(())
    }
}

fn require(condition: bool) -> Scanned {
    if condition { Ok(()) } else { Err(Absence::Never) }
}

/// Reads through one part.
struct Cursor<'a> {
    from: Side,
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Cursor<'a> {
    fn take(&mut self, count: usize) -> Scanned<&'a [u8]> {
        let taken = self.bytes[self.at..].get(..count).ok_or(Absence::NotYet)?;
        self.at += count;
        Ok(taken)
    }

    fn array<const N: usize>(&mut self) -> Scanned<[u8; N]> {
        self.take(N)?.try_into().map_err(|_| Absence::NotYet)
    }

    fn byte(&mut self) -> Scanned<u8> {
        self.array().map(u8::from_be_bytes)
    }

    fn u16(&mut self) -> Scanned<u16> {
        self.array().map(u16::from_be_bytes)
    }

    fn expect(&mut self, expected: &[u8]) -> Scanned {
        expected.iter().try_for_each(|&byte| require(self.byte()? == byte))
    }

    /// The bytes before the byte `end`, which is skipped.
    fn bytes_until(&mut self, end: u8) -> Scanned<&'a [u8]> {
        let length = memchr::memchr(end, &self.bytes[self.at..]).ok_or(Absence::NotYet)?;
        let bytes = self.take(length)?;
        self.at += 1;
        Ok(bytes)
    }

    fn text_until(&mut self, end: u8) -> Scanned<&'a str> {
        std::str::from_utf8(self.bytes_until(end)?).map_err(|_| Absence::Never)
    }

    fn line(&mut self) -> Scanned<&'a str> {
        Ok(self.text_until(b'\n')?.trim_end_matches('\r'))
    }

    /// The part that ends here.
    fn part(&self, protocol: &'static str, text: impl Into<String>) -> Part {
        Part {
            from: self.from,
            length: self.at,
            protocol,
            text: text.into(),
            source: None,
            destination: None,
            secret: None,
        }
    }
}
