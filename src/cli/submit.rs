//! The `submit` command.
//!
//! It checks that the options suit the protocol and that the deck can be sent, before it connects.
//! The client then runs the session, and [`Files`] prints the dialogue and saves the output.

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
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::rje::{Attributes, Dialect, Transmission, inline};
use rjescope_dissectors::transfer::RecordEnd;

use super::Exit;
use super::arpanet::with_contact_socket;
use super::network::{Recording, Site, address, print, read_input, seconds};
use super::options::{charset, served_protocol};
use crate::analyzer::pipeline::name_of;
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::base::folder::Folder;
use crate::base::log::log;
use crate::job::batch::{File, PerFile};
use crate::job::content::Content;
use crate::job::{Records, deck};
use crate::output::Out;
use crate::peer::client::{Output, OutputSink, Submission, netrjs, rje};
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
    #[command(flatten)]
    site: Site,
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

/// Shows the dialogue, and saves each output file in a folder.
struct Files {
    folder: Folder,
    /// The listing goes to standard output, and so the dialogue goes to standard error.
    prints_listing: bool,
    keep_carriage_control: bool,
}

impl OutputSink for Files {
    fn show(&mut self, text: &str) {
        let mut out = Out::new();
        for line in text.split('\n') {
            if self.prints_listing {
                log(escaped(line));
            } else {
                out.say(format_args!("{}\n", escaped(line)));
            }
        }

        // The job goes on even if nobody reads our output.
        let _ = out.flush();
    }

    fn keep(&mut self, job: &str, output: &Output) -> Result<()> {
        if self.prints_listing && output.file == File::Print {
            let (bytes, _) = self.as_file(output);
            return print(&bytes);
        }
        self.save(job, output)
    }

    fn set_aside(&mut self, name: &str, output: &Output) -> Result<()> {
        self.save(name, output)
    }
}

impl Files {
    /// The bytes and the extension that an output has on disk.
    fn as_file(&self, output: &Output) -> (Vec<u8>, &'static str) {
        let mut content = Content::of(output.file.role(), self.keep_carriage_control);
        let extension = content.extension();

        let mut bytes = Vec::new();
        for record in &output.records {
            content.record(record, output.format, RecordEnd::Boundary, &mut bytes);
        }
        content.finish(&mut bytes);
        (bytes, extension)
    }

    fn save(&mut self, name: &str, output: &Output) -> Result<()> {
        let (bytes, extension) = self.as_file(output);
        let (path, mut saved) = self.folder.new_file(&format!("{name}{extension}"))?;
        saved
            .write_all(&bytes)
            .and_then(|()| saved.sync_all())
            .with_context(|| format!("cannot write {}", path.display()))?;

        let unit = match output.file {
            File::Print => "line",
            File::Punch => "card",
        };
        let count = Count(output.records.len() as u64, unit);
        self.show(&format!("saved {}: {count}", path.display()));
        Ok(())
    }
}

/// The client that the protocol calls for, with its options.
enum Client {
    Rje(rje::Options),
    Netrjs(netrjs::Options),
}

impl Submit {
    pub fn run(mut self) -> Result<Exit> {
        self.connect = with_contact_socket(self.connect, self.protocol);
        self.ftp = self.ftp.map(|server| with_contact_socket(server, Protocol::Ftp));

        let client = self.client()?;
        let deck = match &self.deck {
            Some(path) => {
                client.read_deck(path).with_context(|| format!("cannot send {}", name_of(path)))?
            }
            None => Records::new(),
        };

        let prints_listing = self.output == Path::new("-");
        let folder = Folder::create(if prints_listing { Path::new(".") } else { &self.output })?;
        let mut sink =
            Files { folder, prints_listing, keep_carriage_control: self.keep_carriage_control };

        let submission = Submission {
            server: self.connect,
            login: self.login,
            signon: self.site.signon.unwrap_or_default(),
            account: self.site.account,
            deck,
            detach: self.detach,
        };
        self.recording.with_sockets(self.protocol, |net| {
            let dialogue = &mut Dialogue::new(net, self.timeout);
            match &client {
                Client::Rje(options) => rje::submit(dialogue, &submission, options, &mut sink),
                Client::Netrjs(options) => {
                    netrjs::submit(dialogue, &submission, options, &mut sink)
                }
            }
        })?;
        Ok(Exit::Done)
    }

    fn client(&self) -> Result<Client> {
        match self.protocol.family() {
            Family::Rje(dialect) => Ok(Client::Rje(self.rje_options(dialect)?)),
            Family::Netrjs => Ok(Client::Netrjs(self.netrjs_options()?)),
            Family::Rfc114 => bail!("rfc114 moves files and runs no jobs. Use `rjescope transfer`"),
            Family::Ftp => bail!("ftp moves files and runs no jobs"),
        }
    }

    fn rje_options(&self, dialect: Dialect) -> Result<rje::Options> {
        if self.charset.is_some() || self.compressed || self.data_base.is_some() {
            bail!("--charset, --compressed and --data-base are for rfc740. RJE has --attributes");
        }
        if self.site.signon.is_some() {
            bail!("--signon is for rfc740");
        }
        if dialect == Dialect::Rfc360 && self.attributes.is_some() {
            bail!("RFC 360 has only ASCII lines on a socket, so leave out --attributes");
        }
        match dialect {
            Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477 => self.refuse_models()?,
            Dialect::Rfc725 => self.refuse_pathnames()?,
        }
        if self.model == Some(Model::Telnet) && self.attributes.is_some() {
            bail!(
                "the control connection has only ASCII lines, so --attributes needs --model data"
            );
        }
        if self.pathnames().any(|pathname| pathname.contains(char::is_control)) {
            bail!("a pathname cannot hold control characters");
        }

        let model = match (self.ftp, self.model) {
            (Some(server), _) => rje::Model::Ftp(server),
            (None, Some(Model::Data)) => rje::Model::Data,
            (None, None) if self.attributes.is_some() => rje::Model::Data,
            (None, Some(Model::Telnet) | None) => rje::Model::Telnet,
        };
        Ok(rje::Options {
            dialect,
            attributes: self.attributes,
            source: self.source.clone(),
            destinations: PerFile { print: self.print_to.clone(), punch: self.punch_to.clone() },
            ftp_login: self.ftp_login.clone(),
            model,
        })
    }

    fn netrjs_options(&self) -> Result<netrjs::Options> {
        if self.attributes.is_some() {
            bail!("--attributes is for RJE. rfc740 has --charset");
        }
        self.refuse_pathnames()?;
        self.refuse_models()?;

        let charset =
            self.charset.or(charset_of_port(self.connect.port().into())).unwrap_or_default();
        let format =
            if self.compressed { RecordFormat::Compressed } else { RecordFormat::Truncated };
        Ok(netrjs::Options { charset, format, data_base: self.data_base })
    }

    fn pathnames(&self) -> impl Iterator<Item = &String> {
        [&self.source, &self.print_to, &self.punch_to].into_iter().flatten()
    }

    fn refuse_pathnames(&self) -> Result<()> {
        if self.pathnames().next().is_some() {
            bail!("--source, --print-to and --punch-to are for rfc360, rfc407 and rfc477");
        }
        Ok(())
    }

    fn refuse_models(&self) -> Result<()> {
        if self.model.is_some() || self.ftp.is_some() {
            bail!("--model and --ftp are for rfc725");
        }
        Ok(())
    }
}

impl Client {
    /// Reads a deck, and refuses one that this client could not send unchanged.
    fn read_deck(&self, path: &Path) -> Result<Records> {
        let cards = deck::read(&read_input(path)?)?;

        match self {
            Self::Rje(options) => check_rje_deck(&cards, options)?,
            Self::Netrjs(options) if options.charset == Charset::Ebcdic => {}
            Self::Netrjs(_) => deck::require_text(&cards, "Use a server with --charset ebcdic")?,
        }
        Ok(cards)
    }
}

fn check_rje_deck(cards: &Records, options: &rje::Options) -> Result<()> {
    let carries_any_code = options.attributes.is_some_and(|attributes| {
        attributes.ebcdic && attributes.transmission != Some(Transmission::Telnet)
    });
    if !carries_any_code {
        deck::require_text(cards, "Use --attributes NE")?;
    }

    if options.dialect == Dialect::Rfc725
        && options.model == rje::Model::Telnet
        && let Some(index) =
            cards.iter().position(|card| inline::is_end(&Charset::Ebcdic.text(card)))
    {
        bail!("line {} is a lone period, which would end the deck. Use --model data", index + 1);
    }
    Ok(())
}
