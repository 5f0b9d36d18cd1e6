//! The operator's commands (appendix D). The RFC gives no operands, so these are our own.

use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::netrjs::console::{Command, Number, Verb};

use super::NetrjsServer;
use crate::job::batch::{Disposition, File, Job, PerFile, Stage};
use crate::peer::server::MAX_TRIES;
use crate::transport::Network;

/// The most extra copies of an output.
const MAX_COPIES: u32 = 99;

/// What to say: a message number and its text.
type Said = (Number, String);

fn usage(text: &str) -> Said {
    (Number::BAD_COMMAND, format!("INVALID OPERAND - USE {text}"))
}

fn done(text: impl Into<String>) -> Said {
    (Number::DONE, text.into())
}

fn device(word: &str) -> Option<File> {
    File::named(Some(word)).filter(|_| word.len() > 1)
}

fn is_terminal_id(id: &str) -> bool {
    (1..=8).contains(&id.len()) && id.bytes().all(|byte| byte.is_ascii_graphic())
}

impl NetrjsServer {
    pub(super) fn command(&mut self, id: u64, line: &str, net: &mut dyn Network) {
        let (Some(command), Some(session)) = (Command::parse(line), self.sessions.get_mut(&id))
        else {
            return;
        };
        let upper: Vec<_> = command.words().map(str::to_ascii_uppercase).collect();
        let words: Vec<_> = upper.iter().map(String::as_str).collect();
        let Some(terminal) = session.terminal.clone() else {
            return self.sign_on(id, command, net);
        };
        let changed = (Number::STATUS_CHANGED, "TERMINAL STATUS CHANGED".into());
        let (number, text) = match (command.verb(), &words[..]) {
            _ if session.signing_off => (Number::BAD_COMMAND, "THE TERMINAL IS SIGNING OFF".into()),
            (None, _) => (
                Number::BAD_COMMAND,
                format!(
                    "UNKNOWN COMMAND - USE {}",
                    Verb::all().map(Verb::name).collect::<Vec<_>>().join(" ")
                ),
            ),
            (Some(Verb::Signon), _) => {
                (Number::BAD_COMMAND, format!("TERMINAL {terminal} IS SIGNED ON ALREADY"))
            }
            (Some(Verb::Signoff), _) => {
                session.signing_off = true;
                (
                    Number::SIGNOFF_ASKED,
                    format!("TERMINAL {terminal} HAS REQUESTED SIGNOFF FROM RJS"),
                )
            }
            (Some(Verb::Status), _) => return self.status(id, &terminal, &words, net),
            (Some(Verb::Alert), _) => self.alert(),
            (Some(Verb::Msg), [_, ..]) => self.message(&terminal, command.operands, net),
            (Some(Verb::Msg), _) => usage("MSG OPERATOR|TERMINAL TEXT"),
            (Some(Verb::Set), [queue @ ("DEFER" | "ACTIVE")]) => {
                session.deferring = *queue == "DEFER";
                changed
            }
            (Some(Verb::Set), [word])
                if word.strip_prefix("DEST=").is_some_and(|name| {
                    is_terminal_id(name) && (name == "CENTRAL" || self.settings.access.knows(name))
                }) =>
            {
                session.destination = Some(word[5..].into());
                changed
            }
            (Some(Verb::Set), _) => usage("SET DEFER|ACTIVE|DEST=TERMINAL"),
            (Some(Verb::Eam), [] | ["PRINTER" | "PUNCH" | "BOTH" | "OFF"]) => {
                session.echo = PerFile::from_fn(|file| {
                    words.first().map_or(file == File::Print, |word| {
                        *word == "BOTH" || device(word) == Some(file)
                    })
                });
                changed
            }
            (Some(Verb::Eam), _) => usage("EAM PRINTER|PUNCH|BOTH|OFF"),
            (Some(Verb::Can), ["READER"]) => {
                match session.reader.as_mut().filter(|reader| !reader.is_idle()) {
                    Some(reader) => {
                        reader.cancelled = true;
                        done("THE JOB BEING READ WILL BE IGNORED")
                    }
                    None => (Number::NOTHING_TO_DO, "NO JOB IS BEING READ".into()),
                }
            }
            (Some(verb @ (Verb::Bsp | Verb::Can | Verb::Rst)), [] | [_] | [_, "JOB"])
                if words.first().is_none_or(|word| device(word).is_some()) =>
            {
                self.steer(
                    id,
                    verb,
                    words.first().and_then(|word| device(word)).unwrap_or(File::Print),
                    words.len() == 2,
                )
            }
            (Some(Verb::Bsp), _) => usage("BSP PRINTER|PUNCH"),
            (Some(verb), _) => self.queue_command(&terminal, verb, &words, net),
        };
        self.say(id, number, &text, net);
        self.offer(&terminal, net);
    }

    fn sign_on(&mut self, id: u64, command: Command<'_>, net: &mut dyn Network) {
        let access = &self.settings.access;
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let (number, text) = match command.signon() {
            Some((name, password))
                if is_terminal_id(name)
                    && access.admits(name, password.unwrap_or_default(), true) =>
            {
                let terminal = name.to_ascii_uppercase();
                session.terminal = Some(terminal.clone());
                self.say(
                    id,
                    Number::SIGNED_ON,
                    &format!("TERMINAL {terminal} HAS SIGNED ONTO RJS"),
                    net,
                );
                let (number, alert) = self.alert();
                self.say(id, number, &alert, net);
                let mail: Vec<_> = self.mail.extract_if(.., |(to, ..)| *to == terminal).collect();
                return mail
                    .into_iter()
                    .for_each(|(_, number, text)| self.say(id, number, &text, net));
            }
            _ if command.verb() == Some(Verb::Signoff) => return session.signing_off = true,
            // It does not tell a stranger whether the id or the password was wrong.
            _ if command.verb() == Some(Verb::Signon) => {
                (Number::UNKNOWN_TERMINAL, "INVALID SIGNON")
            }
            _ => (Number::SIGNON_REFUSED, "SIGNON MUST COME FIRST"),
        };
        session.failures += u8::from(number == Number::UNKNOWN_TERMINAL);
        let is_last = session.failures >= MAX_TRIES;
        self.say(id, number, text, net);
        if is_last {
            self.end(id, net);
        }
    }

    fn alert(&self) -> Said {
        self.settings
            .alert
            .as_ref()
            .map_or((Number::NO_ALERT, "NO ALERTS OUTSTANDING".into()), |alert| {
                (Number::ALERT, format!("INFORMATION ALERT - {alert}"))
            })
    }

    fn status(&self, id: u64, terminal: &str, words: &[&str], net: &mut dyn Network) {
        let jobs: Vec<_> = self.batch.owned_by(terminal).filter(|job| !job.is_finished()).collect();
        let state = |job: &Job| {
            let queue = |file: File| {
                if job.output(file).disposition == Disposition::Hold { 'D' } else { 'A' }
            };
            let waiting = File::BOTH
                .into_iter()
                .filter(|file| job.output(*file).records > 0)
                .map(|file| format!("{}({})", ["PRT", "PUN"][file as usize], queue(file)));
            match job.stage {
                Stage::Ended => waiting.collect::<Vec<_>>().join(" "),
                Stage::Running => "XEQ".into(),
                _ => format!("SPL({})", queue(File::Print)),
            }
        };
        match words {
            _ if jobs.is_empty() => self.say(
                id,
                Number::NO_JOBS,
                &format!("TERMINAL {terminal} HAS NO JOBS ACTIVE"),
                net,
            ),
            ["JOBS"] => {
                self.say(
                    id,
                    Number::JOB_LIST,
                    &format!("TERMINAL {terminal} HAS THE FOLLOWING JOBS IN RJS"),
                    net,
                );
                jobs.iter().for_each(|job| {
                    self.say(id, Number::JOB_STATUS, &format!("{:8} {}", job.name, state(job)), net)
                });
            }
            _ => self.say(
                id,
                Number::JOB_COUNT,
                &format!("TERMINAL {terminal} HAS {} JOB(S)", jobs.len()),
                net,
            ),
        }
    }

    fn message(&mut self, from: &str, operands: &str, net: &mut dyn Network) -> Said {
        let (to, text) = operands.split_once([' ', ',']).unwrap_or((operands, ""));
        let sessions = self.sessions_of(&to.to_ascii_uppercase());
        if sessions.is_empty() {
            let text = if to.eq_ignore_ascii_case("OPERATOR") { text } else { operands };
            crate::base::log::log(escaped(&format!("{from} to the operator: {text}")));
            return done("MESSAGE SENT TO THE OPERATOR");
        }
        sessions
            .into_iter()
            .for_each(|id| self.say(id, Number::MESSAGE, &format!("FROM {from}: {text}"), net));
        done(format!("MESSAGE SENT TO {}", to.to_ascii_uppercase()))
    }

    /// Moves through the output that a channel is sending.
    fn steer(&mut self, id: u64, verb: Verb, file: File, whole_job: bool) -> Said {
        let Some(sending) = self.channel(id, file).and_then(|channel| channel.sending.as_mut())
        else {
            return (Number::NOTHING_TO_DO, format!("NO {} OUTPUT IS BEING SENT", file.name()));
        };
        sending.feed.position = match (verb, whole_job) {
            (Verb::Bsp, _) => sending.page_back(),
            (Verb::Rst, false) => sending.data_set().start,
            (Verb::Rst, true) => 0,
            (_, false) => sending.data_set().end,
            (_, true) => sending.feed.records.len(),
        };
        done(format!("{} OUTPUT GOES ON FROM RECORD {}", file.name(), sending.feed.position + 1))
    }

    /// The commands that name jobs.
    fn queue_command(
        &mut self,
        terminal: &str,
        verb: Verb,
        words: &[&str],
        net: &mut dyn Network,
    ) -> Said {
        let (names, destination, copies) = match (verb, words) {
            (Verb::Route, [to, names @ ..])
                if is_terminal_id(to) && (*to == "CENTRAL" || self.settings.access.knows(to)) =>
            {
                (names, *to, 0)
            }
            (Verb::Route, _) => return usage("ROUTE TERMINAL|CENTRAL JOBNAME...|ALL"),
            (Verb::Repeat, [names @ .., count]) if count.parse::<u32>().is_ok() => {
                (names, terminal, count.parse().unwrap_or(1))
            }
            _ => (words, terminal, 1),
        };
        if names.is_empty() {
            return usage(&format!("{} JOBNAME...|ALL", verb.name()));
        }
        let is_named = |job: &&Job| {
            !job.is_finished()
                && (names == ["ALL"]
                    || names.iter().any(|name| job.name.eq_ignore_ascii_case(name)))
                && (verb != Verb::Abort || job.stage != Stage::Ended)
        };
        let numbers: Vec<_> =
            self.batch.owned_by(terminal).filter(is_named).map(|job| job.number).collect();
        if numbers.is_empty() {
            return (
                Number::NOTHING_TO_DO,
                format!(
                    "NO SUCH JOB{}",
                    if verb == Verb::Abort { " IS WAITING OR RUNNING" } else { "" }
                ),
            );
        }
        for &number in &numbers {
            if !matches!(verb, Verb::Reset | Verb::Repeat) {
                self.interrupt(terminal, number, net);
            }
            self.batch.change(number, |job| {
                destination.clone_into(&mut job.owner);
                for output in job
                    .outputs
                    .iter_mut()
                    .filter(|output| output.disposition != Disposition::Discard)
                {
                    match verb {
                        Verb::Defer => output.disposition = Disposition::Hold,
                        Verb::Reset => output.disposition = Disposition::Send,
                        Verb::Can => output.disposition = Disposition::Discard,
                        Verb::Repeat => {
                            output.extra_copies =
                                output.extra_copies.saturating_add(copies).min(MAX_COPIES)
                        }
                        Verb::Rst => {
                            let data_set = output
                                .data_sets
                                .iter()
                                .copied()
                                .rfind(|start| *start <= output.resume);
                            (output.disposition, output.resume) = (
                                Disposition::Send,
                                data_set.filter(|_| !names.contains(&"JOB")).unwrap_or(0),
                            );
                        }
                        _ => output.resume = 0,
                    }
                }
            });
            if verb == Verb::Abort || self.batch.job(number).is_some_and(Job::is_finished) {
                self.batch.remove(number);
            }
        }
        if destination != terminal {
            self.offer(destination, net);
        }
        done(format!("{} DONE FOR {} JOB(S)", verb.name(), numbers.len()))
    }

    /// Aborts the channels that are sending a job's output.
    fn interrupt(&mut self, terminal: &str, number: u64, net: &mut dyn Network) {
        for id in self.sessions_of(terminal) {
            for file in File::BOTH {
                if self
                    .channel(id, file)
                    .and_then(|channel| channel.sending.as_ref())
                    .is_some_and(|sending| sending.job == number)
                {
                    self.close_output(id, file, true, net);
                }
            }
        }
    }
}
