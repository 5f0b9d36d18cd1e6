//! Reads a script.

use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::netrjs::{Device, MAX_TRANSACTION, RecordFormat};
use rjescope_dissectors::rfc114::{DataType, Kind};
use rjescope_dissectors::transfer::{Format, Layout, MAX_RECORD, Role, Writer};
use rjescope_dissectors::{Protocol, Side};

use super::text::is_name;
use super::*;

type Parsed<T> = Result<T, String>;

/// The most variables and wildcards in a step.
const MAX_PARTS: usize = 256;

pub fn parse(script: &str) -> Result<Vec<Session>> {
    let mut lines = (1..)
        .zip(script.lines().map(str::trim))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
    let (number, first) = lines.next().unwrap_or((1, ""));
    match split(first) {
        (MAGIC, version) if version.parse() == Ok(VERSION) => {}
        (MAGIC, version) => bail!(
            "line {number}: the script has version `{}`, and this rjescope reads version {VERSION}",
            escaped(version)
        ),
        _ => bail!("line {number}: a script starts with `{MAGIC} {VERSION}`"),
    }
    let mut sessions = Vec::new();
    for (number, line) in lines {
        let done = match (split(line), sessions.last_mut()) {
            (("session", rest), _) => session(number, rest).map(|session| sessions.push(session)),
            (_, Some(session)) => session.add(number, line),
            (_, None) => Err("expected `session` and a protocol".into()),
        };
        done.map_err(|cause| anyhow!("line {number}: {}", escaped(&cause)))?;
    }
    match sessions.iter().find(|session| session.steps.is_empty()) {
        Some(session) => bail!("line {}: the session has no steps", session.line),
        None => Ok(sessions),
    }
}

/// The first word, and what follows the one blank after it.
fn split(text: &str) -> (&str, &str) {
    text.split_once([' ', '\t']).unwrap_or((text, ""))
}

fn charset(word: &str) -> Option<Charset> {
    Charset::ALL.into_iter().find(|charset| charset.name() == word)
}

fn session(line: usize, words: &str) -> Parsed<Session> {
    let (name, set) = split(words.trim());
    let protocol = Protocol::from_name(name).ok_or(format!("`{name}` is no protocol"))?;
    let charset = match set.trim() {
        "" => Charset::Ascii68,
        set => charset(set).ok_or(format!("`{set}` is not ebcdic, ascii-68 or ascii-63"))?,
    };
    let (opener, place, carries) = (Side::Client, Place::Service, Carries::Control);
    let connections = vec![Connection { name: "control".into(), opener, place, carries }];
    Ok(Session { line, protocol, charset, values: Vec::new(), connections, steps: Vec::new() })
}

fn text(written: &str) -> Parsed<Text> {
    let mut text = Text::default();
    text.append(written).map(|()| text)
}

fn seconds(word: &str) -> Parsed<Duration> {
    let seconds = word.trim().parse().ok().filter(|seconds| (0.0..1e6).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or(format!("`{word}` is no number of seconds"))
}

/// A connection's name, an arrow, and marks: `printer1<|`.
struct Head<'a> {
    name: &'a str,
    from: Side,
    timing: Timing,
    form: &'a str,
}

fn head(word: &str) -> Parsed<Head<'_>> {
    let at = word.find(['>', '<']).ok_or(format!("`{word}` is no step: it lacks `>` or `<`"))?;
    let from = if word[at..].starts_with('>') { Side::Client } else { Side::Server };
    let (timing, form) = match word[at + 1..].split_at_checked(1) {
        Some(("~", form)) => (Timing::AnyTime, form),
        Some(("?", form)) => (Timing::Perhaps, form),
        _ => (Timing::InTurn, &word[at + 1..]),
    };
    if !matches!(form, "" | "|" | "=") {
        return Err(format!("expected a blank before `{form}`"));
    }
    Ok(Head { name: if at == 0 { "control" } else { &word[..at] }, from, timing, form })
}

fn transaction(written: &str) -> Parsed<Transaction> {
    let (name, rest) = split(written);
    let kind = Kind::ALL.iter().find(|kind| kind.name() == name);
    let kind = *kind.ok_or(format!("`{name}` is no RFC 114 transaction"))?;
    let (form, data) = split(rest);
    let (name, spare) = form.split_once('-').unwrap_or((form, "0"));
    let coded = name.strip_prefix("0x").and_then(|hex| u16::from_str_radix(hex, 16).ok());
    let data_type = match coded.map(u16::to_be_bytes) {
        Some([code, extension]) => Some(DataType { code, extension }),
        None if name.is_empty() => Some(DataType::ASCII),
        None => DataType::from_name(name),
    };
    let (data_type, spare) = data_type
        .zip(spare.parse().ok().filter(|spare| *spare < 8))
        .ok_or(format!("`{form}` is no data type, such as A, E or B/8"))?;
    Ok(Transaction { kind, data_type, spare, data: text(data)? })
}

impl Session {
    fn find(&self, name: &str) -> Option<usize> {
        self.connections.iter().position(|connection| connection.name == name)
    }

    fn add(&mut self, line: usize, source: &str) -> Parsed<()> {
        let (word, rest) = split(source);
        let (head, rest) = match word {
            "set" => {
                let (name, value) = split(rest.trim_start());
                let value = text(value)?;
                if !is_name(name) || value.0.len() > usize::from(!value.lead().is_empty()) {
                    return Err("expected `set NAME VALUE`, with no variable in the value".into());
                }
                self.values.push((name.into(), value.lead().into()));
                return Ok(());
            }
            "+" => return self.go_on(rest),
            "pause" | "wait" => (head(">")?, rest),
            "open" | "end" | "close" | "reset" | "silent" | "checksum" => {
                let (target, rest) = split(rest.trim_start());
                (head(target)?, rest)
            }
            _ => (head(word)?, rest),
        };
        if word == "open" {
            self.open(&head, rest)?;
        }
        let connection =
            self.find(head.name).ok_or(format!("`{}` has not been opened", head.name))?;
        let is_dialogue =
            matches!(self.connections[connection].carries, Carries::Control | Carries::Ftp);
        let act = match (word, head.form) {
            ("open", _) => Act::Open,
            ("pause", _) => Act::Pause(seconds(rest)?),
            ("wait", _) => Act::Wait(seconds(rest)?),
            ("checksum", _) => Act::Checksum(
                u32::from_str_radix(rest.trim(), 16).map_err(|_| "expected eight hex digits")?,
            ),
            ("end" | "close" | "reset" | "silent", _) if !rest.is_empty() => {
                return Err(format!("`{word}` takes no text"));
            }
            ("end", _) => Act::End,
            ("silent", _) => Act::Silent,
            ("close", _) => Act::Close,
            ("reset", _) => Act::Reset,
            (_, "|") => Act::Record(text(rest)?),
            (_, "=") => Act::Bytes(text(rest)?),
            _ if !is_dialogue => return Err(format!("expected `{word}|` and a record")),
            _ if self.protocol == Protocol::Rfc114 => Act::Transaction(transaction(rest)?),
            _ => Act::Line(text(rest)?),
        };
        let (from, timing) = (head.from, head.timing);
        self.steps.push(Step { line, source: source.into(), connection, from, timing, act });
        self.go_on("")
    }

    /// Adds to the text of the last step.
    fn go_on(&mut self, written: &str) -> Parsed<()> {
        let text = match self.steps.last_mut().map(|step| &mut step.act) {
            Some(Act::Line(text) | Act::Record(text) | Act::Bytes(text)) => text,
            Some(Act::Transaction(transaction)) => &mut transaction.data,
            _ if written.is_empty() => return Ok(()),
            _ => return Err("`+` follows no text".into()),
        };
        text.append(written)?;
        if text.0.len() > MAX_PARTS { Err("too many variables in one step".into()) } else { Ok(()) }
    }

    /// `open NAME> at PLACE as ROLE OPTION...`
    fn open(&mut self, head: &Head<'_>, rest: &str) -> Parsed<()> {
        let words: Vec<_> = rest.split_whitespace().collect();
        let ["at", place, "as", role, ref options @ ..] = words[..] else {
            return Err("expected `at PLACE as ROLE`".into());
        };
        if !is_name(head.name) || self.find(head.name).is_some() {
            return Err(format!("a new connection cannot be named `{}`", head.name));
        }
        let (name, offset) = place.split_once('+').unwrap_or((place, "0"));
        let place = match (name, offset.parse(), self.find(name)) {
            ("ftp", Ok(0), _) => Place::FtpServer,
            (_, Ok(offset), Some(connection)) => Place::Above(connection, offset),
            (_, Ok(offset), None) if name == "base" || text::is_port(name) => {
                Place::Variable(name.into(), offset)
            }
            _ => return Err(format!("`{place}` is no place, such as port1 or base+2")),
        };
        let device = Device::ALL.into_iter().find(|device| device.name() == role);
        let data = [Role::Deck, Role::Print, Role::Punch, Role::File];
        let carries = match (device, data.into_iter().find(|known| known.name() == role)) {
            (Some(device), _) if self.protocol == Protocol::Rfc740 => {
                Carries::Channel(device, packing(options)?)
            }
            (_, Some(role)) => Carries::Data(role, writer(options)?),
            _ if role == "ftp" && options.is_empty() => Carries::Ftp,
            _ => return Err(format!("`{role}` is not reader, printer, punch, file or ftp")),
        };
        self.connections.push(Connection {
            name: head.name.into(),
            opener: head.from,
            place,
            carries,
        });
        Ok(())
    }
}

fn number<T: std::str::FromStr>(option: &str, name: &str) -> Option<T> {
    option.strip_prefix(name)?.strip_prefix('=')?.parse().ok()
}

fn packing(options: &[&str]) -> Parsed<Packing> {
    let mut packing =
        Packing { format: RecordFormat::Truncated, limit: MAX_TRANSACTION, filler: 0, seq: 0 };
    for &option in options {
        match (option, number(option, "limit"), number(option, "filler"), number(option, "seq")) {
            ("truncated", ..) => packing.format = RecordFormat::Truncated,
            ("compressed", ..) => packing.format = RecordFormat::Compressed,
            (_, Some(limit), ..) => packing.limit = limit,
            (_, _, Some(filler), _) => packing.filler = filler,
            (.., Some(seq)) => packing.seq = seq,
            _ => return Err(format!("`{option}` is no option of a channel")),
        }
    }
    Ok(packing)
}

fn writer(options: &[&str]) -> Parsed<Writer> {
    let mut writer = Writer::new(Format::LINES, Era::Rfc959);
    for &option in options {
        let mode = MODES.iter().find(|(name, _)| *name == option);
        let layout = LAYOUTS.iter().find(|(name, _)| *name == option).map(|(_, layout)| *layout);
        let fixed = number(option, "fixed").filter(|length| (2..=MAX_RECORD).contains(length));
        match (option, mode, layout.or(fixed.map(Layout::Fixed)), charset(option)) {
            ("asa", ..) => writer.format.asa = true,
            ("binary", ..) => (writer.format.charset, writer.zero_fill) = (None, true),
            ("rfc354", ..) => writer.era = Era::Rfc354,
            (_, Some((_, mode)), ..) => writer.format.mode = *mode,
            (_, _, Some(layout), _) => writer.format.layout = layout,
            (.., Some(charset)) => writer.format.charset = Some(charset),
            _ => return Err(format!("`{option}` is no option of a data connection")),
        }
    }
    Ok(writer)
}
