//! From a capture to sessions, events and findings.

pub mod capture;
pub mod check;
pub mod pipeline;
pub mod reassembly;
pub mod session;
pub mod streams;
