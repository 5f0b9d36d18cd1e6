//! The printer and the punch (section E).

use std::time::Duration;

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::netrjs::console::Number;
use rjescope_dissectors::netrjs::{Device, JobName, Packer, RecordFormat};
use rjescope_dissectors::transfer::{Format, Layout};

use super::NetrjsServer;
use crate::job::batch::{Disposition, File, Job};
use crate::peer::server::PAGE;
use crate::peer::transfer::{BATCH, RecordSource};
use crate::transport::{ConnId, Input, Network};

/// TCP does not say what the user has read. This much may have been in its buffers, so after an
/// abort the output goes back this far, where CCN went back a page.
const IN_FLIGHT: usize = 16 << 20;

pub struct Channel {
    conn: ConnId,
    pub sending: Option<Sending>,
    pub heard: Duration,
}

pub struct Sending {
    pub job: u64,
    pub feed: RecordSource,
    /// Where each data set starts, and where the last ends.
    bounds: Vec<usize>,
    packer: Packer,
    format: Format,
}

impl Channel {
    pub fn new(conn: ConnId, now: Duration) -> Self {
        Self { conn, sending: None, heard: now }
    }

    pub fn is_idle(&self) -> bool {
        self.sending.is_none()
    }
}

impl Sending {
    /// The records of the data set being sent.
    pub fn data_set(&self) -> std::ops::Range<usize> {
        let next = self
            .bounds
            .partition_point(|start| *start < self.feed.position.max(1))
            .clamp(1, self.bounds.len() - 1);
        self.bounds[next - 1]..self.bounds[next]
    }

    pub fn page_back(&self) -> usize {
        self.feed.position.saturating_sub(PAGE).max(self.data_set().start)
    }

    /// The last record that has surely been read.
    fn safe_point(&self) -> usize {
        let mut bytes = 0;
        let is_beyond_buffers = |record: &Vec<u8>| {
            bytes +=
                if self.packer.format == RecordFormat::Truncated { record.len() + 2 } else { 2 };
            bytes > IN_FLIGHT
        };
        self.feed.records[..self.feed.position].iter().rposition(is_beyond_buffers).unwrap_or(0)
    }
}

/// A page, or a card, that shows whose output follows.
fn separator(name: &str, file: File) -> Vec<Vec<u8>> {
    let lines = match file {
        File::Punch => vec![format!("{name:*^80}")],
        File::Print => {
            // Each letter is a block of itself.
            let row: String =
                name.chars().map(|letter| format!("{}  ", letter.to_string().repeat(12))).collect();
            (0..8).map(|line| format!("{}{row}", if line == 0 { '1' } else { ' ' })).collect()
        }
    };
    lines.iter().map(|line| Ebcdic.bytes(line)).collect()
}

impl NetrjsServer {
    /// While the session that submitted a job is signed on, the output is that session's.
    pub(super) fn is_for(&self, job: &Job, id: u64) -> bool {
        let is_claimed = |other: u64| {
            other != id
                && self
                    .sessions
                    .get(&other)
                    .is_some_and(|session| session.terminal.as_ref() == Some(&job.owner))
        };
        !job.session.is_some_and(is_claimed)
    }

    pub(super) fn channel(&mut self, id: u64, file: File) -> Option<&mut Channel> {
        self.sessions.get_mut(&id)?.outputs[file as usize].as_mut()
    }

    /// Starts output on any of the terminal's channels that wait for some.
    pub(super) fn offer(&mut self, terminal: &str, net: &mut dyn Network) {
        for id in self.sessions_of(terminal) {
            for file in File::BOTH {
                if self.channel(id, file).is_some_and(|channel| channel.is_idle()) {
                    self.pump(id, file, net);
                }
            }
        }
    }

    fn begin(&mut self, id: u64, file: File, out: &mut Vec<u8>) -> Option<Sending> {
        let terminal =
            self.sessions.get(&id).filter(|session| !session.signing_off)?.terminal.clone()?;
        let is_due = |job: &&Job| {
            job.output(file).records > 0
                && job.output(file).disposition == Disposition::Send
                && !job.output(file).busy
                && self.is_for(job, id)
        };
        let job = self.batch.owned_by(&terminal).find(is_due)?.clone();
        let Ok(records) = self.batch.read(job.number, file) else {
            self.batch.change_in_memory(job.number, |job| {
                job.output_mut(file).disposition = Disposition::Hold
            });
            return None;
        };
        self.batch.change_in_memory(job.number, |job| job.output_mut(file).busy = true);
        let (device, output) = (Device::ALL[1 + file as usize], job.output(file));
        let record_format = if self.settings.compressed.include(&terminal) {
            RecordFormat::Compressed
        } else {
            RecordFormat::Truncated
        };
        let (mut packer, charset) = (
            Packer::new(device, record_format, self.settings.charset),
            device.charset(self.settings.charset),
        );
        let format = Format {
            layout: Layout::Records,
            charset: Some(charset),
            asa: file == File::Print,
            ..Format::LINES
        };
        packer.record(
            &JobName { name: job.name.clone(), id: job.title.clone() }.encode(charset),
            out,
        );
        let separator = if self.settings.separators.include(&terminal) {
            separator(&job.name, file)
        } else {
            Vec::new()
        };
        let mut feed = RecordSource { records: separator, has_control: format.asa, position: 0 };
        while feed.next(format, |record| packer.record(record, out)) {}
        let bounds = [0]
            .into_iter()
            .chain(output.data_sets.iter().copied())
            .chain([records.len()])
            .collect();
        Some(Sending {
            job: job.number,
            feed: RecordSource { position: output.resume.min(records.len()), records, ..feed },
            bounds,
            packer,
            format,
        })
    }

    /// Sends the next piece on a channel, beginning a job if it has none.
    pub(super) fn pump(&mut self, id: u64, file: File, net: &mut dyn Network) {
        let mut out = Vec::new();
        let Some(mut sending) = self
            .channel(id, file)
            .map(|channel| channel.sending.take())
            .and_then(|sending| sending.or_else(|| self.begin(id, file, &mut out)))
        else {
            return;
        };
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let (slot, mut more) = (&mut session.outputs[file as usize], true);
        let Some(channel) = slot else { return };
        while more && out.len() < BATCH {
            more =
                sending.feed.next(sending.format, |record| sending.packer.record(record, &mut out));
        }
        (channel.heard, session.heard) = (net.now(), net.now());
        if more {
            channel.sending = Some(sending);
            return net.send(channel.conn, &out);
        }
        sending.packer.finish(&mut out);
        net.send(channel.conn, &out);
        net.close(channel.conn);
        self.unconfirmed.insert(channel.conn.id, (sending.job, file, sending.safe_point()));
        *slot = None;
        let name = self.batch.job(sending.job).map_or("", |job| &job.name);
        self.say(
            id,
            Number::OUTPUT_ENDED,
            &format!("{} OUTPUT FOR JOB {name} ENDED", file.name()),
            net,
        );
    }

    pub(super) fn output_input(&mut self, conn: ConnId, input: Input, net: &mut dyn Network) {
        let file = File::BOTH
            .into_iter()
            .find(|file| self.channel(conn.tag, *file).is_some_and(|channel| channel.conn == conn));
        match (file, input) {
            (Some(file), Input::Drained) => self.pump(conn.tag, file, net),
            (Some(file), Input::Eof | Input::Gone(_)) => {
                self.close_output(conn.tag, file, false, net)
            }
            (None, Input::Gone(result)) => {
                let Some((number, file, resume)) = self.unconfirmed.remove(&conn.id) else {
                    return;
                };
                if result.is_ok() {
                    self.batch.delivered(number, file)
                } else {
                    self.put_back(number, file, resume)
                }
                let Some(job) = self.batch.job(number).cloned() else { return };
                if job.is_finished() {
                    self.batch.remove(number);
                }
                self.offer(&job.owner, net);
            }
            _ => {}
        }
    }

    fn put_back(&mut self, number: u64, file: File, resume: usize) {
        let restarts = self
            .batch
            .job(number)
            .is_some_and(|job| self.settings.restart_output.include(&job.owner));
        self.batch.change(number, |job| {
            let output = job.output_mut(file);
            (output.busy, output.resume) = (false, if restarts { 0 } else { resume });
        });
    }

    /// Closes a channel without End-of-Data. If the user is `still_reading`, all that was sent arrives.
    pub(super) fn close_output(
        &mut self,
        id: u64,
        file: File,
        still_reading: bool,
        net: &mut dyn Network,
    ) {
        let Some(channel) =
            self.sessions.get_mut(&id).and_then(|session| session.outputs[file as usize].take())
        else {
            return;
        };
        net.close(channel.conn);
        let Some((sending, job)) = channel
            .sending
            .and_then(|sending| Some((self.batch.job(sending.job)?.clone(), sending)))
            .map(|(job, sending)| (sending, job))
        else {
            return;
        };
        self.put_back(
            job.number,
            file,
            if still_reading {
                sending.page_back()
            } else {
                sending.safe_point().max(job.output(file).resume.min(sending.feed.position))
            },
        );
        self.say(
            id,
            Number::OUTPUT_ENDED,
            &format!("{} OUTPUT FOR JOB {} INTERRUPTED", file.name(), job.name),
            net,
        );
    }
}
