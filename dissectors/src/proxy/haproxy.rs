//! The PROXY protocol, in which a load balancer tells a server who the real client is.

use std::net::IpAddr;

use super::{Absence, Cursor, Part, Scanned, Scanner, Target, require};
use crate::Side;

const SIGNATURE: &[u8] = b"\r\n\r\n\0\r\nQUIT\n";
/// Version 2 in the high half, and the command in the low half.
const LOCAL: u8 = 0x20;
const PROXY: u8 = 0x21;
const TCP_OVER_IPV4: u8 = 0x11;
const TCP_OVER_IPV6: u8 = 0x21;

/// One line: `PROXY TCP4 SOURCE DESTINATION SOURCE-PORT DESTINATION-PORT`.
pub(super) fn version_1(scanner: &mut Scanner<'_>) -> Scanned {
    let mut header = scanner.cursor(Side::Client);
    header.expect(b"PROXY ")?;
    let words: Vec<_> = header.line()?.split(' ').collect();

    let target = |host: &str, port: &str| match (host.parse::<IpAddr>(), port.parse()) {
        (Ok(host), Ok(port)) => Ok(Some(Target::new(host, port))),
        _ => Err(Absence::Never),
    };
    scanner.add(match words[..] {
        ["UNKNOWN", ..] => header.part("PROXY 1", "UNKNOWN"),
        [family @ ("TCP4" | "TCP6"), source, destination, source_port, destination_port] => Part {
            source: target(source, source_port)?,
            destination: target(destination, destination_port)?,
            ..header.part("PROXY 1", family)
        },
        _ => return Err(Absence::Never),
    })
}

pub(super) fn version_2(scanner: &mut Scanner<'_>) -> Scanned {
    let mut header = scanner.cursor(Side::Client);
    header.expect(SIGNATURE)?;
    let [command, family] = header.array()?;
    require(command == LOCAL || command == PROXY)?;
    let length = header.u16()?;
    let mut body = Cursor { from: Side::Client, bytes: header.take(length.into())?, at: 0 };

    let (text, ends) = match family {
        _ if command == LOCAL => ("LOCAL", None),
        TCP_OVER_IPV4 => ("TCP4", ends::<4>(&mut body).ok()),
        TCP_OVER_IPV6 => ("TCP6", ends::<16>(&mut body).ok()),
        _ => ("UNKNOWN", None),
    };
    let (source, destination) = ends.unzip();
    scanner.add(Part { source, destination, ..header.part("PROXY 2", text) })
}

/// Two addresses of `N` bytes, and then two ports.
fn ends<const N: usize>(body: &mut Cursor<'_>) -> Scanned<(Target, Target)>
where
    IpAddr: From<[u8; N]>,
{
    let source = IpAddr::from(body.array::<N>()?);
    let destination = IpAddr::from(body.array::<N>()?);
    Ok((Target::new(source, body.u16()?), Target::new(destination, body.u16()?)))
}
