//! The Wireshark plugin, loaded by a real tshark.

mod child;
mod fields;
mod frames;
mod sniffing;

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::support::process::run_other;
use crate::support::{Run, command, rjescope, words};

const PLUGIN: &str = ".local/lib/wireshark/plugins/rjescope.lua";
/// Newer versions of tshark load no plugin for root, so root runs it as this user.
const AS_NOBODY: &str = "--reuid=65534 --regid=65534 --clear-groups";
const MAY_CAPTURE: &str = "--inh-caps=+net_raw,+net_admin --ambient-caps=+net_raw,+net_admin";

/// A home folder that has a copy of rjescope, and the plugin that this copy has installed.
struct Home {
    folder: TempDir,
    program: PathBuf,
}

impl Home {
    fn new() -> Self {
        Self::with_program("rjescope")
    }

    fn with_program(name: impl AsRef<Path>) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let home = Self { program: folder.path().join(name), folder };
        fs::create_dir(home.path("tmp")).unwrap();

        // A file that this process had open for writing could be busy when it is run.
        let mut copy = Command::new("cp");
        run_other(copy.arg(env!("CARGO_BIN_EXE_rjescope")).arg(&home.program), b"").ok();

        let mut install = Command::new(&home.program);
        install.args(["wireshark", "--install"]).env("HOME", home.path(""));
        run_other(&mut install, b"").ok();
        run_other(Command::new("chmod").args(["-R", "a+rwX"]).arg(home.path("")), b"").ok();
        home
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.path(name), bytes).unwrap();
        fs::set_permissions(self.path(name), Permissions::from_mode(0o644)).unwrap();
    }

    /// tshark for this home. With `captures`, it keeps root's privilege to capture.
    fn command(&self, captures: bool) -> Command {
        let mut command = Command::new("tshark");
        if rustix::process::geteuid().is_root() {
            command = Command::new("setpriv");
            command.args(words(AS_NOBODY)).args(words(if captures { MAY_CAPTURE } else { "" }));
            command.arg("tshark");
        }

        command.current_dir(self.path("")).arg("-n");
        command.env("HOME", self.path("")).env("TMPDIR", self.path("tmp"));
        command.env_remove("XDG_CONFIG_HOME");
        command
    }

    /// Has tshark read a capture, which it must survive.
    #[track_caller]
    fn run(&self, capture: &[u8], arguments: &[&str]) -> Run {
        self.write("capture", capture);
        let run = run_other(self.command(false).args(["-r", "capture"]).args(arguments), b"").ok();
        assert!(!run.out.contains("Lua Error"), "{}", run.out);
        self.assert_nothing_is_left();
        run
    }

    /// What tshark prints of a capture, with no complaint. No argument has a blank in it.
    #[track_caller]
    fn tshark(&self, capture: &[u8], arguments: &str) -> String {
        let run = self.run(capture, &words(arguments));
        assert!(!run.err.contains("tshark:"), "{}", run.err);
        run.out
    }

    /// The Protocol and the Info column of each frame that `filter` passes, after its number.
    #[track_caller]
    fn columns(&self, capture: &[u8], filter: &str, arguments: &str) -> Vec<String> {
        let format = "gui.column.format:a,%m,b,%p,c,%i";
        let arguments = [&["-o", format, "-Y", filter], &words(arguments)[..]].concat();
        let out = self.run(capture, &arguments).out;
        out.lines().map(|line| line.trim().to_owned()).collect()
    }

    /// Every process that the plugin starts has this home's `TMPDIR` in its environment.
    fn processes(&self) -> Vec<i32> {
        let mark = format!("TMPDIR={}\0", self.path("tmp").display());
        let has_mark = |pid: &i32| {
            let environment = fs::read(format!("/proc/{pid}/environ")).unwrap_or_default();
            String::from_utf8_lossy(&environment).contains(&mark)
        };

        let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
        entries
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
            .filter(has_mark)
            .collect()
    }

    #[track_caller]
    fn assert_nothing_is_left(&self) {
        assert_eq!(self.processes(), [0; 0]);
        assert_eq!(fs::read_dir(self.path("tmp")).unwrap().count(), 0);
    }
}

fn sample(name: &str) -> Vec<u8> {
    fs::read(format!("captures/{name}.pcap")).unwrap()
}

#[test]
fn the_installed_plugin_is_the_printed_one_and_replaces_an_older() {
    let home = tempfile::tempdir().unwrap();
    let install = || run_other(command(&["wireshark", "--install"]).env("HOME", home.path()), b"");
    let plugin = home.path().join(PLUGIN);

    assert!(install().ok().out.contains(plugin.to_str().unwrap()));
    fs::write(&plugin, "-- older").unwrap();
    install().ok();

    assert_eq!(fs::read_to_string(&plugin).unwrap(), rjescope("wireshark", b"").ok().out);
    assert_eq!(fs::read_dir(plugin.parent().unwrap()).unwrap().count(), 1);
}

#[test]
fn a_home_that_cannot_hold_the_plugin_is_named() {
    run_other(command(&["wireshark", "--install"]).env("HOME", "/dev/null"), b"")
        .says(2, "cannot write /dev/null/.local/lib/wireshark/plugins/rjescope.lua");
}

#[test]
fn the_child_refuses_what_no_plugin_sends() {
    for request in ["frame full x", "part 99999999999", "again full -1", "hello"] {
        let run = rjescope("wireshark --answer", format!("\n{request}\n").as_bytes());
        assert!(run.says(2, "a request is").out.contains("\nfailed "), "{request}");
    }
}
