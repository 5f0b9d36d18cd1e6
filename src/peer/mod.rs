//! The servers and the clients.
//!
//! A [`server`] reacts to inputs and never waits. A [`client`] is a sequence of steps, and waits
//! for each answer through a [`dialogue`]. Both move files with a [`transfer`].

pub mod client;
pub mod dialogue;
pub mod server;
pub mod transfer;
