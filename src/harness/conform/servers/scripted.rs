//! The cases for servers. They are replay scripts, in `cases/`, with a little more notation:
//!
//! | Line | Means |
//! |---|---|
//! | `section TITLE` | The part of the RFC that the next cases rest on |
//! | `case ID REQUIREMENT`, `define NAME` | Starts a case, or lines for `use` |
//! | `use NAME A \| B` | Those lines, with `%1` and `%2` replaced |
//! | `[a b] [!c] LINE` | Only if fact `a` or `b` holds, and `c` does not |
//! | `needs FACT REASON` | The case is skipped without that fact |
//! | `optional CODES REASON` | It is skipped if the server refuses so |
//! | `again` | What follows has a new connection |

use anyhow::Result;
use foldhash::HashMap;
use rjescope_dissectors::recognize::Service;
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::reply::Meaning;
use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::{Protocol, Side};

use super::{Entry, Outcome, Run, Target, fail, skip};
use crate::base::address::{Address, Host};
use crate::harness::conform::Heading;
use crate::harness::replay::{self, Options};
use crate::harness::script::spelling::spell_ascii;
use crate::harness::script::{self, MAGIC, VERSION};
use crate::peer::dialogue::{Dialogue, Received};

pub struct Case {
    pub heading: Heading,
    /// Why it cannot be run.
    lack: Option<String>,
    /// The refusals that make it a skip, and why.
    optional: Option<(String, String)>,
    script: String,
}

/// What is known of the server and its login.
#[derive(Clone, Copy)]
pub struct Facts {
    pub asks_for_password: bool,
    pub has_name: bool,
    pub has_password: bool,
}

struct Reader<'a> {
    protocol: Protocol,
    facts: Facts,
    defined: HashMap<&'a str, Vec<&'a str>>,
}

fn word(text: &str) -> (&str, &str) {
    text.split_once(' ').unwrap_or((text, ""))
}

impl Reader<'_> {
    fn holds(&self, fact: &str) -> bool {
        match fact {
            "classic" => matches!(self.protocol, Protocol::Rfc360 | Protocol::Rfc407),
            "password" => self.facts.asks_for_password,
            "login" => self.facts.has_password,
            "named" => self.facts.has_name,
            _ => fact
                .strip_prefix('!')
                .map_or(fact == self.protocol.name(), |fact| !self.holds(fact)),
        }
    }

    /// The line without its conditions, if they hold.
    fn admit<'l>(&self, line: &'l str) -> Option<&'l str> {
        match line.strip_prefix('[').and_then(|line| line.split_once("] ")) {
            Some((facts, rest)) => {
                self.admit(rest).filter(|_| facts.split(' ').any(|fact| self.holds(fact)))
            }
            None => Some(line),
        }
    }

    fn add(&self, case: &mut Case, line: &str) {
        let Some(line) = self.admit(line) else { return };
        match (word(line).0, word(word(line).1)) {
            ("use", (name, arguments)) => {
                for line in self.defined.get(name).map_or(&[name][..], Vec::as_slice) {
                    let arguments = (1..).zip(arguments.split(" | ").flat_map(|text| {
                        text.strip_prefix("| ").map_or(vec![text], |second| vec!["", second])
                    }));
                    self.add(
                        case,
                        arguments
                            .fold(line.to_string(), |line, (n, argument)| {
                                line.replace(&format!("%{n}"), argument)
                            })
                            .trim_end(),
                    );
                }
            }
            ("needs", (fact, reason)) if !self.holds(fact) => {
                case.lack.get_or_insert(reason.into());
            }
            ("needs", _) => {}
            ("optional", (codes, reason)) => case.optional = Some((codes.into(), reason.into())),
            ("again", _) => case.script += &format!("session {}\n", self.protocol),
            (first, (second, _)) => {
                let is_servers = |word: &str| word.contains('<') && !word.contains('?');
                if is_servers(first)
                    || matches!(first, "end" | "close" | "silent") && is_servers(second)
                {
                    case.heading.allowed.push(line.into());
                }
                case.script += &format!("{line}\n");
            }
        }
    }
}

pub fn cases(protocol: Protocol, facts: Facts) -> Vec<Case> {
    let own = match protocol.family() {
        Family::Rje(Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477) => {
            include_str!("cases/rje.txt")
        }
        Family::Rje(Dialect::Rfc725) => include_str!("cases/rfc725.txt"),
        Family::Netrjs | Family::Rfc114 | Family::Ftp => return Vec::new(),
    };
    let lines = include_str!("cases/common.txt").lines().chain(own.lines());
    let mut blocks: Vec<(&str, Vec<&str>)> = Vec::new();
    for line in lines.filter(|line| !line.is_empty() && !line.starts_with('#')) {
        match (line.strip_prefix("    "), blocks.last_mut()) {
            (Some(step), Some((_, steps))) => steps.push(step),
            _ => blocks.push((line, Vec::new())),
        }
    }
    let defined = blocks
        .iter()
        .filter_map(|(head, lines)| Some((head.strip_prefix("define ")?, lines.clone())))
        .collect();
    let (reader, mut section, mut cases) = (Reader { protocol, facts, defined }, "", Vec::new());
    for (head, lines) in &blocks {
        match reader.admit(head).map(word) {
            Some(("section", title)) => section = title,
            Some(("case", rest)) => {
                let (heading, script) = (
                    Heading::new(protocol, word(rest).0, section, word(rest).1),
                    format!("{MAGIC} {VERSION}\nsession {protocol}\n"),
                );
                let mut case = Case { heading, lack: None, optional: None, script };
                lines.iter().for_each(|line| reader.add(&mut case, line));
                case.heading.allowed.extend(
                    case.optional.iter().map(|(codes, _)| format!("or {codes}, which is a skip")),
                );
                cases.push(case);
            }
            _ => {}
        }
    }
    cases
}

pub fn entries(protocol: Protocol) -> Vec<Entry> {
    let facts = Facts { asks_for_password: true, has_name: true, has_password: true };
    let entry = |(index, case): (usize, Case)| Entry {
        heading: case.heading,
        test: Box::new(move |run| play(run, index)),
    };
    cases(protocol, facts).into_iter().enumerate().map(entry).collect()
}

impl Target {
    fn values(&self) -> Vec<(String, String)> {
        let mut values = Vec::new();
        if let Some(login) = &self.login {
            values.push(("user".into(), login.name.clone()));
            values.extend(login.password.clone().map(|password| ("password".into(), password)));
        }
        values.extend(self.data_base.map(|base| ("base".into(), base.to_string())));
        values.extend(self.settings.iter().cloned());
        values.into_iter().map(|(name, value)| (name, spell_ascii(&value))).collect()
    }

    /// Whether an RJE server asks this user for a password. An error if it cannot be reached.
    pub fn asks_for_password(&self, dialogue: &mut Dialogue<'_>) -> Result<bool> {
        let conn = dialogue.connect(self.address)?;
        let mut asks = true;
        if let Some(dialect) = Dialect::of(self.protocol) {
            dialogue.attach(conn, Service::from(self.protocol).dissector(), Side::Client);
            let user = self.login.as_ref().map_or("GUEST", |login| &login.name);
            dialogue.say(conn, &format!("USER {user}"));
            for _ in 0..16 {
                match dialogue.receive(conn, "the reply to USER") {
                    Ok(Received::Reply(reply)) if reply.is_answer => {
                        asks = dialect.meaning(reply.code) != Some(Meaning::LoggedOn);
                    }
                    Ok(Received::Closed(_)) | Err(_) => {}
                    _ => continue,
                }
                break;
            }
        }
        dialogue.close_all(None);
        Ok(asks)
    }

    fn options(&self, dialogue: &mut Dialogue<'_>) -> Result<Options> {
        // A port that was free a moment ago has no listener.
        let closed =
            dialogue.listen(Address::new(Host::LOOPBACK, Address::ANY_PORT), None)?.address.port();
        dialogue.close_all(None);
        let usual = [
            ("user", "GUEST".into()),
            ("password", "GUEST".into()),
            ("wrong", "XQ7WRONG".into()),
            ("account", "(1),'CONFORM'".into()),
            ("name", format!("C{:06X}", dialogue.net.now().as_micros() as u32 & 0xff_ffff)),
            ("full", format!("{:*<79}Z", "A CARD OF 80 COLUMNS     ")),
            ("closed", closed.to_string()),
            ("d", if self.protocol == Protocol::Rfc407 { "D" } else { "" }.into()),
            ("lines", if self.protocol == Protocol::Rfc360 { "" } else { ":T" }.into()),
        ];
        let values = usual
            .into_iter()
            .map(|(name, value)| (name.into(), value))
            .chain(self.values())
            .collect();
        Ok(Options { any_wording: true, ..Options::client(values) })
    }
}

fn play(run: &mut Run<'_>, index: usize) -> Outcome {
    let Run { target, dialogue, .. } = run;
    let facts = Facts {
        asks_for_password: target.asks_for_password(dialogue)?,
        has_name: target.login.is_some(),
        has_password: target.login.as_ref().is_some_and(|login| login.password.is_some()),
    };
    dialogue.net.take_capture();

    let case = cases(target.protocol, facts).swap_remove(index);
    if let Some(reason) = case.lack {
        return skip(reason);
    }

    let options = target.options(dialogue)?;
    for mut session in script::parse(&case.script)? {
        session.charset = target.charset;
        let control = dialogue.connect(target.address)?;
        let differences = replay::play(dialogue, &session, &options, control)?;
        dialogue.close_all(None);

        let Some(first) = differences.into_iter().next() else { continue };
        if let Some((codes, reason)) = &case.optional
            && codes.split(',').any(|code| Some(code) == first.code.as_deref())
        {
            return skip(reason);
        }
        return fail(first.recorded.unwrap_or_default(), first.live.unwrap_or(first.reason));
    }
    Ok(())
}
