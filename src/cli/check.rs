//! `check` and `rules`.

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

#[derive(Args)]
pub struct Strictness {
    /// Do not report this rule. `rjescope rules` lists them
    #[arg(long, value_name = "RULE", value_delimiter = ',', value_parser = rule)]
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

fn rule(id: &str) -> Result<Rule, String> {
    Rule::find(id).ok_or_else(|| {
        let tail = id.rsplit('.').next().unwrap_or(id);
        let alike: Vec<_> =
            Rule::all().map(Rule::id).filter(|known| known.contains(tail)).take(4).collect();
        if alike.is_empty() {
            "no such rule. `rjescope rules` lists them".into()
        } else {
            format!("no such rule. Did you mean {}?", alike.join(" or "))
        }
    })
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
        let (policy, view) = (
            self.strictness.policy(self.judge),
            View { show_secrets: self.show_secrets, stable: false },
        );
        let selects = !self.selection.is_everything();
        let verdicts =
            Verdicts::new(self.format, self.input.name(), policy.clone(), self.selection);
        let mut outcome = self.input.read(Checking::new(verdicts, Some(policy), view))?;
        outcome.observer.inner.finish()?;
        let verdicts = &outcome.observer.inner;
        match (outcome.nothing_known(), outcome.failure) {
            (_, Some(failure)) => Err(failure),
            (Some(reason), _) => bail!("nothing to judge: {reason}"),
            _ if verdicts.sessions == 0 && selects => bail!(
                "nothing to judge: no session's control connection matches the selection. `rjescope connections` lists them"
            ),
            _ if verdicts.sessions == 0 => {
                let whose = self.judge.map(|side| format!(" from a {side}")).unwrap_or_default();
                bail!(
                    "nothing to judge: the capture has no RJE, NETRJS or RFC 114 message{whose}. FTP is judged only inside an RJE session"
                )
            }
            _ => Ok(Exit::of(verdicts.failed == 0)),
        }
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
        let wanted = self.id.as_deref().unwrap_or_default();
        let mut rules: Vec<_> = Rule::find(wanted).map_or_else(
            || Rule::all().filter(|rule| rule.id().starts_with(wanted)).collect(),
            |rule| vec![rule],
        );
        if rules.is_empty() {
            rules.push(rule(wanted).map_err(anyhow::Error::msg)?);
        }
        let mut out = Out::new();
        if matches!(self.format, RulesFormat::Markdown) {
            out.push("| Rule | At most | Requirement | Source |\n|---|---|---|---|\n");
        }
        for rule in rules {
            let (severity, requirement, cite) =
                (rule.severity().name(), rule.requirement(), rule.cite(Dialects::ALL));
            match self.format {
                RulesFormat::Markdown => {
                    out.say(format_args!("| `{rule}` | {severity} | {requirement} | {cite} |\n"))
                }
                RulesFormat::Jsonl => {
                    let mut object = Object::new(&mut out);
                    object.word("rule", rule.id()).word("severity", severity);
                    object.text("cite", Some(&cite));
                    object.text("requirement", Some(requirement));
                    object.end();
                }
                RulesFormat::Text if self.id.is_none() => {
                    out.say(format_args!("{rule:30}"));
                    out.paint(finding::style(rule.severity()), format_args!("{severity:9}"));
                    out.say(format_args!(
                        "{}\n",
                        requirement.split_inclusive(". ").next().unwrap_or_default().trim_end()
                    ));
                }
                RulesFormat::Text => {
                    out.paint(finding::style(rule.severity()), format_args!("{severity}[{rule}]"));
                    out.say(format_args!("\n  {requirement}\n"));
                    out.push(if rule.is_once_per_connection() {
                        "  It is reported once for each connection.\n"
                    } else {
                        ""
                    });
                    cite.split("; ")
                        .for_each(|source| out.paint(DIM, format_args!("  = {source}\n")));
                }
            }
        }
        out.flush()?;
        Ok(Exit::Done)
    }
}
