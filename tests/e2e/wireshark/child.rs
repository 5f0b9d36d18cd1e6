//! The plugin's child process: when it is missing, dead, hung or another version, and its path.

use std::ffi::OsStr;
use std::fs;
use std::io::{BufRead, BufReader, Lines, Write};
use std::os::unix::ffi::OsStrExt;
use std::process::{ChildStdin, ChildStdout, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use super::{Home, PLUGIN, sample};
use crate::support::Run;
use crate::support::process::{Process, run_other};
use crate::support::timing::wait_for;
use crate::support::wire::{ACK, Wire};

/// Asserts that there is exactly one message, and that it has these words.
#[track_caller]
fn assert_one_message(run: &Run, words: &str) {
    let messages: Vec<_> = run.err.lines().filter(|line| line.starts_with("tshark:")).collect();
    assert!(matches!(messages[..], [message] if message.contains(words)), "{}", run.err);
}

/// Asserts that tshark says why it lacks rjescope, and shows every frame without it.
#[track_caller]
fn assert_fails(home: &Home, arguments: &[&str], words: &str) {
    let run = home.run(&sample("telnet"), &[&["-2"], arguments].concat());
    assert_one_message(&run, words);
    assert!(run.out.lines().count() > 20 && run.out.lines().all(|line| line.contains(" TCP ")));
}

/// A tshark that reads a pipe, and has shown a greeting.
struct Reading {
    tshark: Process,
    input: ChildStdin,
    lines: Lines<BufReader<ChildStdout>>,
    /// Three more frames, which together are more than a FIFO holds.
    rest: Vec<u8>,
}

impl Reading {
    fn start(home: &Home) -> Self {
        let mut wire = Wire::default();
        let (client, server) = wire.call(5);
        wire.talk((client, server), "< 300 Hi");
        let start = wire.pcap();
        for _ in 0..3 {
            wire.segment(client, ACK, &[b'A'; 60_000]);
        }

        let mut command = home.command(false);
        command.args(["-l", "-r", "-"]);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let mut tshark = Process::spawn(&mut command);

        let mut input = tshark.take_stdin();
        input.write_all(&start).unwrap();
        let mut lines = BufReader::new(tshark.take_stdout()).lines();
        assert!(lines.any(|line| line.unwrap().ends_with(" 300 Hi")));
        Self { tshark, input, lines, rest: wire.pcap().split_off(start.len()) }
    }
}

fn child_of(home: &Home) -> Pid {
    let is_child = |pid: &i32| {
        fs::read_link(format!("/proc/{pid}/exe")).is_ok_and(|program| program == home.program)
    };
    Pid::from_raw(home.processes().into_iter().find(is_child).unwrap()).unwrap()
}

#[test]
#[ignore = "needs tshark"]
fn a_program_that_does_not_fit_gives_one_message() {
    let home = Home::new();
    let program = |path: &str| format!("rjescope.program:{path}");
    assert_fails(&home, &["-o", &program("/no/such/file")], "(/no/such/file) was not found");
    assert_fails(&home, &["-o", &program("/dev/null")], "cannot be run");
    assert_fails(&home, &["-o", &program("false")], "has ended with status 1");
    assert_fails(&home, &["-o", &program("echo")], "is not the version that made this plugin");
    assert_fails(&home, &["-o", "rjescope.options:--charset x"], "the character sets are");

    let plugin = fs::read_to_string(home.path(PLUGIN)).unwrap();
    home.write(PLUGIN, plugin.replace("VERSION = \"", "VERSION = \"0"));
    assert_fails(&home, &[], "run `rjescope wireshark --install`");
}

#[test]
#[ignore = "needs tshark"]
fn a_temporary_folder_that_is_unusable_gives_one_message() {
    let home = Home::new();
    home.write("capture", sample("telnet"));

    let mut command = home.command(false);
    let run = run_other(command.args(["-r", "capture"]).env("TMPDIR", "/no/such/folder"), b"").ok();
    assert_one_message(&run, "has no FIFO");
}

#[test]
#[ignore = "needs tshark and /proc"]
fn a_child_that_dies_or_hangs_gives_one_message() {
    let home = Home::new();
    for (signal, words) in [(Signal::KILL, "has ended with status 137"), (Signal::STOP, "has hung")]
    {
        let mut reading = Reading::start(&home);
        kill_process(child_of(&home), signal).unwrap();

        reading.input.write_all(&reading.rest).unwrap();
        drop(reading.input);
        assert_eq!(reading.lines.count(), 3);
        assert_one_message(&reading.tshark.finish(b"").ok(), words);
        home.assert_nothing_is_left();
    }
}

#[test]
#[ignore = "needs tshark and /proc"]
fn nothing_outlives_a_tshark_that_is_killed() {
    let home = Home::new();
    let reading = Reading::start(&home);
    assert!(home.processes().len() > 1);

    drop(reading.tshark);
    wait_for(|| home.processes().is_empty().then_some(()));
    home.assert_nothing_is_left();
}

#[test]
#[ignore = "needs tshark"]
fn a_path_is_only_a_path() {
    let name = b"a \"']==] $(touch run) `touch run` \\n @VERSION@ %s \xff\t*";
    let home = Home::with_program(OsStr::from_bytes(name));
    assert_eq!(home.columns(&sample("telnet"), "rje.command.job", ""), ["16 RJE CANCEL 7"]);

    assert_fails(&home, &["-o", "rjescope.program:./x; touch run"], "was not found");
    assert_fails(&home, &["-o", "rjescope.options:$(touch run)"], "unexpected argument");
    assert!(!home.path("run").exists());

    let broken = home.path("line\nbreak");
    fs::rename(&home.program, &broken).unwrap();
    run_other(Command::new(broken).arg("wireshark"), b"").says(2, "has a line break");
}

/// With `-M`, tshark closes its session and starts another, as Wireshark does for a second file.
#[test]
#[ignore = "needs tshark"]
fn each_capture_starts_afresh() {
    let mut wire = Wire::default();
    for greeting in ["< 300 One", "< 300 Two", "< 300 Three"] {
        let ends = wire.call(5);
        wire.talk(ends, greeting);
    }

    let arguments = "-M 4 -Y rje -T fields -e rje.reply.text -e rje.reply.conn";
    assert_eq!(Home::new().tshark(&wire.pcap(), arguments), "One\t0\nTwo\t0\nThree\t0\n");
}
