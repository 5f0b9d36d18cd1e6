//! A session from its greeting to its end, with the opening of its channels and its time limits.

use std::time::Duration;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::Device;
use rjescope_dissectors::netrjs::console::{self, Number};
use rjescope_dissectors::telnet;

use super::NetrjsServer;
use super::output::{Interruption, OutputChannel, device_of};
use super::reader::Reader;
use crate::base::address::Address;
use crate::job::batch::{Disposition, File, Intake, PerFile};
use crate::peer::server::{LOG_ON_TIME, SessionId};
use crate::transport::{ConnId, Direction, Ends, Listener, Network};

/// A channel that moves nothing for this long is aborted (sections D and E).
const CHANNEL_TIME: Duration = Duration::from_secs(300);
/// How often to look for free ports for a session's channels.
const PORT_TRIES: usize = 64;
/// To listen on this port lets the system choose one.
const ANY_PORT: u32 = 0;

pub struct Session {
    pub console: ConnId,
    ends: Ends,
    pub charset: Charset,
    pub lines: telnet::Reader,
    /// What has come on the console, and waits for its turn.
    pub unread: Vec<u8>,
    pub input_has_ended: bool,
    /// In the order of [`Device::ALL`].
    listeners: Vec<Listener>,

    /// The terminal's id in upper case, once it has signed on.
    pub terminal: Option<String>,
    pub failed_sign_ons: u8,
    /// SIGNOFF was given, and the session ends when its transfers have.
    pub signing_off: bool,
    opened: Duration,
    pub last_active: Duration,

    pub new_jobs: JobOptions,
    pub reader: Option<Reader>,
    pub outputs: PerFile<Option<OutputChannel>>,
}

/// What SET and EAM have chosen for the jobs to come.
pub struct JobOptions {
    /// `Send` is the active queue, and `Hold` the deferred one.
    pub disposition: Disposition,
    /// The terminal that gets the output, if it is not the one that submits.
    pub destination: Option<String>,
    pub echo: PerFile<bool>,
}

impl Session {
    fn new(
        console: ConnId,
        ends: Ends,
        charset: Charset,
        listeners: Vec<Listener>,
        now: Duration,
    ) -> Self {
        Self {
            console,
            ends,
            charset,
            lines: telnet::Reader::strict(),
            unread: Vec::new(),
            input_has_ended: false,
            listeners,
            terminal: None,
            failed_sign_ons: 0,
            signing_off: false,
            opened: now,
            last_active: now,
            new_jobs: JobOptions {
                disposition: Disposition::Send,
                destination: None,
                echo: PerFile::default(),
            },
            reader: None,
            outputs: PerFile::default(),
        }
    }

    /// Whether it has to go on at the next tick, without any input.
    pub fn has_work_left(&self) -> bool {
        !self.unread.is_empty() || self.signing_off
    }

    pub fn is_reading(&self) -> bool {
        self.reader.as_ref().is_some_and(|reader| reader.has_begun)
    }

    fn is_transferring(&self) -> bool {
        let is_sending = |file| self.outputs[file].as_ref().is_some_and(OutputChannel::is_sending);
        File::BOTH.into_iter().any(is_sending) || self.is_reading()
    }

    /// The device that a listener is for.
    fn device_at(&self, listener: Listener) -> Device {
        let index = self.listeners.iter().position(|known| *known == listener);
        Device::ALL[index.unwrap_or_default()]
    }

    fn overdue(&self, now: Duration, idle: Duration) -> Overdue {
        let is_stuck = |last_active: Duration| now > last_active + CHANNEL_TIME;
        let is_late_to_sign_on = self.terminal.is_none() && now > self.opened + LOG_ON_TIME;

        Overdue {
            console: is_late_to_sign_on || now > self.last_active + idle,
            reader: self.reader.as_ref().is_some_and(|reader| is_stuck(reader.last_active)),
            outputs: PerFile::from_fn(|file| {
                let channel = self.outputs[file].as_ref();
                channel.is_some_and(|channel| channel.is_sending() && is_stuck(channel.last_active))
            }),
        }
    }
}

/// Which connections of a session have passed their time limit.
struct Overdue {
    console: bool,
    reader: bool,
    outputs: PerFile<bool>,
}

impl Overdue {
    fn any(&self) -> bool {
        self.console || self.reader || self.outputs.print || self.outputs.punch
    }
}

impl NetrjsServer {
    /// The sessions in which `terminal` is signed on.
    pub(super) fn sessions_of(&self, terminal: &str) -> Vec<SessionId> {
        self.sessions
            .iter()
            .filter(|(_, session)| session.terminal.as_deref() == Some(terminal))
            .map(|(id, _)| *id)
            .collect()
    }

    /// Greets a new console. With no room or no free ports, the refusal is to close (section C).
    pub(super) fn open_session(
        &mut self,
        console: ConnId,
        ends: Ends,
        charset: Charset,
        net: &mut dyn Network,
    ) {
        let mut ports = None;
        if self.sessions.len() < self.settings.limits.sessions {
            ports = (0..PORT_TRIES)
                .find_map(|_| listen_for_channels(ends.local, None, console.id, net));
        }
        let Some((base, listeners)) = ports else {
            net.close(console);
            return;
        };

        let mut greeting = Vec::new();
        telnet::encode_line(console::greeting(base).as_bytes(), &mut greeting);
        net.send(console, &greeting);
        self.sessions
            .insert(console.id, Session::new(console, ends, charset, listeners, net.now()));
    }

    pub(super) fn channel_opened(
        &mut self,
        id: SessionId,
        conn: ConnId,
        listener: Listener,
        ends: Ends,
        net: &mut dyn Network,
    ) {
        // Only the host of the console may open its channels.
        let session = self.sessions.get_mut(&id);
        let Some(session) = session.filter(|session| session.ends.peer.host() == ends.peer.host())
        else {
            net.abort(conn);
            return;
        };

        let device = session.device_at(listener);
        let output_file = File::BOTH.into_iter().find(|file| device_of(*file) == device);
        let is_open_already = match output_file {
            Some(file) => session.outputs[file].is_some(),
            None => session.reader.is_some(),
        };

        if session.terminal.is_none() {
            self.refuse_channel(id, conn, device, "SIGN ON FIRST", net);
        } else if session.signing_off {
            self.refuse_channel(id, conn, device, "THE TERMINAL IS SIGNING OFF", net);
        } else if is_open_already {
            self.refuse_channel(id, conn, device, "IT IS OPEN ALREADY", net);
        } else if let Some(file) = output_file {
            session.outputs[file] = Some(OutputChannel::new(conn, net.now()));
            self.start_output(id, file, net);
        } else {
            let intake = Intake::stack(self.settings.limits.cards, self.batch.drafts());
            let mut reader = Reader::new(conn, session.charset, intake, net.now());
            reader.check.may_wrap_early = self.settings.options.wrap_at_128;
            session.reader = Some(reader);
        }
    }

    fn refuse_channel(
        &self,
        id: SessionId,
        conn: ConnId,
        device: Device,
        reason: &str,
        net: &mut dyn Network,
    ) {
        let text = format!("{} REFUSED - {reason}", device.name().to_uppercase());
        self.say(id, Number::CHANNEL_REFUSED, &text, net);
        net.close(conn);
    }

    /// Ends a session that is signing off, once no transfer is in progress.
    pub(super) fn complete_sign_off(&mut self, id: SessionId, net: &mut dyn Network) {
        let Some(session) = self.sessions.get(&id) else { return };
        if session.signing_off && !session.is_transferring() {
            self.say(id, Number::SIGNED_OFF, "SIGNOFF ACCEPTED", net);
            self.end_session(id, net);
        }
    }

    /// Ends a session unasked.
    pub(super) fn dismiss(&mut self, id: SessionId, reason: &str, net: &mut dyn Network) {
        self.say(id, Number::CLOSING, reason, net);
        self.end_session(id, net);
    }

    /// Closes all of a session's connections.
    pub(super) fn end_session(&mut self, id: SessionId, net: &mut dyn Network) {
        self.abort_reader_at_end(id, net);
        for file in File::BOTH {
            self.interrupt_output(id, file, Interruption::Closed, net);
        }

        let Some(session) = self.sessions.remove(&id) else { return };
        for listener in session.listeners {
            net.unlisten(listener);
        }
        net.close(session.console);

        // Its output may now go to any other session of the same terminal.
        if let Some(terminal) = &session.terminal {
            self.offer_output(terminal, net);
        }
    }

    pub(super) fn enforce_time_limits(&mut self, net: &mut dyn Network) {
        let now = net.now();
        let late: Vec<_> = self
            .sessions
            .iter()
            .map(|(id, session)| (*id, session.overdue(now, self.settings.limits.idle)))
            .filter(|(_, overdue)| overdue.any())
            .collect();

        for (id, overdue) in late {
            if overdue.reader {
                self.abort_reader(id, "NOTHING CAME FOR 5 MINUTES", net);
            }
            for file in File::BOTH {
                if overdue.outputs[file] {
                    self.interrupt_output(id, file, Interruption::Stalled, net);
                    self.offer_output_again(id, net);
                }
            }
            if overdue.console {
                self.dismiss(id, "TIME LIMIT EXCEEDED", net);
            }
        }
    }
}

/// Listens for the three channels, whose ports lie a little above an even base (section C).
///
/// On the ARPANET, the base is the socket S of `local`. Elsewhere, without a `base`, it takes one
/// near a port that the system offers. It returns the base, and the listeners in the order of
/// [`Device::ALL`].
pub fn listen_for_channels(
    local: Address,
    base: Option<u32>,
    tag: u64,
    net: &mut dyn Network,
) -> Option<(u32, Vec<Listener>)> {
    let base = if local.is_arpanet() { Some(local.port()) } else { base };
    let reader_offset = u32::from(Device::READER.socket_offset());
    let first_port = match base {
        Some(base) => base.checked_add(reader_offset)?,
        None => ANY_PORT,
    };
    let first = net.listen_data(local.with_port(first_port), Direction::Receive, tag).ok()?;

    // An even port becomes the reader's, and an odd one the printer's.
    let even_port = first.address.port() & !1;
    let base = base.unwrap_or(even_port.saturating_sub(reader_offset));

    let mut unused = Some(first);
    let mut listeners = Vec::new();
    for device in Device::ALL {
        let Some(port) = base.checked_add(device.socket_offset().into()) else { break };
        let direction = if device == Device::READER { Direction::Receive } else { Direction::Send };
        let listener = unused
            .take_if(|first| first.address.port() == port)
            .or_else(|| net.listen_data(local.with_port(port), direction, tag).ok());
        listeners.extend(listener);
    }

    if let Some(listener) = unused {
        net.unlisten(listener);
    }
    if listeners.len() < Device::ALL.len() {
        for listener in listeners {
            net.unlisten(listener);
        }
        return None;
    }
    Some((base, listeners))
}
