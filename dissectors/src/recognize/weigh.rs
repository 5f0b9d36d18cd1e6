//! Decides between the NETRJS console, RJE and FTP, from the clues in a connection's first lines.
//!
//! RJE and FTP log on alike, and mail and news resemble both. So the tests run from the strongest
//! evidence to the weakest, and the weakest counts only when no more bytes will come.

use super::clues::Clues;
use super::{Opening, Service};
use crate::reply::Code;
use crate::rje::Dialects;
use crate::{Protocol, Side};

/// What the connection speaks, supposing that `server` is the server. `None` while in doubt.
pub(super) fn service(clues: &Clues, opening: &Opening<'_>, server: Side) -> Option<Service> {
    let evidence = Evidence::new(clues, opening, server);
    let rje = Service::Rje(clues.dialects.unwrap_or(Dialects::CLASSIC));
    let ftp = Service::Ftp(None);

    if evidence.is_console() {
        Some(Service::Console)
    } else if evidence.greets_as_rje() {
        Some(rje)
    } else if evidence.is_ftp_on_its_port() {
        Some(ftp)
    } else if evidence.has_rje_commands() {
        Some(rje)
    } else if evidence.has_ftp_commands() {
        Some(ftp)
    } else if evidence.is_rje_on_its_port() || evidence.has_job_replies() {
        Some(rje)
    } else if !evidence.is_last {
        None
    } else if evidence.logs_on_as_rje() {
        Some(rje)
    } else if evidence.logs_on_as_ftp() {
        Some(ftp)
    } else if evidence.is_server_alone() && evidence.on_rje_port && clues.server_decided {
        Some(rje)
    } else if evidence.is_server_alone() && evidence.on_ftp_port {
        Some(ftp)
    } else {
        None
    }
}

/// The clues in the lines, and what else is known of the connection.
struct Evidence<'a> {
    clues: &'a Clues,
    /// The code of the server's first line or, after a gap, of its first line that has one.
    first_code: Option<Code>,
    /// No more bytes will come.
    is_last: bool,
    server_has_gap: bool,
    server_is_silent: bool,
    client_is_silent: bool,
    /// The port is the protocol's usual one, or has been seen to serve it before.
    on_console_port: bool,
    on_rje_port: bool,
    on_ftp_port: bool,
}

impl<'a> Evidence<'a> {
    fn new(clues: &'a Clues, opening: &Opening<'_>, server: Side) -> Self {
        let known = opening.known.filter(|_| server == Side::Server);
        let is_port_of = |protocol: Protocol| protocol.entry().has_port(opening.ports[server]);

        Self {
            clues,
            first_code: clues
                .first_code
                .filter(|_| clues.starts_with_code || opening.broken[server]),
            is_last: opening.last,
            server_has_gap: opening.broken[server],
            server_is_silent: opening.bytes[server].is_empty(),
            client_is_silent: opening.bytes[server.peer()].is_empty(),
            on_console_port: is_port_of(Protocol::Rfc740) || known == Some(&Service::Console),
            on_rje_port: is_port_of(Protocol::Rfc407) || matches!(known, Some(Service::Rje(_))),
            on_ftp_port: is_port_of(Protocol::Ftp) || matches!(known, Some(Service::Ftp(_))),
        }
    }

    fn is_console(&self) -> bool {
        let clues = self.clues;
        if clues.first_code.is_some() {
            return false;
        }

        let mostly_console = clues.console_commands * 2 > clues.commands;
        let only_commands = self.is_last && self.server_is_silent && mostly_console;
        let signs_on =
            clues.has_signon && (self.on_console_port || clues.is_ready || only_commands);
        let greets =
            clues.is_ready && (clues.console_commands > 0 || self.is_last && self.client_is_silent);
        let lacks_greeting =
            mostly_console && self.is_last && (self.server_is_silent || self.server_has_gap);

        clues.has_notice || signs_on || self.on_console_port && (greets || lacks_greeting)
    }

    fn greets_as_rje(&self) -> bool {
        self.clues.greeting_names_rje || self.on_rje_port && self.has_old_greeting()
    }

    fn is_ftp_on_its_port(&self) -> bool {
        let clues = self.clues;
        let has_new_greeting =
            self.first_code.and_then(Dialects::of_greeting) == Some(Dialects::RFC725);
        let only_ftp_commands = clues.ftp_hints > 0 && clues.commands == clues.known_commands;
        let fits = clues.has_user
            || clues.has_ftp_verb
            || self.has_old_greeting()
            || has_new_greeting && only_ftp_commands;

        self.on_ftp_port && self.has_coded_replies() && !clues.has_rje_verb && fits
    }

    fn has_rje_commands(&self) -> bool {
        let clues = self.clues;
        let is_ftp = clues.has_ftp_verb && self.server_takes_ftp();
        let is_dialogue = self.has_coded_replies() || self.is_client_alone();
        let is_confirmed = clues.has_user
            || clues.has_rje_proof
            || clues.has_job_reply
            || self.on_rje_port
            || self.has_old_greeting();

        clues.has_rje_verb && !is_ftp && self.dialect_is_settled() && is_dialogue && is_confirmed
    }

    fn has_ftp_commands(&self) -> bool {
        let clues = self.clues;
        let client_suffices = self.is_client_alone()
            && (clues.has_user && clues.has_verb_beyond_pop || self.on_ftp_port);
        let logs_on_at_rje_port = self.on_rje_port && clues.has_user;
        let by_verb = clues.has_ftp_verb
            && (self.has_coded_replies() || client_suffices)
            && !logs_on_at_rje_port;
        let by_log_on = clues.has_user && self.has_coded_replies() && !self.on_rje_port;

        self.server_takes_ftp() && (by_verb || by_log_on)
    }

    fn is_rje_on_its_port(&self) -> bool {
        let clues = self.clues;
        let server_fits = self.has_coded_replies() || self.is_last && clues.replies == 0;
        self.on_rje_port
            && self.dialect_is_settled()
            && (clues.has_user || clues.has_bye)
            && server_fits
    }

    fn has_job_replies(&self) -> bool {
        let client_fits = self.clues.known_commands > 0 || self.is_last;
        self.clues.has_job_reply
            && self.has_coded_replies()
            && self.dialect_is_settled()
            && client_fits
    }

    /// RFC 959 has no BYE, and nobody runs RFC 354 by itself.
    fn logs_on_as_rje(&self) -> bool {
        let is_old = self.clues.has_bye || self.clues.dialects == Some(Dialects::CLASSIC);
        self.first_code.is_some() && self.clues.has_user && is_old && !self.on_ftp_port
    }

    fn logs_on_as_ftp(&self) -> bool {
        self.clues.has_user
            && (self.has_coded_replies() || self.is_client_alone() && self.on_ftp_port)
    }

    /// Whether the server greets with the code of RFC 354 and RFC 407.
    fn has_old_greeting(&self) -> bool {
        self.first_code.and_then(Dialects::of_greeting) == Some(Dialects::CLASSIC)
    }

    /// Whether the server replies with codes, to a client that could be one of ours.
    fn has_coded_replies(&self) -> bool {
        let clues = self.clues;
        let mostly_coded = clues.coded_replies * 2 >= clues.replies.max(1);
        let mostly_known = clues.known_commands * 2 >= clues.commands;

        (self.first_code.is_some() || mostly_coded && clues.has_user)
            && (mostly_known || self.has_old_greeting() || self.on_rje_port)
    }

    /// Whether the capture has only the client's side, and most of its commands are known.
    fn is_client_alone(&self) -> bool {
        self.is_last && self.server_is_silent && self.clues.known_commands * 2 > self.clues.commands
    }

    fn is_server_alone(&self) -> bool {
        self.first_code.is_some() && self.client_is_silent
    }

    /// A user may try one of FTP's commands on an RJE server, which then denies knowing it.
    fn server_takes_ftp(&self) -> bool {
        let clues = self.clues;
        let has_answered = clues.last_lines > clues.commands || self.is_last || self.server_has_gap;
        let denials = clues.denials.saturating_sub(clues.denied_rje_commands);
        clues.has_ftp_transfer || clues.ftp_hints > denials && has_answered
    }

    /// Until the server has spoken, the command language is a guess.
    fn dialect_is_settled(&self) -> bool {
        self.clues.server_decided || self.is_last || self.clues.coded_replies > 2
    }
}
