//! The cases on the form of commands, and on jobs that do not exist, which all dialects share.

use rjescope_dissectors::reply::Meaning::{self, *};
use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::telnet;

use super::jobs::NO_JOB;
use super::user::{NO_PASSWORD, User, declined, shown, shown_or_close};
use super::{BETWEEN_PIECES, QUIET};
use crate::harness::conform::servers::{Case, Outcome, Run, ensure};
use crate::peer::dialogue::Reply;

/// The refusals that fit a line that is no correct command.
pub const MALFORMED: &[Meaning] = &[UnknownCommand, SyntaxError, OperandsMissing, OperandsConflict];

/// The blanks in a line that is far wider than any terminal.
pub const LONG_LINE: usize = 5000;

/// Logs on with a USER line that `send` writes.
fn log_on_by(run: &mut Run<'_>, send: impl FnOnce(&mut Run<'_>, &User)) -> Outcome {
    let mut user = User::connect(run)?;
    send(run, &user);

    let reply = user.answer(run, "USER")?;
    let reply = user.ensure_accepted("USER", reply)?;
    finish_log_on(run, user, reply, "PASS #")
}

/// Goes on after the `reply` to USER. `pass` is the next command, with `#` for the password.
pub fn finish_log_on(run: &mut Run<'_>, mut user: User, reply: Reply, pass: &str) -> Outcome {
    let mut last = Some(reply);
    if last.as_ref().is_some_and(|reply| user.means(reply, &[PasswordNeeded])) {
        let password = user.login.password.as_deref().unwrap_or(NO_PASSWORD);
        let command = pass.replace('#', password);
        last = user.try_ask(run, &command)?;

        // A server may refuse a user whose last session it has not seen end.
        if last.as_ref().is_some_and(|reply| user.means(reply, &[LogOnRefused, NotLoggedOn])) {
            run.pause(QUIET);
            user.try_ask(run, &format!("USER {}", user.login.name))?;
            last = user.try_ask(run, &command)?;
        }
    }

    last = user.give_account(run, last)?;
    ensure(user.is_welcome(last.as_ref()), "the log-on to complete", shown_or_close(last))?;
    user.log_off(run)
}

pub const LOWER_CASE: Case = Case::new(
    "syntax.lower-case",
    "Command names may be in either case.",
    "the user is logged on",
    |run| {
        let mut user = User::connect(run)?;
        let reply = user.accepted(run, &format!("uSer {}", user.login.name))?;
        finish_log_on(run, user, reply, "pass #")
    },
);

pub const UNKNOWN_COMMAND: Case = Case::new(
    "syntax.unknown-command",
    "An unknown command is refused, and the session goes on.",
    "500; another refusal is a warning",
    |run| {
        let mut user = User::log_on(run)?;
        let fitting: &[_] = match user.dialect {
            Dialect::Rfc477 => &[UnknownCommand, SyntaxError],
            _ => &[UnknownCommand],
        };

        user.refused(run, "FROBNICATE", fitting)?;
        // A name that only starts like a command is none.
        user.refused(run, "BYELAW", MALFORMED)?;
        user.log_off(run)
    },
);

pub const ODD_LINES: Case = Case::new(
    "syntax.odd-lines",
    "A very long line is one command, and an empty line does not end the session.",
    "one refusal for the first, and any or none for the second",
    |run| {
        let mut user = User::log_on(run)?;
        user.refused(run, &format!("FROBNICATE{}BYE", " ".repeat(LONG_LINE)), MALFORMED)?;

        user.tell(run, "");
        let mut reply = user.ask(run, "BYE")?;
        if !user.means(&reply, &[LoggedOff, LogOffPending]) {
            reply = user.answer(run, "BYE")?;
        }
        user.ensure_means("BYE", &reply, &[LoggedOff, LogOffPending])
    },
);

pub const MISSING_OPERAND: Case = Case::new(
    "syntax.missing-operand",
    "A command without its operand is refused, and the session goes on.",
    "a refusal for the syntax, or because the command is not implemented",
    |run| {
        let mut user = User::log_on(run)?;
        let commands: &[_] = match user.dialect {
            Dialect::Rfc725 => &["CANCEL", "OUTPUT", "DISCARD", "USER"],
            _ => &["CANCEL", "INPATH", "OUT", "CHANGE", "USER"],
        };

        let fitting = [MALFORMED, &[NotImplemented, FileBusy]].concat();
        for command in commands {
            user.refused(run, command, &fitting)?;
        }
        user.log_off(run)
    },
);

pub const SPLIT_COMMAND: Case = Case::new(
    "syntax.split-command",
    "A command may arrive in pieces.",
    "the user is logged on",
    |run| {
        log_on_by(run, |run, user| {
            for piece in ["US", &format!("ER {}\r", user.login.name), "\n"] {
                run.dialogue.send(user.conn, piece.as_bytes());
                run.pause(BETWEEN_PIECES);
            }
        })
    },
);

pub const MERGED_COMMANDS: Case = Case::new(
    "syntax.merged-commands",
    "Commands that arrive together are each answered, in order.",
    "two refusals, and then the answer to BYE; only RFC 725 makes anything else a failure",
    |run| {
        let mut user = User::log_on(run)?;
        let commands = ["FROBNICATE", &format!("CANCEL {NO_JOB}"), "BYE"];

        let mut bytes = Vec::new();
        for command in commands {
            telnet::encode_line(command.as_bytes(), &mut bytes);
        }
        run.dialogue.send(user.conn, &bytes);

        let is_required = user.dialect == Dialect::Rfc725;
        let mut take_answers = |run: &mut Run<'_>| {
            for command in &commands[..2] {
                let reply = user.answer(run, command)?;
                let expected = format!("a refusal of {command}");
                ensure(user.is_refusal(&reply), expected, shown(&reply))?;
            }
            let reply = user.answer(run, "BYE")?;
            user.ensure_means("BYE", &reply, &[LoggedOff, LogOffPending])
        };
        if is_required { take_answers(run) } else { run.implied(take_answers) }
    },
);

pub const TELNET_COMMANDS: Case = Case::new(
    "syntax.telnet-commands",
    "Telnet commands are no part of a line.",
    "a NOP of the new Telnet or of the old is ignored; an option that is not is a warning",
    |run| {
        let with = |run: &mut Run<'_>, command: telnet::Command| {
            log_on_by(run, |run, user| {
                let mut bytes = b"US".to_vec();
                command.encode(&mut bytes);
                telnet::encode_line(format!("ER {}", user.login.name).as_bytes(), &mut bytes);
                run.dialogue.send(user.conn, &bytes);
            })
        };

        match with(run, telnet::Command::NOP) {
            Ok(()) => run.implied(|run| with(run, telnet::Command::OFFER)),
            Err(failure) => with(run, telnet::Command::OLD_NOP).map_err(|_| failure),
        }
    },
);

pub const BROKEN_LINE: Case = Case::new(
    "syntax.broken-line",
    "A connection that is reset inside a command does not harm the next.",
    "the next user is logged on",
    |run| {
        let user = User::connect(run)?;
        run.dialogue.send(user.conn, b"USER HALF");
        run.pause(BETWEEN_PIECES);
        run.dialogue.net.abort(user.conn);

        User::log_on(run).map(drop)
    },
);

pub const SILENT_PEER: Case = Case::new(
    "session.silent-peer",
    "A connection that stops inside a command does not hold up another.",
    "the other user is logged on; a warning if not, since a server may have room for only one",
    |run| {
        let silent = User::connect(run)?;
        run.dialogue.send(silent.conn, b"USER HALF");
        run.pause(BETWEEN_PIECES);

        run.implied(|run| User::log_on(run).map(drop))
    },
);

/// Sends a command about a job that does not exist. `#` in `form` stands for the id.
pub fn unknown_job(run: &mut Run<'_>, form: &str) -> Outcome {
    let mut user = User::log_on(run)?;
    let command = form.replace('#', NO_JOB);
    let reply = user.ask(run, &command)?;
    user.warn_if_unknown(run, &command, &reply);
    user.skip_if_lacking(&command, &reply)?;

    // A server whose ids have a form of their own may find this one malformed.
    user.ensure_refused(run, &command, &reply, &fitting_unknown_job(user.dialect))
}

fn fitting_unknown_job(dialect: Dialect) -> Vec<Meaning> {
    match dialect {
        Dialect::Rfc725 => vec![JobUnknown, SyntaxError, FileNotFound, FileBusy],
        Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477 => vec![JobUnknown, SyntaxError],
    }
}

/// What [`unknown_job`] allows.
pub const UNKNOWN_JOB: &str = "a refusal that says so; one as not implemented is a skip";

pub const CANCEL_UNKNOWN: Case =
    Case::new("cancel.unknown", "CANCEL of an unknown job is refused.", UNKNOWN_JOB, |run| {
        unknown_job(run, "CANCEL #")
    });

pub const ALTER_UNKNOWN: Case =
    Case::new("alter.unknown", "ALTER of an unknown job is refused.", UNKNOWN_JOB, |run| {
        unknown_job(run, "ALTER # PRIORITY=3")
    });

pub const ALTER_JOB: Case = Case::new(
    "alter.job",
    "ALTER changes a job, where the site knows the option, and does not lose it.",
    "any refusal is a skip, since the options are the site's own",
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.kept_job(run)?;

        let command = format!("ALTER {} PRIORITY=3", submitted.id()?);
        let reply = user.ask(run, &command)?;
        user.ensure_kept(run, &submitted)?;
        if user.is_refusal(&reply) { declined(&command, &reply) } else { Ok(()) }
    },
);

pub const STATUS_SERVER: Case = Case::new(
    "status.server",
    "STATUS tells of the server.",
    "any status reply; a refusal as not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let reply = user.ask(run, "STATUS")?;

        // RFC 407 describes this form, but leaves it out of its grammar.
        if user.dialect == Dialect::Rfc407 && user.means(&reply, MALFORMED) {
            return declined("STATUS", &reply);
        }
        user.skip_if_lacking("STATUS", &reply)?;
        user.ensure_accepted("STATUS", reply).map(drop)
    },
);

pub const STATUS_JOB: Case = Case::new(
    "status.job",
    "STATUS tells of a job, before it has run and after, and leaves it as it is.",
    "any status reply; a refusal as not implemented is a skip",
    |run| {
        let mut user = User::log_on(run)?;
        let submitted = user.submit_kept(run)?;
        let command = format!("STATUS {}", submitted.id()?);
        user.optional(run, &command)?;

        user.let_finish(run, &submitted)?;
        user.accepted(run, &command)?;
        user.ensure_kept(run, &submitted)
    },
);

pub const OP_MESSAGE: Case = Case::new(
    "op.message",
    "OP is accepted, and in RFC 360 and 407 so is an OP without text, which takes it back.",
    "200; a refusal as not implemented or for now is a skip",
    |run| {
        const COMMAND: &str = "OP This is a conformance test. Please ignore it.";

        let mut user = User::log_on(run)?;
        let reply = user.ask(run, COMMAND)?;
        if user.means(&reply, &[NotPossibleNow]) {
            return declined(COMMAND, &reply);
        }
        user.warn_if_unknown(run, COMMAND, &reply);
        user.skip_if_lacking(COMMAND, &reply)?;
        user.ensure_accepted(COMMAND, reply)?;

        if user.dialect != Dialect::Rfc725 {
            user.accepted(run, "OP")?;
        }
        Ok(())
    },
);
