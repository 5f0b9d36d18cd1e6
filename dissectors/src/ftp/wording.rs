//! The few FTP replies whose text a program reads, written and read.

use std::net::{IpAddr, Ipv4Addr};

/// The sender's and the receiver's mark in `MARK yyyy = mmmm`.
pub fn marker_reply(text: &str) -> Option<(&str, &str)> {
    let (ours, theirs) = text.strip_prefix("MARK ")?.split_once('=')?;
    Some((ours.trim(), theirs.split_whitespace().next()?))
}

/// The text that confirms a restart marker.
pub fn marker_text(senders: &str, receivers: u64) -> String {
    format!("MARK {senders} = {receivers}")
}

/// The text of RFC 354's reply 255.
pub fn data_socket_text(socket: u32) -> String {
    format!("SOCK {socket}")
}

/// The text of the answer to PASV. None unless the address is IPv4's.
pub fn passive_text(address: IpAddr, port: u16) -> Option<String> {
    let IpAddr::V4(address) = address else { return None };
    let [a, b, c, d] = Ipv4Addr::octets(&address);
    let [high, low] = port.to_be_bytes();
    Some(format!("Entering Passive Mode ({a},{b},{c},{d},{high},{low})"))
}

/// The text of the answer to EPSV.
pub fn extended_passive_text(port: u16) -> String {
    format!("Entering Extended Passive Mode (|||{port}|)")
}

/// The text of the answer to PWD (RFC 959, appendix II).
pub fn directory_text(path: &str) -> String {
    format!("\"{}\" is the current directory", path.replace('"', "\"\""))
}
