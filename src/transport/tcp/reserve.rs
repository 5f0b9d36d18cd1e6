//! Keeps a port from other programs, so that a connection to it is sure to be refused.

use socket2::{Domain, Socket, Type};

use crate::base::address::Address;

/// Binds `at` without listening, until the socket is dropped. None if it is no free TCP port.
///
/// Only Linux refuses a connection to such a port. BSD and macOS leave it unanswered.
pub fn reserve_port(at: Address) -> Option<Socket> {
    let at = at.as_ip().filter(|_| cfg!(target_os = "linux"))?;

    let socket = Socket::new(Domain::for_address(at), Type::STREAM, None).ok()?;
    socket.bind(&at.into()).ok()?;
    Some(socket)
}
