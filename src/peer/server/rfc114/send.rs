//! Sends a file, the answer to a lookup, or a program's output.
//!
//! One part is sent each time the connection has drained, so an abort can come in between.

use std::io::{Cursor, Read};

use cap_std::fs::File;
use rjescope_dissectors::rfc114::{DataType, Encoder, Kind, Packer, Status};

use super::Result;
use super::root::{Label, status};
use super::session::{Session, Work};
use crate::transport::Network;

/// What a program has done.
pub struct Outcome {
    /// Standard output and standard error together.
    pub output: Vec<u8>,
    pub trouble: Option<String>,
}

pub struct Sending {
    source: Box<dyn Read>,
    packer: Packer,
    /// Why the request has failed, although it has output.
    trouble: Option<String>,
}

impl Sending {
    fn of_bytes(bytes: Vec<u8>, trouble: Option<String>) -> Self {
        let packer = Packer::new(None, bytes.len() as u64, 0);
        Self { source: Box::new(Cursor::new(bytes)), packer, trouble }
    }

    /// The transaction that follows the last part.
    fn terminate(&self) -> Encoder {
        match &self.trouble {
            Some(text) => Encoder::new(Kind::UNSUCCESSFUL, DataType::ASCII).bytes(text.as_bytes()),
            None => Encoder::empty(Kind::SUCCESSFUL),
        }
    }
}

impl Session {
    pub fn send_file(&mut self, file: File, label: Label, net: &mut dyn Network) -> Result<()> {
        self.send(&Encoder::empty(Kind::READY_TO_SEND), net);
        if let Some(text) = &label.heading
            && let Some(heading) = Encoder::new(Kind::HEADING, DataType::ASCII).text(text)
        {
            self.send(&heading, net);
        }

        let data_type = label.data_type.as_deref().and_then(DataType::from_name);
        let packer = Packer::new(data_type, label.size, label.spare_bits);
        self.begin_sending(Sending { source: Box::new(file), packer, trouble: None }, net)
    }

    pub fn send_text(&mut self, text: String, net: &mut dyn Network) -> Result<()> {
        self.send(&Encoder::empty(Kind::READY_TO_SEND), net);
        self.begin_sending(Sending::of_bytes(text.into_bytes(), None), net)
    }

    pub fn return_output(&mut self, outcome: Outcome, net: &mut dyn Network) -> Result<()> {
        self.begin_sending(Sending::of_bytes(outcome.output, outcome.trouble), net)
    }

    fn begin_sending(&mut self, sending: Sending, net: &mut dyn Network) -> Result<()> {
        self.work = Work::Sending(Box::new(sending));
        self.send_next_part(net)
    }

    pub fn send_next_part(&mut self, net: &mut dyn Network) -> Result<()> {
        let Work::Sending(sending) = &mut self.work else { return Ok(()) };

        let mut bytes = vec![0; sending.packer.wanted()];
        sending.source.read_exact(&mut bytes).map_err(status)?;
        let part = sending.packer.part(&bytes).ok_or(Status::DATA_TYPE)?;
        let terminate = sending.packer.is_done().then(|| sending.terminate());

        self.send(&part, net);
        if let Some(terminate) = terminate {
            self.work = Work::Idle;
            self.send(&terminate, net);
        }
        Ok(())
    }
}
