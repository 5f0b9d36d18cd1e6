//! Moves one file over a connection of its own: to or from a socket, or by FTP.
//!
//! A [`Transfer`] never waits. Its owner passes it every input of the connections that have its
//! tag, and gets back what has happened as [`TransferEvent`]s.
//!
//! Data flows once the data connection is made and the transfer is started. The owner starts a
//! transfer over a socket, and the FTP server's reply starts one by FTP. A transfer is done when
//! the data connection has ended well, and the FTP server, if there is one, has confirmed it.

mod data;
mod failure;
mod ftp;
mod half_close;
mod source;

use std::io;
use std::time::Duration;

pub use failure::{Failure, Outlook, Stage};
pub use ftp::FtpFile;
use ftp::{Direction, FtpAction, FtpUser};
use half_close::HalfClose;
use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::transfer::{Format, Reader, Role, Writer};
use source::Checkpoints;
pub use source::{RecordSource, stored_card};

use crate::base::address::{Address, Host};
use crate::job::batch::Marker;
use crate::transport::{self, ConnId, Ends, Input, Network};

/// How long it may take to connect, and to log on to FTP.
pub const SETUP_TIME: Duration = Duration::from_secs(30);
/// How long an FTP server has to say why it has dropped the data connection.
const EXPLANATION_TIME: Duration = Duration::from_secs(2);
/// How much is handed to the transport at a time.
pub const BATCH: usize = 16 * 1024;
/// How many bytes a record's framing may need beyond its size in the store.
const RECORD_OVERHEAD: usize = 1;

/// Where a file is fetched from or sent to.
pub enum Place {
    Socket(Address, Format),
    Ftp(FtpFile),
}

/// What a transfer is to move, and for whom.
pub struct Setup {
    pub role: Role,
    /// What is to be sent. None to fetch.
    pub source: Option<RecordSource>,
    pub dialect: Dialect,
    /// The address of ours to connect from. None leaves it to the system.
    pub from: Option<Host>,
    /// The tag of its connections.
    pub tag: u64,
}

pub enum TransferEvent {
    /// The data connection is ready.
    Open,
    /// A record as it came, in [`Transfer::format`].
    Record(Vec<u8>),
    /// The command on a NET card and its continuations.
    ControlCard(String),
    /// The FTP server has confirmed a restart marker.
    Marked(Marker),
    /// The last record has been handed to the transport.
    Sent,
    Done,
    Failed(Failure),
}

/// What an input has led to.
type Outcome = Result<Vec<TransferEvent>, Failure>;

/// How far the data connection has come.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum DataState {
    Connecting,
    /// It is made, and the FTP server has yet to start the transfer.
    Connected,
    /// [`TransferEvent::Open`] has been reported.
    Open,
    /// We have sent everything, and closed our direction.
    Sent,
    /// It has ended well.
    Finished,
}

pub struct Transfer {
    tag: u64,
    /// The address of ours to connect from.
    from: Option<Host>,
    role: Role,
    dialect: Dialect,
    /// What is to be sent. None to fetch.
    pub source: Option<RecordSource>,
    checkpoints: Checkpoints,
    writer: Writer,
    reader: Option<Reader>,

    data: Option<ConnId>,
    data_state: DataState,
    /// Data may flow. Until then the data connection is not read.
    is_started: bool,
    /// The receiver at a socket has closed its own direction.
    half_close: Option<HalfClose>,

    ftp: Option<FtpUser>,
    /// An FTP server has yet to confirm the transfer.
    awaits_ftp: bool,
    /// The data connection has failed, and the FTP server may yet say why.
    data_failure: Option<Failure>,

    pub last_activity: Duration,
    /// When the data began to flow.
    pub started: Duration,
    /// How many bytes the data connection has carried.
    pub bytes: u64,
}

impl Transfer {
    /// Starts to connect. Nothing moves over a socket until [`Self::start`].
    pub fn new(place: Place, setup: Setup, net: &mut dyn Network) -> Self {
        let Setup { role, source, dialect, from, tag } = setup;
        let mut transfer = Self {
            tag,
            from,
            role,
            dialect,
            checkpoints: Checkpoints::starting_at(source.as_ref().map_or(0, |from| from.position)),
            source,
            writer: Writer::for_socket(Format::LINES, dialect),
            reader: None,
            data: None,
            data_state: DataState::Connecting,
            is_started: false,
            half_close: None,
            ftp: None,
            awaits_ftp: false,
            data_failure: None,
            last_activity: net.now(),
            started: net.now(),
            bytes: 0,
        };

        match place {
            Place::Socket(address, format) => {
                transfer.writer = Writer::for_socket(format, dialect);
                transfer.connect_data(address, net);
            }
            Place::Ftp(file) => {
                let conn = net.connect(from, file.server, tag);
                transfer.ftp = Some(FtpUser::new(file, conn, role, transfer.direction()));
                transfer.awaits_ftp = true;
            }
        }
        transfer
    }

    fn direction(&self) -> Direction {
        let Some(source) = &self.source else { return Direction::Fetch };
        let size = source.records.size() as usize + source.records.len() * RECORD_OVERHEAD;
        Direction::Store { size }
    }

    /// An RFC 725 connection for output is opened before it has a source, so only a fetch by FTP
    /// and a deck on a socket come to us.
    fn data_direction(&self) -> transport::Direction {
        let may_fetch = self.ftp.is_some() || self.role == Role::Deck;
        if may_fetch && self.source.is_none() {
            transport::Direction::Receive
        } else {
            transport::Direction::Send
        }
    }

    fn connect_data(&mut self, to: Address, net: &mut dyn Network) {
        let from = self.from.map(|host| Address::new(host, Address::ANY_PORT));
        let conn = net.connect_data(from, to, self.data_direction(), self.tag);
        net.hold(conn, true);
        self.data = Some(conn);
    }

    pub fn format(&self) -> Format {
        self.writer.format
    }

    /// Whether [`TransferEvent::Open`] has been reported.
    pub fn is_open(&self) -> bool {
        self.data_state >= DataState::Open
    }

    /// The record that the receiver had come to when we last asked.
    pub fn reached(&self) -> usize {
        self.checkpoints.reached
    }

    /// Asks how much the receiver has read.
    pub fn note_progress(&mut self, net: &mut dyn Network) {
        if let Some(conn) = self.data.filter(|_| self.source.is_some()) {
            self.checkpoints.note_read(net.progress(conn).read);
        }
    }

    /// Moves back or forward in what is being sent. False if the last record has gone already.
    pub fn move_position(&mut self, moved: impl FnOnce(usize) -> usize) -> bool {
        let Some(source) = self.source.as_mut().filter(|_| self.data_state < DataState::Sent)
        else {
            return false;
        };
        source.position = moved(source.position);
        true
    }

    /// Lets the data flow over a socket, in `format` if that has changed.
    pub fn start(&mut self, format: Option<Format>, net: &mut dyn Network) -> Vec<TransferEvent> {
        if self.ftp.is_some() {
            return Vec::new();
        }

        if let Some(format) = format {
            self.writer.format = format;
        }
        self.is_started = true;
        self.last_activity = net.now();
        self.proceed(net)
    }

    /// Takes an input of one of its connections. After `Done` or `Failed` it takes no more.
    pub fn input(
        &mut self,
        conn: ConnId,
        input: Input,
        net: &mut dyn Network,
    ) -> Vec<TransferEvent> {
        self.last_activity = net.now();

        let outcome = if self.ftp.as_ref().is_some_and(|ftp| ftp.conn == conn) {
            self.on_control_input(input, net)
        } else {
            self.on_data_input(conn, input, net)
        };
        let mut events = outcome.unwrap_or_else(|failure| vec![TransferEvent::Failed(failure)]);

        if matches!(events.last(), Some(TransferEvent::Failed(_))) {
            self.abort(net);
        } else if self.data_state == DataState::Finished && !self.awaits_ftp {
            if let Some(ftp) = &mut self.ftp {
                ftp.leave(net);
            }
            events.push(TransferEvent::Done);
        }
        events
    }

    /// Gives up if nothing has happened for too long.
    pub fn time_out(&mut self, idle: Duration, net: &mut dyn Network) -> Option<Failure> {
        if self.data_failure.is_some() && net.now() > self.last_activity + EXPLANATION_TIME {
            self.abort(net);
            return self.data_failure.take();
        }

        if self.is_deserted(net) {
            self.abort(net);
            return Some(Failure::of(Stage::Transfer, &io::ErrorKind::ConnectionAborted.into()));
        }

        let limit = if self.is_open() { idle } else { SETUP_TIME };
        // Once all is sent, the transport's own time limit applies.
        if self.data_state == DataState::Sent || net.now() <= self.last_activity + limit {
            return None;
        }

        self.abort(net);
        Some(Failure::of(self.stage(), &io::ErrorKind::TimedOut.into()))
    }

    pub fn abort(&mut self, net: &mut dyn Network) {
        match &mut self.ftp {
            Some(ftp) if self.awaits_ftp => ftp.abort(net),
            Some(ftp) => ftp.leave(net),
            None => {}
        }

        if let Some(conn) = self.data.take() {
            net.abort(conn);
        }
    }

    fn stage(&self) -> Stage {
        match &self.ftp {
            Some(ftp) => ftp.stage(),
            None if self.is_open() => Stage::Transfer,
            None => Stage::Connect,
        }
    }

    fn on_control_input(&mut self, input: Input, net: &mut dyn Network) -> Outcome {
        let Some(ftp) = self.ftp.as_mut().filter(|_| self.awaits_ftp) else {
            return Ok(Vec::new());
        };

        match input {
            Input::Connected(ends) => ftp.local = Some(ends.local),
            Input::Data(bytes) => {
                let actions = ftp.data(&bytes, net);
                let server = ftp.file.server;
                let writer = ftp.writer();
                return Ok(self.on_ftp_actions(actions, server, writer, net));
            }
            Input::Eof => return Err(Failure::passing(ftp.stage(), "FTP closed the connection")),
            Input::Gone(Err(error)) => return Err(Failure::of(ftp.stage(), &error)),
            Input::Accepted(..) | Input::Drained | Input::Gone(Ok(())) => {}
        }
        Ok(Vec::new())
    }

    /// `writer` has the form of data that is agreed with the FTP server at `server`.
    fn on_ftp_actions(
        &mut self,
        actions: Vec<FtpAction>,
        server: Address,
        writer: Writer,
        net: &mut dyn Network,
    ) -> Vec<TransferEvent> {
        let mut events = Vec::new();
        for action in actions {
            match action {
                FtpAction::Connect(port) => self.connect_data(server.with_port(port), net),
                FtpAction::Marked(marker) => events.push(TransferEvent::Marked(marker)),
                FtpAction::Started | FtpAction::Finished => {
                    if let Some(failure) = self.data_failure.take() {
                        events.push(TransferEvent::Failed(failure));
                        return events;
                    }

                    self.writer = writer;
                    self.is_started = true;
                    if matches!(action, FtpAction::Finished) {
                        self.awaits_ftp = false;
                    }
                }
                FtpAction::Failed(failure) => {
                    // A restart marker that came with the refusal still counts.
                    events.push(TransferEvent::Failed(failure));
                    return events;
                }
            }
        }

        if !self.is_open() {
            events.splice(..0, self.proceed(net));
        }
        events
    }

    fn on_data_input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) -> Outcome {
        match input {
            Input::Accepted(_, ends) if self.expects_connection(ends) => {
                self.data = Some(conn);
                net.hold(conn, true);
                return Ok(self.on_connected(net));
            }
            Input::Accepted(..) => net.abort(conn),
            _ if self.data != Some(conn) => {}
            Input::Connected(_) => return Ok(self.on_connected(net)),
            Input::Drained if self.is_started => return Ok(self.send_batch(net)),
            Input::Drained => {}
            Input::Data(bytes) => return self.read(Some(&bytes), net),
            Input::Eof if self.source.is_some() && self.ftp.is_none() => {
                self.half_close = Some(HalfClose::new(conn, net));
            }
            Input::Eof => return self.read(None, net),
            Input::Gone(Ok(())) => self.data_state = DataState::Finished,
            Input::Gone(Err(_)) if self.data_state == DataState::Finished => {}
            // A server that refuses the file may drop the data connection before its reply is here.
            Input::Gone(Err(error)) if self.awaits_ftp => {
                self.data = None;
                self.data_failure = Some(Failure::of(self.stage(), &error));
            }
            Input::Gone(Err(error)) => return Err(Failure::of(self.stage(), &error)),
        }
        Ok(Vec::new())
    }

    /// Only the FTP server may connect to us, and only once.
    fn expects_connection(&self, ends: Ends) -> bool {
        self.data.is_none()
            && self.ftp.as_ref().is_some_and(|ftp| ftp.file.server.host() == ends.peer.host())
    }

    fn on_connected(&mut self, net: &mut dyn Network) -> Vec<TransferEvent> {
        self.data_state = DataState::Connected;
        self.proceed(net)
    }

    /// Reports that the data connection is open and lets the data flow, as far as each is due.
    fn proceed(&mut self, net: &mut dyn Network) -> Vec<TransferEvent> {
        let mut events = Vec::new();
        let Some(conn) = self.data else { return events };
        let ftp_is_ready = self.ftp.is_none() || self.is_started;
        if self.data_state == DataState::Connecting || !ftp_is_ready {
            return events;
        }

        if self.data_state == DataState::Connected {
            self.data_state = DataState::Open;
            events.push(TransferEvent::Open);
        }

        if self.is_started {
            self.started = net.now();
            self.reader = if self.source.is_none() { Some(self.new_reader()) } else { None };
            net.hold(conn, false);
            events.extend(self.send_batch(net));
        }
        events
    }
}
