//! The user's side of RFC 114.
//!
//! Each request is one transaction. If it moves a file, the server first says that it is ready, and
//! the file follows in one or more parts. The server ends every request with a terminate, which is
//! successful or gives the reason why not.

use anyhow::{Context, Result, bail};
use rjescope_dissectors::Side;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::rfc114::{
    DataType, Encoder, Kind, Operand, Packer, Progress, Transaction, Unpacker,
};

use super::Refused;
use crate::base::address::Address;
use crate::peer::dialogue::{Dialogue, Received};
use crate::transport::ConnId;

pub struct User<'a, 'n> {
    pub dialogue: &'a mut Dialogue<'n>,
    pub conn: ConnId,
}

/// Why an unsuccessful terminate was sent.
pub fn reason(transaction: &Transaction<'_>) -> String {
    let reason = match transaction.statuses() {
        Some(statuses) => {
            let meanings = statuses.map(|status| status.meaning().unwrap_or("an undefined status"));
            meanings.collect::<Vec<_>>().join(", ")
        }
        None => transaction.text().unwrap_or_default(),
    };

    if reason.is_empty() { "it gave no reason".into() } else { reason }
}

impl<'a, 'n> User<'a, 'n> {
    pub fn connect(dialogue: &'a mut Dialogue<'n>, server: Address) -> Result<Self> {
        let conn = dialogue.connect(server)?;
        dialogue.attach(conn, Service::Rfc114.dissector(), Side::Client);
        Ok(Self { dialogue, conn })
    }

    pub fn send(&mut self, transaction: &Encoder) {
        let mut bytes = Vec::new();
        transaction.encode(&mut bytes);
        self.dialogue.send(self.conn, &bytes);
    }

    pub fn identify(&mut self, name: &str) {
        let operand = Operand { path: vec![name.into()], ..Operand::default() };
        self.send(&Encoder::request(Kind::IDENTIFY, &operand));
    }

    /// The next transaction, unless it is a refusal.
    fn next(&mut self, what: &str) -> Result<Received> {
        let received = self.dialogue.receive(self.conn, what)?;
        match (received.transaction(), &received) {
            (Some(transaction), _) if transaction.kind() == Kind::UNSUCCESSFUL => {
                bail!(Refused(reason(&transaction)))
            }
            (Some(_), _) => Ok(received),
            (_, Received::Malformed(reason)) => {
                bail!("the server sent {reason} in place of {what}. Is it an RFC 114 server?")
            }
            (_, Received::Closed(Some(error))) => {
                bail!("the connection failed while we waited for {what}: {error}")
            }
            _ => bail!("the server closed the connection while we waited for {what}"),
        }
    }

    fn expect(&mut self, kind: Kind) -> Result<()> {
        match self.next(kind.name())?.transaction().map(|transaction| transaction.kind()) {
            Some(other) if other != kind => {
                bail!("the server sent {} in place of {}", other.name(), kind.name())
            }
            _ => Ok(()),
        }
    }

    /// Makes a request, with `data` if it sends any. What it returns is appended to `out`.
    pub fn request(
        &mut self,
        kind: Kind,
        operand: &Operand,
        data: &[u8],
        data_type: Option<DataType>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        // A file that cannot be packed is refused before the server has been asked for anything.
        let parts = if kind.sends_data() { pack(data, data_type)? } else { Vec::new() };
        self.send(&Encoder::request(kind, operand));

        if kind.sends_data() {
            self.expect(Kind::READY_TO_RECEIVE)?;
            for part in &parts {
                self.send(part);
            }
        } else if kind.returns_data() {
            self.expect(Kind::READY_TO_SEND)?;
        }

        if kind.returns_data() {
            self.receive_file(kind, out)
        } else {
            self.expect(Kind::SUCCESSFUL)
        }
    }

    /// Takes the file that `request` returns, and the terminate that follows it.
    fn receive_file(&mut self, request: Kind, out: &mut Vec<u8>) -> Result<()> {
        let mut progress = Progress::Start;
        let mut unpacker = Unpacker::default();

        while progress != Progress::Complete {
            let received = self.next(progress.expected())?;
            let Some(transaction) = received.transaction() else { continue };
            let kind = transaction.kind();

            // A program may announce its output, or may have none.
            let awaits_program = request == Kind::EXECUTE && progress == Progress::Start;
            match progress.after(kind) {
                Some(Progress::Headed) => progress = Progress::Headed,
                Some(next) => {
                    unpacker.add(&transaction, out);
                    progress = next;
                }
                None if awaits_program && kind == Kind::READY_TO_SEND => {}
                None if awaits_program && kind == Kind::SUCCESSFUL => return Ok(()),
                None => {
                    bail!("the server sent {} in place of {}", kind.name(), progress.expected())
                }
            }
        }

        unpacker.finish(out);
        self.expect(Kind::SUCCESSFUL)
    }
}

/// A file as the transactions that carry it.
fn pack(mut data: &[u8], data_type: Option<DataType>) -> Result<Vec<Encoder>> {
    let mut packer = Packer::new(data_type, data.len() as u64, 0);
    let mut parts = Vec::new();

    while !packer.is_done() {
        let piece = data.split_off(..packer.wanted()).unwrap_or_default();
        let part = packer.part(piece).context(
            "the file has a character that the data type lacks. Leave out --type, or use B/8",
        )?;
        parts.push(part);
    }

    Ok(parts)
}
