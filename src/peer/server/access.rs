//! Who may log on, and where the server may connect to.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use rjescope_dissectors::Protocol;

use crate::base::address::{Address, Host};
use crate::base::credentials::Credentials;
use crate::base::hosts::Hosts;

const FTP_PORT: u16 = 21;
const FIRST_UNPRIVILEGED_PORT: u16 = 1024;
/// On the ARPANET, the sockets below this one belong to services.
const FIRST_USER_SOCKET: u32 = 256;

/// Whether upper and lower case differ in a password.
#[derive(Clone, Copy)]
pub enum Case {
    Exact,
    Ignored,
}

#[derive(Clone, Default)]
pub struct Access {
    /// Each user's password, by name in upper case. With no users, any login passes.
    users: BTreeMap<String, Option<String>>,
    pub hosts: Hosts,
}

impl Access {
    pub fn new(logins: Vec<Credentials>, hosts: Hosts) -> Result<Self> {
        let mut users = BTreeMap::new();
        for Credentials { name, password } in logins {
            if users.insert(name.to_ascii_uppercase(), password).is_some() {
                bail!("the user {name} is given twice. Names do not depend on case");
            }
        }
        Ok(Self { users, hosts })
    }

    /// Whether any login passes.
    pub fn is_open(&self) -> bool {
        self.users.is_empty()
    }

    pub fn knows(&self, name: &str) -> bool {
        self.is_open() || self.users.contains_key(&name.to_ascii_uppercase())
    }

    pub fn admits(&self, name: &str, password: &str, case: Case) -> bool {
        match self.users.get(&name.to_ascii_uppercase()) {
            Some(Some(known)) => is_same_password(known, password, case),
            Some(None) => true,
            None => self.is_open(),
        }
    }

    /// The address of `socket` on `host`, or without a socket that of the host's FTP server.
    ///
    /// A user can reach only the unprivileged ports of their own host, and what the operator has
    /// mapped.
    pub fn place(
        &self,
        host: Option<&str>,
        socket: Option<u64>,
        user_host: Host,
    ) -> Result<Address, &'static str> {
        if matches!(user_host, Host::Arpanet(_)) {
            return self.place_on_arpanet(host, socket, user_host);
        }

        let other_host = host.filter(|host| host.parse() != Ok(user_host));
        let mapped = self.hosts.place(other_host, socket);

        let address = match mapped.address {
            Some(address) => Host::Ip(address),
            None if other_host.is_none() => user_host,
            None => return Err("the operator has not said where that host is"),
        };
        let port = match (mapped.port, socket) {
            (Some(port), _) => port,
            (None, Some(socket)) => unprivileged_port(socket)?,
            (None, None) if mapped.address.is_some() => FTP_PORT,
            (None, None) => return Err("the operator has not said where that FTP server is"),
        };
        Ok(Address::new(address, port.into()))
    }

    /// Numbers need no mapping there, but another host than the user's must be allowed.
    fn place_on_arpanet(
        &self,
        host: Option<&str>,
        socket: Option<u64>,
        user_host: Host,
    ) -> Result<Address, &'static str> {
        let host = match host.filter(|host| host.parse().map(Host::Arpanet) != Ok(user_host)) {
            Some(other) => {
                let number = self.hosts.number(other);
                Host::Arpanet(number.ok_or("the operator has not allowed that host")?.into())
            }
            None => user_host,
        };

        match socket.map(u32::try_from) {
            None => Ok(Address::new(host, Protocol::Ftp.contact_sockets()[0])),
            Some(Ok(socket @ FIRST_USER_SOCKET..)) => Ok(Address::new(host, socket)),
            Some(Ok(_)) => Err("sockets below 256 are not allowed"),
            Some(Err(_)) => Err("a socket has only 32 bits"),
        }
    }
}

fn unprivileged_port(socket: u64) -> Result<u16, &'static str> {
    match u16::try_from(socket) {
        Ok(port @ FIRST_UNPRIVILEGED_PORT..) => Ok(port),
        Ok(_) => Err("sockets below 1024 are not allowed"),
        Err(_) => Err("the operator has not said which port that socket is"),
    }
}

/// Compares without stopping early, so that the time does not tell how much was right.
fn is_same_password(known: &str, given: &str, case: Case) -> bool {
    let fold = |byte: u8| match case {
        Case::Exact => byte,
        Case::Ignored => byte.to_ascii_uppercase(),
    };

    let mut difference = known.len() ^ given.len();
    for (a, b) in known.bytes().zip(given.bytes()) {
        difference |= usize::from(fold(a) ^ fold(b));
    }
    difference == 0
}
