//! The changes to a submitted job that several dialects offer: a new route for an output, a
//! hold or a priority, and the transmission controls.

use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{Command, Verb};

use super::JobFile;
use super::defaults::OutputChoice;
use super::turn::Turn;
use crate::job::batch::{Disposition, File, Job, Output, Removal, Route, Stage};
use crate::peer::server::PAGE;

const MAX_PRIORITY: u8 = 15;
const ALL_SENT: &str = "The last of that output is on its way. RESTART would send it again";

/// What a reply to a cancellation has to add, as a line of its own.
pub fn caveat(removal: Removal) -> &'static str {
    match removal {
        Removal::Complete => "",
        Removal::MayRunElsewhere => {
            "\nThe batch host has its deck, and may still run it. Its output will be discarded"
        }
    }
}

impl Job {
    /// Whether the output exists, or the job has yet to run.
    pub fn has_or_may_have(&self, file: File) -> bool {
        self.stage != Stage::Ended || self.output(file).records > 0
    }
}

impl Turn<'_> {
    /// CANCEL in RFC 360, 407 and 725.
    pub fn cancel(&mut self, job: &Job) {
        let caveat = caveat(self.service.cancel(job.number, self.net));
        self.reply(Meaning::JobCancelled, format!("Job {} cancelled as requested{caveat}", job.id));
    }

    /// CHANGE.
    pub fn change(&mut self, number: u64, file: File, command: &Command<'_>) {
        let OutputChoice { disposition, pathname } = OutputChoice::of(command);
        let route = pathname.map(|pathname| self.session.route(pathname, JobFile::Output(file)));
        self.reroute(number, file, disposition, route);
        self.reply_ok();
    }

    /// Gives an output a new disposition, and starts it over. Without a `route`, it keeps its own.
    pub fn reroute(
        &mut self,
        number: u64,
        file: File,
        disposition: Disposition,
        route: Option<Route>,
    ) {
        self.redirect(number, file, |output| {
            output.disposition = disposition;
            output.file = None;
            output.resume = 0;
            output.marker = None;
            if route.is_some() {
                output.route = route;
                output.delivered = false;
            }
        });
    }

    /// Stops an output's transfer, makes a change, and has the service look at the output afresh.
    fn redirect(&mut self, number: u64, file: File, change: impl FnOnce(&mut Output)) {
        self.service.interrupt(number, JobFile::Output(file), self.net);

        let session = self.session.conn.id;
        self.service.batch.change(number, |job| {
            // Only the news of its output is left to tell, and this session wants it now.
            if job.stage == Stage::Ended {
                job.session = Some(session);
            }
            job.output_mut(file).clear_trouble();
            change(job.output_mut(file));
        });
        self.service.schedule(number, file);
    }

    /// ALTER. The RFCs leave its options to each site.
    pub fn alter(&mut self, job: &Job, option: &str) {
        let (stage, priority) = match altered(job, option) {
            Ok(altered) => altered,
            Err(reason) => {
                self.reply(Meaning::AlterationRefused, reason);
                return;
            }
        };
        self.service.batch.change(job.number, |job| {
            job.stage = stage;
            job.priority = priority;
        });

        // The priority also orders the output that waits for a destination.
        for file in File::BOTH {
            self.service.schedule(job.number, file);
        }

        let held = if stage == Stage::Held { "held, " } else { "" };
        let text =
            format!("Job {} altered as requested to state {held}priority {priority}", job.id);
        self.reply(Meaning::JobAltered, text);
    }

    /// Carries out a transmission control. The RFC's block is a page here.
    pub fn control_output(
        &mut self,
        job: &Job,
        file: File,
        verb: Verb,
        pages: u64,
    ) -> Result<(), &'static str> {
        let output = job.output(file);
        let acts_in_advance = job.stage != Stage::Ended && matches!(verb, Verb::Abort | Verb::Hold);
        if output.records == 0 && !acts_in_advance {
            return Err("There is no such output now");
        }

        let distance = usize::try_from(pages).unwrap_or(usize::MAX).saturating_mul(PAGE);
        let moved = |from: usize| match verb {
            Verb::Back => from.saturating_sub(distance),
            _ => from.saturating_add(distance).min(output.records),
        };

        // BACK and SKIP move within a transfer that is running. The others end it.
        let mut reached = output.resume;
        if let Some(transfer) = self.service.transfer_of(job.number, JobFile::Output(file)) {
            if matches!(verb, Verb::Back | Verb::Skip) {
                let has_moved = transfer.move_position(moved);
                return if has_moved { Ok(()) } else { Err(ALL_SENT) };
            }
            transfer.note_progress(self.net);
            reached = transfer.reached();
        }

        // Output that has been held stays, even once it is sent.
        let send = match output.disposition {
            Disposition::Send => Disposition::Send,
            _ => Disposition::SendAndKeep,
        };
        let (disposition, resume) = match verb {
            Verb::Abort => (Disposition::Discard, 0),
            Verb::Hold => (Disposition::Hold, reached),
            _ if output.route.is_none() => return Err("That output has nowhere to go. Use CHANGE"),
            Verb::Restart => (send, 0),
            Verb::Recover => (send, output.marker.as_ref().map_or(0, |marker| marker.record)),
            _ => (send, moved(reached)),
        };

        self.redirect(job.number, file, |output| {
            output.disposition = disposition;
            output.resume = resume;
            if verb == Verb::Restart {
                output.marker = None;
            }
        });
        Ok(())
    }
}

/// The stage and the priority that an option of ALTER gives a job.
fn altered(job: &Job, option: &str) -> Result<(Stage, u8), &'static str> {
    let option = option.to_ascii_uppercase().replace(['=', ' '], "");
    if let Some(digits) = option.strip_prefix("PRIORITY")
        && let Ok(priority @ ..=MAX_PRIORITY) = digits.parse::<u8>()
    {
        return Ok((job.stage, priority));
    }

    let stage = match option.as_str() {
        "HOLD" => Stage::Held,
        "RELEASE" => Stage::Waiting,
        _ => return Err("The options are HOLD, RELEASE, and PRIORITY=0 to 15"),
    };
    if !matches!(job.stage, Stage::Waiting | Stage::Held) {
        return Err("The job has started already");
    }
    Ok((stage, job.priority))
}
