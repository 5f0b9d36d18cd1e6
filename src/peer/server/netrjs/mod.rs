//! The NETRJS server: a console, and a reader, printer and punch that work at once.

mod commands;
mod output;
mod reader;

use std::collections::BTreeMap;
use std::time::Duration;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::console::{self, Number};
use rjescope_dissectors::netrjs::{ConsoleLine, Device};
use rjescope_dissectors::telnet::{self, Editing, Ending, Item};

use super::{Access, LOG_ON_TIME, Limits};
use crate::base::address::Address;
use crate::job::batch::{Batch, File, PerFile};
use crate::transport::{ConnId, Ends, Input, Listener, Network, Server};

/// A channel that moves nothing for this long is aborted (sections D and E).
pub const CHANNEL_TIME: Duration = Duration::from_secs(300);

/// The terminals that have an option of appendix E.
#[derive(Clone, Default)]
pub enum Terminals {
    #[default]
    None,
    All,
    Named(Vec<String>),
}

impl Terminals {
    fn include(&self, terminal: &str) -> bool {
        matches!(self, Self::All)
            || matches!(self, Self::Named(names) if names.iter().any(|name| name.eq_ignore_ascii_case(terminal)))
    }
}

pub struct Settings {
    pub access: Access,
    pub limits: Limits,
    pub charset: Charset,
    pub compressed: Terminals,
    pub restart_output: Terminals,
    pub separators: Terminals,
    pub alert: Option<String>,
}

struct Session {
    console: ConnId,
    ends: Ends,
    lines: telnet::Reader,
    /// For the reader, the printer and the punch.
    listeners: Vec<Listener>,
    /// In upper case, once it has signed on.
    terminal: Option<String>,
    failures: u8,
    opened: Duration,
    heard: Duration,
    signing_off: bool,
    /// What SET and EAM have chosen for the jobs to come.
    deferring: bool,
    destination: Option<String>,
    echo: PerFile<bool>,
    reader: Option<reader::Reader>,
    outputs: [Option<output::Channel>; 2],
}

pub struct NetrjsServer {
    settings: Settings,
    batch: Batch,
    /// By the id of their console, which is the tag of their channels.
    sessions: BTreeMap<u64, Session>,
    /// Output that is all sent, by link, until the user's close confirms it.
    unconfirmed: BTreeMap<u64, (u64, File, usize)>,
    /// Messages for terminals that are not signed on.
    mail: Vec<(String, Number, String)>,
}

impl NetrjsServer {
    const MAX_MAIL: usize = 1024;

    pub fn new(settings: Settings, batch: Batch) -> Self {
        Self {
            settings,
            batch,
            sessions: BTreeMap::new(),
            unconfirmed: BTreeMap::new(),
            mail: Vec::new(),
        }
    }

    fn say(&self, id: u64, number: Number, text: &str, net: &mut dyn Network) {
        let Some(session) = self.sessions.get(&id) else { return };
        let text: String =
            text.chars().map(|c| if matches!(c, ' '..='~') { c } else { '?' }).collect();
        let mut line = Vec::new();
        telnet::encode_line(format!("{number} {text}").as_bytes(), &mut line);
        net.send(session.console, &line);
    }

    /// The sessions in which `terminal` is signed on.
    fn sessions_of(&self, terminal: &str) -> Vec<u64> {
        self.sessions
            .iter()
            .filter(|(_, session)| session.terminal.as_deref() == Some(terminal))
            .map(|(id, _)| *id)
            .collect()
    }

    /// Keeps a message for the terminal's next sign-on.
    fn post(&mut self, terminal: String, number: Number, text: String) {
        if self.mail.len() == Self::MAX_MAIL {
            self.mail.remove(0);
        }
        self.mail.push((terminal, number, text));
    }

    fn welcome(&mut self, console: ConnId, ends: Ends, net: &mut dyn Network) {
        // With no port free, the refusal is to close (section C).
        let ports = (self.sessions.len() < self.settings.limits.sessions)
            .then(|| (0..64).find_map(|_| listen_for_channels(ends.local, None, console.id, net)));
        let Some((base, listeners)) = ports.flatten() else { return net.close(console) };
        let mut greeting = Vec::new();
        telnet::encode_line(console::greeting(base).as_bytes(), &mut greeting);
        net.send(console, &greeting);
        let (terminal, failures, signing_off, deferring, destination, echo, reader, outputs) =
            Default::default();
        let (lines, opened, heard) = (telnet::Reader::strict(), net.now(), net.now());
        let session = Session {
            console,
            ends,
            lines,
            listeners,
            terminal,
            failures,
            opened,
            heard,
            signing_off,
            deferring,
            destination,
            echo,
            reader,
            outputs,
        };
        self.sessions.insert(console.id, session);
    }

    fn console_data(&mut self, id: u64, mut bytes: &[u8], net: &mut dyn Network) {
        while let Some(session) = self.sessions.get_mut(&id) {
            session.heard = net.now();
            match session.lines.next(&mut bytes, Default::default(), Editing::Console) {
                None => return,
                Some(Item::Line(line)) if line.ending == Ending::Interrupt => self.end(id, net),
                Some(Item::Line(line)) if line.start == telnet::Start::Clean => {
                    let text = ConsoleLine::as_received(
                        ConsoleLine { line, from: rjescope_dissectors::Side::Client }.text(),
                    );
                    self.command(id, &text, net);
                }
                Some(_) => {}
            }
        }
    }

    fn channel_opened(
        &mut self,
        conn: ConnId,
        listener: Listener,
        ends: Ends,
        net: &mut dyn Network,
    ) {
        let Some(session) = self
            .sessions
            .get_mut(&conn.tag)
            .filter(|session| session.ends.peer.host() == ends.peer.host())
        else {
            return net.abort(conn);
        };
        let index =
            session.listeners.iter().position(|known| *known == listener).unwrap_or_default();
        let is_taken = if index == 0 {
            session.reader.is_some()
        } else {
            session.outputs[index - 1].is_some()
        };
        let reason = match &session.terminal {
            None => "SIGN ON FIRST",
            Some(_) if session.signing_off => "THE TERMINAL IS SIGNING OFF",
            Some(_) if is_taken => "IT IS OPEN ALREADY",
            Some(_) if index == 0 => {
                return session.reader = Some(reader::Reader::new(conn, &self.settings, net.now()));
            }
            Some(_) => {
                session.outputs[index - 1] = Some(output::Channel::new(conn, net.now()));
                return self.pump(conn.tag, File::BOTH[index - 1], net);
            }
        };
        self.say(
            conn.tag,
            Number::CHANNEL_REFUSED,
            &format!("{} REFUSED - {reason}", Device::ALL[index].name().to_uppercase()),
            net,
        );
        net.close(conn);
    }

    /// Closes all of a session's connections.
    fn end(&mut self, id: u64, net: &mut dyn Network) {
        self.abort_reader(id, None, net);
        File::BOTH.into_iter().for_each(|file| self.close_output(id, file, false, net));
        let Some(session) = self.sessions.remove(&id) else { return };
        session.listeners.into_iter().for_each(|listener| net.unlisten(listener));
        net.close(session.console);
        // Its output is now any session's of the same terminal.
        session.terminal.iter().for_each(|terminal| self.offer(terminal, net));
    }

    /// Completes a sign-off once no transfer is in progress.
    fn sign_off(&mut self, id: u64, net: &mut dyn Network) {
        let is_idle = |session: &Session| {
            session.outputs.iter().flatten().all(output::Channel::is_idle)
                && session.reader.as_ref().is_none_or(reader::Reader::is_idle)
        };
        if self.sessions.get(&id).is_some_and(|session| session.signing_off && is_idle(session)) {
            self.say(id, Number::SIGNED_OFF, "SIGNOFF ACCEPTED", net);
            self.end(id, net);
        }
    }

    fn advance(&mut self, net: &mut dyn Network) {
        for number in self.batch.advance(net.now()) {
            let Some(job) = self.batch.job(number).cloned() else { continue };
            for id in self.sessions_of(&job.owner).into_iter().filter(|id| self.is_for(&job, *id)) {
                for file in File::BOTH.into_iter().filter(|file| job.output(*file).records > 0) {
                    let queue =
                        if job.output(file).disposition == crate::job::batch::Disposition::Hold {
                            "DEFERRED"
                        } else {
                            "IMMED"
                        };
                    self.say(
                        id,
                        Number::OUTPUT_READY,
                        &format!(
                            "{} OUTPUT FOR JOB {} NOW AVAILABLE, {queue}",
                            file.name(),
                            job.name
                        ),
                        net,
                    );
                }
            }
            self.offer(&job.owner, net);
        }
    }
}

/// Listens on S+2, S+3 and S+5, for an even S near a port that the system offers.
pub fn listen_for_channels(
    local: Address,
    base: Option<u32>,
    tag: u64,
    net: &mut dyn Network,
) -> Option<(u32, Vec<Listener>)> {
    let first =
        net.listen(local.with_port(base.map_or(Some(0), |base| base.checked_add(2))?), tag).ok()?;
    let base = base.unwrap_or((first.address.port() & !1).saturating_sub(2));
    let open = |device: &Device| match base.checked_add(device.socket_offset().into())? {
        port if port == first.address.port() => Some(first),
        port => net.listen(local.with_port(port), tag).ok(),
    };
    let listeners: Vec<_> = Device::ALL.iter().filter_map(open).collect();
    if listeners.len() < Device::ALL.len() {
        listeners.into_iter().for_each(|listener| net.unlisten(listener));
        return None;
    }
    Some((base, listeners))
}

impl Server for NetrjsServer {
    fn input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        let id = if conn.tag == 0 { conn.id } else { conn.tag };
        match (conn.tag, input) {
            (0, Input::Accepted(_, ends)) => self.welcome(conn, ends, net),
            (0, Input::Data(bytes)) => self.console_data(id, &bytes, net),
            (0, Input::Eof)
                if self.sessions.get(&id).is_some_and(|session| session.signing_off) => {}
            (0, Input::Eof | Input::Gone(_)) => self.end(id, net),
            (0, _) => {}
            (_, Input::Accepted(listener, ends)) => self.channel_opened(conn, listener, ends, net),
            (_, input)
                if self
                    .sessions
                    .get(&id)
                    .and_then(|session| session.reader.as_ref())
                    .is_some_and(|reader| reader.conn == conn) =>
            {
                self.reader_input(id, input, net);
            }
            (_, input) => self.output_input(conn, input, net),
        }
        self.advance(net);
        self.sign_off(id, net);
    }

    fn tick(&mut self, net: &mut dyn Network) {
        let (now, idle) = (net.now(), self.settings.limits.idle);
        let is_stuck = |heard: Duration| now > heard + CHANNEL_TIME;
        let mut overdue = Vec::new();
        for (&id, session) in &self.sessions {
            let is_late = session.terminal.is_none() && now > session.opened + LOG_ON_TIME
                || now > session.heard + idle;
            let stuck = File::BOTH.map(|file| {
                session.outputs[file as usize]
                    .as_ref()
                    .is_some_and(|channel| !channel.is_idle() && is_stuck(channel.heard))
            });
            let reader = session.reader.as_ref().is_some_and(|reader| is_stuck(reader.heard));
            overdue.extend(
                (is_late || reader || stuck != [false; 2]).then_some((id, is_late, reader, stuck)),
            );
        }
        for (id, is_late, reader, stuck) in overdue {
            if reader {
                self.abort_reader(id, Some("NOTHING CAME FOR 5 MINUTES"), net);
            }
            File::BOTH
                .into_iter()
                .filter(|file| stuck[*file as usize])
                .for_each(|file| self.close_output(id, file, false, net));
            if is_late {
                self.say(id, Number::CLOSING, "TIME LIMIT EXCEEDED", net);
                self.end(id, net);
            }
            self.sign_off(id, net);
        }
        self.advance(net);
    }

    fn stop(&mut self, net: &mut dyn Network) {
        // No output is to start while the sessions close.
        self.sessions.values_mut().for_each(|session| session.signing_off = true);
        while let Some((&id, _)) = self.sessions.first_key_value() {
            self.say(id, Number::CLOSING, "RJS IS SHUTTING DOWN", net);
            self.end(id, net);
        }
    }
}
