//! A terminal's console, as the cases use it.
//!
//! Any line may be an answer, an alert or news of a job, so the terminal only collects them. Its
//! short waits decide how much a case can notice, and never whether a lawful server passes.

use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use anyhow::{Result, bail};
use rjescope_dissectors::Side;
use rjescope_dissectors::netrjs::console::{self, Notice, Number, SignOnAnswer};
use rjescope_dissectors::netrjs::{Channel, Device};
use rjescope_dissectors::recognize::Service;

use super::printer::Output;
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::harness::conform::servers::{Outcome, Run, fail, quoted, skip};
use crate::peer::dialogue::{Received, Wait};
use crate::transport::{ConnId, Direction};

/// A prompt server has done what it was told once it has been quiet for this long.
const SETTLE: Duration = Duration::from_millis(10);
/// How long to wait before something that was refused is tried again.
pub const RETRY: Duration = Duration::from_millis(30);
/// How long to watch for something that must not happen.
pub const WATCH: Duration = Duration::from_millis(60);
/// The longest wait for something that a server may leave out.
const MAX_OPTIONAL_WAIT: Duration = Duration::from_secs(1);

/// The outputs that the server still has for a terminal, by job name. Its sessions share the list.
pub type Owed = Rc<RefCell<Vec<(String, Device)>>>;

pub struct Terminal {
    pub login: Credentials,
    pub console: ConnId,
    /// The server's host with the socket S, if that is known.
    pub base: Option<Address>,
    /// Every line since the greeting.
    pub heard: Vec<String>,
    /// The server has closed the console.
    pub is_closed: bool,
    /// How long the server took to answer SIGNON.
    pub lag: Duration,
    /// Output channels that are open, and on which nothing has come.
    pub idle: Vec<(Device, ConnId)>,
    /// The outputs that have come, and that no case has asked for yet.
    pub taken: Vec<Output>,
    pub owed: Owed,
}

/// How long to wait for something that a server may leave out.
pub fn optional_wait(run: &Run<'_>) -> Duration {
    run.target.timeout.min(MAX_OPTIONAL_WAIT)
}

impl Terminal {
    /// Opens a console for `login`, and waits for the READY message.
    pub fn connect(run: &mut Run<'_>, login: Credentials) -> Outcome<Self> {
        let console = run.dialogue.connect(run.target.address)?;
        run.dialogue.attach(console, Service::Console.dissector(), Side::Client);

        let until = run.deadline();
        let greeting = loop {
            match run.receive(console, "a READY message")? {
                Received::Line(line) if console::is_greeting(&line.to_uppercase()) => break line,
                Received::Line(_) if run.now() < until => {}
                other => return run.unexpected("a READY message", &other),
            }
        };

        let server = run.dialogue.ends(console).peer;
        let announced = console::announced_base(&greeting).map(|(base, _)| base as u32);
        let of_contact = server.is_arpanet().then_some(server.port());
        let base = run.target.data_base.or(of_contact).or(announced);

        Ok(Self {
            login,
            console,
            base: base.map(|base| server.with_port(base)),
            heard: Vec::new(),
            is_closed: false,
            lag: Duration::ZERO,
            idle: Vec::new(),
            taken: Vec::new(),
            owed: Owed::default(),
        })
    }

    /// A session of the user. What its jobs leave at the server is taken after the case.
    pub fn sign_on(run: &mut Run<'_>) -> Outcome<Self> {
        let login = run.login();
        Self::sign_on_as(run, login)
    }

    pub fn sign_on_as(run: &mut Run<'_>, login: Credentials) -> Outcome<Self> {
        let terminal = Self::start_session(run, &login)?;

        let owed = terminal.owed.clone();
        run.defer(move |run| take_what_is_left(run, &login, owed));
        Ok(terminal)
    }

    /// A later session of the same terminal.
    pub fn sign_on_again(&self, run: &mut Run<'_>) -> Outcome<Self> {
        Ok(Self { owed: self.owed.clone(), ..Self::start_session(run, &self.login)? })
    }

    /// A server may refuse a terminal for a while: if it has no port free, or has not yet seen the
    /// last session end. It is then called again.
    fn start_session(run: &mut Run<'_>, login: &Credentials) -> Outcome<Self> {
        let until = run.deadline();
        loop {
            let mut terminal = Self::connect(run, login.clone())?;
            terminal.send_sign_on(run, login);

            if terminal.is_accepted(run, Duration::ZERO) {
                return Ok(terminal);
            }
            if run.now() > until {
                return fail("a session after SIGNON", terminal.refusal());
            }
            run.dialogue.net.close(terminal.console);
            run.pause(WATCH);
        }
    }

    /// Whether the sign-on has succeeded. An answer in words that are new to us means so only if
    /// the reader can be opened within `patience`, and stays open.
    fn is_accepted(&mut self, run: &mut Run<'_>, patience: Duration) -> bool {
        let answer = self.heard.first().map_or("", String::as_str).replace(char::is_numeric, "");
        if self.is_closed || run.target.welcomes.borrow().contains(&answer) {
            return !self.is_closed;
        }

        let until = run.now() + patience;
        while !self.keeps_reader_open(run) {
            if self.is_closed || run.now() >= until {
                return false;
            }
            run.pause(RETRY);
        }

        run.target.welcomes.borrow_mut().push(answer);
        true
    }

    fn keeps_reader_open(&mut self, run: &mut Run<'_>) -> bool {
        let reader = match self.try_reader(run) {
            Ok(Some(reader)) => reader,
            Ok(None) => return false,
            // Without S there is no way to tell.
            Err(_) => return true,
        };

        let is_refused = reader.closes_within(run, 4 * WATCH);
        reader.close(run);
        self.listen(run, WATCH);
        !is_refused && !self.is_closed
    }

    /// How the server has refused the sign-on.
    fn refusal(&self) -> String {
        match self.heard.first() {
            Some(line) => format!("{}, and no reader", quoted(line)),
            None if self.is_closed => "the close of the console".into(),
            None => "no answer, and no reader".into(),
        }
    }

    /// Sends SIGNON, and takes the answer if there is one.
    pub fn send_sign_on(&mut self, run: &mut Run<'_>, login: &Credentials) {
        let start = run.now();
        self.say(run, &sign_on_line(run, login));

        if self.hear(run, optional_wait(run)) {
            self.lag = (run.now() - start).min(WATCH);
        }
        self.settle(run);
    }

    pub fn say(&self, run: &mut Run<'_>, line: &str) {
        run.dialogue.say(self.console, line);
    }

    /// Sends a command, and gives the server the time to carry it out. The command need not be
    /// answered, so STATUS follows it.
    pub fn command(&mut self, run: &mut Run<'_>, line: &str) {
        self.listen(run, Duration::ZERO);
        self.say(run, line);
        self.say(run, "STATUS");

        let until = run.now() + optional_wait(run);
        while run.now() < until && self.hear(run, until.saturating_sub(run.now())) {
            if self.heard.last().is_some_and(|line| may_answer_status(line)) {
                break;
            }
        }
        self.settle(run);
    }

    /// Takes the next line. False if none comes within `patience`, or if the console is closed.
    pub fn hear(&mut self, run: &mut Run<'_>, patience: Duration) -> bool {
        self.hear_during(run, run.wait(patience))
    }

    fn hear_during(&mut self, run: &mut Run<'_>, wait: Wait) -> bool {
        while !self.is_closed {
            match run.receive_during(self.console, wait) {
                Some(Received::Line(line)) => {
                    self.heard.push(line);
                    return true;
                }
                Some(Received::Closed(_)) => self.is_closed = true,
                Some(_) => {}
                None => break,
            }
        }
        false
    }

    /// Takes lines until the server has been quiet for the time `quiet`.
    pub fn listen(&mut self, run: &mut Run<'_>, quiet: Duration) {
        let until = run.now() + quiet + optional_wait(run);
        while self.hear(run, quiet) && run.now() < until {}
    }

    /// Lets the server finish what it has been told.
    pub fn settle(&mut self, run: &mut Run<'_>) {
        self.listen(run, SETTLE + 2 * self.lag);
    }

    /// Lets the server finish, and returns how many lines have come by then.
    pub fn mark(&mut self, run: &mut Run<'_>) -> usize {
        self.listen(run, WATCH + self.lag);
        self.heard.len()
    }

    /// Fails unless `count` lines come after the `mark`, in any wording.
    pub fn expect_lines(
        &mut self,
        run: &mut Run<'_>,
        mark: usize,
        count: usize,
        expected: &str,
    ) -> Outcome {
        while self.heard.len() < mark + count {
            if self.hear(run, run.target.timeout) {
                continue;
            }
            return match self.heard.len() - mark {
                _ if self.is_closed => fail(expected, "the close of the console"),
                0 => run.late(expected),
                some => fail(expected, format_args!("only {some}")),
            };
        }
        Ok(())
    }

    /// The first line after the `mark` that has `text` in it.
    pub fn line_with(&self, mark: usize, text: &str) -> Option<&String> {
        self.heard[mark..].iter().find(|line| line.to_uppercase().contains(text))
    }

    /// Whether the server closes the console within `patience`.
    pub fn closes_within(&mut self, run: &mut Run<'_>, patience: Duration) -> bool {
        let wait = run.wait(patience);
        while !self.is_closed && !run.is_over(wait) {
            self.hear_during(run, wait);
        }
        self.is_closed
    }

    /// Fails unless the server closes the console. `cause` is what should make it do so.
    pub fn expect_close(&mut self, run: &mut Run<'_>, cause: &str) -> Outcome {
        if !self.closes_within(run, run.target.timeout) {
            return run.late(format_args!("the close of the console after {cause}"));
        }
        run.dialogue.net.close(self.console);
        Ok(())
    }

    /// Fails if the server closes the console. `cause` is what must not make it do so.
    pub fn expect_open(&mut self, run: &mut Run<'_>, cause: &str) -> Outcome {
        self.settle(run);
        if self.closes_within(run, WATCH) {
            let expected = format_args!("the session to go on after {cause}");
            return fail(expected, "the close of the console");
        }
        Ok(())
    }

    pub fn sign_off(&mut self, run: &mut Run<'_>) -> Outcome {
        self.say(run, "SIGNOFF");
        self.expect_close(run, "SIGNOFF")
    }

    /// Ends the session as a host that fails does.
    pub fn crash(&mut self, run: &mut Run<'_>) {
        run.dialogue.net.abort(self.console);
        run.pause(WATCH + self.lag);
    }

    /// Tries once to open the channel of `device`. None if no connection comes about.
    pub fn try_channel(&self, run: &mut Run<'_>, device: Device) -> Outcome<Option<ConnId>> {
        let Some(base) = self.base else {
            return skip("the greeting announces no S for the channels: give --data-base S");
        };
        let address = base.with_port(base.port().saturating_add(device.socket_offset().into()));
        let direction = if device == Device::READER { Direction::Send } else { Direction::Receive };

        let Ok(conn) = run.dialogue.connect_data(address, direction) else { return Ok(None) };
        let channel = Channel::new(device, Some(run.target.charset));
        run.dialogue.attach(conn, Box::new(channel), Side::Client);
        Ok(Some(conn))
    }
}

/// False for a message that is known to be something else, such as late news of an output.
fn may_answer_status(line: &str) -> bool {
    const ANSWERS: [Number; 4] =
        [Number::JOB_COUNT, Number::NO_JOBS, Number::JOB_LIST, Number::JOB_STATUS];

    Notice::parse(line)
        .is_none_or(|notice| !notice.number.is_known() || ANSWERS.contains(&notice.number))
}

pub fn sign_on_line(run: &Run<'_>, login: &Credentials) -> String {
    run.target.signon.line(&login.name, login.password.as_deref())
}

/// Takes the output that a case has left at the server.
fn take_what_is_left(run: &mut Run<'_>, login: &Credentials, owed: Owed) -> Outcome {
    // A server may refuse a terminal whose last session it has not yet seen end.
    run.pause(SETTLE);

    let left = owed.borrow().clone();
    if left.is_empty() {
        return Ok(());
    }

    let mut terminal = Terminal { owed, ..Terminal::start_session(run, login)? };
    for (name, device) in left {
        terminal.say(run, &format!("RESET {name}"));
        terminal.take_within(run, &name, device, 2 * optional_wait(run))?;
    }
    terminal.sign_off(run)
}

/// Signs on once for each login, and so also learns the words with which the server accepts one.
pub fn try_logins(run: &mut Run<'_>) -> Result<()> {
    let probe = run.dialogue.connect(run.target.address)?;
    run.dialogue.net.close(probe);

    for login in [run.login()].into_iter().chain(run.target.other_login.clone()) {
        let Ok(mut terminal) = Terminal::connect(run, login.clone()) else { return Ok(()) };
        terminal.send_sign_on(run, &login);

        let says_no = |line: &String| console::sign_on_answer(line) == Some(SignOnAnswer::Refused);
        let patience =
            if terminal.heard.iter().any(says_no) { Duration::ZERO } else { optional_wait(run) };
        if !terminal.is_accepted(run, patience) {
            bail!(
                "the server refused the sign-on of {}: {}. Check --login, --other-login and --signon",
                login.name,
                terminal.refusal()
            );
        }

        run.dialogue.net.close(terminal.console);
        terminal.closes_within(run, optional_wait(run));
    }
    Ok(())
}
