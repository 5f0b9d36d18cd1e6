//! Fetches the output of a job that an earlier NETRJS session has submitted.
//!
//! A channel carries whatever is in the terminal's active queue. So the other jobs are deferred
//! first, and made active again at the end. The wanted job is restarted, which releases it if it was
//! deferred, and undoes any earlier transfer that broke off. It is all here once STATUS has lost it.
//!
//! No command says "send and keep". A channel is closed only when its output is saved, and reset
//! otherwise. On the ARPANET that comes too late, since a server discards output when our host has
//! it. There we ask for a second copy, and drop that when the first is saved.

use std::time::Duration;

use anyhow::{Result, bail};
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::netrjs::JobName;
use rjescope_dissectors::netrjs::console::Verb;
use rjescope_dissectors::netrjs::queue::{self, Presence, is_operand};
use rjescope_dissectors::netrjs::status::Status;

use super::Options;
use super::jobs::{no_such_job, operand_for, with_list};
use super::session::{Arrival, Session, device_of};
use crate::job::batch::{File, PerFile};
use crate::peer::client::{
    JobId, Logon, Output, OutputSink, POLL_INTERVAL, PUNCH_WAIT, Refused, SETTLE,
};
use crate::peer::dialogue::Dialogue;
use crate::transport::ConnId;

pub fn fetch(
    dialogue: &mut Dialogue<'_>,
    logon: &Logon,
    options: &Options,
    job: &JobId,
    sink: &mut dyn OutputSink,
) -> Result<()> {
    let name = operand_for(job)?;

    with_list(dialogue, logon, options, sink, |session, list| {
        session.arrivals = Some(Vec::new());
        let mut fetch = Fetch {
            session,
            name: &name,
            has_spare_copy: logon.server.is_arpanet(),
            was_deferred: false,
            is_restarted: false,
            has_waited: false,
            received: PerFile::default(),
            originals: Vec::new(),
            unclosed: Vec::new(),
            unsaved: None,
            deferred: Vec::new(),
            strays: Vec::new(),
        };

        let result = fetch.take(list);
        fetch.put_back(result.is_ok());
        result
    })
}

struct Fetch<'s, 'a, 'n> {
    session: &'s mut Session<'a, 'n>,
    name: &'s str,
    has_spare_copy: bool,
    was_deferred: bool,
    is_restarted: bool,
    has_waited: bool,

    /// How many outputs have been saved.
    received: PerFile<usize>,
    /// Those outputs, if their copies are to come.
    originals: Vec<Output>,
    /// The channels on which they came, until nothing more is on its way.
    unclosed: Vec<ConnId>,
    /// The output that could not be saved.
    unsaved: Option<Output>,

    /// The operands with which we have deferred other jobs.
    deferred: Vec<String>,
    /// The other jobs whose output has begun to come all the same, and on which channel.
    strays: Vec<(String, Option<File>)>,
}

impl Fetch<'_, '_, '_> {
    fn take(&mut self, list: Status) -> Result<()> {
        let name = self.name;
        let presence = list.presence(name);
        let expected = match presence {
            Presence::Absent => return Err(no_such_job(name)),
            Presence::Unknown => 1,
            Presence::Listed(count) => count,
        };
        if expected > 1 {
            self.session.sink.show(&format!("{expected} jobs are called {name}: all are fetched"));
        }

        let start = self.session.now();
        let list = self.await_end(list, start)?;
        self.clear_the_way(&list)?;

        // If the listing cannot be saved, the cards have not been touched.
        self.session.keep_open(File::Print);
        self.receive(POLL_INTERVAL)?;
        while !self.is_done(presence, expected)? {
            if self.received.print == 0 || self.quiet_since(start) > PUNCH_WAIT {
                self.keep_waiting(start)?;
            }
            self.receive(POLL_INTERVAL)?;
        }

        match self.received {
            PerFile { print: 0, punch: 0 } => {
                bail!(Refused(format!("job {name} has gone, and none of its output has come")))
            }
            PerFile { print: 0, .. } => self
                .session
                .sink
                .show(&format!("the server no longer has the listing of job {name}")),
            _ => {}
        }
        Ok(())
    }

    /// Where the list shows that the job runs, the queues are left alone until it has ended.
    fn await_end(&mut self, mut list: Status, start: Duration) -> Result<Status> {
        while list.is_running(self.name) {
            self.keep_waiting(start)?;

            // The news of its end, if that comes to this console, cuts the wait short.
            let lines = self.session.lines.len();
            self.session.wait(POLL_INTERVAL, |session| session.lines.len() > lines)?;
            list = self.session.list()?;
        }

        self.was_deferred = list.is_deferred(self.name);
        Ok(list)
    }

    /// Leaves only the wanted job in the active queue, to be sent from its beginning.
    fn clear_the_way(&mut self, list: &Status) -> Result<()> {
        let others = match list.active_beside(self.name) {
            Some(names) => names,
            None => vec![queue::ALL.into()],
        };
        self.defer(others)?;

        self.is_restarted = true;
        self.demand(&queue::restart(self.name))?;
        if self.has_spare_copy {
            self.session.ask(&queue::command(Verb::Repeat, self.name))?;
        }
        self.session.list().map(drop)
    }

    fn defer(&mut self, mut names: Vec<String>) -> Result<()> {
        // That operand stands alone.
        if names.iter().any(|name| !is_operand(name)) {
            names = vec![queue::ALL.into()];
        }

        self.deferred.extend(names.iter().cloned());
        queue::commands(Verb::Defer, &names).try_for_each(|command| self.demand(&command))
    }

    /// Gives a command without which the fetch would not be safe.
    fn demand(&mut self, command: &str) -> Result<()> {
        self.session.ask(command)?;

        match self.session.lines.iter().find(|line| queue::is_rejection(line)) {
            Some(line) => bail!(Refused(format!("{command}: {line}"))),
            None => Ok(()),
        }
    }

    fn quiet_since(&self, start: Duration) -> Duration {
        self.session.now() - start.max(self.session.last_progress)
    }

    fn keep_waiting(&mut self, start: Duration) -> Result<()> {
        let name = self.name;
        if self.quiet_since(start) >= self.session.dialogue.timeout {
            return Err(self.session.dialogue.late(&format!("the output of job {name}")));
        }

        if !self.has_waited {
            self.has_waited = true;
            self.session.sink.show(&format!("waiting for the output of job {name}"));
        }
        Ok(())
    }

    /// Takes what begins to come within `patience`, and whatever follows it at once.
    fn receive(&mut self, patience: Duration) -> Result<()> {
        self.session.wait(patience, has_arrival)?;

        // The cards may follow. If they cannot be saved, the server is to keep the listing too.
        let mut is_punch_taken = false;
        loop {
            is_punch_taken |= self.save_arrivals()?.punch;
            if !is_punch_taken {
                self.session.keep_open(File::Punch);
            }

            self.session.wait(SETTLE, has_arrival)?;
            self.session.require("the rest of the output", |session| {
                has_arrival(session) || !session.is_receiving()
            })?;
            if !has_arrival(self.session) {
                break;
            }
        }

        for conn in self.unclosed.drain(..) {
            self.session.dialogue.net.close(conn);
        }
        Ok(())
    }

    /// Whether all of the job's output is here. If it is not, the channels are opened for more.
    /// `presence` is what the first list has shown, and `expected` how many listings that means.
    fn is_done(&mut self, presence: Presence, expected: usize) -> Result<bool> {
        let list = self.session.list()?;
        if has_arrival(self.session) || self.session.is_receiving() {
            return Ok(false);
        }

        let is_gone = match list.presence(self.name) {
            Presence::Absent => true,
            Presence::Unknown => presence != Presence::Unknown,
            Presence::Listed(_) => false,
        };

        // Any other list may name no jobs, or keep those that are done with.
        let has_come = self.received.print >= expected
            || presence == Presence::Unknown && self.received.punch > 0;
        let has_run_dry = !list.is_numbered_list()
            && has_come
            && self.session.is_listening()
            && self.quiet_since(Duration::ZERO) > PUNCH_WAIT;
        if is_gone || has_run_dry {
            return Ok(true);
        }

        // Another session may have submitted jobs meanwhile.
        let mut newcomers = list.active_beside(self.name).unwrap_or_default();
        newcomers.retain(|name| is_operand(name) && !self.deferred.contains(name));
        self.defer(newcomers)?;

        for file in File::BOTH {
            if self.session.keep_open(file) {
                self.session.last_progress = self.session.now();
            }
        }
        Ok(false)
    }

    /// Returns the channels on which something has come.
    fn save_arrivals(&mut self) -> Result<PerFile<bool>> {
        let mut has_come = PerFile::default();

        while let Some(arrival) = self.session.arrivals.as_mut().and_then(Vec::pop) {
            let Arrival { conn, name, output } = arrival;
            has_come[output.file] = true;

            match name.filter(|name| !JobName::is_same(name, self.name)) {
                Some(other) => self.turn_away(conn, other, &output)?,
                None => self.save(conn, output)?,
            }
        }
        Ok(has_come)
    }

    fn save(&mut self, conn: ConnId, output: Output) -> Result<()> {
        self.unclosed.push(conn);
        let is_same = |saved: &Output| saved.file == output.file && saved.records == output.records;
        if self.originals.iter().any(is_same) {
            return Ok(());
        }

        if let Err(error) = self.session.sink.keep(self.name, &output) {
            self.unsaved = Some(output);
            return Err(error);
        }

        self.received[output.file] += 1;
        if self.has_spare_copy {
            self.originals.push(output);
        }
        Ok(())
    }

    /// Gives another job's output back. It is saved too, since the server may have discarded it.
    fn turn_away(&mut self, conn: ConnId, name: String, output: &Output) -> Result<()> {
        self.session.dialogue.net.abort(conn);

        let stray = (name.clone(), Some(output.file));
        if self.strays.contains(&stray) {
            bail!("the server keeps sending the output of job {}", escaped(&name));
        }
        self.strays.push(stray);

        self.session.sink.show(&format!("output of job {name} has come, which was not asked for"));
        self.session.sink.rescue(&format!("{name}.other"), output)?;

        if is_operand(&name) && !self.deferred.contains(&name) {
            self.defer(vec![name])?;
        }
        Ok(())
    }

    /// Closes the channels, and leaves the queues as we found them. Control-C does not stop this.
    fn put_back(&mut self, has_succeeded: bool) {
        self.session.dialogue.interruption = None;

        let mut cut_off = self.session.abort_channels();
        for Arrival { conn, name, .. } in self.session.arrivals.take().unwrap_or_default() {
            self.unclosed.push(conn);
            cut_off.extend(name);
        }
        for conn in self.unclosed.drain(..) {
            self.session.dialogue.net.abort(conn);
        }

        cut_off.retain(|name| !JobName::is_same(name, self.name));
        self.strays.extend(cut_off.into_iter().map(|name| (name, None)));

        let list = self.restore_queues(has_succeeded);
        if list.is_err() && !self.deferred.is_empty() {
            let advice = "other jobs may be left deferred. They can still be fetched by name";
            self.session.sink.show(advice);
        }

        if let Some(output) = self.unsaved.take()
            && !list.is_ok_and(|list| list.has_output(self.name, device_of(output.file)))
        {
            self.session
                .sink
                .show("the server may have discarded that output, so it is saved here");
            if let Err(error) = self.session.sink.rescue(self.name, &output) {
                self.session.sink.show(&format!("{error:#}"));
            }
        }
    }

    /// Returns the list as it is without our channels.
    fn restore_queues(&mut self, has_succeeded: bool) -> Result<Status> {
        let restarts = !has_succeeded && self.is_restarted;
        if !restarts && self.deferred.is_empty() && self.strays.is_empty() {
            return Ok(Status::default());
        }

        // By its answer, the server has seen that the channels are gone.
        let list = self.session.list()?;

        // Output that was broken off would go on near where it stopped.
        if restarts {
            self.session.ask(&queue::restart(self.name))?;
        }
        for (name, _) in self.strays.iter().filter(|(name, _)| is_operand(name)) {
            self.session.ask(&queue::restart(name))?;
        }

        if self.deferred.iter().any(|name| name == queue::ALL) {
            self.deferred = vec![queue::ALL.into()];
        }
        for command in queue::commands(Verb::Reset, &self.deferred) {
            self.session.ask(&command)?;
        }
        if restarts && self.was_deferred {
            self.session.ask(&queue::command(Verb::Defer, self.name))?;
        }
        Ok(list)
    }
}

fn has_arrival(session: &Session<'_, '_>) -> bool {
    session.arrivals.as_ref().is_some_and(|arrivals| !arrivals.is_empty())
}
