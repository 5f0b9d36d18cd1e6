//! Compares an output without its layout, for `--ignore-layout`.
//!
//! Each batch system has its own banners, page heads, messages and way of listing JCL. What all
//! have in common is the user's data. So we take the recorded lines that are data cards of the
//! session's decks, and look for those in the live output, in the same order.

use foldhash::HashSet;
use rjescope_dissectors::Side;
use rjescope_dissectors::netrjs::{Device, JobName};
use rjescope_dissectors::transfer::Role;

use super::Player;
use super::files::{Incoming, Mismatch};
use crate::harness::script::spelling::{trim_motion, unspell};
use crate::harness::script::{Act, Carries};
use crate::job::jcl::{Card, Scanner};

impl Player<'_, '_> {
    /// Whether only the data counts in the files that the peer sends on a connection.
    pub(super) fn ignores_layout(&self, connection: usize) -> bool {
        let is_output = match &self.session.connections[connection].carries {
            Carries::Data(role, _) => matches!(role, Role::Print | Role::Punch),
            Carries::Control | Carries::Channel(..) => true,
            Carries::Ftp => false,
        };
        self.options.ignores_layout && self.options.side == Side::Client && is_output
    }

    /// The recorded records whose data the live file lacks.
    pub(super) fn missing_data<'f>(
        &self,
        connection: usize,
        file: &'f Incoming,
    ) -> Vec<Mismatch<'f>> {
        let cards = self.data_cards();
        let mut mismatches = Vec::from_iter(self.other_job(connection, file));
        let mut records = &file.records[..];

        for &step in &file.steps {
            let recorded = self.step(step).act.text().map(|text| self.filled(text));
            let recorded = recorded.unwrap_or_default();
            let data = self.data_in(connection, &recorded);
            if !cards.contains(data) {
                continue;
            }

            let data = self.masked(data);
            let has_data = |spelled| self.masked(self.data_in(connection, spelled)) == data;
            match records.iter().position(|record| has_data(&record.spelled)) {
                Some(place) => records = &records[place + 1..],
                None => mismatches.push(Mismatch { step: Some(step), record: None, near: None }),
            }
        }

        if mismatches.is_empty() && file.records.is_empty() {
            let step = file.steps.first().copied();
            mismatches.extend(step.map(|_| Mismatch { step, record: None, near: None }));
        }
        mismatches
    }

    /// On a NETRJS channel, the first records if they name different jobs.
    fn other_job<'f>(&self, connection: usize, file: &'f Incoming) -> Option<Mismatch<'f>> {
        let Carries::Channel(..) = self.session.connections[connection].carries else {
            return None;
        };
        let charset = self.session.charset(connection);
        let name = |spelled: &str| Some(JobName::parse(&unspell(spelled, charset), charset)?.name);

        let (&step, record) = file.steps.first().zip(file.records.first())?;
        let recorded = name(&self.filled(self.step(step).act.text()?))?;
        let mismatch = Mismatch { step: Some(step), record: Some(record), near: None };
        (Some(recorded) != name(&record.spelled)).then_some(mismatch)
    }

    /// The cards of the session's decks that are neither JCL nor blank.
    fn data_cards(&self) -> HashSet<String> {
        let mut scanner = Scanner::default();
        let mut cards = HashSet::default();

        for step in self.session.steps.iter().filter(|step| step.from == Side::Client) {
            let (Act::Record(text) | Act::Bytes(text)) = &step.act else { continue };
            let record = self.filled(text);
            let card = self.without_control(step.connection, &record);

            if scanner.card(card) == Card::Data && !trim_motion(card).is_empty() {
                cards.insert(trim_motion(card).to_owned());
            }
        }
        cards
    }

    /// A spelled record without its carriage control and its margins.
    fn data_in<'r>(&self, connection: usize, record: &'r str) -> &'r str {
        trim_motion(self.without_control(connection, record))
    }

    fn without_control<'r>(&self, connection: usize, record: &'r str) -> &'r str {
        let has_control = match &self.session.connections[connection].carries {
            Carries::Channel(device, _) => *device == Device::PRINTER,
            Carries::Data(_, writer) => writer.format.asa,
            Carries::Control | Carries::Ftp => false,
        };

        let mut characters = record.chars();
        if has_control {
            characters.next();
        }
        characters.as_str()
    }
}
