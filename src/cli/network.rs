//! What the commands that open sockets share.
//!
//! That is the syntax of addresses and times, `--record`, the handling of Control-C, and waiting
//! for clients.

use std::io::{self, IsTerminal, Read};
use std::net::ToSocketAddrs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Result, bail};
use clap::Args;
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::netrjs::SignOnForm;
use signal_hook::consts::{SIGINT, SIGTERM};

use super::arpanet::Arpanet;
use crate::base::address::{Address, Host};
use crate::base::credentials::account;
use crate::output::Out;
use crate::peer::dialogue::{Dialogue, Next};
use crate::transport::ncp::Interrupt;
use crate::transport::{
    ConnId, Listener, Network, Recorder, TICK, cannot_listen, with_ncp, with_tcp,
};

/// The exit code of a command that Control-C cuts short.
const INTERRUPTED_EXIT: i32 = 2;

/// The command looks out for Control-C itself.
static IS_INTERRUPTION_WATCHED: AtomicBool = AtomicBool::new(false);

/// `HOST:PORT`, or a port alone for loopback.
pub fn address(text: &str) -> Result<Address, String> {
    if let Ok(port) = text.trim_start_matches(':').parse::<u16>() {
        return Ok(Address::new(Host::LOOPBACK, port.into()));
    }

    let found: Vec<_> = text
        .to_socket_addrs()
        .map_err(|error| format!("{error}. Write HOST:PORT, as in 127.0.0.1:5005"))?
        .collect();
    let preferred = found.iter().find(|address| address.is_ipv4()).or(found.first());
    match preferred {
        Some(&address) => Ok(address.into()),
        None => Err("that host has no address".into()),
    }
}

/// A time such as `5`, `0.5s` or `500ms`.
pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    const MILLISECOND: f64 = 1e-3;
    const LONGEST: f64 = 1e9;

    let seconds = match text.strip_suffix("ms") {
        Some(number) => number.parse::<f64>().map(|number| number * MILLISECOND),
        None => text.trim_end_matches('s').parse(),
    };
    match seconds {
        Ok(seconds @ MILLISECOND..=LONGEST) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("give seconds above zero, as in 5 or 0.5"),
    }
}

/// What a site asks for at the log-on, beside a name and a password.
#[derive(Args)]
pub struct Site {
    /// NETRJS: the site's form of SIGNON [default: 'SIGNON {user},PASSWORD={password}']
    #[arg(long, value_name = "FORM")]
    pub signon: Option<SignOnForm>,
    /// RJE: the account, for a server that asks for one
    #[arg(long, value_name = "ACCOUNT", value_parser = account)]
    pub account: Option<String>,
}

/// Which network to use, and whether to record it.
#[derive(Args)]
pub struct Recording {
    /// Write the traffic to a pcap file, passwords included. It needs no privilege
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
    #[command(flatten)]
    pub arpanet: Arpanet,
}

impl Recording {
    /// Runs `work` on TCP or NCP, and then closes all connections and the recording.
    pub fn with_sockets<T>(
        &self,
        protocol: Protocol,
        work: impl FnOnce(&mut dyn Network) -> Result<T>,
    ) -> Result<T> {
        self.with_backlog(protocol, None, work)
    }

    /// Like [`Self::with_sockets`], with a limit on the bytes that wait for one peer.
    pub fn with_backlog<T>(
        &self,
        protocol: Protocol,
        max_backlog: Option<usize>,
        work: impl FnOnce(&mut dyn Network) -> Result<T>,
    ) -> Result<T> {
        let recorder = Recorder::new(self.record.as_deref())?;

        if self.arpanet.is_chosen() {
            let interrupt = unwatched_interrupt()?;
            let mut ncp = self.arpanet.attach(protocol, recorder)?;
            ncp.interrupt = Some(interrupt);
            with_ncp(ncp, max_backlog, work)
        } else {
            with_tcp(recorder, max_backlog, work)
        }
    }
}

/// Prints the address on which we listen, for the script that has started us.
pub fn announce(address: impl std::fmt::Display) -> Result<()> {
    let mut out = Out::new();
    out.say(format_args!("listening on {address}\n"));
    Ok(out.flush()?)
}

/// A flag that Control-C sets. A second one ends the process.
pub fn interruption() -> Result<Arc<AtomicBool>> {
    IS_INTERRUPTION_WATCHED.store(true, Ordering::Relaxed);
    signal_flag()
}

/// Makes Control-C end a host of the ARPANET, unless the command asks for [`interruption`].
fn unwatched_interrupt() -> Result<Interrupt> {
    let flag = signal_flag()?;
    let is_due =
        move || flag.load(Ordering::Relaxed) && !IS_INTERRUPTION_WATCHED.load(Ordering::Relaxed);

    Ok(Interrupt { is_due: Box::new(is_due), exit: || std::process::exit(INTERRUPTED_EXIT) })
}

fn signal_flag() -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, INTERRUPTED_EXIT, flag.clone())?;
        signal_hook::flag::register(signal, flag.clone())?;
    }
    Ok(flag)
}

/// A file, or standard input for `-`.
pub fn read_input(path: &Path) -> io::Result<Vec<u8>> {
    if path.as_os_str() != "-" {
        return std::fs::read(path);
    }

    let mut bytes = Vec::new();
    io::stdin().read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Writes what a server sent to standard output: exactly, unless that is a terminal.
pub fn print(bytes: &[u8]) -> Result<()> {
    let mut out = Out::new();
    if io::stdout().is_terminal() {
        for line in String::from_utf8_lossy(bytes).lines() {
            out.say(format_args!("{}\n", escaped(line)));
        }
    } else {
        out.buffer.extend(bytes);
    }
    Ok(out.flush()?)
}

/// Accepts clients one after the other, until Control-C.
pub struct ClientListener {
    pub listener: Listener,
    interrupted: Arc<AtomicBool>,
}

impl ClientListener {
    pub fn open(dialogue: &mut Dialogue<'_>, address: Address) -> Result<Self> {
        let listener =
            dialogue.net.listen(address, 0).map_err(|error| cannot_listen(address, &error))?;
        dialogue.admit(listener, None);

        let interrupted = interruption()?;
        announce(listener.address)?;
        Ok(Self { listener, interrupted })
    }

    /// The next client. None after Control-C.
    pub fn next(
        &self,
        dialogue: &mut Dialogue<'_>,
        patience: Option<Duration>,
    ) -> Result<Option<ConnId>> {
        let start = dialogue.net.now();
        while !self.interrupted.load(Ordering::Relaxed) {
            if let Some(Next::Accepted(_, conn)) = dialogue.poll(&[], &[self.listener], TICK) {
                return Ok(Some(conn));
            }
            if let Some(patience) = patience
                && dialogue.net.now() > start + patience
            {
                bail!("waited {patience:?} for a client");
            }
        }

        Ok(None)
    }
}
