//! The `transfer` command.
//!
//! All the requests on the command line are parsed, and their files read, before it connects. They
//! are then made in order on one connection, and the first that fails ends the command.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use rjescope_dissectors::Protocol;
use rjescope_dissectors::rfc114::{DataType, Encoder, Kind, Operand};

use super::Exit;
use super::arpanet::with_contact_socket;
use super::network::{Recording, address, print, read_input, seconds};
use crate::analyzer::pipeline::name_of;
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::peer::client::rfc114::User;
use crate::peer::dialogue::Dialogue;

/// Make requests of an RFC 114 file server
#[derive(Args)]
#[command(after_help = "Requests:
  retrieve PATH [FILE]    lookup PATH         addname PATH NAME...
  store PATH [FILE]       delete PATH         deletename PATH NAME...
  append PATH [FILE]      rename PATH NAME    open PATH
  execute PATH [FILE]     identify NAME       close

FILE is local. Without it, standard input or output is used.
PATH is [DEVICE:]NAME/NAME..., or \"\" for the open file.
A + joins several requests. Exits with 1 if the server refuses.

Examples:
  rjescope transfer --connect 3003 store notes notes.txt
  rjescope transfer --connect 3003 rename notes old + retrieve old")]
pub struct Transfer {
    /// The server: HOST:PORT, or a port on loopback
    #[arg(long, value_name = "ADDR", value_parser = address)]
    connect: Address,
    /// The request and its operands
    #[arg(value_name = "REQUEST", required = true)]
    words: Vec<String>,
    /// The name to identify with
    #[arg(long, alias = "user", value_name = "NAME", default_value = "guest")]
    login: Credentials,
    /// The data type to send in, such as A7, E or U/36 [default: ASCII if it is, else B/8]
    #[arg(long = "type", value_name = "TYPE", value_parser = data_type)]
    data_type: Option<DataType>,
    /// How long to wait for anything
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "120")]
    timeout: Duration,
    #[command(flatten)]
    recording: Recording,
}

fn data_type(name: &str) -> Result<DataType, &'static str> {
    DataType::from_name(name).ok_or("write a type of RFC 114 section 4B: its letters, as in A, A7 or E, or a letter and a size, as in B/8")
}

/// The name that stands for standard input or output.
const STANDARD_STREAM: &str = "-";

struct Request<'a> {
    kind: Kind,
    operand: Operand,
    /// The local file.
    file: &'a Path,
    /// What is to be sent, if the request sends anything.
    data: Vec<u8>,
}

impl<'a> Request<'a> {
    fn parse(words: &'a [String]) -> Result<Self> {
        let (word, operands) =
            words.split_first().context("a + must stand between two requests")?;
        let kind = request_named(word)?;
        check_operand_count(kind, operands.len())?;

        let (path, rest) = match operands.split_first() {
            Some((path, rest)) => (path.as_str(), rest),
            None => ("", operands),
        };
        let takes_names = matches!(kind, Kind::RENAME | Kind::ADDNAME | Kind::DELETENAME);
        let operand = parse_operand(path, if takes_names { rest } else { &[] })?;

        let file = Path::new(rest.first().map_or(STANDARD_STREAM, String::as_str));
        let data = if kind.sends_data() {
            read_input(file).with_context(|| format!("cannot read {}", name_of(file)))?
        } else {
            Vec::new()
        };

        Ok(Self { kind, operand, file, data })
    }

    /// Makes the request, and prints or saves what it returns.
    fn make(&self, user: &mut User<'_, '_>, data_type: Option<DataType>) -> Result<()> {
        let kind = self.kind;
        if kind == Kind::IDENTIFY {
            // It is not answered.
            user.send(&Encoder::request(kind, &self.operand));
            return Ok(());
        }

        let mut returned = Vec::new();
        let result = user.request(kind, &self.operand, &self.data, data_type, &mut returned);

        if kind == Kind::EXECUTE {
            // A program that has failed may still have said why.
            print(&returned).context("cannot print the program's output")?;
        } else if result.is_ok() && kind.returns_data() {
            self.save(&returned)?;
        }
        result.with_context(|| format!("{} {}", kind.name(), self.operand))
    }

    fn save(&self, bytes: &[u8]) -> Result<()> {
        if self.file == Path::new(STANDARD_STREAM) {
            return print(bytes).with_context(|| format!("cannot print {}", self.operand));
        }
        std::fs::write(self.file, bytes)
            .with_context(|| format!("cannot write {}", self.file.display()))
    }
}

fn request_named(word: &str) -> Result<Kind> {
    let requests = || Kind::ALL.iter().copied().filter(|kind| kind.is_request());

    requests().find(|kind| kind.name().eq_ignore_ascii_case(word)).with_context(|| {
        let names: Vec<_> = requests().map(Kind::name).collect();
        format!("`{word}` is no request. They are {}", names.join(", "))
    })
}

fn check_operand_count(kind: Kind, count: usize) -> Result<()> {
    let (form, allowed) = match kind {
        Kind::CLOSE => ("no operand", 0..=1),
        Kind::RENAME => ("PATH NAME", 2..=2),
        Kind::ADDNAME | Kind::DELETENAME => ("PATH NAME...", 2..=usize::MAX),
        _ if kind.sends_data() || kind.returns_data() => ("PATH [FILE]", 1..=2),
        _ => ("PATH", 1..=1),
    };

    if !allowed.contains(&count) {
        bail!("{} takes {form}", kind.name());
    }
    Ok(())
}

/// Reads `path`, which is `[DEVICE:]NAME/NAME...`. The `names` follow it in the request.
fn parse_operand(path: &str, names: &[String]) -> Result<Operand> {
    let (device, path) = match path.split_once(':') {
        Some((device, path)) => (Some(device.to_owned()), path),
        None => (None, path),
    };
    let path = path.split('/').filter(|name| !name.is_empty()).map(str::to_owned).collect();
    let operand = Operand { device, path, names: names.to_vec() };

    for name in operand.device.iter().chain(&operand.path).chain(&operand.names) {
        if !Operand::is_name(name) || !name.is_ascii() {
            bail!(
                "`{}` cannot be a name: it must be ASCII, without the separators",
                name.escape_debug()
            );
        }
    }
    Ok(operand)
}

impl Transfer {
    pub fn run(self) -> Result<Exit> {
        let requests: Vec<_> =
            self.words.split(|word| word == "+").map(Request::parse).collect::<Result<_>>()?;

        self.recording.with_sockets(Protocol::Rfc114, |net| {
            let mut dialogue = Dialogue::new(net, self.timeout);
            let server = with_contact_socket(self.connect, Protocol::Rfc114);
            let mut user = User::connect(&mut dialogue, server)?;
            if requests[0].kind != Kind::IDENTIFY {
                user.identify(&self.login.name);
            }

            for request in &requests {
                request.make(&mut user, self.data_type)?;
            }
            Ok(Exit::Done)
        })
    }
}
