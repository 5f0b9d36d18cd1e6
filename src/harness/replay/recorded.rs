//! What is to be played: the sessions of a script, or of a capture that is transcribed into one.

use std::fmt;
use std::io::Read;

use anyhow::{Context, Result, bail};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::rje::Dialect;

use super::case_result::Origin;
use super::{Options, require};
use crate::analyzer::capture;
use crate::analyzer::pipeline::{self, Outcome};
use crate::analyzer::session::Hints;
use crate::harness::script::{self, LeftOut, Session, Transcriber};
use crate::job::deck;

/// What is to be played.
pub struct Recorded {
    /// What messages call it.
    pub name: String,
    /// The script.
    pub text: String,
    /// The sessions, each with the number by which `--conn` chooses it.
    pub sessions: Vec<(u64, Session)>,
    /// If the script was made from a capture, the frame behind each of its lines.
    frames: Option<Vec<u64>>,
    pub left_out: Vec<LeftOut>,
    /// What reading the capture has warned of.
    pub warnings: Vec<String>,
}

impl Recorded {
    /// Where a line of the script stands in what the user gave us.
    pub(super) fn origin(&self, line: usize) -> Option<Origin> {
        match &self.frames {
            Some(frames) => frames.get(line - 1).copied().map(Origin::Frame),
            None => Some(Origin::Line(line as u64)),
        }
    }

    pub fn require_a_session(&self) -> Result<&Session> {
        let (_, first) =
            self.sessions.first().context("nothing to play: there is no whole session")?;
        Ok(first)
    }

    /// The protocol of the first session. An error unless one peer could take part in all.
    pub fn protocol(&self) -> Result<Protocol> {
        let first = self.require_a_session()?.protocol;

        for (number, other) in &self.sessions {
            if !are_alike(first, other.protocol) {
                bail!(
                    "session {number} speaks {}, and the first {first}. Choose with --conn",
                    other.protocol
                );
            }
        }
        Ok(first)
    }

    /// Gives the sessions the user's `charset`, and checks that `options` have all they need.
    pub fn prepare(&mut self, options: &Options, charset: Option<Charset>) -> Result<()> {
        for (_, session) in &mut self.sessions {
            session.charset = charset.unwrap_or(session.charset);
            require(session, options).context(self.name.clone())?;
        }
        Ok(())
    }
}

/// Whether a peer of one protocol could take part in a session that passes for the other.
pub fn are_alike(one: Protocol, other: Protocol) -> bool {
    one == other || (is_classic_rje(one) && is_classic_rje(other))
}

/// Whether it is one of the dialects that a short session does not tell apart.
fn is_classic_rje(protocol: Protocol) -> bool {
    match protocol.family() {
        Family::Rje(Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477) => true,
        Family::Rje(Dialect::Rfc725) | Family::Netrjs | Family::Rfc114 | Family::Ftp => false,
    }
}

/// The error for a chosen session that a script does not have.
#[derive(Debug)]
pub struct NoSuchSession(u64);

impl fmt::Display for NoSuchSession {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the script has no session {}", self.0)
    }
}

impl std::error::Error for NoSuchSession {}

/// How to read what is to be played. In its methods, `name` is what messages call the input.
pub struct Reading<'a> {
    /// The sessions that `--conn` chooses. Empty is all.
    pub chosen: &'a [u64],
    /// Keep a capture's own bytes, for an exact replay.
    pub keeps_bytes: bool,
    pub hints: Hints,
}

impl Reading<'_> {
    /// Reads a script or a capture, whichever `input` starts as.
    pub fn script_or_capture(self, name: &str, mut input: impl Read) -> Result<Recorded> {
        let cannot_read = || format!("cannot read {name}");

        let mut bytes = Vec::new();
        let mut start = input.by_ref().take(capture::MAX_START as u64);
        start.read_to_end(&mut bytes).with_context(cannot_read)?;
        if capture::is_start(&bytes) {
            let input = Box::new(bytes.as_slice().chain(input));
            return self.capture(name, |hints, it| pipeline::read_from(input, 0, name, hints, it));
        }

        input.read_to_end(&mut bytes).with_context(cannot_read)?;
        let text = deck::text(&bytes)
            .with_context(|| format!("{name} is neither a capture nor a script"))?;
        self.script(name, text)
    }

    fn script(self, name: &str, text: String) -> Result<Recorded> {
        let sessions = script::parse(&text).context(name.to_owned())?;
        if let Some(number) = self.chosen.iter().find(|number| **number >= sessions.len() as u64) {
            bail!(NoSuchSession(*number));
        }

        let mut sessions: Vec<_> = (0..).zip(sessions).collect();
        sessions.retain(|(number, _)| self.chosen.is_empty() || self.chosen.contains(number));
        Ok(Recorded {
            name: name.into(),
            text,
            sessions,
            frames: None,
            left_out: Vec::new(),
            warnings: Vec::new(),
        })
    }

    /// Transcribes the capture that `read` passes to an observer.
    pub fn capture(
        self,
        name: &str,
        read: impl FnOnce(Hints, Transcriber) -> Result<Outcome<Transcriber>>,
    ) -> Result<Recorded> {
        let mut transcriber = Transcriber::new(self.chosen.to_vec());
        transcriber.keeps_bytes = self.keeps_bytes;
        let outcome = read(self.hints, transcriber)?;
        if let Some(reason) = outcome.nothing_known() {
            bail!("nothing to play: {reason}");
        }
        if let Some(failure) = outcome.failure {
            return Err(failure);
        }

        // Playing the parsed text makes sure that a capture and its script behave the same.
        let transcript = outcome.observer.finish();
        let parsed =
            script::parse(&transcript.text).context("the capture cannot be written as a script")?;

        let mut sessions = Vec::new();
        for (mut session, mut transcribed) in parsed.into_iter().zip(transcript.sessions) {
            session.values.extend(transcribed.passwords);
            for connection in &mut session.connections {
                connection.captured =
                    transcribed.captured.remove(&connection.name).unwrap_or_default();
            }
            sessions.push((transcribed.number, session));
        }

        let frames = Some(transcript.frames);
        Ok(Recorded {
            name: name.into(),
            text: transcript.text,
            sessions,
            frames,
            left_out: transcript.left_out,
            warnings: outcome.warnings,
        })
    }
}
