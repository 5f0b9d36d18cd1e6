//! `submit`.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::{Args, ValueEnum};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::describe::Count;
use rjescope_dissectors::netrjs::{RecordFormat, charset_of_port};
use rjescope_dissectors::rje::{Attributes, Dialect, Transmission};
use rjescope_dissectors::transfer::{Format, RecordEnd};

use super::Exit;
use super::network::{Recording, address, read_input, seconds};
use super::options::{charset, served_protocol};
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::base::folder::Folder;
use crate::base::log::log;
use crate::job::Records;
use crate::job::batch::File;
use crate::job::content::Content;
use crate::output::Out;
use crate::peer::client::{OutputSink, Submission, netrjs, rje};
use crate::peer::dialogue::Dialogue;

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Model {
    /// Everything on the control connection
    Telnet,
    /// Data connections
    Data,
}

/// Send a deck to a server, and save its output
#[derive(Args)]
#[command(after_help = "Exits with 1 if the server refuses.

Examples:
  rjescope submit netrjs --connect 127.0.0.1:7300 job.jcl
  rjescope submit rfc407 --connect 5005 --login ann:sesame --attributes AE job.jcl -o results
  rjescope submit rfc407 --connect 5005 --source D65:T/job.jcl --print-to D65:T/job.txt")]
pub struct Submit {
    /// rfc360, rfc407, rfc477, rfc725, or rfc740 (or netrjs)
    #[arg(value_name = "NAME", value_parser = served_protocol)]
    protocol: Protocol,
    /// The server: HOST:PORT, or a port on loopback
    #[arg(long, value_name = "ADDR", value_parser = address)]
    connect: Address,
    /// A text file or EBCDIC card images, or - for standard input
    #[arg(required_unless_present = "source", conflicts_with = "source")]
    deck: Option<PathBuf>,
    /// The user or terminal, and the password if there is one
    #[arg(
        long,
        alias = "user",
        value_name = "NAME:PASSWORD",
        env = "RJESCOPE_LOGIN",
        hide_env_values = true,
        default_value = "guest"
    )]
    login: Credentials,
    /// The folder for the listing and the punch output, or - to print the listing
    #[arg(short, long, value_name = "DIR", default_value = ".")]
    output: PathBuf,
    /// Leave the carriage control character at the start of each line of a listing
    #[arg(long)]
    keep_carriage_control: bool,
    /// Leave once the job is accepted. The server keeps its output
    #[arg(long)]
    detach: bool,
    /// How long to wait for anything, the job's run included
    #[arg(long, value_name = "SECONDS", value_parser = seconds, default_value = "120")]
    timeout: Duration,
    #[command(flatten)]
    recording: Recording,

    /// The form of the data: T, A or N, then E for EBCDIC [default: lines, and EBCDIC records for the punch]
    #[arg(long, value_name = "LETTERS", value_parser = attributes, help_heading = "RJE")]
    attributes: Option<Attributes>,
    /// Have the server fetch the deck from here
    #[arg(long, value_name = "PATHNAME", help_heading = "RJE")]
    source: Option<String>,
    /// Have the server send the listing there
    #[arg(long, value_name = "PATHNAME", help_heading = "RJE")]
    print_to: Option<String>,
    /// Have the server send the punch output there
    #[arg(long, value_name = "PATHNAME", help_heading = "RJE")]
    punch_to: Option<String>,
    /// The login for FTP, if it is another
    #[arg(long, value_name = "NAME:PASSWORD", help_heading = "RJE")]
    ftp_login: Option<Credentials>,
    /// RFC 725: how the data travels [default: telnet, or data with --attributes]
    #[arg(long, help_heading = "RJE")]
    model: Option<Model>,
    /// RFC 725: move the files through the server's FTP server, which is here
    #[arg(long, value_name = "ADDR", value_parser = address, conflicts_with_all = ["model", "attributes"], help_heading = "RJE")]
    ftp: Option<Address>,

    /// The server's character set: ebcdic, ascii-68 or ascii-63 [default: by the port if it is 71 or 75, else ascii-68]
    #[arg(long, value_name = "SET", value_parser = charset, help_heading = "NETRJS")]
    charset: Option<Charset>,
    /// Send compressed records
    #[arg(long, help_heading = "NETRJS")]
    compressed: bool,
    /// S, for a server whose greeting does not announce it
    #[arg(long, value_name = "S", help_heading = "NETRJS")]
    data_base: Option<u32>,
}

fn attributes(letters: &str) -> Result<Attributes, &'static str> {
    Attributes::parse(letters.trim_start_matches(':')).ok_or("the forms are T, A, N, TE, AE and NE")
}

struct Files {
    folder: Folder,
    /// The listing goes to standard output, and so the dialogue does not.
    prints: bool,
    keep_carriage_control: bool,
}

impl OutputSink for Files {
    fn show(&mut self, text: &str) {
        let mut out = Out::new();
        text.split('\n').for_each(|line| {
            if self.prints {
                log(escaped(line))
            } else {
                out.say(format_args!("{}\n", escaped(line)))
            }
        });
        // The job goes on whether or not anybody watches.
        let _ = out.flush();
    }

    fn keep(&mut self, job: &str, file: File, records: &Records, format: Format) -> Result<()> {
        let (mut content, mut bytes) =
            (Content::of(file.role(), self.keep_carriage_control), Vec::new());
        records
            .iter()
            .for_each(|record| content.record(record, format, RecordEnd::Boundary, &mut bytes));
        let name = format!("{job}{}", content.extension());
        content.finish(&mut bytes);
        if self.prints && file == File::Print {
            return super::network::print(&bytes);
        }
        let (path, mut saved) = self.folder.new_file(&name)?;
        saved
            .write_all(&bytes)
            .and_then(|()| saved.sync_all())
            .with_context(|| format!("cannot write {}", path.display()))?;
        self.show(&format!(
            "saved {}: {}",
            path.display(),
            Count(records.len() as u64, if file == File::Print { "line" } else { "card" })
        ));
        Ok(())
    }
}

impl Submit {
    pub fn run(self) -> Result<Exit> {
        let dialect = Dialect::of(self.protocol);
        let charset =
            self.charset.or(charset_of_port(self.connect.port().into())).unwrap_or_default();
        let model = match (self.ftp, self.model) {
            (Some(server), _) => rje::Model::Ftp(server),
            (_, Some(Model::Data)) => rje::Model::Data,
            (_, None) if self.attributes.is_some() => rje::Model::Data,
            _ => rje::Model::Telnet,
        };
        self.refuse_strays(dialect)?;
        let deck = self
            .deck
            .as_deref()
            .map(|path| self.read_deck(path, dialect, charset, model))
            .transpose()?
            .unwrap_or_default();
        let prints = self.output == Path::new("-");
        let folder = Folder::create(if prints { Path::new(".") } else { &self.output })?;
        let mut sink = Files { folder, prints, keep_carriage_control: self.keep_carriage_control };
        let order =
            Submission { server: self.connect, login: self.login, deck, detach: self.detach };
        self.recording.with_sockets(|net| {
            let dialogue = &mut Dialogue::new(net, self.timeout);
            match dialect {
                Some(dialect) => {
                    let pathnames = [self.source, self.print_to, self.punch_to];
                    rje::submit(
                        dialogue,
                        &order,
                        &rje::Options {
                            dialect,
                            attributes: self.attributes,
                            pathnames,
                            ftp_login: self.ftp_login,
                            model,
                        },
                        &mut sink,
                    )
                }
                None => {
                    let format = if self.compressed {
                        RecordFormat::Compressed
                    } else {
                        RecordFormat::Truncated
                    };
                    netrjs::submit(
                        dialogue,
                        &order,
                        &netrjs::Options { charset, format, data_base: self.data_base },
                        &mut sink,
                    )
                }
            }
        })?;
        Ok(Exit::Done)
    }

    fn refuse_strays(&self, dialect: Option<Dialect>) -> Result<()> {
        let pathnames = [&self.source, &self.print_to, &self.punch_to];
        let (is_725, names_any) =
            (dialect == Some(Dialect::Rfc725), pathnames.iter().any(|pathname| pathname.is_some()));
        let strays = [
            (
                self.protocol == Protocol::Rfc114,
                "rfc114 moves files and runs no jobs. Use `rjescope transfer`",
            ),
            (
                dialect.is_some()
                    && (self.charset.is_some() || self.compressed || self.data_base.is_some()),
                "--charset, --compressed and --data-base are for rfc740. RJE has --attributes",
            ),
            (
                dialect.is_none() && self.attributes.is_some(),
                "--attributes is for RJE. rfc740 has --charset",
            ),
            (
                dialect == Some(Dialect::Rfc360) && self.attributes.is_some(),
                "RFC 360 has only ASCII lines on a socket, so leave out --attributes",
            ),
            (
                names_any && (dialect.is_none() || is_725),
                "--source, --print-to and --punch-to are for rfc360, rfc407 and rfc477",
            ),
            (
                !is_725 && (self.model.is_some() || self.ftp.is_some()),
                "--model and --ftp are for rfc725",
            ),
            (
                self.model == Some(Model::Telnet) && self.attributes.is_some(),
                "the control connection has only ASCII lines, so --attributes needs --model data",
            ),
            (
                pathnames.into_iter().flatten().any(|pathname| pathname.contains(char::is_control)),
                "a pathname cannot hold control characters",
            ),
        ];
        strays
            .into_iter()
            .find(|(is_stray, _)| *is_stray)
            .map_or(Ok(()), |(_, advice)| Err(anyhow::anyhow!(advice)))
    }

    fn read_deck(
        &self,
        path: &Path,
        dialect: Option<Dialect>,
        charset: Charset,
        model: rje::Model,
    ) -> Result<Records> {
        let read = || {
            let cards = crate::job::deck::read(&read_input(path)?)?;
            let is_transparent = self.attributes.map_or(
                dialect.is_none() && charset == Charset::Ebcdic,
                |attributes| {
                    attributes.ebcdic && attributes.transmission != Some(Transmission::Telnet)
                },
            );
            if !is_transparent {
                crate::job::deck::require_text(
                    &cards,
                    if dialect.is_none() {
                        "Use a server with --charset ebcdic"
                    } else {
                        "Use --attributes NE"
                    },
                )?;
            }
            let period = cards.iter().position(|card| Charset::Ebcdic.text(card) == ".");
            if let Some(index) =
                period.filter(|_| dialect == Some(Dialect::Rfc725) && model == rje::Model::Telnet)
            {
                bail!(
                    "line {} is a lone period, which would end the deck. Use --model data",
                    index + 1
                );
            }
            Ok(cards)
        };
        read().with_context(|| format!("cannot send {}", crate::analyzer::pipeline::name_of(path)))
    }
}
