//! What the tests share. This file runs the program and reads what it prints.
//!
//! Nothing here uses the product's code, so a mistake in the product cannot hide itself.

pub mod live;
pub mod process;
pub mod proxy;
pub mod suite;
pub mod timing;
pub mod wire;

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value;

use process::Process;

/// A program that has ended.
pub struct Run {
    pub code: i32,
    /// Standard output, as it came.
    pub bytes: Vec<u8>,
    /// Standard output, as text.
    pub out: String,
    /// Standard error.
    pub err: String,
}

/// Where the program runs, so that what it saves stays out of the source. The samples are there too.
static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    // Some tests are run as root, whose folder no other user could remove.
    let user = rustix::process::geteuid().as_raw();
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("e2e-{user}"));
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();

    for name in ["captures", "README.md"] {
        symlink(fs::canonicalize(name).unwrap(), folder.join(name)).unwrap();
    }
    folder
});

/// `rjescope` with these arguments, and a pipe for each standard stream. Start it with [`Process`].
pub fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rjescope"));
    command.current_dir(&*FOLDER).args(arguments).env_remove("CLICOLOR_FORCE");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// Runs `rjescope` with `input` on its standard input.
#[track_caller]
pub fn run(arguments: &[&str], input: &[u8]) -> Run {
    Process::spawn(&mut command(arguments)).finish(input)
}

/// Like [`run`], for arguments without blanks in them.
#[track_caller]
pub fn rjescope(arguments: &str, input: &[u8]) -> Run {
    run(&words(arguments), input)
}

pub fn words(text: &str) -> Vec<&str> {
    text.split_whitespace().collect()
}

impl Run {
    /// Asserts that the exit code is 0.
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, 0, "{}{}", self.out, self.err);
        self
    }

    /// Asserts the exit code, and that standard error mentions `words`.
    #[track_caller]
    pub fn says(self, code: i32, words: &str) -> Self {
        assert_eq!(self.code, code, "{}{}", self.out, self.err);
        assert!(self.err.contains(words), "expected `{words}` in: {}", self.err);
        self
    }

    /// Standard output, read as a JSON object on each line.
    pub fn json(&self) -> Vec<Value> {
        let parse =
            |line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}"));
        self.out.lines().map(parse).collect()
    }
}

/// What `dissect` prints for a capture, without the findings.
pub fn events(capture: &[u8]) -> Vec<Value> {
    rjescope("dissect - --format jsonl --no-findings", capture).ok().json()
}

/// What `connections` prints for a capture.
pub fn connections(capture: &[u8]) -> Vec<Value> {
    rjescope("connections - --format jsonl", capture).ok().json()
}

/// The value of `key` in each object, as text. Every object must have the key.
#[track_caller]
pub fn column<'a>(objects: impl IntoIterator<Item = &'a Value>, key: &str) -> Vec<String> {
    let mut values = Vec::new();
    for object in objects {
        match object.get(key) {
            Some(Value::String(text)) => values.push(text.clone()),
            Some(other) => values.push(other.to_string()),
            None => panic!("there is no `{key}` in {object}"),
        }
    }
    values
}

/// The value of `key` in each event of one type. Every such event must have the key.
#[track_caller]
pub fn pick(events: &[Value], kind: &str, key: &str) -> Vec<String> {
    column(events.iter().filter(|event| event["type"] == kind), key)
}

/// The bytes that pairs of hex digits stand for. Blanks are ignored.
pub fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    let byte_at = |at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap();
    (0..digits.len()).step_by(2).map(byte_at).collect()
}
