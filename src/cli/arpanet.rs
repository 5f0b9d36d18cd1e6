//! The options that put a command on the emulated ARPANET.
//!
//! With `--imp`, an address is a host number and a socket. `65` then means host 65, where it
//! otherwise means a port. So the options that take addresses get other parsers before the command
//! line is read, and every command has plain [`Address`]es on either network.

use std::ffi::OsString;
use std::net::SocketAddr;

use anyhow::{Context, Result, bail};
use clap::{Args, Command, value_parser};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::ncp::{Text, is_send_socket};

use super::network::address;
use crate::base::address::{Address, Host};
use crate::transport::Recorder;
use crate::transport::ncp::{Framing, Ncp, OWN_HOST, Options};

#[derive(Args)]
pub struct Arpanet {
    /// Speak NCP through the IMP at this UDP address. Other addresses are then HOST[:SOCKET], and our own SOCKET
    #[arg(long, value_name = "ADDR", value_parser = udp_address, requires = "imp_port", help_heading = "ARPANET")]
    imp: Option<SocketAddr>,
    /// Our own UDP port, which the IMP is set up to send to
    #[arg(long, value_name = "PORT", requires = "imp", help_heading = "ARPANET")]
    imp_port: Option<u16>,
    /// RFC 114: the size of the bytes that we send [default: 8]
    #[arg(long, value_name = "BITS", value_parser = value_parser!(u8).range(1..), requires = "imp", help_heading = "ARPANET")]
    byte_size: Option<u8>,
    /// Let other hosts send only this far ahead, though always one byte [default: 7016]
    #[arg(long, value_name = "BITS", value_parser = value_parser!(u32).range(1..=Text::MAX_BITS as i64), requires = "imp", help_heading = "ARPANET")]
    allocation: Option<u32>,
}

impl Arpanet {
    pub fn is_chosen(&self) -> bool {
        self.imp.is_some()
    }

    pub fn attach(&self, protocol: Protocol, recorder: Recorder) -> Result<Ncp> {
        let (imp, port) = self.imp.zip(self.imp_port).context("give --imp and --imp-port")?;
        let framing = match (protocol, self.byte_size) {
            (Protocol::Rfc114, byte_size) => Framing::Rfc114 { byte_size: byte_size.unwrap_or(8) },
            (_, None) => Framing::Bytes,
            (_, Some(_)) => {
                bail!("--byte-size is for rfc114. The other protocols have 8-bit bytes")
            }
        };

        let allocation = self.allocation.unwrap_or(Options::default().allocation);
        Ncp::new(imp, port, Options { framing, allocation }, recorder)
            .with_context(|| format!("cannot use UDP port {port} for the IMP at {imp}"))
    }
}

/// Gives `program` the ARPANET's syntax for addresses, if `arguments` have `--imp`.
pub fn choose_syntax(program: Command, arguments: &[OsString]) -> Command {
    let options =
        arguments.iter().filter_map(|word| word.to_str()).take_while(|word| *word != "--");
    if !options.map(|word| word.split('=').next()).any(|name| name == Some("--imp")) {
        return program;
    }

    program.mut_subcommands(|command| {
        command.mut_args(|option| match option.get_id().as_str() {
            "connect" | "ftp" => option.value_parser(foreign_socket),
            "listen" | "ftp_listen" => option.value_parser(own_socket),
            _ => option,
        })
    })
}

/// `address`, with the protocol's usual contact socket if it is an ARPANET host without one.
pub fn with_contact_socket(address: Address, protocol: Protocol) -> Address {
    if address.is_arpanet() && address.port() == Address::ANY_PORT {
        return address.with_port(protocol.contact_sockets()[0]);
    }
    address
}

fn udp_address(text: &str) -> Result<SocketAddr, String> {
    address(text)?.as_ip().ok_or_else(|| "write HOST:PORT, as in 127.0.0.1:21011".into())
}

/// `HOST[:SOCKET]`. The host may also be written as a capture shows it.
fn foreign_socket(text: &str) -> Result<Address, &'static str> {
    let (host, socket) = match text.split_once(':') {
        Some((host, socket)) => (host, contact_socket(socket)?),
        None => (text, Address::ANY_PORT),
    };

    let number: u8 = host.trim_start_matches("host-").parse().map_err(
        |_| "with --imp, write HOST or HOST:SOCKET with a host number up to 255, as in 65:73",
    )?;
    Ok(Address::new(Host::Arpanet(number.into()), socket))
}

fn own_socket(text: &str) -> Result<Address, &'static str> {
    Ok(Address::new(OWN_HOST, contact_socket(text)?))
}

fn contact_socket(text: &str) -> Result<u32, &'static str> {
    match text.parse() {
        Ok(socket) if is_send_socket(socket) => Ok(socket),
        Ok(_) => Err("a contact socket is an odd number"),
        Err(_) => Err("with --imp, write a socket number, as in 73"),
    }
}
