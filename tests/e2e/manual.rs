//! The commands in the README, the manual and `--help`.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::live::ReservedPort;
use crate::support::process::run_other;
use crate::support::{Run, rjescope};

/// The ports on which the examples start servers.
const EXAMPLE_PORTS: [&str; 7] = ["7300", "5005", "3003", "21011", "21012", "20031", "20032"];

/// Takes the place of the `&` that starts a server. It waits for the server's first line, and fails
/// if the server ends instead.
const AWAIT_SERVER: &str = " > ready &
until test -s ready; do kill -0 $!; sleep 0.02; done
rm ready
";

/// An example with one of these needs a program, a file or a privilege that a test lacks.
const NEEDS_MORE: [&str; 9] =
    ["cargo ", ".ci/", "bench/", "sudo ", "telnet ", "tshark ", "./", "job.pcap", "payroll"];

struct Page {
    path: PathBuf,
    text: String,
}

/// The README and the manual.
fn pages() -> Vec<Page> {
    let docs = fs::read_dir("docs").unwrap().map(|entry| entry.unwrap().path());
    docs.filter(|path| path.extension().is_some_and(|extension| extension == "md"))
        .chain(["README.md".into()])
        .map(|path| Page { text: fs::read_to_string(&path).unwrap(), path })
        .collect()
}

/// The fenced blocks of one language.
pub fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

/// The commands that `--help` lists.
fn commands() -> Vec<String> {
    let help = rjescope("--help", b"").ok().out;
    let (_, list) = help.split_once("Commands:\n").unwrap();

    list.lines()
        .take_while(|line| !line.is_empty())
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .map(str::to_owned)
        .collect()
}

/// Replaces each whole number that is one of [`EXAMPLE_PORTS`]. It goes through the script once,
/// so a replacement such as 45005 is not replaced again.
pub fn with_ports(script: &str, ports: &[String]) -> String {
    let number = regex_lite::Regex::new("[0-9]+").unwrap();
    let replace = |found: &regex_lite::Captures<'_>| match EXAMPLE_PORTS
        .iter()
        .position(|port| *port == &found[0])
    {
        Some(index) => ports[index].clone(),
        None => found[0].to_owned(),
    };
    number.replace_all(script, replace).into_owned()
}

/// Runs a script with ports of its own, in a folder of its own that has the sample captures.
fn shell(script: &str) -> Run {
    let folder = tempfile::tempdir().unwrap();
    symlink(fs::canonicalize("captures").unwrap(), folder.path().join("captures")).unwrap();

    let ports = EXAMPLE_PORTS.map(|_| ReservedPort::new());
    let script = with_ports(script, &ports.each_ref().map(ReservedPort::to_string));
    let script = script.replace(" &\n", AWAIT_SERVER);

    let programs = Path::new(env!("CARGO_BIN_EXE_rjescope")).parent().unwrap();
    let prelude = "PATH=$1:$PATH; trap 'kill $(jobs -p) 2>/dev/null || true' EXIT";
    let mut bash = Command::new("bash");
    bash.args(["-ec", &format!("{prelude}\n{script}"), "bash"]).arg(programs);
    run_other(bash.current_dir(folder.path()), b"")
}

#[test]
fn a_port_that_holds_another_s_digits_stays_whole() {
    let ports = ["45005", "43003", "47300"].map(String::from);
    assert_eq!(with_ports("7300 host:5005 3003 15005", &ports), "45005 host:43003 47300 15005");
}

#[test]
fn an_example_whose_server_does_not_start_fails() {
    shell("rjescope serve nonsense &\ntrue\n").says(1, "the protocols are");
}

#[test]
fn the_examples_that_need_nothing_else_run() {
    let mut count = 0;
    for page in pages() {
        for block in blocks(&page.text, "sh") {
            if NEEDS_MORE.iter().any(|word| block.contains(word)) {
                continue;
            }
            let run = shell(block);
            assert_eq!(run.code, 0, "{}: {block}{}", page.path.display(), run.err);
            count += 1;
        }
    }
    assert!(count >= 7, "{count}");
}

#[test]
fn shown_output_is_real() {
    let readme = fs::read_to_string("README.md").unwrap();
    let shown: Vec<_> =
        blocks(&readme, "console").flat_map(|block| block.split("$ rjescope ").skip(1)).collect();
    assert_eq!(shown.len(), 2);

    for example in shown {
        let (command, output) = example.split_once('\n').unwrap();
        assert_eq!(rjescope(command, b"").out, output);
    }
}

#[test]
fn every_other_example_has_only_flags_that_exist() {
    let mut helps = BTreeMap::new();
    for name in commands() {
        let help = rjescope(&format!("{name} --help"), b"").ok().out;
        assert!(help.contains("\nExample"), "{name} has no example");
        helps.insert(name, help);
    }
    assert!(helps.len() >= 16);

    let pages = pages();
    let texts = pages.iter().map(|page| &page.text).chain(helps.values());
    for after_name in texts.flat_map(|text| text.split("rjescope ").skip(1)) {
        let call = after_name.split(['\n', '`', '|', ';', '&']).next().unwrap();
        let mut words = call.split(' ').take_while(|word| *word != "--");
        let Some(help) = words.next().and_then(|command| helps.get(command)) else {
            continue;
        };

        let (options, _) = help.split_once("\nExample").unwrap();
        for flag in words.filter(|word| word.starts_with("--")) {
            assert!(options.split([' ', '\n', '[']).any(|word| word == flag), "{flag} in {call}");
        }
    }
}

/// The names by which a link can lead to each of a page's headings.
fn anchors(page: &str) -> Vec<String> {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase().replace(' ', "-");
        words.chars().filter(|c| c.is_alphanumeric() || "-_".contains(*c)).collect()
    };
    page.lines().filter(|line| line.starts_with('#')).map(anchor).collect()
}

#[test]
fn links_lead_somewhere() {
    for page in pages() {
        for after_label in page.text.split("](").skip(1) {
            let (link, _) = after_label.split_once(')').unwrap();
            if link.starts_with("https://") {
                continue;
            }

            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target =
                if file.is_empty() { page.path.clone() } else { page.path.with_file_name(file) };
            assert!(target.exists(), "{link} in {}", page.path.display());

            if !anchor.is_empty() {
                let headings = anchors(&fs::read_to_string(target).unwrap());
                assert!(headings.contains(&anchor.into()), "{link} in {}", page.path.display());
            }
        }
    }
}

#[test]
fn completions_and_man_pages_know_every_command() {
    let complete = "source <(rjescope completions bash)
        COMP_WORDS=(rjescope conf) COMP_CWORD=1
        _rjescope rjescope conf rjescope
        echo ${COMPREPLY[*]}";
    assert_eq!(shell(complete).ok().out, "conform\n");

    let man_pages = shell("rjescope man -o man; ls man").ok().out;
    for name in commands() {
        assert!(man_pages.contains(&format!("rjescope-{name}.1")), "{name}: {man_pages}");
    }
    assert!(rjescope("man", b"").ok().out.contains(".SH SYNOPSIS"));
}
