//! Lends a real network to a piece of work, and afterwards closes all connections and the recording.

use std::io::{self, ErrorKind};
use std::time::Duration;

use anyhow::{Result, anyhow};

use super::ncp::Ncp;
use super::{Network, Recorder, Tcp};
use crate::base::address::Address;

/// How long work that is done waits for its peers to close.
const CLOSE_WAIT: Duration = Duration::from_millis(500);

/// Runs `work` on TCP. `max_backlog` limits the bytes that wait for one peer.
pub fn with_tcp<T>(
    recorder: Recorder,
    max_backlog: Option<usize>,
    work: impl FnOnce(&mut dyn Network) -> Result<T>,
) -> Result<T> {
    let mut tcp = Tcp::new(recorder)?;
    tcp.max_backlog = max_backlog.unwrap_or(tcp.max_backlog);

    let result = work(&mut tcp);
    tcp.finish(CLOSE_WAIT);
    finish_recording(result, tcp.recorder)
}

/// Like [`with_tcp`], on the ARPANET.
pub fn with_ncp<T>(
    mut ncp: Ncp,
    max_backlog: Option<usize>,
    work: impl FnOnce(&mut dyn Network) -> Result<T>,
) -> Result<T> {
    ncp.max_backlog = max_backlog.unwrap_or(ncp.max_backlog);

    let result = work(&mut ncp);
    ncp.finish(CLOSE_WAIT);
    finish_recording(result, ncp.recorder)
}

fn finish_recording<T>(result: Result<T>, mut recorder: Recorder) -> Result<T> {
    let recorded = recorder.finish();

    // An error of the work itself matters more than one of the recording.
    let value = result?;
    recorded?;
    Ok(value)
}

/// The error for a failure to listen, with advice where there is any.
pub fn cannot_listen(address: Address, error: &io::Error) -> anyhow::Error {
    let advice = match error.kind() {
        ErrorKind::PermissionDenied => ". Ports below 1024 need privilege: take a higher one",
        ErrorKind::AddrInUse => ". Take another port, or 0 for any that is free",
        _ => "",
    };
    anyhow!("cannot listen on {address}: {}{advice}", error.kind())
}
