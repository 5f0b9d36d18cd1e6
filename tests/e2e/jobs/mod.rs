//! `jobs`, against our own servers. `failures` has the fetches that fail, and `scripted` has
//! servers that the test plays.

mod closed_pipe;
mod failures;
mod scripted;

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;

use crate::submit::{copying, submit};
use crate::support::live::{DECK, Peer, ReservedPort, Server};
use crate::support::process::Process;
use crate::support::timing::{LONG_TIMEOUT, in_parallel, wait_for};
use crate::support::wire::ebcdic;
use crate::support::{Run, command, rjescope, words};

/// Each protocol, with the options for each way that its output can travel.
pub const WAYS: [&str; 6] =
    ["rfc360", "rfc407", "rfc477", "rfc725", "rfc725 --model data", "rfc740"];

/// The ids that `submit --detach` has printed.
pub fn detached(run: &Run) -> Vec<String> {
    let ids = run.out.lines().filter_map(|line| line.strip_prefix("detached job "));
    ids.map(str::to_owned).collect()
}

/// The names and the contents of the files in a folder, in the order of the names.
pub fn files(folder: &Path) -> Vec<(String, Vec<u8>)> {
    let entries = fs::read_dir(folder).into_iter().flatten().map(Result::unwrap);
    let mut files: Vec<_> = entries
        .map(|entry| (entry.file_name().into_string().unwrap(), fs::read(entry.path()).unwrap()))
        .collect();
    files.sort();
    files
}

#[track_caller]
pub fn assert_no_findings(capture: &Path) {
    let check = rjescope(&format!("check {}", capture.display()), b"").ok();
    let verdicts = check.out.lines().filter(|line| line.contains(" session "));
    assert!(verdicts.clone().count() > 0, "{}", check.out);
    assert!(verdicts.into_iter().all(|line| line.ends_with("no findings")), "{}", check.out);
}

/// The listing must be that of a `long_deck`, which has each card once as read and once as printed.
#[track_caller]
pub fn assert_has_long_deck(listing: &str, lines: usize) {
    assert_eq!(listing.matches("//LONG JOB").count(), 1);
    assert_eq!(listing.matches("LINE 0").count(), 2 * lines);
}

/// A server, and one way to use it.
struct Site {
    server: Server,
    way: String,
}

impl Site {
    fn new(way: &str) -> Self {
        Self { server: Server::start(&way[..6]), way: way.into() }
    }

    /// A job's listing is its deck. One with the word GATED runs until [`Site::open_gate`].
    fn gated(way: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let gate = folder.path().join("gate").display().to_string();
        let script = format!(
            "deck=$(cat); case $deck in *GATED*) \
             while test -d {} -a ! -e {gate}; do sleep 0.1; done;; esac; echo \"$deck\"",
            folder.path().display()
        );

        let mut command = command(&["serve", &way[..6], "--listen", "0", "--exec", "/bin/sh"]);
        command.args(["--exec-arg=-c", "--exec-arg", &script]);
        Self { server: Server::spawn(command, folder), way: way.into() }
    }

    fn open_gate(&self) {
        fs::write(self.server.path("gate"), "").unwrap();
    }

    /// Submits one job, and returns its id.
    #[track_caller]
    fn detach(&self, deck: impl AsRef<[u8]>) -> String {
        let run = submit(&self.server, &format!("{} --detach", self.way), deck.as_ref()).ok();
        let [id] = &detached(&run)[..] else { panic!("{}", run.out) };
        id.clone()
    }

    /// `@` stands for the server's folder.
    fn command_line(&self, arguments: &str) -> String {
        let timeout = if arguments.contains("--timeout") { "" } else { LONG_TIMEOUT };
        let connect = match arguments.contains("--connect") {
            true => String::new(),
            false => format!("--connect {}", self.server.address),
        };

        format!("jobs {} {connect} {arguments} {timeout} --record @/jobs.pcap", self.way)
            .replace('@', self.server.folder.path().to_str().unwrap())
    }

    /// Runs `jobs`. `check` must have no finding on the session.
    #[track_caller]
    fn jobs(&self, arguments: &str) -> Run {
        let run = rjescope(&self.command_line(arguments), b"");
        assert_no_findings(&self.server.path("jobs.pcap"));
        run
    }

    /// Starts a fetch, and returns once it says that it waits.
    fn start_waiting(&self, job: &str) -> Process {
        let line = self.command_line(&format!("fetch {job} -o @/waited"));
        let mut process = Process::spawn(&mut command(&words(&line)));

        let mut line = String::new();
        BufReader::new(process.take_stdout()).read_line(&mut line).unwrap();
        assert_eq!(line, format!("waiting for the output of job {job}\n"), "{}", self.way);
        process
    }

    fn files(&self, folder: &str) -> Vec<(String, Vec<u8>)> {
        files(&self.server.path(folder))
    }

    /// Fetches a job, which must have `text` in its listing.
    #[track_caller]
    fn assert_fetches(&self, job: &str, text: &str) {
        let listing = self.jobs(&format!("fetch {job} -o -")).ok().out;
        assert!(listing.contains(text), "{}: {listing}", self.way);
    }

    /// Waits until the status of a job has `text`.
    #[track_caller]
    fn await_status(&self, job: &str, text: &str) {
        let status = || self.jobs(&format!("status {job}")).ok().out;
        wait_for(|| status().contains(text).then_some(()))
            .unwrap_or_else(|| panic!("{}", status()));
    }

    /// A NETRJS console.
    fn console(&self) -> Peer {
        let mut console = self.server.call();
        console.talk("< NRJ876I; > SIGNON GUEST; < RJS750I");
        console
    }
}

#[test]
fn a_fetch_saves_what_submit_would_and_nothing_of_other_jobs() {
    let forms = ["rfc407 --attributes AE", "rfc477 --attributes N", "rfc725 --attributes NE"];

    in_parallel(WAYS.into_iter().chain(forms), |way| {
        // On a fresh server, the job has the same number in its listing.
        let direct = Site::new(way);
        submit(&direct.server, way, DECK.as_bytes()).ok();
        let contents = |files: Vec<(String, Vec<u8>)>| files.into_iter().map(|(_, bytes)| bytes);

        let site = Site::new(way);
        let job = site.detach(DECK);
        let other = site.detach(copying("OTHER", 'A', "ANOTHER CARD"));
        let list = site.jobs("status").ok().out;
        assert!(list.contains(&job) && list.contains(&other), "{way}: {list}");
        let status = site.jobs(&format!("status {job}")).ok().out;
        assert!(status.contains(&job) && !status.contains(&other), "{way}: {status}");

        site.jobs(&format!("-o @/fetched fetch {job}")).ok();
        assert_eq!(site.files("fetched")[1].0, format!("{job}.txt"));
        assert!(contents(site.files("fetched")).eq(contents(direct.files("out"))), "{way}");

        site.jobs(&format!("fetch {job} -o @/again")).says(1, "has no");
        assert_eq!(site.files("again"), []);
        site.assert_fetches(&other, "ANOTHER CARD");
        site.server.assert_conformant();
    });
}

#[test]
fn rfc725_s_files_are_fetched_by_ftp() {
    let ftp = ReservedPort::new();
    let server = Server::start(&format!("rfc725 --root @ --ftp-listen {ftp} --user ann:sesame"));
    let site = Site { server, way: format!("rfc725 --login ann:sesame --ftp {ftp}") };

    let job = site.detach(DECK);
    site.jobs(&format!("fetch {job} -o @/fetched")).ok();
    assert!(site.server.text(&format!("fetched/{job}.txt")).contains("HELLO [world]"));
    assert_eq!(site.server.text(&format!("fetched/{job}.pch")), format!("{:80}", "A CARD"));
    site.jobs(&format!("fetch {job} -o @/fetched")).says(1, "has no output left");
}

#[test]
fn what_rfc725_s_control_connection_cannot_carry_comes_unchanged() {
    let site = Site::new("rfc725");
    let sender = "rfc725 --attributes NE --detach";
    let detach = |deck: &[u8]| detached(&submit(&site.server, sender, deck).ok()).remove(0);

    let job = detach(copying("DOTS", 'A', "FIRST\n.\n226 CONTINUE").as_bytes());
    site.assert_fetches(&job, "FIRST\n.\n226 CONTINUE\n");

    let object: Vec<u8> = (2..82).collect();
    let jcl: String =
        copying("OBJECT", 'B', "").lines().take(4).map(|c| format!("{c:80}")).collect();
    let job = detach(&[ebcdic(&jcl), object.clone()].concat());
    site.jobs(&format!("fetch {job} -o @/fetched")).ok();
    assert_eq!(site.files("fetched")[0], (format!("{job}.pch"), object));
}

#[test]
fn a_fetch_waits_for_a_job_that_runs() {
    in_parallel(WAYS, |way| {
        let site = Site::gated(way);
        let other = site.detach("//OTHER JOB");
        let job = site.detach("//SLOW JOB GATED");

        let mut fetch = site.start_waiting(&job);
        site.open_gate();
        assert_eq!(fetch.wait(), 0, "{way}");
        assert_no_findings(&site.server.path("jobs.pcap"));

        assert_eq!(site.files("waited").len(), 1);
        assert!(site.server.text(&format!("waited/{job}.txt")).contains("//SLOW JOB GATED"));
        site.assert_fetches(&other, "//OTHER JOB");
    });
}

#[test]
fn a_job_is_cancelled_whether_it_runs_or_has_ended() {
    in_parallel(WAYS, |way| {
        let site = Site::gated(way);
        let kept = site.detach("//KEPT JOB");
        let ended = site.detach("//ENDED JOB");
        let running = site.detach("//RUNNING JOB GATED");

        for job in [ended, running] {
            let run = site.jobs(&format!("cancel {job}")).ok();
            let lines = Vec::from_iter(run.out.lines());
            assert_eq!(lines[0], format!("cancelled job {job}"));
            assert!(lines.len() == 2 && lines[1].starts_with("the server said: "), "{lines:?}");
            for verb in ["status", "fetch", "cancel"] {
                site.jobs(&format!("{verb} {job}")).says(1, "the server refused");
            }
        }
        site.assert_fetches(&kept, "//KEPT JOB");
    });
}

#[test]
fn another_user_s_job_is_out_of_reach() {
    in_parallel(WAYS, |way| {
        let site = Site::new(way);
        let job = site.detach("//MINE JOB");

        for verb in ["status", "fetch", "cancel"] {
            site.jobs(&format!("--login bob {verb} {job}")).says(1, "the server refused");
        }
        site.assert_fetches(&job, "//MINE JOB");
    });
}

#[test]
fn two_jobs_of_one_name_have_their_own_ids_in_rje() {
    in_parallel(["rfc407", "rfc725"], |way| {
        let site = Site::new(way);
        let stack = copying("TWIN", 'A', "THE ELDER") + &copying("TWIN", 'A', "THE YOUNGER");
        let ids =
            detached(&submit(&site.server, &format!("{way} --detach"), stack.as_bytes()).ok());

        site.assert_fetches(&ids[1], "THE YOUNGER");
        site.assert_fetches(&ids[0], "THE ELDER");
    });
}

#[test]
fn netrjs_jobs_of_one_name_are_fetched_together_and_cancelled_only_on_request() {
    let site = Site::new("rfc740");
    site.detach(copying("TWIN", 'A', "THE ELDER"));
    site.detach(copying("TWIN", 'B', "THE YOUNGER"));

    site.jobs("cancel TWIN").says(2, "2 jobs are called TWIN");
    site.jobs("fetch twin -o @/fetched").ok();
    let names: Vec<_> = site.files("fetched").into_iter().map(|(name, _)| name).collect();
    assert_eq!(names, ["TWIN-2.txt", "TWIN.pch", "TWIN.txt"]);
    assert!(site.server.text("fetched/TWIN.txt").contains("THE ELDER"));

    site.detach("//TWIN JOB");
    site.detach("//TWIN JOB");
    assert!(site.jobs("cancel TWIN --all").ok().out.starts_with("cancelled 2 jobs called TWIN\n"));
    site.jobs("status TWIN").says(1, "no job TWIN");
}

#[test]
fn netrjs_s_queues_stay_as_they_were() {
    let site = Site::new("rfc740");
    for name in ["1st", "HELD", "PRINTER"] {
        site.detach(format!("//{name} JOB"));
        site.await_status(name, "PRT(A)");
    }
    let mut console = site.console();
    console.send("DEFER HELD PRINTER\r\n").until("DONE FOR 2");
    drop(console);

    site.assert_fetches("PRINTER", "//PRINTER JOB");
    let list = site.jobs("status").ok().out;
    assert!(list.ends_with("1st      PRT(A)\nRJS812I HELD     PRT(D)\n"), "{list}");
    site.assert_fetches("1st", "//1st JOB");
}

#[test]
fn what_makes_no_sense_is_refused_before_anything_is_sent() {
    let nobody = ReservedPort::new();
    let jobs = |arguments: &[&str]| {
        let port = nobody.to_string();
        crate::support::run(&[&["jobs", "--connect", &port], arguments].concat(), b"")
    };

    jobs(&["rfc407", "fetch"]).says(2, "<JOB>");
    jobs(&["rfc407", "cancel", "J1\r\nCANCEL J2"]).says(2, "one word");
    jobs(&["rfc407", "status", "-o", "-"]).says(2, "for fetch");
    jobs(&["rfc407", "fetch", "J1", "--model", "data"]).says(2, "for rfc725");
    jobs(&["rfc114", "status"]).says(2, "runs no jobs");
    jobs(&["rfc740", "cancel", "all"]).says(2, "every job of the terminal");
    jobs(&["rfc740", "cancel", "A/B"]).says(2, "no job's name");
    jobs(&["rfc740", "fetch", "A", "-o", "README.md/out"]).says(2, "cannot create");
    jobs(&["rfc740", "status"]).says(2, "cannot connect");
}

#[test]
fn help_has_the_byte_size_only_where_it_applies() {
    for (name, applies) in [("submit", false), ("jobs", false), ("transfer", true), ("serve", true)]
    {
        let help = rjescope(&format!("{name} --help"), b"").ok().out;
        assert_eq!(help.contains("--byte-size"), applies, "{name}");
    }
}
