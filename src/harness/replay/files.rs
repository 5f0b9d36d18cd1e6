//! Collects the files that the peer sends, and compares each with the script's once it is whole.
//!
//! Records are compared one by one, like the lines of a diff, so that one missing record is one
//! difference. An RFC 114 file is compared as a whole, since it may come in any number of parts.

use rjescope_dissectors::codec::charset::Charset::Ascii68;
use rjescope_dissectors::describe::Count;
use rjescope_dissectors::rfc114::{self, DataType, Transaction, Unpacker};

use super::{MAX_AHEAD, Player};
use crate::harness::script::matching::{Bindings, Tolerance};
use crate::harness::script::spelling::{escape, spell, unspell};
use crate::harness::script::variable::Kind;
use crate::harness::script::{Act, CONTROL, Step, Text, Timing, charset_of};
use crate::peer::dialogue::Original;

/// The most differences that are shown for one file.
const MAX_SHOWN: usize = 5;
/// How far ahead two files are searched for a record that puts them in step again.
const MAX_SLIP: usize = 16;
/// How much is shown of two RFC 114 files that differ, and how much of that they share.
const EXCERPT_LENGTH: usize = 60;
const EXCERPT_CONTEXT: usize = 20;

/// A file that the peer is sending.
#[derive(Default)]
pub struct Incoming {
    /// The steps that the script has for it so far.
    pub steps: Vec<usize>,
    pub records: Vec<LiveRecord>,
    /// What has come of it in RFC 114.
    parts: JoinedParts,
}

pub struct LiveRecord {
    pub spelled: String,
    /// The record as it may be shown, without passwords.
    shown: String,
}

/// An RFC 114 file, whatever its parts were.
#[derive(Default)]
struct JoinedParts {
    data_type: Option<DataType>,
    unpacker: Unpacker,
    bytes: Vec<u8>,
}

impl JoinedParts {
    fn add(&mut self, transaction: &Transaction<'_>) {
        self.data_type.get_or_insert(transaction.descriptor.data_type);
        self.unpacker.add(transaction, &mut self.bytes);
    }

    /// The whole file, spelled.
    fn finish(&mut self) -> String {
        std::mem::take(&mut self.unpacker).finish(&mut self.bytes);
        spell(&self.bytes, Ascii68)
    }
}

/// How many steps and how many records a comparison passes over.
#[derive(Clone, Copy)]
struct Advance {
    steps: usize,
    records: usize,
}

/// A step without its record, a record without a step, or a pair that differs.
pub struct Mismatch<'r> {
    pub step: Option<usize>,
    pub record: Option<&'r LiveRecord>,
    /// The step that was due at this point.
    pub near: Option<usize>,
}

impl Player<'_, '_> {
    pub(super) fn receive_record(&mut self, connection: usize, data: &[u8], original: &Original) {
        let spelled = spell(data, self.session.charset(connection));

        let state = &mut self.progress.connections[connection];
        state.has_received_record = true;
        state.incoming.records.push(LiveRecord { spelled, shown: original.shown.clone() });

        self.take_record_step(connection);
    }

    pub(super) fn receive_end(&mut self, connection: usize) {
        while self.take_record_step(connection) {}

        if !self.take_awaited(connection, |act| matches!(act, Act::End)) {
            // The recording stops inside this file, so its further records are no difference.
            let incoming = &mut self.progress.connections[connection].incoming;
            incoming.records.truncate(incoming.steps.len());
        }

        self.end_file(connection);
        self.close_if_done(connection);
    }

    fn is_record(&self, step: &Step) -> bool {
        match step.act {
            Act::Record(_) => true,
            Act::Bytes(_) => !self.is_dialogue(step.connection) && step.timing != Timing::Optional,
            _ => false,
        }
    }

    /// Moves the file's next record from the awaited steps to the file. False if it has no more.
    fn take_record_step(&mut self, connection: usize) -> bool {
        let awaited = self.progress.connections[connection].awaited.iter().take(MAX_AHEAD);
        let next = awaited
            .map(|index| self.step(*index))
            .enumerate()
            .find(|(_, step)| self.is_record(step) || matches!(step.act, Act::End));

        match next {
            Some((position, step)) if self.is_record(step) => {
                let state = &mut self.progress.connections[connection];
                state.incoming.steps.extend(state.awaited.remove(position));
                true
            }
            _ => false,
        }
    }

    /// Compares the records that have come on a connection with those that were due.
    fn end_file(&mut self, connection: usize) {
        let file = std::mem::take(&mut self.progress.connections[connection].incoming);

        // Output can overtake the reply that names its job, and then waits for the session's end.
        let lacks_id =
            |name: &String| Kind::of(name) == Kind::Job && !self.progress.values.contains_key(name);
        if !self.serves(CONTROL) && self.progress.defaults.keys().any(lacks_id) {
            self.progress.deferred_files.push((connection, file));
        } else {
            self.compare_records(connection, &file);
        }
    }

    /// Compares the files that have not ended, and those that were put off.
    pub(super) fn compare_remaining_files(&mut self) {
        for connection in 0..self.progress.connections.len() {
            if !self.progress.connections[connection].is_dropped {
                self.end_file(connection);
            }
        }
        for (connection, file) in std::mem::take(&mut self.progress.deferred_files) {
            self.compare_records(connection, &file);
        }
    }

    fn fit_record(&self, step: Option<&usize>, record: Option<&LiveRecord>) -> Option<Bindings> {
        self.fit_text(self.step(*step?).act.text()?, &record?.spelled, Tolerance::Strict)
    }

    fn stands_for_records(&self, step: usize) -> bool {
        self.step(step).act.text().is_some_and(Text::stands_for_records)
    }

    fn compare_records(&mut self, connection: usize, file: &Incoming) {
        if self.ignores_layout(connection) {
            let mismatches = self.missing_data(connection, file);
            self.progress.connections[connection].was_masked |= !file.steps.is_empty();
            self.note_mismatches(connection, &mismatches);
            return;
        }

        let mut steps = &file.steps[..];
        let mut records = &file.records[..];
        let mut mismatches = Vec::new();

        while !steps.is_empty() || !records.is_empty() {
            let advance = if steps.first().is_some_and(|step| self.stands_for_records(*step)) {
                Advance { steps: 1, records: self.records_for_wildcard(&steps[1..], records) }
            } else if let Some(bindings) = self.fit_record(steps.first(), records.first()) {
                self.progress.values.extend(bindings);
                Advance { steps: 1, records: 1 }
            } else {
                let slip = self.find_slip(steps, records);
                mismatches.extend((0..slip.steps.max(slip.records)).map(|at| Mismatch {
                    step: steps[..slip.steps].get(at).copied(),
                    record: records[..slip.records].get(at),
                    near: steps.first().copied(),
                }));
                slip
            };
            steps = &steps[advance.steps..];
            records = &records[advance.records..];
        }

        self.progress.connections[connection].was_masked |= !self.options.ignore.is_empty();
        self.note_mismatches(connection, &mismatches);
    }

    /// How many of `records` a `${...}` takes, given the steps that follow it.
    fn records_for_wildcard(&self, following: &[usize], records: &[LiveRecord]) -> usize {
        let fits = |step: usize, record: usize| {
            self.fit_record(following.get(step), records.get(record)).is_some()
        };

        // The steps up to the next `${...}` must fit in a row, and the last ones must end the file.
        let run = following.iter().take_while(|step| !self.stands_for_records(**step)).count();
        let fewest = if run == following.len() { records.len().saturating_sub(run) } else { 0 };
        let whole_run =
            (fewest..=records.len()).find(|start| (0..run).all(|at| fits(at, start + at)));

        // Otherwise go to where the run begins, so that the report shows the record that differs.
        whole_run
            .or_else(|| (0..records.len()).find(|start| fits(0, *start)))
            .unwrap_or(records.len())
    }

    /// The shortest way past a mismatch: records were changed, left out or added.
    fn find_slip(&self, steps: &[usize], records: &[LiveRecord]) -> Advance {
        let mut slips = (1..MAX_SLIP).flat_map(|count| {
            [
                Advance { steps: count, records: count },
                Advance { steps: count, records: 0 },
                Advance { steps: 0, records: count },
            ]
        });
        let is_in_step = |slip: &Advance| {
            let ends_both = slip.steps == steps.len() && slip.records == records.len();
            ends_both || self.fit_record(steps.get(slip.steps), records.get(slip.records)).is_some()
        };

        let one_of_each = Advance { steps: steps.len().min(1), records: records.len().min(1) };
        slips.find(is_in_step).unwrap_or(one_of_each)
    }

    fn note_mismatches(&mut self, connection: usize, mismatches: &[Mismatch<'_>]) {
        let unshown = mismatches.len().saturating_sub(MAX_SHOWN);

        for (number, mismatch) in (1..=MAX_SHOWN).zip(mismatches) {
            let mut reason = String::from(match (mismatch.step, mismatch.record) {
                (None, _) => "a record too many",
                (_, None) => "a record is missing",
                _ => "another record came",
            });
            if number == MAX_SHOWN && unshown > 0 {
                reason += &format!(", and {} further on", Count(unshown as u64, "difference"));
            }

            let line = mismatch.step.or(mismatch.near).map(|step| self.step(step).line);
            let live = mismatch.record.map(|record| record.shown.as_str());
            let difference = self.differ(connection, mismatch.step, live, reason);
            if let Some(line) = line {
                difference.line = line;
            }
        }
    }

    /// The step that is due, if it carries an RFC 114 file or a part of one.
    pub(super) fn due_file_part(&self) -> Option<usize> {
        let index = self.due_step(CONTROL)?;
        self.step(index).act.transaction_kind()?.is_transfer().then_some(index)
    }

    /// Takes a part of an RFC 114 file. The peer may cut the file otherwise than the script does.
    pub(super) fn receive_file_part(&mut self, part: &Transaction<'_>) {
        self.progress.connections[CONTROL].incoming.parts.add(part);
        let ends_file = part.kind() != rfc114::Kind::PART_OF_FILE;

        // A part in the middle stands for one such step. The last stands for all that are left.
        while let Some(index) = self.due_file_part() {
            let step_ends_file =
                self.step(index).act.transaction_kind() != Some(rfc114::Kind::PART_OF_FILE);
            if ends_file || !step_ends_file {
                self.stop_awaiting(index);
                self.progress.connections[CONTROL].incoming.steps.push(index);
            }
            if step_ends_file || !ends_file {
                break;
            }
        }

        if ends_file {
            let file = std::mem::take(&mut self.progress.connections[CONTROL].incoming);
            self.compare_joined_parts(&file.steps, file.parts);
        }
    }

    fn compare_joined_parts(&mut self, steps: &[usize], mut live: JoinedParts) {
        let live_text = live.finish();
        if self.progress.is_looking_up || self.fits_by_wildcards(steps, &live_text) {
            return;
        }

        let mut recorded = self.join_scripted_parts(steps);
        let recorded_text = self.masked(&recorded.finish());
        let live_text = self.masked(&live_text);
        let first_step = steps.first().copied();

        if recorded_text != live_text {
            let pairs = recorded_text.chars().zip(live_text.chars());
            let at = pairs.take_while(|(recorded, live)| recorded == live).count();
            let reason = format!("the files differ from byte {at}");

            let difference =
                self.differ(CONTROL, first_step, Some(&excerpt(&live_text, at)), reason);
            difference.recorded = Some(excerpt(&recorded_text, at));
        } else if live.data_type != recorded.data_type
            && let Some(data_type) = live.data_type
        {
            let live = format!("data type {data_type}");
            self.differ(CONTROL, first_step, Some(&live), "the file has another data type");
        }
    }

    fn fits_by_wildcards(&self, steps: &[usize], live: &str) -> bool {
        let texts = steps.iter().filter_map(|index| self.step(*index).act.text());
        let pattern = Text { parts: texts.flat_map(|text| text.parts.clone()).collect() };

        pattern.has_wildcard()
            && pattern.fit(live, &self.progress.values, Tolerance::Strict).is_some()
    }

    fn join_scripted_parts(&self, steps: &[usize]) -> JoinedParts {
        let mut file = JoinedParts::default();

        for &index in steps {
            if let Act::Transaction(part) = &self.step(index).act {
                let data = unspell(&self.filled(&part.data), charset_of(part.data_type));
                file.add(&Transaction::new(part.kind, part.data_type, &data, part.bits_in(&data)));
            }
        }
        file
    }
}

/// A little of a spelled file around the byte `at`, as a script would write it.
fn excerpt(file: &str, at: usize) -> String {
    let start = at.saturating_sub(EXCERPT_CONTEXT);
    escape(&file.chars().skip(start).take(EXCERPT_LENGTH).collect::<String>())
}
