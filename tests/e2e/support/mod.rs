//! Running the program, and reading what it prints.

pub mod live;
pub mod proxy;
pub mod wire;

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

pub struct Run {
    pub code: i32,
    pub bytes: Vec<u8>,
    pub out: String,
    pub err: String,
}

/// Where the program runs, so that what it saves stays out of the source. The samples are there too.
static FOLDER: std::sync::LazyLock<std::path::PathBuf> = std::sync::LazyLock::new(|| {
    let folder = std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join("e2e");
    let _ = std::fs::remove_dir_all(&folder);
    std::fs::create_dir_all(&folder).unwrap();
    for name in ["captures", "README.md"] {
        std::os::unix::fs::symlink(std::fs::canonicalize(name).unwrap(), folder.join(name))
            .unwrap();
    }
    folder
});

pub fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_rjescope"));
    command.current_dir(&*FOLDER).args(arguments).env_remove("CLICOLOR_FORCE");
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// Runs `rjescope` with `input` on its standard input.
pub fn run(arguments: &[&str], input: &[u8]) -> Run {
    let mut child = command(arguments).spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // It may refuse the input before it has read all of it.
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let run = Run {
        code: output.status.code().unwrap(),
        out: text(&output.stdout),
        err: text(&output.stderr),
        bytes: output.stdout,
    };
    assert!(!run.err.contains("panicked"), "{}", run.err);
    run
}

/// Like [`run`], for arguments without blanks in them.
pub fn rjescope(arguments: &str, input: &[u8]) -> Run {
    run(&arguments.split_whitespace().collect::<Vec<_>>(), input)
}

impl Run {
    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.code, 0, "{}{}", self.out, self.err);
        self
    }

    /// Asserts the exit code, and that standard error mentions `words`.
    #[track_caller]
    pub fn says(self, code: i32, words: &str) -> Self {
        assert!(
            self.code == code && self.err.contains(words),
            "exit {}: {}{}",
            self.code,
            self.out,
            self.err
        );
        self
    }

    pub fn json(&self) -> Vec<Value> {
        self.out
            .lines()
            .map(|line| {
                serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}"))
            })
            .collect()
    }
}

pub fn events(capture: &[u8]) -> Vec<Value> {
    rjescope("dissect - --format jsonl --no-findings", capture).ok().json()
}

pub fn connections(capture: &[u8]) -> Vec<Value> {
    rjescope("connections - --format jsonl", capture).ok().json()
}

/// The value of `key` in each object that has one, as text.
pub fn column<'a>(objects: impl IntoIterator<Item = &'a Value>, key: &str) -> Vec<String> {
    let values = objects.into_iter().filter_map(|object| object.get(key));
    values.map(|value| value.as_str().map_or_else(|| value.to_string(), str::to_owned)).collect()
}

/// The value of `key` in each event of one type.
pub fn pick(events: &[Value], kind: &str, key: &str) -> Vec<String> {
    column(events.iter().filter(|event| event["type"] == kind), key)
}

pub fn hex(text: &str) -> Vec<u8> {
    let digits = text.replace(' ', "");
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}
