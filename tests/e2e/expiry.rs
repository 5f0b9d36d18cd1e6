//! Connections that are silent for long: which are taken for dead, and what becomes of them.

use crate::identity::timed;
use crate::support::wire::{ACK, Wire};
use crate::support::{Run, pick, rjescope};

/// In milliseconds.
const HOUR: u32 = 3_600_000;
const WARNING: &str = "1 connection taken for dead after 24 hours without a packet";

/// Checks a capture in which a terminal says `before`, is silent, and then says `after`. Another
/// connection has a packet at each of the `busy_hours`, and the terminal is back an hour later.
fn check_with_silence(before: &str, busy_hours: impl Iterator<Item = u32>, after: &str) -> Run {
    let mut wire = Wire::default();
    let terminal = wire.call(5);
    wire.talk(terminal, before);
    let (other, _) = wire.call(80);

    let mut hours = vec![0; wire.packets.len()];
    for hour in busy_hours {
        wire.segment(other, ACK, b"");
        hours.push(hour);
    }

    wire.talk(terminal, after);
    wire.close(terminal.1);
    hours.resize(wire.packets.len(), hours[hours.len() - 1] + 1);

    let times = hours.into_iter().map(|hour| (hour + 1) * HOUR);
    rjescope("check - --format jsonl", &timed(times.zip(wire.packets)))
}

const LOG_ON: &str = "< 300 Ready\n> USER ANN\n< 230 Logged on";
const LOG_OFF: &str = "> STATUS\n< 160 Up\n> BYE\n< 231 Bye";

#[track_caller]
fn assert_one_whole_session(run: Run) {
    assert_eq!(run.err, "");
    let lines = run.ok().json();
    assert_eq!(pick(&lines, "summary", "messages"), ["7"]);
    assert_eq!(pick(&lines, "summary", "not_judged"), ["[]"]);
}

#[test]
fn a_terminal_keeps_its_session_for_a_day() {
    assert_one_whole_session(check_with_silence(LOG_ON, 1..=24, LOG_OFF));
}

#[test]
fn a_jump_of_the_clock_ends_no_session() {
    assert_one_whole_session(check_with_silence(LOG_ON, 1000..1005, LOG_OFF));
}

#[test]
fn a_terminal_that_comes_back_after_days_is_not_faulted() {
    let lines = check_with_silence(LOG_ON, 1..=50, LOG_OFF).says(0, WARNING).json();

    assert!(pick(&lines, "finding", "rule").is_empty());
    assert_eq!(pick(&lines, "summary", "messages"), ["3", "4"]);

    let not_judged = pick(&lines, "summary", "not_judged");
    assert!(not_judged[0].contains("how the session ends"), "{not_judged:?}");
    assert!(not_judged[1].contains("the start of a connection"), "{not_judged:?}");
}

/// The last reply is held back in case it is continued, so only the expiry brings it out.
#[test]
fn a_dead_session_keeps_its_findings() {
    let before = format!("{LOG_ON}\n> BYE\n< 200 OK");
    let lines = check_with_silence(&before, 1..=50, "").says(1, WARNING).json();

    assert_eq!(pick(&lines, "finding", "rule"), ["rje.reply-code"]);
}
