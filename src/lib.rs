//! The `rjescope` program. To decode the protocols in your own, use `rjescope-dissectors`.

mod analysis;
mod batch;
mod capture;
mod cli;
mod client;
mod conform;
mod deck;
mod extract;
mod folder;
#[cfg(fuzzing)]
pub mod fuzzing;
#[cfg(all(test, not(fuzzing)))]
mod fuzzing;
mod hosts;
mod jcl;
mod judging;
mod link;
mod mover;
mod net;
mod output;
mod page;
mod program;
mod replay;
mod script;
mod server;
mod session;
mod talk;
mod transport;

pub use cli::main;
