//! Takes in the file that follows store, append or execute.
//!
//! The parts are joined bit by bit. A file that is stored goes to a draft first, so that a broken
//! transfer changes nothing.

use std::io::Write;

use rjescope_dissectors::rfc114::{Encoder, Kind, Progress, Status, Transaction, Unpacker};

use super::change::Change;
use super::draft::Draft;
use super::root::{Label, MAX_FILE, status};
use super::send::Outcome;
use super::session::{Session, Work};
use super::{Result, Settings};
use crate::base::program::{MAX_OUTPUT, Program};
use crate::base::worker::{Cancel, Worker};
use crate::transport::Network;

pub enum Purpose {
    Store(Draft),
    Append(Draft),
    Execute { program: Program, input: Vec<u8> },
}

pub struct Receiving {
    purpose: Purpose,
    progress: Progress,
    unpacker: Unpacker,
    label: Label,
}

impl Receiving {
    fn add(&mut self, transaction: &Transaction<'_>) -> Result<()> {
        let is_first_part = self.progress != Progress::Parts;
        self.progress = self.progress.after(transaction.kind()).ok_or(Status::SEQUENCE)?;
        if transaction.bits > 0 && transaction.content().is_none() {
            return Err(Status::DATA_TYPE);
        }

        let mut bytes = Vec::new();
        if transaction.kind() == Kind::HEADING {
            self.label.heading = Some(transaction.text().ok_or(Status::DATA_TYPE)?);
        } else {
            // The label has a data type only as long as all parts agree on it.
            let data_type = Some(transaction.descriptor.data_type.to_string());
            if is_first_part {
                self.label.data_type = data_type;
            } else if transaction.bits > 0 && self.label.data_type != data_type {
                self.label.data_type = None;
            }
            self.unpacker.add(transaction, &mut bytes);
        }

        if self.progress == Progress::Complete {
            let unpacker = std::mem::take(&mut self.unpacker);
            if !unpacker.is_uniform() {
                self.label.data_type = None;
            }
            self.label.spare_bits = unpacker.finish(&mut bytes);
        }
        self.write(&bytes)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.label.size += bytes.len() as u64;

        match &mut self.purpose {
            Purpose::Store(draft) | Purpose::Append(draft) if self.label.size <= MAX_FILE => {
                draft.file.write_all(bytes).map_err(status)
            }
            Purpose::Execute { input, .. } if self.label.size <= MAX_OUTPUT as u64 => {
                input.extend(bytes);
                Ok(())
            }
            _ => Err(Status::SYSTEM),
        }
    }
}

impl Session {
    pub fn begin_receiving(&mut self, purpose: Purpose, net: &mut dyn Network) {
        self.work = Work::Receiving(Box::new(Receiving {
            purpose,
            progress: Progress::Start,
            unpacker: Unpacker::default(),
            label: Label::plain(0),
        }));
        self.send(&Encoder::empty(Kind::READY_TO_RECEIVE), net);
    }

    /// Takes a heading or a part. After the last, it keeps the file or starts the program.
    pub fn receive(
        &mut self,
        mut receiving: Box<Receiving>,
        transaction: &Transaction<'_>,
        settings: &Settings,
        net: &mut dyn Network,
    ) -> Result<()> {
        receiving.add(transaction)?;
        if receiving.progress != Progress::Complete {
            self.work = Work::Receiving(receiving);
            return Ok(());
        }

        let Receiving { purpose, label, .. } = *receiving;
        match purpose {
            Purpose::Store(draft) => self.change(Change::Store(draft, label), settings, net),
            Purpose::Append(draft) => self.change(Change::Append(draft, label), settings, net),
            Purpose::Execute { program, input } => {
                let run = move |cancel: &Cancel| execute(&program, &input, cancel);
                let worker = Worker::spawn_waking(net.waker(), run).map_err(status)?;
                self.work = Work::Running(worker);
                Ok(())
            }
        }
    }
}

fn execute(program: &Program, mut input: &[u8], cancel: &Cancel) -> Result<Outcome> {
    let mut output = Vec::new();
    let ending = program
        .run(&mut input, &mut |bytes| output.extend_from_slice(bytes), cancel)
        .map_err(|_| Status::SYSTEM)?;

    let trouble = (!ending.is_success()).then(|| ending.to_string());
    Ok(Outcome { output, trouble })
}
