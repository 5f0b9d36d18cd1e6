//! The card reader (section D).

use std::time::Duration;

use rjescope_dissectors::check::{Checker, ConnInfo, Severity};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::netrjs::console::Number;
use rjescope_dissectors::netrjs::{Channel, Device};
use rjescope_dissectors::recognize::Kind;
use rjescope_dissectors::stream::Dissect;
use rjescope_dissectors::transfer::Format;
use rjescope_dissectors::{Event, Side};

use super::{NetrjsServer, Settings};
use crate::job::batch::{Deck, Disposition, Intake, Job, Output, PerFile};
use crate::peer::transfer::stored_card;
use crate::transport::{ConnId, Input, Network};

pub struct Reader {
    pub conn: ConnId,
    channel: Channel,
    /// The rules of `check` decide what an error in the stream is.
    judge: Checker,
    intake: Intake,
    /// CAN has dropped the job being read.
    pub cancelled: bool,
    begun: bool,
    pub heard: Duration,
}

enum Found {
    Card(Vec<u8>),
    End,
    Error(String),
}

impl Reader {
    pub fn new(conn: ConnId, settings: &Settings, now: Duration) -> Self {
        let mut judge = Checker::new(Default::default());
        judge.opened(ConnInfo {
            conn: 0,
            kind: &Kind::Channel(Device::READER),
            certain: true,
            by_ftp: false,
            first: Default::default(),
        });
        let (channel, intake) = (
            Channel::new(Device::READER, Some(settings.charset)),
            Intake::stack(settings.limits.cards),
        );
        Self { conn, channel, judge, intake, cancelled: false, begun: false, heard: now }
    }

    pub fn is_idle(&self) -> bool {
        !self.begun
    }

    fn decode(&mut self, bytes: &[u8]) -> Vec<Found> {
        let (mut found, judge) = (Vec::new(), &mut self.judge);
        self.channel.data(Side::Client, bytes, Default::default(), &mut |event: &Event<'_>| {
            judge.event(0, event);
            let error =
                judge.findings.fresh.drain(..).find(|finding| finding.severity == Severity::Error);
            found.extend(match (&event.message, error) {
                (_, Some(error)) => Some(Found::Error(error.message)),
                (Message::ChannelRecord(record), _) => {
                    let mut data = Vec::new();
                    record.expand(&mut data);
                    Some(Found::Card(stored_card(
                        &data,
                        Format { charset: Some(record.charset), ..Format::LINES },
                    )))
                }
                (Message::EndOfData(_), _) => Some(Found::End),
                _ => None,
            });
        });
        found.extend(
            self.channel
                .is_lost(Side::Client)
                .then(|| Found::Error("the client sent neither a header nor End-of-Data".into())),
        );
        found
    }
}

impl NetrjsServer {
    fn reader(&mut self, id: u64) -> Option<&mut Reader> {
        self.sessions.get_mut(&id)?.reader.as_mut()
    }

    pub(super) fn reader_input(&mut self, id: u64, input: Input, net: &mut dyn Network) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let found = match (input, &mut session.reader) {
            (Input::Data(bytes), Some(reader)) => {
                (reader.heard, reader.begun, session.heard) = (net.now(), true, net.now());
                reader.decode(&bytes)
            }
            (Input::Eof | Input::Gone(_), _) => vec![Found::Error("the channel was closed".into())],
            _ => return,
        };
        for found in found {
            let Some(reader) = self.reader(id) else { return };
            let result = match found {
                Found::Card(card) => reader
                    .intake
                    .card(card)
                    .map_err(|refusal| refusal.to_string())
                    .and_then(|deck| deck.map_or(Ok(()), |deck| self.spool(id, deck, net))),
                Found::Error(error) => Err(error),
                Found::End => {
                    let deck = reader.intake.take();
                    self.spool(id, deck, net).map(|()| {
                        self.sessions
                            .get_mut(&id)
                            .and_then(|session| session.reader.take())
                            .into_iter()
                            .for_each(|reader| net.close(reader.conn))
                    })
                }
            };
            if let Err(reason) = result {
                self.abort_reader(id, Some(&reason), net);
            }
        }
    }

    fn spool(&mut self, id: u64, deck: Deck, net: &mut dyn Network) -> Result<(), String> {
        let name = deck.job_card.as_ref().map_or("NONAME", |card| &card.name).to_owned();
        if self.reader(id).is_some_and(|reader| std::mem::take(&mut reader.cancelled)) {
            self.say(id, Number::JOB_DISCARDED, &format!("JOB {name} DISCARDED - CANCELLED"), net);
            return Ok(());
        }
        let Some(session) = self.sessions.get(&id).filter(|_| !deck.cards.is_empty()) else {
            return Ok(());
        };
        let output = Output {
            disposition: if session.deferring { Disposition::Hold } else { Disposition::Send },
            ..Output::default()
        };
        let owner = session.destination.clone().or(session.terminal.clone()).unwrap_or_default();
        let job = Job {
            owner,
            outputs: PerFile { print: output.clone(), punch: output },
            echo: session.echo,
            session: Some(id),
            ..Job::default()
        };
        let cards = deck.cards.len();
        self.batch.submit(job, deck, net.now()).map_err(|refusal| format!("{name}: {refusal}"))?;
        self.say(
            id,
            Number::JOB_ACCEPTED,
            &format!("JOB {name} ACCEPTED BY RJS - {cards:07} CARDS READ"),
            net,
        );
        Ok(())
    }

    /// Closes the reader and discards the job being read. Without a `reason`, the session is
    /// ending, and the terminal is told at its next sign-on.
    pub(super) fn abort_reader(&mut self, id: u64, reason: Option<&str>, net: &mut dyn Network) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let (Some(reader), Some(terminal)) = (session.reader.take(), session.terminal.clone())
        else {
            return;
        };
        net.close(reader.conn);
        let job =
            reader.intake.deck.job_card.map_or("INPUT".into(), |card| format!("JOB {}", card.name));
        let text =
            format!("{job} DISCARDED - {}", reason.unwrap_or("THE SESSION ENDED").to_uppercase());
        match reason {
            _ if !reader.begun => {}
            Some(_) => self.say(id, Number::JOB_DISCARDED, &text, net),
            None => self.post(terminal, Number::JOB_DISCARDED, text),
        }
    }
}
