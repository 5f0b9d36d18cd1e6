//! The HASP operator's console of RFC 477's appendix A.
//!
//! A user sees and steers only their own jobs. Each command gives the text of its response, or
//! `None` if it or an operand is invalid.

use std::time::Duration;

use rjescope_dissectors::rje::{Verb, hasp};

use crate::job::batch::{Disposition, File, INITIATORS, Job, Stage};
use crate::peer::server::is_printable;
use crate::peer::server::rje::service::Notice;
use crate::peer::server::rje::turn::Turn;

const OK: &str = "OK";
const JOB_NOT_FOUND: &str = "JOB NOT FOUND";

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

    /// Appendix A's standard response.
    fn status(&self, job: &Job) -> String {
        let sending = File::BOTH.into_iter().find(|file| job.output(*file).busy);
        let waiting = File::BOTH.into_iter().find(|file| job.output(*file).records > 0);

        let state = if job.stage == Stage::Running {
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

    /// [`hasp::COMMANDS`] says what each verb is for.
    fn hasp_response(&mut self, command: &hasp::Command) -> Option<String> {
        let remote = self.remote()?;
        let first = command.operands.first().map(String::as_str);
        let second = command.operands.get(1).map(String::as_str);

        match command.verb.as_str() {
            "DA" => Some(remote.list(is_active, "NO ACTIVE JOBS")),
            "DN" => Some(remote.list_queued(first)),
            "DQ" => {
                let queued = remote.jobs.iter().filter(|job| !is_active(job)).count();
                Some(format!("{queued} JOBS QUEUED"))
            }
            "DF" => Some("0 JOBS QUEUED FOR SPECIAL FORMS".into()),
            "DU" => Some("NO LOCAL DEVICES".into()),
            "DI" => Some(self.list_initiators()),
            "D" if command.meaning.is_some() => {
                let is_named =
                    |job: &Job| first.is_some_and(|name| job.name.eq_ignore_ascii_case(name));
                Some(remote.list(is_named, JOB_NOT_FOUND))
            }
            verb @ ("DRM" | "DLINE" | "DM") => {
                self.hasp_remote_command(&remote, verb, first?.parse().ok()?, second)
            }
            verb @ ("DJ" | "CJ" | "KJ" | "PJ") => {
                Some(self.hasp_job_command(&remote, verb, first?.parse().ok()?))
            }
            verb @ ("DP" | "B" | "C" | "F") => {
                self.hasp_device_command(&remote, verb, first?, second)
            }
            _ => None,
        }
    }

    fn list_initiators(&self) -> String {
        let running = self.service.batch.jobs().filter(|job| job.stage == Stage::Running).count();
        let line = |number| {
            let state = if number <= running { "ACTIVE" } else { "INACTIVE" };
            format!("INIT {number} {state} CLASS A\n")
        };
        (1..=INITIATORS).map(line).collect()
    }

    /// Shows the remote terminal `number`, or sends it a message.
    fn hasp_remote_command(
        &mut self,
        from: &Remote,
        verb: &str,
        number: usize,
        message: Option<&str>,
    ) -> Option<String> {
        let user = self.service.users.iter().find(|(_, user)| user.remote == number);
        let session = user.and_then(|(name, _)| self.service.session_of(name));
        if session.is_none() {
            return Some(format!("RM{number} INACTIVE"));
        }
        if verb != "DM" {
            return Some(format!("RM{number} ACTIVE"));
        }

        let message: String = message?.chars().filter(|c| is_printable(*c)).collect();
        self.service.notify(session, Notice::Console(format!("RM{}: {message}", from.number)));
        Some(OK.into())
    }

    /// Shows or deletes a job.
    fn hasp_job_command(&mut self, remote: &Remote, verb: &str, number: u64) -> String {
        let Some(job) = remote.jobs.iter().find(|job| job.number == number) else {
            return JOB_NOT_FOUND.into();
        };

        match verb {
            "DJ" => return remote.status(job),
            // The function in progress goes on, and nothing follows it.
            "PJ" if is_active(job) => self.service.batch.change(number, |job| {
                for file in File::BOTH {
                    let output = job.output_mut(file);
                    output.disposition =
                        if output.busy { Disposition::Send } else { Disposition::Discard };
                }
            }),
            _ => self.service.cancel(number, self.net),
        }
        OK.into()
    }

    /// Shows or steers the user's printer or punch.
    fn hasp_device_command(
        &mut self,
        remote: &Remote,
        verb: &str,
        device: &str,
        pages: Option<&str>,
    ) -> Option<String> {
        let device = device.trim_start_matches(&format!("RM{}.", remote.number));
        let file = File::BOTH.into_iter().find(|file| device.starts_with(device_type(*file)))?;
        let Some(job) = remote.jobs.iter().find(|job| job.output(file).busy) else {
            return Some(format!("{device} INACTIVE"));
        };

        let pages = pages.unwrap_or("1").parse().ok()?;
        let control = match verb {
            "DP" => return Some(format!("JOB {} ON {device}", job.number)),
            "B" => Verb::Back,
            "F" => Verb::Skip,
            _ => Verb::Abort,
        };
        self.control_output(job, file, control, pages).ok()?;
        Some(OK.into())
    }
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
