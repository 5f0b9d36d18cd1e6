//! One connection: its state, and the transactions that wait to be dealt with.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::Duration;

use rjescope_dissectors::message::Message;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::rfc114::{Descriptor, Encoder, Kind, Status, Transaction};
use rjescope_dissectors::stream::Dissect;
use rjescope_dissectors::{Event, Side};

use super::receive::Receiving;
use super::send::{Outcome, Sending};
use super::{Result, Settings};
use crate::base::worker::Worker;
use crate::transport::{ConnId, Network};

/// The most transactions that may wait behind a request in progress.
const MAX_WAITING: usize = 8192;

/// What the identify request has shown.
#[derive(Clone, Copy)]
pub enum Identity {
    NotGiven,
    Known,
    Unknown,
}

/// The request in progress.
pub enum Work {
    Idle,
    /// A request has failed, and its transfers may still be arriving.
    Refused,
    Receiving(Box<Receiving>),
    Sending(Box<Sending>),
    Running(Worker<Result<Outcome>>),
    /// Files are being changed and synced.
    Changing(Worker<Result<()>>),
}

impl Work {
    fn is_answering(&self) -> bool {
        matches!(self, Self::Sending(_) | Self::Running(_) | Self::Changing(_))
    }
}

enum Received {
    Transaction(Descriptor, Vec<u8>),
    Unreadable,
}

pub struct Session {
    pub conn: ConnId,
    decoder: Box<dyn Dissect>,
    waiting: VecDeque<Received>,
    pub input_has_ended: bool,
    pub identity: Identity,
    /// The file that the open request has named. A request with no pathname means this one.
    pub open_file: Option<PathBuf>,
    pub work: Work,
    pub last_active: Duration,
}

impl Session {
    pub fn new(conn: ConnId, now: Duration) -> Self {
        Self {
            conn,
            decoder: Service::Rfc114.dissector(),
            waiting: VecDeque::new(),
            input_has_ended: false,
            identity: Identity::NotGiven,
            open_file: None,
            work: Work::Idle,
            last_active: now,
        }
    }

    pub fn send(&self, transaction: &Encoder, net: &mut dyn Network) {
        let mut bytes = Vec::new();
        transaction.encode(&mut bytes);
        net.send(self.conn, &bytes);
    }

    pub fn decode(&mut self, bytes: &[u8]) {
        self.decoder.data(Side::Client, bytes, Default::default(), &mut |event: &Event<'_>| {
            self.waiting.push_back(match &event.message {
                Message::Rfc114(transaction) => {
                    Received::Transaction(transaction.descriptor, transaction.data.to_vec())
                }
                _ => Received::Unreadable,
            });
        });

        if self.decoder.is_lost(Side::Client) {
            self.waiting.push_back(Received::Unreadable);
        }
    }

    /// Deals with the transactions that have arrived. `Break` means that the session is over.
    pub fn proceed(&mut self, settings: &Settings, net: &mut dyn Network) -> ControlFlow<()> {
        while !self.next_must_wait()
            && let Some(received) = self.waiting.pop_front()
        {
            let Received::Transaction(descriptor, data) = received else {
                // Nothing shows where the next transaction starts.
                self.send(&Encoder::refusal(Status::SYNTAX), net);
                return ControlFlow::Break(());
            };

            let bits = descriptor.data_bits as usize;
            let transaction = Transaction { descriptor, data: &data, bits, bit_offset: 0 };
            let result = self.transaction(&transaction, settings, net);
            self.refuse_if_failed(result, net);
        }
        net.hold(self.conn, !self.waiting.is_empty());

        let is_done = self.input_has_ended && !self.work.is_answering();
        if is_done || self.waiting.len() > MAX_WAITING {
            ControlFlow::Break(())
        } else {
            ControlFlow::Continue(())
        }
    }

    /// Answers the request whose thread has ended. Returns whether there was one.
    pub fn take_result(&mut self, net: &mut dyn Network) -> bool {
        let result = match &mut self.work {
            Work::Running(worker) => {
                let Some(outcome) = worker.poll() else { return false };
                outcome.and_then(|outcome| self.return_output(outcome, net))
            }
            Work::Changing(worker) => {
                let Some(result) = worker.poll() else { return false };
                self.work = Work::Idle;
                result.map(|()| self.send(&Encoder::empty(Kind::SUCCESSFUL), net))
            }
            _ => return false,
        };

        self.last_active = net.now();
        self.refuse_if_failed(result, net);
        true
    }

    /// Only an abort can overtake a request that is being answered, and nothing can undo a change.
    fn next_must_wait(&self) -> bool {
        match self.waiting.front() {
            Some(_) if matches!(self.work, Work::Changing(_)) => true,
            Some(Received::Transaction(descriptor, _)) => {
                self.work.is_answering() && descriptor.kind != Kind::UNSUCCESSFUL
            }
            Some(Received::Unreadable) | None => false,
        }
    }

    pub fn refuse_if_failed(&mut self, result: Result<()>, net: &mut dyn Network) {
        if let Err(status) = result {
            self.work = Work::Refused;
            self.send(&Encoder::refusal(status), net);
        }
    }
}
