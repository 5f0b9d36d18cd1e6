//! The general conventions of commands, each judged by a job that goes round.

use rjescope_dissectors::reply::Meaning::*;
use rjescope_dissectors::rje::{Dialect, Integer, Notation};

use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::rje::QUIET;
use crate::harness::conform::servers::rje::socket::Socket;
use crate::harness::conform::servers::rje::syntax::{LONG_LINE, MALFORMED, finish_log_on};
use crate::harness::conform::servers::rje::user::{NO_HOST, User, shown};
use crate::harness::conform::servers::{Case, Outcome, Run, fail, skip};
use crate::peer::dialogue::Reply;

const BOTH_TAKE_EFFECT: &str = "INPATH and OUT are accepted, and a job goes round by them";

pub const GREETING: Case = Case::new(
    "syntax.greeting",
    "The server greets with 300, or in RFC 360 and 407 may say nothing.",
    "300, with any other news before it",
    |run| {
        let mut user = User::connect(run)?;
        if user.dialect == Dialect::Rfc477 {
            user.await_news(run, &[Greeting])?;
        }
        user.wait(run, QUIET, |user| user.has_news(&[Greeting]))?;

        let is_no_greeting =
            |reply: &&Reply| !reply.code.is_commentary() && !user.means(reply, &[Greeting]);
        match user.news.iter().find(is_no_greeting) {
            Some(reply) => fail(user.codes(&[Greeting]), shown(reply)),
            None => Ok(()),
        }
    },
);

/// Runs a job with an INPATH and an OUT that `write` makes from the two sockets.
fn round_trip_by(
    run: &mut Run<'_>,
    write: impl FnOnce(&Socket, &Socket) -> [String; 2],
) -> Outcome<User> {
    let mut user = User::log_on(run)?;
    let reader = Socket::reader(run, &user)?;
    let printer = Socket::printer(run, &user)?;

    for command in write(&reader, &printer) {
        user.accepted(run, &command)?;
    }
    let job = Job::small(run);
    user.cycle(run, &reader, &printer, &job)?;
    Ok(user)
}

pub const LOWER_CASE_OPERANDS: Case = Case::new(
    "syntax.lower-case-operands",
    "The letters of numbers, attributes and dispositions may be in either case.",
    BOTH_TAKE_EFFECT,
    |run| {
        let mut user = round_trip_by(run, |reader, printer| {
            let commands =
                [format!("INPATH={}", reader.pathname), format!("OUT={}", printer.pathname)];
            commands.map(|command| command.to_ascii_lowercase())
        })?;
        user.accepted(run, "out=(d)").map(drop)
    },
);

pub const EQUALS_SIGN: Case = Case::new(
    "syntax.equals-sign",
    "An equals sign may follow the command's name.",
    "the user is logged on",
    |run| {
        for equals in ["=", " = "] {
            let mut user = User::connect(run)?;
            let reply = user.accepted(run, &format!("USER{equals}{}", user.login.name))?;
            finish_log_on(run, user, reply, &format!("PASS{equals}#"))?;
        }
        Ok(())
    },
);

pub const NO_EQUALS_SIGN: Case = Case::new(
    "syntax.no-equals-sign",
    "The equals sign may be left out, except in OUT and CHANGE.",
    "the commands are accepted and take effect, and OUT without it is refused",
    |run| {
        let mut user = round_trip_by(run, |reader, printer| {
            [format!("INPATH {}", reader.pathname), format!("OUT={}", printer.pathname)]
        })?;

        if user.dialect != Dialect::Rfc477 {
            let job = Job::small(run);
            let reader = Socket::reader(run, &user)?;
            user.accepted(run, "OUT=(D)")?;
            let reading =
                user.begin_by(run, &format!("INPUT {}", reader.pathname), &reader, &job)?;
            user.finish(run, reading)?;
        }
        run.implied(|run| user.refused(run, "OUT (D)", MALFORMED))?;

        for command in ["INID SOMEONE", "INPASS SECRET", "OUTUSER SOMEONE", "OUTPASS SECRET"] {
            let reply = user.ask(run, command)?;
            if !user.means(&reply, &[NotImplemented]) {
                user.ensure_accepted(command, reply)?;
            }
        }
        Ok(())
    },
);

pub const BLANKS: Case = Case::new(
    "syntax.blanks",
    "Blanks may stand before, between and after the elements of a command.",
    BOTH_TAKE_EFFECT,
    |run| {
        let mut user = User::connect(run)?;
        let reply = user.accepted(run, &format!("  USER   {}  ", user.login.name))?;
        finish_log_on(run, user, reply, "PASS   #  ")?;

        let spaced = |socket: &Socket| socket.pathname.replace(':', " : ");
        round_trip_by(run, |reader, printer| {
            [format!("  INPATH   =  {}  ", spaced(reader)), format!("OUT  =  {} ", spaced(printer))]
        })
        .map(drop)
    },
);

pub const LONG_LINES: Case =
    Case::new("syntax.long-line", "A command line may have any length.", BOTH_TAKE_EFFECT, |run| {
        let blanks = " ".repeat(LONG_LINE);
        round_trip_by(run, |reader, printer| {
            [
                format!("INPATH{blanks}={}", reader.pathname),
                format!("OUT{blanks}={}", printer.pathname),
            ]
        })
        .map(drop)
    });

pub const LONE_LINE_ENDS: Case = Case::new(
    "syntax.lone-line-ends",
    "CR and LF are ignored, except as the pair that ends a command.",
    BOTH_TAKE_EFFECT,
    |run| {
        let mut user = User::log_on(run)?;
        let reader = Socket::reader(run, &user)?;
        let printer = Socket::printer(run, &user)?;

        let inpath = format!("INPATH=\n{}\r\n", reader.pathname);
        let out = format!("OUT=\r{}\r\n", printer.pathname);
        for (line, what) in [(inpath, "INPATH with an LF in it"), (out, "OUT with a CR in it")] {
            run.dialogue.send(user.conn, line.as_bytes());
            let reply = user.answer(run, what)?;
            user.ensure_accepted(what, reply)?;
        }

        let job = Job::small(run);
        user.cycle(run, &reader, &printer, &job).map(drop)
    },
);

pub const BAD_OPERAND: Case = Case::new(
    "syntax.bad-operand",
    "A command with a malformed operand is refused, and totally ignored.",
    "a refusal for the syntax; the pathnames from before stay in force",
    |run| {
        let mut user = User::log_on(run)?;
        let reader = user.read_from_socket(run)?;
        let printer = user.print_to_socket(run)?;

        let number = Integer::new(reader.listener.address.port().into(), user.dialect);
        let fitting = [MALFORMED, &[NotImplemented]].concat();
        for command in ["INPATH=:::", "OUT=(Q)", "OUT=(S)", &format!("INPATH={number}:Q")] {
            user.refused(run, command, &fitting)?;
        }

        let job = Job::small(run);
        user.cycle(run, &reader, &printer, &job).map(drop)
    },
);

/// The pathname of `socket` with its number in another `notation`.
fn written(socket: &Socket, notation: Notation) -> String {
    let number = Integer { value: socket.listener.address.port().into(), notation };
    format!("{number}:T")
}

pub const NUMBER_BASES: Case = Case::new(
    "syntax.number-bases",
    "A socket may be written in decimal, octal or hexadecimal.",
    BOTH_TAKE_EFFECT,
    |run| {
        let mut letters = vec![('H', 'O'), ('O', 'H')];
        if Dialect::of(run.target.protocol) == Some(Dialect::Rfc477) {
            letters.extend([('X', 'D'), ('D', 'X')]);
        }

        for (input, output) in letters {
            let user = round_trip_by(run, |reader, printer| {
                [
                    format!("INPATH={}", written(reader, Notation::Prefixed(input))),
                    format!("OUT={}", written(printer, Notation::Prefixed(output))),
                ]
            })?;
            user.log_off(run)?;
        }
        Ok(())
    },
);

pub const HOST_FORMS: Case = Case::new(
    "syntax.host-forms",
    "A pathname may have a host and a socket, or a host and a file.",
    "INPATH is accepted, or refused for something else than its syntax; otherwise a warning",
    |run| {
        // No INPUT follows, so the server connects to nobody.
        let mut user = User::log_on(run)?;
        let [host, socket] = [1, 4001].map(|number| Integer::new(number, user.dialect));

        for pathname in
            [format!("{host},{socket}"), format!("{host}/deck"), format!("{host}:AE/a.b")]
        {
            let reply = user.ask(run, &format!("INPATH={pathname}"))?;
            if user.means(&reply, &[UnknownCommand, SyntaxError, OperandsMissing]) {
                run.warn(format_args!("{pathname} to be read as a pathname"), shown(&reply));
            }
        }
        Ok(())
    },
);

pub const HOST_AND_SOCKET: Case = Case::new(
    "syntax.host-and-socket",
    "A host may be named before a socket.",
    BOTH_TAKE_EFFECT,
    |run| {
        let user = User::connect(run)?;
        let Some(host) = user.own_host(run) else { return skip(NO_HOST) };
        user.hang_up(run);
        round_trip_by(run, |reader, printer| {
            [
                format!("INPATH={host},{}", reader.pathname),
                format!("OUT={host},{}", printer.pathname),
            ]
        })
        .map(drop)
    },
);
