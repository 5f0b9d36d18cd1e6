//! Stands between one of our servers and the network, and changes what the server sends.

use std::collections::VecDeque;
use std::io;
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

use crate::base::address::{Address, Host};
use crate::transport::{ConnId, Input, Listener, Network};

/// How long replies are gathered, to leave together.
const GATHERING: Duration = Duration::from_millis(30);
/// The most pieces that one write is cut into.
const MAX_PIECES: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fault {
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

pub struct FaultyNetwork<'n> {
    pub net: &'n mut dyn Network,
    pub control: ConnId,
    protocol: Protocol,
    charset: Charset,
    pub fault: Fault,
    /// The twist has had its occasion.
    pub has_acted: bool,
    /// The connection on which a fault was made.
    pub faulted: Option<ConnId>,
    /// A job has been accepted, or a request has succeeded.
    pub has_served: bool,
    queue: VecDeque<(Duration, ConnId, Operation)>,
    decoders: HashMap<u64, (Box<dyn Dissect>, Option<Packer>)>,
}

impl<'n> FaultyNetwork<'n> {
    pub fn new(
        net: &'n mut dyn Network,
        control: ConnId,
        protocol: Protocol,
        charset: Charset,
        fault: Fault,
    ) -> Self {
        let has_acted = matches!(fault, Fault::None | Fault::Split | Fault::Merged);
        let (faulted, has_served, queue, decoders) = Default::default();
        Self {
            net,
            control,
            protocol,
            charset,
            fault,
            has_acted,
            faulted,
            has_served,
            queue,
            decoders,
        }
    }

    /// Carries out what is due, and says whether anything still waits.
    pub fn pump(&mut self) -> bool {
        while let Some((due, conn, operation)) = self.queue.pop_front() {
            match operation {
                _ if due > self.net.now() => self.queue.push_front((due, conn, operation)),
                Operation::Send(bytes) => self.net.send(conn, &bytes),
                Operation::Close => self.net.close(conn),
            }
            if due > self.net.now() {
                break;
            }
        }
        !self.queue.is_empty()
    }

    fn enqueue(&mut self, conn: ConnId, bytes: Vec<u8>) {
        let last = self.queue.back().map_or(self.net.now(), |(due, ..)| *due);
        match (self.fault, self.queue.back_mut()) {
            (Fault::Merged, Some((_, known, Operation::Send(gathered)))) if *known == conn => {
                gathered.extend(bytes)
            }
            (Fault::Merged, _) => {
                self.queue.push_back((self.net.now() + GATHERING, conn, Operation::Send(bytes)))
            }
            (Fault::Split, _) => {
                // The last byte goes alone, which parts CR from LF.
                let (most, end) = bytes.split_at(bytes.len().saturating_sub(1));
                let pieces =
                    (1..).zip(most.chunks(most.len().div_ceil(MAX_PIECES).max(2)).chain([end]));
                self.queue.extend(pieces.map(|(n, piece)| {
                    (last + Duration::from_millis(n), conn, Operation::Send(piece.into()))
                }));
            }
            _ => self.queue.push_back((last, conn, Operation::Send(bytes))),
        }
    }

    fn fault(&mut self, conn: ConnId, closes: bool) {
        (self.has_acted, self.faulted) = (true, Some(conn));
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
        match (self.fault, code.0) {
            (Fault::NoGreeting, 300) => {}
            (Fault::Informative, _) => {
                reply::encode(Code(0), "The system goes down at midnight", style, out);
                reply::encode(code, text, style, out);
            }
            (Fault::LongReplies, _) => reply::encode(
                code,
                &format!("{text}\n200 is only text on this line\nThat is all"),
                style,
                out,
            ),
            (Fault::OtherWords, number) if number != 262 => reply::encode(
                code,
                &job.map_or("So be it".into(), |job| format!("Job {job} is noted")),
                style,
                out,
            ),
            (Fault::RefusedLogin, 230) => {
                reply::encode(Code(if is_725 { 530 } else { 431 }), "Not logged on", style, out)
            }
            (Fault::RefusedJob, _) if answers_job => {
                reply::encode(Code(504), "No jobs are taken now", style, out)
            }
            (Fault::EarlyClose, 230) => {}
            _ => return None,
        }
        Some(())
    }

    fn notice(&mut self, number: Number, line: &str, out: &mut Vec<u8>) -> Option<()> {
        self.has_served |= number == Number::JOB_ACCEPTED;
        let lines = match (self.fault, number) {
            (Fault::Informative, _) if number != Number::READY => {
                vec![format!("{} FROM OPERATOR: GOOD MORNING", Number::MESSAGE), line.into()]
            }
            (Fault::RefusedLogin, Number::SIGNED_ON) => {
                vec![format!("{} INVALID SIGNON", Number::SIGNON_REFUSED)]
            }
            (Fault::EarlyClose, Number::SIGNED_ON) => Vec::new(),
            _ => return None,
        };
        lines.iter().for_each(|line| telnet::encode_line(line.as_bytes(), out));
        Some(())
    }

    fn transaction(&mut self, transaction: &Transaction<'_>, out: &mut Vec<u8>) -> Option<()> {
        let (kind, data_type) = (transaction.kind(), transaction.descriptor.data_type);
        self.has_served |= kind == Kind::SUCCESSFUL;
        match (self.fault, kind) {
            (Fault::Informative, Kind::SUCCESSFUL) => {
                Encoder::new(kind, DataType::ASCII).bytes(b"DONE").encode(out)
            }
            (Fault::Heading, Kind::READY_TO_SEND) => {
                Encoder::empty(kind).encode(out);
                Encoder::new(Kind::HEADING, DataType::ASCII).bytes(b"A FILE").encode(out);
            }
            (Fault::SmallTransactions, Kind::COMPLETE_FILE)
                if transaction.content()?.bits() == 8 =>
            {
                let parts = transaction.data.chunks(7).map(|part| (Kind::PART_OF_FILE, part));
                let parts = parts
                    .chain(transaction.data.is_empty().then_some((Kind::PART_OF_FILE, &[][..])));
                parts
                    .chain([(Kind::LAST_PART, &[][..])])
                    .for_each(|(kind, part)| Encoder::new(kind, data_type).bytes(part).encode(out));
            }
            (Fault::RefusedJob, _) => Encoder::refusal(Status::ACCESS).encode(out),
            (Fault::WrongType, _) => Encoder::empty(Kind(b'Z')).encode(out),
            (Fault::EarlyClose, _) => {}
            _ => return None,
        }
        Some(())
    }

    /// Packs a channel's record or End-of-Data again.
    fn repack(&mut self, event: &Event<'_>, packer: &mut Option<Packer>, out: &mut Vec<u8>) {
        let is_fault =
            matches!(self.fault, Fault::WrongSequence | Fault::WrongDevice | Fault::NoEndOfData);
        match (&event.message, packer) {
            (Message::ChannelRecord(record), packer) => {
                let packer = packer.get_or_insert_with(|| {
                    Packer::new(record.device(), record.format(), self.charset)
                });
                match self.fault {
                    Fault::Compressed => packer.format = RecordFormat::Compressed,
                    Fault::SmallTransactions => packer.limit = 1,
                    Fault::Filler => packer.filler = 3,
                    Fault::WrongSequence if packer.seq == 1 => packer.seq = 2,
                    Fault::WrongDevice if packer.seq == 1 => packer.device = Device::READER,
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

impl Network for FaultyNetwork<'_> {
    fn send(&mut self, conn: ConnId, bytes: &[u8]) {
        use Fault::*;
        let is_control = conn == self.control;
        let repacks = self.protocol == Protocol::Rfc740
            && matches!(
                self.fault,
                Compressed | SmallTransactions | Filler | WrongSequence | WrongDevice | NoEndOfData
            );
        if self.faulted.is_some() {
            return;
        } else if !is_control && !repacks {
            return self.enqueue(conn, bytes.into());
        }
        let (mut decoder, mut packer) =
            self.decoders.remove(&conn.id).unwrap_or_else(|| match (is_control, self.protocol) {
                (true, Protocol::Rfc114) => (Service::Rfc114.dissector(), Option::None),
                (true, _) => (Service::Text.dissector(), Option::None),
                _ => (Box::new(Channel::new(Device::PRINTER, Some(self.charset))), Option::None),
            });
        let (mut out, mut has_changed) = (Vec::new(), !is_control);
        if self.fault == Telnet && !std::mem::replace(&mut self.has_acted, true) {
            telnet::Command::OFFER.encode(&mut out);
        }
        let is_fault = matches!(
            self.fault,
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
        self.decoders.insert(conn.id, (decoder, packer));
        self.has_acted |= has_changed;
        self.enqueue(conn, out);
        if is_fault && has_changed {
            self.queue.extend((self.fault == NoEndOfData).then_some((
                Duration::ZERO,
                conn,
                Operation::Close,
            )));
            self.fault(conn, matches!(self.fault, EarlyClose | NoEndOfData));
        }
    }

    fn close(&mut self, conn: ConnId) {
        let last = self.queue.back().map_or(Duration::ZERO, |(due, ..)| *due);
        self.queue.extend(self.faulted.is_none().then_some((last, conn, Operation::Close)));
    }

    fn now(&self) -> Duration {
        self.net.now()
    }

    fn listen(&mut self, at: Address, tag: u64) -> io::Result<Listener> {
        self.net.listen(at, tag)
    }

    fn unlisten(&mut self, listener: Listener) {
        self.net.unlisten(listener);
    }

    fn connect(&mut self, from: Option<Host>, to: Address, tag: u64) -> ConnId {
        self.net.connect(from, to, tag)
    }

    fn hold(&mut self, conn: ConnId, held: bool) {
        self.net.hold(conn, held);
    }

    fn abort(&mut self, conn: ConnId) {
        self.net.abort(conn);
    }

    fn next(&mut self, until: Duration) -> Option<(ConnId, Input)> {
        self.net.next(until)
    }
}
