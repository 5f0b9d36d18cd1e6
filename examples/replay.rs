//! Replays a script and a capture against a server: `cargo run --example replay`.

use std::time::Duration;

use rjescope::{Error, Protocol, Replay, Server, Target};

const SCRIPT: &str = "rjescope-script 1
session rfc407
< 300 Ready
> USER ${user}
< 330 Password?
> PASS ${password}
< 230 Welcome
> BYE
< 231 Goodbye
";

fn main() -> Result<(), Error> {
    // Start your own server here.
    let server = Server::builder(Protocol::Rfc407).user("ann", "sesame").start()?;
    let target = Target::new(Protocol::Rfc407, server.address())
        .login("ann", "sesame")
        .timeout(Duration::from_secs(60));

    Replay::script(SCRIPT).run(&target)?.assert_passed();
    Replay::file("captures/telnet.pcap").run(&target)?.assert_passed();

    // With another password the server differs from the script, and the report says where.
    let report = Replay::script(SCRIPT).run(&target.login("ann", "guess"))?;
    println!("{report}");
    assert!(!report.passed());

    let difference = &report.cases[0].differences[0];
    assert_eq!((difference.line, difference.connection.as_str()), (Some(7), "control"));
    Ok(())
}
