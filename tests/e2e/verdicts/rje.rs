//! Our RJE servers behind a front that gives them another site's habits, or a fault.

use std::io::{BufRead, BufReader, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use super::{assert_verdict, listen};
use crate::support::live::Server;
use crate::support::proxy::Change::To;
use crate::support::proxy::{Fault, Proxy};
use crate::support::timing::in_parallel;

const USERS: &str = "--user ann:sesame --user bob:builder";
const LOGINS: &str = "--login ann:sesame --other-login bob:builder";

/// The id that stands for `J1`.
const LETTERS: &str = "QWERTY";

/// The RFC states nothing against any of them.
#[derive(Clone, Copy, PartialEq)]
enum Habit {
    /// Every other INPUT has to be tried again.
    Busy,
    /// Every other call has to be tried again.
    Full,
    /// It has no card reader for the second user.
    OneReader,
    NoOperator,
    /// It logs a user on without an account, and then takes no job.
    NeedsAccount,
    IdOfLetters,
    /// It asks for the deck of SCHED INPUT before it looks who is there.
    AsksForDeck,
}

impl Habit {
    /// The front's own answer to `command`, which comes after the `earlier` ones. An empty one
    /// takes the line in silence.
    fn answer(self, command: &str, earlier: &[String]) -> Option<&'static str> {
        let count = |start| earlier.iter().filter(|line| line.starts_with(start)).count();

        match (self, command.split(' ').next()?) {
            (Self::Busy, "INPUT") if count("INPUT") % 2 == 0 => Some("504 Try again"),
            (Self::OneReader, "INPUT") if count("USER bob") > 0 => Some("505 The reader is in use"),
            (Self::NoOperator, "OP") => Some("504 Nobody is on duty"),
            (Self::NeedsAccount, "SCHED") if count("ACCT") == 0 => Some("532 Give an account"),
            (Self::AsksForDeck, "SCHED") => Some("125 Go on"),
            (Self::AsksForDeck, ".") => Some("530 Log on first"),
            (Self::AsksForDeck, _) if count("SCHED") > count(".") => Some(""),
            _ => None,
        }
    }

    fn reword(self, reply: String) -> String {
        match self {
            Self::IdOfLetters if reply.starts_with("260") => {
                format!("260 Queued 9 cards under ticket {LETTERS}")
            }
            Self::IdOfLetters => reply.replace("J1", LETTERS),
            _ => reply,
        }
    }
}

fn lines(stream: &TcpStream) -> impl Iterator<Item = String> {
    BufReader::new(stream).lines().map_while(Result::ok)
}

fn say(mut stream: &TcpStream, line: &str) {
    let _ = stream.write_all(format!("{line}\r\n").as_bytes());
}

/// Passes a control connection on, line by line. Data connections go around it.
fn relay(user: &TcpStream, server: &TcpStream, habit: Habit) {
    thread::scope(|scope| {
        scope.spawn(|| {
            lines(server).for_each(|reply| say(user, &habit.reword(reply)));
            let _ = user.shutdown(Shutdown::Write);
        });

        let mut earlier = Vec::new();
        for command in lines(user) {
            match habit.answer(&command, &earlier) {
                Some("") => {}
                Some(reply) => say(user, reply),
                None => say(server, &command.replace(LETTERS, "J1")),
            }
            earlier.push(command);
        }
        let _ = server.shutdown(Shutdown::Write);
    });
}

fn front(server: &Server, habit: Habit) -> u16 {
    let address = server.address;
    let calls = Arc::new(AtomicUsize::new(0));

    listen(move |user| {
        // A call that sends nothing only looks whether there is a server.
        if habit == Habit::Full && user.peek(&mut [0]).is_ok_and(|count| count > 0) {
            let is_turned_away = calls.fetch_add(1, Ordering::SeqCst).is_multiple_of(2);
            if is_turned_away {
                say(&user, "401 No room now");
                return;
            }
        }
        relay(&user, &TcpStream::connect(address).unwrap(), habit);
    })
}

fn serve_for(id: &str) -> Server {
    let (protocol, _) = id.split_once('.').unwrap();
    Server::start(&format!("{protocol} {USERS}"))
}

#[test]
fn no_lawful_habit_fails_a_case() {
    let rows = [
        (Habit::Busy, "rfc407.output.job-at-a-time", "pass"),
        (Habit::Full, "rfc407.session.job-survives", "pass"),
        (Habit::OneReader, "rfc407.session.concurrent", "warn"),
        (Habit::NoOperator, "rfc407.op.message", "skip"),
        (Habit::NeedsAccount, "rfc725.data.lines", "pass"),
        (Habit::IdOfLetters, "rfc407.output.change", "pass"),
        (Habit::AsksForDeck, "rfc725.log-on.needed", "warn"),
    ];

    in_parallel(rows, |(habit, id, verdict)| {
        let server = serve_for(id);
        let options = format!("{LOGINS} --account 1234");
        assert_verdict(front(&server, habit), id, &options, verdict, "");
    });
}

/// The case, what the user sends, what the server gets instead, and what the report must say.
#[rustfmt::skip]
const MISREADINGS: &[(&str, &[u8], &[u8], &str)] = &[
    ("rfc407.output.punch-not-printed", b"OUT=D", b"OUT B=D", "its cards at the printer"),
    ("rfc407.cancel.punch", b"CANCEL J1", b"CHANGE J1=(D)", "the punch output to be gone"),
    // The descriptor of a block that is a marker, and of one that ends a record.
    ("rfc725.data.restart-markers", b"\x10\0\x07", b"\x80\0\x07", "no restart marker among"),
];

#[test]
fn each_misreading_fails_its_case_for_its_own_reason() {
    in_parallel(MISREADINGS, |&(id, at, instead, words)| {
        let server = serve_for(id);
        let fault = Fault { by_server: false, at, change: To(instead) };
        let (_proxy, port) = Proxy::start(server.address.port(), fault);
        assert_verdict(port, id, LOGINS, "FAIL", words);
    });
}

#[test]
fn a_line_of_ebcdic_ends_with_nl_and_a_server_that_wants_cr_lf_gets_a_warning() {
    const NL: &[u8] = b"\x15";
    const CR_LF: &[u8] = b"\x0d\x25";
    const BLANK: &[u8] = b"\x40";

    // The server does not see the line end that it is not to know.
    in_parallel([(CR_LF, "pass"), (NL, "warn")], |(unknown, verdict)| {
        let id = "rfc725.data.ebcdic-lines";
        let server = serve_for(id);
        let fault = Fault { by_server: false, at: unknown, change: To(BLANK) };
        let (_proxy, port) = Proxy::start(server.address.port(), fault);
        assert_verdict(port, id, LOGINS, verdict, "");
    });
}

#[test]
fn a_card_that_is_added_to_the_punch_output_is_a_warning() {
    let id = "rfc407.output.punch";
    let server = serve_for(id);
    let fault = Fault { by_server: false, at: b"AFTER ONE", change: To(b"\r\nAFTER ONE") };
    let (_proxy, port) = Proxy::start(server.address.port(), fault);

    assert_verdict(port, id, LOGINS, "warn", "data card 3 of 11");
}
