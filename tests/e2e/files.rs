//! Compressed captures, and captures in several files.
//!
//! The compressed files are the fuzzer's seeds, which each format's own program made.

use std::fs;
use std::io::Write;
use std::path::Path;

use crate::identity::{assert_same_as, job, timed};
use crate::support::process::Process;
use crate::support::wire::Wire;
use crate::support::{Run, command, hex, pick, rjescope};

const COMPRESSIONS: [&str; 5] = ["gz", "zst", "xz", "lz4", "bz2"];

fn seed(extension: &str) -> Vec<u8> {
    fs::read(format!("fuzz/seeds/capture/job.{extension}")).unwrap()
}

#[test]
fn every_compression_is_known_by_its_content() {
    let plain = rjescope("dissect -", &seed("pcap")).ok().out;
    assert!(plain.contains("USER ann"));

    for extension in COMPRESSIONS {
        let run = rjescope("dissect -", &seed(extension)).ok();
        assert_eq!((&run.out, &*run.err), (&plain, ""), "{extension}");
    }
}

#[test]
fn compressed_streams_may_follow_each_other() {
    let packets = |file: &[u8]| rjescope("annotate - -o -", file).ok().bytes;
    let twice = packets(&seed("pcap").repeat(2));

    for extension in COMPRESSIONS {
        assert!(packets(&seed(extension).repeat(2)) == twice, "{extension}");
    }
    let skippable = hex("502a4d18 04000000 00000000");
    assert!(packets(&[skippable, seed("zst")].concat().repeat(2)) == twice);
}

#[test]
fn a_compressed_file_that_is_cut_or_damaged_says_so() {
    for extension in COMPRESSIONS {
        let whole = seed(extension);
        for cut in [3, 4, 8] {
            let file = [&whole, &whole[..whole.len() - cut]].concat();
            assert!(rjescope("dissect -", &file).says(0, "cut short").out.contains("USER ann"));
        }
        rjescope("dissect -", &whole[..12]).says(2, "cut short");

        let mut damaged = whole.repeat(2);
        damaged[whole.len() - 3] ^= 0x55;
        assert_eq!(rjescope("dissect -", &damaged).code, 2, "{extension}");
    }
}

#[test]
fn zstd_yields_the_blocks_before_a_cut() {
    // A frame with a window of 1 MiB, and a raw block that is not the last.
    let plain = seed("pcap");
    let block_header = ((plain.len() as u32) << 3).to_le_bytes();
    let file = [&hex("28b52ffd 00 50"), &block_header[..3], &plain].concat();

    let run = rjescope("dissect -", &file).says(0, "cut short");
    assert_eq!(run.out, rjescope("dissect -", &plain).out);
}

#[test]
fn a_header_cannot_ask_for_gigabytes() {
    rjescope("dissect -", &hex("28b52ffd 00 a8 010000")).says(2, "zstd: ");

    let with_crc = |bytes: &str| {
        let mut crc = flate2::Crc::new();
        crc.update(&hex(bytes));
        [hex(bytes), crc.sum().to_le_bytes().into()].concat()
    };
    let xz = [hex("fd377a585a00"), with_crc("0001"), with_crc("02 00 2101 26 000000"), vec![0; 64]];
    rjescope("dissect -", &xz.concat()).says(2, "memory");
}

#[test]
fn a_compressed_pipe_may_pause() {
    let plain = rjescope("dissect -", &seed("pcap")).ok().out;
    let mut processes = COMPRESSIONS.map(|_| Process::spawn(&mut command(&["dissect", "-"])));
    let mut pipes = processes.each_mut().map(Process::take_stdin);

    for (pipe, extension) in pipes.iter_mut().zip(COMPRESSIONS) {
        pipe.write_all(&seed(extension)[..60]).unwrap();
    }
    // It is long enough for the pipe to count as idle.
    std::thread::sleep(std::time::Duration::from_millis(400));

    for ((mut pipe, mut process), extension) in pipes.into_iter().zip(processes).zip(COMPRESSIONS) {
        pipe.write_all(&seed(extension)[60..]).unwrap();
        drop(pipe);
        assert_eq!(std::io::read_to_string(process.take_stdout()).unwrap(), plain, "{extension}");
        assert_eq!(process.wait(), 0);
    }
}

/// The files of a capture that starts a new one after every `count` packets, a second apart.
fn rotated(wire: &Wire, count: usize) -> Vec<Vec<u8>> {
    let packets: Vec<_> = (0..).step_by(1000).zip(wire.packets.clone()).collect();
    packets.chunks(count).map(|chunk| timed(chunk.to_vec())).collect()
}

fn run_in(folder: &Path, arguments: &str) -> Run {
    let mut command = command(&crate::support::words(arguments));
    Process::spawn(command.current_dir(folder)).finish(b"")
}

#[test]
fn files_are_read_in_the_order_of_their_packets() {
    let folder = tempfile::tempdir().unwrap();
    let files = rotated(&job(), 2);
    // A ring of files has come round.
    let mut names: Vec<_> =
        (0..files.len()).map(|at| format!("f{}", (at + 5) % files.len())).collect();
    for (name, file) in names.iter().zip(&files) {
        fs::write(folder.path().join(name), file).unwrap();
    }
    names.sort();

    let run = run_in(folder.path(), &format!("dissect {}", names.join(" "))).ok();
    assert_eq!(run.out, rjescope("dissect -", &rotated(&job(), 1000)[0]).out);
    assert_eq!(run.err, "");
}

#[test]
fn a_finding_says_which_file() {
    let folder = tempfile::tempdir().unwrap();
    let wire = Wire::dialogue(5, "< 300 Hi\n> USER ann\n< 230 In\n> OP\n< 230 OK");
    for (name, file) in ["a", "b", "c"].into_iter().zip(rotated(&wire, 5)) {
        fs::write(folder.path().join(name), file).unwrap();
    }
    let run = |command: &str| run_in(folder.path(), &format!("{command} c b a"));

    for format in ["text", "junit"] {
        let run = run(&format!("check --format {format}"));
        assert!(run.out.contains(" b (its frame 3), frame 8, conn 0"), "{}", run.out);
    }
    for command in ["check", "dissect"] {
        let lines = run(&format!("{command} --format jsonl")).json();
        let place = ["frame", "file", "file_frame"].map(|key| pick(&lines, "finding", key));
        assert_eq!(place, [["8"], ["b"], ["3"]]);
    }
    assert!(run("dissect").out.contains("in b (its frame 3)"));
    assert!(run("report -o -").out.contains("b starts at frame 6"));
    run("annotate -o b").says(2, "the capture itself");
}

#[test]
fn one_bad_file_does_not_hide_the_others() {
    let folder = tempfile::tempdir().unwrap();
    let mut files = rotated(&job(), 20);
    files[0].extend([0xff; 40]);
    files.extend([Vec::new(), b"notes".into()]);
    for (name, file) in ["a", "b", "empty", "notes"].into_iter().zip(files) {
        fs::write(folder.path().join(name), file).unwrap();
    }

    let run = run_in(folder.path(), "dissect empty b a").says(2, "a is damaged");
    assert!(run.out.contains("SIGNOFF") && run.err.contains("empty is empty"), "{}", run.err);
    run_in(folder.path(), "dissect a notes").says(2, "cannot read notes: it is text");
}

#[test]
fn files_may_be_joined_by_cat() {
    let mut files = rotated(&job(), 8);
    assert_same_as(&job(), &files.concat());

    files[1] = rjescope("annotate - -o -", &files[1]).ok().bytes;
    assert_same_as(&job(), &files.concat());

    files.swap(0, 1);
    rjescope("dissect -", &files.concat()).says(0, "time goes back at frame 9");
}

#[test]
fn files_that_cover_the_same_time_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let packets = Wire::dialogue(5, "< 300 Hi").packets;
    for (name, start) in [("early", 0), ("late", 500)] {
        let file = timed((start..).step_by(1000).zip(packets[..4].to_vec()));
        fs::write(folder.path().join(name), file).unwrap();
    }

    let warning = "frame 5: late starts 2.5 s before the end of early. Files are not interleaved";
    run_in(folder.path(), "dissect late early").says(0, warning);
}

#[test]
fn replay_reads_several_files_and_skips_a_banner() {
    let folder = tempfile::tempdir().unwrap();
    for (name, file) in ["a", "b"].into_iter().zip(rotated(&job(), job().packets.len() / 2 + 1)) {
        fs::write(folder.path().join(name), file).unwrap();
    }
    let whole = &rotated(&job(), 1000)[0];
    let script = rjescope("replay - --script -", whole).ok().out;

    assert_eq!(run_in(folder.path(), "replay b a --script -").ok().out, script);
    run_in(folder.path(), "replay a b --script b").says(2, "the capture itself");

    let after_banner = [b"Welcome\r\n".as_slice(), whole].concat();
    assert_eq!(rjescope("replay - --script -", &after_banner).says(0, "Welcome").out, script);
}
