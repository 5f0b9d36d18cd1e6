//! The HASP operator's console of RFC 477's appendix A.
//!
//! A user sees and steers only their own jobs. Each command gives the text of its response, or
//! `None` if it or an operand is invalid.

use std::time::Duration;

use rjescope_dissectors::codec::escape::escaped;
use rjescope_dissectors::rje::Verb;
use rjescope_dissectors::rje::hasp::{self, Action, DeviceAction, JobAction};

use crate::base::log::log;
use crate::job::batch::{Disposition, File, Job, Stage};
use crate::peer::server::rje::JobFile;
use crate::peer::server::rje::job_control::caveat;
use crate::peer::server::rje::service::Notice;
use crate::peer::server::rje::turn::Turn;
use crate::peer::server::{SessionId, is_printable};

const OK: &str = "OK";
const JOB_NOT_FOUND: &str = "JOB NOT FOUND";
/// HASP gives this number to the central site, whose console is the server's log.
const OPERATOR: usize = 0;

#[derive(PartialEq, Eq)]
enum Urgency {
    Ordinary,
    Urgent,
}

/// A user's remote terminal, with those of their jobs that HASP has read and not finished.
struct Remote {
    number: usize,
    jobs: Vec<Job>,
}

impl Remote {
    /// The status of each job that is `wanted`, or else the text `none`.
    fn list(&self, wanted: impl Fn(&Job) -> bool, none: &str) -> String {
        let jobs = self.jobs.iter().filter(|job| wanted(job));
        let lines: Vec<_> = jobs.map(|job| self.status(job)).collect();
        if lines.is_empty() { none.into() } else { lines.join("\n") }
    }

    fn list_queued(&self, queue: Option<&str>) -> String {
        let is_in_queue =
            |job: &Job| queue.is_none_or(|queue| self.status(job).contains(&format!("AW {queue}")));
        self.list(|job| !is_active(job) && is_in_queue(job), "NO QUEUED JOBS")
    }

    /// How many jobs wait for each device. All output here is on the standard form.
    fn count_by_forms(&self) -> String {
        let line = |file: File| {
            let waits = |job: &&Job| job.output(file).records > 0 && !job.output(file).busy;
            let count = self.jobs.iter().filter(waits).count();
            format!("{count} JOBS FORM STD. {} {}", file.name(), self.number)
        };
        File::BOTH.map(line).join("\n")
    }

    /// The job whose output a device is sending.
    fn job_on(&self, file: File) -> Option<&Job> {
        self.jobs.iter().find(|job| job.output(file).busy)
    }

    /// Appendix A's standard response.
    fn status(&self, job: &Job) -> String {
        let sending = File::BOTH.into_iter().find(|file| job.output(*file).busy);
        let waiting = File::BOTH.into_iter().find(|file| job.output(*file).records > 0);

        let state = if job.is_executing() {
            "EXECUTING A".into()
        } else if let Some(file) = sending {
            format!("ON DEVICE RM{}.{}1", self.number, device_type(file))
        } else if let Some(file) = waiting {
            format!("AW {} {}", file.name(), self.number)
        } else {
            "AW EXEC A".into()
        };

        let is_held = |file| job.output(file).disposition == Disposition::Hold;
        let is_on_hold = job.stage == Stage::Held || sending.or(waiting).is_some_and(is_held);
        let hold = if is_on_hold { " HOLD" } else { "" };
        format!("JOB {} {} {state} PRIO {}{hold}", job.number, job.name, job.priority)
    }
}

impl Turn<'_> {
    pub(super) fn hasp(&mut self, command: &hasp::Command) {
        let response = self.hasp_response(command);
        self.hasp_say(
            Urgency::Ordinary,
            response.as_deref().unwrap_or("INVALID COMMAND OR OPERAND"),
        );
    }

    /// Shows a message from another remote terminal.
    pub fn hasp_message(&mut self, text: &str) {
        self.hasp_say(Urgency::Urgent, text);
    }

    fn hasp_say(&mut self, urgency: Urgency, text: &str) {
        let time = time_of_day(self.net.now());
        let urgent = urgency == Urgency::Urgent;
        let lines: Vec<_> = text
            .lines()
            .map(|text| hasp::Message { urgent, time: &time, text }.to_string())
            .collect();
        self.local_say(&lines.join("\n"));
    }

    fn remote(&self) -> Option<Remote> {
        let owner = self.session.user.as_ref()?;
        let is_in_hasp = |job: &&Job| {
            !job.is_finished() && !matches!(job.stage, Stage::Described | Stage::Unread)
        };
        Some(Remote {
            number: self.service.users.get(owner)?.remote,
            jobs: self.service.batch.owned_by(owner).filter(is_in_hasp).cloned().collect(),
        })
    }

    fn hasp_response(&mut self, command: &hasp::Command) -> Option<String> {
        let remote = self.remote()?;
        let first = command.operands.first().map(String::as_str);
        let second = command.operands.get(1).map(String::as_str);

        Some(match command.action? {
            Action::ShowActiveJobs => remote.list(is_active, "NO ACTIVE JOBS"),
            Action::ShowQueuedJobs => remote.list_queued(first),
            Action::CountQueuedJobs => {
                let queued = remote.jobs.iter().filter(|job| !is_active(job)).count();
                format!("{queued} JOBS QUEUED")
            }
            // A user sees only their own terminal's jobs.
            Action::CountByForms if first.is_some_and(|rem| rem.parse() != Ok(remote.number)) => {
                return None;
            }
            Action::CountByForms => remote.count_by_forms(),
            Action::ShowDevices => self.list_devices(&remote),
            Action::ShowInitiators => self.list_initiators(),
            Action::ShowJobByName => {
                let name = first?;
                remote.list(|job| job.name.eq_ignore_ascii_case(name), JOB_NOT_FOUND)
            }
            Action::ShowRemote => {
                let number = first?.parse().ok()?;
                format!("RM{number} {}", activity(self.session_at(number).is_some()))
            }
            Action::SendMessage => self.send_message(&remote, first?.parse().ok()?, second?),
            Action::Job(action) => self.hasp_job_command(&remote, action, first?.parse().ok()?),
            Action::Device(action) => self.hasp_device_command(&remote, action, first?, second)?,
        })
    }

    /// The server has no devices of its own, so these are the three of the user's terminal.
    fn list_devices(&self, remote: &Remote) -> String {
        let mut jobs = self.service.batch.owned_by(self.session.owner());
        let being_read = jobs.find(|job| self.service.tag_of(job.number, JobFile::Deck).is_some());

        let line = |(kind, job): (&str, Option<&Job>)| {
            let number = job.map(|job| format!(" JOB {}", job.number)).unwrap_or_default();
            format!("RM{}.{kind}1 {}{number}", remote.number, activity(job.is_some()))
        };
        let [printer, punch] = File::BOTH.map(|file| (device_type(file), remote.job_on(file)));
        [("RD", being_read), printer, punch].map(line).join("\n")
    }

    fn list_initiators(&self) -> String {
        let running = self.service.batch.jobs().filter(|job| job.is_executing()).count();
        let line = |number| format!("INIT {number} {} CLASS A\n", activity(number <= running));
        (1..=self.service.batch.initiators()).map(line).collect()
    }

    /// The session of the user who has the remote terminal `number`.
    fn session_at(&self, number: usize) -> Option<SessionId> {
        let (name, _) = self.service.users.iter().find(|(_, user)| user.remote == number)?;
        self.service.session_of(name)
    }

    fn send_message(&mut self, from: &Remote, to: usize, message: &str) -> String {
        let message: String = message.chars().filter(|c| is_printable(*c)).collect();
        if to == OPERATOR {
            log(escaped(&format!("{} to the operator: {message}", self.session.owner())));
            return OK.into();
        }

        match self.session_at(to) {
            None => format!("RM{to} INACTIVE"),
            // It is in standard syntax, which has no console, or it does not read.
            Some(session) if !self.service.consoles.contains(&session) => {
                format!("RM{to} IS NOT TAKING MESSAGES")
            }
            session => {
                self.service
                    .notify(session, Notice::Console(format!("RM{}: {message}", from.number)));
                OK.into()
            }
        }
    }

    fn hasp_job_command(&mut self, remote: &Remote, action: JobAction, number: u64) -> String {
        let Some(job) = remote.jobs.iter().find(|job| job.number == number) else {
            return JOB_NOT_FOUND.into();
        };

        match action {
            JobAction::Show => return remote.status(job),
            // The function in progress goes on, and nothing follows it.
            JobAction::DeleteAfterFunction if is_active(job) => {
                self.service.batch.change(number, |job| {
                    for output in job.outputs.iter_mut() {
                        output.disposition =
                            if output.busy { Disposition::Send } else { Disposition::Discard };
                    }
                });
            }
            JobAction::Delete | JobAction::DeleteAfterFunction => {
                let caveat = caveat(self.service.cancel(number, self.net));
                return format!("{OK}{}", caveat.to_uppercase());
            }
        }
        OK.into()
    }

    /// Shows or steers the user's printer or punch.
    fn hasp_device_command(
        &mut self,
        remote: &Remote,
        action: DeviceAction,
        device: &str,
        pages: Option<&str>,
    ) -> Option<String> {
        let device = device.trim_start_matches(&format!("RM{}.", remote.number));
        let file = File::BOTH.into_iter().find(|file| device.starts_with(device_type(*file)))?;
        let Some(job) = remote.job_on(file) else {
            return Some(format!("{device} INACTIVE"));
        };

        let pages = pages.unwrap_or("1").parse().ok()?;
        let control = match action {
            DeviceAction::Show => return Some(format!("JOB {} ON {device}", job.number)),
            DeviceAction::Backspace => Verb::Back,
            DeviceAction::ForwardSpace => Verb::Skip,
            DeviceAction::Cancel => Verb::Abort,
        };
        Some(match self.control_output(job, file, control, pages) {
            Ok(()) => OK.into(),
            Err(_) => format!("{device} HAS SENT ALL OF JOB {}", job.number),
        })
    }
}

fn activity(is_active: bool) -> &'static str {
    if is_active { "ACTIVE" } else { "INACTIVE" }
}

fn is_active(job: &Job) -> bool {
    job.stage == Stage::Running || File::BOTH.into_iter().any(|file| job.output(file).busy)
}

/// How the name of a printer or a punch begins.
fn device_type(file: File) -> &'static str {
    match file {
        File::Print => "PR",
        File::Punch => "PU",
    }
}

/// `HH.MM.SS`, in UTC.
fn time_of_day(now: Duration) -> String {
    let seconds = now.as_secs();
    format!("{:02}.{:02}.{:02}", seconds / 3600 % 24, seconds / 60 % 60, seconds % 60)
}
