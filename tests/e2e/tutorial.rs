//! Follows the tutorial from start to end, and compares what it shows with what happens.

use std::fs;
use std::path::Path;
use std::process::Command;

use regex_lite::Regex;

use crate::manual::{blocks, with_ports};
use crate::support::live::ReservedPort;
use crate::support::process::{Process, run_other};
use crate::support::timing::wait_for;

/// A line of the tutorial that stands for any number of lines.
const LEFT_OUT: &str = "...";

/// A shell that finds the program under test, and has one stream for output and errors.
fn bash(command: &str, folder: &Path) -> Command {
    let programs = Path::new(env!("CARGO_BIN_EXE_rjescope")).parent().unwrap();
    let script = format!("PATH=$1:$PATH; exec 2>&1; {command}");

    let mut bash = Command::new("bash");
    bash.args(["-ec", &script, "bash"]).arg(programs).current_dir(folder);
    bash
}

/// Starts a command of the form `rjescope ... > LOG 2>&1`, and waits until it listens.
fn start_server(command: &str, folder: &Path) -> Process {
    let (_, redirection) = command.split_once(" > ").unwrap();
    let log = folder.join(redirection.trim_end_matches(" 2>&1"));

    let server = Process::spawn(&mut bash(&format!("exec {command}"), folder));
    let listens = || fs::read_to_string(&log).ok().filter(|log| log.contains("listening on"));
    wait_for(listens).unwrap_or_else(|| panic!("{command}: {:?}", fs::read_to_string(&log)));
    server
}

/// Masks the ports and frame numbers, which differ from run to run.
fn without_chance(text: &str) -> String {
    let varying = Regex::new(r"(127\.0\.0\.1:|frame )[0-9]+").unwrap();
    varying.replace_all(text, "$1#").into_owned()
}

fn fits(shown: &[&str], printed: &[&str]) -> bool {
    match shown.split_first() {
        None => printed.is_empty(),
        Some((&LEFT_OUT, rest)) => (0..=printed.len()).any(|skip| fits(rest, &printed[skip..])),
        Some((line, rest)) => printed.first() == Some(line) && fits(rest, &printed[1..]),
    }
}

#[test]
fn only_the_dots_stand_for_other_lines() {
    assert!(fits(&["a", "...", "d"], &["a", "b", "c", "d"]));
    assert!(!fits(&["a", "d"], &["a", "b", "d"]));
    assert!(!fits(&["a", "...", "c"], &["a", "b", "c", "d"]));
}

#[test]
fn every_step_does_what_the_tutorial_shows() {
    let page = fs::read_to_string("docs/tutorial.md").unwrap();
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("hello.jcl"), blocks(&page, "jcl").next().unwrap()).unwrap();

    let ports = [(); 3].map(|()| ReservedPort::new());
    let ports = ports.each_ref().map(ReservedPort::to_string);
    let session: String = blocks(&page, "console").collect();
    let session = format!("\n{}", with_ports(&session, &ports));

    let mut servers = Vec::new();
    for step in session.split("\n$ ").skip(1) {
        let (command, shown) = step.split_once('\n').unwrap_or((step, ""));
        if let Some(command) = command.strip_suffix(" &") {
            servers.push(start_server(command, folder.path()));
            continue;
        }

        let printed = without_chance(&run_other(&mut bash(command, folder.path()), b"").ok().out);
        let shown = without_chance(shown);
        let is_as_shown = fits(&Vec::from_iter(shown.lines()), &Vec::from_iter(printed.lines()));
        assert!(is_as_shown, "$ {command}\nThe tutorial shows:\n{shown}\nIt printed:\n{printed}");
    }

    assert_eq!(servers.len(), 2);
    assert!(fs::read_to_string(folder.path().join("job.html")).unwrap().contains("HELLO, ARPANET"));
    assert!(fs::read_to_string(folder.path().join("replay.xml")).unwrap().contains("<testcase"));
}
