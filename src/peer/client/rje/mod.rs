//! Submits a deck in any RJE dialect.

mod rfc725;

use anyhow::{Result, bail};
use rjescope_dissectors::describe::Describer;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::rje::{Attributes, Dialect, Integer, Pathname, Target, Transmission};
use rjescope_dissectors::transfer::{Format, Plan, Reader, Role, Writer};
use rjescope_dissectors::{Event, Side};

use super::{OutputSink, PUNCH_WAIT, Refused, Submission};
use crate::base::address::Address;
use crate::job::Records;
use crate::job::batch::File;
use crate::peer::dialogue::{Dialogue, Next, Received, Reply};
use crate::peer::transfer::RecordSource;
use crate::transport::{ConnId, Listener};

/// RFC 725's three models.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Model {
    Telnet,
    Data,
    /// Through the FTP server at this address.
    Ftp(Address),
}

pub struct Options {
    pub dialect: Dialect,
    pub attributes: Option<Attributes>,
    /// Pathnames for the deck, the print and the punch, in place of our own sockets.
    pub pathnames: [Option<String>; 3],
    /// The login for the FTP transfers that those need.
    pub ftp_login: Option<crate::base::credentials::Credentials>,
    pub model: Model,
}

/// Connects to an RJE server.
fn connect(dialogue: &mut Dialogue<'_>, server: Address, dialect: Dialect) -> Result<ConnId> {
    let control = dialogue.connect(server)?;
    dialogue.attach(control, Service::Rje(dialect.into()).dissector(), Side::Client);
    Ok(control)
}

/// The pathname of one of our own ports, and the format of the data there.
fn own_socket(
    listener: Listener,
    dialect: Dialect,
    attributes: Option<Attributes>,
    input: bool,
) -> (String, Format) {
    let target = Target::Socket(Integer::new(listener.address.port().into(), dialect));
    let format =
        attributes.map_or(Format::LINES, |attributes| Format::on_socket(attributes, input));
    (Pathname::new(None, target, attributes).to_string(), format)
}

/// A deck as a data connection carries it.
fn pack(deck: &Records, format: Format) -> Vec<u8> {
    let (mut feed, writer, mut out) =
        (RecordSource::cards(deck.clone()), Writer::new(format, Era::Rfc959), Vec::new());
    while feed.next(format, |card| writer.record(card, &mut out)) {}
    writer.finish(&mut out);
    out
}

fn read_as(dialogue: &mut Dialogue<'_>, conn: ConnId, role: Role, format: Format) {
    let sender = if role == Role::Deck { Side::Client } else { Side::Server };
    dialogue.attach(
        conn,
        Box::new(Reader::new(&Plan::new(role, Default::default()), format, sender)),
        Side::Client,
    );
}

struct Run<'a, 'n> {
    dialogue: &'a mut Dialogue<'n>,
    sink: &'a mut dyn OutputSink,
    order: &'a Submission,
    control: ConnId,
    dialect: Dialect,
    /// Where the server is to connect, and for what.
    ports: Vec<(Listener, Role, Format)>,
    arriving: Vec<(ConnId, File, Format, Records)>,
    /// RFC 725's output on the control connection.
    inline: Records,
    jobs: Vec<String>,
    completed: usize,
    received: [usize; 2],
}

pub fn submit(
    dialogue: &mut Dialogue<'_>,
    order: &Submission,
    options: &Options,
    sink: &mut dyn OutputSink,
) -> Result<()> {
    let (control, dialect) = (connect(dialogue, order.server, options.dialect)?, options.dialect);
    let (ports, arriving, inline, jobs, completed, received) = Default::default();
    let mut run = Run {
        dialogue,
        sink,
        order,
        control,
        dialect,
        ports,
        arriving,
        inline,
        jobs,
        completed,
        received,
    };
    run.log_on()?;
    let result =
        if dialect == Dialect::Rfc725 { run.proposal(options) } else { run.classic(options) };
    if result.as_ref().err().is_none_or(|error| error.is::<Refused>()) {
        // The job's fate does not depend on the goodbye.
        let _ = run.ask("BYE");
    }
    result
}

impl Run<'_, '_> {
    /// Deals with the next thing that happens, and returns it if it is a reply. None after `patience`.
    fn step(&mut self, patience: std::time::Duration) -> Result<Option<Option<Reply>>> {
        let conns: Vec<_> =
            self.arriving.iter().map(|(conn, ..)| *conn).chain([self.control]).collect();
        let listeners: Vec<_> = self.ports.iter().map(|(listener, ..)| *listener).collect();
        match self.dialogue.poll(&conns, &listeners, patience) {
            None => return Ok(None),
            Some(Next::Accepted(listener, conn)) => {
                let Some(&(_, role, format)) =
                    self.ports.iter().find(|(known, ..)| *known == listener)
                else {
                    return Ok(Some(None));
                };
                read_as(self.dialogue, conn, role, format);
                if role == Role::Deck {
                    self.dialogue.send(conn, &pack(&self.order.deck, format));
                    self.dialogue.net.close(conn);
                    self.sink.show(&format!("sent {} cards", self.order.deck.len()));
                } else {
                    self.arriving.push((
                        conn,
                        if role == Role::Print { File::Print } else { File::Punch },
                        format,
                        Records::new(),
                    ));
                }
            }
            Some(Next::Received(conn, heard)) if conn == self.control => {
                return self.control_heard(heard).map(Some);
            }
            Some(Next::Received(conn, heard)) => {
                let index =
                    self.arriving.iter().position(|(known, ..)| *known == conn).unwrap_or_default();
                match heard {
                    Received::Record(record) => self.arriving[index].3.push(record),
                    Received::Marker(_) => {}
                    Received::End => {
                        let (conn, file, format, records) = self.arriving.remove(index);
                        self.keep(file, &records, format)
                            .inspect_err(|_| self.dialogue.net.abort(conn))?;
                        self.dialogue.net.close(conn);
                    }
                    _ => bail!(
                        "the {} output broke off after {} records",
                        self.arriving[index].1.name().to_lowercase(),
                        self.arriving[index].3.len()
                    ),
                }
            }
        }
        Ok(Some(None))
    }

    fn keep(&mut self, file: File, records: &Records, format: Format) -> Result<()> {
        self.received[file as usize] += 1;
        self.sink.keep(&self.order.job_name(), file, records, format)
    }

    fn control_heard(&mut self, heard: Received) -> Result<Option<Reply>> {
        let is_725 = self.dialect == Dialect::Rfc725;
        match heard {
            Received::Reply(reply) => {
                self.sink.show(&format!(
                    "< {} {}",
                    reply.code,
                    reply.text.replace('\n', "\n<     ")
                ));
                match (reply.code.0, is_725) {
                    (260, false) | (360, true) => {
                        self.jobs.push(reply.job.clone().unwrap_or_default())
                    }
                    // News of a job from an earlier session is not ours.
                    (261, false) | (260, true)
                        if reply.job.as_ref().is_none_or(|job| {
                            self.jobs.iter().any(|ours| ours.is_empty() || ours == job)
                        }) =>
                    {
                        self.completed += 1
                    }
                    (400.., _) if !reply.is_answer && !matches!(reply.code.0, 466 | 500..) => {
                        bail!(Refused(format!("{} {}", reply.code, reply.text)))
                    }
                    _ => {}
                }
                return Ok(Some(reply));
            }
            Received::More(text) => self.sink.show(&format!("<     {text}")),
            Received::Record(record) => self.inline.push(record),
            Received::Malformed(reason) => {
                bail!("the server sent {reason}. Does it speak {}?", self.dialect.protocol())
            }
            Received::Closed(_) => bail!("the server closed the connection"),
            _ => {}
        }
        Ok(None)
    }

    fn wait(&mut self, what: &str, done: impl Fn(&Self) -> bool) -> Result<()> {
        while !done(self) {
            self.step(self.dialogue.timeout)?.ok_or_else(|| self.dialogue.late(what))?;
        }
        Ok(())
    }

    fn answer(&mut self, what: &str) -> Result<Reply> {
        loop {
            match self
                .step(self.dialogue.timeout)?
                .ok_or_else(|| self.dialogue.late(&format!("the reply to {what}")))?
            {
                Some(reply) if reply.code.is_refusal() && reply.is_answer => {
                    bail!(Refused(format!("{what}: {} {}", reply.code, reply.text)))
                }
                Some(reply) if reply.is_answer && reply.code.class() > 1 => {
                    return Ok(reply);
                }
                _ => {}
            }
        }
    }

    fn tell(&mut self, line: &str) {
        let mut masked = |event: &Event<'_>| {
            self.sink.show(&format!("> {}", Describer::default().summary(event).text))
        };
        Service::Rje(self.dialect.into()).dissector().data(
            Side::Client,
            format!("{line}\r\n").as_bytes(),
            Default::default(),
            &mut masked,
        );
        self.dialogue.say(self.control, line);
    }

    /// Sends a command, and fails if it is refused.
    fn ask(&mut self, line: &str) -> Result<Reply> {
        self.tell(line);
        self.answer(line.split([' ', '=']).next().unwrap_or_default())
    }

    fn log_on(&mut self) -> Result<()> {
        // RFC 360 and 407 require no greeting.
        let patience = if matches!(self.dialect, Dialect::Rfc360 | Dialect::Rfc407) {
            PUNCH_WAIT
        } else {
            self.dialogue.timeout
        };
        while let Some(reply) = self.step(patience)? {
            match reply.map(|reply| reply.code.0) {
                Some(code @ (220 | 300)) if (code == 220) != (self.dialect == Dialect::Rfc725) => {
                    bail!(
                        "the greeting {code} is not {}'s. Try {}",
                        self.dialect.protocol(),
                        if code == 220 { "rfc725" } else { "rfc360, rfc407 or rfc477" }
                    );
                }
                Some(220 | 300) => break,
                _ => {}
            }
        }
        let login = &self.order.login;
        if self.ask(&format!("USER {}", login.name))?.code.class() == 3 {
            self.ask(&format!("PASS {}", login.password.as_deref().unwrap_or("none")))?;
        }
        Ok(())
    }

    /// The given pathname, or else a port of ours.
    fn pathname(
        &mut self,
        role: Role,
        given: &Option<String>,
        attributes: Option<Attributes>,
    ) -> Result<String> {
        if let Some(pathname) = given {
            return Ok(pathname.clone());
        }
        let listener = self.dialogue.listen_beside(self.control)?;
        let (pathname, format) = own_socket(listener, self.dialect, attributes, role == Role::Deck);
        self.ports.push((listener, role, format));
        Ok(pathname)
    }

    fn classic(&mut self, options: &Options) -> Result<()> {
        let ([source, print, punch], is_477) =
            (&options.pathnames, self.dialect == Dialect::Rfc477);
        // Lines carry any listing whole, and EBCDIC records any card.
        let usual = |transmission, ebcdic| {
            options.attributes.or((self.dialect != Dialect::Rfc360)
                .then_some(Attributes { transmission: Some(transmission), ebcdic }))
        };
        let (lines, cards) =
            (usual(Transmission::Telnet, false), usual(Transmission::NoControl, true));
        if let Some(login) = &options.ftp_login {
            let password = login
                .password
                .iter()
                .flat_map(|password| [format!("INPASS={password}"), format!("OUTPASS={password}")]);
            [format!("INID={}", login.name), format!("OUTUSER={}", login.name)]
                .into_iter()
                .chain(password)
                .try_for_each(|line| self.ask(&line).map(drop))?;
        }
        for (file, given, attributes, name) in
            [(File::Print, print, lines, ""), (File::Punch, punch, cards, " B")]
        {
            let disposition = if self.order.detach && given.is_none() {
                "(H)".into()
            } else {
                self.pathname(file.role(), given, attributes)?
            };
            match self.ask(&format!("OUT{name}={disposition}")) {
                // The punch's name is the site's own.
                Err(error) if file == File::Punch && error.is::<Refused>() && given.is_none() => {}
                other => drop(other?),
            }
        }
        let source = self.pathname(Role::Deck, source, lines)?;
        self.ask(&format!("INPATH={source}"))?;
        self.ask("INPUT")?;
        let (jobs, punching) =
            if is_477 { (1, self.order.survey().1.min(1)) } else { self.order.survey() };
        self.wait("the job to be accepted", |run| run.jobs.len() >= jobs)?;
        // RFC 477 names a job before it reads the deck, and only its completion shows that it has.
        if !self.order.detach || is_477 {
            self.wait("the job to complete", |run| {
                run.completed >= jobs || run.received[0] >= jobs
            })?;
        }
        if !self.order.detach {
            self.wait("the listing", |run| print.is_some() || run.received[0] >= jobs)?;
            while self.received[1] < punching && punch.is_none() && self.step(PUNCH_WAIT)?.is_some()
            {
            }
        }
        self.wait("the rest of the output", |run| run.arriving.is_empty())
    }
}
