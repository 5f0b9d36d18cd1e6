//! A running server, and a peer for it that uses none of the product's code.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use super::{command, rjescope};

/// Prints two cards and punches one.
pub const DECK: &str = "//COPY     JOB (1),'ANN'
//PRINT    EXEC PGM=IEBGENER
//SYSUT2   DD SYSOUT=A
//SYSUT1   DD DATA
HELLO [world] |~^
//NOT      JOB
/*
//PUNCH    EXEC PGM=IEBGENER
//SYSUT2   DD SYSOUT=B
//SYSUT1   DD *
A CARD
//GO       EXEC FORTGCLG
";

pub struct Server {
    child: Child,
    pub address: SocketAddr,
    pub folder: tempfile::TempDir,
}

impl Server {
    /// Runs a command that listens. `@` in its arguments is a folder of its own.
    pub fn listening(arguments: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let arguments = arguments.replace('@', folder.path().to_str().unwrap());
        Self::spawn(command(&arguments.split_whitespace().collect::<Vec<_>>()), folder)
    }

    pub fn spawn(mut command: Command, folder: tempfile::TempDir) -> Self {
        let log = std::fs::File::create(folder.path().join("log")).unwrap();
        let mut child = command.stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let line: Vec<u8> = BufReader::with_capacity(1, child.stdout.as_mut().unwrap())
            .bytes()
            .map(Result::unwrap)
            .take_while(|byte| *byte != b'\n')
            .collect();
        let address = String::from_utf8(line)
            .unwrap()
            .strip_prefix("listening on ")
            .map(|address| address.parse().unwrap());
        let address = address.unwrap_or_else(|| {
            panic!("{}", std::fs::read_to_string(folder.path().join("log")).unwrap())
        });
        Self { child, address, folder }
    }

    /// Serves a protocol, and records the traffic.
    pub fn start(arguments: &str) -> Self {
        Self::listening(&format!("serve {arguments} --listen 127.0.0.1:0 --record @/server.pcap"))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn text(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn call(&self) -> Peer {
        Peer::new(TcpStream::connect(self.address).unwrap())
    }

    /// Waits for it to end by itself, and returns its exit code and the rest of its output.
    pub fn wait(&mut self) -> (i32, String) {
        let mut out = String::new();
        self.child.stdout.take().unwrap().read_to_string(&mut out).unwrap();
        (self.child.wait().unwrap().code().unwrap(), out)
    }

    /// Stops it as Control-C does.
    pub fn interrupt(&mut self) -> (i32, String) {
        assert!(
            Command::new("kill")
                .args(["-INT", &self.child.id().to_string()])
                .status()
                .unwrap()
                .success()
        );
        self.wait()
    }

    /// Stops it, and has `check` find no error or warning in what it did.
    #[track_caller]
    pub fn assert_conformant(mut self) {
        assert_eq!(self.interrupt().0, 0, "{}", self.text("log"));
        rjescope(
            &format!("check {} --judge server --deny warnings", self.path("server.pcap").display()),
            b"",
        )
        .ok();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

pub struct Peer(pub BufReader<TcpStream>);

impl Peer {
    pub fn new(stream: TcpStream) -> Self {
        stream.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
        stream.set_nodelay(true).unwrap();
        Self(BufReader::new(stream))
    }

    pub fn connect(port: u16) -> Self {
        Self::new(TcpStream::connect(("127.0.0.1", port)).unwrap())
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    /// Empty at the close.
    pub fn line(&mut self) -> String {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line).unwrap();
        String::from_utf8_lossy(&line).into_owned()
    }

    /// Sends the `> ` lines of `script`. Each `< ` line is how the next line must start, where
    /// continuation lines are passed over. Returns the last of those.
    #[track_caller]
    pub fn talk(&mut self, script: &str) -> String {
        let mut last = String::new();
        for step in script.split(['\n', ';']).map(str::trim_start).filter(|step| !step.is_empty()) {
            let text = step.get(2..).unwrap_or_default();
            if step.starts_with('>') {
                self.send(format!("{text}\r\n"));
                continue;
            }
            last = self.line();
            while last.starts_with("    ") && !text.starts_with(' ') {
                last = self.line();
            }
            assert!(last.starts_with(text), "expected `{text}`, found `{last}` in: {script}");
        }
        last
    }

    /// Reads through `end`.
    pub fn until(&mut self, end: &str) -> String {
        let mut text = Vec::new();
        while !text.ends_with(end.as_bytes()) {
            let mut byte = [0];
            self.0.read_exact(&mut byte).unwrap_or_else(|error| {
                panic!("{error} after: {}", String::from_utf8_lossy(&text))
            });
            text.extend(byte);
        }
        String::from_utf8_lossy(&text).into_owned()
    }

    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    pub fn rest(mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.0.read_to_end(&mut bytes).unwrap();
        bytes
    }

    pub fn text(self) -> String {
        String::from_utf8(self.rest()).unwrap()
    }

    /// Sends the last bytes, and waits for the other side to close.
    pub fn finish(mut self, bytes: impl AsRef<[u8]>) {
        self.send(bytes).0.get_ref().shutdown(Shutdown::Write).unwrap();
        self.rest();
    }
}

/// A port that a server can connect to.
pub struct Port(TcpListener);

impl Port {
    pub fn new() -> Self {
        Self(TcpListener::bind("127.0.0.1:0").unwrap())
    }

    pub fn accept(&self) -> Peer {
        self.0.set_nonblocking(true).unwrap();
        let stream = (0..10_000).find_map(|_| {
            self.0.accept().inspect_err(|_| std::thread::sleep(Duration::from_millis(2))).ok()
        });
        Peer::new(stream.expect("nobody connected").0)
    }
}

impl std::fmt::Display for Port {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.local_addr().unwrap().port().fmt(f)
    }
}

pub fn crlf(text: &str) -> String {
    text.replace('\n', "\r\n")
}

/// A job that prints `lines` numbered cards.
pub fn long_deck(name: &str, lines: usize) -> String {
    let cards: String = (0..lines).map(|line| format!("LINE {line:06} {:.<60}\n", "")).collect();
    format!("//{name} JOB\n//S EXEC PGM=IEBGENER\n//SYSUT2 DD SYSOUT=A\n//SYSUT1 DD *\n{cards}")
}
