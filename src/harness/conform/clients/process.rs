//! Starts the client under test, and waits for its end.

use std::ffi::OsString;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail};

use crate::base::address::Address;
use crate::transport::{Input, Network};

/// What stands in the command for our address.
const ADDRESS: &str = "{}";
/// What stands in the command for the file that the client is to send.
const DECK: &str = "{deck}";
/// How often we look whether the client has ended.
const EXIT_POLL: Duration = Duration::from_millis(2);

/// Whether the command lets us choose the file that the client sends.
pub fn takes_deck(command: &[OsString]) -> bool {
    has(command, DECK)
}

fn has(command: &[OsString], placeholder: &str) -> bool {
    command.iter().any(|argument| argument.to_string_lossy().contains(placeholder))
}

/// A client that we started. It does not outlive its case.
pub struct Started(Child);

impl Drop for Started {
    fn drop(&mut self) {
        if self.0.kill().is_ok() {
            let _ = self.0.wait();
        }
    }
}

impl Started {
    /// None if there is no command, so that the user starts the client.
    pub fn start(
        command: &[OsString],
        address: Address,
        deck: &Path,
        stdout: Stdio,
    ) -> Result<Option<Self>> {
        let Some((program, arguments)) = command.split_first() else { return Ok(None) };
        if address.is_arpanet() && has(arguments, ADDRESS) {
            bail!("an IMP does not tell its host's number. For {ADDRESS}, write HOST:{{port}}");
        }

        let fill_in = |argument: &OsString| match argument.to_str() {
            Some(text) => text
                .replace(ADDRESS, &address.to_string())
                .replace("{port}", &address.port().to_string())
                .replace(DECK, &deck.to_string_lossy())
                .into(),
            None => argument.clone(),
        };

        let child = Command::new(program)
            .args(arguments.iter().map(fill_in))
            .stdin(Stdio::null())
            .stdout(stdout)
            .stderr(Stdio::null())
            .spawn()
            .with_context(|| format!("cannot run {}", program.display()))?;
        Ok(Some(Self(child)))
    }

    /// Its exit status, if it has ended.
    pub fn status(&mut self) -> Option<ExitStatus> {
        self.0.try_wait().unwrap_or_default()
    }

    /// Its exit status, if it ends within `timeout`. A client that calls again is turned away.
    pub fn wait(&mut self, net: &mut dyn Network, timeout: Duration) -> Option<ExitStatus> {
        let until = net.now() + timeout;

        // The network has to run, since the client may be waiting for our close.
        while self.status().is_none() && net.now() < until {
            if let Some((conn, Input::Accepted(..))) = net.next(net.now() + EXIT_POLL) {
                net.close(conn);
            }
        }
        self.status()
    }
}
