//! Captures, servers and tests for the ARPANET's remote job entry protocols: RJE (RFC 360, 407,
//! 477, 725), NETRJS (RFC 740) and the first FTP (RFC 114). This is the `rjescope` program as a
//! library.
//!
//! | To | Take |
//! |---|---|
//! | Read a capture into events and findings | [`Capture`] |
//! | Judge a capture by its RFC | [`Capture::check`] |
//! | Keep a dissection as a snapshot | [`Capture::snapshot`] |
//! | Start a server inside a test | [`Server`] |
//! | Send a job to a server | [`Target::submit`] |
//! | Test a server against its RFC | [`Suite`] |
//! | Test a server against a script or a capture | [`Replay`] |
//! | Decode, encode or check a stream without I/O | [`dissectors`] |
//!
//! This runs a job, and checks the traffic that it made:
//!
//! ```
//! use rjescope::{Capture, Protocol, Server};
//!
//! let folder = tempfile::tempdir()?;
//! let traffic = folder.path().join("job.pcap");
//!
//! let server = Server::start(Protocol::Rfc740)?;
//! let job = server.target().record(&traffic).submit(std::fs::read("captures/hello.jcl")?)?;
//!
//! assert!(job.listing().contains("HELLO, ARPANET"));
//!
//! let judgement = Capture::file(&traffic).check()?;
//! judgement.assert_passed();
//! assert!(judgement.warnings.is_empty());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Only [`main`] prints or installs a signal handler. A method that has the name of one of the
//! program's flags does what that flag does.

#![warn(missing_docs)]

mod analyzer;
mod base;
mod cli;
mod harness;
mod job;
mod library;
mod output;
mod peer;
mod transport;

/// Makes doctests of the Rust blocks in the manual.
#[cfg(doctest)]
mod manual {
    #[doc = include_str!("../docs/library.md")]
    struct Library;

    #[doc = include_str!("../docs/snapshots.md")]
    struct Snapshots;
}

pub use cli::main;
#[cfg(fuzzing)]
#[doc(hidden)]
pub use harness::fuzzing;
pub use library::{
    Capture, Case, Connection, Difference, Dissection, Endpoint, Error, ErrorKind, Event, Finding,
    Item, Judgement, Output, Replay, Report, Server, ServerBuilder, Signal, Submitted, Suite,
    Summary, Target, Verdict,
};
#[doc(no_inline)]
pub use rjescope_dissectors as dissectors;
pub use rjescope_dissectors::{Charset, Device, Fields, Number, Protocol, Severity, Side, Value};
