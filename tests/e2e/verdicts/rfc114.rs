//! Small file servers of RFC 114 that take only network ASCII, each with one habit.

use std::collections::HashMap;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, Mutex};

use super::{assert_verdict, listen};

const ASCII: u8 = b'A';
const STATUS: u8 = b'S';

#[derive(Clone, Copy, PartialEq)]
enum Habit {
    Plain,
    /// All connections have one open file.
    SharesOpenFile,
    /// A store empties its file before any data has come.
    WritesAtOnce,
    HasNoRetrieve,
}

type Shared<T> = Arc<Mutex<T>>;

struct Session {
    stream: TcpStream,
    habit: Habit,
    files: Shared<HashMap<Vec<u8>, Vec<u8>>>,
    open: Shared<Option<Vec<u8>>>,
}

impl Session {
    /// The next transaction's type, data type and data.
    fn receive(&mut self) -> io::Result<(u8, u8, Vec<u8>)> {
        let mut descriptor = [0; 9];
        self.stream.read_exact(&mut descriptor)?;
        let [kind, data_type, _, filler, _, high, middle, low, _] = descriptor;
        let bits = u32::from_be_bytes([0, high, middle, low]) as usize;

        let mut data = vec![0; (bits + usize::from(filler)) / 8];
        self.stream.read_exact(&mut data)?;
        data.truncate(bits / 8);
        Ok((kind, data_type, data))
    }

    fn send(&mut self, kind: u8, data_type: u8, data: &[u8]) -> io::Result<()> {
        let [_, high, middle, low] = (data.len() as u32 * 8).to_be_bytes();
        let descriptor = [kind, data_type, 0, 0, 0, high, middle, low, 0];
        self.stream.write_all(&[&descriptor, data].concat())
    }

    fn succeed(&mut self) -> io::Result<()> {
        self.send(b'+', ASCII, b"")
    }

    fn refuse(&mut self, status: u8) -> io::Result<()> {
        self.send(b'-', STATUS, &[status])
    }

    fn serve_request(&mut self) -> io::Result<()> {
        let (kind, _, name) = self.receive()?;
        let subject = self.open.lock().unwrap().clone().unwrap_or(name.clone());

        match kind {
            b'I' => Ok(()),
            b'S' => self.store(subject),
            b'R' if self.habit != Habit::HasNoRetrieve => self.retrieve(&subject),
            b'O' | b'C' => {
                *self.open.lock().unwrap() = (kind == b'O').then_some(name);
                self.succeed()
            }
            _ => self.refuse(b'T'),
        }
    }

    fn store(&mut self, name: Vec<u8>) -> io::Result<()> {
        if self.habit == Habit::WritesAtOnce {
            self.files.lock().unwrap().insert(name.clone(), Vec::new());
        }
        self.send(b'<', ASCII, b"")?;

        let (_, data_type, data) = self.receive()?;
        if data_type != ASCII {
            return self.refuse(b'D');
        }
        self.files.lock().unwrap().insert(name, data);
        self.succeed()
    }

    fn retrieve(&mut self, name: &[u8]) -> io::Result<()> {
        let file = self.files.lock().unwrap().get(name).cloned();
        let Some(data) = file else { return self.refuse(b'F') };

        self.send(b'>', ASCII, b"")?;
        self.send(b'*', ASCII, &data)?;
        self.succeed()
    }
}

fn serve(habit: Habit) -> u16 {
    let files = Shared::default();
    let open_for_all = Shared::default();

    listen(move |stream| {
        let is_shared = habit == Habit::SharesOpenFile;
        let open = if is_shared { Arc::clone(&open_for_all) } else { Shared::default() };
        let mut session = Session { stream, habit, files: Arc::clone(&files), open };
        while session.serve_request().is_ok() {}
    })
}

#[test]
fn an_open_file_that_connections_share_is_a_warning() {
    let id = "rfc114.isolation.open-at-once";
    assert_verdict(serve(Habit::Plain), id, "", "pass", "");
    assert_verdict(serve(Habit::SharesOpenFile), id, "", "warn", "expected  file C");
}

#[test]
fn a_file_that_a_refused_store_has_emptied_is_only_a_warning() {
    for id in ["rfc114.request.store-again", "rfc114.refusal.data-type"] {
        assert_verdict(serve(Habit::Plain), id, "", "pass", "");
        assert_verdict(serve(Habit::WritesAtOnce), id, "", "warn", "");
    }
}

#[test]
fn a_subset_may_lack_retrieve() {
    let port = serve(Habit::HasNoRetrieve);
    for id in ["request.store", "identify.with-request", "file.broken-retrieve"] {
        assert_verdict(port, &format!("rfc114.{id}"), "", "skip", "declines retrieve");
    }
}
