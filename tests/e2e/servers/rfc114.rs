//! The first FTP (RFC 114), by raw transactions and through `transfer`.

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
