//! `check` and `rules`.
//!
//! `check` runs the checkers over a capture and prints their findings and verdicts. `rules` prints
//! the table of rules that those findings refer to.

use anyhow::{Result, bail};
use clap::{Args, ValueEnum};
use rjescope_dissectors::Side;
use rjescope_dissectors::check::Rule;
use rjescope_dissectors::describe::{Fields, View};
use rjescope_dissectors::rje::Dialects;

use super::Exit;
use super::options::{Input, side};
use crate::analyzer::check::{Checking, Policy};
use crate::base::style::DIM;
use crate::output::json::Object;
use crate::output::select::Selection;
use crate::output::verdicts::{Format, Verdicts};
use crate::output::{Out, finding};

pub const NO_SESSION_MATCHES: &str =
    "no session's control connection matches the selection. `rjescope connections` lists them";

/// The most rules that are suggested for an id that is not known.
const MAX_SUGGESTIONS: usize = 4;

#[derive(Args)]
pub struct Strictness {
    /// Do not report this rule. `rjescope rules` lists them
    #[arg(long, value_name = "RULE", value_delimiter = ',', value_parser = parse_rule)]
    allow: Vec<Rule>,
    /// Fail on warnings too
    #[arg(long, value_name = "warnings", value_parser = ["warnings"], hide_possible_values = true)]
    deny: Option<String>,
}

impl Strictness {
    pub fn policy(&self, judge: Option<Side>) -> Policy {
        Policy { judge, allow: self.allow.clone(), deny_warnings: self.deny.is_some() }
    }
}

fn parse_rule(id: &str) -> Result<Rule, String> {
    Rule::find(id).ok_or_else(|| no_such_rule(id))
}

/// The error for an unknown id. It suggests the rules that contain the id's last part.
fn no_such_rule(id: &str) -> String {
    let last_part = id.rsplit('.').next().unwrap_or(id);
    let similar: Vec<_> = Rule::all()
        .map(Rule::id)
        .filter(|known| known.contains(last_part))
        .take(MAX_SUGGESTIONS)
        .collect();

    if similar.is_empty() {
        "no such rule. `rjescope rules` lists them".into()
    } else {
        format!("no such rule. Did you mean {}?", similar.join(" or "))
    }
}

/// Say which side broke which rule of its RFC, and where
#[derive(Args)]
#[command(
    after_help = "Exits with 0 if nothing is wrong, 1 on an error, and 2 if there is nothing to judge.

Examples:
  rjescope check job.pcap
  rjescope check job.pcap --judge server --deny warnings --format junit > report.xml"
)]
pub struct Check {
    #[command(flatten)]
    input: Input,
    /// Judge only this side
    #[arg(long, value_name = "SIDE", value_parser = side())]
    judge: Option<Side>,
    /// Findings for people, a JSON object a line, or JUnit XML
    #[arg(long, default_value = "text")]
    format: Format,
    /// Show every session and finding, also where a big capture only repeats itself
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    strictness: Strictness,
    /// Do not mask passwords
    #[arg(long)]
    show_secrets: bool,
    #[command(flatten)]
    selection: Selection,
}

impl Check {
    pub fn run(self) -> Result<Exit> {
        let policy = self.strictness.policy(self.judge);
        let view = View { show_secrets: self.show_secrets, stable: false };
        let has_selection = !self.selection.is_everything();
        let verdicts =
            Verdicts::new(self.format, self.input.name(), policy.clone(), self.selection, self.all);

        let mut outcome = self.input.read(Checking::new(verdicts, Some(policy.clone()), view))?;
        outcome.observer.inner.finish()?;

        if let Some(failure) = outcome.failure {
            return Err(failure);
        }
        if let Some(reason) = outcome.nothing_known() {
            bail!("nothing to judge: {reason}");
        }

        let verdicts = &outcome.observer.inner;
        if verdicts.sessions == 0 && has_selection {
            bail!("nothing to judge: {NO_SESSION_MATCHES}");
        }
        if verdicts.sessions == 0 {
            bail!("nothing to judge: {}", policy.nothing_judged());
        }
        Ok(Exit::of(verdicts.failed == 0))
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum RulesFormat {
    Text,
    Jsonl,
    Markdown,
}

/// List the rules of `check`, or explain some
#[derive(Args)]
#[command(after_help = "Examples:
  rjescope rules
  rjescope rules rfc740.sequence
  rjescope rules rfc114")]
pub struct Rules {
    /// A rule's id, or the start of several
    id: Option<String>,
    /// Text for people, a JSON object a line, or the manual's table
    #[arg(long, default_value = "text")]
    format: RulesFormat,
}

impl Rules {
    pub fn run(self) -> Result<Exit> {
        let rules = matching_rules(self.id.as_deref().unwrap_or_default())?;

        let mut out = Out::new();
        if matches!(self.format, RulesFormat::Markdown) {
            out.push("| Rule | At most | Requirement | Source |\n|---|---|---|---|\n");
        }
        for rule in rules {
            match self.format {
                RulesFormat::Markdown => write_markdown(&mut out, rule),
                RulesFormat::Jsonl => write_json(&mut out, rule),
                RulesFormat::Text if self.id.is_none() => write_one_line(&mut out, rule),
                RulesFormat::Text => write_in_full(&mut out, rule),
            }
        }

        out.flush()?;
        Ok(Exit::Done)
    }
}

/// The rule with this id, or else all whose ids start with it.
fn matching_rules(id: &str) -> Result<Vec<Rule>> {
    if let Some(rule) = Rule::find(id) {
        return Ok(vec![rule]);
    }

    let rules: Vec<_> = Rule::all().filter(|rule| rule.id().starts_with(id)).collect();
    if rules.is_empty() {
        bail!(no_such_rule(id));
    }
    Ok(rules)
}

fn write_markdown(out: &mut Out, rule: Rule) {
    let severity = rule.severity().name();
    let cite = rule.cite(Dialects::ALL);
    out.say(format_args!("| `{rule}` | {severity} | {} | {cite} |\n", rule.requirement()));
}

fn write_json(out: &mut Out, rule: Rule) {
    let mut object = Object::new(out);
    object.word("rule", rule.id()).word("severity", rule.severity().name());
    object.text("cite", Some(&rule.cite(Dialects::ALL)));
    object.text("requirement", Some(rule.requirement()));
    object.end();
}

fn write_one_line(out: &mut Out, rule: Rule) {
    let severity = rule.severity();
    let first_sentence = rule.requirement().split_inclusive(". ").next().unwrap_or_default();

    out.say(format_args!("{rule:30}"));
    out.paint(finding::style(severity), format_args!("{:9}", severity.name()));
    out.say(format_args!("{}\n", first_sentence.trim_end()));
}

fn write_in_full(out: &mut Out, rule: Rule) {
    let severity = rule.severity();
    out.paint(finding::style(severity), format_args!("{}[{rule}]", severity.name()));
    out.say(format_args!("\n  {}\n", rule.requirement()));
    if rule.is_once_per_connection() {
        out.push("  It is reported once for each connection.\n");
    }

    for source in rule.cite(Dialects::ALL).split("; ") {
        out.paint(DIM, format_args!("  = {source}\n"));
    }
}
