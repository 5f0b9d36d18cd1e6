//! What every other layer may use: addresses, files, child processes and the log.
//!
//! Nothing here knows of sessions, jobs or captures.

pub mod address;
pub mod credentials;
pub mod files;
pub mod folder;
pub mod hosts;
pub mod log;
pub mod program;
pub mod style;
pub mod worker;
