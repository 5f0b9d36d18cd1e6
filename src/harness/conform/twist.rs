//! Stands between one of our servers and the network, and changes what the server sends.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use foldhash::HashMap;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::describe::{Describer, View};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::netrjs::console::{Notice, Number};
use rjescope_dissectors::netrjs::{Channel, Device, Packer, RecordFormat};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::reply::{self, Code, Style};
use rjescope_dissectors::rfc114::{DataType, Encoder, Kind, Status, Transaction};
use rjescope_dissectors::rje::{Dialect, replies};
use rjescope_dissectors::stream::Dissect;
use rjescope_dissectors::{Event, Protocol, Side, telnet};

use crate::transport::{Input, Link, Listener, Net};

/// How long replies are gathered, to leave together.
const GATHERING: Duration = Duration::from_millis(30);
/// The most pieces that one write is cut into.
const MAX_PIECES: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Twist {
    None,
    Split,
    Merged,
    Telnet,
    NoGreeting,
    Informative,
    LongReplies,
    OtherWords,
    Compressed,
    SmallTransactions,
    Filler,
    Heading,
    // The faults. After one, the server's own output is withheld.
    RefusedLogin,
    RefusedJob,
    EarlyClose,
    WrongSequence,
    WrongDevice,
    NoEndOfData,
    WrongType,
}

enum Operation {
    Send(Vec<u8>),
    Close,
}

pub struct Twisted<'n> {
    pub net: &'n mut dyn Net,
    pub control: Link,
    protocol: Protocol,
    charset: Charset,
    pub twist: Twist,
    /// The twist has had its occasion.
    pub has_acted: bool,
    /// The connection on which a fault was made.
    pub faulted: Option<Link>,
    /// A job has been accepted, or a request has succeeded.
    pub has_served: bool,
    queue: VecDeque<(Duration, Link, Operation)>,
    decoders: HashMap<u64, (Box<dyn Dissect>, Option<Packer>)>,
}

impl<'n> Twisted<'n> {
    pub fn new(
        net: &'n mut dyn Net,
        control: Link,
        protocol: Protocol,
        charset: Charset,
        twist: Twist,
    ) -> Self {
        let has_acted = matches!(twist, Twist::None | Twist::Split | Twist::Merged);
        let (faulted, has_served, queue, decoders) = Default::default();
        Self {
            net,
            control,
            protocol,
            charset,
            twist,
            has_acted,
            faulted,
            has_served,
            queue,
            decoders,
        }
    }

    /// Carries out what is due, and says whether anything still waits.
    pub fn pump(&mut self) -> bool {
        while let Some((due, link, operation)) = self.queue.pop_front() {
            match operation {
                _ if due > self.net.now() => self.queue.push_front((due, link, operation)),
                Operation::Send(bytes) => self.net.send(link, &bytes),
                Operation::Close => self.net.close(link),
            }
            if due > self.net.now() {
                break;
            }
        }
        !self.queue.is_empty()
    }

    fn enqueue(&mut self, link: Link, bytes: Vec<u8>) {
        let last = self.queue.back().map_or(self.net.now(), |(due, ..)| *due);
        match (self.twist, self.queue.back_mut()) {
            (Twist::Merged, Some((_, known, Operation::Send(gathered)))) if *known == link => {
                gathered.extend(bytes)
            }
            (Twist::Merged, _) => {
                self.queue.push_back((self.net.now() + GATHERING, link, Operation::Send(bytes)))
            }
            (Twist::Split, _) => {
                // The last byte goes alone, which parts CR from LF.
                let (most, end) = bytes.split_at(bytes.len().saturating_sub(1));
                let pieces =
                    (1..).zip(most.chunks(most.len().div_ceil(MAX_PIECES).max(2)).chain([end]));
                self.queue.extend(pieces.map(|(n, piece)| {
                    (last + Duration::from_millis(n), link, Operation::Send(piece.into()))
                }));
            }
            _ => self.queue.push_back((last, link, Operation::Send(bytes))),
        }
    }

    fn fault(&mut self, link: Link, closes: bool) {
        (self.has_acted, self.faulted) = (true, Some(link));
        self.queue.extend(closes.then_some((Duration::ZERO, self.control, Operation::Close)));
    }

    fn reply(&mut self, code: Code, text: &str, out: &mut Vec<u8>) -> Option<()> {
        let is_725 = self.protocol == Protocol::Rfc725;
        let style = if is_725 { Style::Hyphen } else { Style::Blanks };
        self.has_served |= code.0 == if is_725 { 360 } else { 260 };
        let job = Dialect::of(self.protocol)
            .and_then(|dialect| replies::job_id(dialect.into(), code, text));
        let answers_job = code.0
            == match self.protocol {
                Protocol::Rfc725 => 360,
                Protocol::Rfc477 => 260,
                _ => 240,
            };
        match (self.twist, code.0) {
            (Twist::NoGreeting, 300) => {}
            (Twist::Informative, _) => {
                reply::encode(Code(0), "The system goes down at midnight", style, out);
                reply::encode(code, text, style, out);
            }
            (Twist::LongReplies, _) => reply::encode(
                code,
                &format!("{text}\n200 is only text on this line\nThat is all"),
                style,
                out,
            ),
            (Twist::OtherWords, number) if number != 262 => reply::encode(
                code,
                &job.map_or("So be it".into(), |job| format!("Job {job} is noted")),
                style,
                out,
            ),
            (Twist::RefusedLogin, 230) => {
                reply::encode(Code(if is_725 { 530 } else { 431 }), "Not logged on", style, out)
            }
            (Twist::RefusedJob, _) if answers_job => {
                reply::encode(Code(504), "No jobs are taken now", style, out)
            }
            (Twist::EarlyClose, 230) => {}
            _ => return None,
        }
        Some(())
    }

    fn notice(&mut self, number: Number, line: &str, out: &mut Vec<u8>) -> Option<()> {
        self.has_served |= number == Number::JOB_ACCEPTED;
        let lines = match (self.twist, number) {
            (Twist::Informative, _) if number != Number::READY => {
                vec![format!("{} FROM OPERATOR: GOOD MORNING", Number::MESSAGE), line.into()]
            }
            (Twist::RefusedLogin, Number::SIGNED_ON) => {
                vec![format!("{} INVALID SIGNON", Number::SIGNON_REFUSED)]
            }
            (Twist::EarlyClose, Number::SIGNED_ON) => Vec::new(),
            _ => return None,
        };
        lines.iter().for_each(|line| telnet::encode_line(line.as_bytes(), out));
        Some(())
    }

    fn transaction(&mut self, transaction: &Transaction<'_>, out: &mut Vec<u8>) -> Option<()> {
        let (kind, data_type) = (transaction.kind(), transaction.descriptor.data_type);
        self.has_served |= kind == Kind::SUCCESSFUL;
        match (self.twist, kind) {
            (Twist::Informative, Kind::SUCCESSFUL) => {
                Encoder::new(kind, DataType::ASCII).bytes(b"DONE").encode(out)
            }
            (Twist::Heading, Kind::READY_TO_SEND) => {
                Encoder::empty(kind).encode(out);
                Encoder::new(Kind::HEADING, DataType::ASCII).bytes(b"A FILE").encode(out);
            }
            (Twist::SmallTransactions, Kind::COMPLETE_FILE)
                if transaction.content()?.bits() == 8 =>
            {
                let parts = transaction.data.chunks(7).map(|part| (Kind::PART_OF_FILE, part));
                let parts = parts
                    .chain(transaction.data.is_empty().then_some((Kind::PART_OF_FILE, &[][..])));
                parts
                    .chain([(Kind::LAST_PART, &[][..])])
                    .for_each(|(kind, part)| Encoder::new(kind, data_type).bytes(part).encode(out));
            }
            (Twist::RefusedJob, _) => Encoder::refusal(Status::ACCESS).encode(out),
            (Twist::WrongType, _) => Encoder::empty(Kind(b'Z')).encode(out),
            (Twist::EarlyClose, _) => {}
            _ => return None,
        }
        Some(())
    }

    /// Packs a channel's record or End-of-Data again.
    fn repack(&mut self, event: &Event<'_>, packer: &mut Option<Packer>, out: &mut Vec<u8>) {
        let is_fault =
            matches!(self.twist, Twist::WrongSequence | Twist::WrongDevice | Twist::NoEndOfData);
        match (&event.message, packer) {
            (Message::ChannelRecord(record), packer) => {
                let packer = packer.get_or_insert_with(|| {
                    Packer::new(record.device(), record.format(), self.charset)
                });
                match self.twist {
                    Twist::Compressed => packer.format = RecordFormat::Compressed,
                    Twist::SmallTransactions => packer.limit = 1,
                    Twist::Filler => packer.filler = 3,
                    Twist::WrongSequence if packer.seq == 1 => packer.seq = 2,
                    Twist::WrongDevice if packer.seq == 1 => packer.device = Device::READER,
                    _ => {}
                }
                packer.record(
                    Describer::new(View { show_secrets: true, stable: false }).data(event),
                    out,
                );
                if is_fault {
                    packer.flush(out);
                }
            }
            (Message::EndOfData(_), Some(packer)) if !is_fault => packer.finish(out),
            _ => {}
        }
    }
}

impl Net for Twisted<'_> {
    fn send(&mut self, link: Link, bytes: &[u8]) {
        use Twist::*;
        let is_control = link == self.control;
        let repacks = self.protocol == Protocol::Rfc740
            && matches!(
                self.twist,
                Compressed | SmallTransactions | Filler | WrongSequence | WrongDevice | NoEndOfData
            );
        if self.faulted.is_some() {
            return;
        } else if !is_control && !repacks {
            return self.enqueue(link, bytes.into());
        }
        let (mut decoder, mut packer) =
            self.decoders.remove(&link.id).unwrap_or_else(|| match (is_control, self.protocol) {
                (true, Protocol::Rfc114) => (Service::Rfc114.dissector(), Option::None),
                (true, _) => (Service::Text.dissector(), Option::None),
                _ => (Box::new(Channel::new(Device::PRINTER, Some(self.charset))), Option::None),
            });
        let (mut out, mut has_changed) = (Vec::new(), !is_control);
        if self.twist == Telnet && !std::mem::replace(&mut self.has_acted, true) {
            telnet::Command::OFFER.encode(&mut out);
        }
        let is_fault = matches!(
            self.twist,
            RefusedLogin
                | RefusedJob
                | EarlyClose
                | WrongSequence
                | WrongDevice
                | NoEndOfData
                | WrongType
        );
        // Replies of several lines, and RFC 725's listings, stay as they are.
        let is_single = self.protocol == Protocol::Rfc740
            || bytes.iter().filter(|byte| **byte == b'\n').count() == 1;
        decoder.data(Side::Server, bytes, Default::default(), &mut |event: &Event<'_>| {
            let changed = match &event.message {
                _ if !is_control => return self.repack(event, &mut packer, &mut out),
                _ if is_fault && has_changed => return,
                Message::Rfc114(transaction) => self.transaction(transaction, &mut out),
                Message::Text(line) => match (Notice::parse(line.text), Code::split(line.text)) {
                    (Some(notice), _) => self.notice(notice.number, line.text, &mut out),
                    (_, Some((code, text))) if is_single || is_fault => {
                        self.reply(code, text.trim_start(), &mut out)
                    }
                    _ => Option::None,
                },
                _ => Option::None,
            };
            has_changed |= changed.is_some();
            out.extend(changed.map_or(event.raw, |()| &[]));
        });
        self.decoders.insert(link.id, (decoder, packer));
        self.has_acted |= has_changed;
        self.enqueue(link, out);
        if is_fault && has_changed {
            self.queue.extend((self.twist == NoEndOfData).then_some((
                Duration::ZERO,
                link,
                Operation::Close,
            )));
            self.fault(link, matches!(self.twist, EarlyClose | NoEndOfData));
        }
    }

    fn close(&mut self, link: Link) {
        let last = self.queue.back().map_or(Duration::ZERO, |(due, ..)| *due);
        self.queue.extend(self.faulted.is_none().then_some((last, link, Operation::Close)));
    }

    fn now(&self) -> Duration {
        self.net.now()
    }

    fn listen(&mut self, at: SocketAddr, tag: u64) -> io::Result<Listener> {
        self.net.listen(at, tag)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.net.unlisten(listener);
    }

    fn connect(&mut self, from: Option<IpAddr>, to: SocketAddr, tag: u64) -> Link {
        self.net.connect(from, to, tag)
    }

    fn hold(&mut self, link: Link, held: bool) {
        self.net.hold(link, held);
    }

    fn abort(&mut self, link: Link) {
        self.net.abort(link);
    }

    fn next(&mut self, until: Duration) -> Option<(Link, Input)> {
        self.net.next(until)
    }
}
