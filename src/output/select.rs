//! The options that select connections: `--conn`, `--session`, `--protocol` and `--port`.
//!
//! A connection must pass every option that is given, and passes one by matching any of its values.
//! An RJE session's dialect shows only as its dialogue goes on, so the answer can be "not yet".

use clap::Args;
use rjescope_dissectors::Protocol;
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::rje::Dialects;

use crate::analyzer::session::Connection;

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Selection")]
pub struct Selection {
    /// Only these connections, as `rjescope connections` numbers them
    #[arg(long, value_name = "N", value_delimiter = ',')]
    pub conn: Vec<u64>,
    /// Only these sessions: a control connection with its data connections
    #[arg(long, value_name = "N", value_delimiter = ',')]
    pub session: Vec<u64>,
    /// Only these protocols. `rje` stands for all four dialects
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = protocols)]
    pub protocol: Vec<Protocols>,
    /// Only connections with one of these ports at either end
    #[arg(long, value_name = "PORT", value_delimiter = ',')]
    pub port: Vec<u32>,
}

/// What one name in `--protocol` stands for.
#[derive(Clone, Copy)]
pub enum Protocols {
    Rje(Dialects),
    One(Protocol),
}

/// Parses the name of one protocol.
pub fn protocol(name: &str) -> Result<Protocol, String> {
    Protocol::from_name(name).ok_or_else(|| format!("the protocols are {}", known_names()))
}

/// Lists the name of every protocol, and then the aliases.
fn known_names() -> String {
    let mut names: Vec<_> = Protocol::ALL.iter().map(Protocol::to_string).collect();
    for protocol in Protocol::ALL {
        for alias in protocol.entry().aliases {
            names.push(format!("and {alias} for {protocol}"));
        }
    }
    names.join(", ")
}

fn protocols(name: &str) -> Result<Protocols, String> {
    if name.eq_ignore_ascii_case("rje") {
        return Ok(Protocols::Rje(Dialects::ALL));
    }

    let protocol = protocol(name)?;
    Ok(match protocol.family() {
        Family::Rje(dialect) => Protocols::Rje(dialect.into()),
        Family::Netrjs | Family::Rfc114 | Family::Ftp => Protocols::One(protocol),
    })
}

/// Whether a connection is selected.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Choice {
    Yes,
    No,
    /// Its session fits a wanted dialect and an unwanted one, so far.
    NotYet,
}

impl Selection {
    #[inline]
    pub fn is_everything(&self) -> bool {
        self.conn.is_empty()
            && self.session.is_empty()
            && self.protocol.is_empty()
            && self.port.is_empty()
    }

    #[inline]
    pub fn choose(&self, connection: &Connection) -> Choice {
        if self.is_everything() {
            return Choice::Yes;
        }

        let [client, server] = connection.ends;
        let ports = [client, server, connection.proxy.unwrap_or(server)].map(|end| end.port);
        let passes = allows(&self.conn, &[connection.number])
            && allows(&self.session, &[connection.session])
            && allows(&self.port, &ports);

        if passes { self.choose_by_protocol(connection) } else { Choice::No }
    }

    /// Applies `--protocol` alone.
    pub fn choose_by_protocol(&self, connection: &Connection) -> Choice {
        if self.protocol.is_empty() {
            return Choice::Yes;
        }

        let mut dialects = Dialects::NONE;
        for wanted in &self.protocol {
            match *wanted {
                Protocols::One(protocol) if connection.protocol() == Some(protocol) => {
                    return Choice::Yes;
                }
                Protocols::One(_) => {}
                Protocols::Rje(more) => dialects = dialects | more,
            }
        }

        match connection.dialects & dialects {
            Dialects::NONE => Choice::No,
            common if common == connection.dialects => Choice::Yes,
            _ => Choice::NotYet,
        }
    }
}

/// Whether an option was left out, or names one of `values`.
fn allows<T: PartialEq>(wanted: &[T], values: &[T]) -> bool {
    wanted.is_empty() || values.iter().any(|value| wanted.contains(value))
}
