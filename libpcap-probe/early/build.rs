//! Does nothing. Running it is one more step that waits for the probe.

fn main() {
    println!("cargo::rerun-if-changed=../build.rs");
}
