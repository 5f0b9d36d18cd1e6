//! The file transfer protocol of RFC 114.

pub(crate) mod check;
mod data_type;
pub(crate) mod describe;
mod descriptor;
mod file;
mod number;
mod pathname;
mod refusal;
mod stream;
mod transaction;

pub use data_type::{Content, DataType};
pub use descriptor::{Descriptor, Kind, Status};
pub use file::{Packer, Progress, Unpacker};
pub use number::Number;
pub use pathname::{Name, NameError, Operand};
pub(crate) use stream::{Stream, sniff};
pub use transaction::{Encoder, Transaction};
