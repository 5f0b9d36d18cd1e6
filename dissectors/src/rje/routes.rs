//! The data connections that RJE commands set up.

use super::{Command, Dialects, Pathname, Syntax, Target, Transmission, Verb};
use crate::Side;
use crate::expect::{Carries, Expectation, Host, JobFile, Socket};
use crate::ftp;
use crate::stream::Sink;
use crate::transfer::{Format, Layout, Mode, Plan, Role};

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
    pub fn on_socket(attributes: super::Attributes, input: bool) -> Self {
        let transmission = attributes.transmission(input);
        let asa = transmission == Transmission::Asa;
        let layout = match transmission {
            Transmission::Telnet => Layout::Lines,
            _ => Layout::Fixed(if input { 80 } else { 132 } + usize::from(asa)),
        };
        Self { mode: Mode::Stream, layout, charset: Some(attributes.charset()), asa }
    }
}

fn host(pathname: &Pathname<'_>) -> Host {
    pathname.host.map_or(Host::Peer, |host| {
        host.0.parse().map_or_else(|_| Host::Named(host.canonical()), Host::Address)
    })
}

/// The connection that a command of RFC 360, 407 or 477 announces.
pub(super) fn of_command(
    command: &Command<'_>,
    dialects: Dialects,
    id: u64,
) -> Option<Expectation> {
    let with = &command.operands;
    let pathname = with
        .pathname
        .as_ref()
        .filter(|_| with.disposition.is_none_or(|disposition| disposition.transmits()))?;
    let role = match command.verb {
        Verb::Inpath | Verb::Input | Verb::Source => Role::Deck,
        Verb::Out | Verb::Outpath | Verb::Change | Verb::Print => Role::of_output(with.file),
        Verb::Punch => Role::Punch,
        _ => return None,
    };
    let (input, attributes) = (role == Role::Deck, pathname.attributes.unwrap_or_default());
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
        _ => {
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

/// RFC 725 sets up a transfer as FTP does, over several commands.
#[derive(Default)]
pub(super) struct Transfers {
    parameters: ftp::Parameters,
    /// From SOCK, for both directions.
    socket: Option<(Host, u64)>,
    /// From INDEF and OUTDEF.
    input: Option<(Host, u64)>,
    outputs: Vec<(Option<String>, Host, u64)>,
    /// Whether the latest INDEF, and the latest OUTDEF, chose the control connection.
    telnet: [bool; 2],
    /// The latest SCHED or OUTPUT uses it.
    pub inline: bool,
    /// The latest INPATH or OUTPATH.
    allocating: Option<Role>,
}

impl Transfers {
    /// The most OUTDEFs to remember.
    const MAX_OUTPUTS: usize = 64;

    pub fn command(&mut self, command: &Command<'_>, id: u64, sink: &mut dyn Sink) {
        debug_assert_eq!(command.syntax, Syntax::Rfc725);
        let with = &command.operands;
        let named = with
            .pathname
            .as_ref()
            .and_then(|pathname| Some((host(pathname), pathname.socket(true)?)));
        match command.verb {
            Verb::Indef => self.telnet[0] = with.inline,
            Verb::Outdef => self.telnet[1] = with.inline,
            Verb::Sched => self.inline = with.inline || self.telnet[0] && with.source.is_none(),
            Verb::Output => self.inline = with.inline || self.telnet[1] && named.is_none(),
            _ => {}
        }
        let (role, place) = match command.verb {
            Verb::Type | Verb::Mode | Verb::Stru => {
                return self.parameters.set(command.verb.name(), with.argument.unwrap_or_default());
            }
            Verb::Reinit => return *self = Self::default(),
            Verb::Sock => return self.socket = named,
            Verb::Inpath => return self.allocating = Some(Role::Deck),
            Verb::Outpath => return self.allocating = Some(Role::Print),
            // The server connects at once, and the user may send before SCHED.
            Verb::Indef if named.is_some() => {
                self.input.clone_from(&named);
                (Role::Deck, named)
            }
            Verb::Indef => return self.input = None,
            Verb::Outdef => {
                if self.outputs.len() == Self::MAX_OUTPUTS {
                    self.outputs.remove(0);
                }
                return self.outputs.extend(
                    named.map(|(host, socket)| (with.job.map(str::to_owned), host, socket)),
                );
            }
            Verb::Sched if !self.inline && with.source.is_none() => {
                (Role::Deck, self.input.clone())
            }
            Verb::Output if !with.inline => {
                let mut defined = self
                    .outputs
                    .iter()
                    .rev()
                    .filter(|(job, ..)| job.is_none() || job.as_deref() == with.job);
                let role = Role::of_output(with.destination.map(|file| file.name));
                (
                    role,
                    named.or_else(|| {
                        defined.next().map(|(_, host, socket)| (host.clone(), *socket))
                    }),
                )
            }
            _ => return,
        };
        let input = role == Role::Deck;
        let (host, socket) = match place.or_else(|| self.socket.clone()) {
            Some((host, socket)) => (host, Socket::Number(socket)),
            None => (Host::Peer, Socket::AboveUser(ftp::default_offset(input))),
        };
        let sender = Some(if input { Side::Client } else { Side::Server });
        let plan = Plan {
            sender,
            format: self.parameters.format(ftp::Era::Rfc959),
            ..Plan::new(role, Dialects::RFC725)
        };
        sink.expect(Expectation {
            id,
            opener: Side::Server,
            host,
            socket,
            carries: Carries::Data(plan),
        });
    }

    /// The server has named a file that the user will move by FTP.
    pub fn allocated(&mut self, name: &str, id: u64, sink: &mut dyn Sink) {
        let Some(role) = self.allocating.take() else { return };
        let file = JobFile {
            name: name.to_owned(),
            role,
            attributes: super::Attributes {
                transmission: Some(Transmission::Telnet),
                ebcdic: false,
            },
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
