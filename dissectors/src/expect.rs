//! The connections that a dialogue announces, so that they can be joined to its session.
//!
//! A deck or a listing has no header that says whose it is. So when a command names a socket, the
//! dissector hands its sink an [`Expectation`], and the analyzer matches it with a later connection.

use std::net::IpAddr;

use crate::Side;
use crate::attributes::Attributes;
use crate::dialect::Dialects;
use crate::netrjs::Device;
use crate::transfer::{Plan, Role};

/// A connection that is about to be opened.
#[derive(Clone, Debug, PartialEq)]
pub struct Expectation {
    /// Names it within the announcing connection.
    pub id: u64,
    /// The side of the announcing connection that will connect.
    pub opener: Side,
    pub host: Host,
    pub socket: Socket,
    pub carries: Carries,
}

/// The host that will listen.
#[derive(Clone, Debug, PartialEq)]
pub enum Host {
    /// The opener's peer on the announcing connection.
    Peer,
    Address(IpAddr),
    /// An ARPANET host name, or a host number in decimal.
    Named(String),
}

/// The socket or port on which that host will listen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Socket {
    Number(u64),
    /// This far above the user's end of the announcing connection.
    AboveUser(u8),
    /// Wherever the host's FTP server listens.
    FtpServer,
}

/// What will travel on the connection.
#[derive(Clone, Debug, PartialEq)]
pub enum Carries {
    Channel(Device),
    Data(Plan),
    /// An FTP dialogue that moves this file.
    Ftp(JobFile),
}

/// A deck or an output file that moves by FTP.
#[derive(Clone, Debug, PartialEq)]
pub struct JobFile {
    pub name: String,
    pub role: Role,
    pub attributes: Attributes,
    /// The dialects that the RJE session could be in when it named the file.
    pub dialects: Dialects,
    /// No other session awaited FTP between the same hosts when its FTP dialogue began.
    pub is_sole: bool,
}
