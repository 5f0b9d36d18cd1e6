//! Whether a live message or file means the same as the script's.

use std::borrow::Cow;

use rjescope_dissectors::codec::charset::Charset::Ascii68;
use rjescope_dissectors::describe::Count;
use rjescope_dissectors::netrjs::console::Notice;
use rjescope_dissectors::reply::Code;
use rjescope_dissectors::rfc114::{DataType, Descriptor, Kind, Transaction, Unpacker};
use rjescope_dissectors::rje::{Dialect, replies};
use rjescope_dissectors::{Protocol, ftp, meaning};

use super::{Arrived, Player};
use crate::harness::script::text::{self, Part, escape, is_port, spell, unspell};
use crate::harness::script::{Act, CONTROL, Step, Text, Timing, charset_of};
use crate::peer::dialogue::{Original, Received, Reply};

type Found = Vec<(String, String)>;

/// The most differences that are shown for one file.
const MAX_SHOWN: usize = 5;
/// How far ahead two files are searched for a record that puts them in step again.
const MAX_SLIP: usize = 16;

/// An RFC 114 file, whatever its parts were.
#[derive(Default)]
pub struct File {
    data_type: Option<DataType>,
    unpacker: Unpacker,
    bytes: Vec<u8>,
}

impl File {
    pub fn add(&mut self, transaction: &Transaction<'_>) {
        self.data_type.get_or_insert(transaction.descriptor.data_type);
        self.unpacker.add(transaction, &mut self.bytes);
    }

    fn finish(mut self) -> (Option<DataType>, String) {
        self.unpacker.finish(&mut self.bytes);
        (self.data_type, spell(&self.bytes, Ascii68))
    }
}

/// Whether a step's first word, such as `230` or `430-432,530`, allows `code`.
fn allows(lead: &str, code: Code) -> bool {
    let number = |text: &str| text.get(..3)?.parse::<u16>().ok();
    let word = text::first_line(lead).split(' ').next().unwrap_or_default();
    word.split(',').any(|item| {
        let last =
            item.get(3..).and_then(|rest| rest.strip_prefix('-')).filter(|last| last.len() == 3);
        number(item)
            .is_some_and(|first| (first..=last.and_then(number).unwrap_or(first)).contains(&code.0))
    })
}

/// Runs of letters and digits, and the runs between them.
fn words(mut text: &str) -> Vec<&str> {
    let mut words = Vec::new();
    while let Some(is_word) = text.chars().next().map(char::is_alphanumeric) {
        let word;
        (word, text) = text
            .split_at(text.find(|c: char| c.is_alphanumeric() != is_word).unwrap_or(text.len()));
        words.push(word);
    }
    words
}

/// The first place at which two texts part, with a little of each from there.
fn parting(recorded: &str, live: &str) -> (usize, [String; 2]) {
    let same = recorded.chars().zip(live.chars()).take_while(|(a, b)| a == b).count();
    let from = |text: &str| {
        escape(&text.chars().skip(same.saturating_sub(20)).take(60).collect::<String>())
    };
    (same, [from(recorded), from(live)])
}

impl Player<'_, '_> {
    fn filled(&self, text: &Text) -> String {
        text.fill(|part| match part {
            Part::Variable(name) | Part::FtpPort(name) => {
                self.value(name).cloned().unwrap_or_default()
            }
            _ => String::new(),
        })
    }

    fn masked<'t>(&self, text: &'t str) -> Cow<'t, str> {
        self.options
            .ignore
            .iter()
            .fold(text.into(), |text, mask| mask.replace_all(&text, "#").into_owned().into())
    }

    fn fit_text(&self, text: &Text, live: &str, loosely: bool) -> Option<Found> {
        text.fit(live, &self.values, loosely).or_else(|| {
            let recorded = self.filled(text);
            let [recorded, live] =
                [&recorded[..], live].map(|text| self.masked(text::trim_end(text).trim_end()));
            // A listing names its job as the live server does.
            let is_job = |words: (&str, &str)| {
                let mut jobs = self.defaults.iter().filter(|(name, _)| name.starts_with("job"));
                jobs.any(|(name, id)| {
                    id == words.0 && self.values.get(name).is_some_and(|id| id == words.1)
                })
            };
            let [recorded, live] = [&recorded, &live].map(|text| words(text));
            let fits = recorded.len() == live.len()
                && recorded.into_iter().zip(live).all(|words| words.0 == words.1 || is_job(words));
            fits.then(Found::new)
        })
    }

    /// If the message is what the step stands for, the values that it gives to variables.
    pub(super) fn fit(&self, index: usize, heard: &Received, seen: &Original) -> Option<Found> {
        let step = self.step(index);
        let (protocol, raw) = (self.protocol(step.connection), spell(&seen.raw, Ascii68));
        match (&step.act, heard) {
            (Act::Bytes(_), Received::Malformed(_)) => Some(Found::new()),
            (Act::Line(text) | Act::Bytes(text), Received::Reply(reply)) => {
                self.fit_reply(text, reply, &raw)
            }
            (Act::Line(text) | Act::Bytes(text), Received::Line(line))
                if protocol == Protocol::Rfc740 && !self.serves(CONTROL) =>
            {
                self.fit_notice(text, line)
            }
            (Act::Line(text) | Act::Bytes(text), Received::Line(line)) => {
                let others = Dialect::of(protocol)
                    .map(|dialect| meaning::spellings(dialect, line))
                    .unwrap_or_default();
                let others =
                    [line].into_iter().chain(&others).map(|line| spell(line.as_bytes(), Ascii68));
                [raw].into_iter().chain(others).find_map(|line| self.fit_text(text, &line, true))
            }
            (Act::Line(text) | Act::Bytes(text), Received::Prompt) => {
                self.fit_text(text, &raw, true)
            }
            (Act::Transaction(step), _) => {
                let live = heard.transaction().filter(|live| live.kind() == step.kind)?;
                let status = live
                    .statuses()
                    .and_then(|mut statuses| statuses.next())
                    .filter(|_| step.data_type == DataType::STATUS);
                match (step.kind, status) {
                    (Kind::UNSUCCESSFUL, Some(status)) => {
                        step.data.lead().contains(char::from(status.0)).then(Found::new)
                    }
                    _ if !step.kind.is_request() => Some(Found::new()),
                    _ => {
                        let as_sent = spell(live.data, charset_of(live.descriptor.data_type));
                        let as_read = live.text().map(|text| spell(text.as_bytes(), Ascii68));
                        [as_sent]
                            .into_iter()
                            .chain(as_read)
                            .find_map(|data| self.fit_text(&step.data, &data, false))
                    }
                }
            }
            _ => None,
        }
    }

    fn fit_reply(&self, text: &Text, reply: &Reply, raw: &str) -> Option<Found> {
        let jobs: Option<Vec<_>> = text
            .variables()
            .filter(|name| name.starts_with("job"))
            .map(|name| self.values.get(name))
            .collect();
        let is_other_job = reply
            .job
            .as_ref()
            .zip(jobs)
            .is_some_and(|(live, jobs)| !jobs.is_empty() && !jobs.contains(&live));
        if !allows(text.lead(), reply.code) || is_other_job {
            return None;
        }
        let by_wording = text.fit(raw, &self.values, true).unwrap_or_default();
        let numbered = || {
            reply
                .text
                .split([' ', '.', ','])
                .find(|word| word.contains(|c: char| c.is_ascii_digit()))
                .map(str::to_owned)
        };
        let mut job = Some(reply.job.clone());
        let value = |name: &str| {
            let worded =
                by_wording.iter().find(|(known, _)| known == name).map(|(_, value)| value.clone());
            let value = match name {
                _ if is_port(name) => worded.or(ftp::Endpoint::of_reply(reply.code, &reply.text)
                    .map(|endpoint| endpoint.socket.to_string())),
                _ if self.values.contains_key(name) => None,
                _ if name.starts_with("job") && job.is_some() => {
                    job.take().flatten().or(worded).or_else(numbered)
                }
                _ if name.starts_with("file") => {
                    replies::allocated(&reply.text).map(str::to_owned).or(worded)
                }
                _ => worded,
            };
            Some((name.to_owned(), value?))
        };
        Some(text.variables().filter_map(value).collect())
    }

    fn fit_notice(&self, text: &Text, line: &str) -> Option<Found> {
        let (live, recorded) = (
            Notice::parse(line).map(|notice| notice.number),
            Notice::parse(text.lead()).map(|notice| notice.number),
        );
        let by_wording = self.fit_text(text, &spell(line.as_bytes(), Ascii68), true);
        if text.variables().any(|name| name == "base") {
            return Some(Found::new());
        }
        match recorded {
            Some(_) => (live == recorded).then(|| by_wording.unwrap_or_default()),
            // A line that may say anything is still an answer, and news is none.
            None => by_wording.filter(|_| {
                text.0 != [Part::Wildcard] || live.is_none_or(|number| !number.is_news())
            }),
        }
    }

    fn fit_record(&self, step: usize, live: &Arrived) -> Option<Found> {
        self.fit_text(self.step(step).act.text()?, &live.text, false)
    }

    /// Compares the records that have come on a connection with those that were due. Output can
    /// overtake the reply that names its job, and then waits for the session's end.
    pub(super) fn end_file(&mut self, connection: usize) {
        let wire = &mut self.wires[connection];
        let (due, arrived) = (std::mem::take(&mut wire.due), std::mem::take(&mut wire.arrived));
        let is_unnamed = |name: &String| name.starts_with("job") && !self.values.contains_key(name);
        if !self.serves(CONTROL) && self.defaults.keys().any(is_unnamed) {
            self.files.push((connection, due, arrived));
        } else {
            self.compare_records(connection, &due, &arrived);
        }
    }

    pub(super) fn compare_records(
        &mut self,
        connection: usize,
        mut due: &[usize],
        mut arrived: &[Arrived],
    ) {
        let mut faults = Vec::new();
        let is_any =
            |step: &usize| self.step(*step).act.text().is_some_and(Text::stands_for_records);
        let any: Vec<_> = due.iter().copied().filter(is_any).collect();
        while !(due.is_empty() && arrived.is_empty()) {
            let fits = |steps: usize, records: usize| {
                self.fit_record(*due.get(steps)?, arrived.get(records)?)
            };
            let (steps, records) = if due.first().is_some_and(|step| any.contains(step)) {
                // The steps up to the next such one must fit in a row, and the last must end the file.
                let run = due[1..].iter().take_while(|step| !any.contains(step)).count();
                let first =
                    if run + 1 == due.len() { arrived.len().saturating_sub(run) } else { 0 };
                let whole = (first..=arrived.len())
                    .find(|start| (0..run).all(|at| fits(1 + at, start + at).is_some()));
                let begun = || (0..arrived.len()).find(|start| fits(1, *start).is_some());
                (1, whole.or_else(begun).unwrap_or(arrived.len()))
            } else if let Some(found) = fits(0, 0) {
                self.values.extend(found);
                (1, 1)
            } else {
                let slips = (1..MAX_SLIP).flat_map(|slip| [(slip, slip), (slip, 0), (0, slip)]);
                let in_step = |(steps, records): &(usize, usize)| {
                    fits(*steps, *records).is_some()
                        || (*steps, *records) == (due.len(), arrived.len())
                };
                let (steps, records) = slips
                    .into_iter()
                    .find(in_step)
                    .unwrap_or((due.len().min(1), arrived.len().min(1)));
                faults.extend((0..steps.max(records)).map(|at| {
                    (
                        due[..steps].get(at).copied(),
                        arrived[..records].get(at),
                        due.first().copied(),
                    )
                }));
                (steps, records)
            };
            (due, arrived) = (&due[steps..], &arrived[records..]);
        }
        self.wires[connection].varies |= !self.options.ignore.is_empty();
        let more = faults.len().saturating_sub(MAX_SHOWN);
        for (at, (step, live, near)) in faults.into_iter().take(MAX_SHOWN).enumerate() {
            let mut reason = String::from(match (step, live) {
                (None, _) => "a record too many",
                (_, None) => "a record is missing",
                _ => "another record came",
            });
            if more > 0 && at + 1 == MAX_SHOWN {
                reason += &format!(", and {} further on", Count(more as u64, "difference"));
            }
            let line = step.or(near).map(|step| self.step(step).line);
            let difference =
                self.differ(connection, step, live.map(|live| live.shown.as_str()), reason);
            difference.line = line.unwrap_or(difference.line);
        }
    }

    /// Compares the RFC 114 file that has come with the one that was due.
    pub(super) fn compare_file(&mut self) {
        let wire = &mut self.wires[CONTROL];
        let (due, (live_type, live), mut file) = (
            std::mem::take(&mut wire.due),
            std::mem::take(&mut wire.file).finish(),
            File::default(),
        );
        let mut pattern = Text::default();
        for &index in &due {
            let Act::Transaction(step) = &self.step(index).act else { continue };
            pattern.0.extend(step.data.0.iter().cloned());
            let data = unspell(&self.filled(&step.data), charset_of(step.data_type));
            let bits = (data.len() * 8).saturating_sub(step.spare.into());
            let descriptor = Descriptor {
                kind: step.kind,
                data_type: step.data_type,
                filler_bits: 0,
                data_bits: bits as u32,
                nuls: [0; 2],
            };
            file.add(&Transaction { descriptor, data: &data, bits, bit_offset: 0 });
        }
        if self.looks_up
            || pattern.0.contains(&Part::Wildcard)
                && pattern.fit(&live, &self.values, false).is_some()
        {
            return;
        }
        let (data_type, recorded) = file.finish();
        let (recorded, live) = (self.masked(&recorded), self.masked(&live));
        if recorded != live {
            let (at, [recorded, live]) = parting(&recorded, &live);
            self.differ(
                CONTROL,
                due.first().copied(),
                Some(&live),
                format!("the files differ from byte {at}"),
            )
            .recorded = Some(recorded);
        } else if let Some(live) =
            live_type.filter(|_| live_type != data_type && !self.options.any_wording)
        {
            self.differ(
                CONTROL,
                due.first().copied(),
                Some(&format!("data type {live}")),
                "the file has another data type",
            );
        }
    }

    /// Compares all the bytes that the peer sent on a connection whose meaning was right.
    pub(super) fn compare_bytes(&mut self, connection: usize) {
        let Some(conn) = self.wires[connection].conn else { return };
        let is_peers = |(_, step): &(usize, &Step)| {
            step.connection == connection && step.from != self.options.side
        };
        let steps: Vec<_> = self.session.steps.iter().enumerate().filter(is_peers).collect();
        if self.is_dialogue(connection) && self.session.protocol != Protocol::Rfc114 {
            return self.compare_dialogue(connection, &steps);
        }
        let is_changed = |name: &str| {
            is_port(name) || self.options.values.iter().any(|(given, _)| given == name)
        };
        let varies = self.wires[connection].varies
            || steps
                .iter()
                .filter_map(|(_, step)| step.act.text())
                .any(|text| text.variables().any(is_changed));
        for (index, step) in steps {
            let live = self.dialogue.checksum(conn);
            if matches!(step.act, Act::Checksum(recorded) if recorded != live && !varies) {
                self.differ(
                    connection,
                    Some(index),
                    Some(&format!("checksum {live:08x}")),
                    "the same data came in other bytes: packing, compression, padding or line ends",
                );
            }
        }
    }

    fn compare_dialogue(&mut self, connection: usize, steps: &[(usize, &Step)]) {
        let heard = spell(&self.wires[connection].heard, Ascii68);
        let (crlf, mut live) = (spell(b"\r\n", Ascii68), &heard[..]);
        let lf = crlf.chars().last().unwrap_or_default();
        for &(index, step) in steps {
            let recorded = match (&step.act, self.wild.get(&index)) {
                (_, Some(came)) => spell(came, Ascii68),
                (Act::Line(text) | Act::Record(text), _) => self.filled(text) + &crlf,
                (Act::Bytes(text), _) => self.filled(text),
                (Act::End, _) => format!(".{crlf}"),
                _ => continue,
            };
            let lines =
                live.split_inclusive(lf).take(recorded.matches(lf).count()).map(str::len).sum();
            let (came, rest) =
                live.split_at(if live.starts_with(&recorded) { recorded.len() } else { lines });
            if self.masked(came) != self.masked(&recorded) {
                let reason = if step.timing == Timing::InTurn {
                    "the bytes differ"
                } else {
                    "the bytes or their order differ"
                };
                let shown = self.without_passwords(if came.is_empty() { live } else { came });
                self.differ(connection, Some(index), Some(&shown), reason);
                return;
            }
            live = rest;
        }
        if !live.is_empty() {
            let shown = self.without_passwords(live);
            self.differ(connection, None, Some(&shown), "more bytes came");
        }
    }

    fn without_passwords(&self, text: &str) -> String {
        let passwords = self
            .values
            .iter()
            .filter(|(name, value)| name.starts_with("password") && !value.is_empty());
        let text = passwords
            .fold(text.to_owned(), |text, (name, value)| text.replace(value, &format!("<{name}>")));
        escape(&text.chars().take(200).collect::<String>())
    }
}
