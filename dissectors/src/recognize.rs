//! Tells from the first bytes of a connection what it speaks.
//!
//! A port number only lowers the evidence that is needed. It is never enough on its own.

use crate::expect::JobFile;
use crate::netrjs::console::{self, Notice};
use crate::netrjs::{self, Device};
use crate::reply::Code;
use crate::rje::{self, Dialect, Dialects, Syntax, Verb};
use crate::stream::Dissect;
use crate::telnet::{Dialogue, Editing, Item, Reader};
use crate::transfer::{Format, Plan};
use crate::{Protocol, Side, ftp, plain, rfc114};

/// The most bytes to hold while in doubt.
pub const MAX_OPENING: usize = 8 * 1024;

/// What a control connection speaks.
#[derive(Clone, Debug, PartialEq)]
pub enum Service {
    Rje(Dialects),
    Console,
    Rfc114,
    Ftp(Option<JobFile>),
    /// Anything else, read as lines.
    Text,
}

/// What a connection is.
#[derive(Clone, Debug, PartialEq)]
pub enum Kind {
    Unknown,
    Control(Service),
    Channel(Device),
    Data(Box<Plan>, Format),
}

impl From<Protocol> for Service {
    fn from(protocol: Protocol) -> Self {
        match (protocol, Dialect::of(protocol)) {
            (_, Some(dialect)) => Self::Rje(dialect.into()),
            (Protocol::Rfc740, _) => Self::Console,
            (Protocol::Rfc114, _) => Self::Rfc114,
            _ => Self::Ftp(None),
        }
    }
}

impl Service {
    pub fn dissector(&self) -> Box<dyn Dissect> {
        match self {
            Self::Rje(dialects) => Box::new(Dialogue::new(rje::Control::new(*dialects))),
            Self::Console => Box::new(Dialogue::new(console::Console::default())),
            Self::Rfc114 => Box::new(rfc114::Stream::default()),
            Self::Ftp(job) => Box::new(Dialogue::new(ftp::Control::new(job.clone()))),
            Self::Text => Box::new(Dialogue::new(plain::Plain::default())),
        }
    }
}

/// The first bytes of a connection.
#[derive(Clone, Copy)]
pub struct Opening<'a> {
    /// What each side sent. The client is whoever connected, as far as that is known.
    pub bytes: [&'a [u8]; 2],
    /// Some of it is missing, at the start or later.
    pub broken: [bool; 2],
    pub ports: [u64; 2],
    /// It is known who connected.
    pub oriented: bool,
    /// No more will come, or no more can be held.
    pub last: bool,
    /// What this server has been seen to speak before.
    pub known: Option<&'a Service>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Undecided,
    Foreign,
    /// If `swapped`, the supposed client is the server.
    Service {
        service: Service,
        swapped: bool,
    },
    Channel {
        device: Device,
        swapped: bool,
    },
}

impl Opening<'_> {
    pub fn recognize(&self) -> Verdict {
        for side in Side::BOTH {
            let (bytes, broken) = (self.bytes[side], self.broken[side]);
            if let Some(device) = netrjs::sniff(bytes, broken) {
                return Verdict::Channel { device, swapped: device.sender() != side };
            }
            if let Some(sender) = rfc114::sniff(bytes, broken, self.ports.contains(&3)) {
                let swapped = sender != side && !self.oriented && self.ports[Side::Server] != 3;
                return Verdict::Service { service: Service::Rfc114, swapped };
            }
        }
        if self.is_stranger() {
            return Verdict::Foreign;
        }
        for swapped in [false, true].into_iter().filter(|&swapped| !swapped || !self.oriented) {
            let server = if swapped { Side::Client } else { Side::Server };
            let mut clues = Clues::default();
            lines(self.bytes[server.peer()], |line| clues.command(line));
            lines(self.bytes[server], |line| clues.reply(line));
            if let Some(service) = clues.conclude(self, server) {
                return Verdict::Service { service, swapped };
            }
        }
        if self.last { Verdict::Foreign } else { Verdict::Undecided }
    }

    /// Whether a stream starts as a well-known protocol does whose content could pass for ours.
    pub fn is_stranger(&self) -> bool {
        const STARTS: [&[u8]; 9] = [
            b"GET /", b"POST /", b"PUT /", b"HTTP/1", b"EHLO ", b"HELO ", b"+OK", b"* OK", b"SSH-",
        ];
        self.bytes.iter().any(|bytes| {
            STARTS.iter().any(|start| {
                bytes.get(..start.len()).is_some_and(|head| head.eq_ignore_ascii_case(start))
            })
        })
    }

    /// Whether the bytes start as a NETRJS transaction does, and not as a Telnet command.
    pub fn may_be_channel(&self) -> bool {
        self.bytes.iter().any(|bytes| matches!(bytes, [0xff] | [0xff, ..0xec, ..]))
    }

    /// The first file that an FTP client asks to move.
    pub fn ftp_file(client: &[u8]) -> Option<String> {
        let mut file = None;
        lines(client, |line| {
            let command =
                ftp::Command::parse(line).filter(|command| command.stores() || command.is("RETR"));
            file = file.take().or(command.map(|command| command.argument.to_owned()));
        });
        file
    }
}

fn lines(mut bytes: &[u8], mut each: impl FnMut(&str)) {
    let mut reader = Reader::default();
    while let Some(item) = reader.next(&mut bytes, Default::default(), Editing::Lenient) {
        if let Item::Line(line) = item
            && !line.text.trim().is_empty()
        {
            each(line.text);
        }
    }
}

#[derive(Default)]
struct Clues {
    commands: usize,
    /// Commands that are RJE's or FTP's.
    known_commands: usize,
    console_commands: usize,
    signon: bool,
    user: bool,
    bye: bool,
    /// A command that FTP lacks.
    rje_verb: bool,
    /// A correct command that nothing but RJE has.
    rje_proof: bool,
    ftp_verb: bool,
    ftp_transfer: bool,
    /// One of those that POP lacks too.
    more_than_pop: bool,
    /// The commands that FTP has and RJE lacks. Mail and news share some.
    ftp_hints: usize,
    /// The replies that end an exchange, and those of them that deny knowing the command.
    last_lines: usize,
    denials: usize,
    /// The family that a command or a code belongs to.
    family: Option<Dialects>,
    /// A reply code has set the family.
    server_decided: bool,
    replies: usize,
    coded_replies: usize,
    /// The code of the first or, after a gap, the second line.
    first_code: Option<(usize, Code)>,
    /// A reply that speaks of a job, in RJE's codes.
    job_reply: bool,
    names_rje: bool,
    notice: bool,
    ready: bool,
}

impl Clues {
    fn command(&mut self, line: &str) {
        // What follows may be a deck.
        if self.rje_proof {
            return;
        }
        self.commands += 1;
        // `User-Agent:` is no USER.
        if line
            .trim_start()
            .trim_start_matches(|c: char| c.is_ascii_alphabetic())
            .starts_with(|c| !" =,".contains(c))
        {
            return;
        }
        let console = console::Command::parse(line).and_then(|command| command.verb());
        self.console_commands += usize::from(console.is_some());
        self.signon |= console == Some(console::Verb::Signon) && line.trim().len() < 64;
        let ftp = ftp::Command::parse(line).filter(ftp::Command::is_known);
        let parsed = [Syntax::Standard, Syntax::Rfc725]
            .map(|syntax| rje::parse(line, syntax).filter(|parsed| parsed.command.is_some()));
        self.known_commands += usize::from(ftp.is_some() || parsed.iter().any(Option::is_some));
        self.ftp_verb |= ftp.is_some_and(|command| command.is_ftp_only());
        self.ftp_transfer |= ftp.is_some_and(|command| command.stores() || command.is("RETR"));
        self.more_than_pop |=
            ftp.is_some_and(|command| command.is_ftp_only() && !command.is_any(&["RETR", "DELE"]));
        let Some(verb) = parsed.iter().flatten().find_map(rje::Parsed::verb) else {
            return self.ftp_hints += usize::from(ftp.is_some());
        };
        self.user |= verb == Verb::User;
        self.bye |= verb == Verb::Bye;
        let with_equals = parsed[0].as_ref().is_some_and(|parsed| parsed.tail.starts_with('='));
        self.rje_verb |= ftp.is_none() || with_equals;
        use Verb::{Indef, Inid, Inpass, Inpath, Inuser, Outdef, Outpass, Outpath, Outuser, Sched};
        self.rje_proof |= parsed.iter().flatten().any(|parsed| parsed.error.is_none())
            && matches!(
                verb,
                Inid | Inuser
                    | Inpass
                    | Inpath
                    | Outuser
                    | Outpass
                    | Outpath
                    | Sched
                    | Indef
                    | Outdef
            );
        let correct = parsed.map(|parsed| parsed.is_some_and(|parsed| parsed.error.is_none()));
        self.family = self.family.or(match correct {
            [true, false] => Some(Dialects::CLASSIC),
            [true, true] if with_equals => Some(Dialects::CLASSIC),
            [false, true] if ftp.is_none() => Some(Dialects::RFC725),
            _ => None,
        });
    }

    fn reply(&mut self, line: &str) {
        self.replies += 1;
        self.notice |=
            Notice::parse(line).is_some() && (self.replies <= 2 || self.console_commands > 0);
        self.ready |= self.replies == 1 && line.contains("READY");
        let Some((code, text)) =
            Code::split(line).filter(|(_, text)| text.is_empty() || text.starts_with([' ', '-']))
        else {
            return;
        };
        self.coded_replies += 1;
        self.last_lines += usize::from(!text.starts_with('-'));
        self.denials += usize::from(matches!(code.0, 500..=502));
        self.first_code.get_or_insert((self.replies, code));
        let says = |word: &str| {
            text.split(|c: char| !c.is_ascii_alphabetic())
                .any(|said| said.eq_ignore_ascii_case(word))
        };
        self.names_rje |=
            code.0 == 300 && self.coded_replies == self.replies && (says("RJE") || says("RJS"));
        self.job_reply |= matches!(code.0, 161 | 216 | 240 | 260..=264 | 360 | 464 | 563)
            && (says("JOB") || says("JOBID"));
        // The server's word counts for more than the client's, and its first word most.
        let family = match code.0 {
            0..=99
            | 160
            | 161
            | 203
            | 204
            | 231
            | 232
            | 240
            | 300
            | 330
            | 400
            | 401
            | 430..=445
            | 460..=467
            | 505..=512 => Dialects::CLASSIC,
            120 | 125 | 211..=226 | 331 | 332 | 421 | 530 | 563 | 564 => Dialects::RFC725,
            _ => return,
        };
        if !std::mem::replace(&mut self.server_decided, true) {
            self.family = Some(family);
        }
    }

    fn conclude(&self, opening: &Opening<'_>, server: Side) -> Option<Service> {
        let (port, last) = (opening.ports[server], opening.last);
        let known = opening.known.filter(|_| server == Side::Server);
        let (no_server, no_client) =
            (opening.bytes[server].is_empty(), opening.bytes[server.peer()].is_empty());
        let first_code = self
            .first_code
            .filter(|(line, _)| *line == 1 || opening.broken[server])
            .map(|(_, code)| code.0);

        let console_port =
            netrjs::charset_of_port(port).is_some() || known == Some(&Service::Console);
        let mostly_console = self.console_commands * 2 > self.commands;
        if self.notice && self.first_code.is_none()
            || self.signon
                && self.first_code.is_none()
                && (console_port || self.ready || last && no_server && mostly_console)
            || console_port
                && self.first_code.is_none()
                && (self.ready && (self.console_commands > 0 || last && no_client)
                    || mostly_console && last && (no_server || opening.broken[server]))
        {
            return Some(Service::Console);
        }

        let old_greeting = first_code == Some(300);
        let rje = Some(Service::Rje(self.family.unwrap_or(Dialects::CLASSIC)));
        let ftp = Some(Service::Ftp(None));
        let rje_port = port == 5 || matches!(known, Some(Service::Rje(_)));
        let ftp_port = matches!(port, 3 | 21) || matches!(known, Some(Service::Ftp(_)));
        let mostly_known = self.known_commands * 2 >= self.commands;
        let coded = (first_code.is_some()
            || self.coded_replies * 2 >= self.replies.max(1) && self.user)
            && (mostly_known || old_greeting || rje_port);
        let one_sided = last && no_server && self.known_commands * 2 > self.commands;
        // A user may try one of FTP's commands on an RJE server.
        let ftp_accepted = self.ftp_transfer
            || self.ftp_hints > self.denials
                && (self.last_lines > self.commands || last || opening.broken[server]);
        // Until the server has spoken, the command language is a guess.
        let settled = self.server_decided || last || self.coded_replies > 2;
        if self.names_rje || rje_port && old_greeting {
            return rje;
        }
        if ftp_port
            && coded
            && !self.rje_verb
            && (self.user
                || self.ftp_verb
                || old_greeting
                || first_code == Some(220)
                    && self.ftp_hints > 0
                    && self.commands == self.known_commands)
        {
            return ftp;
        }
        if self.rje_verb
            && !(self.ftp_verb && ftp_accepted)
            && settled
            && (coded || one_sided)
            && (self.user || self.rje_proof || rje_port || old_greeting || self.job_reply)
        {
            return rje;
        }
        if (coded || one_sided && (self.user && self.more_than_pop || ftp_port))
            && self.ftp_verb
            && ftp_accepted
            && !(rje_port && self.user)
            || coded && self.user && ftp_accepted && !rje_port
        {
            return ftp;
        }
        if rje_port && settled && (self.user || self.bye) && (coded || last && self.replies == 0)
            || coded && self.job_reply && settled && (self.known_commands > 0 || last)
        {
            return rje;
        }
        // Only the log-on is left to go by. RFC 959 has no BYE, and nobody runs RFC 354 by itself.
        match first_code {
            _ if !last => None,
            Some(_)
                if self.user
                    && (self.bye || self.family == Some(Dialects::CLASSIC))
                    && !ftp_port =>
            {
                rje
            }
            _ if self.user && (coded || one_sided && ftp_port) => ftp,
            Some(_) if no_client && rje_port && self.server_decided => rje,
            Some(_) if no_client && ftp_port => ftp,
            _ => None,
        }
    }
}
