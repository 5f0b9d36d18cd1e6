//! The verdicts of `conform` on peers whose ways a change of bytes cannot make, or whose fault the
//! exit code alone would not show.

mod clients;
mod rfc114;
mod rje;

use std::net::{TcpListener, TcpStream};
use std::thread;

use crate::support::rjescope;
use crate::support::timing::LONG_TIMEOUT;

/// Gives each caller to `serve`, on a thread of its own. Returns the port.
fn listen(serve: impl Fn(TcpStream) + Clone + Send + 'static) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();

    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let serve = serve.clone();
            stream.set_nodelay(true).unwrap();
            thread::spawn(move || serve(stream));
        }
    });
    port
}

/// Runs one case. Its line of the report must start with `verdict`, and the report hold `words`.
#[track_caller]
fn assert_verdict(port: u16, id: &str, options: &str, verdict: &str, words: &str) {
    let (protocol, _) = id.split_once('.').unwrap();
    let command =
        format!("conform {protocol} --connect {port} --only {id} {LONG_TIMEOUT} {options}");
    let run = rjescope(&command, b"");

    let is_as_wanted = run.out.starts_with(&format!("{verdict}  {id}")) && run.out.contains(words);
    assert!(is_as_wanted, "no `{verdict}` with `{words}` in: {}{}", run.out, run.err);
}
