//! Our own steps, and the connections that they need.

use anyhow::{Context, Result, bail};
use rjescope_dissectors::netrjs::{Channel, Packer};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::rfc114::{Encoder, Kind};
use rjescope_dissectors::stream::Dissect;
use rjescope_dissectors::transfer::{Mode, Plan, Reader, Role};
use rjescope_dissectors::{Protocol, Side, ftp, telnet};

use super::Player;
use crate::base::address::Address;
use crate::harness::script::text::{self, Part, is_port};
use crate::harness::script::{Act, CONTROL, Carries, Place, Step, Text, charset_of};
use crate::peer::server::netrjs::listen_for_channels;
use crate::transport::{ConnId, Ends};

/// What a session needs from the user before it can be played.
pub fn require(session: &crate::harness::script::Session, options: &super::Options) -> Result<()> {
    let mut known: Vec<&str> =
        session.values.iter().chain(&options.values).map(|(name, _)| name.as_str()).collect();
    known.extend(["base", "address", "family"]);
    for step in &session.steps {
        for name in step.act.text().into_iter().flat_map(Text::variables) {
            if step.from == options.side && !is_port(name) && !known.contains(&name) {
                let remedy = if matches!(name, "user" | "password") {
                    "--login NAME:PASSWORD".into()
                } else {
                    format!("--set {name}=VALUE")
                };
                bail!("line {}: ${{{name}}} has no value. Give {remedy}", step.line);
            }
            known.extend((!known.contains(&name)).then_some(name));
        }
    }
    if options.ftp.is_none()
        && session.connections.iter().any(|connection| connection.place == Place::FtpServer)
    {
        bail!(match options.side {
            Side::Client =>
                "a session moves files by FTP. Give --ftp ADDR, where the RJE server looks for the FTP server: replay plays that one too",
            Side::Server =>
                "a session moves files by FTP. Give --ftp ADDR, where the client's FTP server is",
        });
    }
    Ok(())
}

impl Player<'_, '_> {
    fn ends(&self, connection: usize) -> Option<Ends> {
        self.wires[connection].conn.map(|conn| self.dialogue.ends(conn))
    }

    /// Listens where the peer may come unannounced.
    pub(super) fn prepare(&mut self) -> Result<()> {
        let plays_ftp = |connection: &crate::harness::script::Connection| {
            connection.place == Place::FtpServer && connection.opener != self.options.side
        };
        if let Some(address) =
            self.options.ftp.filter(|_| self.session.connections.iter().any(plays_ftp))
        {
            self.listeners.push((Place::FtpServer, self.dialogue.listen(address, None)?));
        }
        Ok(())
    }

    fn listen_at(&mut self, place: Place, port: u32, Ends { local, peer }: Ends) -> Result<u32> {
        let listener = self.dialogue.listen(local.with_port(port), Some(peer.host()))?;
        self.listeners.push((place, listener));
        Ok(listener.address.port())
    }

    /// Opens the ports of the NETRJS channels.
    fn choose_base(&mut self, ends: Ends) -> Result<()> {
        let fixed = self
            .defaults
            .get("base")
            .map(|base| base.parse())
            .transpose()
            .context("`base` is no port")?;
        let (base, listeners) = (0..if fixed.is_some() { 1 } else { 64 })
            .find_map(|_| listen_for_channels(ends.local, fixed, 0, self.dialogue.net))
            .context("the ports for the channels are not free")?;
        for listener in listeners {
            self.dialogue.admit(listener, Some(ends.peer.host()));
            self.listeners
                .push((Place::Variable("base".into(), listener.address.port() - base), listener));
        }
        self.values.insert("base".into(), base.to_string());
        Ok(())
    }

    pub(super) fn attach(&mut self, connection: usize, conn: ConnId) -> Result<()> {
        let (session, mut side, ends) = (self.session, self.options.side, self.dialogue.ends(conn));
        let dissector: Box<dyn Dissect> = match &session.connections[connection].carries {
            Carries::Control => Service::from(session.protocol).dissector(),
            Carries::Ftp => {
                side = if self.serves(connection) { Side::Server } else { Side::Client };
                Service::Ftp(None).dissector()
            }
            Carries::Channel(device, packing) => {
                let mut packer = Packer::new(*device, packing.format, session.charset);
                (packer.limit, packer.filler, packer.seq) =
                    (packing.limit, packing.filler, packing.seq);
                self.wires[connection].packer = Some(packer);
                Box::new(Channel::new(*device, Some(session.charset)))
            }
            Carries::Data(role, writer) => {
                let sends = |step: &&Step| {
                    step.connection == connection
                        && matches!(step.act, Act::Record(_) | Act::Bytes(_) | Act::End)
                };
                let usual = if *role == Role::Deck { Side::Client } else { Side::Server };
                let sender = session.steps.iter().find(sends).map_or(usual, |step| step.from);
                let plan =
                    Plan { zero_fill: writer.zero_fill, ..Plan::new(*role, Default::default()) };
                Box::new(Reader::new(&plan, writer.format, sender))
            }
        };
        self.wires[connection].conn = Some(conn);
        self.dialogue.attach(conn, dissector, side);
        if connection == CONTROL && session.protocol == Protocol::Rfc740 && side == Side::Server {
            self.choose_base(ends)?;
        }
        for other in session.connections.iter().filter(|other| other.opener != self.options.side) {
            if let Place::Above(known, offset) = other.place
                && known == connection
                && self.listeners.iter().all(|(place, _)| *place != other.place)
            {
                self.listen_at(other.place.clone(), ends.local.port().wrapping_add(offset), ends)?;
            }
        }
        Ok(())
    }

    pub(super) fn value(&self, name: &str) -> Option<&String> {
        self.values.get(name).or(self.defaults.get(name))
    }

    /// The text that we send. A port that it names for the first time is opened.
    fn utter(&mut self, step: &Step, text: &Text) -> Result<String> {
        let ends = self.ends(step.connection).context("the connection is not open")?;
        for name in text.variables() {
            let value = match (name, self.value(name)) {
                _ if self.values.contains_key(name) => continue,
                _ if is_port(name) => {
                    self.listen_at(Place::Variable(name.into(), 0), 0, ends)?.to_string()
                }
                (_, Some(value)) => value.clone(),
                ("address", _) => ends.local.host().into(),
                ("family", _) => {
                    (1 + u8::from(ends.local.as_ip().is_some_and(|address| address.is_ipv6())))
                        .to_string()
                }
                _ => {
                    self.differ(
                        step.connection,
                        None,
                        None,
                        format!("the peer has given no value for ${{{name}}}"),
                    );
                    self.abandon();
                    continue;
                }
            };
            self.values.insert(name.into(), value);
        }
        Ok(text.fill(|part| match part {
            Part::Variable(name) => self.values.get(name).cloned().unwrap_or_default(),
            Part::FtpPort(name) => {
                let address = ends.local.with_port(self.port(name).unwrap_or(0));
                match address.as_ip() {
                    Some(address) => ftp::Command::naming(address).1,
                    None => address.port().to_string(),
                }
            }
            _ => String::new(),
        }))
    }

    fn port(&self, name: &str) -> Option<u32> {
        let value = self.value(name)?;
        let six = ftp::Command { verb: "PORT", argument: value }.endpoint();
        six.map_or(value.parse().ok(), |endpoint| endpoint.socket.try_into().ok())
    }

    /// Where to open a connection. Only the peer's own host is ever called, above port 1023.
    fn address(&self, place: &Place) -> Result<Address> {
        let peer = |connection: usize| self.ends(connection).map(|ends| ends.peer);
        let port = match place {
            Place::FtpServer | Place::Service => {
                return self.options.ftp.context("--ftp is not given");
            }
            Place::Variable(name, offset) => {
                self.port(name).and_then(|port| port.checked_add(*offset))
            }
            Place::Above(connection, offset) => {
                peer(*connection).and_then(|peer| peer.port().checked_add(*offset))
            }
        };
        let (peer, port) = peer(CONTROL)
            .zip(port.filter(|port| (1024..=u16::MAX.into()).contains(port)))
            .context("the peer has named no port above 1023 for it")?;
        // An FTP server may be on a third host, which the user has named.
        let is_ftps = matches!(place, Place::Variable(name, _) if self.session.steps.iter().any(|step| step.connection != CONTROL && self.is_dialogue(step.connection) && step.act.text().is_some_and(|text| text.variables().any(|known| known == name))));
        let host = self
            .options
            .ftp
            .filter(|_| is_ftps && self.options.side == Side::Server)
            .unwrap_or(peer);
        Ok(host.with_port(port))
    }

    pub(super) fn perform(&mut self, index: usize) -> Result<()> {
        let (step, session) = (self.step(index), self.session);
        let (connection, charset) = (step.connection, session.charset(step.connection));
        match &step.act {
            Act::Pause(time) | Act::Wait(time) => {
                let until = self.dialogue.net.now() + *time;
                while self.listen(until)? {}
                return Ok(());
            }
            Act::Silent if self.wires[connection].has_spoken => {
                self.differ(connection, Some(index), Some("(records)"), "records came too early");
                return Ok(());
            }
            Act::Open => {
                return match self
                    .address(&session.connections[connection].place)
                    .and_then(|to| self.dialogue.connect(to))
                {
                    Ok(conn) => self.attach(connection, conn),
                    Err(error) => {
                        // To refuse a connection is one way to close it.
                        let awaited = self.wires[connection].awaited.front();
                        if !awaited.is_some_and(|first| {
                            matches!(self.step(*first).act, Act::Close | Act::Reset)
                        }) {
                            self.differ(connection, Some(index), None, error.to_string());
                        }
                        self.drop_connection(connection);
                        Ok(())
                    }
                };
            }
            _ => {}
        }
        let Some(conn) = self.wires[connection].conn else { return Ok(()) };
        let said =
            step.act.text().map(|text| self.utter(step, text)).transpose()?.unwrap_or_default();
        let writer = if let Carries::Data(_, writer) = &session.connections[connection].carries {
            Some(writer)
        } else {
            None
        };
        let (serves, wire) = (self.serves(connection), &mut self.wires[connection]);
        let (out, bytes) = (&mut wire.unsent, text::unspell(&said, charset));
        match (&step.act, &mut wire.packer, writer) {
            (Act::Record(text), ..) if text.stands_for_records() => {}
            (Act::Record(_), Some(packer), _) => packer.record(&bytes, out),
            (Act::Record(_), _, Some(writer)) => writer.record(&bytes, out),
            (Act::Record(_), ..) => telnet::encode_line(&bytes, out),
            (Act::End, Some(packer), _) => packer.finish(out),
            (Act::End, _, Some(writer)) => writer.finish(out),
            (Act::End, ..) => telnet::encode_line(b".", out),
            (Act::Line(_), ..) => out.extend(
                [if serves { first_choice(&bytes) } else { bytes }, b"\r\n".into()].concat(),
            ),
            (Act::Transaction(transaction), ..) => {
                let data = text::unspell(&said, charset_of(transaction.data_type));
                let bits = (data.len() * 8).saturating_sub(transaction.spare.into());
                if bits > rjescope_dissectors::rfc114::Descriptor::MAX_DATA_BITS {
                    bail!("line {}: the data is too long for one transaction", step.line);
                }
                Encoder::new(transaction.kind, transaction.data_type).bits(&data, bits).encode(out);
                self.looks_up = if transaction.kind.is_request() {
                    transaction.kind == Kind::LOOKUP
                } else {
                    self.looks_up
                };
            }
            _ => out.extend(bytes),
        }
        // Records that follow each other leave together.
        let goes_on = |next: &Step| {
            next.connection == connection
                && next.from == step.from
                && matches!(next.act, Act::Record(_) | Act::End)
        };
        if !(matches!(step.act, Act::Record(_))
            && session.steps.get(index + 1).is_some_and(goes_on))
        {
            wire.packer.iter_mut().for_each(|packer| packer.flush(out));
            if !out.is_empty() && !wire.is_dropped {
                self.dialogue.send(conn, &std::mem::take(out));
            }
        }
        match step.act {
            Act::End if writer.is_some_and(|writer| writer.format.mode == Mode::Stream) => {
                self.dialogue.net.close(conn)
            }
            Act::Close => self.dialogue.net.close(conn),
            Act::Reset => {
                self.dialogue.net.abort(conn);
                self.wires[connection].is_peer_done = true;
                self.drop_connection(connection);
            }
            _ => {}
        }
        Ok(())
    }
}

/// A reply that allows several codes, as `430-432,530` does, with only the first.
fn first_choice(line: &[u8]) -> Vec<u8> {
    let end = line.iter().position(|byte| *byte == b' ').unwrap_or(line.len());
    let is_list = end >= 7
        && end % 4 == 3
        && line[..end].chunks(4).all(|code| {
            code[..3].iter().all(u8::is_ascii_digit)
                && code.get(3).is_none_or(|mark| b",-".contains(mark))
        });
    if is_list { [&line[..3], &line[end..]].concat() } else { line.into() }
}
