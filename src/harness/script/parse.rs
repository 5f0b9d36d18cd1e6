//! Reads a script, one line at a time.
//!
//! The first word of a line is a keyword such as `open`, or else the head of a message, such as
//! `printer1<|`. The first error ends the reading, and names its line.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use foldhash::HashSet;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::netrjs::Device;
use rjescope_dissectors::rfc114::{self, DataType};
use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::transfer::RecordEnd;
use rjescope_dissectors::transfer::Role;
use rjescope_dissectors::{Protocol, Side};

use super::variable::{Kind, Variable, is_name};
use super::{Act, Carries, Connection, Place, Session, Step, Text, Timing, Transaction, options};
use super::{CONTROL_NAME, MAGIC, VERSION};

/// The result of reading part of a line. The error does not name the line yet.
type Parsed<T> = Result<T, String>;

/// The most literals, variables and wildcards in a step.
const MAX_PARTS: usize = 256;
/// A delay must be shorter than this many seconds.
const DELAY_LIMIT: f64 = 1e6;
const DATA_ROLES: [Role; 4] = [Role::Deck, Role::Print, Role::Punch, Role::File];

pub fn parse(script: &str) -> Result<Vec<Session>> {
    let mut lines = (1..)
        .zip(script.lines().map(str::trim))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));

    let (number, first) = lines.next().unwrap_or((1, ""));
    check_version(first).map_err(|cause| anyhow!("line {number}: {cause}"))?;

    let mut sessions = Vec::new();
    for (number, line) in lines {
        add_line(&mut sessions, number, line)
            .map_err(|cause| anyhow!("line {number}: {}", escaped(&cause)))?;
    }

    if let Some(empty) = sessions.iter().find(|session| session.steps.is_empty()) {
        bail!("line {}: the session has no steps", empty.line);
    }
    check_marks(&sessions)?;
    Ok(sessions)
}

/// Checks that each `after` has one `mark`.
fn check_marks(sessions: &[Session]) -> Result<()> {
    let steps = || sessions.iter().flat_map(|session| &session.steps);
    let mut marks = HashSet::default();

    for step in steps() {
        if let Act::Mark(name) = &step.act
            && !marks.insert(name)
        {
            bail!("line {}: there is already a mark `{name}`", step.line);
        }
    }
    for step in steps() {
        if let Act::After(name) = &step.act
            && !marks.contains(name)
        {
            bail!("line {}: there is no mark `{name}`", step.line);
        }
    }
    Ok(())
}

/// The first word, and what follows the one blank after it.
fn split_word(text: &str) -> (&str, &str) {
    text.split_once([' ', '\t']).unwrap_or((text, ""))
}

fn check_version(first_line: &str) -> Parsed<()> {
    match split_word(first_line) {
        (MAGIC, version) if version.parse() == Ok(VERSION) => Ok(()),
        (MAGIC, version) => Err(format!(
            "the script has version `{}`, and this rjescope reads version {VERSION}",
            escaped(version)
        )),
        _ => Err(format!("a script starts with `{MAGIC} {VERSION}`")),
    }
}

fn add_line(sessions: &mut Vec<Session>, number: usize, line: &str) -> Parsed<()> {
    let (word, rest) = split_word(line);
    if word == "session" {
        sessions.push(Session::start(number, rest)?);
        return Ok(());
    }

    let session = sessions.last_mut().ok_or("expected `session` and a protocol")?;
    match word {
        "set" => session.set_value(rest),
        "+" => session.continue_text(rest),
        _ => session.add_step(number, line),
    }
}

/// A connection's name, an arrow, and marks, as in `printer1<|`.
struct Head<'a> {
    name: &'a str,
    from: Side,
    timing: Timing,
    form: Form,
}

/// What the last mark of a head says about the text.
#[derive(Clone, Copy)]
pub(super) enum Form {
    /// No mark: a line, or an RFC 114 transaction.
    Message,
    /// `|`
    Record,
    /// `=`
    Bytes,
}

impl<'a> Head<'a> {
    /// The head of a delay or a mark, which belongs to no side or connection.
    const NONE: Self = Self {
        name: CONTROL_NAME,
        from: Side::Client,
        timing: Timing::InTurn,
        form: Form::Message,
    };

    fn parse(word: &'a str) -> Parsed<Self> {
        let arrow =
            word.find(['>', '<']).ok_or(format!("`{word}` is no step: it lacks `>` or `<`"))?;
        let name = if arrow == 0 { CONTROL_NAME } else { &word[..arrow] };
        let from = if word[arrow..].starts_with('>') { Side::Client } else { Side::Server };

        let marks = &word[arrow + 1..];
        let (timing, form_mark) = match marks.split_at_checked(1) {
            Some(("~", rest)) => (Timing::AnyTime, rest),
            Some(("?", rest)) => (Timing::Optional, rest),
            _ => (Timing::InTurn, marks),
        };
        let form = match form_mark {
            "" => Form::Message,
            "|" => Form::Record,
            "=" => Form::Bytes,
            _ => return Err(format!("expected a blank before `{form_mark}`")),
        };

        Ok(Self { name, from, timing, form })
    }
}

fn seconds(word: &str) -> Parsed<Duration> {
    match word.trim().parse() {
        Ok(seconds @ 0.0..DELAY_LIMIT) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err(format!("`{word}` is no number of seconds")),
    }
}

fn checksum(word: &str) -> Parsed<u32> {
    u32::from_str_radix(word.trim(), 16).map_err(|_| "expected eight hex digits".into())
}

/// Reads a type's name such as `U/36`, or its two bytes as in `0x5a00`.
fn data_type(name: &str) -> Option<DataType> {
    if name.is_empty() {
        return Some(DataType::ASCII);
    }

    let number = name.strip_prefix("0x").and_then(|hex| u16::from_str_radix(hex, 16).ok());
    match number.map(u16::to_be_bytes) {
        Some([code, extension]) => Some(DataType { code, extension }),
        None => DataType::from_name(name),
    }
}

/// Reads `KIND [TYPE[-SPARE] [DATA]]`.
fn transaction(written: &str) -> Parsed<Transaction> {
    let (name, rest) = split_word(written);
    let kind = rfc114::Kind::ALL.iter().find(|kind| kind.name() == name);
    let kind = *kind.ok_or(format!("`{name}` is no RFC 114 transaction"))?;

    let (type_word, data) = split_word(rest);
    let (type_name, spare) = type_word.split_once('-').unwrap_or((type_word, "0"));
    let (Some(data_type), Ok(spare @ 0..8)) = (data_type(type_name), spare.parse()) else {
        return Err(format!("`{type_word}` is no data type, such as A, E or B/8"));
    };

    Ok(Transaction { kind, data_type, spare, data: Text::parse(data)? })
}

impl Session {
    /// Reads the `PROTOCOL [SET]` after `session`.
    fn start(line: usize, words: &str) -> Parsed<Self> {
        let (name, set) = split_word(words.trim());
        let protocol = Protocol::from_name(name).ok_or(format!("`{name}` is no protocol"))?;
        let charset = match set.trim() {
            "" => Charset::Ascii68,
            set => options::parse_charset(set)
                .ok_or(format!("`{set}` is not ebcdic, ascii-68 or ascii-63"))?,
        };

        let control = Connection {
            name: CONTROL_NAME.into(),
            opener: Side::Client,
            place: Place::Service,
            carries: Carries::Control,
            states_line_end: false,
            captured: Default::default(),
        };
        let connections = vec![control];
        Ok(Self { line, protocol, charset, values: Vec::new(), connections, steps: Vec::new() })
    }

    fn find_connection(&self, name: &str) -> Option<usize> {
        self.connections.iter().position(|connection| connection.name == name)
    }

    /// Reads the `NAME VALUE` after `set`.
    fn set_value(&mut self, words: &str) -> Parsed<()> {
        let (name, value) = split_word(words.trim_start());
        let value = Text::parse(value)?;
        if !is_name(name) || !value.is_literal() {
            return Err("expected `set NAME VALUE`, with no variable in the value".into());
        }

        self.values.push((name.into(), value.leading_literal().into()));
        Ok(())
    }

    fn add_step(&mut self, line: usize, source: &str) -> Parsed<()> {
        let (word, rest) = split_word(source);
        let (head, rest) = match word {
            "pause" | "wait" | "mark" | "after" => (Head::NONE, rest),
            "open" | "end" | "close" | "reset" | "silent" | "checksum" => {
                let (head, rest) = split_word(rest.trim_start());
                (Head::parse(head)?, rest)
            }
            _ => (Head::parse(word)?, rest),
        };

        if word == "open" {
            self.add_connection(&head, rest)?;
        }
        let connection = self
            .find_connection(head.name)
            .ok_or(format!("`{}` has not been opened", head.name))?;

        let act = match word {
            "open" => Act::Open,
            "pause" => Act::Pause(seconds(rest)?),
            "wait" => Act::Wait(seconds(rest)?),
            "mark" | "after" if !is_name(rest.trim()) => {
                return Err(format!("expected `{word}` and a name"));
            }
            "mark" => Act::Mark(rest.trim().into()),
            "after" => Act::After(rest.trim().into()),
            "checksum" => Act::Checksum(checksum(rest)?),
            "end" | "close" | "reset" | "silent" if !rest.is_empty() => {
                return Err(format!("`{word}` takes no text"));
            }
            "end" => Act::End,
            "silent" => Act::Silent,
            "close" => Act::Close,
            "reset" => Act::Reset,
            _ => match head.form {
                Form::Record => Act::Record(Text::parse(rest)?),
                Form::Bytes => Act::Bytes(Text::parse(rest)?),
                Form::Message if !self.connections[connection].is_dialogue() => {
                    return Err(format!("expected `{word}|` and a record"));
                }
                Form::Message if self.protocol == Protocol::Rfc114 => {
                    Act::Transaction(transaction(rest)?)
                }
                Form::Message => Act::Line(Text::parse(rest)?),
            },
        };
        act.text().map_or(Ok(()), check_length)?;
        if matches!(act, Act::Checksum(_)) {
            self.connections[connection].keep_recorded_line_end();
        }

        let Head { from, timing, .. } = head;
        self.steps.push(Step { line, connection, from, timing, act });
        Ok(())
    }

    /// Adds the text after `+` to the last step.
    fn continue_text(&mut self, written: &str) -> Parsed<()> {
        let text = match self.steps.last_mut().map(|step| &mut step.act) {
            Some(Act::Line(text) | Act::Record(text) | Act::Bytes(text)) => text,
            Some(Act::Transaction(transaction)) => &mut transaction.data,
            _ if written.is_empty() => return Ok(()),
            _ => return Err("`+` follows no text".into()),
        };

        text.append(written)?;
        check_length(text)
    }

    /// Reads the `at PLACE as ROLE OPTION...` of an `open` step.
    fn add_connection(&mut self, head: &Head<'_>, rest: &str) -> Parsed<()> {
        let words: Vec<_> = rest.split_whitespace().collect();
        let ["at", place, "as", role, ref options @ ..] = words[..] else {
            return Err("expected `at PLACE as ROLE`".into());
        };
        if !is_name(head.name) || self.find_connection(head.name).is_some() {
            return Err(format!("a new connection cannot be named `{}`", head.name));
        }

        let place =
            self.place(place).ok_or(format!("`{place}` is no place, such as port1 or base+2"))?;
        let carries = self.carries(role, options)?;

        let name = head.name.into();
        self.connections.push(Connection {
            name,
            opener: head.from,
            place,
            carries,
            states_line_end: options::states_line_end(options),
            captured: Default::default(),
        });
        Ok(())
    }

    fn place(&self, word: &str) -> Option<Place> {
        let (name, offset) = word.split_once('+').unwrap_or((word, "0"));
        let offset = offset.parse().ok()?;

        if name == "ftp" && offset == 0 {
            return Some(Place::FtpServer);
        }
        if let Some(connection) = self.find_connection(name) {
            return Some(Place::Above { connection, offset });
        }

        let variable = Variable::named(name);
        let holds_port = matches!(variable.kind, Kind::Base | Kind::Port);
        holds_port.then_some(Place::Variable { variable, offset })
    }

    fn carries(&self, role: &str, options: &[&str]) -> Parsed<Carries> {
        if self.protocol == Protocol::Rfc740
            && let Some(device) = Device::ALL.into_iter().find(|device| device.name() == role)
        {
            Ok(Carries::Channel(device, options::parse_channel(options)?))
        } else if let Some(role) = DATA_ROLES.into_iter().find(|known| known.name() == role) {
            Ok(Carries::Data(role, options::parse_data(options, Dialect::of(self.protocol))?))
        } else if role == "ftp" && options.is_empty() {
            Ok(Carries::Ftp)
        } else {
            Err(format!("`{role}` is not reader, printer, punch, file or ftp"))
        }
    }
}

impl Connection {
    /// A connection with a checksum was recorded. The first release wrote no option for the end of
    /// a line, and its records stand for lines that ended with CR LF.
    fn keep_recorded_line_end(&mut self) {
        if let Carries::Data(_, writer) = &mut self.carries
            && !self.states_line_end
        {
            writer.ebcdic_line_end = RecordEnd::CrLf;
        }
    }
}

fn check_length(text: &Text) -> Parsed<()> {
    if text.parts.len() > MAX_PARTS {
        return Err("too many variables in one step".into());
    }
    Ok(())
}
