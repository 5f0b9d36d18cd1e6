//! The documented interface for Rust programs and their tests.
//!
//! It stands beside the command line, on the same layers. A builder only notes what it is told,
//! and the call that does the work reports any mistake. Results are copied into plain types of this
//! layer, so that no type of another layer or crate becomes a promise.
//!
//! Nothing here prints, installs a signal handler or changes a limit of the process.

mod capture;
mod collect;
mod error;
mod items;
mod judgement;
mod options;
mod replay;
mod report;
mod server;
mod submit;
mod suite;
mod target;

pub use capture::{Capture, Dissection};
pub use error::{Error, ErrorKind};
pub use items::{Connection, Endpoint, Event, Finding, Item, Signal, Summary};
pub use judgement::Judgement;
pub use replay::Replay;
pub use report::{Case, Difference, Report, Verdict};
pub use server::{Server, ServerBuilder};
pub use submit::{Output, Submitted};
pub use suite::Suite;
pub use target::Target;
