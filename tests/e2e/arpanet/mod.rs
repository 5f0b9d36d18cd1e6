//! rjescope as a host of the emulated ARPANET.
//!
//! In most tests, `rjescope imp` joins a server at host 65 and a client at host 3. In `host_host`
//! and `races`, the test is itself the IMP and the foreign host, and reads every byte.

mod detached;
mod host_host;
mod its;
mod jobs;
mod listening;
mod mit;
mod races;
mod scripted;
mod shared;
mod suites;

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read};
use std::path::PathBuf;
use std::process::{ChildStdout, Stdio};
use std::sync::Arc;

use tempfile::TempDir;

use crate::support::process::Process;
use crate::support::{Run, command, rjescope, words};

/// What makes the stand-in lose what a host can make up for.
const LOSSY: &str = "--lose 2 --incomplete 2";
/// One message of one byte at a time.
const SMALLEST: &str = "--allocation 1";

/// A program that has said `listening on`.
struct Listening {
    process: Process,
    stdout: BufReader<ChildStdout>,
    /// Where it listens: the rest of each such line.
    places: Vec<String>,
    folder: Arc<TempDir>,
    name: String,
}

impl Listening {
    /// `@` in the arguments stands for the folder. Standard error goes to `NAME.log` there.
    fn start(name: &str, arguments: &str, lines: usize, folder: &Arc<TempDir>) -> Self {
        let log = folder.path().join(format!("{name}.log"));
        let mut command = command(&words(&arguments.replace('@', folder.path().to_str().unwrap())));
        command.stdout(Stdio::piped()).stderr(File::create(&log).unwrap());
        let mut process = Process::spawn(&mut command);

        let mut stdout = BufReader::new(process.take_stdout());
        let mut places = Vec::new();
        for _ in 0..lines {
            let mut line = String::new();
            stdout.read_line(&mut line).unwrap();
            let place = line.trim_end().strip_prefix("listening on ");
            let place = place.unwrap_or_else(|| panic!("{}", fs::read_to_string(&log).unwrap()));
            places.push(place.to_owned());
        }
        Self { process, stdout, places, folder: folder.clone(), name: name.into() }
    }

    fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join(format!("{}.log", self.name))).unwrap()
    }

    /// Waits for it to end with 0, and returns the rest of its output.
    #[track_caller]
    fn wait(mut self) -> String {
        let mut out = String::new();
        self.stdout.read_to_string(&mut out).unwrap();
        assert_eq!(self.process.wait(), 0, "{out}{}", self.log());
        out
    }

    #[track_caller]
    fn stop(self) {
        self.process.interrupt();
        self.wait();
    }
}

/// The stand-in, with the hosts 65, 3 and 66.
struct Arpanet {
    imp: Listening,
    /// What every host is given.
    host_options: String,
}

impl Arpanet {
    const HOSTS: [u8; 3] = [65, 3, 66];

    fn new() -> Self {
        Self::with("", "")
    }

    fn with(imp_options: &str, host_options: &str) -> Self {
        let folder = Arc::new(tempfile::tempdir().unwrap());
        let arguments = format!("imp 65:0:0 3:0:0 66:0:0 {imp_options}");
        let imp = Listening::start("imp", &arguments, Self::HOSTS.len(), &folder);
        Self { imp, host_options: host_options.into() }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.imp.folder.path().join(name)
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    /// The UDP address of a host's IMP.
    fn imp_of(&self, host: u8) -> &str {
        let index = Self::HOSTS.iter().position(|known| *known == host).unwrap();
        self.imp.places[index].split(' ').next().unwrap()
    }

    /// The options that make a command this host.
    fn options(&self, host: u8) -> String {
        format!("--imp {} --imp-port 0 {}", self.imp_of(host), self.host_options)
    }

    /// Starts a command that listens, as this host.
    fn start(&self, host: u8, arguments: &str) -> Listening {
        let (command, rest) = arguments.split_once(' ').unwrap();
        let arguments = format!("{command} {} {rest}", self.options(host));
        Listening::start(&format!("host-{host}"), &arguments, 1, &self.imp.folder)
    }

    /// Starts a server at host 65 that lets anyone in.
    fn serve(&self, arguments: &str) -> Listening {
        self.start(65, &format!("serve {arguments} --allow-anyone"))
    }

    /// Runs a command as host 3.
    #[track_caller]
    fn run(&self, arguments: &str, input: &[u8]) -> Run {
        let arguments = arguments.replace('@', self.imp.folder.path().to_str().unwrap());
        rjescope(&format!("{arguments} {}", self.options(3)), input)
    }

    /// Has `check` find no error or warning in a recording.
    #[track_caller]
    fn assert_conformant(&self, name: &str) {
        let run = rjescope("check - --deny warnings", &self.read(name)).ok();
        assert_eq!(run.err, "", "{}", run.out);
    }
}
