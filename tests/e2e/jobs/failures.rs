//! Fetches that fail. Each leaves the whole output at the server.

use std::fs::File;
use std::io::Read;
use std::process::Command;

use super::{Site, WAYS, assert_has_long_deck};
use crate::support::live::long_deck;
use crate::support::process::{Process, run_other};
use crate::support::proxy::{Change, Fault, Proxy};
use crate::support::timing::{in_parallel, with_short_timer};
use crate::support::{command, rjescope, words};

/// A listing of so many lines does not fit in a pipe.
const LINES: usize = 1000;
const PUNCHING: &str = "//P EXEC PGM=IEBGENER\n//SYSUT2 DD SYSOUT=B\n//SYSUT1 DD *\nA CARD\n";

/// Has `fail` try to fetch a long job, which must then still be there, as must the job before it.
fn assert_nothing_is_lost(fail: impl Fn(&Site, &str) + Sync) {
    in_parallel(WAYS, |way| {
        let site = Site::new(way);
        let other = site.detach("//OTHER JOB");
        let job = site.detach(long_deck("LONG", LINES) + PUNCHING);

        fail(&site, &job);

        if way == "rfc740" {
            site.await_status(&other, "PRT(A)");
        }
        site.jobs(&format!("fetch {job} -o @/fetched")).ok();
        let listing = site.server.text(&format!("fetched/{job}.txt"));
        assert_has_long_deck(&listing, LINES);
        assert_eq!(site.files("fetched")[0].1.len(), 80, "{way}");
        site.assert_fetches(&other, "//OTHER JOB");
    });
}

fn start_printing(site: &Site, job: &str) -> Process {
    Process::spawn(&mut command(&words(&site.command_line(&format!("fetch {job} -o -")))))
}

#[test]
fn a_closed_pipe() {
    assert_nothing_is_lost(|site, job| {
        let mut fetch = start_printing(site, job);
        fetch.take_stdout().read_exact(&mut [0]).unwrap();
        fetch.finish(b"").says(2, "cannot print the listing");
    });
}

#[test]
fn control_c_while_nobody_reads_the_pipe() {
    assert_nothing_is_lost(|site, job| {
        let mut fetch = start_printing(site, job);
        let mut pipe = fetch.take_stdout();
        pipe.read_exact(&mut [0]).unwrap();

        fetch.interrupt();
        fetch.finish(b"").says(2, "interrupted");
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_device() {
    assert_nothing_is_lost(|site, job| {
        let mut fetch = command(&words(&site.command_line(&format!("fetch {job} -o -"))));
        fetch.stdout(File::create("/dev/full").unwrap());
        Process::spawn(&mut fetch).finish(b"").says(2, "cannot print the listing");
    });
}

#[test]
fn a_file_that_cannot_be_written_to_its_end() {
    assert_nothing_is_lost(|site, job| {
        let line = site.command_line(&format!("fetch {job} -o @/full"));
        let (line, _) = line.split_once("--record").unwrap();

        let mut shell = Command::new("sh");
        shell.args(["-c", "trap '' XFSZ; ulimit -f 20; exec \"$@\"", "sh"]);
        shell.arg(env!("CARGO_BIN_EXE_rjescope")).args(words(line));
        run_other(shell.current_dir(site.server.folder.path()), b"").says(2, "cannot write");
        assert_eq!(site.files("full"), []);
    });
}

#[test]
fn a_connection_that_is_cut() {
    assert_nothing_is_lost(|site, job| {
        // The text is in many lines, so one of them comes in a single read.
        let fault = Fault { by_server: true, at: b"00 ....", change: Change::Close };
        let (proxy, port) = Proxy::start(site.server.address.port(), fault);

        let line = site.command_line(&format!("fetch {job} -o @/cut --connect {port}"));
        let run = rjescope(&line, b"");
        assert!(run.code == 2 && proxy.has_made_fault(), "{}: {}", site.way, run.err);
        assert!(!site.server.path(&format!("cut/{job}.txt")).exists());
    });
}

#[test]
fn a_time_out_or_control_c_while_the_job_runs() {
    in_parallel(WAYS, |way| {
        let site = Site::gated(way);
        let job = site.detach("//SLOW JOB GATED");

        with_short_timer(|timer| {
            let arguments = format!("fetch {job} -o @/late --timeout {}", timer.as_secs_f32());
            site.jobs(&arguments).says(2, &format!("for the output of job {job}"));
        });
        let fetch = site.start_waiting(&job);
        fetch.interrupt();
        fetch.finish(b"").says(2, "interrupted");

        // The server is not left to call a port that was the client's.
        if way.starts_with("rfc4") {
            let status = site.jobs(&format!("status {job}")).ok().out.to_lowercase();
            assert!(status.contains("print: not yet produced, to be held"), "{status}");
        }
        site.open_gate();
        site.assert_fetches(&job, "//SLOW JOB GATED");
    });
}

#[test]
fn a_job_that_is_cancelled_meanwhile_ends_the_wait() {
    // RFC 477 lets a user have only one session.
    in_parallel(["rfc407", "rfc725", "rfc740"], |way| {
        let site = Site::gated(way);
        let job = site.detach("//SLOW JOB GATED");

        let fetch = site.start_waiting(&job);
        rjescope(&format!("jobs {way} --connect {} cancel {job}", site.server.address), b"").ok();
        fetch.finish(b"").says(1, "the server refused");
    });
}
