//! The FTP dialogue in which an RJE server moves a job's file.
//!
//! The RJE server is the FTP client here, so findings about FTP commands go against the server. It
//! must log on as the user said, name the user's file, and ask for the parameters that the pathname's
//! attributes call for.

use super::{MAX_LOGINS, Session, rules};
use crate::check::{ConnInfo, Position, Reporter};
use crate::codec::escape::escaped;
use crate::expect::JobFile;
use crate::ftp::{Era, Parameters, Request, Verb, letter};
use crate::message::Message;
use crate::rje::{Dialect, Dialects};
use crate::transfer::Role;
use crate::{Event, Side};

/// The order in which RFC 477's server sends its FTP commands.
const RFC477_ORDER: [Verb; 9] = [
    Verb::User,
    Verb::Pass,
    Verb::Acct,
    Verb::Byte,
    Verb::Allo,
    Verb::Type,
    Verb::Stru,
    Verb::Mode,
    Verb::Sock,
];

/// A USER or a PASS command.
#[derive(Clone, Copy)]
struct Credential {
    position: Position,
    /// The RJE user may have given its value.
    is_given: bool,
}

pub struct Ftp {
    file: JobFile,
    /// The file name shows that it is this session's.
    certain: bool,
    /// Nothing of the dialogue is missing.
    whole: bool,
    user: Option<Credential>,
    password: Option<Credential>,
    /// The FTP server has refused something, so the RJE server may try what else it can.
    refused: bool,
    transfers: u32,
    /// The furthest of [`RFC477_ORDER`] so far.
    furthest: usize,
}

impl Session {
    pub(crate) fn ftp(&self, file: &JobFile, info: ConnInfo<'_>) -> Ftp {
        Ftp {
            file: file.clone(),
            certain: info.certain,
            whole: true,
            user: None,
            password: None,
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
        let Some(verb) = request.command.known_verb() else { return };
        let argument = request.command.argument;
        let credential = |given: &[String]| Credential {
            position: reporter.position(event),
            is_given: given.is_empty()
                || given.len() == MAX_LOGINS
                || given.iter().any(|value| value.eq_ignore_ascii_case(argument.trim())),
        };
        match verb {
            Verb::User => self.user = Some(credential(&session.users)),
            Verb::Pass => self.password = Some(credential(&session.passwords)),
            _ => {}
        }

        if verb.moves_file() {
            self.transfer(event, request, session, reporter);
            return;
        }
        if !self.certain {
            return;
        }

        if verb == Verb::Byte && argument.trim() != "8" {
            reporter
                .report_side(
                    rules::FTP_PARAMETERS,
                    Side::Server,
                    event,
                    "asked for another byte size",
                )
                .mark(request.line.span(argument), "expected 8");
        }

        let Some(place) = RFC477_ORDER.iter().position(|&listed| listed == verb) else { return };
        if place < self.furthest && session.is_only(Dialects::RFC477) && !self.refused {
            let message =
                format_args!("sent {} after {}", verb.name(), RFC477_ORDER[self.furthest].name());
            reporter.warn_if(request.era == Era::Rfc959).report_side(
                rules::FTP_ORDER,
                Side::Server,
                event,
                message,
            );
        }
        self.furthest = self.furthest.max(place);
    }

    fn is_input(&self) -> bool {
        self.file.role == Role::Deck
    }

    /// Checks the command that moves the file, and all that led up to it.
    fn transfer(
        &mut self,
        event: &Event<'_>,
        request: &Request<'_>,
        session: &Session,
        reporter: &mut Reporter<'_>,
    ) {
        self.transfers += 1;
        if self.transfers > 1 {
            if self.certain && !self.refused && session.is_only(Dialects::OFFICIAL) {
                let message = "moved a second file over one FTP connection";
                reporter.report_side(rules::FTP_COMMAND, Side::Server, event, message);
            }
        } else if request.command.argument.trim() != self.file.name {
            self.wrong_file(event, request, reporter);
        } else if self.certain {
            self.check_log_on(session, reporter);
            self.check_verb(event, request, reporter);
            self.check_parameters(event, request, session, reporter);
        }
    }

    fn wrong_file(&self, event: &Event<'_>, request: &Request<'_>, reporter: &mut Reporter<'_>) {
        let is_given = |credential: Option<Credential>| credential.is_some_and(|it| it.is_given);
        // Output may be that of a job from an earlier session, which keeps its own pathname.
        let is_surely_ours =
            is_given(self.user) && is_given(self.password) && self.file.is_sole && self.is_input();

        let message = "asked FTP for a file that the user did not name";
        let expected = format_args!("expected {}", escaped(&self.file.name));
        reporter
            .warn_if(!is_surely_ours)
            .report_side(rules::FTP_FILE, Side::Server, event, message)
            .mark(request.line.span(request.command.argument), expected);
    }

    fn check_log_on(&self, session: &Session, reporter: &mut Reporter<'_>) {
        let mut credentials = self.user.into_iter().chain(self.password);
        let Some(wrong) = credentials.find(|credential| !credential.is_given) else { return };

        // A control card that the capture lacks may have given the log-on for output.
        let lacks_cards =
            session.may_lack_cards || session.jobs.has_read() && session.decks_seen == 0;
        let message = "logged on to FTP with a name or password that the user did not give";
        reporter.warn_if(!self.is_input() && lacks_cards).report_at(
            rules::FTP_LOGIN,
            Side::Server,
            wrong.position,
            message,
        );
    }

    fn check_verb(&self, event: &Event<'_>, request: &Request<'_>, reporter: &mut Reporter<'_>) {
        let command = request.command;
        let wanted = if self.is_input() { Verb::Retr } else { Verb::Appe };
        if command.is(wanted.name()) {
            return;
        }

        let purpose = if self.is_input() { "input" } else { "output" };
        let message = format_args!("used {} for {purpose}", command.verb.to_ascii_uppercase());
        reporter
            .warn_if(self.refused)
            .report_side(rules::FTP_COMMAND, Side::Server, event, message)
            .mark(request.line.span(command.verb), format_args!("expected {}", wanted.name()));
    }

    fn check_parameters(
        &self,
        event: &Event<'_>,
        request: &Request<'_>,
        session: &Session,
        reporter: &mut Reporter<'_>,
    ) {
        let expected_in = |dialect| {
            Parameters::for_job(self.file.attributes, self.is_input(), dialect, request.era)
        };
        let fits = |dialect| is_allowed(request.parameters, expected_in(dialect), dialect);
        if self.refused || session.dialects.iter().any(fits) {
            return;
        }

        let used = in_words(request.parameters);
        let expected = in_words(expected_in(session.dialects.best().unwrap_or(Dialect::Rfc407)));
        let message = format_args!("used {used}, where the attributes call for {expected}");
        reporter.warn_if(request.era == Era::Rfc959).report_side(
            rules::FTP_PARAMETERS,
            Side::Server,
            event,
            message,
        );
    }
}

/// As in `TYPE A, STRU F, MODE S`.
fn in_words(parameters: Parameters) -> String {
    parameters.commands().map(|(verb, letters)| format!("{verb} {}", escaped(&letters))).join(", ")
}

/// Whether `used` is what the table has `expected`, or a variation that `dialect` leaves open.
fn is_allowed(used: Parameters, expected: Parameters, dialect: Dialect) -> bool {
    use letter::*;

    let mode = match (expected.mode, used.mode) {
        (BLOCK | HASP, BLOCK | HASP | COMPRESSED) if dialect != Dialect::Rfc477 => expected.mode,
        // RFC 360's mode "Ascii" is in no FTP.
        (STREAM, TEXT) if dialect == Dialect::Rfc360 => STREAM,
        _ => used.mode,
    };
    let kind = match (expected.kind, used.kind) {
        // RFC 354 itself has E for the EBCDIC print file.
        (EBCDIC_PRINT, EBCDIC) if dialect == Dialect::Rfc360 => EBCDIC_PRINT,
        _ => used.kind,
    };
    let form = if used.form == TELNET_FORM { NON_PRINT } else { used.form };

    Parameters { kind, form, mode, ..used } == expected
}
