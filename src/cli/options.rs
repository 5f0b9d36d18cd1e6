//! Options that several commands share, and the parsers of their values.
//!
//! [`Input`] is where packets come from: files, standard input or an interface. Every command that
//! reads a capture includes it, and calls [`Input::read`] with the observer that makes its output.

use std::fs::Metadata;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, bail};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::{Protocol, Side};

use super::network::{interruption, seconds};
use crate::analyzer::capture::{self, Live, Pacing, Pipe};
use crate::analyzer::files::{self, name_of_files};
use crate::analyzer::pipeline::{self, Opened, Outcome};
use crate::analyzer::session::{Hints, Observer};
use crate::base::files::protect;
use crate::base::hosts::{Hosts, Mapping};
use crate::output::select;

/// The size that is given for an input whose length is not known.
const UNKNOWN_SIZE: u64 = 0;

#[derive(Args)]
pub struct Input {
    /// A pcap or pcapng file, compressed or not, or - for standard input. Several files are one capture
    #[arg(required_unless_present = "interface")]
    capture: Vec<PathBuf>,
    /// Capture on this interface until Control-C. `rjescope interfaces` lists them
    #[arg(
        short,
        long,
        value_name = "NAME",
        conflicts_with = "capture",
        help_heading = "Live capture"
    )]
    interface: Option<String>,
    /// Capture only what this filter passes, in tcpdump's syntax
    #[arg(long, value_name = "BPF", help_heading = "Live capture")]
    filter: Option<String>,
    /// Stop after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    #[arg(conflicts_with = "capture", help_heading = "Live capture")]
    duration: Option<Duration>,
    /// Stop after this many packets
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    #[arg(conflicts_with = "capture", help_heading = "Live capture")]
    count: Option<u64>,
    /// Also write the packets to a pcap file, passwords included
    #[arg(
        short,
        long,
        value_name = "FILE",
        conflicts_with = "capture",
        help_heading = "Live capture"
    )]
    write: Option<PathBuf>,
    #[command(flatten)]
    pub decoding: Decoding,
}

#[derive(Args)]
pub struct Decoding {
    /// Take what is on this port for this protocol, as in 5005=rfc477
    #[arg(long, value_name = "PORT=NAME", value_parser = decode_as, help_heading = "Decoding")]
    decode_as: Vec<(u32, Protocol)>,
    /// The character set of NETRJS terminals: ebcdic, ascii-68 or ascii-63 [default: by port, else by content]
    #[arg(long, value_name = "SET", value_parser = charset, help_heading = "Decoding")]
    charset: Option<Charset>,
    /// Where a host or socket of an RJE pathname is: [HOST]=ADDRESS[:FTP-PORT] or [HOST],SOCKET=[ADDRESS:]PORT
    #[arg(long, value_name = "MAPPING", help_heading = "Decoding")]
    host: Vec<Mapping>,
}

impl Decoding {
    pub fn hints(&self) -> Hints {
        Hints {
            decode_as: self.decode_as.clone(),
            charset: self.charset,
            hosts: Hosts(self.host.clone()),
            read_as_text: None,
        }
    }
}

impl Input {
    /// Reads all the packets, and passes what they hold to `observer`.
    pub fn read<O: Observer>(&self, observer: O) -> Result<Outcome<O>> {
        self.read_with(self.decoding.hints(), observer)
    }

    pub fn read_with<O: Observer>(&self, hints: Hints, observer: O) -> Result<Outcome<O>> {
        if self.capture.is_empty() {
            let input = self.open_interface()?;
            return pipeline::read_from(input, UNKNOWN_SIZE, &self.name(), hints, observer);
        }
        if self.filter.is_some() {
            bail!("--filter is for -i. In a file, choose with --port, --conn or --protocol");
        }

        read_files(&self.capture, hints, observer)
    }

    /// What messages call the input.
    pub fn name(&self) -> String {
        match &self.interface {
            Some(interface) => format!("interface {}", escaped(interface)),
            None => name_of_files(&self.capture),
        }
    }

    /// Fails if `output` is a file of the capture itself.
    pub fn protect(&self, output: &Path) -> Result<()> {
        self.capture.iter().try_for_each(|capture| protect(capture, output))
    }

    fn open_interface(&self) -> Result<Box<dyn Read>> {
        let live = Live {
            interface: self.interface.clone().unwrap_or_default(),
            filter: self.filter.clone(),
            duration: self.duration,
            count: self.count,
            write: self.write.clone(),
        };
        let pacing = Pacing::new(interruption()?);
        Ok(Box::new(capture::live::open(&live, pacing)?))
    }
}

/// Reads `paths` as one capture.
pub fn read_files<O: Observer>(paths: &[PathBuf], hints: Hints, observer: O) -> Result<Outcome<O>> {
    let paths = files::in_order(paths)?.paths;
    let size: Option<u64> = paths.iter().map(|path| size_of_file(path)).sum();
    let inputs = paths.into_iter().map(open_file);
    match size {
        Some(size) => pipeline::read_regular_files(inputs, size, hints, observer),
        None => pipeline::read_files(inputs, UNKNOWN_SIZE, hints, observer),
    }
}

fn open_file(path: &Path) -> Result<Opened<'static>> {
    let file = pipeline::open(path)?;
    let input: Box<dyn Read> = match file.metadata() {
        Ok(metadata) if metadata.is_file() || metadata.is_dir() => Box::new(file),
        _ => Box::new(Pipe { file, pacing: Pacing::new(interruption()?) }),
    };
    Ok(Opened { name: pipeline::name_of(path), input })
}

/// None for a pipe.
fn size_of_file(path: &Path) -> Option<u64> {
    let path = if path == Path::new("-") { Path::new("/dev/stdin") } else { path };
    path.metadata().ok().filter(Metadata::is_file).map(|file| file.len())
}

fn decode_as(text: &str) -> Result<(u32, Protocol), String> {
    let (port, name) = text.split_once('=').ok_or("write PORT=NAME, as in 5005=rfc477")?;
    let port = port.parse().map_err(|_| format!("`{port}` is not a port number"))?;
    Ok((port, select::protocol(name)?))
}

/// Parses the name of a character set, whatever its case, hyphens and underscores.
pub fn charset(text: &str) -> Result<Charset, &'static str> {
    let normalize = |name: &str| name.to_ascii_lowercase().replace(['-', '_'], "");
    let wanted = normalize(if text.eq_ignore_ascii_case("ascii") { "ascii-68" } else { text });

    Charset::ALL
        .into_iter()
        .find(|set| normalize(set.name()) == wanted)
        .ok_or("the character sets are ebcdic, ascii-68 and ascii-63")
}

/// Parses `client` or `server`.
pub fn side() -> impl TypedValueParser<Value = Side> {
    PossibleValuesParser::new(Side::BOTH.map(Side::name))
        .map(|name| if name == "client" { Side::Client } else { Side::Server })
}

/// Parses the name of a protocol for which rjescope has a server and a client.
pub fn served_protocol(name: &str) -> Result<Protocol, String> {
    match Protocol::from_name(name) {
        Some(protocol) if is_served(protocol) => Ok(protocol),
        _ => Err(format!("the protocols are {}", served_names())),
    }
}

fn is_served(protocol: Protocol) -> bool {
    match protocol.family() {
        Family::Rje(_) | Family::Netrjs | Family::Rfc114 => true,
        Family::Ftp => false,
    }
}

/// Lists the served protocols as `a, b (or alias) and c`.
fn served_names() -> String {
    let with_aliases = |protocol: Protocol| match protocol.entry().aliases {
        [] => protocol.to_string(),
        aliases => format!("{protocol} (or {})", aliases.join(" or ")),
    };
    let served = Protocol::ALL.iter().copied().filter(|protocol| is_served(*protocol));

    let mut names: Vec<_> = served.map(with_aliases).collect();
    let last = names.pop().unwrap_or_default();
    format!("{} and {last}", names.join(", "))
}
