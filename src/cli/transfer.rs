//! `transfer`.

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use rjescope_dissectors::rfc114::{DataType, Kind, Operand};

use super::Exit;
use super::network::{Recording, address, print, read_input, seconds};
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::peer::client::rfc114::User;
use crate::peer::dialogue::Dialogue;

/// Make requests of an RFC 114 file server
#[derive(Args)]
#[command(after_help = "Requests:
  retrieve PATH [FILE]     store PATH [FILE]       append PATH [FILE]     execute PATH [FILE]
  lookup PATH              delete PATH             rename PATH NAME       identify NAME
  addname PATH NAME...     deletename PATH NAME... open PATH              close

FILE is local, and is standard input or output if it is left out. PATH is [DEVICE:]NAME/NAME..., or \"\" for
the open file. A + joins several requests. Exits with 1 if the server refuses.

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

struct Request<'a> {
    kind: Kind,
    operand: Operand,
    file: &'a Path,
    data: Vec<u8>,
}

fn request(words: &[String]) -> Result<Request<'_>> {
    let requests = || Kind::ALL.iter().copied().filter(|kind| kind.is_request());
    let (word, operands) = words.split_first().context("a + must stand between two requests")?;
    let kind = requests().find(|kind| kind.name().eq_ignore_ascii_case(word));
    let kind = kind.with_context(|| {
        format!(
            "`{word}` is no request. They are {}",
            requests().map(Kind::name).collect::<Vec<_>>().join(", ")
        )
    })?;
    let (form, counts) = match kind {
        Kind::CLOSE => ("no operand", 0..=1),
        Kind::RENAME => ("PATH NAME", 2..=2),
        Kind::ADDNAME | Kind::DELETENAME => ("PATH NAME...", 2..=usize::MAX),
        _ if kind.sends_data() || kind.returns_data() => ("PATH [FILE]", 1..=2),
        _ => ("PATH", 1..=1),
    };
    if !counts.contains(&operands.len()) {
        bail!("{} takes {form}", kind.name());
    }
    let (path, rest) =
        operands.split_first().map_or(("", operands), |(path, rest)| (path.as_str(), rest));
    let (device, path) =
        path.split_once(':').map_or((None, path), |(device, path)| (Some(device.to_owned()), path));
    let path = path.split('/').filter(|name| !name.is_empty()).map(str::to_owned).collect();
    let operand = Operand {
        device,
        path,
        names: if counts.start() == &2 { rest.to_vec() } else { Vec::new() },
    };
    if let Some(name) = operand
        .device
        .iter()
        .chain(&operand.path)
        .chain(&operand.names)
        .find(|name| !Operand::is_name(name) || !name.is_ascii())
    {
        bail!(
            "`{}` cannot be a name: it must be ASCII, without the separators",
            name.escape_debug()
        );
    }
    let file = Path::new(rest.first().map_or("-", String::as_str));
    let data = if kind.sends_data() {
        read_input(file)
            .with_context(|| format!("cannot read {}", crate::analyzer::pipeline::name_of(file)))?
    } else {
        Vec::new()
    };
    Ok(Request { kind, operand, file, data })
}

impl Transfer {
    pub fn run(self) -> Result<Exit> {
        let requests =
            self.words.split(|word| word == "+").map(request).collect::<Result<Vec<_>>>()?;
        self.recording.with_sockets(|net| {
            let mut dialogue = Dialogue::new(net, self.timeout);
            let mut user = User::connect(&mut dialogue, self.connect)?;
            if requests[0].kind != Kind::IDENTIFY {
                user.identify(&self.login.name);
            }
            for Request { kind, operand, file, data } in &requests {
                if *kind == Kind::IDENTIFY {
                    user.send(&rjescope_dissectors::rfc114::Encoder::request(*kind, operand));
                    continue;
                }
                let mut out = Vec::new();
                let result = user.request(*kind, operand, data, self.data_type, &mut out);
                // A program that has failed may still have said why.
                if *kind == Kind::EXECUTE
                    || result.is_ok() && kind.returns_data() && *file == Path::new("-")
                {
                    print(&out)?;
                } else if result.is_ok() && kind.returns_data() {
                    std::fs::write(file, &out)
                        .with_context(|| format!("cannot write {}", file.display()))?;
                }
                result.with_context(|| format!("{} {operand}", kind.name()))?;
            }
            Ok(Exit::Done)
        })
    }
}
