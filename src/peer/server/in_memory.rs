//! The servers on a network in memory, where minutes pass at once.

use rjescope_dissectors::Protocol;
use rjescope_dissectors::ftp::Era;

use super::Settings;
use super::ftp::{FtpServer, Homes};
use crate::transport::memory::Memory;

/// A server with its usual settings. RFC 114, RFC 725 and FTP keep their files in `root`.
pub fn serve(protocol: Protocol, root: &std::path::Path) -> anyhow::Result<Memory> {
    if protocol == Protocol::Ftp {
        let homes = Homes::open(root, Default::default())?;
        let server = FtpServer::new(Era::Rfc959, homes, Settings::default().limits);
        return Ok(Memory::new(Box::new(server)));
    }

    Ok(Memory::new(super::usual(protocol, root, Default::default(), Default::default())?))
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rjescope_dissectors::Side;
    use rjescope_dissectors::netrjs::{Device, Packer};
    use rjescope_dissectors::recognize::Service;

    use super::*;
    use crate::peer::client::netrjs::Terminal;
    use crate::peer::dialogue::{Dialogue, Received};
    use crate::transport::{ConnId, Input, Network};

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

    /// The inputs of `conn` in the next `seconds`, as text. Those of others are dropped.
    fn listen_to(net: &mut Memory, conn: ConnId, seconds: u64) -> String {
        let until = net.now() + Duration::from_secs(seconds);
        let mut text = String::new();
        while let Some((from, input)) = net.next(until) {
            if let (true, Input::Data(bytes)) = (from == conn, input) {
                text += &String::from_utf8_lossy(&bytes);
            }
        }
        text
    }

    #[test]
    fn output_that_is_not_read_for_five_minutes_is_kept() {
        // With the first window it stalls on the way, and with the second it is all acknowledged.
        for window in [1000, 1 << 20] {
            let root = tempfile::tempdir().unwrap();
            let net = &mut serve(Protocol::Rfc740, root.path()).unwrap();
            net.set_window(window);

            let console = net.connect(None, Memory::ADDRESS, 0);
            net.send(console, b"SIGNON ANN\r\n");
            let greeting = listen_to(net, console, 1);
            let base: u32 = greeting.split(['=', '\r']).nth(1).unwrap().parse().unwrap();
            let open = |net: &mut Memory, device: Device| {
                let port = base + u32::from(device.socket_offset());
                net.connect(None, Memory::ADDRESS.with_port(port), 0)
            };

            let mut packer = Packer::new(Device::READER, Default::default(), Default::default());
            let mut deck = Vec::new();
            packer.record(b"//J JOB", &mut deck);
            for _ in 0..300 {
                packer.record(&[b'X'; 80], &mut deck);
            }
            packer.finish(&mut deck);
            let reader = open(net, Device::READER);
            net.send(reader, &deck);

            let printer = open(net, Device::PRINTER);
            net.hold(printer, true);
            assert!(!listen_to(net, console, 290).contains("INTERRUPTED"));
            assert!(listen_to(net, console, 20).contains("JOB J INTERRUPTED"));

            let printer = open(net, Device::PRINTER);
            assert_eq!(listen_to(net, printer, 1).matches(&"X".repeat(80)).count(), 300);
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
