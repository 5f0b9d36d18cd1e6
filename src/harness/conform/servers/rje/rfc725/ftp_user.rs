//! Moves a file to or from the FTP server that belongs to the server under test.

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::rje::{Attributes, Dialect, Transmission};
use rjescope_dissectors::transfer::Role;

use crate::harness::conform::servers::rje::socket::text_of;
use crate::harness::conform::servers::rje::user::NO_PASSWORD;
use crate::harness::conform::servers::{Outcome, Run, fail, skip};
use crate::job::batch::Login;
use crate::peer::transfer::{FtpFile, Place, RecordSource, Setup, Transfer, TransferEvent};

/// Tells the connections of a transfer from the dialogue's own.
const TAG: u64 = 1;

/// Stores `cards` in the file `name`. Without cards, it returns the lines that are there.
pub fn transfer(run: &mut Run<'_>, name: &str, cards: Option<&[String]>) -> Outcome<Vec<String>> {
    let place = Place::Ftp(file(run, name)?);
    let role = if cards.is_some() { Role::Deck } else { Role::Print };
    let records = cards.map(|cards| cards.iter().map(|card| Ebcdic.bytes(card)).collect());
    let source = records.map(RecordSource::cards);

    // Each transfer has its own tag, since the last one's connections may still be closing.
    let tag = TAG + run.now().as_micros() as u64 % u64::from(u32::MAX);
    let setup = Setup { role, source, dialect: Dialect::Rfc725, from: None, tag };
    let mut transfer = Transfer::new(place, setup, run.dialogue.net);

    let mut lines = Vec::new();
    loop {
        let (conn, input) = run.dialogue.tagged("the FTP server")?;
        if conn.tag != tag {
            continue;
        }

        for event in transfer.input(conn, input, run.dialogue.net) {
            match event {
                TransferEvent::Record(line) => lines.push(text_of(&line, None)),
                TransferEvent::Done => return Ok(lines),
                TransferEvent::Failed(failure) => {
                    return fail(format_args!("FTP to move the file {name}"), failure.reason);
                }
                _ => {}
            }
        }
    }
}

fn file(run: &Run<'_>, name: &str) -> Outcome<FtpFile> {
    let Some(server) = run.target.ftp.server else { return skip(NO_SERVER) };
    let login = run.login();

    Ok(FtpFile {
        server,
        name: name.into(),
        login: Login {
            user: Some(login.name),
            password: Some(login.password.unwrap_or(NO_PASSWORD.into())),
            account: run.target.account.clone(),
        },
        attributes: Attributes { transmission: Some(Transmission::Telnet), ebcdic: false },
        dialect: Dialect::Rfc725,
        restart: None,
    })
}

pub const NO_SERVER: &str = "it needs the server's own FTP server: give --ftp ADDR";
