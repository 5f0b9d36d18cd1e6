//! The steps that the cases of RFC 725 are made of.

use std::time::Duration;

use rjescope_dissectors::reply::Meaning::{self, *};
use rjescope_dissectors::rje::inline;
use rjescope_dissectors::telnet;

use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::rje::MOMENT;
use crate::harness::conform::servers::rje::jobs::{Reading, Submitted};
use crate::harness::conform::servers::rje::socket::{Output, Socket, is_of, read_as_bytes};
use crate::harness::conform::servers::rje::user::{User, declined, shown};
use crate::harness::conform::servers::{Outcome, Run, ensure, fail, listing, skip};
use crate::peer::dialogue::Reply;
use crate::transport::ConnId;

/// How long a server gets to refuse SCHED INPUT before the deck follows, where a refusal is due.
const REFUSAL_TIME: Duration = Duration::from_secs(1);

/// The answers to SCHED and OUTPUT after which another follows.
const UNDER_WAY: &[Meaning] = &[TransferStarted, OpeningDataConnection, RestartMarker, SendDeck];

/// `cards` as lines on the control connection.
pub fn lines_of(cards: &[String]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for card in cards {
        telnet::encode_line(card.as_bytes(), &mut bytes);
    }
    bytes
}

/// The whole deck of `job` on the control connection.
pub fn inline_deck(job: &Job) -> Vec<u8> {
    let mut bytes = lines_of(&job.cards());
    inline::encode_end(&mut bytes);
    bytes
}

impl User {
    /// The answer that settles `command`, after any that are `passed_over` or say it is under way.
    pub fn last_answer(
        &mut self,
        run: &mut Run<'_>,
        command: &str,
        passed_over: &[Meaning],
    ) -> Outcome<Reply> {
        loop {
            let reply = self.answer(run, command)?;
            if !self.means(&reply, UNDER_WAY) && !self.means(&reply, passed_over) {
                return Ok(reply);
            }
        }
    }

    /// Waits for the answer that accepts `job`, whose deck has been sent.
    pub fn await_submission(&mut self, run: &mut Run<'_>, job: &Job) -> Outcome<Submitted> {
        let reply = self.last_answer(run, "SCHED", &[TransferCompleted])?;
        self.ensure_means("SCHED", &reply, &[JobAccepted])?;
        self.note_accepted(run, job, &reply)
    }

    /// Submits `job` on the control connection.
    pub fn schedule(&mut self, run: &mut Run<'_>, job: &Job) -> Outcome<Submitted> {
        self.tell(run, "SCHED INPUT");
        run.dialogue.send(self.conn, &inline_deck(job));
        self.await_submission(run, job)
    }

    /// Submits `job` on the control connection, and lets it run.
    pub fn run_job(&mut self, run: &mut Run<'_>, job: &Job) -> Outcome<Submitted> {
        let submitted = self.schedule(run, job)?;
        self.let_finish(run, &submitted)?;
        Ok(submitted)
    }

    /// Tries a SCHED INPUT that should be refused. Returns its answer unless the server closes.
    ///
    /// A server may refuse at once, and would then take the cards for commands. Or it may read
    /// the deck first, with or without asking for it.
    pub fn try_to_schedule(&mut self, run: &mut Run<'_>) -> Outcome<Option<Reply>> {
        self.tell(run, "SCHED INPUT");
        if self.wait(run, REFUSAL_TIME, |user| user.has_answer() || user.is_closed)? {
            let answer = self.try_answer(run, "SCHED INPUT")?;
            if !answer.as_ref().is_some_and(|reply| self.means(reply, UNDER_WAY)) {
                return Ok(answer);
            }
        }

        let job = Job::small(run);
        run.dialogue.send(self.conn, &inline_deck(&job));
        self.try_answer(run, "SCHED INPUT")
    }

    /// Asks for the listing on the control connection, and returns the first answer.
    pub fn ask_for_inline(&mut self, run: &mut Run<'_>, id: &str, option: &str) -> Outcome<Reply> {
        // A server that has only this model may need no OUTDEF.
        self.ask(run, &format!("OUTDEF {id} TELNET"))?;

        self.lines.clear();
        self.has_output_ended = false;
        self.ask(run, format!("OUTPUT {id} {option}").trim_end())
    }

    /// Takes a listing on the control connection, after the first `answer` to OUTPUT.
    pub fn take_inline(&mut self, run: &mut Run<'_>, answer: &Reply) -> Outcome<Vec<String>> {
        if self.means(answer, &[OutputReady]) {
            self.tell(run, "");
        }

        // Each line has the whole time to come.
        while !self.has_output_ended {
            let count = self.lines.len();
            let has_more = |user: &User| user.lines.len() > count || user.has_output_ended;
            self.require(run, "the rest of the listing, and a line with a period", has_more)?;
        }

        run.implied(|run| {
            let reply = self.last_answer(run, "OUTPUT, after the listing", &[])?;
            self.ensure_means("OUTPUT", &reply, &[TransferCompleted, FileActionDone])
        })?;
        Ok(std::mem::take(&mut self.lines))
    }

    /// The listing of the job `id`, on the control connection. None if the server has none.
    pub fn fetch_inline(&mut self, run: &mut Run<'_>, id: &str) -> Outcome<Option<Vec<String>>> {
        let answer = self.ask_for_inline(run, id, "")?;
        if self.is_refusal(&answer) {
            return Ok(None);
        }
        self.take_inline(run, &answer).map(Some)
    }

    /// Takes the listing on the control connection, which has to be whole. `option` may be DISCARD.
    pub fn expect_inline(
        &mut self,
        run: &mut Run<'_>,
        submitted: &Submitted,
        option: &str,
    ) -> Outcome {
        let answer = self.ask_for_inline(run, submitted.id()?, option)?;
        ensure(!self.is_refusal(&answer), "OUTPUT to send the listing", shown(&answer))?;
        listing::compare(&submitted.job.data, &self.take_inline(run, &answer)?)
    }

    /// Fails the case if OUTPUT can still send the listing. `why` says why it should be gone.
    pub fn ensure_discarded(
        &mut self,
        run: &mut Run<'_>,
        submitted: &Submitted,
        why: &str,
    ) -> Outcome {
        let lines = self.fetch_inline(run, submitted.id()?)?.unwrap_or_default();
        let expected = format!("the output to be gone {why}");
        ensure(!is_of(&lines, &submitted.job), expected, "the listing")
    }

    /// Names `socket` for the next transfer. Skips the case without data connections.
    pub fn offer(&mut self, run: &mut Run<'_>, socket: &Socket) -> Outcome {
        self.optional(run, &format!("SOCK {}", socket.pathname)).map(drop)
    }

    /// Sends `command`, and takes the connection that it makes. Not implemented is a skip.
    pub fn connection_for(
        &mut self,
        run: &mut Run<'_>,
        command: &str,
        socket: &Socket,
    ) -> Outcome<ConnId> {
        self.tell(run, command);
        let expected = format!("a connection to {socket}");
        if let Some(conn) = self.await_connection(run, socket.listener, &expected)? {
            return Ok(read_as_bytes(run, conn));
        }

        let reply = self.last_answer(run, command, &[])?;
        if self.means(&reply, &[OutputReady]) {
            return skip("without OUTDEF, the server sends output on the control connection");
        }
        // A server with only the Telnet model misses an operand.
        if command == "SCHED" && self.means(&reply, &[SyntaxError]) {
            return declined(command, &reply);
        }
        self.skip_if_lacking(command, &reply)?;
        fail(expected, shown(&reply))
    }

    /// Sends the start of `job` from `reader`, on a data connection.
    pub fn begin_deck(
        &mut self,
        run: &mut Run<'_>,
        reader: &Socket,
        job: &Job,
    ) -> Outcome<Reading> {
        self.offer(run, reader)?;
        let conn = self.connection_for(run, "SCHED", reader)?;
        Ok(Reading::start(run, conn, reader, job))
    }

    /// Sends the rest of the deck, and lets the job run.
    pub fn finish_deck(&mut self, run: &mut Run<'_>, mut reading: Reading) -> Outcome<Submitted> {
        reading.end(run);
        let submitted = self.await_submission(run, &reading.job)?;
        self.let_finish(run, &submitted)?;
        Ok(submitted)
    }

    /// Reads the output on `conn`, which has to be whole and to be confirmed.
    pub fn take_output(
        &mut self,
        run: &mut Run<'_>,
        printer: &Socket,
        conn: ConnId,
        job: &Job,
    ) -> Outcome<Output> {
        let output = printer.read(run, conn)?;
        output.compare(job)?;

        let reply = self.last_answer(run, "OUTPUT, after the listing", &[])?;
        self.ensure_means("OUTPUT", &reply, &[TransferCompleted, FileActionDone])?;
        Ok(output)
    }

    /// Has the listing sent to `printer`, on a data connection. `option` may be DISCARD.
    pub fn expect_at(
        &mut self,
        run: &mut Run<'_>,
        printer: &Socket,
        submitted: &Submitted,
        option: &str,
    ) -> Outcome<Output> {
        self.offer(run, printer)?;
        let command = format!("OUTPUT {} {option}", submitted.id()?);
        let conn = self.connection_for(run, command.trim_end(), printer)?;
        self.take_output(run, printer, conn, &submitted.job)
    }

    /// Takes the answers to a transfer that has broken off, whose number the RFC leaves open.
    /// Fails the case if one of them accepts `partial`.
    pub fn ensure_not_submitted(&mut self, run: &mut Run<'_>, partial: &Job) -> Outcome {
        self.linger(run, 2 * MOMENT)?;

        let replies = [self.drop_answers(), std::mem::take(&mut self.news)].concat();
        match replies.iter().find(|reply| self.means(reply, &[JobAccepted])) {
            Some(reply) => {
                self.note_accepted(run, partial, reply)?;
                fail("the partial deck to be discarded", shown(reply))
            }
            None => Ok(()),
        }
    }
}
