//! The dissectors and encoders, against bytes worked out from the RFCs.

mod chunking;
mod netrjs;
mod public;
mod rfc114;
mod rje;
mod support;
mod telnet;
mod transfer;
