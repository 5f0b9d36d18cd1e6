//! From a capture to sessions, events and findings.
//!
//! Data flows one way, in a single pass:
//!
//! 1. [`capture`] reads packets from a file, a pipe or an interface.
//! 2. [`reassembly`] turns TCP segments and NCP messages into the byte streams of [`streams`].
//! 3. [`session`] decides what each connection speaks, runs its dissector, and groups the
//!    connections that belong together. An observer receives the events.
//! 4. [`check`] is an observer that compares the events with the RFCs.
//!
//! [`pipeline`] joins these steps, and [`files`] makes one capture of several files. `reading` runs
//! the first two steps. Where it has a thread of its own, `handover` carries its streams to the rest.

pub mod capture;
pub mod check;
pub mod files;
mod handover;
pub mod pipeline;
mod reading;
pub mod reassembly;
pub mod session;
pub mod streams;
