//! Input that comes as it happens: interfaces and pipes.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};

use crate::support::wire::Wire;
use crate::support::{command, rjescope};

fn interrupt(child: &Child) {
    assert!(
        Command::new("kill").args(["-INT", &child.id().to_string()]).status().unwrap().success()
    );
}

#[test]
fn a_pipe_shows_a_reply_after_a_pause_and_ends_at_control_c() {
    let arguments = ["dissect", "-", "--stable"];
    let mut child =
        command(&arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    input.write_all(&Wire::dialogue(5, "< 300 Hi\n> USER ann\n< 230 In").pcap()).unwrap();
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert!(lines.any(|line| line.contains("230 In")));
    interrupt(&child);
    assert!(lines.any(|line| line.contains("the dialogue fits")));
    assert!(child.wait().unwrap().success());
}

#[test]
fn live_options_need_an_interface() {
    rjescope("dissect captures/telnet.pcap --count 3", b"").says(2, "cannot be used with");
    rjescope("dissect", b"").says(2, "CAPTURE");
}

#[cfg(feature = "live")]
mod live {
    use super::*;
    use crate::support::live::Server;

    /// Starts a capture of what a test sends to and from an address of its own.
    fn capture(arguments: &str, host: &str) -> (Child, BufReader<std::process::ChildStderr>) {
        let mut command = command(&arguments.split(' ').collect::<Vec<_>>());
        let mut child = command
            .args(["--filter", &format!("host {host}")])
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut errors, mut line) = (BufReader::new(child.stderr.take().unwrap()), String::new());
        errors.read_line(&mut line).unwrap();
        assert!(line.starts_with("capturing on"), "{line}");
        (child, errors)
    }

    fn submit(server: &Server, options: &str) {
        rjescope(
            &format!(
                "submit rfc740 --connect {} -o - captures/hello.jcl {options}",
                server.address
            ),
            b"",
        )
        .ok();
    }

    #[test]
    #[ignore = "needs the privilege to capture"]
    fn a_captured_job_reads_as_its_recording() {
        for (interface, host) in [("lo", "127.0.61.1"), ("any", "127.0.61.2")] {
            let server = Server::listening(&format!(
                "serve rfc740 --listen {host}:0 --record @/server.pcap"
            ));
            let (child, mut errors) = capture(
                &format!(
                    "dissect --stable -i {interface} -w {}",
                    server.path("copy.pcap").display()
                ),
                host,
            );
            submit(&server, "");
            interrupt(&child);
            let (live, mut counts) = (
                String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap(),
                String::new(),
            );
            errors.read_to_string(&mut counts).unwrap();
            assert!(counts.ends_with(" packets seen, 0 dropped\n"), "{counts}");
            let dissect = |name| {
                rjescope(&format!("dissect --stable {}", server.path(name).display()), b"").ok().out
            };
            assert_eq!(live, dissect("copy.pcap"));
            // Between connections, the order is chance.
            let by_connection = |text: &str| {
                let mut lines: Vec<_> = text.lines().map(str::to_owned).collect();
                lines.sort_by_key(|line| line[..4].to_owned());
                lines
            };
            assert!(live.contains("HELLO, ARPANET"));
            assert_eq!(by_connection(&live), by_connection(&dissect("server.pcap")));
        }
    }

    #[test]
    #[ignore = "needs the privilege to capture"]
    fn a_capture_ends_by_count_by_time_and_when_idle_by_control_c() {
        let server = Server::listening("serve rfc740 --listen 127.0.61.3:0");
        let (child, mut errors) =
            capture("connections -i lo --count 3 --format jsonl", "127.0.61.3");
        submit(&server, "--detach");
        assert_eq!(
            child.wait_with_output().unwrap().stdout.iter().filter(|byte| **byte == b'\n').count(),
            1
        );
        assert_eq!(errors.by_ref().lines().next().unwrap().unwrap(), "3 packets seen, 0 dropped");
        assert_eq!(
            capture("check -i lo --duration 0.1", "127.0.61.4").0.wait().unwrap().code(),
            Some(2)
        );
        let (mut child, _errors) = capture("dissect -i lo", "127.0.61.4");
        interrupt(&child);
        assert!(child.wait().unwrap().success());
        rjescope("dissect -i lo --filter frob", b"").says(2, "cannot use the filter");
        rjescope("dissect -i nosuch0", b"").says(2, "`rjescope interfaces` lists them");
        assert!(rjescope("interfaces", b"").ok().out.contains(" lo "));
    }

    #[test]
    #[ignore = "needs the privilege to capture"]
    fn without_the_privilege_the_remedy_is_named() {
        let mut unprivileged = Command::new("setpriv");
        unprivileged.args([
            "--bounding-set=-net_raw",
            "--inh-caps=-net_raw",
            env!("CARGO_BIN_EXE_rjescope"),
        ]);
        let run = unprivileged.args(["dissect", "-i", "lo", "--duration", "0.1"]).output().unwrap();
        assert!(String::from_utf8(run.stderr).unwrap().contains("sudo setcap cap_net_raw"));
    }
}
