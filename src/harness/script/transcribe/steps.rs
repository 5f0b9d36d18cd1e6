//! Writes a session's connections and messages as steps.

use std::fmt::Write;

use rjescope_dissectors::codec::charset::Charset::{self, Ascii68};
use rjescope_dissectors::describe::{self, Describer, View};
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::message::Message;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::rfc114::{DataType, Kind as Request};
use rjescope_dissectors::rje::{self};
use rjescope_dissectors::stream::Stamp;
use rjescope_dissectors::transfer::{Format, Layout, Mode, RecordEnd, Role};
use rjescope_dissectors::{Event, Protocol, Side};

use crate::analyzer::session::{Connection, Kind};
use crate::harness::script::text::{escape, spell};
use crate::harness::script::{LAYOUTS, MODES, charset_of};

use super::{Draft, Link, Slots, Transcript};

/// A shorter silence is not worth a `pause`.
const MIN_PAUSE_NANOS: i64 = 20_000_000;

pub(super) fn arrow(side: Side) -> char {
    if side == Side::Client { '>' } else { '<' }
}

fn options(format: Format, era: Era) -> String {
    let mode = MODES.iter().find(|(_, mode)| *mode == format.mode && *mode != Mode::Stream);
    let layout = match (format.layout, LAYOUTS.iter().find(|(_, layout)| *layout == format.layout))
    {
        (Layout::Fixed(length), _) => format!("fixed={length}"),
        (_, named) => named.map_or("", |(name, _)| name).into(),
    };
    let words = [
        mode.map(|(name, _)| *name),
        Some(&layout),
        Some(format.charset.map_or("binary", Charset::name)),
        format.asa.then_some("asa"),
        (mode.is_some() && era == Era::Rfc354).then_some("rfc354"),
    ];
    words.into_iter().flatten().map(|word| format!(" {word}")).collect()
}

impl Draft {
    pub(super) fn push(&mut self, line: String, stamp: Stamp) {
        let silence = self.last.map_or(0, |last| stamp.nanos.saturating_sub(last));
        if silence >= MIN_PAUSE_NANOS {
            self.lines
                .push((format!("pause {:.2}", (silence as f64 / 1e9).min(86400.0)), stamp.frame));
        }
        self.last = self.last.max(Some(stamp.nanos));
        self.lines.push((line, stamp.frame));
    }

    /// Adds a step with text, and a `+` line for each further line of that.
    fn say(
        &mut self,
        head: String,
        bytes: &[u8],
        charset: Charset,
        mut slots: Slots,
        stamp: Stamp,
    ) {
        slots.sort_by_key(|(place, _)| place.start);
        let (mut pieces, mut at) = (vec![String::new()], 0);
        for (place, slot) in slots.into_iter().chain([(bytes.len()..bytes.len(), String::new())]) {
            let Some(before) = bytes.get(at..place.start).filter(|_| place.end <= bytes.len())
            else {
                continue;
            };
            for piece in
                before.split_inclusive(|byte| *byte == b'\n').flat_map(|line| line.chunks(256))
            {
                if pieces.last().is_some_and(|last| last.ends_with("\\n") || last.len() >= 256) {
                    pieces.push(String::new());
                }
                pieces
                    .last_mut()
                    .into_iter()
                    .for_each(|last| *last += &escape(&spell(piece, charset)));
            }
            pieces.last_mut().into_iter().for_each(|last| *last += &slot);
            at = place.end;
        }
        for (index, piece) in pieces.into_iter().enumerate() {
            // Editors drop a blank at the end of a line.
            let piece = piece.strip_suffix(' ').map_or(piece.clone(), |rest| format!("{rest}\\s"));
            self.push(
                format!("{} {piece}", if index == 0 { &head } else { "+" }).trim_end().into(),
                stamp,
            );
        }
    }

    pub(super) fn event(&mut self, connection: &Connection, event: &Event<'_>) {
        let Some(link) = self.links.get(&connection.number) else { return };
        let from = if link.is_flipped { event.from.peer() } else { event.from };
        let (head, opening) = (format!("{}{}", link.name, arrow(from)), link.opening);
        let (mut plain, mut masking) =
            (Describer::new(View { show_secrets: true, stable: false }), Describer::default());
        let (mut slots, stamp) = (Slots::new(), event.stamp);
        let charset = describe::charset_of(event).unwrap_or(Ascii68);
        match &event.message {
            Message::Transaction(_) | Message::RestartMarker(_) | Message::Gap(_) => {}
            Message::Encrypted(_) => self.flaw = Some("it is encrypted".into()),
            Message::EndOfFile(_) | Message::EndOfData(_) => {
                self.push(format!("end {head}"), stamp);
                if let (Kind::Data(_, format), Some(link)) =
                    (&connection.kind, self.links.get_mut(&connection.number))
                {
                    link.is_closed |= format.mode == Mode::Stream;
                }
            }
            Message::Record(_) | Message::ChannelRecord(_) => {
                let (mut data, mut form) = (plain.data(event).to_vec(), '|');
                let text = charset.text(&data);
                if let Some(card) = text
                    .strip_prefix("NET")
                    .or(text.get(1..).and_then(|text| text.strip_prefix("NET ")))
                {
                    let command = rje::parse(card.trim(), rje::Syntax::Standard)
                        .and_then(|parsed| parsed.command);
                    command
                        .filter(|_| {
                            from == Side::Client && !matches!(connection.kind, Kind::Channel(_))
                        })
                        .inspect(|command| self.command(&text, command, &mut slots));
                }
                self.secret(&data, masking.data(event), charset, from, &mut slots);
                match &event.message {
                    Message::Record(record) => match (record.format.layout, record.end) {
                        (Layout::Fixed(_), RecordEnd::Boundary) => {
                            data.truncate(
                                data.iter()
                                    .rposition(|byte| *byte != charset.blank())
                                    .map_or(0, |last| last + 1),
                            );
                        }
                        (Layout::Lines | Layout::Fixed(_), end)
                            if end != RecordEnd::CrLf
                                && !connection.is_control()
                                && record.format.mode == Mode::Stream =>
                        {
                            data.extend(end.bytes(record.format.charset));
                            form = '=';
                        }
                        _ => {}
                    },
                    Message::ChannelRecord(record)
                        if self.lines[opening]
                            .0
                            .ends_with(connection.role().unwrap_or_default()) =>
                    {
                        let _ = write!(self.lines[opening].0, " {}", record.format().name());
                        if record.device().role() != Some(Role::Punch) {
                            self.charset = Some(charset);
                        }
                    }
                    _ => {}
                }
                self.say(format!("{head}{form}"), &data, charset, slots, stamp);
            }
            Message::NetCard(_) => {}
            Message::Rfc114(transaction)
                if transaction.is_complete() && transaction.kind().is_known() =>
            {
                let (data_type, kind) = (transaction.descriptor.data_type, transaction.kind());
                let spare =
                    Some(transaction.data.len() * 8 - transaction.bits).filter(|spare| *spare > 0);
                let spare = spare.map(|spare| format!("-{spare}")).unwrap_or_default();
                let text = charset_of(data_type).text(transaction.data);
                if kind == Request::IDENTIFY
                    && !text.is_empty()
                    && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
                {
                    self.user(&text, &text, &mut slots);
                    self.accepted();
                }
                let name = Some(data_type.to_string())
                    .filter(|name| DataType::from_name(name) == Some(data_type));
                let name =
                    name.unwrap_or(format!("0x{:02x}{:02x}", data_type.code, data_type.extension));
                let mark = if kind == Request::HEADING { "?" } else { "" };
                self.say(
                    format!("{head}{mark} {} {name}{spare}", kind.name()),
                    transaction.data,
                    charset_of(data_type),
                    slots,
                    stamp,
                );
            }
            Message::Telnet(_) | Message::Undecoded(_) | Message::Rfc114(_) => {
                let charset = if connection.is_control() { Ascii68 } else { charset };
                self.secret(event.raw, masking.raw(event), charset, from, &mut slots);
                self.say(format!("{head}?="), event.raw, charset, slots, stamp);
            }
            message => {
                // A line that was edited while it was typed is played as it came out.
                let edited = message.typed().filter(|text| !event.raw.starts_with(text.as_bytes()));
                let is_opaque = edited.is_some() && masking.masks(event);
                let edited = edited.filter(|_| !is_opaque);
                let bytes = edited.map_or(event.raw.to_vec(), |text| format!("{text}\r\n").into());
                let mark = if is_opaque {
                    ""
                } else {
                    self.dialogue(&Ascii68.text(&bytes), event, from, &mut slots)
                };
                if edited.is_none() {
                    self.secret(&bytes, masking.raw(event), Ascii68, from, &mut slots);
                }
                let (bytes, form) =
                    bytes.strip_suffix(b"\r\n").map_or((&bytes[..], "="), |line| (line, ""));
                self.say(format!("{head}{mark}{form}"), bytes, Ascii68, slots, stamp);
            }
        }
    }

    /// Who opened a data connection, and where.
    fn place(&mut self, connection: &Connection) -> (Side, String) {
        let ports = connection.ends.map(|end| u64::from(end.port));
        if let Kind::Channel(device) = connection.kind {
            if self.ports.is_empty() {
                let base = ports[Side::Server].saturating_sub(device.socket_offset().into());
                self.variables.push(("base".into(), base.to_string()));
                self.ports.push(("base".into(), base, Side::Server));
            }
            return (Side::Client, format!("base+{}", device.socket_offset()));
        }
        let named = self.ports.iter().rev().find(|(_, number, _)| ports.contains(number));
        let by_default =
            self.links.values().flat_map(|link| [(link, 4), (link, 5)]).find(|(link, offset)| {
                link.checksums.is_none() && ports.contains(&(link.port + offset))
            });
        // A socket that `--host` maps has another number than its port.
        match (named, by_default, self.ports.last()) {
            (None, Some((link, offset)), _) => {
                let name = if link.name.is_empty() { "control" } else { &link.name };
                (
                    if link.is_flipped { Side::Client } else { Side::Server },
                    format!("{name}+{offset}"),
                )
            }
            (Some((name, _, from)), ..) | (.., Some((name, _, from))) => {
                (from.peer(), name.clone())
            }
            _ => {
                self.flaw =
                    Some(format!("no port was announced for connection {}", connection.number));
                (Side::Server, String::new())
            }
        }
    }

    pub(super) fn open(&mut self, connection: &Connection) {
        self.is_ncp = !matches!(connection.ends[0].host, crate::base::address::Host::Ip(_));
        let is_flipped = connection.by_ftp && connection.family != Some(Protocol::Ftp);
        let mut link =
            Link { is_flipped, port: connection.ends[Side::Client].port.into(), ..Link::default() };
        let is_dialogue =
            matches!(&connection.kind, Kind::Control(service) if *service != Service::Rfc114);
        link.checksums = (!is_dialogue).then(Default::default);
        if !connection.is_control() {
            let (role, (opener, place)) = match connection.kind {
                Kind::Control(_) => ("ftp", (Side::Server, "ftp".into())),
                _ => (connection.role().unwrap_or_default(), self.place(connection)),
            };
            let options = if let Kind::Data(_, format) = connection.kind {
                options(format, if connection.by_ftp { self.era } else { Era::Rfc959 })
            } else {
                String::new()
            };
            link.name = format!(
                "{role}{}",
                self.links.values().filter(|link| link.name.starts_with(role)).count() + 1
            );
            self.push(
                format!("open {}{} at {place} as {role}{options}", link.name, arrow(opener)),
                connection.first,
            );
            link.opening = self.lines.len() - 1;
        }
        self.links.insert(connection.number, link);
    }

    pub(super) fn write(self, number: u64, transcript: &mut Transcript) {
        let (login, mut secrets, mut head) =
            (self.login.unwrap_or(self.tried), Vec::new(), Vec::new());
        let charset =
            self.charset.map(|charset| format!(" {}", charset.name())).unwrap_or_default();
        head.extend(["".into(), format!("# Connection {number}")]);
        head.push(format!("session {}{charset}", self.protocol.map_or("", Protocol::name)));
        let mut renamed = Vec::new();
        for (name, value) in self.variables {
            let new = match login.iter().position(|known| known.as_ref() == Some(&name)) {
                Some(0) => "user".into(),
                Some(_) => "password".into(),
                None => name.replace("secret", "password").replace("name", "user"),
            };
            renamed.push((format!("${{{name}}}"), format!("${{{new}}}")));
            if name.starts_with("secret") {
                secrets.push((new, value));
            } else {
                head.push(format!("set {new} {}", escape(&spell(value.as_bytes(), Ascii68))));
            }
        }
        renamed.retain(|(old, new)| old != new);
        for (line, frame) in head.into_iter().map(|line| (line, 0)).chain(self.lines) {
            transcript.text +=
                &renamed.iter().fold(line, |line, (old, new)| line.replace(old, new));
            transcript.text.push('\n');
            transcript.frames.push(frame);
        }
        transcript.secrets.push((number, secrets));
    }
}
