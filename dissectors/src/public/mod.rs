//! The documented types, which stay as they are from release to release.
//!
//! Each is a thin cover over the crate's hidden types, so that those are free to change. No byte
//! layout is known here. What the hidden encoders would cut or replace in silence is an error here.

mod channel;
mod charset;
mod checker;
mod data;
mod error;
mod fields;
mod lines;
mod transaction;

pub use channel::{ChannelFormat, Device};
pub use charset::Charset;
pub use checker::{Checker, Finding, Severity};
pub use data::{DataFormat, Layout, Mode};
pub use error::FormatError;
pub use fields::{Fields, FieldsCollector, Number, Value};
pub use lines::{encode_line, encode_reply};
pub use transaction::Transaction;
