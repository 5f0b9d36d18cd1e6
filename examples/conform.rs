//! Runs a part of the conformance suite against a server: `cargo run --example conform`.

use std::time::Duration;

use rjescope::{Error, Protocol, Server, Suite, Target};

fn main() -> Result<(), Error> {
    // Start your own server here.
    let server = Server::builder(Protocol::Rfc114).user("ann", "").start()?;

    let target = Target::new(Protocol::Rfc114, server.address())
        .login("ann", "")
        .timeout(Duration::from_secs(60));
    let report = Suite::new().only("request").deny_warnings().run(&target)?;

    println!("{report}");
    report.assert_passed();
    Ok(())
}
