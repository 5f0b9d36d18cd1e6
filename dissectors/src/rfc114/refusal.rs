//! How a replayed RFC 114 server refuses a transaction that its recording does not have.

use super::{Encoder, Kind, Status};
use crate::refusal::Refusal;

impl Refusal {
    pub fn of_transaction(kind: Kind) -> Self {
        let status = match kind {
            Kind::IDENTIFY | Kind::UNSUCCESSFUL => None,
            _ if kind.is_request() => Some(Status::UNDEFINED),
            _ if kind.is_known() => Some(Status::SEQUENCE),
            _ => Some(Status::TRANSACTION_TYPE),
        };

        let mut bytes = Vec::new();
        if let Some(status) = status {
            Encoder::refusal(status).encode(&mut bytes);
        }
        Self { bytes, closes: false }
    }
}
