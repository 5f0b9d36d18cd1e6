//! `jobs`, through the stand-in.

use std::io::Read;

use super::{Arpanet, LOSSY};
use crate::jobs::{WAYS, assert_has_long_deck, assert_no_findings, detached, files};
use crate::submit::copying;
use crate::support::live::{DECK, long_deck};
use crate::support::process::Process;
use crate::support::timing::in_parallel;
use crate::support::{command, words};

fn detach(net: &Arpanet, way: &str, deck: &str) -> String {
    let run = net.run(&format!("submit {way} --connect 65 --detach -"), deck.as_bytes());
    detached(&run.ok()).remove(0)
}

#[test]
fn a_job_is_listed_fetched_or_cancelled() {
    in_parallel(WAYS, |way| {
        let net = Arpanet::with(LOSSY, "");
        let _server = net.serve(&way[..6]);
        let jobs = |arguments: &str| {
            let run =
                net.run(&format!("jobs {way} --connect 65 {arguments} --record @/jobs.pcap"), b"");
            assert_no_findings(&net.path("jobs.pcap"));
            run
        };

        let other = detach(&net, way, &copying("OTHER", 'A', "ANOTHER CARD"));
        let job = detach(&net, way, DECK);
        jobs(&format!("fetch {job} -o @/out")).ok();
        let [(_, cards), (_, listing)] = &files(&net.path("out"))[..] else { panic!("{way}") };
        assert_eq!(cards.len(), 80);
        assert!(listing.ends_with(b"HELLO [world] |~^\n//NOT      JOB\n"), "{way}");
        jobs(&format!("fetch {job} -o @/out")).says(1, "has no");

        assert!(jobs("status").ok().out.contains(&other), "{way}");
        jobs(&format!("cancel {other}")).ok();
        jobs(&format!("status {other}")).says(1, "the server refused");
    });
}

/// Here a server counts output as delivered before the client has tried to write it.
#[test]
fn a_fetch_that_fails_leaves_the_output_at_the_server() {
    const LINES: usize = 1000;

    in_parallel(["rfc407", "rfc725", "rfc740"], |way| {
        let net = Arpanet::new();
        let _server = net.serve(way);
        let job = detach(&net, way, &long_deck("LONG", LINES));
        let fetch = format!("jobs {way} --connect 65 fetch {job} -o -");

        let mut failing =
            Process::spawn(&mut command(&words(&format!("{fetch} {}", net.options(3)))));
        failing.take_stdout().read_exact(&mut [0]).unwrap();
        let failed = failing.finish(b"").says(2, "cannot print the listing");
        assert!(!failed.err.contains("saved"), "{}", failed.err);

        let listing = net.run(&fetch, b"").ok().out;
        assert_has_long_deck(&listing, LINES);
        net.run(&fetch, b"").says(1, "has no");
    });
}
