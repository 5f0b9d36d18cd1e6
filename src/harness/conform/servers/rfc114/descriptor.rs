//! Section 1B: only the counts in a descriptor say where a transaction ends.

use std::time::Duration;

use rjescope_dissectors::rfc114::{DataType, Encoder, Kind};

use super::answer::{declined, required};
use super::data::{self, Data};
use super::user::User;
use crate::harness::conform::servers::{Case, Outcome, Run};

const KEPT: &str = "the file is stored, and comes back the same";

pub const CASES: &[Case] = &[
    Case::new(
        "descriptor.split",
        "A transaction may arrive in pieces, cut at any byte.",
        KEPT,
        split,
    ),
    Case::new(
        "descriptor.filler",
        "Filler after a request or a transfer is skipped, whatever its bits.",
        KEPT,
        filler,
    ),
    Case::new(
        "descriptor.most-filler",
        "There may be 255 bits of filler.",
        "the same bits come back; a refusal of binary data is a skip",
        most_filler,
    ),
    Case::new(
        "descriptor.in-data",
        "Data that looks like a transaction is data.",
        "the same bits come back; a refusal of binary data is a skip",
        in_data,
    ),
];

fn send_by_byte(run: &mut Run<'_>, user: &User, transaction: &Encoder) {
    const GAP: Duration = Duration::from_millis(2);

    let mut bytes = Vec::new();
    transaction.encode(&mut bytes);
    for byte in bytes {
        run.dialogue.send(user.conn, &[byte]);
        run.pause(GAP);
    }
}

fn split(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    user.new_file(run)?;
    let (file, parts) = (user.new_path(run), [Data::ascii("ONE\r\nTWO\r\n")]);

    send_by_byte(run, &user, &user.request(Kind::STORE, &file));
    required(user.expect(run, Kind::READY_TO_RECEIVE)?, "store")?;

    send_by_byte(run, &user, &parts[0].transfer(Kind::COMPLETE_FILE).filler(3, false));
    required(user.expect(run, Kind::SUCCESSFUL)?, "store")?;
    user.expect_file(run, &file, &parts)
}

fn filler(run: &mut Run<'_>) -> Outcome {
    let mut user = User::new(run)?;
    user.new_file(run)?;

    for (bytes, ones) in [(1, false), (3, true), (Encoder::MAX_FILLER_BYTES, true)] {
        let (file, parts) = (user.new_path(run), [Data::ascii("ONE\r\nTWO\r\n")]);

        user.send(run, &user.request(Kind::STORE, &file).filler(bytes, ones));
        required(user.expect(run, Kind::READY_TO_RECEIVE)?, "store")?;
        user.send(run, &parts[0].transfer(Kind::COMPLETE_FILE).filler(bytes, ones));
        required(user.expect(run, Kind::SUCCESSFUL)?, "store")?;

        user.expect_file(run, &file, &parts)?;
    }

    // A transaction without data may have filler too.
    let file = user.new_path(run);
    let parts = ["ONE", "", "TWO"].map(Data::ascii);
    let transfers: Vec<_> =
        data::transfers(&parts).into_iter().map(|part| part.filler(2, true)).collect();
    match user.put(run, Kind::STORE, &file, &transfers)? {
        Ok(()) => user.expect_file(run, &file, &parts),
        Err(_) => run.implied(|run| user.expect_no_file(run, &file)),
    }
}

fn binary_kept(run: &mut Run<'_>, data: Data, transfer: Encoder) -> Outcome {
    let mut user = User::new(run)?;
    let file = user.new_path(run);

    match user.put(run, Kind::STORE, &file, &[transfer])? {
        Ok(()) => user.expect_file(run, &file, &[data]),
        Err(refusal) => declined(&refusal, "binary data"),
    }
}

fn most_filler(run: &mut Run<'_>) -> Outcome {
    let data = Data::noise(DataType::BINARY, 17, 7);
    let transfer = data.transfer(Kind::COMPLETE_FILE).filler(Encoder::MAX_FILLER_BYTES, true);
    binary_kept(run, data, transfer)
}

fn in_data(run: &mut Run<'_>) -> Outcome {
    let mut bytes = Vec::new();
    for kind in [Kind::LAST_PART, Kind::UNSUCCESSFUL, Kind::SUCCESSFUL] {
        Encoder::empty(kind).encode(&mut bytes);
    }

    let data = Data { data_type: DataType::BINARY, bits: bytes.len() * 8, bytes };
    let transfer = data.transfer(Kind::COMPLETE_FILE);
    binary_kept(run, data, transfer)
}
