//! The servers on a network in memory, where minutes pass at once.

use rjescope_dissectors::Protocol;

use crate::transport::memory::Memory;

/// A server with its usual settings. RFC 114 and 725 keep their files in `root`.
pub fn serve(protocol: Protocol, root: &std::path::Path) -> anyhow::Result<Memory> {
    Ok(Memory::new(super::usual(protocol, root, Default::default(), Default::default())?))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rjescope_dissectors::Side;
    use rjescope_dissectors::netrjs::Device;
    use rjescope_dissectors::recognize::Service;

    use super::*;
    use crate::peer::client::netrjs::Terminal;
    use crate::peer::dialogue::{Dialogue, Received};
    use crate::transport::ConnId;

    fn with_server(protocol: Protocol, test: impl FnOnce(&mut Dialogue<'_>)) {
        let root = tempfile::tempdir().unwrap();
        test(&mut Dialogue::new(
            &mut serve(protocol, root.path()).unwrap(),
            Duration::from_secs(3600),
        ));
    }

    /// The reply codes up to the close, and the minute at which that came.
    fn until_closed(dialogue: &mut Dialogue<'_>, conn: ConnId) -> (Vec<u16>, u64) {
        let mut codes = Vec::new();
        loop {
            match dialogue.receive(conn, "the close").unwrap() {
                Received::Closed(_) => return (codes, dialogue.net.now().as_secs() / 60),
                Received::Reply(reply) => codes.push(reply.code.0),
                _ => {}
            }
        }
    }

    #[test]
    fn silent_users_are_sent_away_in_time() {
        for (protocol, said, codes, minutes) in [
            (Protocol::Rfc407, "USER a\n", &[300, 301, 430][..], 3),
            (Protocol::Rfc407, "USER a\r\nPASS b\r\n", &[300, 330, 230, 434], 30),
            (Protocol::Rfc725, "", &[220, 421], 3),
            (Protocol::Rfc477, "", &[300], 3),
            (Protocol::Rfc740, "", &[], 3),
            (Protocol::Rfc114, "", &[], 30),
        ] {
            with_server(protocol, |dialogue| {
                let conn = dialogue.connect(Memory::ADDRESS).unwrap();
                dialogue.attach(conn, Service::from(protocol).dissector(), Side::Client);
                dialogue.send(conn, said.as_bytes());
                assert_eq!(until_closed(dialogue, conn), (codes.to_vec(), minutes), "{protocol}");
            });
        }
    }

    #[test]
    fn a_silent_reader_is_closed_after_five_minutes() {
        with_server(Protocol::Rfc740, |dialogue| {
            let (terminal, _) =
                Terminal::connect(dialogue, Memory::ADDRESS, Default::default(), None).unwrap();
            dialogue.say(terminal.console, "SIGNON ANN");
            let reader = terminal.open(dialogue, Device::READER).unwrap();
            assert_eq!(until_closed(dialogue, reader).1, 5);
        });
    }
}
