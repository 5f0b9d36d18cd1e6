//! The HASP operator's console of RFC 477's appendix A. A user sees and steers only their own jobs.

use rjescope_dissectors::rje::{Verb, hasp};

use super::service::Notice;
use super::session::Turn;
use crate::job::batch::{Disposition, File, INITIATORS, Job, Stage};
use crate::peer::server::clock;

impl Turn<'_> {
    pub fn hasp_say(&mut self, urgent: bool, text: &str) {
        let [hours, minutes, seconds] = clock(self.net.now());
        let time = format!("{hours:02}.{minutes:02}.{seconds:02}");
        let lines: Vec<_> = text
            .lines()
            .map(|text| hasp::Message { urgent, time: &time, text }.to_string())
            .collect();
        self.local_say(&lines.join("\n"));
    }

    pub fn hasp(&mut self, command: &hasp::Command) {
        let text =
            self.hasp_response(command).unwrap_or_else(|| "INVALID COMMAND OR OPERAND".into());
        self.hasp_say(false, &text);
    }

    fn hasp_response(&mut self, command: &hasp::Command) -> Option<String> {
        let owner = self.session.user.clone()?;
        let remote = self.service.users.get(&owner)?.terminal;
        let in_hasp = |job: &&Job| {
            !job.is_finished() && !matches!(job.stage, Stage::Described | Stage::Unread)
        };
        let jobs: Vec<_> = self.service.batch.owned_by(&owner).filter(in_hasp).cloned().collect();
        let is_active = |job: &&Job| {
            job.stage == Stage::Running || job.outputs.iter().any(|output| output.busy)
        };
        let list = |jobs: &mut dyn Iterator<Item = &Job>, none: &str| {
            let lines: Vec<_> = jobs.map(|job| status(job, remote)).collect();
            if lines.is_empty() { none.into() } else { lines.join("\n") }
        };
        let first = command.operands.first().map(String::as_str);
        Some(match command.verb.as_str() {
            "DA" => list(&mut jobs.iter().filter(is_active), "NO ACTIVE JOBS"),
            "DN" => list(
                &mut jobs.iter().filter(|job| {
                    !is_active(job)
                        && first.is_none_or(|queue| {
                            status(job, remote).contains(&format!("AW {queue}"))
                        })
                }),
                "NO QUEUED JOBS",
            ),
            "DQ" => format!("{} JOBS QUEUED", jobs.iter().filter(|job| !is_active(job)).count()),
            "DF" => "0 JOBS QUEUED FOR SPECIAL FORMS".into(),
            "DU" => "NO LOCAL DEVICES".into(),
            "DI" => {
                let running =
                    self.service.batch.jobs().filter(|job| job.stage == Stage::Running).count();
                (1..=INITIATORS)
                    .map(|number| {
                        format!(
                            "INIT {number} {} CLASS A\n",
                            if number <= running { "ACTIVE" } else { "INACTIVE" }
                        )
                    })
                    .collect()
            }
            "D" if command.meaning.is_some() => list(
                &mut jobs
                    .iter()
                    .filter(|job| first.is_some_and(|name| job.name.eq_ignore_ascii_case(name))),
                "JOB NOT FOUND",
            ),
            "DRM" | "DLINE" | "DM" => {
                let number: usize = first?.parse().ok()?;
                let name = self
                    .service
                    .users
                    .iter()
                    .find(|(_, user)| user.terminal == number)
                    .map(|(name, _)| name);
                let session = self
                    .service
                    .roster
                    .iter()
                    .find(|(_, user)| Some(*user) == name)
                    .map(|(session, _)| *session);
                if let ("DM", Some(session)) = (command.verb.as_str(), session) {
                    let message: String = command
                        .operands
                        .get(1)?
                        .chars()
                        .filter(|c| matches!(c, ' '..='~'))
                        .collect();
                    self.service
                        .notices
                        .push_back((session, Notice::Console(format!("RM{remote}: {message}"))));
                    return Some("OK".into());
                }
                format!("RM{number} {}", if session.is_some() { "ACTIVE" } else { "INACTIVE" })
            }
            verb @ ("DJ" | "CJ" | "KJ" | "PJ") => {
                let number: u64 = first?.parse().ok()?;
                let Some(job) = jobs.iter().find(|job| job.number == number) else {
                    return Some("JOB NOT FOUND".into());
                };
                match verb {
                    "DJ" => return Some(status(job, remote)),
                    // The function in progress goes on, and nothing follows it.
                    "PJ" if is_active(&job) => self.service.batch.change(number, |job| {
                        job.outputs.iter_mut().for_each(|output| {
                            output.disposition =
                                if output.busy { Disposition::Send } else { Disposition::Discard }
                        });
                    }),
                    _ => self.service.cancel(number, self.net),
                }
                "OK".into()
            }
            verb @ ("DP" | "B" | "C" | "F") => {
                let device = first?.trim_start_matches(&format!("RM{remote}."));
                let file =
                    File::BOTH.into_iter().find(|file| device.starts_with(&file.name()[..2]))?;
                let Some(job) = jobs.iter().find(|job| job.output(file).busy) else {
                    return Some(format!("{device} INACTIVE"));
                };
                let pages = command.operands.get(1).map_or(Some(1), |pages| pages.parse().ok())?;
                let control = match verb {
                    "DP" => return Some(format!("JOB {} ON {device}", job.number)),
                    "B" => Verb::Back,
                    "F" => Verb::Skip,
                    _ => Verb::Abort,
                };
                self.control_output(job, file, control, pages).ok()?;
                "OK".into()
            }
            _ => return None,
        })
    }
}

/// Appendix A's standard response.
fn status(job: &Job, remote: usize) -> String {
    let output = File::BOTH
        .into_iter()
        .find(|file| job.output(*file).busy)
        .or(File::BOTH.into_iter().find(|file| job.output(*file).records > 0));
    let state = match (job.stage, output) {
        (Stage::Running, _) => "EXECUTING A".into(),
        (_, Some(file)) if job.output(file).busy => {
            format!("ON DEVICE RM{remote}.{}1", &file.name()[..2])
        }
        (_, Some(file)) => format!("AW {} {remote}", file.name()),
        _ => "AW EXEC A".into(),
    };
    let is_held = job.stage == Stage::Held
        || output.is_some_and(|file| job.output(file).disposition == Disposition::Hold);
    format!(
        "JOB {} {} {state} PRIO {}{}",
        job.number,
        job.name,
        job.priority,
        if is_held { " HOLD" } else { "" }
    )
}
