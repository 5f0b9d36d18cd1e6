//! The real Hercules, with a stand-alone program in place of an operating system.
//!
//! The program reads each deck, prints its cards between two separator lines, and punches them.
//! The punch is in EBCDIC, so it shows which codes have arrived.

use std::collections::BTreeMap;
use std::fs::File;
use std::process::{Command, Stdio};

use rjescope_dissectors::codec::charset::Charset::Ebcdic;

use super::super::netrjs::{END_OF_DATA, PUNCH, READER, READER_RECORD, raw_records};
use super::*;
use crate::support::live::ReservedPort;
use crate::support::process::Process;
use crate::support::wire::transaction;

/// Assembles System/370 code for the lowest 4 KiB, where an address needs no base register.
#[derive(Default)]
struct Assembler {
    storage: Vec<u8>,
    /// The first pass finds the labels, and the second uses them.
    labels: BTreeMap<&'static str, u16>,
}

impl Assembler {
    fn label(&mut self, name: &'static str) {
        self.labels.insert(name, self.storage.len() as u16);
    }

    fn at(&self, label: &str) -> u16 {
        self.labels.get(label).copied().unwrap_or(0)
    }

    fn origin(&mut self, address: u16) {
        self.storage.resize(address.into(), 0);
    }

    fn data(&mut self, label: &'static str, bytes: &[u8]) {
        self.storage.resize(self.storage.len().next_multiple_of(8), 0);
        self.label(label);
        self.storage.extend(bytes);
    }

    /// An instruction of four bytes: its code, a register or mask, and an address.
    fn op(&mut self, code: u8, register: u8, address: u16) {
        self.storage.extend([code, register << 4]);
        self.storage.extend(address.to_be_bytes());
    }

    fn branch(&mut self, condition: u8, label: &str) {
        self.op(BC, condition, self.at(label));
    }

    /// An instruction that works from storage to storage.
    fn storage_op(&mut self, code: u8, lengths: u8, to: u16, from: u16) {
        self.storage.extend([code, lengths]);
        self.storage.extend([to, from].map(u16::to_be_bytes).concat());
    }

    /// A program status word of basic control mode that goes on at `label`, with no interruptions.
    fn psw(&mut self, address: u16, label: &str) {
        self.origin(address + 6);
        self.storage.extend(self.at(label).to_be_bytes());
    }

    /// A channel command word. A wrong length is no error.
    fn ccw(&mut self, label: &'static str, command: u8, buffer: &str, count: u8) {
        let [high, low] = self.at(buffer).to_be_bytes();
        self.data(label, &[command, 0, high, low, 0x20, 0, 0, count]);
    }

    /// Has a device carry out the channel command at `ccw`.
    fn call(&mut self, device: u16, ccw: &str) {
        self.op(LA, DEVICE_REGISTER, device);
        self.op(LA, CCW_REGISTER, self.at(ccw));
        self.op(BAL, RETURN_REGISTER, self.at("io"));
    }

    /// Branches if the last command has ended with a status bit of `mask`.
    fn branch_on_status(&mut self, mask: u8, label: &str) {
        self.storage.extend([TM, mask]);
        self.storage.extend(UNIT_STATUS.to_be_bytes());
        self.branch(NOT_ZERO, label);
    }
}

const LA: u8 = 0x41;
const BAL: u8 = 0x45;
const BC: u8 = 0x47;
const ST: u8 = 0x50;
const LPSW: u8 = 0x82;
const TM: u8 = 0x91;
const OI: u8 = 0x96;
const SIO: u8 = 0x9c;
const TIO: u8 = 0x9d;
const MVC: u8 = 0xd2;
const UNPK: u8 = 0xf3;
const AP: u8 = 0xfa;

/// Masks of condition codes.
const ALWAYS: u8 = 15;
const NOT_ZERO: u8 = 7;
const BUSY: u8 = 2;

const DEVICE_REGISTER: u8 = 2;
const CCW_REGISTER: u8 = 3;
const WAKE_REGISTER: u8 = 13;
const RETURN_REGISTER: u8 = 14;

/// Fixed places in storage.
const RESTART_PSW: u16 = 0x00;
const UNIT_STATUS: u16 = 0x44;
const CHANNEL_ADDRESS_WORD: u16 = 0x48;
const IO_PSW: u16 = 0x78;

const UNIT_CHECK: u8 = 0x02;
const END_OF_FILE: u8 = 0x01;

const CARD_READER: u16 = 0x00c;
const CARD_PUNCH: u16 = 0x00d;
const LINE_PRINTER: u16 = 0x00e;

/// The address that a register holds.
fn address_in(register: u8) -> u16 {
    u16::from(register) << 12
}

fn main_loop(a: &mut Assembler) {
    a.label("idle");
    a.op(BAL, WAKE_REGISTER, a.at("sleep"));
    a.label("start");
    a.call(CARD_READER, "read");
    a.branch_on_status(END_OF_FILE | UNIT_CHECK, "idle");

    // The separators get the next number, and the name from columns 3 to 10 of the JOB card.
    a.storage_op(AP, 0x20, a.at("number"), a.at("one"));
    for line in [a.at("start line"), a.at("end line")] {
        a.storage_op(UNPK, 0x32, line + 18, a.at("number"));
        a.op(OI, 0xf, line + 21);
        a.storage_op(MVC, 7, line + 24, a.at("card") + 2);
    }
    a.call(LINE_PRINTER, "new page");
    a.call(LINE_PRINTER, "print start");

    a.label("copy");
    a.call(LINE_PRINTER, "print card");
    a.call(CARD_PUNCH, "punch");
    a.call(CARD_READER, "read");
    a.branch_on_status(END_OF_FILE | UNIT_CHECK, "end");
    a.branch(ALWAYS, "copy");

    a.label("end");
    a.call(LINE_PRINTER, "new page");
    a.call(LINE_PRINTER, "print end");
    a.branch(ALWAYS, "start");
}

fn subroutines(a: &mut Assembler) {
    // A printer without a client needs intervention. It interrupts when one connects.
    a.label("not ready");
    a.op(BAL, WAKE_REGISTER, a.at("sleep"));

    // Clears any status, starts the command, and waits for its end.
    a.label("io");
    a.op(ST, CCW_REGISTER, CHANNEL_ADDRESS_WORD);
    a.op(TIO, 0, address_in(DEVICE_REGISTER));
    a.op(SIO, 0, address_in(DEVICE_REGISTER));
    a.branch(NOT_ZERO, "io");
    a.label("poll");
    a.op(TIO, 0, address_in(DEVICE_REGISTER));
    a.branch(BUSY, "poll");
    a.branch_on_status(UNIT_CHECK, "not ready");
    a.op(BC, ALWAYS, address_in(RETURN_REGISTER));

    // Waits for any device to interrupt.
    a.label("sleep");
    a.op(LPSW, 0, a.at("wait"));
    a.label("interrupted");
    a.op(BC, ALWAYS, address_in(WAKE_REGISTER));
}

fn constants(a: &mut Assembler) {
    a.data("wait", &[0xfe, 0x02, 0, 0, 0, 0, 0, 0]);
    a.ccw("read", 0x02, "card", 80);
    a.ccw("punch", 0x01, "card", 80);
    a.ccw("new page", 0x8b, "card", 1);
    a.ccw("print start", 0x09, "start line", 132);
    a.ccw("print card", 0x09, "card", 80);
    a.ccw("print end", 0x09, "end line", 132);

    a.data("number", &[0x00, 0x00, 0x0c]);
    a.data("one", &[0x1c]);
    a.data("start line", &Ebcdic.bytes(&separator_line("START", 0, "")));
    a.data("end line", &Ebcdic.bytes(&separator_line("END", 0, "")));
    a.data("card", &[0; 80]);
}

fn program() -> Vec<u8> {
    let mut a = Assembler::default();
    for _pass in 0..2 {
        a.storage.clear();
        a.psw(RESTART_PSW, "start");
        a.psw(IO_PSW, "interrupted");
        a.origin(0x200);
        main_loop(&mut a);
        subroutines(&mut a);
        constants(&mut a);
    }
    a.storage
}

struct Emulator {
    folder: TempDir,
    reader: ReservedPort,
    printer: ReservedPort,
    console: ReservedPort,
}

impl Emulator {
    fn new() -> Self {
        let [reader, printer, console] = [(); 3].map(|()| ReservedPort::new());
        Self { folder: tempfile::tempdir().unwrap(), reader, printer, console }
    }

    /// Every socket is on loopback. Without HTTPPORT and SHRDPORT there are no others.
    fn start(&self, code_page: &str, reader_mode: &str, printer: &str) -> Process {
        let Self { reader, console, .. } = self;
        let configuration = format!(
            "ARCHMODE S/370
             MAINSIZE 2
             NUMCPU   1
             CNSLPORT 127.0.0.1:{console}
             CODEPAGE {code_page}
             000C 3505 127.0.0.1:{reader} sockdev {reader_mode} eof
             000D 3525 punch
             000E 1403 {printer}
            "
        );

        let path = |name| self.folder.path().join(name);
        fs::write(path("hercules.cnf"), configuration).unwrap();
        fs::write(path("program"), program()).unwrap();
        fs::write(path("hercules.rc"), "loadcore program 0\nrestart\n").unwrap();

        let log = File::create(path("log")).unwrap();
        let mut command = Command::new("hercules");
        command.args(["-d", "-f", "hercules.cnf"]).current_dir(&self.folder);
        command.env("HERCULES_RC", "hercules.rc");
        Process::spawn(command.stdin(Stdio::null()).stderr(log.try_clone().unwrap()).stdout(log))
    }

    /// `%` in the arguments stands for the emulator's folder.
    fn serve(&self, arguments: &str) -> Server {
        let arguments = format!("rfc740 --hercules-reader {} {arguments}", self.reader);
        Server::start(&arguments.replace('%', self.folder.path().to_str().unwrap()))
    }
}

/// Shows Hercules' log if the test has failed.
impl Drop for Emulator {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = fs::read(self.folder.path().join("log")).unwrap_or_default();
            eprintln!("{}", String::from_utf8_lossy(&log));
        }
    }
}

/// Runs a job whose cards have `codes` from an EBCDIC terminal, and returns the cards, with what
/// was printed of them and what was punched.
fn run_codes(server: &Server, codes: &[u8]) -> [Vec<Vec<u8>>; 3] {
    let mut cards = vec![Ebcdic.bytes("//CODES    JOB")];
    cards.extend(codes.chunks(64).map(|codes| [codes, &Ebcdic.bytes("X")].concat()));

    let terminal = Terminal::sign_on(server, "ANN");
    let deck = transaction(0, READER_RECORD, &Vec::from_iter(cards.iter().map(Vec::as_slice)));
    terminal.open(READER).finish([deck, vec![END_OF_DATA]].concat());

    let output = |channel| raw_records(&terminal.open(channel).rest()).0.split_off(1);
    let listing = output(PRINTER);
    let printed = listing.iter().skip(1).take(cards.len()).map(|line| line[1..].to_vec()).collect();
    [cards, printed, output(PUNCH)]
}

const FILES: &str = "--charset ebcdic --hercules-printer %/printer --hercules-punch %/punch";

#[test]
#[ignore = "needs hercules"]
fn every_graphic_arrives_as_it_was_sent_and_comes_back() {
    for page in ["default", "819/037", "819/037v2", "819/1047"] {
        let emulator = Emulator::new();
        let _hercules = emulator.start(page, "ascii trunc", "printer");
        let server = emulator.serve(&format!("{FILES} --hercules-codepage {page}"));

        let [cards, printed, punched] = run_codes(&server, &Vec::from_iter(0x40..=0xff));
        assert_eq!(punched, cards, "{page}");
        assert_eq!(printed, cards, "{page}");
    }
}

#[test]
#[ignore = "needs hercules"]
fn an_ebcdic_reader_takes_every_code() {
    let emulator = Emulator::new();
    let _hercules = emulator.start("default", "ebcdic", "printer");
    let server = emulator.serve(&format!("{FILES} --hercules-ebcdic"));

    let [cards, _, punched] = run_codes(&server, &Vec::from_iter(0..=0xff));
    assert_eq!(punched, cards);
}

#[test]
#[ignore = "needs hercules"]
fn jobs_of_several_users_outlast_a_restart_of_hercules() {
    for is_socket in [true, false] {
        let emulator = Emulator::new();
        let port = &emulator.printer;
        let (statement, option) = match is_socket {
            true => (format!("127.0.0.1:{port} sockdev"), port.to_string()),
            false => ("printer crlf".into(), "%/printer".into()),
        };
        let server = emulator.serve(&format!("--hercules-printer {option}"));

        // Hercules is away when the jobs come, and its job numbers start again with it.
        for users in [["ANN", "BOB", "CY"], ["DEE", "ED", "FLO"]] {
            let jobs = Vec::from_iter(users.into_iter().zip(["SAME", "SAME", "OTHER"]).map(
                |(user, name)| {
                    let cards = [format!("//{name:8} JOB"), format!("IF {user} | ~B THEN")];
                    (submit(&server, user, &cards.join("\n")), cards)
                },
            ));

            let _hercules = emulator.start("default", "ascii trunc", &statement);
            for (terminal, cards) in jobs {
                let (lines, _) = records(&terminal.open(PRINTER).rest());
                assert_eq!(lines[2..4], cards.map(|card| format!(" {card}")), "{lines:?}");
                assert!(lines[4].starts_with("1****A   END "), "{lines:?}");
            }
        }
        server.assert_conformant();
    }
}
