//! The `rjescope` program. To decode the protocols in your own, use `rjescope-dissectors`.

mod analysis;
mod capture;
mod cli;
mod extract;
mod folder;
mod hosts;
mod jcl;
mod judging;
mod net;
mod output;
mod session;
mod transport;

pub use cli::main;
