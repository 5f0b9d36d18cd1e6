use rjescope_dissectors::Protocol::{Rfc407, Rfc740};
use rjescope_dissectors::Side;

use crate::support::{Step, client, dissect, outline, server};

#[test]
fn controls_of_both_telnets_leave_the_line_whole() {
    let events = dissect(
        Rfc407,
        &[client(b"\xff\xfd\x01US\x82ER a\xff\xfa\x18\x00\xff\xffx\xff\xf0b\r\x82\n")],
    );
    assert_eq!(outline(&events, "name"), ["DO", "NOP", "SB", "NOP", "<rje.command>"]);
    assert_eq!((events[4].get("text"), events[4].offset), (Some("USER ab"), 3));
}

#[test]
fn erase_commands_edit_and_utf8_is_not_taken_for_signals() {
    let events = dissect(Rfc407, &[client(b"junk\xff\xf8OP \xc3\x84x\xff\xf7\xff\xff\r\n")]);
    assert_eq!(events[2].get("text"), Some("OP Ä?"));
}

#[test]
fn a_lone_cr_or_lf_is_ignored_inside_a_line() {
    assert_eq!(outline(&dissect(Rfc407, &[client("US\nER\r a\r\0nn\r\n")]), "text"), ["USER ann"]);
}

#[test]
fn a_peer_that_ends_lines_with_lf_is_read_and_marked() {
    let events = dissect(
        Rfc407,
        &[client("USER a\nPASS b\n"), server("330 x\r\n230 y\r\n"), client("BYE\n")],
    );
    assert_eq!(outline(&events, "text"), ["USER a", "PASS b", "x", "y", "BYE"]);
    assert_eq!(
        outline(&events, "line_end"),
        ["bare LF", "bare LF", "<rje.reply>", "<rje.reply>", "bare LF"]
    );
    assert_eq!((events[1].offset, events[3].get("answers")), (7, Some("PASS")));
}

#[test]
fn an_endless_line_is_malformed_and_the_next_is_read() {
    let events = dissect(Rfc407, &[client(format!("OP {}\r\nBYE\r\n", "x".repeat(20_000)))]);
    assert_eq!(outline(&events, "verb"), ["<malformed>", "<malformed>", "BYE"]);
    assert_eq!(events[2].offset, 20_005);
}

#[test]
fn after_a_gap_only_a_known_message_is_trusted() {
    let events = dissect(
        Rfc407,
        &[client("USER a"), Step::Gap(Side::Client, 9), client("word\r\nBYE\r\nST")],
    );
    assert_eq!(
        outline(&events, "verb"),
        ["<fragment>", "<gap>", "<fragment>", "BYE", "<malformed>"]
    );
    assert_eq!(events.iter().map(|event| event.offset).collect::<Vec<_>>(), [0, 6, 15, 21, 26]);
}

#[test]
fn the_netrjs_console_edits_as_appendix_b_says() {
    let long = format!("MSG {}\r\n", "x".repeat(140));
    let events = dissect(
        Rfc740,
        &[client("junk\x18MSG\t\x07[a]~b\x08\r\n"), client(long), client("STAT\x03")],
    );
    assert_eq!(
        (events[0].get("text"), events[0].get("received")),
        (Some("MSG [a]~"), Some("MSG ?a?~"))
    );
    assert_eq!(
        (events[1].get("text").unwrap().len(), events[1].get("truncated")),
        (133, Some("true"))
    );
    assert_eq!(events[2].get("line_end"), Some("Control-C"));
}
