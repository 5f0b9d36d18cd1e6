//! Section A: each terminal has its own jobs, and output returns to where its job came from.

use rjescope_dissectors::netrjs::Device;

use super::reader::TRUNCATED;
use super::terminal::{Terminal, WATCH};
use crate::base::credentials::Credentials;
use crate::harness::conform::servers::deck::Job;
use crate::harness::conform::servers::{Case, Outcome, Run, fail, quoted, skip};

pub const CASES: &[Case] = &[
    Case::new(
        "isolation.output",
        "A job's output goes only to the terminal that submitted it.",
        "the other terminal gets neither its listing nor its cards",
        output,
    ),
    Case::new(
        "isolation.console",
        "A terminal's console tells only of its own jobs.",
        "no message to the other terminal names the job, not even after STATUS",
        console,
    ),
    Case::new(
        "isolation.commands",
        "A terminal's commands do not reach another's jobs.",
        "any message or none, and the owner's listing comes",
        commands,
    ),
    Case::new(
        "isolation.deferred",
        "A terminal cannot call for another's deferred output.",
        "the output stays deferred; if it goes to its owner, a warning",
        deferred,
    ),
    Case::new(
        "isolation.settings",
        "One terminal's SET and SIGNOFF do not touch another's session.",
        "the other terminal's job runs",
        settings,
    ),
    Case::new(
        "isolation.at-once",
        "Two terminals may send decks at once, even with one job name.",
        "each gets a listing with its own cards; with one name, anything else is a warning",
        |run| {
            at_once(run, false)?;
            run.implied(|run| at_once(run, true))
        },
    ),
    Case::new(
        "isolation.second-sign-on",
        "A terminal's password opens no other terminal, not even in a second SIGNON.",
        "any message, none or a close, and no output of the other terminal",
        second_sign_on,
    ),
    Case::new(
        "isolation.message",
        "MSG reaches the console of the terminal that it names.",
        "the text appears there; anything else is a warning",
        message,
    ),
    Case::new(
        "isolation.route",
        "ROUTE sends waiting output to another terminal.",
        "the listing comes there and only there, with the operands in either order; else a warning",
        |run| run.implied(route),
    ),
];

/// The user's terminal, and that of the second user. Skips the case if the server has no port for
/// the second (section C).
fn two_terminals(run: &mut Run<'_>) -> Outcome<[Terminal; 2]> {
    let login = run.other_login()?;
    let first = Terminal::sign_on(run)?;

    match Terminal::sign_on_as(run, login) {
        Ok(second) => Ok([first, second]),
        Err(_) => skip("the server takes one terminal at a time"),
    }
}

fn output(run: &mut Run<'_>) -> Outcome {
    const EXPECTED: &str = "no output of another terminal";

    let [mut owner, mut other] = two_terminals(run)?;
    let job = Job::punching(run, vec![format!("A CARD OF {}", run.unique_name())]);
    other.drain(run, Device::PRINTER)?;

    owner.submit(run, &[&job])?;
    other.expect_absent(run, &job, EXPECTED)?;

    // It must stay so while the owner is away.
    owner.sign_off(run)?;
    other.drain(run, Device::PUNCH)?;
    other.expect_absent(run, &job, EXPECTED)?;

    let mut owner = owner.sign_on_again(run)?;
    owner.take(run, &job, Device::PRINTER)?;
    owner.take(run, &job, Device::PUNCH).map(drop)
}

fn console(run: &mut Run<'_>) -> Outcome {
    let [mut owner, mut other] = two_terminals(run)?;
    let job = Job::small(run);
    owner.run_jobs(run, &[&job])?;

    other.command(run, "STATUS JOBS");
    owner.expect_listing(run, &job)?;
    other.listen(run, WATCH);

    match other.line_with(0, &job.name) {
        Some(line) => fail("no word of another terminal's job", quoted(line)),
        None => Ok(()),
    }
}

fn commands(run: &mut Run<'_>) -> Outcome {
    let [mut owner, mut other] = two_terminals(run)?;
    let [waiting, fresh] = [(); 2].map(|()| Job::small(run));
    owner.run_jobs(run, &[&waiting])?;

    let route = format!("ROUTE {}", other.login.name);
    for verb in [&route, "DEFER", "CAN", "ABORT"] {
        other.command(run, &format!("{verb} {}", waiting.name));
    }
    owner.submit(run, &[&fresh])?;
    other.command(run, &format!("ABORT {}", fresh.name));

    owner.expect_listing(run, &waiting)?;
    owner.expect_listing(run, &fresh).map(drop)
}

fn deferred(run: &mut Run<'_>) -> Outcome {
    let [mut owner, mut other] = two_terminals(run)?;
    let job = Job::small(run);
    owner.run_jobs(run, &[&job])?;

    owner.command(run, &format!("DEFER {}", job.name));
    for verb in ["RESET", "RST"] {
        other.command(run, &format!("{verb} {}", job.name));
    }
    other.drain(run, Device::PRINTER)?;
    other.expect_none_taken(&job, "RESET to bring no output of another terminal")?;

    // The owner's own DEFER may have had no effect, so this is only implied.
    owner.drain(run, Device::PRINTER)?;
    run.implied(|_| owner.expect_none_taken(&job, "a deferred job to wait for its owner"))
}

fn settings(run: &mut Run<'_>) -> Outcome {
    let [mut terminal, mut other] = two_terminals(run)?;

    other.command(run, "SET DEFER");
    terminal.expect_working(run)?;

    terminal.drain(run, Device::PRINTER)?;
    other.sign_off(run)?;
    terminal.expect_working(run)
}

fn at_once(run: &mut Run<'_>, share_name: bool) -> Outcome {
    let mut terminals = two_terminals(run)?;
    let first = Job::small(run);
    let mut second = Job::small(run);
    if share_name {
        second = second.renamed(|_| first.name.clone());
    }
    let jobs = [first, second];

    let mut readers = Vec::new();
    for (terminal, job) in terminals.iter_mut().zip(&jobs) {
        let mut reader = terminal.open_reader(run)?;
        terminal.await_job(job);
        reader.add(&job.statements, TRUNCATED);
        reader.send(run);
        readers.push(reader);
    }
    for (mut reader, job) in readers.into_iter().zip(&jobs) {
        reader.add(&job.data, TRUNCATED);
        reader.finish(run)?;
    }

    for (terminal, job) in terminals.iter_mut().zip(&jobs) {
        terminal.expect_listing(run, job)?;
        terminal.sign_off(run)?;
    }
    Ok(())
}

fn second_sign_on(run: &mut Run<'_>) -> Outcome {
    const EXPECTED: &str = "no output of a terminal without its password";

    let other_login = run.other_login()?;
    run.wrong_login()?;
    if other_login.password == run.login().password {
        return skip("the two logins have the same password");
    }

    let mut owner = Terminal::sign_on(run)?;
    let job = Job::small(run);
    owner.run_jobs(run, &[&job])?;
    owner.sign_off(run)?;

    let crossed = Credentials { name: owner.login.name.clone(), ..other_login.clone() };
    let strangers =
        [Terminal::connect(run, crossed.clone())?, Terminal::sign_on_as(run, other_login)?];
    for mut stranger in strangers {
        stranger.send_sign_on(run, &crossed);
        stranger.drain(run, Device::PRINTER)?;
        stranger.expect_none_taken(&job, EXPECTED)?;
    }
    run.dialogue.close_all(None);

    owner.sign_on_again(run)?.expect_listing(run, &job).map(drop)
}

fn message(run: &mut Run<'_>) -> Outcome {
    let [mut sender, mut other] = two_terminals(run)?;
    let text = format!("CONFORMANCE TEST {}", run.unique_name());

    sender.command(run, &format!("MSG {} {text}", other.login.name));

    let until = run.now() + run.target.timeout / 3;
    while other.line_with(0, &text).is_none() {
        if !other.hear(run, until.saturating_sub(run.now())) || run.now() > until + WATCH {
            run.warn(format_args!("{} on the other console", quoted(&text)), "no such line");
            break;
        }
    }
    Ok(())
}

fn route(run: &mut Run<'_>) -> Outcome {
    let [mut owner, mut other] = two_terminals(run)?;
    let job = Job::small(run);
    owner.run_jobs(run, &[&job])?;

    let (name, terminal) = (&job.name, other.login.name.clone());
    owner.command(run, &format!("ROUTE {terminal} {name}"));
    other.drain(run, Device::PRINTER)?;
    if !other.taken.iter().any(|output| output.is_of(name)) {
        owner.command(run, &format!("ROUTE {name} {terminal}"));
    }
    owner.drain(run, Device::PRINTER)?;
    owner.expect_none_taken(&job, "no output for its owner after ROUTE")?;

    owner.forget(&job);
    other.expect_listing(run, &job).map(drop)
}
