//! `submit`, `jobs`, `transfer` and `replay` against independent servers, in each of their lawful styles,
//! and the cases for clients against an independent client.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use super::path;
use crate::jobs::{assert_no_findings, detached, files};
use crate::submit::{copying, submit};
use crate::support::live::Server;
use crate::support::process::{Process, run_other};
use crate::support::timing::{in_parallel, with_short_timer};
use crate::support::{Run, rjescope, run, words};

/// A server of `../shared/peers`.
struct Foreign {
    _process: Process,
    port: String,
    style: String,
    folder: TempDir,
}

/// The lawful styles that a server has.
fn styles(program: &str) -> Vec<String> {
    let list = "import runpy, sys; print(*runpy.run_path(sys.argv[1])['STYLES'])";
    let mut python = Command::new("python3");
    python.args(["-B", "-c", list]).arg(path(&format!("peers/{program}")));

    run_other(&mut python, b"").ok().out.split_whitespace().map(str::to_owned).collect()
}

impl Foreign {
    fn start(program: &str, style: &str) -> Self {
        Self::with_options(program, style, &[])
    }

    fn with_options(program: &str, style: &str, options: &[&str]) -> Self {
        let mut python = Command::new("python3");
        python.arg("-B").arg(path(&format!("peers/{program}"))).args(["--style", style]);
        python.args(options);
        let mut process = Process::spawn(python.stdout(Stdio::piped()).stderr(Stdio::null()));

        let mut port = String::new();
        BufReader::new(process.take_stdout()).read_line(&mut port).unwrap();

        let folder = tempfile::tempdir().unwrap();
        Self { _process: process, port: port.trim().into(), style: style.into(), folder }
    }

    /// Runs a command against it, with what its site asks for. `@` stands for its folder.
    fn run(&self, arguments: &str, input: &str) -> Run {
        let arguments = arguments.replace('@', self.folder.path().to_str().unwrap());
        let mut arguments = words(&arguments);
        arguments.extend(["--connect", &self.port, "--timeout", "30"]);

        match self.style.as_str() {
            "ownpassword" => arguments.extend(["--signon", "SIGNON {user} {password}"]),
            "account" => arguments.extend(["--account", "1234"]),
            _ => {}
        }
        run(&arguments, input.as_bytes())
    }

    #[track_caller]
    fn expect(&self, code: i32, arguments: &str, input: &str) -> Run {
        let run = self.run(arguments, input);
        assert_eq!(run.code, code, "{}: {arguments}\n{}{}", self.style, run.out, run.err);
        run
    }

    #[track_caller]
    fn assert_saved(&self, name: &str, card: &str) {
        let text = std::fs::read_to_string(self.folder.path().join(name)).unwrap_or_default();
        assert!(text.contains(card), "{}: {name} lacks {card}: {text}", self.style);
    }
}

/// Each job entry server, and its protocol.
const JOB_SERVERS: [(&str, &str); 3] =
    [("netrjs.py", "rfc740"), ("rje407.py", "rfc407"), ("rje725.py", "rfc725")];

fn with_each_job_server(test: impl Fn(&str, &dyn Fn() -> Foreign) + Sync) {
    let mut servers = Vec::new();
    for (program, protocol) in JOB_SERVERS {
        servers.extend(styles(program).into_iter().map(|style| (program, protocol, style)));
    }

    in_parallel(servers, |(program, protocol, style)| {
        test(protocol, &|| Foreign::start(program, &style));
    });
}

#[test]
#[ignore = "needs ../shared"]
fn submit_works_with_every_lawful_server() {
    with_each_job_server(|protocol, start| {
        let server = start();
        let submit = format!("submit {protocol} - -o @ --login ann:sesame");

        server.expect(0, &format!("{submit} --detach"), &copying("ONE", 'A', "AN EARLIER CARD"));
        let stack = copying("ONE", 'A', "THE FIRST CARD") + &copying("TWO", 'A', "THE SECOND CARD");
        server.expect(0, &submit, &stack);
        server.assert_saved("ONE.txt", "THE FIRST CARD");
        server.assert_saved("TWO.txt", "THE SECOND CARD");

        if protocol == "rfc740" {
            server.assert_saved("ONE.other.txt", "AN EARLIER CARD");
        }
        if protocol != "rfc725" {
            server.expect(0, &submit, &copying("PUNCH", 'B', "A CARD"));
            assert_eq!(server.folder.path().join("PUNCH.pch").metadata().unwrap().len(), 80);
        } else if server.style != "telnet" {
            server.expect(0, &format!("{submit} --model data"), &copying("DATA", 'A', "A CARD"));
            server.assert_saved("DATA.txt", "A CARD");
        }

        server.expect(1, &submit, "NO JOB CARD");
        server.expect(1, &submit.replace("sesame", "wrong"), &stack);
    });
}

#[test]
#[ignore = "needs ../shared"]
fn jobs_works_with_every_lawful_server() {
    with_each_job_server(|protocol, start| {
        let server = start();
        let style = server.style.as_str();
        let detach = |deck: &str| {
            let submit = format!("submit {protocol} - --detach --login ann:sesame");
            detached(&server.expect(0, &submit, deck)).remove(0)
        };
        let jobs = |code, arguments: &str| {
            let login = if arguments.contains("--login") { "" } else { "--login ann:sesame" };
            let line = format!("jobs {protocol} {arguments} {login} --record @/jobs.pcap");
            let run = server.expect(code, &line, "");
            assert_no_findings(&server.folder.path().join("jobs.pcap"));
            run
        };

        let other = detach(&copying("OTHER", 'A', "ANOTHER CARD"));
        let job = detach(&copying("PUNCH1", 'B', "A CARD"));
        jobs(0, &format!("fetch {job} -o @/out"));
        let saved = files(&server.folder.path().join("out"));
        server.assert_saved(&format!("out/{job}.txt"), "//PUNCH1 JOB");
        assert_eq!(saved.len(), if protocol == "rfc725" { 1 } else { 2 }, "{style}");

        jobs(0, "status");
        jobs(0, &format!("status {other}"));
        for verb in ["status", "fetch", "cancel"] {
            jobs(1, &format!("{verb} {other} --login bob:builder"));
        }
        server.expect(1, &format!("jobs {protocol} status --login ann:wrong"), "");

        let data = if protocol == "rfc725" && style != "telnet" { "--model data" } else { "" };
        assert!(jobs(0, &format!("fetch {other} -o - {data}")).out.contains("ANOTHER CARD"));
        jobs(1, &format!("fetch {other}"));

        // These styles cancel no job, or none that has ended.
        let doomed = detach(&copying("DOOMED", 'A', "A LAST CARD"));
        if ["minimal", "noreply", "finished"].contains(&style) {
            let kept = detach(&copying("KEPT", 'A', "A CARD"));
            jobs(0, &format!("fetch {kept} -o -"));
            jobs(1, &format!("cancel {doomed}"));
            jobs(0, &format!("fetch {doomed} -o -"));
        } else {
            jobs(0, &format!("cancel {doomed}"));
            jobs(1, &format!("fetch {doomed}"));
        }
    });
}

#[test]
#[ignore = "needs ../shared"]
fn jobs_is_not_fooled_by_a_faulty_netrjs_server() {
    let start = |bug: &str| {
        let server = Foreign::with_options("netrjs.py", "plain", &["--bug", bug]);
        let stack = copying("ONE", 'A', "THE FIRST CARD") + &copying("TWO", 'A', "THE SECOND CARD");
        server.expect(0, "submit netrjs - --detach --login ann:sesame", &stack);
        server
    };

    // It sends the other job's output although that is deferred. None of it is lost.
    let server = start("defer_noop");
    server.expect(2, "jobs netrjs --login ann:sesame fetch TWO -o @", "");
    server.assert_saved("ONE.other.txt", "THE FIRST CARD");

    let server = start("cancel_noop");
    let cancel = format!("jobs netrjs --login ann:sesame --connect {} cancel", server.port);
    with_short_timer(|timer| {
        rjescope(&format!("{cancel} ONE --timeout {}", timer.as_secs_f32()), b"")
            .says(1, "still there");
    });
}

const FILE_REQUESTS: &str = "transfer --login ann store a + retrieve a + delete a";

#[test]
#[ignore = "needs ../shared"]
fn transfer_works_with_every_lawful_server() {
    in_parallel(styles("ftp114.py"), |style| {
        let server = Foreign::start("ftp114.py", &style);
        for file in ["", "A LINE\n", &"caf\u{e9}\n".repeat(2000)] {
            assert_eq!(server.expect(0, FILE_REQUESTS, file).out, file, "{style}");
        }
        server.expect(1, "transfer retrieve missing", "");
    });
}

/// Records a job that prints a card, and returns the capture's path.
fn record(server: &Foreign, protocol: &str) -> String {
    let submit = format!("submit {protocol} - -o @ --login ann:sesame --record @/run.pcap");
    server.expect(0, &submit, &copying("ONE", 'A', "THE CARD"));
    server.folder.path().join("run.pcap").display().to_string()
}

#[test]
#[ignore = "needs ../shared"]
fn a_recording_replays_exactly_against_the_server_that_it_was_made_with() {
    with_each_job_server(|protocol, start| {
        let recorded = start();
        let again = start();
        let replay = format!("replay {} --exact", record(&recorded, protocol));

        again.expect(0, &replay, "");
        if protocol != "rfc740" {
            // Now the job has another id.
            again.expect(0, &replay, "");
        }
    });

    in_parallel(styles("ftp114.py"), |style| {
        let server = Foreign::start("ftp114.py", &style);
        server.expect(0, &format!("{FILE_REQUESTS} --record @/run.pcap"), &"A LINE\n".repeat(50));
        server.expect(0, "replay @/run.pcap --exact", "");
    });
}

#[test]
#[ignore = "needs ../shared"]
fn recordings_replay_between_our_server_and_every_lawful_one() {
    with_each_job_server(|protocol, start| {
        let theirs = start();
        let ours = Server::start(protocol);
        submit(
            &ours,
            &format!("{protocol} --login ann:sesame"),
            copying("ONE", 'A', "THE CARD").as_bytes(),
        )
        .ok();

        let recording = ours.path("client.pcap");
        theirs.expect(0, &format!("replay {} --ignore-layout", recording.display()), "");
        theirs.expect(1, &format!("replay {}", recording.display()), "");

        let recording = record(&theirs, protocol);
        rjescope(&format!("replay {recording} --ignore-layout --connect {}", ours.address), b"")
            .ok();
    });
}

/// The cases that the independent client fails, with `bug` planted in it.
fn failed_cases(protocol: &str, bug: &str, only: &str) -> Vec<String> {
    let options = format!("--listen 0 --login ann:sesame --saved - --deny warnings --only {only}");
    let client = format!(
        "python3 -B {} {protocol} {{}} {{deck}} --bug {bug}",
        path("peers/client.py").display()
    );

    let run = rjescope(
        &format!("conform {protocol} {options} --timeout 6 --format jsonl -- {client}"),
        b"",
    );
    let rows = run.out.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
    let failed = rows.filter(|row| row["type"] == "case" && row["result"] == "fail");

    assert!(run.code < 2, "{}", run.err);
    failed.map(|row| format!("{} {}", row["id"], row["reason"])).collect()
}

/// Each bug of the independent client, and the case that catches it.
const CLIENT_BUGS: &[(&str, &str, &str)] = &[
    ("netrjs", "seq_from_1", "plain"),
    ("netrjs", "length_bytes", "plain"),
    ("netrjs", "no_eod", "plain"),
    ("netrjs", "no_wait_signon", "slow-login"),
    ("netrjs", "no_seq_check", "wrong-sequence"),
    ("netrjs", "no_dev_check", "wrong-device"),
    ("netrjs", "eof_is_ok", "no-end-of-data"),
    ("netrjs", "no_filler", "filler"),
    ("netrjs", "short_read", "split"),
    ("netrjs", "no_compressed", "compressed"),
    ("netrjs", "bare_lf", "plain"),
    ("netrjs", "bad_expand", "data.runs"),
    ("netrjs", "drops_last", "plain"),
    ("netrjs", "skips_card", "plain"),
    ("netrjs", "no_printer", "plain"),
    ("rfc407", "needs_greeting", "no-greeting"),
    ("rfc407", "no_info", "informative"),
    ("rfc407", "no_continuation", "long-replies"),
    ("rfc407", "by_wording", "other-words"),
    ("rfc407", "no_iac", "telnet"),
    ("rfc407", "ignores_refusal", "refused-login"),
    ("rfc407", "bare_lf", "plain"),
    ("rfc407", "deck_lf", "plain"),
    ("rfc407", "out_no_equals", "plain"),
    ("rfc407", "pass_always", "slow-login"),
    ("rfc407", "no_printer", "plain"),
];

#[test]
#[ignore = "needs ../shared"]
fn the_lawful_client_passes_every_case() {
    in_parallel(["netrjs", "rfc407"], |protocol| {
        // Its count of transactions does not start again at 0, which is worth a warning.
        let only =
            if protocol == "netrjs" { "client --skip client.size.transactions" } else { "client" };
        assert_eq!(failed_cases(protocol, "none", only), [""; 0], "{protocol}");
    });
}

#[test]
#[ignore = "needs ../shared"]
fn each_bug_of_the_client_fails_a_case() {
    in_parallel(CLIENT_BUGS, |(protocol, bug, case)| {
        assert_eq!(
            failed_cases(protocol, bug, &format!("client.{case}")).len(),
            1,
            "{protocol} {bug}"
        );
    });
}
