//! The card reader channel, as the cases use it.
//!
//! A [`Reader`] collects transactions, and sends them when it is told to. So a case can choose the
//! form of each record and transaction, and stop at any point.

use std::time::Duration;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::netrjs::variants::{self, Damage, MAX_RECORD_BYTES, Spelling};
use rjescope_dissectors::netrjs::{Device, END_OF_DATA, RecordFormat};

use super::terminal::{RETRY, Terminal};
use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::{Outcome, Run, fail};
use crate::peer::dialogue::Received;
use crate::transport::ConnId;

pub const TRUNCATED: Spelling = Spelling::Shortest(RecordFormat::Truncated);
pub const COMPRESSED: Spelling = Spelling::Shortest(RecordFormat::Compressed);

/// A server that refuses a channel closes it within this time, beyond what it needs to answer.
const REFUSAL_WAIT: Duration = Duration::from_millis(5);

pub struct Reader {
    pub conn: ConnId,
    charset: Charset,
    /// The most bytes of records in a transaction. One record always fits.
    pub limit: usize,
    /// Bytes of filler after each transaction.
    pub filler: u8,
    /// The number of the next transaction.
    seq: u16,
    /// The records of the transaction in progress.
    records: Vec<u8>,
    /// Whole transactions that have not been sent.
    pub unsent: Vec<u8>,
    sent_bytes: usize,
}

impl Reader {
    pub fn add_bytes(&mut self, card: &[u8], spelling: Spelling) {
        let record = spelling.record(card, self.charset.blank());
        if self.records.len() + record.len() + usize::from(self.filler) > self.limit {
            self.end_transaction();
        }
        self.records.extend(record);
    }

    pub fn add(&mut self, cards: &[String], spelling: Spelling) {
        for card in cards {
            self.add_bytes(&self.charset.bytes(card), spelling);
        }
    }

    pub fn end_transaction(&mut self) {
        if !self.records.is_empty() {
            self.add_transaction();
        }
    }

    /// Ends the transaction in progress, even if it has no record.
    pub fn add_transaction(&mut self) {
        self.unsent.extend(variants::transaction(self.seq, &self.records, self.filler));
        self.records.clear();
        self.seq = self.seq.wrapping_add(1);
    }

    /// Adds a transaction that holds `card` and has an error.
    pub fn add_damaged(&mut self, damage: Damage, card: &str) {
        self.end_transaction();

        let card = self.charset.bytes(card);
        self.unsent.extend(damage.transaction(self.seq, &card, self.charset.blank()));
        self.seq = self.seq.wrapping_add(1);
    }

    /// Sends all that was added.
    pub fn send(&mut self, run: &mut Run<'_>) {
        self.end_transaction();

        run.dialogue.send(self.conn, &self.unsent);
        self.sent_bytes += self.unsent.len();
        self.unsent.clear();
    }

    /// Sends all that was added and End-of-Data, and waits for the server to close the channel.
    pub fn finish(mut self, run: &mut Run<'_>) -> Outcome {
        self.end_transaction();
        self.unsent.push(END_OF_DATA);
        self.send(run);
        self.expect_close(run, "End-of-Data")
    }

    /// Fails unless the server closes the channel. `cause` is what should make it do so.
    pub fn expect_close(self, run: &mut Run<'_>, cause: &str) -> Outcome {
        let patience = run.patience_after(self.sent_bytes);
        let is_closed = self.closes_within(run, patience);
        self.close(run);

        if is_closed {
            Ok(())
        } else {
            run.late_after(format_args!("the close of the reader after {cause}"), patience)
        }
    }

    pub fn closes_within(&self, run: &mut Run<'_>, patience: Duration) -> bool {
        let wait = run.wait(patience);
        while let Some(received) = run.receive_during(self.conn, wait) {
            if matches!(received, Received::Closed(_)) {
                return true;
            }
        }
        false
    }

    pub fn close(self, run: &mut Run<'_>) {
        run.dialogue.net.close(self.conn);
    }
}

impl Terminal {
    /// Tries once to open the reader, and does not look whether the server keeps it open.
    pub fn try_reader(&self, run: &mut Run<'_>) -> Outcome<Option<Reader>> {
        Ok(self.try_channel(run, Device::READER)?.map(|conn| Reader {
            conn,
            charset: run.target.charset,
            limit: MAX_RECORD_BYTES,
            filler: 0,
            seq: 0,
            records: Vec::new(),
            unsent: Vec::new(),
            sent_bytes: 0,
        }))
    }

    /// Opens the reader, and tries again while it is refused.
    pub fn open_reader(&mut self, run: &mut Run<'_>) -> Outcome<Reader> {
        let patience = run.target.timeout;
        let until = run.now() + patience;
        loop {
            if let Some(reader) = self.try_reader(run)? {
                let is_refused = reader.closes_within(run, REFUSAL_WAIT + self.lag);
                self.listen(run, Duration::ZERO);
                if !is_refused && !self.is_closed {
                    return Ok(reader);
                }
                reader.close(run);
            }

            if self.is_closed {
                return fail("the reader to open", "the close of the console");
            }
            if run.now() > until {
                return fail("the reader to open", format_args!("refusals for {patience:?}"));
            }
            run.pause(RETRY);
        }
    }

    /// Notes that `job` is to have output.
    pub fn await_job(&self, job: &Job) {
        let mut owed = self.owed.borrow_mut();
        owed.push((job.name.clone(), Device::PRINTER));
        if job.punches() {
            owed.push((job.name.clone(), Device::PUNCH));
        }
    }

    /// Sends a stack, and waits for the server to close the reader.
    pub fn submit(&mut self, run: &mut Run<'_>, jobs: &[&Job]) -> Outcome {
        let mut reader = self.open_reader(run)?;
        for job in jobs {
            self.await_job(job);
            reader.add(&job.cards(), TRUNCATED);
        }
        reader.finish(run)
    }

    /// Has `write` add the cards of `job` to the reader, and then compares the job's listing.
    pub fn print_with(
        &mut self,
        run: &mut Run<'_>,
        job: &Job,
        write: impl FnOnce(&mut Reader),
    ) -> Outcome {
        let mut reader = self.open_reader(run)?;
        self.await_job(job);
        write(&mut reader);
        reader.finish(run)?;

        self.expect_listing(run, job).map(drop)
    }

    /// Sends `job`, and compares its listing.
    pub fn print(&mut self, run: &mut Run<'_>, job: &Job) -> Outcome {
        self.print_with(run, job, |reader| reader.add(&job.cards(), TRUNCATED))
    }

    /// Fails unless the terminal can still run a job.
    pub fn expect_working(&mut self, run: &mut Run<'_>) -> Outcome {
        let job = Job::small(run);
        self.print(run, &job)
    }
}
