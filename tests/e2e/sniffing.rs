//! Input that comes as it happens: interfaces and pipes.

use std::io::{BufRead, BufReader, Write};

use crate::support::process::Process;
use crate::support::wire::Wire;
use crate::support::{command, rjescope};

#[test]
fn a_pipe_shows_a_reply_after_a_pause_and_ends_at_control_c() {
    let mut process = Process::spawn(&mut command(&["dissect", "-", "--stable"]));
    let mut input = process.take_stdin();
    input.write_all(&Wire::dialogue(5, "< 300 Hi\n> USER ann\n< 230 In").pcap()).unwrap();

    let mut lines = BufReader::new(process.take_stdout()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line.contains("230 In")));

    process.interrupt();
    assert!(lines.any(|line| line.contains("the dialogue fits")));
    assert_eq!(process.wait(), 0);
}

#[test]
fn live_options_need_an_interface() {
    rjescope("dissect captures/telnet.pcap --count 3", b"").says(2, "cannot be used with");
    rjescope("dissect", b"").says(2, "CAPTURE");
}

#[cfg(feature = "live")]
mod live {
    use std::io::Read;
    use std::process::Command;

    use super::*;
    use crate::support::live::Server;
    use crate::support::process::run_other;
    use crate::support::{Run, words};

    /// `rjescope`, capturing what a test sends to and from an address of its own.
    struct Capture {
        process: Process,
        stderr: BufReader<std::process::ChildStderr>,
    }

    impl Capture {
        /// Returns once the capture has begun.
        fn start(arguments: &str, host: &str) -> Self {
            let mut command = command(&words(arguments));
            let mut process = Process::spawn(command.args(["--filter", &format!("host {host}")]));

            let mut stderr = BufReader::new(process.take_stderr());
            let mut line = String::new();
            stderr.read_line(&mut line).unwrap();
            assert!(line.starts_with("capturing on"), "{line}");
            Self { process, stderr }
        }

        fn wait(mut self) -> Run {
            let mut run = self.process.finish(b"");
            self.stderr.read_to_string(&mut run.err).unwrap();
            run
        }

        fn interrupt(self) -> Run {
            self.process.interrupt();
            self.wait()
        }
    }

    fn submit(server: &Server, options: &str) {
        let job = format!("--connect {} -o - captures/hello.jcl", server.address);
        rjescope(&format!("submit rfc740 {job} {options}"), b"").ok();
    }

    /// The lines of a dissection, sorted by their first two columns: the connection and the arrow.
    /// Only the order within one direction of one connection is the same for every observer.
    fn by_direction(dissection: &str) -> Vec<&str> {
        let mut lines: Vec<_> = dissection.lines().collect();
        lines.sort_by_key(|line| line.split_whitespace().take(2).collect::<Vec<_>>());
        lines
    }

    #[test]
    #[ignore = "needs the privilege to capture"]
    fn a_captured_job_reads_as_its_recording() {
        for (interface, host) in [("lo", "127.0.61.1"), ("any", "127.0.61.2")] {
            let serve = format!("serve rfc740 --listen {host}:0 --record @/server.pcap");
            let server = Server::listening(&serve);
            let copy = server.path("copy.pcap");
            let arguments = format!("dissect --stable -i {interface} -w {}", copy.display());

            let capture = Capture::start(&arguments, host);
            submit(&server, "");
            let live = capture.interrupt();
            assert!(live.err.ends_with(" packets seen, 0 dropped\n"), "{}", live.err);
            assert!(live.out.contains("HELLO, ARPANET"));

            let dissect = |name| {
                rjescope(&format!("dissect --stable {}", server.path(name).display()), b"").ok().out
            };
            assert_eq!(live.out, dissect("copy.pcap"));
            assert_eq!(by_direction(&live.out), by_direction(&dissect("server.pcap")));
        }
    }

    #[test]
    #[ignore = "needs the privilege to capture"]
    fn a_capture_ends_by_count_by_time_and_when_idle_by_control_c() {
        let server = Server::listening("serve rfc740 --listen 127.0.61.3:0");
        let capture = Capture::start("connections -i lo --count 3 --format jsonl", "127.0.61.3");
        submit(&server, "--detach");
        let counted = capture.wait();
        assert_eq!(counted.json().len(), 1);
        assert_eq!(counted.err.lines().next(), Some("3 packets seen, 0 dropped"));

        assert_eq!(Capture::start("check -i lo --duration 0.1", "127.0.61.4").wait().code, 2);
        Capture::start("dissect -i lo", "127.0.61.4").interrupt().ok();

        rjescope("dissect -i lo --filter frob", b"").says(2, "cannot use the filter");
        rjescope("dissect -i nosuch0", b"").says(2, "`rjescope interfaces` lists them");
        assert!(rjescope("interfaces", b"").ok().out.contains(" lo "));
    }

    #[test]
    #[ignore = "needs the privilege to capture"]
    fn without_the_privilege_the_remedy_is_named() {
        let mut unprivileged = Command::new("setpriv");
        unprivileged.args(["--bounding-set=-net_raw", "--inh-caps=-net_raw"]);
        unprivileged.arg(env!("CARGO_BIN_EXE_rjescope"));
        unprivileged.args(words("dissect -i lo --duration 0.1"));
        run_other(&mut unprivileged, b"").says(2, "sudo setcap cap_net_raw");
    }
}
