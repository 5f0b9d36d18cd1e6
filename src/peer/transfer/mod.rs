//! Moves one file over a connection of its own: to or from a socket, or by FTP.

mod ftp;
mod source;

use std::io;
use std::time::Duration;

pub use ftp::FtpFile;
use ftp::{FtpAction, FtpUser};
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::message::Message;
use rjescope_dissectors::rje::{Dialect, Dialects};
use rjescope_dissectors::stream::{Close, Dissect};
use rjescope_dissectors::transfer::{Format, Mode, Plan, Reader, Role, Writer};
use rjescope_dissectors::{Event, Side};
pub use source::{RecordSource, stored_card};

use crate::base::address::{Address, Host};
use crate::job::batch::Marker;
use crate::transport::{ConnId, Input, Network};

/// How long it may take to connect, and to log on to FTP.
pub const SETUP_TIME: Duration = Duration::from_secs(30);
/// How much is handed to the transport at a time.
pub const BATCH: usize = 16 * 1024;
/// RFC 407 asks for a restart marker "every 100 lines, or so".
const MARKER_LINES: usize = 100;

pub enum Place {
    Socket(Address, Format),
    Ftp(FtpFile),
}

/// How far a move had come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    Connect,
    LogOn,
    File,
    Transfer,
}

#[derive(Debug)]
pub struct Failure {
    pub stage: Stage,
    pub reason: String,
}

impl Failure {
    fn of(stage: Stage, error: &io::Error) -> Self {
        Self { stage, reason: error.kind().to_string() }
    }
}

pub enum TransferEvent {
    /// The data connection is ready.
    Open,
    /// As it came, in [`Transfer::format`].
    Record(Vec<u8>),
    /// The command on a NET card and its continuations.
    ControlCard(String),
    Marked(Marker),
    /// The last record has been handed to the transport.
    Sent,
    Done,
    Failed(Failure),
}

pub struct Transfer {
    tag: u64,
    from: Option<Host>,
    role: Role,
    dialect: Dialect,
    writer: Writer,
    /// None to fetch.
    pub source: Option<RecordSource>,
    reader: Option<Reader>,
    ftp: Option<FtpUser>,
    data: Option<ConnId>,
    connected: bool,
    /// Data may flow. Until then the data connection is not read.
    started: bool,
    open: bool,
    /// Our direction of the data connection is closed.
    sent: bool,
    /// The data connection, and FTP's dialogue, have each ended well.
    finished: [bool; 2],
    pub last_activity: Duration,
}

impl Transfer {
    /// Starts to connect. Nothing moves over a socket until [`Self::start`].
    pub fn new(
        place: Place,
        from: Option<Host>,
        role: Role,
        feed: Option<RecordSource>,
        dialect: Dialect,
        tag: u64,
        net: &mut dyn Network,
    ) -> Self {
        let (data, ftp, format) = match place {
            Place::Socket(address, format) => (Some(net.connect(from, address, tag)), None, format),
            Place::Ftp(file) => {
                let size = feed
                    .as_ref()
                    .map(|feed| feed.records.iter().map(|record| record.len() + 3).sum());
                let conn = net.connect(from, file.server, tag);
                (None, Some(FtpUser::new(file, conn, role == Role::Deck, size)), Format::LINES)
            }
        };
        data.into_iter().for_each(|conn| net.hold(conn, true));
        let (writer, finished) = (Writer::new(format, Era::Rfc959), [false, ftp.is_none()]);
        let (connected, started, open, sent) = Default::default();
        Self {
            tag,
            from,
            role,
            dialect,
            writer,
            source: feed,
            reader: None,
            ftp,
            data,
            connected,
            started,
            open,
            sent,
            finished,
            last_activity: net.now(),
        }
    }

    pub fn format(&self) -> Format {
        self.writer.format
    }

    pub fn is_open(&self) -> bool {
        self.open
    }

    /// Lets the data flow over a socket, in `format` if that has changed.
    pub fn start(&mut self, format: Option<Format>, net: &mut dyn Network) -> Vec<TransferEvent> {
        if self.ftp.is_some() {
            return Vec::new();
        }
        self.writer.format = format.unwrap_or(self.writer.format);
        (self.started, self.last_activity) = (true, net.now());
        self.flow(net)
    }

    /// Takes an input of one of its links. After `Done` or `Failed` the mover is spent.
    pub fn input(
        &mut self,
        conn: ConnId,
        input: Input,
        net: &mut dyn Network,
    ) -> Vec<TransferEvent> {
        self.last_activity = net.now();
        let result = if self.ftp.as_ref().is_some_and(|ftp| ftp.conn == conn) {
            self.control(input, net)
        } else {
            self.transfer(conn, input, net)
        };
        match result {
            Err(failure) => {
                self.abort(net);
                vec![TransferEvent::Failed(failure)]
            }
            Ok(mut news) if self.finished == [true; 2] => {
                self.ftp.iter_mut().for_each(|ftp| ftp.leave(false, net));
                news.push(TransferEvent::Done);
                news
            }
            Ok(news) => news,
        }
    }

    /// Gives up if nothing has happened for too long.
    pub fn time_out(&mut self, idle: Duration, net: &mut dyn Network) -> Option<Failure> {
        let limit = if self.open { idle } else { SETUP_TIME };
        // Once all is sent, the transport's own patience applies.
        ((!self.sent || self.finished[0]) && net.now() > self.last_activity + limit).then(|| {
            self.abort(net);
            Failure::of(self.stage(), &io::ErrorKind::TimedOut.into())
        })
    }

    pub fn abort(&mut self, net: &mut dyn Network) {
        self.ftp.iter_mut().for_each(|ftp| ftp.leave(!self.finished[1], net));
        self.data.take().into_iter().for_each(|conn| net.abort(conn));
    }

    fn stage(&self) -> Stage {
        self.ftp
            .as_ref()
            .map_or(if self.open { Stage::Transfer } else { Stage::Connect }, FtpUser::stage)
    }

    fn control(
        &mut self,
        input: Input,
        net: &mut dyn Network,
    ) -> Result<Vec<TransferEvent>, Failure> {
        let (mut news, stage) = (Vec::new(), self.stage());
        let Some(ftp) = self.ftp.as_mut().filter(|_| !self.finished[1]) else { return Ok(news) };
        match input {
            Input::Connected(ends) => ftp.local = Some(ends.local),
            Input::Data(bytes) => {
                let (cues, failure) = ftp.data(&bytes, net);
                for cue in cues {
                    match cue {
                        FtpAction::Connect(port) => {
                            let conn =
                                net.connect(self.from, ftp.file.server.with_port(port), self.tag);
                            net.hold(conn, true);
                            self.data = Some(conn);
                        }
                        FtpAction::Marked(ours, theirs) => {
                            news.push(TransferEvent::Marked(Marker { record: ours, mark: theirs }))
                        }
                        FtpAction::Started | FtpAction::Finished => {
                            let (format, zero_fill) = ftp.parameters.job_format(
                                ftp.era,
                                ftp.file.attributes,
                                ftp.is_deck,
                            );
                            self.writer = Writer { format, era: ftp.era, zero_fill };
                            (self.started, self.finished[1]) =
                                (true, self.finished[1] || matches!(cue, FtpAction::Finished));
                        }
                    }
                }
                if let Some(failure) = failure {
                    // A restart marker that came with the refusal still counts.
                    self.abort(net);
                    news.push(TransferEvent::Failed(failure));
                    self.finished[0] = false;
                } else if !self.open {
                    news.splice(..0, self.flow(net));
                }
            }
            Input::Eof => {
                return Err(Failure { stage, reason: "FTP closed the connection".into() });
            }
            Input::Gone(Err(error)) => return Err(Failure::of(stage, &error)),
            _ => {}
        }
        Ok(news)
    }

    fn transfer(
        &mut self,
        conn: ConnId,
        input: Input,
        net: &mut dyn Network,
    ) -> Result<Vec<TransferEvent>, Failure> {
        match input {
            Input::Accepted(_, ends)
                if self.data.is_none()
                    && self
                        .ftp
                        .as_ref()
                        .is_some_and(|ftp| ftp.file.server.host() == ends.peer.host()) =>
            {
                (self.data, self.connected) = (Some(conn), true);
                net.hold(conn, true);
                return Ok(self.flow(net));
            }
            Input::Accepted(..) => net.abort(conn),
            _ if self.data != Some(conn) => {}
            Input::Connected(_) => {
                self.connected = true;
                return Ok(self.flow(net));
            }
            Input::Drained if self.started => return Ok(self.pump(net)),
            Input::Data(bytes) => return self.read(Some(&bytes), net),
            Input::Eof => return self.read(None, net),
            Input::Gone(Ok(())) => self.finished[0] = true,
            Input::Gone(Err(_)) if self.finished[0] => {}
            Input::Gone(Err(error)) => return Err(Failure::of(self.stage(), &error)),
            Input::Drained => {}
        }
        Ok(Vec::new())
    }

    /// Goes as far as the connection and the permission to start allow.
    fn flow(&mut self, net: &mut dyn Network) -> Vec<TransferEvent> {
        let Some(conn) =
            self.data.filter(|_| self.connected && (self.started || self.ftp.is_none()))
        else {
            return Vec::new();
        };
        let mut news = Vec::from_iter(
            (!std::mem::replace(&mut self.open, true)).then_some(TransferEvent::Open),
        );
        if self.started {
            let plan = Plan {
                zero_fill: self.writer.zero_fill,
                ..Plan::new(self.role, Dialects::from(self.dialect))
            };
            self.reader =
                self.source.is_none().then(|| Reader::new(&plan, self.writer.format, Side::Client));
            net.hold(conn, false);
            news.extend(self.pump(net));
        }
        news
    }

    fn pump(&mut self, net: &mut dyn Network) -> Vec<TransferEvent> {
        let (Some(feed), Some(conn), false) = (&mut self.source, self.data, self.sent) else {
            return Vec::new();
        };
        let (writer, mut out) = (self.writer, Vec::new());
        let marks = self.ftp.is_some()
            && Dialects::OFFICIAL.contains(self.dialect)
            && matches!(writer.format.mode, Mode::Block | Mode::Compressed);
        while out.len() < BATCH && !self.sent {
            self.sent = !feed.next(writer.format, |record| writer.record(record, &mut out));
            if self.sent {
                writer.finish(&mut out);
            } else if marks && feed.position % MARKER_LINES == 0 {
                writer.marker(feed.position.to_string().as_bytes(), &mut out);
            }
        }
        net.send(conn, &out);
        if self.sent {
            net.close(conn);
        }
        Vec::from_iter(self.sent.then_some(TransferEvent::Sent))
    }

    /// Takes data, or with None the close.
    fn read(
        &mut self,
        bytes: Option<&[u8]>,
        net: &mut dyn Network,
    ) -> Result<Vec<TransferEvent>, Failure> {
        let (Some(reader), Some(conn), false) = (&mut self.reader, self.data, self.finished[0])
        else {
            return Ok(Vec::new());
        };
        let (mut news, mut ended, mut fault) = (Vec::new(), false, None);
        let mut collect = |event: &Event<'_>| match &event.message {
            Message::Record(record) => news.push(TransferEvent::Record(record.data.to_vec())),
            Message::NetCard(request) => {
                news.push(TransferEvent::ControlCard(request.line.text.to_owned()))
            }
            Message::EndOfFile(_) => ended = true,
            Message::Undecoded(undecoded) if !ended => fault = fault.or(undecoded.fault),
            _ => {}
        };
        match bytes {
            Some(bytes) => reader.data(Side::Client, bytes, Default::default(), &mut collect),
            None => reader.end(Side::Client, Close::Orderly, Default::default(), &mut collect),
        }
        if fault.is_some() || bytes.is_none() && !ended {
            let reason = fault
                .map_or("the connection closed before the end of the file", |fault| fault.reason());
            return Err(Failure { stage: Stage::Transfer, reason: reason.into() });
        }
        if ended {
            self.finished[0] = true;
            net.close(conn);
        }
        Ok(news)
    }
}
