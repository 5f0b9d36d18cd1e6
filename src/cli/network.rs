//! What the commands that open sockets share.

use std::net::ToSocketAddrs;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::base::address::{Address, Host};
use crate::output::Out;
use crate::peer::dialogue::{Dialogue, Next};
use crate::transport::{ConnId, Listener, Recorder, TICK, Tcp};

/// `HOST:PORT`, or a port alone for loopback.
pub fn address(text: &str) -> Result<Address, String> {
    if let Ok(port) = text.trim_start_matches(':').parse::<u16>() {
        return Ok(Address::new(Host::LOOPBACK, port.into()));
    }
    let found: Vec<_> = text
        .to_socket_addrs()
        .map_err(|error| format!("{error}. Write HOST:PORT, as in 127.0.0.1:5005"))?
        .collect();
    found
        .iter()
        .find(|address| address.is_ipv4())
        .or(found.first())
        .map(|&address| address.into())
        .ok_or("that host has no address".into())
}

pub fn seconds(text: &str) -> Result<Duration, &'static str> {
    let (number, unit) =
        text.strip_suffix("ms").map_or((text.trim_end_matches('s'), 1.0), |number| (number, 1e-3));
    let seconds = number
        .parse::<f64>()
        .ok()
        .map(|number| number * unit)
        .filter(|seconds| (1e-3..=1e9).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give seconds above zero, as in 5 or 0.5")
}

#[derive(Args)]
pub struct Recording {
    /// Write the traffic to a pcap file, passwords included. It needs no privilege
    #[arg(long, value_name = "FILE")]
    pub record: Option<PathBuf>,
}

impl Recording {
    /// Runs `work` on real sockets, and then closes them and the recording.
    pub fn with_sockets<T>(&self, work: impl FnOnce(&mut Tcp) -> Result<T>) -> Result<T> {
        let mut sockets = Tcp::new(Recorder::new(self.record.as_deref())?)?;
        let result = work(&mut sockets);
        sockets.finish(Duration::from_millis(500));
        let recorded = sockets.recorder.finish();
        result.and_then(|value| recorded.map(|()| value))
    }
}

pub fn announce(address: Address) -> Result<()> {
    let mut out = Out::new();
    out.say(format_args!("listening on {address}\n"));
    Ok(out.flush()?)
}

/// A flag that Control-C sets. A second one ends the process.
pub fn interruption() -> Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register_conditional_shutdown(signal, 2, flag.clone())?;
        signal_hook::flag::register(signal, flag.clone())?;
    }
    Ok(flag)
}

pub fn cannot_listen(address: Address, error: &std::io::Error) -> anyhow::Error {
    let advice = match error.kind() {
        std::io::ErrorKind::PermissionDenied => {
            ". Ports below 1024 need privilege: take a higher one"
        }
        std::io::ErrorKind::AddrInUse => ". Take another port, or 0 for any that is free",
        _ => "",
    };
    anyhow::anyhow!("cannot listen on {address}: {}{advice}", error.kind())
}

/// A file, or standard input for `-`.
pub fn read_input(path: &std::path::Path) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if path.as_os_str() == "-" {
        std::io::Read::read_to_end(&mut std::io::stdin(), &mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    }
}

/// Writes what a server sent to standard output: exactly, unless that is a terminal.
pub fn print(bytes: &[u8]) -> Result<()> {
    let mut out = Out::new();
    if std::io::IsTerminal::is_terminal(&std::io::stdout()) {
        String::from_utf8_lossy(bytes).lines().for_each(|line| {
            out.say(format_args!("{}\n", rjescope_dissectors::codec::escape::escaped(line)))
        });
    } else {
        out.buffer.extend(bytes);
    }
    Ok(out.flush()?)
}

/// Where live clients come in, one after the other.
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
        while !self.interrupted.load(std::sync::atomic::Ordering::Relaxed) {
            match (dialogue.poll(&[], &[self.listener], TICK), patience) {
                (Some(Next::Accepted(_, conn)), _) => return Ok(Some(conn)),

                (_, Some(patience)) if dialogue.net.now() > start + patience => {
                    anyhow::bail!("waited {patience:?} for a client")
                }
                _ => {}
            }
        }
        Ok(None)
    }
}
