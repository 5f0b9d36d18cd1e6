//! The commands in the README, the manual and `--help`.

use std::process::Command;

use crate::support::live::Port;
use crate::support::rjescope;

/// Each page's name and text.
fn pages() -> Vec<(String, String)> {
    let docs = std::fs::read_dir("docs").unwrap().map(|page| page.unwrap().path());
    let paths = docs
        .filter(|path| path.extension().is_some_and(|end| end == "md"))
        .chain(["README.md".into()]);
    paths.map(|path| (path.display().to_string(), std::fs::read_to_string(path).unwrap())).collect()
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

fn commands() -> Vec<String> {
    let help = rjescope("--help", b"").ok().out;
    let listed = help.split("Commands:\n").nth(1).unwrap().split("\n\n").next().unwrap().lines();
    listed
        .filter_map(|line| Some(line.strip_prefix("  ")?.split(' ').next()?.to_owned()))
        .filter(|name| !["", "help"].contains(&&name[..]))
        .collect()
}

/// Runs shell in a folder of its own that has the sample captures. A server is given time to listen.
fn shell(script: &str) -> std::process::Output {
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(
        std::fs::canonicalize("captures").unwrap(),
        folder.path().join("captures"),
    )
    .unwrap();
    let script = ["7300", "5005", "3003"]
        .iter()
        .fold(script.to_owned(), |script, port| script.replace(port, &Port::new().to_string()));
    let script = script.replace(" &\n", " > ready &\nuntil test -s ready; do sleep 0.02; done\n");
    let programs = std::path::Path::new(env!("CARGO_BIN_EXE_rjescope")).parent().unwrap();
    let prelude = format!(
        "PATH={}:$PATH; trap 'kill $(jobs -p) 2>/dev/null || true' EXIT",
        programs.display()
    );
    Command::new("bash")
        .args(["-ec", &format!("{prelude}\n{script}")])
        .current_dir(folder.path())
        .output()
        .unwrap()
}

#[test]
fn the_examples_that_need_nothing_else_run() {
    let needs_more =
        ["cargo ", ".ci/", "bench/", "sudo ", "telnet ", "tshark ", "./", "job.pcap", "payroll"];
    let mut count = 0;
    for (name, page) in pages() {
        for block in
            blocks(&page, "sh").filter(|block| !needs_more.iter().any(|word| block.contains(word)))
        {
            let run = shell(block);
            assert!(
                run.status.success(),
                "{name}: {block}{}",
                String::from_utf8_lossy(&run.stderr)
            );
            count += 1;
        }
    }
    assert!(count >= 7, "{count}");
}

#[test]
fn shown_output_is_real() {
    let readme = std::fs::read_to_string("README.md").unwrap();
    let shown: Vec<_> =
        blocks(&readme, "console").flat_map(|block| block.split("$ rjescope ").skip(1)).collect();
    assert_eq!(shown.len(), 2);
    for (command, output) in shown.iter().filter_map(|example| example.split_once('\n')) {
        assert_eq!(rjescope(command, b"").out, output);
    }
}

#[test]
fn every_other_example_has_only_flags_that_exist() {
    let helps: Vec<_> = commands()
        .into_iter()
        .map(|name| (rjescope(&format!("{name} --help"), b"").ok().out, name))
        .collect();
    assert!(helps.len() >= 16 && helps.iter().all(|(help, _)| help.contains("\nExample")));
    let pages = pages();
    let texts = pages.iter().map(|(_, page)| page).chain(helps.iter().map(|(help, _)| help));
    for call in texts.flat_map(|text| text.split("rjescope ").skip(1)) {
        let mut words = call
            .split(['\n', '`', '|', ';', '&'])
            .next()
            .unwrap()
            .split(' ')
            .take_while(|word| *word != "--");
        let Some((help, _)) =
            words.next().and_then(|first| helps.iter().find(|(_, name)| name == first))
        else {
            continue;
        };
        let options = help.split("\nExample").next().unwrap();
        for flag in words.filter(|word| word.starts_with("--")) {
            assert!(
                options.split([' ', '\n', '[']).any(|word| word == flag),
                "{flag} in {call:.80}"
            );
        }
    }
}

#[test]
fn links_lead_somewhere() {
    for (name, page) in pages() {
        for link in page.split("](").skip(1).filter_map(|rest| rest.split([')', '#']).next()) {
            assert!(
                std::path::Path::new(&name).parent().unwrap().join(link).exists(),
                "{link} in {name}"
            );
        }
    }
}

#[test]
fn completions_and_man_pages_know_every_command() {
    let run = shell(
        "source <(rjescope completions bash); COMP_WORDS=(rjescope conf) COMP_CWORD=1; _rjescope rjescope conf rjescope; echo ${COMPREPLY[*]}; rjescope man -o man; ls man",
    );
    let out = String::from_utf8(run.stdout).unwrap();
    assert!(
        out.starts_with("conform\n")
            && commands().iter().all(|name| out.contains(&format!("rjescope-{name}.1"))),
        "{out}"
    );
    assert!(rjescope("man", b"").ok().out.contains(".SH SYNOPSIS"));
}
