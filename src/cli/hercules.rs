//! The options of `serve` that have its jobs run on Hercules.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::network::{address, seconds};
use crate::job::batch::hercules::{CodePage, Printer, Settings};

#[derive(Args)]
#[command(next_help_heading = "Hercules")]
pub struct Hercules {
    /// Run jobs on Hercules, whose socket reader is at HOST:PORT, or at a port on loopback
    #[arg(long, value_name = "ADDR", value_parser = device, requires = "hercules_printer", conflicts_with = "exec")]
    hercules_reader: Option<SocketAddr>,
    /// The printer's socket, or the file that it writes
    #[arg(long, value_name = "ADDR|FILE", value_parser = printer, requires = "hercules_reader")]
    hercules_printer: Option<Printer>,
    /// The file that the punch writes. Jobs then run one at a time
    #[arg(long, value_name = "FILE", requires = "hercules_reader")]
    hercules_punch: Option<PathBuf>,
    /// Hercules' CODEPAGE: default, 819/037, 819/037v2 or 819/1047 [default: default]
    #[arg(long, value_name = "NAME", requires = "hercules_reader")]
    hercules_codepage: Option<CodePage>,
    /// The reader has the option ebcdic, and so takes object decks too
    #[arg(long, requires = "hercules_reader")]
    hercules_ebcdic: bool,
    /// Give each job's name a random end, where other servers' or users' jobs may have the same name
    #[arg(long, requires = "hercules_reader")]
    hercules_rename: bool,
    /// The silence of the printer or punch after which a job's output is complete [default: 1]
    #[arg(long, value_name = "SECONDS", value_parser = seconds, requires = "hercules_reader")]
    hercules_pause: Option<Duration>,
}

impl Hercules {
    pub fn is_chosen(&self) -> bool {
        self.hercules_reader.is_some()
    }

    /// None if jobs are not to run on Hercules.
    pub fn settings(&self, time_limit: Option<Duration>) -> Option<Settings> {
        Some(Settings {
            reader: self.hercules_reader?,
            printer: self.hercules_printer.clone()?,
            punch: self.hercules_punch.clone(),
            code_page: self.hercules_codepage.clone().unwrap_or_default(),
            has_ebcdic_reader: self.hercules_ebcdic,
            renames_all: self.hercules_rename,
            pause: self.hercules_pause.unwrap_or(Settings::DEFAULT_PAUSE),
            time_limit: time_limit.unwrap_or(Settings::DEFAULT_TIME_LIMIT),
        })
    }
}

fn device(text: &str) -> Result<SocketAddr, String> {
    let socket = address(text)?.as_ip().filter(|socket| socket.port() != 0);
    socket.ok_or_else(|| "give the port that the device has in Hercules' configuration".into())
}

/// A port, with or without a host, is a socket. Anything else, or with a slash, is a file.
fn printer(text: &str) -> Result<Printer, String> {
    let port = text.rsplit(':').next().unwrap_or_default();
    if !text.contains('/') && port.bytes().all(|byte| byte.is_ascii_digit()) {
        device(text).map(Printer::Socket)
    } else {
        Ok(Printer::File(text.into()))
    }
}
