//! The captures that come with the project.

use crate::support::rjescope;

/// The names of the sample captures, without their folder and extension.
pub fn names() -> Vec<String> {
    let mut names: Vec<_> = std::fs::read_dir("captures")
        .unwrap()
        .filter_map(|entry| {
            entry.unwrap().file_name().to_str()?.strip_suffix(".pcap").map(str::to_owned)
        })
        .collect();
    names.sort();
    assert!(names.len() >= 12);
    names
}

#[test]
fn each_has_its_snapshot_and_its_verdict() {
    let index = std::fs::read_to_string("captures/README.md").unwrap();
    for name in names() {
        assert!(index.contains(&format!("`{name}`")), "{name} is not described");
        let dissection = rjescope(&format!("dissect --stable captures/{name}.pcap"), b"").ok().out;
        assert!(!dissection.contains("gap"), "{name} has lost a packet");
        insta::assert_snapshot!(name.clone(), dissection);
        let check = rjescope(&format!("check --deny warnings captures/{name}.pcap"), b"");
        assert_eq!(check.code, i32::from(name.starts_with("faulty")), "{name}: {}", check.out);
    }
}
