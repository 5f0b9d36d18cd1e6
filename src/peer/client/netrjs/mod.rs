//! Submits a deck as a NETRJS terminal (RFC 740).
//!
//! The terminal signs on at the console, opens the printer and the punch, and sends the deck on the
//! reader channel. `steps` does these in order, and `session` deals with what the server sends
//! meanwhile. `jobs` and `fetch` deal with the jobs of earlier sessions.

mod fetch;
mod jobs;
mod session;
mod steps;

use std::time::Duration;

use anyhow::{Context, Result, bail};
pub use fetch::fetch;
pub use jobs::{cancel, status};
use rjescope_dissectors::Side;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::{Channel, Device, Packer, RecordFormat, console};
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::transfer::{Format, Layout};
use session::Session;

use super::stack::{self, Job};
use super::{OutputSink, Refused, Submission, can_log_off};
use crate::base::address::Address;
use crate::job::Records;
use crate::peer::dialogue::{Dialogue, Next, Received};
use crate::peer::transfer::RecordSource;
use crate::transport::{ConnId, Direction};

/// How long the READY message may take after the first line of a greeting.
const READY_WAIT: Duration = Duration::from_secs(2);

pub struct Options {
    pub charset: Charset,
    pub format: RecordFormat,
    /// S, the base of the channels' ports, for a server that does not announce it.
    pub data_base: Option<u32>,
}

/// A console, and what is needed to open its channels.
#[derive(Clone, Copy)]
pub struct Terminal {
    pub console: ConnId,
    /// The server's host with the port S.
    base: Address,
    pub charset: Charset,
}

impl Terminal {
    /// Connects, and returns the greeting too.
    pub fn connect(
        dialogue: &mut Dialogue<'_>,
        server: Address,
        charset: Charset,
        data_base: Option<u32>,
    ) -> Result<(Self, String)> {
        let console = dialogue.connect(server)?;
        dialogue.attach(console, Service::Console.dissector(), Side::Client);
        let greeting = read_greeting(dialogue, console)?;

        let announced = greeting.lines().find_map(console::announced_base);
        let announced = announced.and_then(|(base, _)| base.try_into().ok());

        // On the ARPANET, the initial connection has given S.
        let peer = dialogue.ends(console).peer;
        let by_icp = peer.is_arpanet().then(|| peer.port());
        let base = data_base.or(by_icp).or(announced).context("the greeting announces no S for the channels. Is it a NETRJS server? If so, give --data-base S")?;
        Ok((Self { console, base: server.with_port(base), charset }, greeting))
    }

    /// Opens the channel of `device`.
    pub fn open(&self, dialogue: &mut Dialogue<'_>, device: Device) -> Result<ConnId> {
        let port = self
            .base
            .port()
            .checked_add(device.socket_offset().into())
            .context("S is too large for a port")?;

        let direction = if device == Device::READER { Direction::Send } else { Direction::Receive };
        let conn = dialogue
            .connect_data(self.base.with_port(port), direction)
            .with_context(|| format!("cannot open the {}", device.name()))?;
        dialogue.expect_device(conn, device);
        dialogue.attach(conn, Box::new(Channel::new(device, Some(self.charset))), Side::Client);
        Ok(conn)
    }

    /// The form of the records on the channel of `device`.
    pub fn format(&self, device: Device) -> Format {
        Format {
            layout: Layout::Records,
            charset: Some(device.charset(self.charset)),
            asa: device == Device::PRINTER,
            ..Format::LINES
        }
    }

    /// A deck as transactions and End-of-Data.
    pub fn pack(&self, deck: &Records, mut packer: Packer) -> Vec<u8> {
        let mut source = RecordSource::cards(deck.clone());
        let mut out = Vec::new();
        while source.next(self.format(Device::READER), |card| packer.record(card, &mut out)) {}
        packer.finish(&mut out);
        out
    }
}

/// The lines up to the READY message.
fn read_greeting(dialogue: &mut Dialogue<'_>, conn: ConnId) -> Result<String> {
    let Received::Line(mut greeting) = dialogue.receive(conn, "the greeting")? else {
        bail!(Refused("it closed the console at once".into()))
    };

    let until = dialogue.net.now() + READY_WAIT;
    while !console::is_greeting(&greeting)
        && let Some(patience) = until.checked_sub(dialogue.net.now())
    {
        match dialogue.poll(&[conn], &[], patience) {
            Some(Next::Received(_, Received::Line(line))) => greeting += &format!("\n{line}"),
            Some(Next::Received(_, Received::Closed(_))) => bail!(Refused(greeting)),
            _ => {}
        }
    }
    Ok(greeting)
}

pub fn submit(
    dialogue: &mut Dialogue<'_>,
    submission: &Submission,
    options: &Options,
    sink: &mut dyn OutputSink,
) -> Result<()> {
    let jobs = stack::split(&submission.deck);
    let mut session = Session::connect(dialogue, &submission.logon, options, sink)?;
    session.names = jobs.iter().filter_map(Job::name).collect();
    let signed_on = session.sign_on(&submission.logon)?;

    let result = session.run_jobs(submission, &jobs, &signed_on, options.format);
    if !can_log_off(&result) {
        return result;
    }

    let signed_off = session.sign_off();
    if submission.detach {
        for name in session.jobs.iter().filter_map(|job| job.name.as_deref()) {
            session.sink.detached(name);
        }
    }
    signed_off.and(result)?;

    // This news may come after the listing. With `detach`, it may be about an earlier namesake.
    match session.stop {
        Some(line) if !submission.detach => Err(Refused(line).into()),
        _ => Ok(()),
    }
}
