//! The first FTP (RFC 114), by raw transactions and through `transfer`.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::live::{Peer, Server};
use crate::support::wire::rfc114;
use crate::support::{hex, rjescope, words};

/// Sends `sent`, and expects exactly `expected`.
#[track_caller]
fn exchange(user: &mut Peer, sent: &[Vec<u8>], expected: &[Vec<u8>]) {
    let expected = expected.concat();
    assert_eq!(
        user.send(sent.concat()).bytes(expected.len()).escape_ascii().to_string(),
        expected.escape_ascii().to_string()
    );
}

#[test]
fn files_come_back_as_they_were_stored() {
    let server = Server::start("rfc114 --root @");
    let user = &mut server.call();
    let done = || rfc114("+A", b"");
    exchange(user, &[rfc114("DA", b"log")], &[rfc114("-S", b"I")]);
    user.send(rfc114("IA", b"ann"));
    for file in [
        vec![hex("2A 41 37 03 00 000015 00 830A18")],
        vec![rfc114("#A", b"head"), hex("2A 55 24 04 00 000024 00 FFFFFFFFF0")],
        vec![rfc114("*E", b"\xc1")],
    ] {
        exchange(user, &[rfc114("SA", b"f")], &[rfc114("<A", b"")]);
        exchange(user, &file, &[done()]);
        exchange(user, &[rfc114("RE", b"\x86")], &[rfc114(">A", b""), file.concat(), done()]);
    }
    assert_eq!(server.text("f"), "A");
    exchange(user, &[rfc114("SA", b"f")], &[rfc114("<A", b"")]);
    exchange(
        user,
        &[rfc114(",A", b"half"), rfc114("-A", b""), rfc114("RA", b"f")],
        &[rfc114(">A", b""), rfc114("*E", b"\xc1"), done()],
    );
    exchange(
        user,
        &[rfc114("ZA", b"f"), rfc114("NA", b"f"), rfc114("RB", b"f")],
        &[rfc114("-S", b"T"), rfc114("-S", b"S"), rfc114("-S", b"D")],
    );

    server.assert_conformant();
}

#[test]
fn transfer_makes_all_twelve_requests() {
    let server =
        Server::start("rfc114 --root @ --program order=sort --program fail=false --user ann");
    let recording = server.path("client.pcap");
    let transfer = |request: &str, input: &[u8]| {
        rjescope(
            &format!(
                "transfer --connect {} --login ann --record {} {request}",
                server.address,
                recording.display()
            ),
            input,
        )
    };

    let binary: Vec<u8> = (0..100_000u32).map(|index| (index * 7) as u8).collect();
    transfer("store big", &binary).ok();
    assert_eq!(transfer("retrieve DSK:big", b"").ok().bytes, binary);
    transfer("store a --type A9", b"b\n").ok();
    transfer("append a --type A9", b"a\n").ok();
    assert_eq!(
        transfer("rename a b + addname b c d + deletename c b d + lookup c", b"").ok().out,
        "KIND FILE\r\nBITS 32\r\nNAMES 1\r\nTYPE A9\r\n"
    );

    // Once a file is open, an empty name stands for it.
    let connect = format!("transfer --connect {} identify ann + open c +", server.address);
    let open = [&words(&connect)[..], &["retrieve", "", "+", "close"]].concat();
    assert_eq!(crate::support::run(&open, b"").ok().out, "b\na\n");
    assert_eq!(transfer("delete c + execute order", b"b\na\n").ok().out, "a\nb\n");
    rjescope(&format!("check {} --deny warnings", recording.display()), b"").ok();

    transfer("retrieve c", b"").says(1, "retrieve c: the server refused: file search failed");
    transfer("deletename big big", b"").says(1, "access denied");
    transfer("execute fail", b"").says(1, "exit status: 1");
    transfer("execute big", b"").says(1, "access denied");
    transfer("identify bob + lookup big", b"").says(1, "access denied");
    transfer("fetch big", b"").says(2, "They are identify, retrieve");
    transfer("store x --type S", b"lower").says(2, "the data type lacks");

    server.assert_conformant();
}

#[test]
fn nothing_leads_out_of_the_root() {
    let outside = tempfile::tempdir().unwrap();
    let root = outside.path().join("root");
    std::fs::create_dir(&root).unwrap();
    std::fs::write(outside.path().join("secret"), "x").unwrap();
    std::os::unix::fs::symlink(outside.path(), root.join("link")).unwrap();
    let server = Server::start(&format!("rfc114 --root {}", root.display()));
    let user = &mut server.call();
    user.send(rfc114("IA", b"ann"));
    for (code, name) in [
        ("RA", "..\x1fsecret"),
        ("RA", "../secret"),
        ("RA", "link\x1fsecret"),
        ("SA", "link\x1fnew"),
        ("DA", "link\x1fsecret"),
        ("LA", "link"),
    ] {
        exchange(user, &[rfc114(code, name.as_bytes())], &[rfc114("-S", b"A")]);
    }

    server.assert_conformant();
}

#[test]
fn all_names_of_a_file_get_what_is_stored_and_its_mode_stays() {
    let server = Server::start("rfc114 --root @");
    let transfer = |request: &str, input: &[u8]| {
        rjescope(&format!("transfer --connect {} --login ann {request}", server.address), input)
    };

    transfer("store a + addname a b b c", b"old").ok();
    fs::set_permissions(server.path("a"), fs::Permissions::from_mode(0o600)).unwrap();
    transfer("store a --type A9", b"new").ok();
    transfer("append c --type A9", b"er").ok();
    assert_eq!(transfer("retrieve b", b"").ok().out, "newer");
    assert_eq!(fs::metadata(server.path("b")).unwrap().permissions().mode() & 0o777, 0o600);

    // A request that is refused leaves no trace.
    transfer("addname a d b", b"").says(1, "access denied");
    transfer(&format!("addname a d {}", "x".repeat(300)), b"").says(1, "refused");
    transfer("rename a b", b"").says(1, "access denied");
    assert_eq!(
        transfer("rename b e + lookup e", b"").ok().out,
        "KIND FILE\r\nBITS 40\r\nNAMES 3\r\nTYPE A9\r\n"
    );
    assert!(["b", ".b.rfc114", "d"].iter().all(|name| !server.path(name).exists()));

    server.assert_conformant();
}

#[test]
fn a_crash_s_drafts_are_swept_and_a_living_server_s_are_not() {
    let root = tempfile::tempdir().unwrap();
    let folder = root.path().join("sub");
    fs::create_dir(&folder).unwrap();
    let start = || Server::start(&format!("rfc114 --root {}", root.path().display()));
    let files = || fs::read_dir(&folder).unwrap().count();

    let first = start();
    let user = &mut first.call();
    exchange(user, &[rfc114("IA", b"ann"), rfc114("SA", b"sub\x1ff")], &[rfc114("<A", b"")]);
    drop(start());
    assert_eq!(files(), 1);

    drop(first);
    drop(start());
    assert_eq!(files(), 0);
}

#[test]
fn an_append_that_fails_or_crashes_midway_leaves_the_file_as_it_was() {
    // The limit of 40 blocks of 512 bytes lets each part be written, but not both in one file.
    let part = "X".repeat(15_000);
    let transfer = |server: &Server, request: &str| {
        rjescope(&format!("transfer --connect {} {request}", server.address), part.as_bytes())
    };

    // The signal for a file that is too large kills the server, unless it is ignored.
    for (trap, code) in [("trap '' XFSZ;", 1), ("", 2)] {
        let root = tempfile::tempdir().unwrap();
        let serve = format!("rfc114 --root {}", root.path().display());
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", &format!("{trap} ulimit -c 0; ulimit -f 40; exec \"$@\""), "sh"]);
        shell.args([env!("CARGO_BIN_EXE_rjescope"), "serve", "--listen", "0"]).args(words(&serve));

        let limited = Server::spawn(shell, tempfile::tempdir().unwrap());
        transfer(&limited, "store f --type A9").ok();
        assert_eq!(transfer(&limited, "append f --type A9").code, code);
        drop(limited);

        let server = Server::start(&serve);
        assert_eq!(fs::read_to_string(root.path().join("f")).unwrap().len(), part.len());
        assert!(transfer(&server, "lookup f").ok().out.contains("TYPE A9"));
        assert_eq!(fs::read_dir(root.path()).unwrap().count(), 2);
    }
}

#[test]
fn a_file_whose_label_cannot_be_written_stays_as_it_was() {
    let server = Server::start("rfc114 --root @");
    // The label's name would be too long.
    let name = "n".repeat(250);
    fs::write(server.path(&name), "").unwrap();

    for request in ["append", "store"] {
        let transfer = format!("transfer --connect {} {request} {name} --type A9", server.address);
        rjescope(&transfer, b"new").says(1, "refused");
        assert_eq!(server.text(&name), "");
    }
}

#[test]
fn a_crash_between_label_and_contents_leaves_each_size_its_data_type() {
    let server = Server::start("rfc114 --root @");
    let old = r#"{"version":1,"size":3,"data_type":"A9","spare_bits":0}"#;
    let both =
        format!(r#"{{"version":1,"size":5,"data_type":"E","spare_bits":0,"earlier":{old}}}"#);
    fs::write(server.path(".f.rfc114"), both).unwrap();

    for (contents, data_type) in [("old", "TYPE A9\r\n"), ("newer", "TYPE E\r\n")] {
        fs::write(server.path("f"), contents).unwrap();
        let lookup = rjescope(&format!("transfer --connect {} lookup f", server.address), b"");
        assert!(lookup.ok().out.ends_with(data_type));
    }
}
