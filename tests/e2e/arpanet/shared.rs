//! Our NCP and the stand-in against recordings of real IMPs and another NCP.

use std::collections::BTreeMap;
use std::net::UdpSocket;
use std::sync::Arc;

use super::Listening;
use super::scripted::Scripted;
use crate::shared;
use crate::support::hex;
use crate::support::timing::PATIENCE;

/// The datagrams of a recording on loopback, with the ports that they came from and went to.
fn datagrams(capture: &[u8]) -> Vec<(u16, u16, Vec<u8>)> {
    let mut found = Vec::new();
    let mut rest = &capture[24..];
    while let Some((header, after)) = rest.split_first_chunk::<16>() {
        let length = u32::from_le_bytes(header[8..12].try_into().unwrap()) as usize;
        let packet;
        (packet, rest) = after.split_at(length);

        let Some(at) = packet.windows(4).position(|bytes| bytes == b"H316") else { continue };
        let port = |at: usize| u16::from_be_bytes([packet[at], packet[at + 1]]);
        found.push((port(at - 8), port(at - 6), packet[at..].to_vec()));
    }
    found
}

#[test]
#[ignore = "needs ../shared"]
fn it_takes_what_linux_ncp_sent_in_a_recorded_icp() {
    let recorded = datagrams(&shared::read("ncp/04-rje.pcap"));
    let (mut imp, _server) = Scripted::serving("rfc407");

    // What host 3 sent on the control link, up to its first allocation for the dialogue.
    let mut s = 0u32;
    for (_, _, datagram) in recorded.iter().filter(|(from, ..)| *from == 22004).take(6) {
        let mut text = datagram[21..21 + usize::from(datagram[19])].to_vec();
        if matches!(text[..], [1 | 2, _, _, _, _, 0, 0, 0, 128 | 129, _]) {
            let socket = s + u32::from(text[8] - 128);
            text[5..9].copy_from_slice(&socket.to_be_bytes());
        }
        imp.send(datagram[14], &text);

        if text.starts_with(&[4, 42]) {
            s = u32::from_be_bytes(imp.data().text.try_into().unwrap());
        }
    }

    let greeting = imp.data();
    assert_eq!(greeting.link, 45);
    assert!(greeting.text.starts_with(b"300 "));
}

#[test]
#[ignore = "needs ../shared"]
fn the_stand_in_answers_as_the_recorded_imps_did() {
    for name in ["01-ping", "02-refused", "03-finger", "04-rje", "06-telnet", "08-netrjs"] {
        // What counts lies between the greetings and the first ready line that drops.
        let recorded: Vec<_> = datagrams(&shared::read(&format!("ncp/{name}.pcap")))
            .into_iter()
            .skip_while(|(.., datagram)| datagram.get(12) != Some(&0))
            .take_while(|(.., datagram)| datagram[11] & 2 != 0)
            .collect();
        let folder = Arc::new(tempfile::tempdir().unwrap());

        // Each host sends to the port below its own. Its number shows in what the other one sends.
        let is_host = |port: u16| port.is_multiple_of(2);
        let mut numbers = BTreeMap::new();
        for (_, to, datagram) in recorded.iter().filter(|(from, ..)| !is_host(*from)) {
            if let [0, 2, 0, sender, ..] = datagram[10..]
                && let Some((other, ..)) =
                    recorded.iter().find(|(from, ..)| is_host(*from) && from != to)
            {
                numbers.entry(*other).or_insert(sender);
            }
        }

        let hosts: Vec<_> = numbers.values().map(|number| format!("{number}:0:0")).collect();
        let imp = Listening::start("imp", &format!("imp {}", hosts.join(" ")), 2, &folder);
        let mut sockets = BTreeMap::new();
        for (port, place) in numbers.keys().zip(&imp.places) {
            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            socket.connect(place.split(' ').next().unwrap()).unwrap();
            socket.set_read_timeout(Some(PATIENCE)).unwrap();

            // A message to an IMP that does not exist shows that the ready line has been seen.
            socket.send(&hex("48333136 00000000 0003 0003 003f0000")).unwrap();
            socket.recv(&mut [0; 64]).unwrap();
            sockets.insert(*port, socket);
        }

        // A host waits for each answer here, so that no buffer overflows.
        let mut found: BTreeMap<u16, Vec<Shape>> = BTreeMap::new();
        for (from, _, datagram) in recorded.iter().filter(|(from, ..)| is_host(*from)) {
            sockets[from].send(datagram).unwrap();
            let found = found.entry(*from).or_default();
            loop {
                found.push(next_shape(&sockets[from]));
                if matches!(found.last(), Some((_, 3, Some(_)))) {
                    break;
                }
            }
        }

        // Real IMPs take their time, so the order of the datagrams is not compared.
        for (port, mut found) in found {
            let theirs = recorded.iter().filter(|(_, to, _)| *to == port);
            let mut expected: Vec<_> = theirs.map(|(.., datagram)| shape(datagram)).collect();
            while found.len() < expected.len() {
                found.push(next_shape(&sockets[&port]));
            }

            expected.sort();
            found.sort();
            assert_eq!(found, expected, "{name}, port {port}");
        }
    }
}

/// A datagram's length, its flags, and its first four bytes of message.
type Shape = (usize, u8, Option<Vec<u8>>);

fn shape(datagram: &[u8]) -> Shape {
    (datagram.len(), datagram[11], datagram.get(12..16).map(<[u8]>::to_vec))
}

fn next_shape(socket: &UdpSocket) -> Shape {
    let mut buffer = [0; 256];
    let length = socket.recv(&mut buffer).unwrap();
    shape(&buffer[..length])
}
