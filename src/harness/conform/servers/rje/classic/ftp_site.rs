//! The FTP server that a case sets up, with its files in memory.
//!
//! It runs while the case waits on its dialogue. The case puts a deck there, makes the server
//! refuse or break off, and sees afterwards what the server under test has asked of it.

use std::cell::{Ref, RefCell};
use std::collections::BTreeMap;
use std::io::{self, Cursor, ErrorKind, Read, Write};
use std::rc::Rc;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::ftp::{Era, Parameters, Verb};
use rjescope_dissectors::rje::{Attributes, Dialects, Transmission};
use rjescope_dissectors::transfer::{Format, Plan, RecordEnd, Role};

use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::rje::socket::{CONTROLS, cut, text_of};
use crate::harness::conform::servers::rje::user::{NO_HOST, User};
use crate::harness::conform::servers::{Outcome, Run, skip};
use crate::peer::server::Limits;
use crate::peer::server::ftp::{self, FtpServer, NewFile, Observed, Placement, Saving, Store};
use crate::transport::{Server, TICK};

/// Where an FTP server listens, on an IP network and on the ARPANET.
const USUAL_PORT: u32 = 21;
const USUAL_SOCKET: u32 = 3;

/// How the FTP server is to let a transfer down.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Trouble {
    RefuseLogin,
    RefuseFile,
    /// The data connection is reset after this many bytes of the file.
    BreakAfter(usize),
    /// A file that is retrieved stops after this many bytes, and stays open.
    StallAfter(usize),
}

#[derive(Default)]
pub struct File {
    /// Lines of ASCII, or of EBCDIC if they came as an image.
    pub bytes: Vec<u8>,
    is_image: bool,
    /// A transfer to it has ended well.
    is_complete: bool,
}

/// The bytes of a file with these `lines`. Our FTP server ends each with ASCII's LF, in any code.
pub fn stored(lines: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    let end = RecordEnd::Lf.bytes(None);
    lines.into_iter().flat_map(|line| [line.as_ref(), end].concat()).collect()
}

/// The lines of a stored file whose text is in `charset`, in ASCII.
fn lines_of(bytes: &[u8], charset: Option<Charset>) -> Vec<String> {
    let plan = Plan::new(Role::File, Dialects::NONE);

    let mut lines = Vec::new();
    cut(bytes, &plan, Format::LINES, |line| lines.push(text_of(line, charset)));
    lines
}

/// What one session was asked.
#[derive(Clone, Default)]
pub struct Session(Vec<(Verb, String)>);

impl Session {
    /// The argument of the last command with `verb`.
    pub fn argument(&self, verb: Verb) -> Option<&str> {
        self.0.iter().rfind(|(asked, _)| *asked == verb).map(|(_, argument)| argument.as_str())
    }
}

#[derive(Default)]
pub struct Files {
    files: BTreeMap<String, Rc<RefCell<File>>>,
    pub trouble: Option<Trouble>,
    sessions: BTreeMap<u64, Session>,
    pub markers: usize,
    /// Those of the latest command.
    parameters: Parameters,
    /// The file in transfer has attribute E, so an image of it is in EBCDIC.
    is_ebcdic: bool,
}

impl Files {
    fn is_image(&self) -> bool {
        self.is_ebcdic && self.parameters.format(Era::Rfc354).charset.is_none()
    }
}

impl Store for Files {
    fn admits(&self, _: &str, _: &str) -> bool {
        self.trouble != Some(Trouble::RefuseLogin)
    }

    fn open(&mut self, _: &str, path: &str, offset: u64) -> io::Result<Box<dyn Read>> {
        let mut bytes = self.files.get(path).ok_or(ErrorKind::NotFound)?.borrow().bytes.clone();
        if self.is_image() {
            bytes = stored(lines_of(&bytes, None).iter().map(|line| Charset::Ebcdic.bytes(line)));
        }

        let mut file = Cursor::new(bytes);
        file.set_position(offset);
        let (length, error) = match self.trouble {
            Some(Trouble::BreakAfter(length)) => (length, ErrorKind::ConnectionReset),
            Some(Trouble::StallAfter(length)) => (length, ErrorKind::WouldBlock),
            _ => return Ok(Box::new(file)),
        };
        Ok(Box::new(file.take(length as u64).chain(Failing(error))))
    }

    fn create(&mut self, _: &str, path: &str, at: Placement) -> io::Result<Box<dyn NewFile>> {
        let room = match self.trouble {
            Some(Trouble::RefuseFile) => return Err(ErrorKind::PermissionDenied.into()),
            Some(Trouble::BreakAfter(length)) => length,
            _ => MAX_FILE,
        };

        let is_image = self.is_image();
        let file = self.files.entry(path.into()).or_default();
        let mut content = file.borrow_mut();
        match at {
            Placement::Replace => content.bytes.clear(),
            Placement::Append => {}
            Placement::Restart(offset) => content.bytes.truncate(offset as usize),
        }
        content.is_image = is_image;
        Ok(Box::new(Upload { file: file.clone(), room }))
    }

    fn observe(&mut self, session: u64, observed: Observed<'_>) {
        match observed {
            Observed::Command(command, parameters) => {
                self.parameters = parameters;
                let asked = command.known_verb().map(|verb| (verb, command.argument.to_owned()));
                self.sessions.entry(session).or_default().0.extend(asked);
            }
            Observed::Marker => self.markers += 1,
        }
    }
}

/// The most bytes that one transfer may store.
const MAX_FILE: usize = 64 << 20;

struct Failing(ErrorKind);

impl Read for Failing {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        Err(self.0.into())
    }
}

struct Upload {
    file: Rc<RefCell<File>>,
    /// How many more bytes it takes.
    room: usize,
}

impl Write for Upload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.room = self.room.checked_sub(bytes.len()).ok_or(ErrorKind::ConnectionReset)?;
        self.file.borrow_mut().bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl NewFile for Upload {
    fn size(&self) -> u64 {
        self.file.borrow().bytes.len() as u64
    }

    fn finish(self: Box<Self>) -> io::Result<Option<Saving>> {
        self.file.borrow_mut().is_complete = true;
        Ok(None)
    }
}

pub struct Site {
    server: Rc<RefCell<FtpServer<Files>>>,
    /// How a pathname names our host. Empty is the user's own.
    host: String,
}

impl Site {
    /// Starts the FTP server until the case ends. Skips the case if none is asked for.
    pub fn start(run: &mut Run<'_>, user: &User) -> Outcome<Self> {
        let options = &run.target.ftp;
        let host = user.own_host(run);
        if host.is_none() && options.listen.is_none() {
            return skip(NO_HOST);
        }

        let local = run.dialogue.ends(user.conn).local;
        let usual = local.with_port(if local.is_arpanet() { USUAL_SOCKET } else { USUAL_PORT });
        let at = options.listen.unwrap_or(usual);
        let listener = match run.dialogue.net.listen(at, ftp::CONTROL_TAG) {
            Ok(listener) => listener,
            Err(error) => {
                let kind = error.kind();
                return skip(format_args!("FTP cannot listen on {at}: {kind}. Give --ftp-listen"));
            }
        };

        let server = FtpServer::new(Era::Rfc354, Files::default(), Limits::DEFAULT);
        let server = Rc::new(RefCell::new(server));
        run.dialogue.server = Some(server.clone());

        let running = server.clone();
        run.defer(move |run| {
            run.dialogue.net.unlisten(listener);
            running.borrow_mut().stop(run.dialogue.net);
            Ok(())
        });
        Ok(Self { server, host: host.unwrap_or_default() })
    }

    pub fn set_era(&self, era: Era) {
        self.server.borrow_mut().era = era;
    }

    pub fn set_trouble(&self, trouble: Option<Trouble>) {
        self.server.borrow_mut().store.trouble = trouble;
    }

    pub fn files(&self) -> Ref<'_, Files> {
        Ref::map(self.server.borrow(), |server| &server.store)
    }

    /// How a command names the file `name` with the attributes `letters`.
    pub fn pathname(&self, letters: &str, name: &str) -> String {
        self.server.borrow_mut().store.is_ebcdic = letters.ends_with('E');
        let colon = if letters.is_empty() { "" } else { ":" };
        format!("{}{colon}{letters}/{name}", self.host)
    }

    pub fn put(&self, name: &str, lines: impl IntoIterator<Item = String>) {
        let file = Rc::new(RefCell::new(File { bytes: stored(lines), ..File::default() }));
        self.server.borrow_mut().store.files.insert(name.into(), file);
    }

    /// Stores the deck of `job` under its name, and returns the pathname.
    pub fn put_deck(&self, letters: &str, job: &Job) -> String {
        let attributes = Attributes::parse(letters).unwrap_or_default();
        let has_control = attributes.transmission == Some(Transmission::Asa);

        let cards = job.cards().into_iter().zip(CONTROLS.iter().cycle());
        let record = |(card, control)| if has_control { format!("{control}{card}") } else { card };
        self.put(&job.name, cards.map(record));
        self.pathname(letters, &job.name)
    }

    /// The session that has asked for the file `name`.
    pub fn session_for(&self, name: &str) -> Option<Session> {
        let asks = |(verb, argument): &(Verb, String)| verb.moves_file() && argument == name;
        self.files().sessions.values().rfind(|session| session.0.iter().any(asks)).cloned()
    }

    /// Lets the FTP server run until `is_done`. Fails the case if that takes too long.
    pub fn require(
        &self,
        run: &mut Run<'_>,
        expected: &str,
        is_done: impl Fn() -> bool,
    ) -> Outcome {
        let wait = run.timeout();
        while !is_done() {
            if run.is_over(wait) {
                return run.late(expected);
            }
            run.pause(TICK);
        }
        Ok(())
    }

    /// Waits for a transfer to the file `name` to end well, and returns the file's lines.
    pub fn await_file(&self, run: &mut Run<'_>, name: &str) -> Outcome<Vec<String>> {
        let find = || self.files().files.get(name).filter(|it| it.borrow().is_complete).cloned();
        self.require(run, &format!("output in the FTP file {name}"), || find().is_some())?;

        let file = find().unwrap_or_default();
        let file = file.borrow();
        Ok(lines_of(&file.bytes, file.is_image.then_some(Charset::Ebcdic)))
    }
}
