//! A running server, and the sockets with which a test plays its peer. Every wait has a deadline.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::path::PathBuf;
use std::process::{ChildStdout, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};

use socket2::{Domain, Socket, Type};
use tempfile::TempDir;

use super::process::Process;
use super::timing::{PATIENCE, wait_for};
use super::{command, rjescope, words};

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

/// A program that listens. Dropping it kills the program, as a crash would.
pub struct Server {
    process: Process,
    stdout: BufReader<ChildStdout>,
    pub address: SocketAddr,
    /// A folder of its own. The file `log` there has its standard error.
    pub folder: TempDir,
}

impl Server {
    /// Runs a command that listens. `@` in its arguments stands for its folder.
    pub fn listening(arguments: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let arguments = arguments.replace('@', folder.path().to_str().unwrap());
        Self::spawn(command(&words(&arguments)), folder)
    }

    /// Starts any program whose first line is `listening on ADDRESS`, and waits for that line.
    pub fn spawn(mut command: Command, folder: TempDir) -> Self {
        let log = folder.path().join("log");
        command.stdout(Stdio::piped()).stderr(File::create(&log).unwrap());
        let mut process = Process::spawn(&mut command);

        let mut stdout = BufReader::new(process.take_stdout());
        let mut line = String::new();
        stdout.read_line(&mut line).unwrap();
        let Some(address) = line.trim_end().strip_prefix("listening on ") else {
            panic!("it does not listen: {line}{}", fs::read_to_string(log).unwrap());
        };

        Self { process, stdout, address: address.parse().unwrap(), folder }
    }

    /// Serves a protocol, and records the traffic.
    pub fn start(arguments: &str) -> Self {
        Self::listening(&format!("serve {arguments} --listen 127.0.0.1:0 --record @/server.pcap"))
    }

    /// A file in its folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The text of a file in its folder.
    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    #[cfg(target_os = "linux")]
    pub fn pid(&self) -> rustix::process::Pid {
        self.process.pid()
    }

    /// Opens a control connection.
    pub fn call(&self) -> Peer {
        Peer::connect_to(self.address)
    }

    /// Waits for it to end by itself, and returns its exit code and the rest of its output.
    pub fn wait(&mut self) -> (i32, String) {
        let mut out = String::new();
        self.stdout.read_to_string(&mut out).unwrap();
        (self.process.wait(), out)
    }

    /// Stops it as Control-C does.
    pub fn interrupt(&mut self) -> (i32, String) {
        self.process.interrupt();
        self.wait()
    }

    /// Stops it, and has `check` find no error or warning in what it did.
    #[track_caller]
    pub fn assert_conformant(mut self) {
        let (code, _) = self.interrupt();
        assert_eq!(code, 0, "{}", self.text("log"));

        let capture = self.path("server.pcap");
        rjescope(&format!("check {} --judge server --deny warnings", capture.display()), b"").ok();
    }
}

/// The test's end of a connection.
pub struct Peer(pub BufReader<TcpStream>);

impl Peer {
    fn new(stream: TcpStream) -> Self {
        // On some systems, a connection is nonblocking if its listener is.
        stream.set_nonblocking(false).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        Self(BufReader::new(stream))
    }

    pub fn connect(port: u16) -> Self {
        Self::connect_to(loopback(port))
    }

    fn connect_to(address: SocketAddr) -> Self {
        let socket = socket_with_small_buffer(address);
        socket.connect(&address.into()).unwrap();
        Self::new(socket.into())
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
        self
    }

    /// Reads a line with its end. The line is empty once the other side has closed.
    pub fn line(&mut self) -> String {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line).unwrap();
        String::from_utf8_lossy(&line).into_owned()
    }

    /// Plays `script`, whose steps are parted by line ends or semicolons. `> TEXT` sends a line,
    /// and `< TEXT` is how the next line must start. Returns the last line that was read.
    #[track_caller]
    pub fn talk(&mut self, script: &str) -> String {
        /// How the further lines of a reply start. They are passed over unless a step expects one.
        const CONTINUATION: &str = "    ";

        let mut last = String::new();
        for step in script.split(['\n', ';']).map(str::trim_start).filter(|step| !step.is_empty()) {
            let text = step.get(2..).unwrap_or_default();
            if step.starts_with('>') {
                self.send(format!("{text}\r\n"));
                continue;
            }

            last = self.line();
            while last.starts_with(CONTINUATION) && !text.starts_with(' ') {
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
            if let Err(error) = self.0.read_exact(&mut byte) {
                panic!("{error} after: {}", String::from_utf8_lossy(&text));
            }
            text.extend(byte);
        }
        String::from_utf8_lossy(&text).into_owned()
    }

    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        let mut bytes = vec![0; count];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    /// Reads until the other side closes.
    pub fn rest(mut self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.0.read_to_end(&mut bytes).unwrap();
        bytes
    }

    /// The same, as text.
    pub fn text(self) -> String {
        String::from_utf8(self.rest()).unwrap()
    }

    /// Sends the last bytes, and waits for the other side to close.
    pub fn finish(mut self, bytes: impl AsRef<[u8]>) {
        self.send(bytes);
        self.0.get_ref().shutdown(Shutdown::Write).unwrap();
        self.rest();
    }
}

/// A program that another thread is starting has a copy of every socket for a moment, and a mere
/// close sends nothing until that is gone. The test's next command could then overtake the close.
impl Drop for Peer {
    fn drop(&mut self) {
        let stream = self.0.get_ref();
        let _ = stream.set_nonblocking(true);

        // With bytes unread, the close is a reset, and no orderly end may come before it.
        let has_unread = matches!(stream.peek(&mut [0]), Ok(1));
        if !has_unread {
            let _ = stream.shutdown(Shutdown::Write);
        }
    }
}

/// A port that a server can connect to.
pub struct Port(TcpListener);

impl Port {
    pub fn new() -> Self {
        Self::listen(0)
    }

    /// Begins to listen on a port that has refused connections so far.
    pub fn at(port: &ReservedPort) -> Self {
        Self::listen(port.number())
    }

    fn listen(port: u16) -> Self {
        const BACKLOG: i32 = 128;

        // The connections that it accepts inherit the buffer's size.
        let address = loopback(port);
        let socket = socket_with_small_buffer(address);
        socket.set_reuse_address(port != 0).unwrap();
        socket.bind(&address.into()).unwrap();
        socket.listen(BACKLOG).unwrap();
        Self(socket.into())
    }

    pub fn number(&self) -> u16 {
        self.0.local_addr().unwrap().port()
    }

    #[track_caller]
    pub fn accept(&self) -> Peer {
        self.0.set_nonblocking(true).unwrap();
        let (stream, _) = wait_for(|| self.0.accept().ok()).expect("nobody connected");
        Peer::new(stream)
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}

/// A port on which nobody listens, and which the system gives to no other test while this lives.
/// A connection to it is refused, unless the program has been told to listen there.
pub struct ReservedPort(Socket);

impl ReservedPort {
    /// These lie below the ports that the system hands out. A NETRJS session binds the neighbours
    /// of such a port, and could take a reserved one. Some tests need the five digits.
    const PORTS: Range<u16> = 22000..32000;
    /// How far apart two test processes start whose ids are neighbours.
    const PROCESS_DISTANCE: usize = 997;

    pub fn new() -> Self {
        let mut attempts = Self::PORTS.map(|_| Self::try_at(Self::next_number()));
        attempts.find_map(Result::ok).expect("no port is free")
    }

    fn next_number() -> u16 {
        static TRIED: AtomicUsize = AtomicUsize::new(0);

        let start = std::process::id() as usize * Self::PROCESS_DISTANCE;
        let offset = (start + TRIED.fetch_add(1, Ordering::Relaxed)) % Self::PORTS.len();
        Self::PORTS.start + offset as u16
    }

    fn try_at(port: u16) -> io::Result<Self> {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
        socket.bind(&loopback(port).into())?;

        // This lets the program listen there. Set before the bind, it would let us share a port
        // that another test process has reserved.
        socket.set_reuse_address(true)?;
        Ok(Self(socket))
    }

    fn number(&self) -> u16 {
        self.0.local_addr().unwrap().as_socket().unwrap().port()
    }
}

impl fmt::Display for ReservedPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.number().fmt(f)
    }
}

/// Left alone, the kernel grows a receive buffer until a whole listing fits in it.
fn socket_with_small_buffer(address: SocketAddr) -> Socket {
    const RECEIVE_BUFFER: usize = 64 * 1024;

    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None).unwrap();
    socket.set_recv_buffer_size(RECEIVE_BUFFER).unwrap();
    socket
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

pub fn crlf(text: &str) -> String {
    text.replace('\n', "\r\n")
}

/// A job that prints `lines` numbered cards.
pub fn long_deck(name: &str, lines: usize) -> String {
    let cards: String = (0..lines).map(|line| format!("LINE {line:06} {:.<60}\n", "")).collect();
    format!("//{name} JOB\n//S EXEC PGM=IEBGENER\n//SYSUT2 DD SYSOUT=A\n//SYSUT1 DD *\n{cards}")
}
