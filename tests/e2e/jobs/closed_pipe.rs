//! A client whose standard output is a closed pipe fails, and loses nothing.

use std::io::Write;

use super::{Site, WAYS};
use crate::support::live::Server;
use crate::support::process::Process;
use crate::support::timing::{LONG_TIMEOUT, in_parallel};
use crate::support::{Run, command, words};

fn run_into_closed_pipe(arguments: &str, input: &[u8]) -> Run {
    let (reader, mut writer) = std::io::pipe().unwrap();
    drop(reader);
    // A child that another test is starting may hold the other end for a moment.
    while writer.write_all(b".").is_ok() {}

    Process::spawn(command(&words(arguments)).stdout(writer)).finish(input)
}

#[test]
fn submit_leaves_the_listing_at_the_server() {
    in_parallel(WAYS, |way| {
        let site = Site::new(way);
        let submit =
            format!("submit {way} --connect {} - -o - {LONG_TIMEOUT}", site.server.address);
        run_into_closed_pipe(&submit, b"//KEPT JOB\n").says(2, "cannot print the listing");

        let job = if way == "rfc740" { "KEPT" } else { "J1" };
        let status = site.command_line(&format!("status {job}"));
        run_into_closed_pipe(&status, b"").says(2, "cannot print the status");
        site.assert_fetches(job, "//KEPT JOB");
    });
}

#[test]
fn transfer_makes_no_further_request() {
    let server = Server::start("rfc114 --root @ --program order=sort");
    std::fs::write(server.path("notes"), "text").unwrap();

    for (request, error) in [
        ("retrieve notes", "cannot print notes"),
        ("lookup notes", "cannot print notes"),
        ("execute order", "cannot print the program's output"),
    ] {
        let transfer = format!("transfer --connect {} {request} + delete notes", server.address);
        run_into_closed_pipe(&transfer, b"line\n").says(2, error);
        assert_eq!(server.text("notes"), "text");
    }
}
