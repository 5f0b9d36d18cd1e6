//! Starts a server on a free port, and runs a job on it: `cargo run --example serve`.
//!
//! To test your own client, give it `server.address()` in place of the call to `submit`.

use rjescope::{Error, ErrorKind, Protocol, Server};

const DECK: &str = include_str!("../captures/hello.jcl");

fn main() -> Result<(), Error> {
    let server = Server::builder(Protocol::Rfc407).user("ann", "sesame").start()?;
    println!("listening on {}", server.address());

    let job = server.target().submit(DECK)?;
    println!("{}", job.listing());
    assert!(job.listing().contains("HELLO, ARPANET"));
    assert!(job.punched().contains("ONE PUNCHED CARD"));

    let refused = server.target().login("ann", "guess").submit(DECK).unwrap_err();
    println!("{refused}");
    assert_eq!(refused.kind(), ErrorKind::Refused);

    // The server stops here, when it is dropped.
    Ok(())
}
