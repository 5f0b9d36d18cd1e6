//! The NET control cards at the front of a deck (RFC 360 and 407).
//!
//! They change only the first job of a stack. A faulty card is ignored, and is reported once the
//! job has an id.

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::{self, Command, Dialect, Syntax, Verb};

use super::commands::OperandFault;
use super::defaults::OutputChoice;
use crate::job::batch::{File, Job, PerFile, Route};

/// The most faulty control cards of a deck that get a reply.
const MAX_FAULTS: usize = 16;

pub struct CardFault {
    /// What the reply would be if the card were a command.
    pub meaning: Meaning,
    pub text: String,
}

pub struct ControlCards {
    /// The first job, until it is submitted.
    pub first_job: Option<Job>,
    pub faults: Vec<CardFault>,
    /// The route that a NET OUT card would get, without its pathname.
    route: Route,
    routed_by_card: PerFile<bool>,
    /// Only control cards have come so far.
    at_front: bool,
}

impl ControlCards {
    pub fn new(first_job: Job, route: Route) -> Self {
        Self {
            first_job: Some(first_job),
            faults: Vec::new(),
            route,
            routed_by_card: PerFile::default(),
            at_front: true,
        }
    }

    /// Looks at the next card, and says whether it is a control card, and so no part of the job.
    pub fn takes(&mut self, card: &[u8]) -> bool {
        if self.at_front && rje::Card::of(&Ebcdic.text(card)) == rje::Card::Other {
            self.at_front = false;
        }
        self.at_front
    }

    /// Carries out the command on a control card.
    pub fn apply(&mut self, text: &str, dialect: Dialect) {
        if self.first_job.is_some()
            && let Err(fault) = self.check_and_apply(text, dialect)
            && self.faults.len() < MAX_FAULTS
        {
            self.faults.push(fault);
        }
    }

    fn check_and_apply(&mut self, text: &str, dialect: Dialect) -> Result<(), CardFault> {
        let parsed = rje::parse(text, Syntax::Standard);
        let command = parsed
            .as_ref()
            .and_then(|parsed| parsed.command.as_ref())
            .filter(|command| command.verb.is_control_card());
        let (Some(parsed), Some(command)) = (&parsed, command) else {
            let text = "expected OUTUSER, OUTPASS, OUT or OP".into();
            return Err(CardFault { meaning: Meaning::UnknownCommand, text });
        };

        if let Some(OperandFault { meaning, expected }) = OperandFault::of(parsed, dialect) {
            return Err(CardFault { meaning, text: format!("expected {expected}") });
        }
        self.change_first_job(command)
    }

    fn change_first_job(&mut self, command: &Command<'_>) -> Result<(), CardFault> {
        let Some(job) = &mut self.first_job else { return Ok(()) };

        match command.verb {
            Verb::Op => job.operator_message = command.operands.argument.map(str::to_owned),
            Verb::Out => {
                let Some(file) = File::named(command.operands.file) else {
                    let text = "the output files are PRINT and PUNCH".into();
                    return Err(CardFault { meaning: Meaning::OperandsConflict, text });
                };
                let OutputChoice { disposition, pathname } = OutputChoice::of(command);
                let output = job.output_mut(file);
                output.disposition = disposition;
                output.route = pathname.map(|pathname| Route { pathname, ..self.route.clone() });
                self.routed_by_card[file] = true;
            }
            // OUTUSER and OUTPASS also override the login of an OUT from the control connection.
            _ => {
                self.route.login.update(&command.operands);
                for file in File::BOTH {
                    if !self.routed_by_card[file]
                        && let Some(route) = &mut job.output_mut(file).route
                    {
                        route.login = self.route.login.clone();
                    }
                }
            }
        }
        Ok(())
    }
}
