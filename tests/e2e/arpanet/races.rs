//! What another NCP may do although ours never does, in bytes worked out from RFC 6529 and 165.

use super::host_host::{assert_logs, dialogue, greeted};
use super::scripted::Scripted;
use crate::support::process::Process;
use crate::support::{command, hex, words};

/// A client that has sent its RST, and waits.
fn resetting_client() -> (Scripted, Process) {
    let mut imp = Scripted::new();
    let arguments = format!("transfer --connect 3 lookup a --timeout 60 {}", imp.options());
    let client = Process::spawn(&mut command(&words(&arguments)));

    imp.expect_greeting();
    imp.expect("0c");
    (imp, client)
}

/// Takes the RTS of a client's ICP, and gives U.
fn users_socket(imp: &mut Scripted) -> u32 {
    let request = imp.any_command();
    let u = u32::from_be_bytes(request[1..5].try_into().unwrap());
    assert_eq!(request, hex(&format!("01 {u:08x} 00000003 02")));
    u
}

#[test]
fn data_waits_until_its_str_has_arrived() {
    let (mut imp, _server) = Scripted::serving("rfc407");
    imp.withholds = Some(0);

    // ITS may allocate in the same message as its request.
    imp.command("01 000003ea 00000005 2a  04 2a 0001 00000020");
    let request = hex("02 00000005 000003ea 20");
    assert_eq!(imp.message().text, request);

    imp.withholds = None;
    imp.answer(9, 0, 3);
    assert_eq!(imp.message().text, request);

    let passed = imp.message();
    assert_eq!((passed.link, passed.byte_size, passed.count), (42, 32, 1));
}

#[test]
fn a_host_that_comes_up_after_our_rst_is_heard() {
    let (mut imp, _client) = resetting_client();
    imp.command("0c");
    imp.expect("0d");
    let u = users_socket(&mut imp);

    // If the two RSTs have only crossed, an RRP still comes.
    imp.command(&format!("0d  02 00000003 {u:08x} 20"));
    imp.expect("04 02 0001 00000020");
}

#[test]
fn s_may_come_in_several_messages() {
    let (mut imp, _client) = resetting_client();
    imp.command("0d");
    let u = users_socket(&mut imp);
    imp.command(&format!("02 00000003 {u:08x} 08"));
    imp.expect("04 02 0004 00000020");

    imp.send(2, &hex("01"));
    imp.send(2, &hex("020304"));
    imp.expect(&format!("03 {u:08x} 00000003  02 {:08x} 01020304 08", u + 3));
}

#[test]
fn a_client_closes_and_goes_down_at_control_c() {
    let (mut imp, client) = resetting_client();
    imp.command("0d");
    let u = users_socket(&mut imp);

    client.interrupt();
    imp.expect(&format!("03 {u:08x} 00000003"));
    imp.command(&format!("03 00000003 {u:08x}"));

    // A probe may come before the ready line drops.
    while imp.datagram()[8..] != hex("0001 0001") {}
    assert_eq!(client.finish(b"").code, 2);
}

#[test]
fn a_message_is_not_sent_again_after_the_receivers_cls() {
    let (mut imp, server, s) = dialogue();
    imp.withholds = Some(45);
    imp.ignores_probes = true;
    imp.command("04 2d 0002 00000010");
    assert_eq!(imp.data().text, b"30");

    imp.command(&format!("03 000003ec {:08x}", s + 1));
    imp.answer(9, 45, 3);
    imp.expect(&format!("03 {:08x} 000003ec", s + 1));
    imp.expect_no_data();
    assert_logs(&server, "host 3: it closed a connection before our last message came");
}

#[test]
fn a_second_cls_is_an_error() {
    let (mut imp, _server, s) = dialogue();
    imp.withholds = Some(45);
    imp.ignores_probes = true;
    imp.command("04 2d 0002 00000010");
    assert_eq!(imp.data().text, b"30");

    let close = format!("03 000003ec {:08x}", s + 1);
    imp.command(&format!("{close} {close}"));
    imp.expect(&format!("0b 05 {close} 00"));
}

#[test]
fn a_wrong_rts_does_not_take_a_link_from_its_connection() {
    let (mut imp, _server, _) = greeted();
    imp.command("01 000007d0 00000005 2e");
    imp.expect("02 00000005 000007d0 20");

    imp.command("01 000007d0 00000005 2d");
    imp.expect("0b 03 01000007d0000000052d");
    imp.send(2, b"BYE\r\n");
    assert!(imp.data().text.starts_with(b"231 "));
}

#[test]
fn a_request_that_is_withdrawn_as_we_accept_it_frees_its_sockets_and_its_link() {
    let (mut imp, _server) = Scripted::serving("rfc407");
    imp.command("01 000003ea 00000005 2a");
    imp.expect("02 00000005 000003ea 20");

    imp.command("03 000003ea 00000005");
    imp.expect("03 00000005 000003ea");
    imp.contact(5, 8);
}

#[test]
fn a_host_that_asks_faster_than_it_can_be_answered_is_reset() {
    let (mut imp, _server) = Scripted::serving("rfc407");
    imp.withholds = Some(0);
    imp.ignores_probes = true;
    imp.command("09 01");
    imp.expect("0a 01");

    // Each withdrawn request needs a CLS. The last message brings them to 1,026.
    for round in 0..171 {
        imp.command(&"01 000003ea 0000004f 2a  03 000003ea 0000004f".repeat(6));
        if round % 16 == 0 {
            imp.wait_until_read();
        }
    }

    imp.withholds = None;
    imp.answer(5, 0, 0);
    imp.expect("0c");
    imp.command("0d");
    imp.contact(5, 8);
}
