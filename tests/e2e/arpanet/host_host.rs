//! Our NCP against bytes worked out from RFC 6529 and 165.

use super::Listening;
use super::scripted::{HOST, Scripted};
use crate::support::process::Process;
use crate::support::timing::wait_for;
use crate::support::{command, hex, words};

/// Four messages and 7,016 bits on link 2.
const FULL_ALLOCATION: &str = "04 02 0004 00001b68";

/// A dialogue with an RJE server that has no allocation yet. Also gives S.
pub fn dialogue() -> (Scripted, Listening, u32) {
    let (mut imp, server) = Scripted::serving("rfc407");
    let s = imp.contact(5, 8);
    imp.expect(FULL_ALLOCATION);
    (imp, server, s)
}

/// The same, after the greeting and with plenty of allocation.
pub fn greeted() -> (Scripted, Listening, u32) {
    let (mut imp, server, s) = dialogue();
    imp.command("04 2d 0010 00010000");
    assert!(imp.data().text.starts_with(b"300 "));
    imp.expect_silence();
    (imp, server, s)
}

#[track_caller]
pub fn assert_logs(server: &Listening, words: &str) {
    assert!(wait_for(|| server.log().contains(words).then_some(())).is_some(), "{}", server.log());
}

#[test]
fn it_answers_echoes_and_resets_and_minds_the_ready_line() {
    let (mut imp, server) = Scripted::serving("netrjs");
    assert_eq!(server.places, ["socket 71, socket 73, socket 75"]);

    imp.command("00 09 07 0c");
    imp.expect("0d");
    imp.command("09 ff");
    imp.expect("0a ff");

    // An interface reset asks for the greeting again.
    imp.put(3, &[10, 0, 0, 0]);
    imp.expect_greeting();

    server.stop();
    assert_eq!(imp.datagram_after_probes()[8..], hex("0001 0001"));
}

#[test]
fn each_wrong_command_gets_its_err() {
    let (mut imp, server) = Scripted::serving("rfc407");
    for (wrong, error) in [
        ("0e 0102030405060708090a0b", "01 0e010203040506070809"),
        ("01 000003ea", "02 01000003ea0000000000"),
        ("01 000003eb 00000005 2a", "03 01000003eb000000052a"),
        ("01 000003ea 00000005 48", "03 01000003ea0000000548"),
        ("02 000003eb 00000004 00", "03 02000003eb0000000400"),
        ("03 000003ea 00000005", "04 03000003ea0000000500"),
        ("04 2a 0001 00000020", "04 042a0001000000200000"),
        ("08 2a", "04 082a0000000000000000"),
        ("04 48 0001 00000020", "03 04480001000000200000"),
        ("07 01", "03 07010000000000000000"),
    ] {
        imp.command(wrong);
        imp.expect(&format!("0b {error}"));
    }

    imp.send(9, b"AB");
    imp.expect("0b 05 00030900 0008000200 41");
    imp.send(9, b"");
    imp.expect("0b 05 00030900 0008000000 00");

    imp.command("0b 04 0300000081000003ec00");
    imp.expect_silence();
    assert_logs(&server, "host 3: no such socket: ERR code 4, data 0300000081000003ec00");
}

#[test]
fn a_request_that_nobody_listens_for_is_refused() {
    let (mut imp, _server) = Scripted::serving("rfc407");
    imp.command("01 000003ea 0000004f 2a");
    imp.expect("03 0000004f 000003ea");
    imp.command("03 000003ea 0000004f");
    imp.expect_silence();
}

#[test]
fn a_sender_keeps_to_its_allocation_and_gives_it_back() {
    let (mut imp, _server, _) = dialogue();
    imp.expect_silence();

    // Bits without a message, then a message with room for three bytes and a half.
    imp.command("04 2d 0000 0000001c");
    imp.expect_silence();
    imp.command("04 2d 0001 00000000");
    assert_eq!(imp.data().text, b"300");
    imp.expect_silence();

    // A half of 3 messages and a 128th of 4 bits are rounded up.
    imp.command("04 2d 0003 00000000  05 2d 40 01");
    imp.expect("06 2d 0002 00000001");
    imp.command("05 2d ff 80");
    imp.expect("06 2d 0001 00000003");

    imp.command("04 2d ffff 00000000  04 2d 0001 00000000");
    imp.expect("0b 03 042d0001000000000000");
}

#[test]
fn a_message_is_sent_again_only_if_it_did_not_arrive() {
    let (mut imp, _server, s) = dialogue();
    imp.withholds = Some(45);
    imp.command("04 2d 0002 00000010");
    assert_eq!(imp.data().text, b"30");

    imp.answer(9, 45, 3);
    assert_eq!(imp.data().text, b"30");

    // No answer comes at all, but later messages are answered.
    assert_eq!(imp.data().text, b"30");

    // The CLS is confirmed only once no message is in transit.
    imp.command(&format!("03 000003ec {:08x}", s + 1));
    imp.answer(5, 45, 0);
    imp.expect(&format!("03 {:08x} 000003ec", s + 1));
}

#[test]
fn a_message_whose_answer_may_be_lost_is_never_doubled() {
    let (mut imp, server, s) = dialogue();
    imp.withholds = Some(45);
    imp.command("04 2d 0002 00000010");
    assert_eq!(imp.data().text, b"30");
    imp.next_number += 1;

    imp.expect(&format!("08 2d 03 {:08x} 000003ec", s + 1));
    assert_logs(&server, "host 3: the IMP's answer to a message was lost");
}

#[test]
fn a_lost_end_of_a_message_does_no_harm() {
    let (mut imp, _server, _) = greeted();
    imp.put(2, &[&[0, HOST, 2, 0, 0, 8, 0, 5, 0][..], b"BYE\r\n"].concat());
    imp.next_number += 1;
    imp.command("00");
    assert!(imp.data().text.starts_with(b"231 "));
}

#[test]
fn a_lost_piece_breaks_off_its_connection() {
    let (mut imp, server, s) = greeted();
    imp.put(2, &[&[0, HOST, 2, 0, 0, 8, 1, 0, 0][..], &[b'A'; 121]].concat());
    imp.next_number += 1;
    imp.put(2, &[b'A'; 10]);
    imp.put(3, &[]);

    let mut commands: Vec<_> = (0..4).map(|_| imp.any_command()).collect();
    commands.sort();
    let closes = [format!("03 {s:08x} 000003ed"), format!("03 {:08x} 000003ec", s + 1)];
    assert_eq!(commands, [hex(&closes[0]), hex(&closes[1]), hex("07 02"), hex("08 2d")]);
    assert_logs(&server, "arrived damaged");
}

#[test]
fn after_a_lost_message_both_hosts_start_over() {
    let (mut imp, server, _) = greeted();
    imp.next_number += 1;
    imp.put(3, &[]);

    imp.expect("0c");
    imp.command("0d");
    imp.contact(5, 8);
    assert_logs(&server, "a datagram from the IMP was lost");
}

#[test]
fn a_host_that_sends_more_than_it_may_is_cut_off() {
    let (mut imp, server, _) = greeted();
    imp.send(2, &[b'A'; 878]);
    assert_logs(&server, "host 3: it sent more than we had allocated");
}

#[test]
fn only_a_sender_that_marks_its_largest_messages_is_allocated_two() {
    let (mut imp, _server, _) = greeted();
    imp.send(2, &[b' '; 877]);
    imp.expect("04 02 0001 00001b68");

    imp.put(2, &[&hex("000302f0 0008036d00")[..], &[b' '; 877]].concat());
    imp.put(3, &[]);
    imp.expect("04 02 0001 000036d0");
}

#[test]
fn a_reset_forgets_connections_without_closing_them() {
    let (mut imp, _server, _) = greeted();
    imp.command("0c");
    imp.expect("0d");
    imp.contact(5, 8);
}

#[test]
fn rfc114_goes_in_bytes_of_36_bits() {
    let (mut imp, _server) = Scripted::serving("rfc114 --byte-size 36");
    imp.contact(3, 36);
    imp.expect("04 02 0004 00001b48");
    imp.command("04 2d 0010 00010000");

    // Identify `A` and retrieve `B`, each with 28 bits of filler: six bytes in all.
    imp.deliver(2, 36, 3, &hex("49 41 00 1c 00 000008 00 41 00000000"));
    imp.deliver(2, 36, 3, &hex("52 41 00 1c 00 000008 00 42 00000000"));

    // Unsuccessful: the file search has failed.
    let refusal = imp.data();
    assert_eq!((refusal.byte_size, refusal.count), (36, 3));
    assert_eq!(refusal.text, hex("2d 53 00 1c 00 000008 00 46 00000000"));
}

#[test]
fn as_a_user_it_resets_first_and_takes_s_in_either_form() {
    for (byte_size, count) in [(32, 1), (8, 4)] {
        let mut imp = Scripted::new();
        let arguments = format!("transfer --connect 3 lookup a {}", imp.options());
        let client = Process::spawn(&mut command(&words(&arguments)));
        imp.expect_greeting();
        imp.expect("0c");
        imp.expect_silence();
        imp.command("0d");

        let request = imp.any_command();
        let u = u32::from_be_bytes(request[1..5].try_into().unwrap());
        assert_eq!(request, hex(&format!("01 {u:08x} 00000003 02")));

        // The server's requests come before S, as RFC 165 allows.
        let (receive, send) = (u + 2, u + 3);
        imp.command(&format!("02 00000003 {u:08x} {byte_size:02x}"));
        imp.command(&format!("02 00000081 {receive:08x} 08  01 00000080 {send:08x} 2e"));
        imp.expect(&format!("04 02 {count:04x} 00000020"));
        imp.deliver(2, byte_size, count, &hex("00000080"));
        imp.expect(&format!("03 {u:08x} 00000003"));
        imp.expect(&format!("02 {send:08x} 00000080 08  01 {receive:08x} 00000081 03"));

        imp.command("04 2e 0010 00010000");
        assert!(imp.data().text.starts_with(b"IA"));

        // The host goes down.
        imp.answer(7, 46, 1);
        let run = client.finish(b"");
        assert_ne!(run.code, 0);
        assert!(run.err.contains("host 3: the host is down"), "{}", run.err);
    }
}
