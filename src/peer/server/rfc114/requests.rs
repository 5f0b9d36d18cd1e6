//! The twelve requests (sections 2C and 3).

use std::io::{self, Read, Write};
use std::path::PathBuf;

use rjescope_dissectors::rfc114::{
    DataType, Encoder, Kind, Operand, Packer, Progress, Status, Transaction, Unpacker,
};

use super::root::{self, Draft, Label, Result, status};
use super::{Identity, MAX_FILE, Session, Settings};
use crate::base::program::{MAX_OUTPUT, Outcome, Program, Running};
use crate::transport::Network;

pub enum Work {
    Idle,
    /// A request has failed, and its transfers may still be arriving.
    Refused,
    Receiving(Box<Receipt>),
    Sending(Box<Sending>),
    Running(Running),
}

impl Work {
    pub fn is_answering(&self) -> bool {
        matches!(self, Self::Sending(_) | Self::Running(_))
    }
}

enum Purpose {
    Store { draft: Draft, path: PathBuf, append: bool },
    Execute(Program, Vec<u8>),
}

pub struct Receipt {
    purpose: Purpose,
    progress: Progress,
    unpacker: Unpacker,
    label: Label,
}

pub struct Sending {
    source: Box<dyn Read>,
    packer: Packer,
    /// Why the request has failed all the same.
    trouble: Option<String>,
}

impl Session {
    pub(super) fn transaction(
        &mut self,
        transaction: &Transaction<'_>,
        settings: &Settings,
        net: &mut dyn Network,
    ) -> Result<()> {
        let kind = transaction.kind();
        match std::mem::replace(&mut self.work, Work::Idle) {
            _ if kind == Kind::UNSUCCESSFUL => Ok(()),
            _ if !kind.is_known() => Err(Status::TRANSACTION_TYPE),
            Work::Refused if kind.is_transfer() => {
                self.work = Work::Refused;
                Ok(())
            }
            Work::Receiving(receipt) if kind.is_transfer() => {
                self.receive(*receipt, transaction, settings, net)
            }
            Work::Idle | Work::Refused if kind.is_request() => {
                let is_characters = matches!(transaction.descriptor.data_type.code, b'A' | b'E')
                    || transaction.bits == 0;
                let operand = transaction
                    .operand()
                    .filter(|_| is_characters)
                    .ok_or(Status::DATA_TYPE)?
                    .map_err(|_| Status::SYNTAX)?;
                self.request(kind, &operand, settings, net)
            }
            _ => Err(Status::SEQUENCE),
        }
    }

    fn request(
        &mut self,
        kind: Kind,
        operand: &Operand,
        settings: &Settings,
        net: &mut dyn Network,
    ) -> Result<()> {
        let root = &settings.root;
        match (kind, self.identity) {
            // It gets no answer, so a stranger learns of it at the first request.
            (Kind::IDENTIFY, _) => {
                let is_known = operand.path.last().is_some_and(|name| settings.access.knows(name));
                self.identity = if is_known { Identity::Known } else { Identity::Stranger };
                return Ok(());
            }
            (_, Identity::Unsaid) => return Err(Status::SEQUENCE),
            (_, Identity::Stranger) => return Err(Status::ACCESS),
            (Kind::CLOSE, _) => {
                self.open.take().ok_or(Status::SEQUENCE)?;
                self.send(&Encoder::empty(Kind::SUCCESSFUL), net);
                return Ok(());
            }
            _ => {}
        }
        let path = if operand.is_empty() {
            self.open.clone().ok_or(Status::SYNTAX)?
        } else {
            root::path_of(operand)?
        };
        match kind {
            Kind::RETRIEVE => {
                let (file, label) = root.read(&path)?;
                let data_type = label.data_type.as_deref().and_then(DataType::from_name);
                return self.begin_sending(
                    Box::new(file),
                    Packer::new(data_type, label.size, label.spare_bits),
                    label.heading,
                    net,
                );
            }
            Kind::LOOKUP => {
                let text = root.look_up(&path)?;
                let packer = Packer::new(None, text.len() as u64, 0);
                return self.begin_sending(Box::new(io::Cursor::new(text)), packer, None, net);
            }
            Kind::STORE | Kind::APPEND | Kind::EXECUTE => {
                let purpose = match settings.programs.get(&operand.path.join("/")) {
                    Some(program) if kind == Kind::EXECUTE => {
                        Purpose::Execute(program.clone(), Vec::new())
                    }
                    None if kind == Kind::EXECUTE => {
                        return Err(root.size(&path).err().unwrap_or(Status::ACCESS));
                    }
                    _ => Purpose::Store {
                        draft: root.draft(&path, self.conn.id)?,
                        path,
                        append: kind == Kind::APPEND,
                    },
                };
                let label = Label { version: 1, ..Label::default() };
                self.work = Work::Receiving(Box::new(Receipt {
                    purpose,
                    progress: Progress::Start,
                    unpacker: Unpacker::default(),
                    label,
                }));
                self.send(&Encoder::empty(Kind::READY_TO_RECEIVE), net);
                return Ok(());
            }
            Kind::DELETE => root.delete(&path)?,
            Kind::RENAME => root.rename(&path, &operand.names)?,
            Kind::ADDNAME => root.add_names(&path, &operand.names)?,
            Kind::DELETENAME => root.delete_names(&path, &operand.names)?,
            // A file may be opened in order to store it.
            _ => self.open = Some(root.has_room_for(&path).map(|()| path)?),
        }
        self.send(&Encoder::empty(Kind::SUCCESSFUL), net);
        Ok(())
    }

    fn receive(
        &mut self,
        mut receipt: Receipt,
        transaction: &Transaction<'_>,
        settings: &Settings,
        net: &mut dyn Network,
    ) -> Result<()> {
        let before = receipt.progress;
        receipt.progress = before.after(transaction.kind()).ok_or(Status::SEQUENCE)?;
        if transaction.bits > 0 && transaction.content().is_none() {
            return Err(Status::DATA_TYPE);
        }
        let (label, mut bytes) = (&mut receipt.label, Vec::new());
        if transaction.kind() == Kind::HEADING {
            label.heading = Some(transaction.text().ok_or(Status::DATA_TYPE)?);
        } else {
            let data_type = Some(transaction.descriptor.data_type.to_string());
            if before != Progress::Parts || label.data_type != data_type && transaction.bits > 0 {
                label.data_type = data_type.filter(|_| before != Progress::Parts);
            }
            receipt.unpacker.add(transaction, &mut bytes);
        }
        if receipt.progress == Progress::Complete {
            let unpacker = std::mem::take(&mut receipt.unpacker);
            label.data_type = label.data_type.take().filter(|_| unpacker.is_uniform());
            label.spare_bits = unpacker.finish(&mut bytes);
        }
        label.size += bytes.len() as u64;
        match &mut receipt.purpose {
            Purpose::Store { draft, .. } if label.size <= MAX_FILE => {
                draft.file.write_all(&bytes).map_err(status)?
            }
            Purpose::Execute(_, input) if label.size <= MAX_OUTPUT as u64 => input.extend(bytes),
            _ => return Err(Status::SYSTEM),
        }
        match receipt.purpose {
            _ if receipt.progress != Progress::Complete => {
                self.work = Work::Receiving(Box::new(receipt))
            }
            Purpose::Execute(program, input) => {
                self.work =
                    Work::Running(program.start(input, net.now()).map_err(|_| Status::SYSTEM)?)
            }
            Purpose::Store { draft, path, append } => {
                settings.root.keep(draft, &path, receipt.label, append)?;
                self.send(&Encoder::empty(Kind::SUCCESSFUL), net);
            }
        }
        Ok(())
    }

    fn begin_sending(
        &mut self,
        source: Box<dyn Read>,
        packer: Packer,
        heading: Option<String>,
        net: &mut dyn Network,
    ) -> Result<()> {
        self.send(&Encoder::empty(Kind::READY_TO_SEND), net);
        if let Some(heading) =
            heading.and_then(|text| Encoder::new(Kind::HEADING, DataType::ASCII).text(&text))
        {
            self.send(&heading, net);
        }
        self.work = Work::Sending(Box::new(Sending { source, packer, trouble: None }));
        self.pump(net)
    }

    pub(super) fn return_output(
        &mut self,
        Outcome { output, trouble }: Outcome,
        net: &mut dyn Network,
    ) -> Result<()> {
        let packer = Packer::new(None, output.len() as u64, 0);
        self.work = Work::Sending(Box::new(Sending {
            source: Box::new(io::Cursor::new(output)),
            packer,
            trouble,
        }));
        self.pump(net)
    }

    /// Sends the next part of a file.
    pub(super) fn pump(&mut self, net: &mut dyn Network) -> Result<()> {
        let Work::Sending(sending) = &mut self.work else { return Ok(()) };
        let mut piece = vec![0; sending.packer.wanted()];
        sending.source.read_exact(&mut piece).map_err(status)?;
        let part = sending.packer.part(&piece).ok_or(Status::DATA_TYPE)?;
        let terminate = sending.packer.is_done().then(|| match &sending.trouble {
            Some(trouble) => {
                Encoder::new(Kind::UNSUCCESSFUL, DataType::ASCII).bytes(trouble.as_bytes())
            }
            None => Encoder::empty(Kind::SUCCESSFUL),
        });
        self.send(&part, net);
        if let Some(terminate) = terminate {
            self.work = Work::Idle;
            self.send(&terminate, net);
        }
        Ok(())
    }
}
