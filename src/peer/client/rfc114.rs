//! The user's side of RFC 114.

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
    let statuses = transaction.statuses().map(|statuses| {
        statuses
            .map(|status| status.meaning().unwrap_or("an undefined status"))
            .collect::<Vec<_>>()
            .join(", ")
    });
    statuses
        .or(transaction.text())
        .filter(|reason| !reason.is_empty())
        .unwrap_or_else(|| "it gave no reason".into())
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
        self.send(&Encoder::request(
            Kind::IDENTIFY,
            &Operand { path: vec![name.into()], ..Operand::default() },
        ));
    }

    /// The next transaction, unless it is a refusal.
    fn next(&mut self, what: &str) -> Result<Received> {
        let heard = self.dialogue.receive(self.conn, what)?;
        match (heard.transaction(), &heard) {
            (Some(transaction), _) if transaction.kind() == Kind::UNSUCCESSFUL => {
                bail!(Refused(reason(&transaction)))
            }
            (Some(_), _) => Ok(heard),
            (_, Received::Malformed(reason)) => {
                bail!("the server sent {reason} in place of {what}. Is it an RFC 114 server?")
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
        mut data: &[u8],
        data_type: Option<DataType>,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let (mut packer, mut parts) = (Packer::new(data_type, data.len() as u64, 0), Vec::new());
        while kind.sends_data() && !packer.is_done() {
            let piece = data.split_off(..packer.wanted()).unwrap_or_default();
            parts.push(packer.part(piece).context(
                "the file has a character that the data type lacks. Leave out --type, or use B/8",
            )?);
        }
        self.send(&Encoder::request(kind, operand));
        if kind.sends_data() {
            self.expect(Kind::READY_TO_RECEIVE)?;
            parts.iter().for_each(|part| self.send(part));
        } else if kind.returns_data() {
            self.expect(Kind::READY_TO_SEND)?;
        }
        let (mut progress, mut unpacker) = (Progress::Start, Unpacker::default());
        while kind.returns_data() && progress != Progress::Complete {
            let heard = self.next(progress.expected())?;
            let Some(transaction) = heard.transaction() else { continue };
            match (progress.after(transaction.kind()), transaction.kind()) {
                (Some(Progress::Headed), _) => progress = Progress::Headed,
                (Some(next), _) => {
                    unpacker.add(&transaction, out);
                    progress = next;
                }
                (None, Kind::READY_TO_SEND)
                    if kind == Kind::EXECUTE && progress == Progress::Start => {}
                (None, Kind::SUCCESSFUL)
                    if kind == Kind::EXECUTE && progress == Progress::Start =>
                {
                    return Ok(());
                }
                (None, other) => {
                    bail!("the server sent {} in place of {}", other.name(), progress.expected())
                }
            }
        }
        unpacker.finish(out);
        self.expect(Kind::SUCCESSFUL)
    }
}
