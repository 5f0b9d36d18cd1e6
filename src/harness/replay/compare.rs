//! Says whether a live message means the same as a step.
//!
//! A reply counts by its code and its job, and a console line by its message number. A command may
//! be spelled in any way that its RFC allows. A fit also gives the values of the step's variables.

use rjescope_dissectors::codec::charset::Charset::Ascii68;
use rjescope_dissectors::netrjs::console::{Notice, Number, is_greeting};
use rjescope_dissectors::rfc114::{self, DataType};
use rjescope_dissectors::rje::{Dialect, replies};
use rjescope_dissectors::{Protocol, ftp, meaning};

use super::Player;
use crate::harness::script::codes::AllowedCodes;
use crate::harness::script::matching::{Bindings, Tolerance};
use crate::harness::script::spelling::{spell, spell_ascii, trim_end};
use crate::harness::script::variable::{Kind, Variable};
use crate::harness::script::{Act, CONTROL, Text, Transaction, charset_of};
use crate::peer::dialogue::{Original, Received, Reply};

/// Cuts text into runs of letters and digits, and the runs between them.
fn words(mut text: &str) -> Vec<&str> {
    let mut words = Vec::new();

    while let Some(first) = text.chars().next() {
        let end = text.find(|c: char| c.is_alphanumeric() != first.is_alphanumeric());
        let (word, rest) = text.split_at(end.unwrap_or(text.len()));
        words.push(word);
        text = rest;
    }
    words
}

impl Player<'_, '_> {
    /// A step's text with the values that its variables have now.
    pub(super) fn filled(&self, text: &Text) -> String {
        text.fill(|part| {
            let value = part.variable().and_then(|variable| self.value(&variable.name));
            value.cloned().unwrap_or_default()
        })
    }

    /// Text with a `#` for each part that the user wants ignored.
    pub(super) fn masked(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for pattern in &self.options.ignore {
            text = pattern.replace_all(&text, "#").into_owned();
        }
        text
    }

    /// If the message is what the step stands for, the values that it gives to variables.
    pub(super) fn fit(
        &self,
        index: usize,
        received: &Received,
        original: &Original,
    ) -> Option<Bindings> {
        let step = self.step(index);
        let protocol = self.protocol(step.connection);
        let raw = spell(&original.raw, Ascii68);

        let text = match &step.act {
            Act::Transaction(scripted) => {
                return self.fit_transaction(scripted, &received.transaction()?);
            }
            Act::Line(text) | Act::Bytes(text) => text,
            _ => return None,
        };
        match received {
            Received::Malformed(_) if matches!(step.act, Act::Bytes(_)) => Some(Bindings::new()),
            Received::Reply(reply) => self.fit_reply(text, protocol, reply, &raw),
            Received::Line(line) if protocol == Protocol::Rfc740 && !self.serves(CONTROL) => {
                self.fit_notice(text, line)
            }
            Received::Line(line) => self.fit_command(text, protocol, line, raw),
            Received::Prompt => self.fit_text(text, &raw, Tolerance::Loose),
            _ => None,
        }
    }

    /// Fits `text` to `live` as it stands, or else apart from ignored parts and job ids.
    pub(super) fn fit_text(
        &self,
        text: &Text,
        live: &str,
        tolerance: Tolerance,
    ) -> Option<Bindings> {
        if let Some(bindings) = text.fit(live, &self.progress.values, tolerance) {
            return Some(bindings);
        }

        let recorded = self.masked(trim_end(&self.filled(text)));
        let live = self.masked(trim_end(live));
        let recorded = words(&recorded);
        let live = words(&live);

        let is_same =
            |(recorded, live): (&&str, &&str)| recorded == live || self.is_same_job(recorded, live);
        let fits = recorded.len() == live.len() && recorded.iter().zip(&live).all(is_same);
        (fits || self.with_live_ids(&recorded.concat()) == live.concat()).then(Bindings::new)
    }

    /// Recorded text with the live id of each job, which may be several words, as `0042.17` is.
    pub(super) fn with_live_ids(&self, recorded: &str) -> String {
        let mut places = Vec::new();
        for (name, id) in
            self.progress.defaults.iter().filter(|(name, _)| Kind::of(name) == Kind::Job)
        {
            if let Some(live) = self.progress.values.get(name) {
                places.extend(meaning::whole_words(recorded, id).map(|place| (place, live)));
            }
        }
        places.sort_by_key(|(place, _)| place.start);

        let mut text = String::new();
        let mut done = 0;
        for (place, live) in places {
            if let Some(between) = recorded.get(done..place.start) {
                text += between;
                text += live;
                done = place.end;
            }
        }
        text + &recorded[done..]
    }

    /// Whether `live` is the live server's id for the job that was `recorded`, as in a listing.
    fn is_same_job(&self, recorded: &str, live: &str) -> bool {
        self.progress.defaults.iter().any(|(name, id)| {
            Kind::of(name) == Kind::Job
                && id == recorded
                && self.progress.values.get(name).is_some_and(|id| id == live)
        })
    }

    /// Tries a command as it came, as it reads after editing, and in its other spellings.
    fn fit_command(
        &self,
        text: &Text,
        protocol: Protocol,
        line: &str,
        raw: String,
    ) -> Option<Bindings> {
        let mut spellings = vec![raw, spell_ascii(line)];
        if let Some(dialect) = Dialect::of(protocol) {
            let others = meaning::spellings(dialect, line);
            spellings.extend(others.iter().map(|other| spell_ascii(other)));
        }

        spellings.iter().find_map(|spelling| self.fit_text(text, spelling, Tolerance::Loose))
    }

    fn fit_transaction(
        &self,
        scripted: &Transaction,
        live: &rfc114::Transaction<'_>,
    ) -> Option<Bindings> {
        if live.kind() != scripted.kind {
            return None;
        }

        // The step of a refusal lists the statuses that it allows.
        if scripted.kind == rfc114::Kind::UNSUCCESSFUL
            && scripted.data_type == DataType::STATUS
            && let Some(status) = live.statuses().and_then(|mut statuses| statuses.next())
        {
            let is_allowed = scripted.data.leading_literal().contains(char::from(status.0));
            return is_allowed.then(Bindings::new);
        }
        if !scripted.kind.is_request() {
            return Some(Bindings::new());
        }

        let as_sent = spell(live.data, charset_of(live.descriptor.data_type));
        self.fit_text(&scripted.data, &as_sent, Tolerance::Strict).or_else(|| {
            let as_read = spell_ascii(&live.text()?);
            self.fit_text(&scripted.data, &as_read, Tolerance::Strict)
        })
    }

    fn fit_reply(
        &self,
        text: &Text,
        protocol: Protocol,
        reply: &Reply,
        raw: &str,
    ) -> Option<Bindings> {
        let codes = AllowedCodes::parse(text.leading_literal())?;
        let is_alike = codes.is_single() && meaning::are_alike(protocol, codes.first(), reply.code);
        if !(codes.contains(reply.code) || is_alike) || self.is_about_other_job(text, reply) {
            return None;
        }

        // The wording need not fit. Where it does, it shows where each variable stands.
        let by_wording = text.fit(raw, &self.progress.values, Tolerance::Loose).unwrap_or_default();
        let mut has_taken_job = false;
        let mut bindings = Bindings::new();

        for Variable { name, kind } in text.variables() {
            let worded = by_wording.iter().find(|(known, _)| known == name);
            let worded = worded.map(|(_, value)| value.clone());

            let value = match kind {
                Kind::Port => worded.or_else(|| {
                    let endpoint = ftp::Endpoint::of_reply(reply.code, &reply.text)?;
                    Some(endpoint.socket.to_string())
                }),
                _ if self.progress.values.contains_key(name) => None,
                // The job that a reply is about goes to the first job that has no id yet.
                Kind::Job if !has_taken_job => {
                    has_taken_job = true;
                    let guessed = replies::likely_job_id(&reply.text).map(str::to_owned);
                    reply.job.clone().or(worded).or(guessed)
                }
                Kind::File => replies::allocated(&reply.text).map(str::to_owned).or(worded),
                _ => worded,
            };
            if let Some(value) = value {
                bindings.push((name.clone(), value));
            }
        }
        Some(bindings)
    }

    /// Whether the step names jobs, all of which have live ids, and the reply names another.
    fn is_about_other_job(&self, text: &Text, reply: &Reply) -> bool {
        let Some(live) = &reply.job else { return false };
        let mut jobs = text.variables().filter(|variable| variable.kind == Kind::Job).peekable();

        jobs.peek().is_some()
            && jobs.all(|job| self.progress.values.get(&job.name).is_some_and(|id| id != live))
    }

    /// Fits a line from a NETRJS server.
    fn fit_notice(&self, text: &Text, line: &str) -> Option<Bindings> {
        // The greeting is worded freely, and its S has been taken already.
        if text.variables().any(|variable| variable.kind == Kind::Base) {
            return is_greeting(line).then(Bindings::new);
        }

        let live_number = Notice::parse(line).map(|notice| notice.number);
        let by_wording = self.fit_text(text, &spell_ascii(line), Tolerance::Loose);

        if let Some(recorded) = Notice::parse(text.leading_literal()) {
            (live_number.map(Number::current) == Some(recorded.number.current()))
                .then(|| by_wording.unwrap_or_default())
        } else if text.stands_for_any_text() && live_number.is_some_and(|live| live.is_news()) {
            // A line that may say anything is still an answer, and news is none.
            None
        } else {
            by_wording
        }
    }
}
