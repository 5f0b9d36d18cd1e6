//! Jobs on Hercules. Except in `emulator`, the test itself plays the reader, printer and punch.

mod devices;
mod emulator;
mod owners;
mod restarts;

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::path::PathBuf;

use tempfile::TempDir;

use super::netrjs::{PRINTER, Terminal, records};
use crate::support::live::{Port, Server};
use crate::support::timing::wait_for;

/// A reader on a socket, and a printer and a punch on files.
struct Machine {
    reader: Port,
    folder: TempDir,
}

impl Machine {
    fn new() -> Self {
        let machine = Self { reader: Port::new(), folder: tempfile::tempdir().unwrap() };
        fs::write(machine.path("printer"), "").unwrap();
        machine
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Starts a server for this machine. `%` in the arguments stands for the machine's folder.
    fn serve(&self, arguments: &str) -> Server {
        let mut arguments = format!("{arguments} --hercules-reader {} {SHORT_PAUSE}", self.reader);
        if !arguments.contains("--hercules-printer") {
            arguments += " --hercules-printer %/printer";
        }
        Server::start(&arguments.replace('%', self.folder.path().to_str().unwrap()))
    }

    /// Reads the next deck.
    fn read(&self) -> String {
        self.reader.accept().text()
    }

    fn append(&self, file: &str, bytes: impl AsRef<[u8]>) {
        let file = OpenOptions::new().create(true).append(true).open(self.path(file));
        file.unwrap().write_all(bytes.as_ref()).unwrap();
    }

    fn print(&self, text: &str) {
        self.append("printer", text);
    }
}

const SHORT_PAUSE: &str = "--hercules-pause 0.2";

/// The line of a separator page of JES2.
fn separator_line(edge: &str, number: u32, name: &str) -> String {
    let middle = "ROOM        9.05.00 AM 02 MAR 77  PRINTER1  SYS TEST";
    let job = format!("JOB {number:4}");
    format!("****A  {edge:^5}  {job}  {name:8}  {:20}  {middle}  {job}  {edge:^5}  A****", "")
}

fn separator(edge: &str, number: u32, name: &str) -> String {
    format!("\x0c{}\n", separator_line(edge, number, name))
}

fn listing(number: u32, name: &str, body: &str) -> String {
    format!("{}\x0c{body}\n{}", separator("START", number, name), separator("END", number, name))
}

/// Signs on, and submits a deck.
fn submit(server: &Server, user: &str, deck: &str) -> Terminal {
    let mut terminal = Terminal::sign_on(server, user);
    terminal.read(deck);
    terminal.console.until("CARDS READ\r\n");
    terminal
}

/// The lines of a terminal's next listing, without its separators.
fn printed(terminal: &Terminal) -> Vec<String> {
    let (mut lines, has_ended) = records(&terminal.open(PRINTER).rest());
    assert!(has_ended);
    lines.retain(|line| !line.starts_with("1****A  "));
    lines.split_off(1)
}

#[track_caller]
fn await_log(server: &Server, words: &str) {
    let found = wait_for(|| server.text("log").contains(words).then_some(()));
    assert!(found.is_some(), "expected `{words}` in: {}", server.text("log"));
}

/// Waits until the server has let go of the terminal's only job, whose output has been read.
fn await_delivery(mut terminal: Terminal) {
    let is_gone = || {
        terminal.console.send("STATUS\r\n").until(" HAS ");
        terminal.console.line().starts_with("NO JOBS").then_some(())
    };
    wait_for(is_gone).expect("the delivered job stays");
}
