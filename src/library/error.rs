//! The library's error, which is the command line's message and a kind.

use std::fmt;

use crate::peer::client::Refused;

/// Why something could not be done. It displays the cause and the place, as the program would.
///
/// The message may name one of the program's flags. Many have a method of the same name, as
/// `--login` has [`Target::login`](crate::Target::login). Others, such as `--ftp`, `--attributes`
/// and `--model`, are only in the program.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option has a wrong value, or does not suit the protocol.
    Usage,
    /// A capture, a script or a deck cannot be read or used, or a file or folder cannot be opened.
    Input,
    /// There was nothing to judge, so that a test would have passed without testing anything.
    NothingJudged,
    /// The server has refused a job or its user.
    Refused,
    /// A session could not be held: the peer is not there, stays silent, breaks off or does not
    /// let the suite log on, or the traffic could not be saved.
    Session,
}

impl Error {
    /// What kind of thing went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(super) fn new(kind: ErrorKind, cause: impl fmt::Display) -> Self {
        // The alternate form of an error has its whole chain of causes.
        Self { kind, message: format!("{cause:#}") }
    }

    pub(super) fn usage(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Usage, cause)
    }

    pub(super) fn input(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Input, cause)
    }

    pub(super) fn nothing_judged(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::NothingJudged, cause)
    }

    pub(super) fn of_session(error: anyhow::Error) -> Self {
        let kind = if error.is::<Refused>() { ErrorKind::Refused } else { ErrorKind::Session };
        Self::new(kind, error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
