//! The file transfer protocol of RFC 114.
//!
//! Both sides send [`Transaction`]s over one connection. Each is a [`Descriptor`], data and filler,
//! all counted in bits. The user sends a request, the server responds, a file follows as transfers,
//! and the server ends the request with a terminate. An [`Encoder`] builds a transaction.
//! [`Packer`] and [`Unpacker`] convert between a local file and transfers.

pub(crate) mod check;
mod data_type;
pub(crate) mod describe;
mod descriptor;
mod encoder;
mod file;
mod number;
mod pathname;
mod refiller;
mod refusal;
mod stream;
mod transaction;

pub use data_type::{Content, DataType};
pub use descriptor::{Descriptor, Kind, Status};
pub use encoder::Encoder;
pub use file::{Packer, Progress, Unpacker};
pub use number::Number;
pub use pathname::{Name, NameError, Operand};
pub use refiller::Refiller;
pub(crate) use stream::{Stream, sniff};
pub use transaction::Transaction;
