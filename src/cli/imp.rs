//! The `imp` command.
//!
//! It gives each host a UDP socket on loopback, and passes datagrams between those and the
//! stand-in of `transport::ncp::imp` until it is interrupted.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::atomic::Ordering;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail};
use clap::{Args, value_parser};
use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token};

use super::Exit;
use super::network::interruption;
use crate::output::Out;
use crate::transport::Recorder;
use crate::transport::ncp::imp::{self, Losses};
use crate::transport::ncp::{MAX_DATAGRAM, bind};

/// How soon Control-C is noticed at the latest.
const MAX_SLEEP: Duration = Duration::from_millis(200);
/// How many datagrams of one host are taken before the next host has its turn.
const TURN: usize = 64;

/// Stand in for the ARPANET's IMPs, so that hosts need no simulator
#[derive(Args)]
#[command(after_help = "Example:
  rjescope imp 65:21011:21012 3:20031:20032
  rjescope serve netrjs --imp 21011 --imp-port 21012 --allow-anyone
  rjescope submit netrjs --imp 20031 --imp-port 20032 --connect 65 job.jcl")]
pub struct Imp {
    /// A host's number, the UDP port of its IMP, and its own. IMP port 0 takes any that is free,
    /// and host port 0 whichever sends
    #[arg(value_name = "HOST:IMP-PORT:HOST-PORT", required = true)]
    hosts: Vec<Attachment>,
    /// Write the traffic of all hosts to a pcap file, passwords included
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,

    /// Lose this share of the datagrams from hosts
    #[arg(long, value_name = "PERCENT", value_parser = value_parser!(u8).range(..=100), default_value_t = 0, help_heading = "Faults")]
    lose: u8,
    /// Lose this share of the datagrams to hosts, which NCP cannot make up for
    #[arg(long, value_name = "PERCENT", value_parser = value_parser!(u8).range(..=100), default_value_t = 0, help_heading = "Faults")]
    lose_to_hosts: u8,
    /// Answer this share of the messages with "incomplete transmission"
    #[arg(long, value_name = "PERCENT", value_parser = value_parser!(u8).range(..=100), default_value_t = 0, help_heading = "Faults")]
    incomplete: u8,
    /// Decides which they are
    #[arg(long, value_name = "N", default_value_t = 0, help_heading = "Faults")]
    seed: u64,
}

#[derive(Clone, Copy)]
struct Attachment {
    host: u8,
    imp_port: u16,
    host_port: u16,
}

impl FromStr for Attachment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (host, ports) = text.split_once(':')?;
            let (imp_port, host_port) = ports.split_once(':')?;
            Some(Self {
                host: host.parse().ok()?,
                imp_port: imp_port.parse().ok()?,
                host_port: host_port.parse().ok()?,
            })
        };
        parse().ok_or("write a host number up to 255 and two ports, as in 65:21011:21012")
    }
}

/// The IMP's end of the line to one host.
struct Line {
    attachment: Attachment,
    socket: UdpSocket,
    local: SocketAddr,
    /// Where the host is, if that is known.
    remote: Option<SocketAddr>,
}

impl Line {
    fn open(attachment: Attachment) -> Result<Self> {
        let on_loopback = |port| SocketAddr::from((Ipv4Addr::LOCALHOST, port));
        let at = on_loopback(attachment.imp_port);
        let socket = bind(at).with_context(|| format!("cannot listen on {at}"))?;

        let remote = (attachment.host_port != 0).then(|| on_loopback(attachment.host_port));
        Ok(Self { attachment, local: socket.local_addr()?, socket, remote })
    }
}

struct Running {
    imp: imp::Imp,
    lines: Vec<Line>,
    recorder: Recorder,
}

impl Running {
    /// Takes datagrams from one host. Returns whether more may be waiting.
    fn receive(&mut self, index: usize) -> bool {
        let mut buffer = [0; MAX_DATAGRAM];
        for _ in 0..TURN {
            let line = &mut self.lines[index];
            let (length, from) = match line.socket.recv_from(&mut buffer) {
                Ok(received) => received,
                Err(error) => return error.kind() == ErrorKind::Interrupted,
            };

            if line.attachment.host_port == 0 {
                line.remote = Some(from);
            }
            if line.remote == Some(from) {
                self.recorder.datagram(from, line.local, &buffer[..length], now());
                self.imp.receive(line.attachment.host, &buffer[..length]);
                self.transmit();
            }
        }
        true
    }

    fn transmit(&mut self) {
        for (host, datagram) in self.imp.outgoing.drain(..) {
            if let Some(line) = self.lines.iter().find(|line| line.attachment.host == host)
                && let Some(remote) = line.remote
                && line.socket.send_to(&datagram, remote).is_ok()
            {
                self.recorder.datagram(line.local, remote, &datagram, now());
            }
        }
    }
}

fn now() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

impl Imp {
    pub fn run(self) -> Result<Exit> {
        let interrupted = interruption()?;
        let mut poll = Poll::new()?;
        let mut running = self.start(&poll)?;

        let mut events = Events::with_capacity(running.lines.len());
        while !interrupted.load(Ordering::Relaxed) {
            let mut has_more = false;
            for index in 0..running.lines.len() {
                has_more |= running.receive(index);
            }

            if !has_more {
                running.recorder.flush();
                // It fails only when a signal interrupts it.
                let _ = poll.poll(&mut events, Some(MAX_SLEEP));
            }
        }

        running.imp.stop();
        running.transmit();
        running.recorder.finish()?;
        Ok(Exit::Done)
    }

    fn start(&self, poll: &Poll) -> Result<Running> {
        let mut numbers = Vec::new();
        let mut lines = Vec::new();
        for attachment in &self.hosts {
            if numbers.contains(&attachment.host) {
                bail!("host {} is given twice", attachment.host);
            }

            let mut line = Line::open(*attachment)?;
            poll.registry().register(&mut line.socket, Token(0), Interest::READABLE)?;
            numbers.push(attachment.host);
            lines.push(line);
        }

        let losses = Losses {
            from_hosts: self.lose,
            to_hosts: self.lose_to_hosts,
            incomplete: self.incomplete,
            seed: self.seed,
        };
        let recorder = Recorder::new(self.record.as_deref())?;
        let mut running = Running { imp: imp::Imp::new(&numbers, losses), lines, recorder };
        running.transmit();

        let mut out = Out::new();
        for line in &running.lines {
            out.say(format_args!(
                "listening on {} for host {}\n",
                line.local, line.attachment.host
            ));
        }
        out.flush()?;
        Ok(running)
    }
}
