//! The FTP dialogue in which an RJE server moves a job's file.

use super::{MAX_LOGINS, Session, rules};
use crate::check::{ConnInfo, Position, Reporter};
use crate::codec::escape::escaped;
use crate::expect::JobFile;
use crate::ftp::{Era, Parameters, Request};
use crate::message::Message;
use crate::rje::{Dialect, Dialects};
use crate::transfer::Role;
use crate::{Event, Side};

const UCSB_ORDER: [&str; 9] =
    ["USER", "PASS", "ACCT", "BYTE", "ALLO", "TYPE", "STRU", "MODE", "SOCK"];

pub struct Ftp {
    file: JobFile,
    /// The file name shows that it is this session's.
    certain: bool,
    whole: bool,
    /// USER and PASS: where each stood, and whether the RJE user had given it.
    login: [Option<(Position, bool)>; 2],
    /// The FTP server has refused something, so the RJE server may try what else it can.
    refused: bool,
    transfers: u32,
    /// The furthest of [`UCSB_ORDER`] so far.
    furthest: usize,
}

impl Session {
    pub(crate) fn ftp(&self, file: &JobFile, info: ConnInfo<'_>) -> Ftp {
        Ftp {
            file: file.clone(),
            certain: info.certain,
            whole: true,
            login: [None; 2],
            refused: false,
            transfers: 0,
            furthest: 0,
        }
    }
}

impl Ftp {
    pub fn lost(&mut self, session: &mut Session) {
        session.may_lack_cards = true;
        self.whole = false;
    }

    pub(crate) fn event(
        &mut self,
        event: &Event<'_>,
        session: &Session,
        reporter: &mut Reporter<'_>,
    ) {
        // In RFC 725 the user runs FTP as they please.
        if !self.whole || !session.whole || session.is_only(Dialects::RFC725) {
            return;
        }
        match &event.message {
            Message::FtpReply(answer) => self.refused |= answer.reply.code.is_refusal(),
            Message::FtpCommand(request) => self.command(event, request, session, reporter),
            _ => {}
        }
    }

    fn command(
        &mut self,
        event: &Event<'_>,
        request: &Request<'_>,
        session: &Session,
        reporter: &mut Reporter<'_>,
    ) {
        let command = request.command;
        if let Some(which) = ["USER", "PASS"].iter().position(|verb| command.is(verb)) {
            let given = &session.logins[which];
            let is_given = given.len() == MAX_LOGINS
                || given.is_empty()
                || given.iter().any(|value| value.eq_ignore_ascii_case(command.argument.trim()));
            self.login[which] = Some((reporter.position(event), is_given));
        }
        if command.known_verb().is_some_and(crate::ftp::Verb::moves_file) {
            return self.transfer(event, request, session, reporter);
        }
        if !self.certain {
            return;
        }
        if command.is("BYTE") && command.argument.trim() != "8" {
            reporter
                .report_side(
                    rules::FTP_PARAMETERS,
                    Side::Server,
                    event,
                    "asked for another byte size",
                )
                .mark(request.line.span(command.argument), "expected 8");
        }
        if let Some(place) = UCSB_ORDER.iter().position(|verb| command.is(verb)) {
            if place < self.furthest && session.is_only(Dialects::RFC477) && !self.refused {
                let message =
                    format_args!("sent {} after {}", UCSB_ORDER[place], UCSB_ORDER[self.furthest]);
                reporter.warn_if(request.era == Era::Rfc959).report_side(
                    rules::FTP_ORDER,
                    Side::Server,
                    event,
                    message,
                );
            }
            self.furthest = self.furthest.max(place);
        }
    }

    fn transfer(
        &mut self,
        event: &Event<'_>,
        request: &Request<'_>,
        session: &Session,
        reporter: &mut Reporter<'_>,
    ) {
        let (command, input) = (request.command, self.file.role == Role::Deck);
        self.transfers += 1;
        if self.transfers > 1 {
            if self.certain && !self.refused && session.is_only(Dialects::OFFICIAL) {
                reporter.report_side(
                    rules::FTP_COMMAND,
                    Side::Server,
                    event,
                    "moved a second file over one FTP connection",
                );
            }
            return;
        }
        // Output may be that of a job from an earlier session, which keeps its own pathname.
        if command.argument.trim() != self.file.name {
            let is_users =
                self.login.iter().all(|login| login.is_some_and(|(_, is_given)| is_given));
            let report = reporter.warn_if(!is_users || !self.file.is_sole || !input).report_side(
                rules::FTP_FILE,
                Side::Server,
                event,
                "asked FTP for a file that the user did not name",
            );
            return report.mark(
                request.line.span(command.argument),
                format_args!("expected {}", escaped(&self.file.name)),
            );
        }
        if !self.certain {
            return;
        }
        if let Some((position, _)) =
            self.login.into_iter().flatten().find(|(_, is_given)| !is_given)
        {
            // A control card may have given it.
            reporter
                .warn_if(
                    !input
                        && (session.may_lack_cards
                            || session.jobs.has_read() && session.decks_seen == 0),
                )
                .report_at(
                    rules::FTP_LOGIN,
                    Side::Server,
                    position,
                    "logged on to FTP with a name or password that the user did not give",
                );
        }
        let wanted = if input { "RETR" } else { "APPE" };
        if !command.is(wanted) {
            let message = format_args!(
                "used {} for {}",
                command.verb.to_ascii_uppercase(),
                if input { "input" } else { "output" }
            );
            reporter
                .warn_if(self.refused)
                .report_side(rules::FTP_COMMAND, Side::Server, event, message)
                .mark(request.line.span(command.verb), format_args!("expected {wanted}"));
        }
        let table =
            |dialect| Parameters::for_job(self.file.attributes, input, dialect, request.era);
        let fits = |dialect| same(request.parameters, table(dialect), dialect);
        if !self.refused && !session.dialects.iter().any(fits) {
            let words = |parameters: Parameters| {
                parameters
                    .commands()
                    .map(|(verb, letters)| format!("{verb} {}", escaped(&letters)))
                    .join(", ")
            };
            let expected = table(session.dialects.best().unwrap_or(Dialect::Rfc407));
            let message = format_args!(
                "used {}, where the attributes call for {}",
                words(request.parameters),
                words(expected)
            );
            reporter.warn_if(request.era == Era::Rfc959).report_side(
                rules::FTP_PARAMETERS,
                Side::Server,
                event,
                message,
            );
        }
    }
}

/// Whether `used` is what the table has `expected`, or a variation that `dialect` leaves open.
fn same(used: Parameters, expected: Parameters, dialect: Dialect) -> bool {
    let mode = match (expected.mode, used.mode) {
        (b'B' | b'H', b'B' | b'H' | b'C') if dialect != Dialect::Rfc477 => expected.mode,
        // RFC 360's mode "Ascii" is in no FTP.
        (b'S', b'T') if dialect == Dialect::Rfc360 => b'S',
        _ => used.mode,
    };
    // RFC 354 itself has E for the EBCDIC print file.
    let kind = if dialect == Dialect::Rfc360 && (expected.kind, used.kind) == (b'F', b'E') {
        b'F'
    } else {
        used.kind
    };
    let form = if used.form == b'T' { b'N' } else { used.form };
    Parameters { kind, form, mode, ..used } == expected
}
