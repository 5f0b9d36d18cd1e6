//! The plugin while tshark captures.

use std::io::{BufRead, BufReader};
use std::os::unix::process::CommandExt;
use std::process::Stdio;

use rustix::process::{Signal, kill_process_group};

use super::Home;
use crate::support::live::Server;
use crate::support::process::Process;

#[test]
#[ignore = "needs tshark and the privilege to capture"]
fn a_reply_shows_as_it_is_captured() {
    let home = Home::new();
    let server = Server::start("rfc407");
    let filter = format!("host 127.0.0.1 and tcp port {}", server.address.port());

    let mut command = home.command(true);
    command.args(["-l", "-i", "lo", "-f", &filter]).process_group(0);
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut tshark = Process::spawn(&mut command);
    let mut messages = BufReader::new(tshark.take_stderr()).lines().map(Result::unwrap);
    assert!(messages.any(|line| line.contains("Capture started")));

    // Nothing follows the reply while the test waits for it.
    let mut peer = server.call();
    peer.line();
    peer.send("USER ann\r\n");
    let reply = peer.line();
    let mut lines = BufReader::new(tshark.take_stdout()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line.contains(" RJE ") && line.ends_with(reply.trim_end())));

    // Control-C reaches the whole group, and so the plugin's child too.
    kill_process_group(tshark.pid(), Signal::INT).unwrap();
    assert_eq!(messages.find(|line| line.contains("rjescope")), None);
    assert_eq!(tshark.wait(), 0);
    home.assert_nothing_is_left();
}
