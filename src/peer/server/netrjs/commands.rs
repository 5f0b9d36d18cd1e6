//! The commands of a terminal that has signed on (appendix D).
//!
//! The RFC gives no operands, so these are our own. The commands that name jobs are in `queue`.

use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::netrjs::console::{Command, Number, Verb};

use super::NetrjsServer;
use super::console::is_terminal_id;
use super::session::Session;
use crate::base::log::log;
use crate::job::batch::{Disposition, File, Job, PerFile, Stage};
use crate::peer::server::{Access, SessionId};
use crate::transport::Network;

/// A console that has left this many bytes untaken gets no messages from other terminals, so that
/// they cannot fill its backlog and have it reset.
const MAX_BACKLOG_FOR_MESSAGES: u64 = 64 * 1024;

/// The message that answers a command.
pub struct Answer {
    pub number: Number,
    pub text: String,
}

impl Answer {
    pub fn new(number: Number, text: impl Into<String>) -> Self {
        Self { number, text: text.into() }
    }

    pub fn done(text: impl Into<String>) -> Self {
        Self::new(Number::DONE, text)
    }

    pub fn usage(form: &str) -> Self {
        Self::new(Number::BAD_COMMAND, format!("INVALID OPERAND - USE {form}"))
    }

    pub fn no_such_terminal(name: &str) -> Self {
        Self::new(Number::BAD_COMMAND, format!("INVALID OPERAND - THERE IS NO TERMINAL {name}"))
    }

    fn status_changed() -> Self {
        Self::new(Number::STATUS_CHANGED, "TERMINAL STATUS CHANGED")
    }

    fn unknown_command() -> Self {
        let names: Vec<_> = Verb::all().map(Verb::name).collect();
        Self::new(Number::BAD_COMMAND, format!("UNKNOWN COMMAND - USE {}", names.join(" ")))
    }
}

/// How far CAN and RST reach in the output that is being sent.
#[derive(Clone, Copy)]
enum Scope {
    DataSet,
    Job,
}

/// Whether output may be sent to `name`. Someone must be able to sign on there and fetch it. The
/// central site has no printer, and is a terminal like any other.
pub fn is_destination(name: &str, access: &Access) -> bool {
    is_terminal_id(name) && access.knows(name)
}

/// The output device that `word` names. A single letter is a job's name here, not a class.
fn device(word: &str) -> Option<File> {
    File::named(Some(word)).filter(|_| word.len() > 1)
}

/// The operands of BSP, CAN or RST, if they name a device and not jobs.
fn device_operands(words: &[&str]) -> Option<(File, Scope)> {
    match words {
        [] => Some((File::Print, Scope::DataSet)),
        [name] => Some((device(name)?, Scope::DataSet)),
        [name, "JOB"] => Some((device(name)?, Scope::Job)),
        _ => None,
    }
}

impl Session {
    fn set(&mut self, words: &[&str], access: &Access) -> Answer {
        let usage = || Answer::usage("SET DEFER|ACTIVE|DEST=TERMINAL");
        match words {
            ["DEFER"] => self.new_jobs.disposition = Disposition::Hold,
            ["ACTIVE"] => self.new_jobs.disposition = Disposition::Send,
            [word] => match word.strip_prefix("DEST=") {
                Some(name) if is_destination(name, access) => {
                    self.new_jobs.destination = Some(name.into());
                }
                Some(name) if !name.is_empty() => return Answer::no_such_terminal(name),
                _ => return usage(),
            },
            _ => return usage(),
        }
        Answer::status_changed()
    }

    fn eam(&mut self, words: &[&str]) -> Answer {
        self.new_jobs.echo = match words {
            [] | ["PRINTER"] => PerFile { print: true, punch: false },
            ["PUNCH"] => PerFile { print: false, punch: true },
            ["BOTH"] => PerFile { print: true, punch: true },
            ["OFF"] => PerFile { print: false, punch: false },
            _ => return Answer::usage("EAM PRINTER|PUNCH|BOTH|OFF"),
        };
        Answer::status_changed()
    }

    fn cancel_reader(&mut self) -> Answer {
        match &mut self.reader {
            Some(reader) if reader.has_begun => {
                reader.is_job_cancelled = true;
                Answer::done("THE JOB BEING READ WILL BE IGNORED")
            }
            _ => Answer::new(Number::NOTHING_TO_DO, "NO JOB IS BEING READ"),
        }
    }
}

impl NetrjsServer {
    pub(super) fn command(
        &mut self,
        id: SessionId,
        terminal: &str,
        command: Command<'_>,
        net: &mut dyn Network,
    ) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let upper_case: Vec<_> = command.words().map(str::to_ascii_uppercase).collect();
        let words: Vec<_> = upper_case.iter().map(String::as_str).collect();

        // A job may be called PRINT or READER. It is meant if that device has nothing to act on.
        let is_named =
            |job: &Job| words.first().is_some_and(|word| job.name.eq_ignore_ascii_case(word));
        let names_job = self.batch.owned_by(terminal).any(is_named);

        let answer = match command.verb() {
            _ if session.signing_off => {
                Answer::new(Number::BAD_COMMAND, "THE TERMINAL IS SIGNING OFF")
            }
            None => Answer::unknown_command(),
            Some(Verb::Signon) => Answer::new(
                Number::BAD_COMMAND,
                format!("TERMINAL {terminal} IS SIGNED ON ALREADY"),
            ),
            Some(Verb::Signoff) => {
                session.signing_off = true;
                let text = format!("TERMINAL {terminal} HAS REQUESTED SIGNOFF FROM RJS");
                Answer::new(Number::SIGNOFF_ASKED, text)
            }
            Some(Verb::Status) => {
                self.status(id, terminal, &words, net);
                return;
            }
            Some(Verb::Alert) => self.alert(),
            Some(Verb::Msg) if words.is_empty() => Answer::usage("MSG OPERATOR|TERMINAL TEXT"),
            Some(Verb::Msg) => self.message(terminal, command.operands, net),
            Some(Verb::Set) => session.set(&words, &self.settings.access),
            Some(Verb::Eam) => session.eam(&words),
            Some(Verb::Can) if words == ["READER"] && (session.is_reading() || !names_job) => {
                session.cancel_reader()
            }
            Some(verb @ (Verb::Bsp | Verb::Can | Verb::Rst)) => match device_operands(&words) {
                Some((file, _))
                    if names_job && verb != Verb::Bsp && self.sending(id, file).is_none() =>
                {
                    self.queue_command(terminal, verb, &words, net)
                }
                Some((file, scope)) => self.move_in_output(id, verb, file, scope),
                None if verb == Verb::Bsp => Answer::usage("BSP PRINTER|PUNCH"),
                None => self.queue_command(terminal, verb, &words, net),
            },
            Some(verb @ (Verb::Defer | Verb::Reset | Verb::Route | Verb::Abort | Verb::Repeat)) => {
                self.queue_command(terminal, verb, &words, net)
            }
        };

        self.say(id, answer.number, &answer.text, net);
        self.offer_output(terminal, net);
    }

    pub(super) fn alert(&self) -> Answer {
        match &self.settings.options.alert {
            Some(alert) => Answer::new(Number::ALERT, format!("INFORMATION ALERT - {alert}")),
            None => Answer::new(Number::NO_ALERT, "NO ALERTS OUTSTANDING"),
        }
    }

    fn status(&self, id: SessionId, terminal: &str, words: &[&str], net: &mut dyn Network) {
        let jobs: Vec<_> = self.batch.owned_by(terminal).filter(|job| !job.is_finished()).collect();
        let mut say = |number, text: String| self.say(id, number, &text, net);

        if jobs.is_empty() {
            say(Number::NO_JOBS, format!("TERMINAL {terminal} HAS NO JOBS ACTIVE"));
        } else if words == ["JOBS"] {
            say(Number::JOB_LIST, format!("TERMINAL {terminal} HAS THE FOLLOWING JOBS IN RJS"));
            for job in jobs {
                say(Number::JOB_STATUS, format!("{:8} {}", job.name, job_state(job)));
            }
        } else {
            let text = format!("TERMINAL {terminal} HAS {} JOB(S): {}", jobs.len(), summary(&jobs));
            say(Number::JOB_COUNT, text);
        }
    }

    /// MSG. Unless its first word is a terminal that is signed on, it goes to the operator's log.
    fn message(&self, from: &str, operands: &str, net: &mut dyn Network) -> Answer {
        let (to, text) = operands.split_once([' ', ',']).unwrap_or((operands, ""));
        let to = to.to_ascii_uppercase();

        let mut sessions = self.sessions_of(&to);
        if sessions.is_empty() {
            let text = if to == "OPERATOR" { text } else { operands };
            log(escaped(&format!("{from} to the operator: {text}")));
            return Answer::done("MESSAGE SENT TO THE OPERATOR");
        }

        sessions.retain(|id| {
            let progress = net.progress(self.sessions[id].console);
            progress.sent.saturating_sub(progress.acknowledged) < MAX_BACKLOG_FOR_MESSAGES
        });
        if sessions.is_empty() {
            let text = format!("MESSAGE NOT SENT - {to} IS NOT READING ITS CONSOLE");
            return Answer::new(Number::NOTHING_TO_DO, text);
        }

        for id in sessions {
            self.say(id, Number::MESSAGE, &format!("FROM {from}: {text}"), net);
        }
        Answer::done(format!("MESSAGE SENT TO {to}"))
    }

    /// BSP, RST or CAN for the output that a channel is sending.
    fn move_in_output(&mut self, id: SessionId, verb: Verb, file: File, scope: Scope) -> Answer {
        let Some(sending) = self.sending(id, file) else {
            let device = file.name();
            let text = match self.unconfirmed_job(id, file) {
                Some(Job { name, .. }) => {
                    format!("{device} OUTPUT OF {name} IS ALL SENT - USE RST {name} OR CAN {name}")
                }
                None => format!("NO {device} OUTPUT IS BEING SENT"),
            };
            return Answer::new(Number::NOTHING_TO_DO, text);
        };

        let range = match scope {
            Scope::DataSet => sending.data_set(),
            Scope::Job => sending.all_records(),
        };
        let position = match verb {
            Verb::Bsp => sending.page_back(),
            Verb::Rst => range.start,
            _ => range.end,
        };
        sending.move_to(position);
        Answer::done(format!("{} OUTPUT GOES ON FROM RECORD {}", file.name(), position + 1))
    }
}

/// How many jobs are at each stage. MIT's client of 1975 looks for the first four words, and opens
/// its printer if there is anything to print. So deferred output is counted apart.
fn summary(jobs: &[&Job]) -> String {
    let count = |test: &dyn Fn(&Job) -> bool| jobs.iter().filter(|job| test(job)).count();
    let has = |job: &Job, file, disposition| {
        job.output(file).records > 0 && job.output(file).disposition == disposition
    };

    format!(
        "{} SPOOL, {} XEQ, {} PRINT, {} PUNCH, {} DEFERRED",
        count(&|job| job.stage != Stage::Ended && !job.is_executing()),
        count(&Job::is_executing),
        count(&|job| has(job, File::Print, Disposition::Send)),
        count(&|job| has(job, File::Punch, Disposition::Send)),
        count(&|job| File::BOTH.into_iter().any(|file| has(job, file, Disposition::Hold))),
    )
}

/// Where a job is: spooled, executing, or waiting to print or punch. A letter names the active
/// or the deferred queue, or says that the output is cancelled.
fn job_state(job: &Job) -> String {
    let queue = |file| match job.output(file).disposition {
        Disposition::Send | Disposition::SendAndKeep => 'A',
        Disposition::Hold => 'D',
        Disposition::Discard => 'C',
    };

    match job.stage {
        Stage::Running if job.is_executing() => "XEQ".into(),
        Stage::Ended => {
            let mut waiting = Vec::new();
            for (file, name) in [(File::Print, "PRT"), (File::Punch, "PUN")] {
                if job.output(file).records > 0 {
                    waiting.push(format!("{name}({})", queue(file)));
                }
            }
            waiting.join(" ")
        }
        _ => format!("SPL({})", queue(File::Print)),
    }
}
