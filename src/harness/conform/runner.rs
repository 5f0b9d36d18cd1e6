//! Chooses cases, runs those for a server, puts each case's traffic through the rules of `check`,
//! and fills the report.

use std::io::Write;
use std::path::Path;

use anyhow::{Context, Result, bail};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::codec::charset::Charset;

use super::Heading;
use super::servers::{self, Target};
use crate::base::address::Address;
use crate::base::credentials::Credentials;
use crate::base::files::create_private;
use crate::base::log::{clear_progress, show_step};
use crate::harness::replay::case_result::CaseResult;
use crate::harness::replay::report::{Report, Words};
use crate::transport::Network;

pub const WORDS: Words =
    Words { command: "conform", subject: "case", expected: "expected", differs: "fails the case" };

/// Which cases to run. A name is a case's id, or a group's.
#[derive(Clone, Debug, Default)]
pub struct Choice {
    /// Empty is all.
    pub only: Vec<String>,
    pub skip: Vec<String>,
    /// Also those that may take minutes.
    pub slow: bool,
}

impl Choice {
    /// The chosen ones of `headings`. An error if a name fits none of them.
    pub fn among(&self, mut headings: Vec<Heading>) -> Result<Vec<Heading>> {
        for name in self.only.iter().chain(&self.skip) {
            if !headings.iter().any(|heading| heading.is_named(name)) {
                bail!("there is no case {name}. --list shows them");
            }
        }

        headings.retain(|heading| self.wants(heading));
        Ok(headings)
    }

    pub fn wants(&self, heading: &Heading) -> bool {
        let is_in = |names: &[String]| names.iter().any(|name| heading.is_named(name));
        (self.only.is_empty() || is_in(&self.only)) && !is_in(&self.skip)
    }

    /// A slow case runs only with `slow`, or if `only` has its own id.
    fn has_time_for(&self, heading: &Heading) -> bool {
        !heading.is_slow || self.slow || self.only.iter().any(|name| heading.has_id(name))
    }
}

pub fn require_suite(protocol: Protocol) -> Result<()> {
    if servers::suite(protocol).is_none() {
        bail!("there is no suite for FTP, which is none of the job entry protocols");
    }
    Ok(())
}

/// A run in which every case was skipped or left out must not pass.
pub fn require_a_judged_case(report: &Report) -> Result<()> {
    if report.judged() == 0 {
        bail!("nothing was judged: no case was run");
    }
    Ok(())
}

/// Runs the chosen cases against `target`.
pub fn test_server(
    target: &Target,
    choice: &Choice,
    save_failures: Option<&Path>,
    sockets: &mut dyn Network,
    report: &mut Report,
) -> Result<()> {
    target.require_different_users()?;
    servers::try_logins(target, sockets)?;

    let judge = Judge {
        protocol: target.protocol,
        server: target.address,
        charset: target.charset,
        logins: [target.login.as_ref(), target.other_login.as_ref()],
        save_failures,
    };
    let mut cases = servers::cases(target.protocol);
    cases.retain(|case| choice.wants(&case.heading));

    for (index, case) in cases.iter().enumerate() {
        show_step(index, cases.len(), &case.heading.id);

        if choice.has_time_for(&case.heading) {
            let (result, capture) = case.run(target, sockets);
            judge.check_and_report(result, &capture, report)?;
        } else {
            let skipped = Some("it may take minutes: give --slow".into());
            report.add(CaseResult { skipped, ..case.heading.result() })?;
        }
    }

    clear_progress();
    Ok(())
}

/// What is needed to check the traffic of a case, whichever side is tested.
pub struct Judge<'a> {
    pub protocol: Protocol,
    pub server: Address,
    pub charset: Charset,
    /// Their passwords are masked in the report.
    pub logins: [Option<&'a Credentials>; 2],
    /// The folder for the traffic of each failed case.
    pub save_failures: Option<&'a Path>,
}

impl Judge<'_> {
    /// Checks the traffic of the case that has just run, and adds the case to the report.
    pub fn check_and_report(
        &self,
        result: CaseResult,
        capture: &[u8],
        report: &mut Report,
    ) -> Result<()> {
        let mut result =
            result.checked(capture, self.server, self.protocol, self.charset, report)?;

        let logins = self.logins.into_iter().flatten();
        for password in logins.filter_map(|login| login.password.as_deref()) {
            result.mismatches.iter_mut().for_each(|mismatch| mismatch.mask(password));
        }

        if let Some(folder) = self.save_failures
            && result.fails(&report.policy)
        {
            let path = folder.join(format!("{}.pcap", result.id));
            save_capture(folder, &path, capture)
                .with_context(|| format!("cannot write {}", path.display()))?;
            result.capture = Some(path.display().to_string());
        }
        report.add(result)
    }
}

/// The file is private, because a capture holds passwords.
fn save_capture(folder: &Path, path: &Path, capture: &[u8]) -> std::io::Result<()> {
    std::fs::create_dir_all(folder)?;
    create_private(path)?.write_all(capture)
}
