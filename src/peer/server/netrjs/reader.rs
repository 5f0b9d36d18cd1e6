//! The card reader (section D).
//!
//! The channel carries a stack of jobs. A job is spooled when the next JOB card or End-of-Data
//! shows that it is complete. Any error closes the channel and discards the job being read.

use std::time::Duration;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::message::{Fault, Message};
use rjescope_dissectors::netrjs::console::Number;
use rjescope_dissectors::netrjs::{Channel, Device, StreamCheck, StreamError};
use rjescope_dissectors::stream::Dissect;
use rjescope_dissectors::transfer::Format;
use rjescope_dissectors::{Event, Side};

use super::NetrjsServer;
use crate::job::batch::{Deck, Intake, Job, Output, PerFile};
use crate::peer::server::SessionId;
use crate::peer::transfer::stored_card;
use crate::transport::{ConnId, Input, Network};

pub struct Reader {
    pub conn: ConnId,
    channel: Channel,
    pub check: StreamCheck,
    intake: Intake,
    /// CAN has dropped the job being read.
    pub is_job_cancelled: bool,
    /// Some data has come.
    pub has_begun: bool,
    pub last_active: Duration,
}

/// What the stream has brought.
enum Item {
    Card(Vec<u8>),
    EndOfData,
    Error(StreamError),
}

impl Reader {
    pub fn new(conn: ConnId, charset: Charset, intake: Intake, now: Duration) -> Self {
        Self {
            conn,
            channel: Channel::new(Device::READER, Some(charset)),
            check: StreamCheck::new(Device::READER),
            intake,
            is_job_cancelled: false,
            has_begun: false,
            last_active: now,
        }
    }

    fn decode(&mut self, bytes: &[u8]) -> Vec<Item> {
        let mut items = Vec::new();
        self.channel.data(Side::Client, bytes, Default::default(), &mut |event: &Event<'_>| {
            if let Some(error) = self.check.first_error(&event.message) {
                items.push(Item::Error(error));
            } else if let Message::ChannelRecord(record) = &event.message {
                let mut text = Vec::new();
                record.expand(&mut text);
                let format = Format { charset: Some(record.charset), ..Format::LINES };
                items.push(Item::Card(stored_card(&text, format)));
            } else if let Message::EndOfData(_) = &event.message {
                items.push(Item::EndOfData);
            }
        });

        if self.channel.is_lost(Side::Client) {
            items.push(Item::Error(StreamError::Malformed(Fault::NoHeader)));
        }
        items
    }

    /// The message that the job being read is discarded. There is none if nothing has come.
    fn discard_message(&self, reason: &str) -> Option<String> {
        if !self.has_begun {
            return None;
        }

        let what = match &self.intake.deck.job_card {
            Some(card) => format!("JOB {}", card.name),
            None => "INPUT".into(),
        };
        Some(format!("{what} DISCARDED - {}", reason.to_uppercase()))
    }
}

impl NetrjsServer {
    pub(super) fn reader(&mut self, id: SessionId) -> Option<&mut Reader> {
        self.sessions.get_mut(&id)?.reader.as_mut()
    }

    pub(super) fn reader_input(&mut self, id: SessionId, input: Input, net: &mut dyn Network) {
        match input {
            Input::Data(bytes) => self.read_cards(id, &bytes, net),
            Input::Eof | Input::Gone(_) => self.abort_reader(id, "the channel was closed", net),
            _ => {}
        }
    }

    fn read_cards(&mut self, id: SessionId, bytes: &[u8], net: &mut dyn Network) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let Some(reader) = &mut session.reader else { return };
        session.last_active = net.now();
        reader.last_active = net.now();
        reader.has_begun = true;

        for item in reader.decode(bytes) {
            if let Err(reason) = self.take_item(id, item, net) {
                self.abort_reader(id, &reason, net);
                return;
            }
        }
    }

    /// An error is the reason to abort the reader.
    fn take_item(
        &mut self,
        id: SessionId,
        item: Item,
        net: &mut dyn Network,
    ) -> Result<(), String> {
        let Some(reader) = self.reader(id) else { return Ok(()) };

        match item {
            Item::Card(card) => {
                let complete = reader.intake.card(card).map_err(|refusal| refusal.to_string())?;
                if let Some(deck) = complete {
                    self.spool(id, deck, net)?;
                }
            }
            Item::EndOfData => {
                let deck = reader.intake.take();
                self.spool(id, deck, net)?;
                self.close_reader(id, net);
            }
            Item::Error(error) => return Err(format!("the client {error}")),
        }
        Ok(())
    }

    fn spool(&mut self, id: SessionId, deck: Deck, net: &mut dyn Network) -> Result<(), String> {
        let Some(session) = self.sessions.get_mut(&id) else { return Ok(()) };
        let name = deck.job_card.as_ref().map_or("NONAME", |card| &card.name).to_owned();
        let cards = deck.len();

        if let Some(reader) = &mut session.reader
            && reader.is_job_cancelled
        {
            reader.is_job_cancelled = false;
            self.say(id, Number::JOB_DISCARDED, &format!("JOB {name} DISCARDED - CANCELLED"), net);
            return Ok(());
        }
        if cards == 0 {
            return Ok(());
        }

        let options = &session.new_jobs;
        let job = Job {
            owner: options.destination.clone().or(session.terminal.clone()).unwrap_or_default(),
            outputs: PerFile::from_fn(|_| Output {
                disposition: options.disposition,
                ..Output::default()
            }),
            echo: options.echo,
            session: Some(id),
            ..Job::default()
        };
        self.batch.submit(job, deck, net.now()).map_err(|refusal| format!("{name}: {refusal}"))?;

        let text = format!("JOB {name} ACCEPTED BY RJS - {cards:07} CARDS READ");
        self.say(id, Number::JOB_ACCEPTED, &text, net);
        Ok(())
    }

    fn close_reader(&mut self, id: SessionId, net: &mut dyn Network) -> Option<Reader> {
        let reader = self.sessions.get_mut(&id)?.reader.take()?;
        net.close(reader.conn);
        Some(reader)
    }

    /// Closes the reader, discards the job being read, and tells the console.
    pub(super) fn abort_reader(&mut self, id: SessionId, reason: &str, net: &mut dyn Network) {
        if let Some(reader) = self.close_reader(id, net)
            && let Some(text) = reader.discard_message(reason)
        {
            self.say(id, Number::JOB_DISCARDED, &text, net);
        }
    }

    /// The same when the session ends. The terminal is told at its next sign-on.
    pub(super) fn abort_reader_at_end(&mut self, id: SessionId, net: &mut dyn Network) {
        if let Some(reader) = self.close_reader(id, net)
            && let Some(text) = reader.discard_message("the session ended")
            && let Some(terminal) =
                self.sessions.get(&id).and_then(|session| session.terminal.clone())
        {
            self.mail.keep(terminal, Number::JOB_DISCARDED, text);
        }
    }
}
