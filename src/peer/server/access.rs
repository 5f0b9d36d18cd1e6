//! Who may log on, and where the server may connect to.

use std::collections::BTreeMap;

use anyhow::{Result, bail};

use crate::base::address::{Address, Host};
use crate::base::credentials::Credentials;
use crate::base::hosts::{Hosts, Location};

#[derive(Clone, Default)]
pub struct Access {
    /// By name in upper case. With none, any login passes.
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

    pub fn is_open(&self) -> bool {
        self.users.is_empty()
    }

    pub fn knows(&self, name: &str) -> bool {
        self.is_open() || self.users.contains_key(&name.to_ascii_uppercase())
    }

    pub fn admits(&self, name: &str, password: &str, any_case: bool) -> bool {
        let fold = |byte: u8| if any_case { byte.to_ascii_uppercase() } else { byte };
        // The time that this takes does not tell how much was right.
        let matches = |known: &str| {
            known
                .bytes()
                .zip(password.bytes())
                .fold(known.len() ^ password.len(), |wrong, (a, b)| {
                    wrong | usize::from(fold(a) ^ fold(b))
                })
                == 0
        };
        self.is_open()
            || self
                .users
                .get(&name.to_ascii_uppercase())
                .is_some_and(|known| known.as_deref().is_none_or(matches))
    }

    /// Where `socket`, or with None the FTP server, of `host` is. A user can reach only the
    /// unprivileged ports of their own host, and what the operator has mapped.
    pub fn place(
        &self,
        host: Option<&str>,
        socket: Option<u64>,
        user_host: Host,
    ) -> Result<Address, &'static str> {
        let host = host.filter(|host| host.parse() != Ok(user_host));
        let Location { address, port } = self.hosts.place(host, socket);
        let address = address.map(Host::Ip);
        let mapped = address.is_some();
        let address = address
            .or(host.is_none().then_some(user_host))
            .ok_or("the operator has not said where that host is")?;
        let port = match (port, socket.map(u16::try_from)) {
            (Some(port), _) | (_, Some(Ok(port @ 1024..))) => port,
            (_, Some(Ok(_))) => return Err("sockets below 1024 are not allowed"),
            (_, Some(Err(_))) => return Err("the operator has not said which port that socket is"),
            (_, None) if mapped => 21,
            (_, None) => return Err("the operator has not said where that FTP server is"),
        };
        Ok(Address::new(address, port.into()))
    }
}
