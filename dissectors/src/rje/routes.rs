//! The data connections that RJE commands set up.
//!
//! In RFC 360, 407 and 477 one command says it all: the host, the socket or file, and the attributes.
//! RFC 725 builds a transfer up over several commands, which [`Transfers`] follows.

use super::cards::CARD_COLUMNS;
use super::{Attributes, Command, Dialects, Pathname, Syntax, Target, Transmission, Verb};
use crate::Side;
use crate::expect::{Carries, Expectation, Host, JobFile, Socket};
use crate::ftp;
use crate::stream::Sink;
use crate::transfer::{Format, Layout, Mode, Plan, Role};

const PRINT_COLUMNS: usize = 132;

impl Role {
    /// Output files have the site's names. RFC 477's are A for print and B for punch.
    pub fn of_output(file: Option<&str>) -> Self {
        let is_punch = |file: &str| {
            file.eq_ignore_ascii_case("B") || file.to_ascii_uppercase().contains("PUNCH")
        };
        if file.is_some_and(is_punch) { Self::Punch } else { Self::Print }
    }
}

impl Format {
    /// The data on a direct socket (RFC 477, RJS File Transfer).
    pub fn on_socket(attributes: Attributes, input: bool) -> Self {
        let transmission = attributes.transmission(input);
        let asa = transmission == Transmission::Asa;
        let columns = if input { CARD_COLUMNS } else { PRINT_COLUMNS };
        let layout = match transmission {
            Transmission::Telnet => Layout::Lines,
            Transmission::Asa | Transmission::NoControl => {
                Layout::Fixed(columns + usize::from(asa))
            }
        };
        Self { mode: Mode::Stream, layout, charset: Some(attributes.charset()), asa }
    }
}

fn host(pathname: &Pathname<'_>) -> Host {
    let Some(host) = pathname.host else { return Host::Peer };
    match host.0.parse() {
        Ok(address) => Host::Address(address),
        Err(_) => Host::Named(host.canonical()),
    }
}

/// The connection that a command of RFC 360, 407 or 477 announces.
pub(super) fn of_command(
    command: &Command<'_>,
    dialects: Dialects,
    id: u64,
) -> Option<Expectation> {
    let operands = &command.operands;
    let pathname = operands.pathname.as_ref()?;
    if operands.disposition.is_some_and(|disposition| !disposition.transmits()) {
        return None;
    }

    let role = match command.verb {
        Verb::Inpath | Verb::Input | Verb::Source => Role::Deck,
        Verb::Out | Verb::Outpath | Verb::Change | Verb::Print => Role::of_output(operands.file),
        Verb::Punch => Role::Punch,
        _ => return None,
    };

    let input = role == Role::Deck;
    let attributes = pathname.attributes.unwrap_or_default();
    let (socket, carries) = match pathname.target {
        Target::File(name) => (
            Socket::FtpServer,
            Carries::Ftp(JobFile {
                name: name.to_owned(),
                role,
                attributes,
                dialects,
                is_sole: false,
            }),
        ),
        Target::Socket(_) | Target::TipPort(_) => {
            let plan = Plan {
                sender: Some(if input { Side::Client } else { Side::Server }),
                format: Format::on_socket(attributes, input),
                // RFC 360 has only lines on a socket, and RFC 407's first scenario keeps them.
                may_be_lines: pathname.attributes.is_none() && dialects.meets(Dialects::OFFICIAL),
                may_be_blocks: dialects.meets(Dialects::RFC407),
                ..Plan::new(role, dialects)
            };
            (Socket::Number(pathname.socket(input)?), Carries::Data(plan))
        }
    };
    Some(Expectation { id, opener: Side::Server, host: host(pathname), socket, carries })
}

/// A host and a socket that an RFC 725 command names.
#[derive(Clone)]
struct Place {
    host: Host,
    socket: u64,
}

impl Place {
    fn named_by(command: &Command<'_>) -> Option<Self> {
        let pathname = command.operands.pathname.as_ref()?;
        Some(Self { host: host(pathname), socket: pathname.socket(true)? })
    }
}

/// Where an OUTDEF sends the output of one job, or of any.
struct OutputPlace {
    job: Option<String>,
    /// None if it names no socket.
    place: Option<Place>,
    /// It chose the control connection.
    is_inline: bool,
}

/// RFC 725 sets up a transfer as FTP does, over several commands.
#[derive(Default)]
pub(super) struct Transfers {
    parameters: ftp::Parameters,
    /// From SOCK, for both directions.
    socket: Option<Place>,
    /// From INDEF.
    input: Option<Place>,
    outputs: Vec<OutputPlace>,
    /// The latest INDEF chose the control connection.
    input_is_inline: bool,
    /// The latest SCHED or OUTPUT uses the control connection.
    pub inline: bool,
    /// What the latest INPATH or OUTPATH wants a file for.
    allocating: Option<Role>,
}

impl Transfers {
    /// The most OUTDEFs to remember.
    const MAX_OUTPUTS: usize = 64;

    /// Follows a correct command. `id` names any connection that it announces.
    pub fn command(&mut self, command: &Command<'_>, id: u64, sink: &mut dyn Sink) {
        debug_assert_eq!(command.syntax, Syntax::Rfc725);
        let operands = &command.operands;
        let named = Place::named_by(command);

        match command.verb {
            Verb::Type | Verb::Mode | Verb::Stru => {
                self.parameters.set(command.verb.name(), operands.argument.unwrap_or_default())
            }
            Verb::Reinit => *self = Self::default(),
            Verb::Sock => self.socket = named,
            Verb::Inpath => self.allocating = Some(Role::Deck),
            Verb::Outpath => self.allocating = Some(Role::Print),
            Verb::Indef => {
                self.input_is_inline = operands.inline;
                self.input = named;
                // The server connects at once, and the user may send before SCHED.
                if self.input.is_some() {
                    sink.expect(self.expectation(id, Role::Deck, self.input.as_ref()));
                }
            }
            Verb::Outdef => self.define_output(OutputPlace {
                job: operands.job.map(str::to_owned),
                place: named,
                is_inline: operands.inline,
            }),
            Verb::Sched => {
                let is_from_user = operands.source.is_none();
                self.inline = operands.inline || self.input_is_inline && is_from_user;
                if is_from_user && !self.inline {
                    sink.expect(self.expectation(id, Role::Deck, self.input.as_ref()));
                }
            }
            Verb::Output => {
                let defined = self.defined_output(operands.job).filter(|_| named.is_none());
                let is_defined_inline = defined.is_some_and(|output| output.is_inline);
                let place = named.or_else(|| defined?.place.clone());

                self.inline = operands.inline || is_defined_inline;
                if !operands.inline {
                    let role = Role::of_output(operands.destination.map(|file| file.name));
                    sink.expect(self.expectation(id, role, place.as_ref()));
                }
            }
            _ => {}
        }
    }

    fn define_output(&mut self, output: OutputPlace) {
        if self.outputs.len() == Self::MAX_OUTPUTS {
            self.outputs.remove(0);
        }
        self.outputs.push(output);
    }

    /// The latest OUTDEF that applies to `job`.
    fn defined_output(&self, job: Option<&str>) -> Option<&OutputPlace> {
        let is_named = |id: &str| job.is_some_and(|job| job.eq_ignore_ascii_case(id));
        self.outputs.iter().rfind(|output| output.job.as_deref().is_none_or(is_named))
    }

    /// A data connection to `place`, or else to SOCK's socket, or else to FTP's default.
    fn expectation(&self, id: u64, role: Role, place: Option<&Place>) -> Expectation {
        let input = role == Role::Deck;
        let (host, socket) = match place.or(self.socket.as_ref()) {
            Some(place) => (place.host.clone(), Socket::Number(place.socket)),
            None => (Host::Peer, Socket::AboveUser(ftp::default_offset(input))),
        };

        let plan = Plan {
            sender: Some(if input { Side::Client } else { Side::Server }),
            format: self.parameters.format(ftp::Era::Rfc959),
            ..Plan::new(role, Dialects::RFC725)
        };
        Expectation { id, opener: Side::Server, host, socket, carries: Carries::Data(plan) }
    }

    /// The server has named a file that the user will move by FTP.
    pub fn allocated(&mut self, name: &str, id: u64, sink: &mut dyn Sink) {
        let Some(role) = self.allocating.take() else { return };
        let file = JobFile {
            name: name.to_owned(),
            role,
            attributes: Attributes { transmission: Some(Transmission::Telnet), ebcdic: false },
            dialects: Dialects::RFC725,
            is_sole: false,
        };
        sink.expect(Expectation {
            id,
            opener: Side::Client,
            host: Host::Peer,
            socket: Socket::FtpServer,
            carries: Carries::Ftp(file),
        });
    }
}
