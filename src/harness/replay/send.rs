//! Performs our own steps.
//!
//! A step's text is filled with the values of its variables, encoded as its connection requires,
//! and sent. A variable that we are the first to say gets its value here.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use rjescope_dissectors::rfc114::{self, Descriptor, Encoder};
use rjescope_dissectors::transfer::Mode;
use rjescope_dissectors::{ftp, rje, telnet};

use super::Player;
use crate::base::address::Address;
use crate::harness::script::codes::AllowedCodes;
use crate::harness::script::spelling::unspell;
use crate::harness::script::text::Part;
use crate::harness::script::variable::{Kind, Variable};
use crate::harness::script::{Act, Carries, Place, Step, Text, Transaction, charset_of};
use crate::transport::{ConnId, Ends};

impl Player<'_, '_> {
    pub(super) fn perform(&mut self, index: usize) -> Result<()> {
        let step = self.step(index);
        let state = &self.connections[step.connection];

        match (&step.act, state.conn) {
            (Act::Pause(time) | Act::Wait(time), _) => self.delay(*time)?,
            (Act::Open, _) => self.open(index)?,
            (Act::Silent, _) if state.has_received_record => {
                let reason = "records came too early";
                self.differ(step.connection, Some(index), Some("(records)"), reason);
            }
            (_, Some(conn)) => {
                self.encode(step)?;
                if !self.has_more_records(index) {
                    self.flush(step.connection, conn);
                }
                self.close_after(step, conn);
            }
            (_, None) => {}
        }
        Ok(())
    }

    /// Lets time pass, while still taking what the peer does.
    fn delay(&mut self, time: Duration) -> Result<()> {
        let until = self.dialogue.net.now() + time;
        while self.receive_one(until)? {}
        Ok(())
    }

    /// Adds a step's bytes to those that its connection has not sent yet.
    fn encode(&mut self, step: &Step) -> Result<()> {
        let connection = step.connection;
        let charset = self.session.charset(connection);
        let text = match step.act.text() {
            Some(text) => self.fill_to_send(connection, text)?,
            None => String::new(),
        };

        match &step.act {
            Act::Record(pattern) if pattern.stands_for_records() => {}
            Act::Record(_) => self.encode_record(connection, &unspell(&text, charset)),
            Act::End => self.encode_end(connection),
            Act::Transaction(transaction) => self.encode_transaction(step, transaction, &text)?,
            Act::Line(_) => {
                let line = match AllowedCodes::parse(&text) {
                    Some(codes) if self.serves(connection) => codes.with_first_only(),
                    _ => text,
                };
                // Nothing is escaped, since a script's line is the bytes on the wire.
                let out = &mut self.connections[connection].unsent;
                out.extend(unspell(&line, charset));
                out.extend(telnet::LINE_END);
            }
            _ => self.connections[connection].unsent.extend(unspell(&text, charset)),
        }
        Ok(())
    }

    fn encode_record(&mut self, connection: usize, record: &[u8]) {
        let state = &mut self.connections[connection];

        match (&mut state.packer, &self.session.connections[connection].carries) {
            (Some(packer), _) => packer.record(record, &mut state.unsent),
            (None, Carries::Data(_, writer)) => writer.record(record, &mut state.unsent),
            // RFC 725 can send a file on the control connection.
            (None, _) => telnet::encode_line(record, &mut state.unsent),
        }
    }

    fn encode_end(&mut self, connection: usize) {
        let state = &mut self.connections[connection];

        match (&mut state.packer, &self.session.connections[connection].carries) {
            (Some(packer), _) => packer.finish(&mut state.unsent),
            (None, Carries::Data(_, writer)) => writer.finish(&mut state.unsent),
            (None, _) => telnet::encode_line(rje::END_OF_DATA.as_bytes(), &mut state.unsent),
        }
    }

    fn encode_transaction(
        &mut self,
        step: &Step,
        transaction: &Transaction,
        text: &str,
    ) -> Result<()> {
        let data = unspell(text, charset_of(transaction.data_type));
        let bits = transaction.bits_in(&data);
        if bits > Descriptor::MAX_DATA_BITS {
            bail!("line {}: the data is too long for one transaction", step.line);
        }

        let out = &mut self.connections[step.connection].unsent;
        Encoder::new(transaction.kind, transaction.data_type).bits(&data, bits).encode(out);

        if transaction.kind.is_request() {
            self.is_looking_up = transaction.kind == rfc114::Kind::LOOKUP;
        }
        Ok(())
    }

    /// Whether the step is a record whose file goes on in the next step. Such steps leave together.
    fn has_more_records(&self, index: usize) -> bool {
        let step = self.step(index);
        let Some(next) = self.session.steps.get(index + 1) else { return false };

        matches!(step.act, Act::Record(_))
            && matches!(next.act, Act::Record(_) | Act::End)
            && next.connection == step.connection
            && next.from == step.from
    }

    fn flush(&mut self, connection: usize, conn: ConnId) {
        let state = &mut self.connections[connection];

        if let Some(packer) = &mut state.packer {
            packer.flush(&mut state.unsent);
        }
        if !state.unsent.is_empty() && !state.is_dropped {
            self.dialogue.send(conn, &std::mem::take(&mut state.unsent));
        }
    }

    /// Closes or resets the connection, if that is part of the step.
    fn close_after(&mut self, step: &Step, conn: ConnId) {
        let carries = &self.session.connections[step.connection].carries;
        let is_stream =
            matches!(carries, Carries::Data(_, writer) if writer.format.mode == Mode::Stream);

        match step.act {
            Act::End if is_stream => self.dialogue.net.close(conn),
            Act::Close => self.dialogue.net.close(conn),
            Act::Reset => {
                self.dialogue.net.abort(conn);
                self.connections[step.connection].peer_has_closed = true;
                self.drop_connection(step.connection);
            }
            _ => {}
        }
    }

    /// The text that we send, spelled. Its variables keep their values from now on.
    fn fill_to_send(&mut self, connection: usize, text: &Text) -> Result<String> {
        let ends = self.ends(connection).context("the connection is not open")?;

        for variable in text.variables() {
            let name = &variable.name;
            if self.values.contains_key(name) {
                continue;
            }

            if let Some(value) = self.choose_value(variable, ends)? {
                self.values.insert(name.clone(), value);
            } else {
                let reason = format!("the peer has given no value for ${{{name}}}");
                self.differ(connection, None, None, reason);
                self.abandon_session();
            }
        }

        Ok(text.fill(|part| match part {
            Part::Variable(variable) => {
                self.values.get(&variable.name).cloned().unwrap_or_default()
            }
            Part::FtpPort(port) => ftp_argument(ends.local.with_port(self.port(port).unwrap_or(0))),
            _ => String::new(),
        }))
    }

    /// The value of a variable that we are the first to say. For a port, we start to listen.
    fn choose_value(&mut self, variable: &Variable, ends: Ends) -> Result<Option<String>> {
        let value = match (variable.kind, self.defaults.get(&variable.name)) {
            (Kind::Port, _) => {
                let place = Place::Variable { variable: variable.clone(), offset: 0 };
                self.listen_at(place, Address::ANY_PORT, ends)?.to_string()
            }
            (_, Some(recorded)) => recorded.clone(),
            (Kind::Address, None) => ends.local.host().into(),
            (Kind::Family, None) => match ends.local.as_ip() {
                Some(address) => ftp::address_family(address.ip()).to_string(),
                None => return Ok(None),
            },
            (_, None) => return Ok(None),
        };
        Ok(Some(value))
    }
}

/// How an FTP command names `address`.
fn ftp_argument(address: Address) -> String {
    match address.as_ip() {
        Some(address) => {
            let (_verb, argument) = ftp::Command::naming(address);
            argument
        }
        None => address.port().to_string(),
    }
}
