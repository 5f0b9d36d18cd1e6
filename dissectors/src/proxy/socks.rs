//! SOCKS 4 and 4a, and SOCKS 5 (RFC 1928) with no login or with a password (RFC 1929).
//!
//! Only a handshake that the proxy granted is a preamble. After a refusal, nothing follows.

use std::net::{Ipv4Addr, Ipv6Addr};

use super::{Absence, Cursor, Part, Scanned, Scanner, Target, require};
use crate::Side;

const SOCKS_4: &str = "SOCKS 4";
const SOCKS_5: &str = "SOCKS 5";

const CONNECT: u8 = 1;
const GRANTED_4: u8 = 90;
const SUCCEEDED: u8 = 0;
const RESERVED: u8 = 0;

const NO_LOGIN: u8 = 0;
const PASSWORD_LOGIN: u8 = 2;
const LOGIN_VERSION: u8 = 1;

const IPV4_ADDRESS: u8 = 1;
const DOMAIN_NAME: u8 = 3;
const IPV6_ADDRESS: u8 = 4;

pub(super) fn version_4(scanner: &mut Scanner<'_>) -> Scanned {
    let mut request = scanner.cursor(Side::Client);
    request.expect(&[4, CONNECT])?;
    let port = request.u16()?;
    let address = request.array()?;
    let _user = request.bytes_until(0)?;
    let target = match address {
        // In SOCKS 4a, such an address says that a name follows.
        [0, 0, 0, 1..=u8::MAX] => Target::new(request.text_until(0)?, port),
        _ => Target::new(Ipv4Addr::from(address), port),
    };

    let mut reply = scanner.cursor(Side::Server);
    reply.expect(&[RESERVED, GRANTED_4])?;
    let _port_and_address: [u8; 6] = reply.array()?;

    scanner.add(Part { destination: Some(target.clone()), ..request.part(SOCKS_4, "connect") })?;
    scanner.add(reply.part(SOCKS_4, "granted"))?;
    scanner.preamble.target = Some(target);
    Ok(())
}

pub(super) fn version_5(scanner: &mut Scanner<'_>) -> Scanned {
    let mut offer = scanner.cursor(Side::Client);
    offer.expect(&[5])?;
    let methods = counted(&mut offer)?;

    let mut choice = scanner.cursor(Side::Server);
    choice.expect(&[5])?;
    let method = choice.byte()?;
    require(methods.contains(&method))?;

    scanner.add(offer.part(SOCKS_5, "hello"))?;
    match method {
        NO_LOGIN => scanner.add(choice.part(SOCKS_5, "no login is needed"))?,
        PASSWORD_LOGIN => {
            scanner.add(choice.part(SOCKS_5, "a password is needed"))?;
            log_in(scanner)?;
        }
        _ => return Err(Absence::Never),
    }
    connect(scanner)
}

fn log_in(scanner: &mut Scanner<'_>) -> Scanned {
    let mut login = scanner.cursor(Side::Client);
    login.expect(&[LOGIN_VERSION])?;
    let user = String::from_utf8_lossy(counted(&mut login)?);
    let password = counted(&mut login)?;
    let secret = Some(login.at - password.len()..login.at);
    scanner.add(Part { secret, ..login.part(SOCKS_5, format!("log in as {user}")) })?;

    let mut reply = scanner.cursor(Side::Server);
    let [_version, status] = reply.array()?;
    require(status == SUCCEEDED)?;
    scanner.add(reply.part(SOCKS_5, "logged in"))
}

fn connect(scanner: &mut Scanner<'_>) -> Scanned {
    let mut request = scanner.cursor(Side::Client);
    request.expect(&[5, CONNECT, RESERVED])?;
    let target = address(&mut request)?;
    scanner.add(Part { destination: Some(target.clone()), ..request.part(SOCKS_5, "connect") })?;

    let mut reply = scanner.cursor(Side::Server);
    reply.expect(&[5, SUCCEEDED, RESERVED])?;
    let _bound = address(&mut reply)?;
    scanner.add(reply.part(SOCKS_5, "granted"))?;

    scanner.preamble.target = Some(target);
    Ok(())
}

fn address(cursor: &mut Cursor<'_>) -> Scanned<Target> {
    let host = match cursor.byte()? {
        IPV4_ADDRESS => Ipv4Addr::from(cursor.array::<4>()?).to_string(),
        IPV6_ADDRESS => Ipv6Addr::from(cursor.array::<16>()?).to_string(),
        DOMAIN_NAME => String::from_utf8_lossy(counted(cursor)?).into_owned(),
        _ => return Err(Absence::Never),
    };
    Ok(Target::new(host, cursor.u16()?))
}

/// The bytes after a byte that counts them.
fn counted<'a>(cursor: &mut Cursor<'a>) -> Scanned<&'a [u8]> {
    let count = cursor.byte()?;
    cursor.take(count.into())
}
