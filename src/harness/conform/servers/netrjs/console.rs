//! Appendix B: Telnet on the console.
//!
//! No answer has a fixed wording, but SIGNOFF closes the console. So most cases type it in some
//! odd way, and see whether the server has understood.

use rjescope_dissectors::netrjs::console::{ConsoleLine, MAX_INPUT};
use rjescope_dissectors::telnet::Command;

use super::session::{expect_outputs_closed, open_outputs};
use super::terminal::{Terminal, WATCH, optional_wait, sign_on_line};
use crate::harness::conform::servers::{Case, Outcome, Run, quoted, skip};

const CLOSES: &str = "the console closes, since the line reads SIGNOFF";

pub const CASES: &[Case] = &[
    Case::new("console.split-command", "A command may arrive in pieces.", CLOSES, split_command),
    Case::new(
        "console.merged-commands",
        "Commands that arrive together are each carried out.",
        "the console closes, since the last is SIGNOFF",
        merged_commands,
    ),
    Case::new("console.backspace", "BS deletes a character.", CLOSES, backspace),
    Case::new(
        "console.cancel",
        "CAN deletes the line.",
        "a SIGNOFF before it has no effect, and one after it closes the console",
        cancel,
    ),
    Case::new(
        "console.interrupt",
        "Control-C ends the session.",
        "the console and the open channels close, without a line end",
        interrupt,
    ),
    Case::new(
        "console.tab",
        "HT is a single space.",
        "a SIGNON with a tab for its blank is accepted, and BS deletes a tab",
        tab,
    ),
    Case::new("console.controls", "All other control characters are ignored.", CLOSES, controls),
    Case::new(
        "console.telnet",
        "Telnet controls are ignored.",
        "a NOP in SIGNOFF changes nothing; if an option's offer does, that is a warning",
        telnet_controls,
    ),
    Case::new(
        "console.long-line",
        "A line is cut at 133 characters, and the session goes on.",
        "a SIGNOFF from column 134 on has no effect",
        long_line,
    ),
    Case::new(
        "console.full-line",
        "All of a line of 133 characters is read.",
        "a SIGNOFF that ends in column 133 closes the console; a skip if no blank may precede it",
        full_line,
    ),
    Case::new(
        "console.unknown-command",
        "After an unknown command or an empty line, the session goes on.",
        "any message or none, and then a job runs",
        unknown_command,
    ),
    Case::new(
        "console.graphics",
        "The six graphics that EBCDIC lacks become question marks, and the others stay.",
        "a MSG to the terminal itself shows that, else a warning; a skip if none comes",
        graphics,
    ),
];

/// Sends `pieces` one by one, and fails unless the server takes them for SIGNOFF.
fn signs_off(run: &mut Run<'_>, pieces: &[&[u8]], how: &str) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;

    for piece in pieces {
        run.dialogue.send(terminal.console, piece);
        terminal.settle(run);
    }
    terminal.expect_close(run, &format!("SIGNOFF {how}"))
}

fn split_command(run: &mut Run<'_>) -> Outcome {
    signs_off(run, &[b"S", b"IGN", b"OFF\r", b"\n"], "in four pieces")
}

fn merged_commands(run: &mut Run<'_>) -> Outcome {
    signs_off(run, &[b"STATUS\r\nSTATUS\r\nSIGNOFF\r\n"], "behind two other commands")?;
    signs_off(run, &[b"STATUS\r\nSIGN", b"OFF\r\n"], "that starts behind another command")
}

fn backspace(run: &mut Run<'_>) -> Outcome {
    signs_off(run, &[b"SIGNOX\x08FF\r\n"], "typed with BS")?;
    signs_off(run, &[b"\x08SIGXYZ\x08", b"\x08\x08NOFF\r\n"], "typed with BS first and thrice")
}

fn cancel(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;

    terminal.say(run, "SIGNOFF\x18");
    terminal.expect_open(run, "a SIGNOFF that CAN has deleted")?;

    terminal.say(run, "SOME JUNK\x18MORE\x18SIGNOFF");
    terminal.expect_close(run, "SIGNOFF behind CAN")
}

fn interrupt(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    open_outputs(run, &mut terminal)?;

    run.dialogue.send(terminal.console, b"STAT\x03");
    terminal.expect_close(run, "Control-C")?;
    expect_outputs_closed(run, &terminal, "Control-C")
}

fn tab(run: &mut Run<'_>) -> Outcome {
    // The last case's session must be over, since this sign-on is not tried twice.
    run.pause(4 * WATCH);

    let mut terminal = Terminal::connect(run, run.login())?;
    terminal.say(run, &sign_on_line(run, &terminal.login).replacen(' ', "\t", 1));
    terminal.hear(run, optional_wait(run));
    terminal.listen(run, WATCH);
    terminal.expect_working(run)?;

    terminal.say(run, "SIGN\t\x08OFF");
    terminal.expect_close(run, "SIGNOFF with a tab that BS has deleted")
}

fn controls(run: &mut Run<'_>) -> Outcome {
    const WITH_A_MEANING: &[u8] = b"\x03\x08\t\n\r\x18";

    let ignored: Vec<u8> = (0..b' ').filter(|code| !WITH_A_MEANING.contains(code)).collect();
    let line = [b"SIGN", &ignored[..], b"OFF\r\n"].concat();
    signs_off(run, &[&line], "with control characters in it")
}

fn telnet_controls(run: &mut Run<'_>) -> Outcome {
    let [mut nop, mut offer] = [Vec::new(), Vec::new()];
    Command::NOP.encode(&mut nop);
    Command::OFFER.encode(&mut offer);

    signs_off(run, &[b"SIGN", &nop, b"OFF\r\n"], "with a Telnet NOP in it")?;

    // The RFC does not say which Telnet it means, and the old one has no options.
    run.implied(|run| {
        let mut terminal = Terminal::sign_on(run)?;
        run.dialogue.send(terminal.console, &offer);
        terminal.expect_open(run, "the offer of a Telnet option")?;
        terminal.sign_off(run)
    })
}

fn long_line(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;

    for start in ["STATUS", ""] {
        terminal.say(run, &format!("{start:MAX_INPUT$}SIGNOFF"));
    }
    terminal.say(run, &format!("STATUS{:2000}X", ""));
    terminal.expect_open(run, "lines of more than 133 characters")?;

    terminal.say(run, &format!("{:MAX_INPUT$}AND MORE", "SIGNOFF"));
    terminal.expect_close(run, "SIGNOFF at the start of a long line")
}

fn full_line(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    terminal.say(run, " SIGNOFF");
    if !terminal.closes_within(run, optional_wait(run)) {
        return skip("the server takes no blank before a command");
    }

    let line = format!("{:>MAX_INPUT$}\r\n", "SIGNOFF");
    signs_off(run, &[line.as_bytes()], "that ends in column 133")
}

fn unknown_command(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;

    for line in ["FROBNICATE", "", " ", "SIGNOF\x08\x08\x08\x08\x08\x08"] {
        terminal.say(run, line);
    }
    terminal.expect_open(run, "an unknown command and empty lines")?;
    terminal.expect_working(run)
}

fn graphics(run: &mut Run<'_>) -> Outcome {
    let mut terminal = Terminal::sign_on(run)?;
    let label = run.unique_name();
    let text = format!("{label}|~\\[]{{}}^`.");

    terminal.command(run, &format!("MSG {} {text}", terminal.login.name));
    terminal.listen(run, WATCH);
    let Some(line) = terminal.line_with(0, &label) else {
        return skip("MSG TERMINAL TEXT brings no message back, and the RFC gives no operands");
    };

    let expected = ConsoleLine::as_received(&text);
    if !line.contains(&expected) {
        run.warn(format_args!("a message with {}", quoted(&expected)), quoted(line));
    }
    Ok(())
}
