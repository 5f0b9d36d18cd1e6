//! Finds out at the start of a build whether libpcap can be linked, and says what to do if not.
//! Without this, the linker would be the first to notice, minutes later.
//!
//! The probe links an empty program against libpcap, with the build's own target, linker and flags,
//! and looks where the `pcap` crate looks. So it fails only where the real link would.
//!
//! Cargo starts first those steps that the most other steps wait for. Only two would wait for a
//! build script of rjescope itself, so that would be among the last. The probe is therefore a
//! package of its own, and three empty ones in `early/` stand between it and rjescope. Each has a
//! library, and a build script that `links` orders after the one before. Nine steps then wait for
//! the probe, which puts it ahead of nearly all the compiling.

use std::env;
use std::path::PathBuf;
use std::process::Command;

const ADVICE: &str = "\
libpcap is missing, and live capture needs it. Do one of these:
  - Run ./setup, which installs libpcap and then rjescope.
  - Install libpcap-dev (Debian, Ubuntu, Alpine), libpcap-devel (Fedora, SUSE) or libpcap (Arch).
  - Set LIBPCAP_LIBDIR to the folder that holds the library.
  - Add --no-default-features, to build all but live capture.";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=LIBPCAP_LIBDIR");

    let mut with_libpcap = link_command();
    with_libpcap.arg("-lpcap");
    for folder in library_folders() {
        with_libpcap.arg("-L").arg(folder);
    }
    if succeeds(with_libpcap) {
        return;
    }

    // If nothing links at all, as when checking for another system, libpcap is not the cause.
    if !succeeds(link_command()) {
        return;
    }

    // A file that never exists makes Cargo probe again next time, when libpcap may be there.
    println!("cargo::rerun-if-changed=probe-again");

    // `cargo check` links nothing and must go on, but a build script cannot tell it from
    // `cargo build`. So only the release profile, which `cargo install` uses, is stopped.
    let level = if variable("PROFILE") == "release" { "error" } else { "warning" };
    for line in ADVICE.lines() {
        println!("cargo::{level}={line}");
    }
}

/// A command that links an empty program as Cargo will link rjescope.
fn link_command() -> Command {
    let out_dir = PathBuf::from(variable("OUT_DIR"));
    let source = out_dir.join("empty.rs");
    std::fs::write(&source, "fn main() {}\n").expect("OUT_DIR is writable");

    let mut rustc = Command::new(variable("RUSTC"));
    rustc.arg(source).arg("--out-dir").arg(out_dir);
    rustc.arg("--target").arg(variable("TARGET"));
    if let Ok(linker) = env::var("RUSTC_LINKER") {
        rustc.arg(format!("-Clinker={linker}"));
    }

    let flags = variable("CARGO_ENCODED_RUSTFLAGS");
    rustc.args(flags.split('\x1f').filter(|flag| !flag.is_empty()));
    rustc
}

/// The folders that the `pcap` crate adds to the linker's own.
fn library_folders() -> Vec<PathBuf> {
    if let Some(folder) = env::var_os("LIBPCAP_LIBDIR") {
        return vec![folder.into()];
    }

    match pkg_config::Config::new().cargo_metadata(false).probe("libpcap") {
        Ok(library) => library.link_paths,
        Err(_) => Vec::new(),
    }
}

fn succeeds(mut command: Command) -> bool {
    command.output().is_ok_and(|output| output.status.success())
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|_| panic!("Cargo sets {name}"))
}
