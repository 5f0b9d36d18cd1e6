//! The user's side, as the cases play it.
//!
//! Each request ends in an [`Answer`]: done, or refused at whatever point the server chose. A close
//! counts as a refusal (section 3C), and the next request opens a new connection. The files that a
//! case has named are deleted after it.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Result, bail};
use rjescope_dissectors::Side;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::rfc114::{DataType, Encoder, Kind, Operand, Progress, Status};

use super::answer::{Answer, Refusal, declined, optional};
use super::data::{self, Data};
use crate::harness::conform::servers::{Outcome, Run, fail};
use crate::peer::dialogue::Received;
use crate::transport::ConnId;

/// How long to watch for something that must not happen.
pub const WATCH: Duration = Duration::from_millis(100);
/// A transaction counts as this many further bytes.
const BYTES_PER_TRANSACTION: usize = 100;
/// A file with more transfers than this will never end.
const MAX_TRANSFERS: usize = 2_000_000;

/// A transaction from the server that is no refusal.
pub struct Came {
    pub kind: Kind,
    pub data: Data,
}

pub struct User {
    name: String,
    pub conn: ConnId,
    is_closed: bool,
    /// Nothing has come since identify, so a successful terminate may be RFC 133's answer to it.
    pub may_answer_identify: bool,
    /// The server has answered on this connection.
    is_used: bool,
    /// The request that was sent last, until anything comes for it.
    pending: Option<(Kind, Operand)>,
    /// The data type of its requests.
    pub request_type: DataType,
    /// Bytes that were sent since the server last answered.
    unanswered_bytes: usize,
    /// The files to delete after the case.
    files: Rc<RefCell<Vec<Operand>>>,
}

/// A pathname that is only a file's name.
pub fn path(name: &str) -> Operand {
    Operand { path: vec![name.into()], ..Operand::default() }
}

/// The operand of rename, addname or deletename.
pub fn with_names(file: &Operand, names: &[&Operand]) -> Operand {
    let names = names.iter().filter_map(|name| name.path.last().cloned()).collect();
    Operand { names, ..file.clone() }
}

impl User {
    /// Connects, and does not identify. A server may take one connection at a time, so all others
    /// are closed first.
    pub fn anonymous(run: &mut Run<'_>, name: String) -> Outcome<Self> {
        run.dialogue.close_all(None);
        Self::open(run, name)
    }

    /// A second connection beside those that are open.
    pub fn beside(run: &mut Run<'_>, name: String) -> Outcome<Self> {
        let mut user = Self::open(run, name)?;
        user.identify(run);
        Ok(user)
    }

    fn open(run: &mut Run<'_>, name: String) -> Outcome<Self> {
        let files = Rc::<RefCell<Vec<Operand>>>::default();
        let (owner, left) = (name.clone(), files.clone());
        run.defer(move |run| delete_all(run, owner, &left.take()));

        Ok(Self {
            name,
            conn: connect(run)?,
            is_closed: false,
            may_answer_identify: false,
            is_used: false,
            pending: None,
            request_type: DataType::ASCII,
            unanswered_bytes: 0,
            files,
        })
    }

    pub fn named(run: &mut Run<'_>, name: String) -> Outcome<Self> {
        let mut user = Self::anonymous(run, name)?;
        user.identify(run);
        Ok(user)
    }

    /// The user of `--login`.
    pub fn new(run: &mut Run<'_>) -> Outcome<Self> {
        let name = run.login().name;
        Self::named(run, name)
    }

    pub fn identify(&mut self, run: &mut Run<'_>) {
        self.send(run, &self.request(Kind::IDENTIFY, &path(&self.name)));
        self.may_answer_identify = true;
    }

    /// Opens a new connection in place of the one that has ended.
    pub fn reconnect(&mut self, run: &mut Run<'_>) -> Outcome {
        run.dialogue.net.close(self.conn);
        self.conn = connect(run)?;
        self.is_closed = false;
        self.is_used = false;
        self.identify(run);
        Ok(())
    }

    /// A pathname that no file has.
    pub fn new_path(&self, run: &Run<'_>) -> Operand {
        self.own(path(&run.unique_name()))
    }

    /// Has `file` deleted after the case.
    pub fn own(&self, file: Operand) -> Operand {
        self.files.borrow_mut().push(file.clone());
        file
    }

    pub fn request(&self, kind: Kind, operand: &Operand) -> Encoder {
        Data::text(self.request_type, &operand.encode()).transfer(kind)
    }

    pub fn send(&mut self, run: &mut Run<'_>, transaction: &Encoder) {
        self.send_all(run, std::slice::from_ref(transaction));
    }

    pub fn send_all(&mut self, run: &mut Run<'_>, transactions: &[Encoder]) {
        let mut bytes = Vec::new();
        transactions.iter().for_each(|transaction| transaction.encode(&mut bytes));

        self.unanswered_bytes += bytes.len() + transactions.len() * BYTES_PER_TRANSACTION;
        run.dialogue.send(self.conn, &bytes);
    }

    /// Sends a request, on a new connection if the server has closed the last.
    pub fn begin(&mut self, run: &mut Run<'_>, kind: Kind, operand: &Operand) -> Outcome {
        if self.is_closed {
            self.reconnect(run)?;
        }
        self.send(run, &self.request(kind, operand));
        self.pending = Some((kind, operand.clone()));
        Ok(())
    }

    /// The next transaction, if one comes within `patience`.
    pub fn next_within(
        &mut self,
        run: &mut Run<'_>,
        patience: Duration,
    ) -> Outcome<Option<Answer<Came>>> {
        let received = if self.is_closed {
            Received::Closed(None)
        } else {
            let Some(received) = run.receive_during(self.conn, run.wait(patience)) else {
                return Ok(None);
            };
            received
        };
        self.unanswered_bytes = 0;
        self.pending = None;
        self.is_used |= received.transaction().is_some();

        let answer = match (received.transaction(), &received) {
            (Some(refusal), _) if refusal.kind() == Kind::UNSUCCESSFUL => Err(Refusal {
                statuses: refusal.statuses().into_iter().flatten().collect(),
                reason: refusal.refusal_reason(),
                is_close: false,
            }),
            (Some(other), _) => Ok(Came { kind: other.kind(), data: Data::of(&other) }),
            (None, Received::Closed(error)) => {
                self.is_closed = true;
                let reason = error.map(|error| error.to_string()).unwrap_or_default();
                Err(Refusal { statuses: Vec::new(), reason, is_close: true })
            }
            (None, other) => return run.unexpected("a transaction", other),
        };
        Ok(Some(answer))
    }

    pub fn next(&mut self, run: &mut Run<'_>, expected: &str) -> Outcome<Answer<Came>> {
        let patience = run.patience_after(self.unanswered_bytes);
        match self.next_within(run, patience)? {
            Some(answer) => Ok(answer),
            None => run.late_after(expected, patience),
        }
    }

    /// Takes a transaction of this `kind`, or a refusal. A close that comes in place of the first
    /// answer may belong to the request before, so this one is then made again.
    pub fn expect(&mut self, run: &mut Run<'_>, kind: Kind) -> Outcome<Answer> {
        let repeatable = self.pending.clone().filter(|_| self.is_used);
        let answer = self.expect_once(run, kind)?;
        let Some((request, operand)) = repeatable.filter(|_| self.is_closed) else {
            return Ok(answer);
        };

        self.begin(run, request, &operand)?;
        let answer = self.expect_once(run, kind)?;
        if !self.is_closed {
            run.warn("the connection to stay open for the next request", "its close");
        }
        Ok(answer)
    }

    fn expect_once(&mut self, run: &mut Run<'_>, kind: Kind) -> Outcome<Answer> {
        let expected = format!("{} or unsuccessful", kind.name());
        loop {
            let may_answer_identify = std::mem::take(&mut self.may_answer_identify);
            match self.next(run, &expected)? {
                Ok(came) if came.kind == kind => return Ok(Ok(())),
                Ok(came) if came.kind == Kind::SUCCESSFUL && may_answer_identify => {}
                Ok(came) => return fail(expected, came.kind.name()),
                Err(refusal) => return Ok(Err(refusal)),
            }
        }
    }

    /// Makes sure that no answer to identify can come any more.
    pub fn synchronise(&mut self, run: &mut Run<'_>) -> Outcome {
        if self.is_closed || self.may_answer_identify {
            let missing = path(&run.unique_name());
            let _refused = self.retrieve(run, &missing)?;
        }
        if self.is_closed {
            self.reconnect(run)?;
        }
        Ok(())
    }

    /// Makes a request that moves no data.
    pub fn ask(&mut self, run: &mut Run<'_>, kind: Kind, operand: &Operand) -> Outcome<Answer> {
        self.synchronise(run)?;
        self.begin(run, kind, operand)?;
        self.expect(run, Kind::SUCCESSFUL)
    }

    /// Makes a store or append request, up to the server's response.
    pub fn offer(&mut self, run: &mut Run<'_>, kind: Kind, file: &Operand) -> Outcome<Answer> {
        self.begin(run, kind, file)?;
        self.expect(run, Kind::READY_TO_RECEIVE)
    }

    /// Makes a store or append request with these transfers.
    pub fn put(
        &mut self,
        run: &mut Run<'_>,
        kind: Kind,
        file: &Operand,
        transfers: &[Encoder],
    ) -> Outcome<Answer> {
        if let Err(refusal) = self.offer(run, kind, file)? {
            return Ok(Err(refusal));
        }

        self.send_all(run, transfers);
        let answer = self.expect(run, Kind::SUCCESSFUL)?;

        // Transfers that have crossed with the refusal may each be refused too.
        if answer.is_err() && (transfers.len() > 1 || self.next_within(run, WATCH / 2)?.is_some()) {
            self.reconnect(run)?;
        }
        Ok(answer)
    }

    pub fn store(&mut self, run: &mut Run<'_>, file: &Operand, parts: &[Data]) -> Outcome<Answer> {
        self.put(run, Kind::STORE, file, &data::transfers(parts))
    }

    /// Stores a new file of two lines, of which the first is its own name.
    pub fn new_file(&mut self, run: &mut Run<'_>) -> Outcome<(Operand, Vec<Data>)> {
        let file = self.new_path(run);
        let parts = vec![Data::ascii(&format!("ONE {file}\r\nTWO\r\n"))];

        let answer = self.store(run, &file, &parts)?;
        optional(run, answer, "store")?;
        Ok((file, parts))
    }

    /// Takes a file without its heading, and the terminate after it.
    pub fn take_file(&mut self, run: &mut Run<'_>) -> Outcome<Answer<Vec<Data>>> {
        let mut progress = Progress::Start;
        let mut parts = Vec::new();

        while progress != Progress::Complete {
            let came = match self.next(run, progress.expected())? {
                Ok(came) => came,
                Err(refusal) => return Ok(Err(refusal)),
            };
            progress = match progress.after(came.kind) {
                Some(next) if parts.len() < MAX_TRANSFERS => next,
                _ => return fail(progress.expected(), came.kind.name()),
            };
            if came.kind != Kind::HEADING {
                parts.push(came.data);
            }
        }
        Ok(self.expect(run, Kind::SUCCESSFUL)?.map(|()| parts))
    }

    /// Takes the answer to a retrieve or lookup request that has been sent.
    pub fn take_answer(&mut self, run: &mut Run<'_>) -> Outcome<Answer<Vec<Data>>> {
        match self.expect(run, Kind::READY_TO_SEND)? {
            Ok(()) => self.take_file(run),
            Err(refusal) => Ok(Err(refusal)),
        }
    }

    pub fn retrieve(&mut self, run: &mut Run<'_>, file: &Operand) -> Outcome<Answer<Vec<Data>>> {
        self.begin(run, Kind::RETRIEVE, file)?;
        self.take_answer(run)
    }

    /// Fails unless `file` holds `parts`.
    pub fn expect_file(&mut self, run: &mut Run<'_>, file: &Operand, parts: &[Data]) -> Outcome {
        match self.retrieve(run, file)? {
            Ok(got) => data::compare(run, &described(file), parts, &got),
            Err(refusal) => self.fail_to_retrieve(run, file, refusal),
        }
    }

    /// Fails the case for the `refusal` of a file that exists. Skips it if the server's subset has
    /// no retrieve. A server that has lost its place says the same, but not on a new connection.
    pub fn fail_to_retrieve<T>(
        &mut self,
        run: &mut Run<'_>,
        file: &Operand,
        refusal: Refusal,
    ) -> Outcome<T> {
        let is_lacking = |refusal: &Refusal| refusal.statuses.contains(&Status::TRANSACTION_TYPE);

        if is_lacking(&refusal) && !file.is_empty() {
            self.reconnect(run)?;
            if self.retrieve(run, file)?.is_err_and(|again| is_lacking(&again)) {
                return declined(&refusal, "retrieve");
            }
        }
        fail(described(file), refusal)
    }

    /// Fails if `file` can be retrieved.
    pub fn expect_no_file(&mut self, run: &mut Run<'_>, file: &Operand) -> Outcome {
        match self.retrieve(run, file)? {
            Ok(parts) => {
                let bits: usize = parts.iter().map(|part| part.bits).sum();
                fail(format_args!("no file {file}"), format_args!("one of {bits} bits"))
            }
            Err(_) => Ok(()),
        }
    }
}

fn described(file: &Operand) -> String {
    if file.is_empty() { "the open file".into() } else { format!("file {file}") }
}

fn connect(run: &mut Run<'_>) -> Outcome<ConnId> {
    let conn = run.dialogue.connect(run.target.address)?;
    run.dialogue.attach(conn, Service::Rfc114.dissector(), Side::Client);
    Ok(conn)
}

fn delete_all(run: &mut Run<'_>, owner: String, files: &[Operand]) -> Outcome {
    if !files.is_empty() {
        let mut user = User::named(run, owner)?;
        for file in files {
            let _refused = user.ask(run, Kind::DELETE, file)?;
        }
    }
    Ok(())
}

/// A user counts as refused if the server will not even begin to store a file.
pub fn try_logins(run: &mut Run<'_>) -> Result<()> {
    let probe = run.dialogue.connect(run.target.address)?;
    run.dialogue.net.close(probe);

    for login in [run.login()].into_iter().chain(run.target.other_login.clone()) {
        let Ok(mut user) = User::named(run, login.name.clone()) else { return Ok(()) };
        let file = user.new_path(run);

        if let Ok(Err(refusal)) = user.offer(run, Kind::STORE, &file)
            && (refusal.statuses.is_empty() || refusal.statuses.contains(&Status::ACCESS))
        {
            bail!(
                "the server refused to store a file for {}, with {refusal}. Check --login and --other-login",
                login.name
            );
        }
    }
    Ok(())
}
