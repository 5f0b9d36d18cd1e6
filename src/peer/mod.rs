//! The servers and the clients.

pub mod client;
pub mod dialogue;
pub mod server;
pub mod transfer;
