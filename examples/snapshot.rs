//! Keeps a dissection as an insta snapshot: `cargo run --example snapshot`.
//!
//! The ports and the times differ in each run, and `snapshots/snapshot__session.snap` does not.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use rjescope::{Capture, Protocol, Server};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let traffic = folder.path().join("session.pcap");

    let server = Server::builder(Protocol::Rfc407).record(&traffic).start()?;
    run_your_client(server.address())?;
    server.stop()?;

    insta::assert_snapshot!("session", Capture::file(&traffic).snapshot()?);
    Ok(())
}

fn run_your_client(server: SocketAddr) -> std::io::Result<()> {
    let mut connection = TcpStream::connect(server)?;
    read_line(&mut connection)?;

    for command in ["USER ann\r\n", "PASS sesame\r\n", "STATUS\r\n", "BYE\r\n"] {
        connection.write_all(command.as_bytes())?;
        read_line(&mut connection)?;
    }
    Ok(())
}

fn read_line(connection: &mut TcpStream) -> std::io::Result<()> {
    let mut byte = [0];
    while byte != *b"\n" {
        connection.read_exact(&mut byte)?;
    }
    Ok(())
}
