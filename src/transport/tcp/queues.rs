//! Asks the kernel how many bytes wait in the queues of one of our connections.
//!
//! Linux answers through netlink (`sock_diag(7)`), for either end that is on this machine. The
//! question is an ordinary message, whereas the `SIOCOUTQ` ioctl would need `unsafe` and knows only
//! our own end. On other systems there is no answer.

use std::io::Read;
use std::net::{IpAddr, SocketAddr};

use socket2::{Domain, Protocol, Socket, Type};

use crate::base::address::Address;

const AF_INET: u8 = 2;
const AF_INET6: u8 = 10;
const AF_NETLINK: i32 = 16;
const NETLINK_SOCK_DIAG: i32 = 4;
const SOCK_DIAG_BY_FAMILY: u16 = 20;
const NLM_F_REQUEST: u16 = 1;
const IPPROTO_TCP: u8 = 6;
const TCP_LISTEN: u8 = 10;
const ALL_STATES: [u8; 4] = [0xff; 4];
const ANY_INTERFACE: [u8; 4] = [0; 4];
const NO_COOKIE: [u8; 8] = [0xff; 8];

/// The size of a `nlmsghdr` and an `inet_diag_req_v2`.
const REQUEST_SIZE: u32 = 72;
/// An answer is a `nlmsghdr` and an `inet_diag_msg`. What follows those is not needed.
const ANSWER_SIZE: usize = 88;
const TYPE_AT: usize = 4;
const STATE_AT: usize = 17;
const UNREAD_AT: usize = 72;
const UNACKNOWLEDGED_AT: usize = 76;

/// The queues at one end of a connection, in bytes.
#[derive(Clone, Copy)]
pub struct Lengths {
    /// What has arrived, and its program has not read.
    pub unread: u64,
    /// What its program has written, and the other end has not acknowledged. A FIN counts as one.
    pub unacknowledged: u64,
}

pub struct Queues {
    netlink: Option<Socket>,
}

impl Queues {
    pub fn open() -> Self {
        if !cfg!(target_os = "linux") {
            return Self { netlink: None };
        }

        let protocol = Protocol::from(NETLINK_SOCK_DIAG);
        let socket = Socket::new(Domain::from(AF_NETLINK), Type::DGRAM, Some(protocol));
        Self { netlink: socket.ok().filter(|socket| socket.set_nonblocking(true).is_ok()) }
    }

    /// The queues at `end`, of its connection to `other`. None if that end is not on this machine.
    pub fn at(&self, end: Address, other: Address) -> Option<Lengths> {
        let mut netlink = self.netlink.as_ref()?;
        netlink.send(&request(end.as_ip()?, other.as_ip()?)).ok()?;

        // The kernel has queued its answer before `send` returns.
        let mut answer = [0; ANSWER_SIZE];
        let size = netlink.read(&mut answer).ok()?;
        let is_found = size == ANSWER_SIZE
            && answer[TYPE_AT..].starts_with(&SOCK_DIAG_BY_FAMILY.to_ne_bytes());

        // If there is no such connection, a listener on that port is described in its place.
        if !is_found || answer[STATE_AT] == TCP_LISTEN {
            return None;
        }

        let number = |at: usize| Some(u32::from_ne_bytes(*answer[at..].first_chunk()?).into());
        Some(Lengths { unread: number(UNREAD_AT)?, unacknowledged: number(UNACKNOWLEDGED_AT)? })
    }
}

fn request(end: SocketAddr, other: SocketAddr) -> Vec<u8> {
    let mut request = Vec::with_capacity(REQUEST_SIZE as usize);
    request.extend(REQUEST_SIZE.to_ne_bytes());
    request.extend(SOCK_DIAG_BY_FAMILY.to_ne_bytes());
    request.extend(NLM_F_REQUEST.to_ne_bytes());
    // The sequence number and the sender are not used.
    request.extend([0; 8]);

    let family = if end.is_ipv4() { AF_INET } else { AF_INET6 };
    request.extend([family, IPPROTO_TCP, 0, 0]);
    request.extend(ALL_STATES);

    request.extend(end.port().to_be_bytes());
    request.extend(other.port().to_be_bytes());
    request.extend(padded(end.ip()));
    request.extend(padded(other.ip()));
    request.extend(ANY_INTERFACE);
    request.extend(NO_COOKIE);
    request
}

fn padded(address: IpAddr) -> [u8; 16] {
    match address {
        IpAddr::V4(address) => {
            let mut bytes = [0; 16];
            bytes[..4].copy_from_slice(&address.octets());
            bytes
        }
        IpAddr::V6(address) => address.octets(),
    }
}
