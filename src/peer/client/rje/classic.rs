//! Submits jobs in RFC 360, 407 or 477.
//!
//! In these dialects the server moves the files. The client gives it a pathname for the deck and
//! one for each output, and says INPUT. Unless the user has named other places, the pathnames are
//! sockets on which we listen. Nothing in an output names its job, so each job has its own sockets.

use std::time::Duration;

use anyhow::Result;
use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{
    self, Attributes, Dialect, Integer, Pathname, Target, Transmission, replies,
};
use rjescope_dissectors::transfer::Format;

use super::inputs::Route;
use super::session::{Purpose, Session};
use crate::base::credentials::Credentials;
use crate::job::batch::{File, PerFile};
use crate::peer::client::stack::Job;
use crate::peer::client::{PUNCH_WAIT, Refused, SETTLE};

/// Lines of ASCII, which carry any listing whole.
const TEXT_LINES: Attributes =
    Attributes { transmission: Some(Transmission::Telnet), ebcdic: false };
/// Records of EBCDIC, which carry any card whole.
pub const CARD_IMAGES: Attributes =
    Attributes { transmission: Some(Transmission::NoControl), ebcdic: true };
/// The disposition that has the server keep an output.
const HOLD: &str = "(H)";
/// Each site has its own name for the punch. These are from RFC 477 and RFC 407's scenario.
pub const PUNCH_NAMES: [&str; 3] = ["B", "PUNCH", "PUNCHER"];
/// RFC 477's name for the print file.
const PRINT_NAME: &str = "A";
/// How long after its last news a job may still bring a failure, another job, or unsure output.
const NEWS_WAIT: Duration = Duration::from_secs(1);
/// The time between two questions whether an output is still being sent.
pub const STATUS_INTERVAL: Duration = Duration::from_millis(250);

impl<'a> Session<'a, '_> {
    pub fn give_ftp_login(&mut self, login: &Credentials) -> Result<()> {
        self.ask(&format!("INID={}", login.name))?;
        self.ask(&format!("OUTUSER={}", login.name))?;

        if let Some(password) = &login.password {
            self.ask(&format!("INPASS={password}"))?;
            self.ask(&format!("OUTPASS={password}"))?;
        }
        Ok(())
    }

    /// Has the server read a job, and waits until it is accepted.
    pub fn input(&mut self, job: Job<'a>) -> Result<()> {
        let number = self.inputs.add(job);

        let by_card = self.routes_by_card(job);
        for file in File::BOTH {
            let route = self.route_output(number, file)?;
            self.inputs.get_mut(number).routes[file] = by_card[file].unwrap_or(route);
        }

        let source = match &self.options.source {
            Some(pathname) => pathname.clone(),
            None => self.own_socket(number, Purpose::Deck)?,
        };
        self.ask(&format!("INPATH={source}"))?;
        self.ask("INPUT")?;

        self.await_acceptance(number)
    }

    /// The routes that a job's NET OUT cards put in place of ours.
    fn routes_by_card(&self, job: Job<'_>) -> PerFile<Option<Route>> {
        let mut routes = PerFile::default();
        if self.options.dialect == Dialect::Rfc477 {
            return routes;
        }

        for line in rje::control_commands(job.cards.iter().map(|card| Ebcdic.text(card))) {
            let parsed = rje::parse(&line, rje::Syntax::Standard);
            if let Some(command) = parsed.filter(|it| it.error.is_none()).and_then(|it| it.command)
                && command.verb == rje::Verb::Out
            {
                let file = File::named(command.operands.file).unwrap_or(File::Punch);
                let is_sent = command.operands.pathname.is_some();
                routes[file] = Some(if is_sent { Route::Elsewhere } else { Route::Nowhere });
            }
        }
        routes
    }

    /// Tells the server what to do with an output file.
    fn route_output(&mut self, number: usize, file: File) -> Result<Route> {
        let (route, disposition) = match &self.options.destinations[file] {
            Some(given) if rje::is_sent(given) => (Route::Elsewhere, given.clone()),
            Some(given) => (Route::Nowhere, given.clone()),
            None if self.is_detaching => (Route::Nowhere, HOLD.into()),
            None => (Route::Here, self.own_socket(number, Purpose::Output(file))?),
        };

        match file {
            // An OUT holds for all later jobs.
            _ if number > 1 && route != Route::Here => Ok(route),
            File::Print => self.ask(&format!("OUT={disposition}")).map(|_| route),
            File::Punch => self.route_punch(number, route, &disposition),
        }
    }

    fn route_punch(&mut self, number: usize, route: Route, disposition: &str) -> Result<Route> {
        let mut refusal = None;
        for name in PUNCH_NAMES {
            match self.ask(&format!("OUT {name}={disposition}")) {
                Ok(_) => {
                    self.punch_name = name;
                    return Ok(route);
                }
                Err(error) => refusal = refusal.or(Some(error.downcast::<Refused>()?)),
            }
        }

        // The server holds a file that has no route.
        match refusal {
            Some(refusal) if self.options.destinations.punch.is_some() => Err(refusal.into()),
            Some(Refused(reason))
                if route == Route::Here && self.inputs.get(number).deck.asks_for_punch() =>
            {
                self.inputs.fail(format!("it keeps the punch output: {reason}"));
                Ok(Route::Nowhere)
            }
            _ => Ok(Route::Nowhere),
        }
    }

    /// Listens on a port of ours, and returns its pathname.
    pub fn own_socket(&mut self, number: usize, purpose: Purpose) -> Result<String> {
        let dialect = self.options.dialect;
        let attributes = match (self.options.attributes, purpose) {
            (Some(given), _) => Some(given),
            // RFC 360 has no attributes for a socket.
            (None, _) if dialect == Dialect::Rfc360 => None,
            (None, Purpose::Output(File::Punch)) => Some(CARD_IMAGES),
            (None, Purpose::Deck | Purpose::Output(File::Print)) => Some(TEXT_LINES),
        };

        let is_input = matches!(purpose, Purpose::Deck);
        let format =
            attributes.map_or(Format::LINES, |attributes| Format::on_socket(attributes, is_input));
        let port = self.listen(number, purpose, format)?;

        let target = Target::Socket(Integer::new(port.into(), dialect));
        Ok(Pathname::new(None, target, attributes).to_string())
    }

    /// Waits until the jobs of an input have run, and their output is where it was to go.
    pub fn collect_classic(&mut self, number: usize) -> Result<()> {
        loop {
            let jobs = self.inputs.get(number).jobs.len();
            self.await_outputs(number)?;

            // No reply says that a file which the server fetches has no more jobs.
            if self.options.source.is_some() {
                self.linger(number, NEWS_WAIT, |_| false)?;
            }
            if self.inputs.get(number).jobs.len() == jobs {
                return Ok(());
            }
        }
    }

    fn await_outputs(&mut self, number: usize) -> Result<()> {
        if self.is_detaching {
            return self.await_reading(number);
        }

        self.wait("the job to complete", |session| session.inputs.get(number).is_over())?;
        if self.inputs.get(number).jobs.is_empty() {
            return Ok(());
        }

        for file in File::BOTH {
            match self.inputs.get(number).routes[file] {
                Route::Here if file == File::Print => self.await_listings(number)?,
                Route::Here => self.await_punch(number)?,
                Route::Elsewhere => self.await_delivery(number, file)?,
                Route::Nowhere => {}
            }
        }

        // A job may punch although its cards do not say so.
        self.linger(number, SETTLE, |input| input.received.punch > 0)?;
        self.wait("the rest of the output", |session| !session.is_receiving(number))
    }

    /// RFC 477 names a job before it reads the deck. Only the job's end or STATUS shows that it has.
    fn await_reading(&mut self, number: usize) -> Result<()> {
        if self.options.dialect != Dialect::Rfc477 {
            return Ok(());
        }
        let until = self.now() + self.dialogue.timeout;

        self.linger(number, NEWS_WAIT, |input| input.is_over())?;
        while !self.inputs.get(number).is_over() {
            let question = format!("STATUS {}", self.inputs.get(number).jobs[0].id);
            if self.inquire(&question)?.is_some_and(|it| replies::reports_deck_read(&it.text)) {
                break;
            }
            if self.now() > until {
                return Err(self.dialogue.late("the deck to be read"));
            }
            self.pause(STATUS_INTERVAL)?;
        }
        Ok(())
    }

    fn await_listings(&mut self, number: usize) -> Result<()> {
        self.wait("the listing", |session| {
            let input = session.inputs.get(number);
            input.has_listings() || input.has_failed
        })?;

        // A job that has failed may have a listing or not.
        self.linger(number, NEWS_WAIT, |input| input.has_listings())
    }

    fn await_punch(&mut self, number: usize) -> Result<()> {
        if !self.inputs.get(number).deck.asks_for_punch() {
            return Ok(());
        }
        self.linger(number, PUNCH_WAIT, |input| input.received.punch > 0)?;

        let input = self.inputs.get(number);
        if input.received.punch == 0 && !self.is_receiving(number) {
            self.sink.show(&format!("no punch output has come for job {}", input.name));
        }
        Ok(())
    }

    /// No reply says that an output has reached another host. It has, once STATUS no longer shows
    /// it on its way and no failure was reported.
    fn await_delivery(&mut self, number: usize, file: File) -> Result<()> {
        self.linger(number, NEWS_WAIT, |input| input.has_failed)?;

        let until = self.now() + self.dialogue.timeout;
        let ids: Vec<_> = self.inputs.get(number).jobs.iter().map(|job| job.id.clone()).collect();
        for id in ids.iter().filter(|id| !id.is_empty()) {
            while !self.inputs.get(number).has_failed && self.is_being_sent(id, file)? {
                if self.now() > until {
                    return Err(self.dialogue.late("the server to deliver the output"));
                }
                self.pause(STATUS_INTERVAL)?;
            }
        }
        Ok(())
    }

    pub fn is_being_sent(&mut self, id: &str, file: File) -> Result<bool> {
        let dialect = self.options.dialect;
        let question = match (dialect, file) {
            (Dialect::Rfc407, File::Print) => format!("STATUS {id} {PRINT_NAME}"),
            (Dialect::Rfc407, File::Punch) => format!("STATUS {id} {}", self.punch_name),
            _ => format!("STATUS {id}"),
        };

        let Some(reply) = self.inquire(&question)? else { return Ok(false) };
        if dialect.meaning(reply.code).is_some_and(Meaning::is_job_failure) {
            self.inputs.fail(format!("{} {}", reply.code, reply.text));
        }
        Ok(replies::reports_transmission(dialect, reply.code, &reply.text))
    }
}
