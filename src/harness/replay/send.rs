//! Performs our own steps.
//!
//! A step's text is filled with the values of its variables, encoded as its connection requires,
//! and sent. A variable that we are the first to say gets its value here.

use anyhow::{Context, Result, bail};
use rjescope_dissectors::netrjs::console::Command;
use rjescope_dissectors::rfc114::{self, Descriptor, Encoder};
use rjescope_dissectors::transfer::Mode;
use rjescope_dissectors::{Side, ftp, rje, telnet};

use super::Player;
use crate::base::address::Address;
use crate::harness::script::codes::AllowedCodes;
use crate::harness::script::spelling::{spell_ascii, unspell};
use crate::harness::script::text::Part;
use crate::harness::script::variable::{Kind, Variable};
use crate::harness::script::{Act, Carries, Place, Step, Text, Transaction, charset_of};
use crate::transport::{ConnId, Ends};

impl Player<'_, '_> {
    pub(super) fn perform(&mut self, index: usize) -> Result<()> {
        let step = self.step(index);
        let state = &self.progress.connections[step.connection];

        match (&step.act, state.conn) {
            (Act::Pause(time) | Act::Wait(time), _) => {
                self.progress.resumes_at = self.dialogue.net.now() + *time;
            }
            (Act::Mark(_), _) => {}
            (Act::Open, _) => self.open(step.connection, Some(index))?,
            (Act::Silent, _) if state.has_received_record => {
                let reason = "records came too early";
                self.differ(step.connection, Some(index), Some("(records)"), reason);
            }
            (_, Some(conn)) => {
                if !self.send_as_captured(index) {
                    self.encode(step)?;
                }
                if !self.has_more_records(index) {
                    self.flush(step.connection, conn);
                }
                self.close_after(step, conn);
            }
            (_, None) => {}
        }
        Ok(())
    }

    /// Sends a whole file in its captured bytes, if we have them and they still hold. False if the
    /// step has to be encoded.
    fn send_as_captured(&mut self, index: usize) -> bool {
        let connection = self.step(index).connection;
        let captured = &self.session.connections[connection].captured[self.options.side];
        let state = &self.progress.connections[connection];
        if captured.is_empty() || state.is_sent_as_captured {
            return state.is_sent_as_captured;
        }

        // Nothing else of ours may come between its records, and none may have a variable.
        let is_data = |step: &Step| {
            step.connection == connection
                && self.is_ours(step)
                && (step.act.text().is_some() || matches!(step.act, Act::End))
        };
        let steps = &self.session.steps;
        let Some(last) = steps.iter().rposition(is_data) else { return false };
        let holds = steps.iter().position(is_data) == Some(index)
            && steps[index..=last].iter().all(|step| match step.act.text() {
                Some(text) if is_data(step) => text.is_literal(),
                Some(_) => !self.is_ours(step) || !self.is_dialogue(step.connection),
                None => true,
            });

        if holds {
            let state = &mut self.progress.connections[connection];
            state.unsent.extend(captured);
            state.is_sent_as_captured = true;
        }
        holds
    }

    /// The command with which the live site wants a recorded SIGNON or ACCT to be given.
    fn for_site(&self, line: String) -> String {
        if self.options.side == Side::Server {
            return line;
        }

        if let Some(form) = self.options.signon.as_ref().filter(|_| self.reads_console())
            && let Some((user, password)) = Command::parse(&line).and_then(|it| it.signon())
        {
            return form.line(user, password);
        }
        if let Some(account) = &self.options.account
            && rje::parse(&line, rje::Syntax::Standard).and_then(|it| it.verb())
                == Some(rje::Verb::Acct)
        {
            return format!("{} {}", rje::Verb::Acct.name(), spell_ascii(account));
        }
        line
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
                    _ => self.for_site(text),
                };
                // Nothing is escaped, since a script's line is the bytes on the wire.
                let out = &mut self.progress.connections[connection].unsent;
                out.extend(unspell(&line, charset));
                out.extend(telnet::LINE_END);
            }
            _ => self.progress.connections[connection].unsent.extend(unspell(&text, charset)),
        }
        Ok(())
    }

    fn encode_record(&mut self, connection: usize, record: &[u8]) {
        let state = &mut self.progress.connections[connection];

        match (&mut state.packer, &self.session.connections[connection].carries) {
            (Some(packer), _) => packer.record(record, &mut state.unsent),
            (None, Carries::Data(_, writer)) => writer.record(record, &mut state.unsent),
            // RFC 725 can send a file on the control connection.
            (None, _) => telnet::encode_line(record, &mut state.unsent),
        }
    }

    fn encode_end(&mut self, connection: usize) {
        let state = &mut self.progress.connections[connection];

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

        let out = &mut self.progress.connections[step.connection].unsent;
        Encoder::new(transaction.kind, transaction.data_type).bits(&data, bits).encode(out);

        if transaction.kind.is_request() {
            self.progress.is_looking_up = transaction.kind == rfc114::Kind::LOOKUP;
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
        let state = &mut self.progress.connections[connection];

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
            Act::Close => self.close(step.connection),
            Act::Reset => {
                self.dialogue.net.abort(conn);
                self.progress.connections[step.connection].peer_has_closed = true;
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
            if self.progress.values.contains_key(name) {
                continue;
            }

            if let Some(value) = self.choose_value(variable, ends)? {
                self.progress.values.insert(name.clone(), value);
            } else {
                let reason = format!("the peer has given no value for ${{{name}}}");
                self.differ(connection, None, None, reason);
                self.abandon_session();
            }
        }

        Ok(text.fill(|part| match part {
            Part::Variable(variable) => {
                self.progress.values.get(&variable.name).cloned().unwrap_or_default()
            }
            Part::FtpPort(port) => ftp_argument(ends.local.with_port(self.port(port).unwrap_or(0))),
            _ => String::new(),
        }))
    }

    /// The value of a variable that we are the first to say. For a port, we start to listen.
    fn choose_value(&mut self, variable: &Variable, ends: Ends) -> Result<Option<String>> {
        let value = match (variable.kind, self.progress.defaults.get(&variable.name)) {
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
