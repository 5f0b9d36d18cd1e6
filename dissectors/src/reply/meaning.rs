//! What a reply says, apart from the number that says it.
//!
//! The same thing has different codes in different RFCs: a job is accepted with 260 in RFC 407 and
//! with 360 in RFC 725. So the rest of the program speaks of a [`Meaning`], and each protocol has
//! a [`Table`] for each of its lists of codes, in `rje/codes.rs` and `ftp/replies.rs`.
//!
//! ```
//! use rjescope_dissectors::ftp::Era;
//! use rjescope_dissectors::reply::{Code, Meaning};
//! use rjescope_dissectors::rje::Dialect;
//!
//! // Whoever reads a reply asks what it means. A dissected `Answer` has `meaning()` too.
//! assert_eq!(Dialect::Rfc407.meaning(Code(260)), Some(Meaning::JobAccepted));
//! assert_eq!(Dialect::Rfc725.meaning(Code(260)), Some(Meaning::JobCompleted));
//! assert_eq!(Era::Rfc959.meaning(Code(331)), Some(Meaning::PasswordNeeded));
//!
//! // A server asks for the code.
//! assert_eq!(Dialect::Rfc725.code(Meaning::JobAccepted), Some(Code(360)));
//! assert_eq!(Dialect::Rfc725.code(Meaning::ShuttingDown), Some(Code(421)));
//! assert_eq!(Dialect::Rfc725.code(Meaning::LineIncomplete), None);
//! ```

use super::Code;

/// What an RJE or FTP reply says. No dialect has a code for all of these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    // News that answers no command.
    Information,
    Availability,
    FtpNews,
    BatchNews,

    // Opening and closing the session.
    Greeting,
    ReadyLater,
    LoggedOn,
    PasswordNeeded,
    AccountNeeded,
    /// The user or the password is wrong.
    LogOnRefused,
    UserNotAllowed,
    NotLoggedOn,
    Reinitialized,
    ReinitFailed,
    LoggedOff,
    /// The log-off will take effect when the transfer is over.
    LogOffPending,
    StartingTls,

    // The server ends the session.
    ServiceUnavailable,
    NoSuchService,
    NoLogOnNow,
    /// The log-on took too long, or too many tries.
    LogOnLimitReached,
    /// The operator has logged the user off.
    ForcedOff,
    SystemFailure,
    ShuttingDown,

    // Answers to any command.
    Okay,
    /// The command is not needed at this site.
    Superfluous,
    NextCommandNeeded,
    /// The command still lacks its CR LF.
    LineIncomplete,
    UnknownCommand,
    SyntaxError,
    OperandsMissing,
    OperandsConflict,
    NotPossibleNow,
    /// The command conflicts with earlier ones.
    OutOfOrder,
    NotImplemented,
    OperandNotImplemented,
    LocalError,

    // Status and help.
    SystemStatus,
    SystemType,
    RjeStatus,
    JobStatus,
    UserJobsStatus,
    FileStatus,
    DirectoryStatus,
    DirectoryName,
    Help,

    // Reading a deck.
    InputStarted,
    SendDeck,
    NoInputPathname,
    /// The server could not log on to the FTP server that holds the deck.
    InputLogOnFailed,
    InputFileFailed,
    InputSocketFailed,
    InputIncomplete,
    Aborted,
    NothingToAbort,

    // Faults on a NET control card.
    CardUnknown,
    CardSyntaxError,
    CardOperandsMissing,
    CardOperandsConflict,
    CardNotPossibleNow,
    CardOutOfOrder,

    // The life of a job.
    /// The job has an id and will be run.
    JobAccepted,
    JobFormatRefused,
    /// The job has run, and its output is waiting.
    JobCompleted,
    JobCancelled,
    JobAltered,
    AlterationRefused,
    JobLost,
    /// An accepted job did not complete.
    JobFailed,
    JobUnknown,

    // Delivering output.
    /// The output will follow on the control connection, once the user sends an empty line.
    OutputReady,
    OutputInProgress,
    TransmissionControlDone,
    /// The server could not log on to the FTP server that is to take the output.
    OutputLogOnFailed,
    OutputFileFailed,
    OutputSocketFailed,
    OutputDiscarded,

    // Data connections.
    /// The text names the server's data socket.
    DataSocket,
    PassiveMode,
    ExtendedPassiveMode,
    OpeningDataConnection,
    DataConnectionOpen,
    DataConnectionFailed,
    TransferStarted,
    RestartMarker,
    TransferCompleted,
    TransferBroken,

    // Files.
    PathnameAllocated,
    FileActionDone,
    Renamed,
    Deleted,
    FileNotFound,
    FileAccessDenied,
    FileBusy,
    FileNameNotAllowed,
    PageTypeUnknown,
    AccountNeededToStore,
    OutOfStorage,
    AllowanceExceeded,
}

impl Meaning {
    /// Whether the server closes the control connection after this reply.
    pub fn ends_session(self) -> bool {
        matches!(
            self,
            Self::LoggedOff
                | Self::ServiceUnavailable
                | Self::NoSuchService
                | Self::NoLogOnNow
                | Self::LogOnLimitReached
                | Self::ForcedOff
                | Self::SystemFailure
                | Self::ShuttingDown
        )
    }

    /// Whether the server could not read the command.
    pub fn is_malformed(self) -> bool {
        matches!(self, Self::UnknownCommand | Self::SyntaxError | Self::OperandsMissing)
    }

    /// Whether the server could not fetch a deck.
    pub fn is_input_failure(self) -> bool {
        matches!(self, Self::InputLogOnFailed | Self::InputFileFailed | Self::InputSocketFailed)
    }

    /// Whether a deck was not read, or was not taken for a job.
    pub fn stops_input(self) -> bool {
        self.is_input_failure() || matches!(self, Self::InputIncomplete | Self::JobFormatRefused)
    }

    /// Whether a transfer has ended before its file did.
    pub fn breaks_transfer(self) -> bool {
        matches!(
            self,
            Self::Aborted
                | Self::InputIncomplete
                | Self::TransferBroken
                | Self::LocalError
                | Self::OutOfStorage
                | Self::AllowanceExceeded
        )
    }

    /// Whether the server could not deliver an output file.
    pub fn is_output_failure(self) -> bool {
        matches!(self, Self::OutputLogOnFailed | Self::OutputFileFailed | Self::OutputSocketFailed)
    }

    /// Whether a refusal is for trouble that may pass, so that the same request may work later.
    pub fn may_pass(self) -> bool {
        self.ends_session()
            || matches!(
                self,
                Self::DataConnectionFailed
                    | Self::TransferBroken
                    | Self::FileBusy
                    | Self::LocalError
                    | Self::OutOfStorage
            )
    }

    /// Whether a job has ended without completing.
    pub fn is_job_failure(self) -> bool {
        matches!(
            self,
            Self::InputIncomplete | Self::JobFormatRefused | Self::JobLost | Self::JobFailed
        )
    }

    /// Whether it reports a fault on a NET control card.
    pub fn is_card_fault(self) -> bool {
        matches!(
            self,
            Self::CardUnknown
                | Self::CardSyntaxError
                | Self::CardOperandsMissing
                | Self::CardOperandsConflict
                | Self::CardNotPossibleNow
                | Self::CardOutOfOrder
        )
    }

    /// How RFC 407 reports this fault of a command when the command is on a NET control card.
    pub fn on_card(self) -> Option<Self> {
        match self {
            Self::UnknownCommand => Some(Self::CardUnknown),
            Self::SyntaxError => Some(Self::CardSyntaxError),
            Self::OperandsMissing => Some(Self::CardOperandsMissing),
            Self::OperandsConflict => Some(Self::CardOperandsConflict),
            Self::NotPossibleNow => Some(Self::CardNotPossibleNow),
            Self::OutOfOrder => Some(Self::CardOutOfOrder),
            _ => None,
        }
    }
}

/// One line of an RFC's list of reply codes.
pub(crate) struct Row {
    code: Code,
    meaning: Meaning,
    /// What we print beside the reply.
    explanation: &'static str,
}

pub(crate) const fn row(code: u16, meaning: Meaning, explanation: &'static str) -> Row {
    Row { code: Code(code), meaning, explanation }
}

/// A meaning for which a list has no code, and the more general one that a server sends instead.
pub(crate) struct Substitute {
    pub wanted: Meaning,
    pub sent: Meaning,
}

/// No list assigns this code or a higher one.
const CODE_LIMIT: usize = 600;

/// A list of reply codes that can be read in both directions.
pub(crate) struct Table {
    rows: &'static [Row],
    substitutes: &'static [Substitute],
    /// For each code, its place in `rows`. Every reply of a capture is looked up here.
    places: [Option<u8>; CODE_LIMIT],
}

impl Table {
    pub const fn new(rows: &'static [Row], substitutes: &'static [Substitute]) -> Self {
        let mut places = [None; CODE_LIMIT];
        let mut place = 0;
        while place < rows.len() {
            let code = rows[place].code.0 as usize;
            assert!(places[code].is_none(), "a code is listed twice");
            places[code] = Some(place as u8);
            place += 1;
        }

        Self { rows, substitutes, places }
    }

    fn row(&self, code: Code) -> Option<&Row> {
        let place = (*self.places.get(usize::from(code.0))?)?;
        Some(&self.rows[usize::from(place)])
    }

    pub fn meaning(&self, code: Code) -> Option<Meaning> {
        self.row(code).map(|row| row.meaning)
    }

    pub fn explain(&self, code: Code) -> Option<&'static str> {
        self.row(code).map(|row| row.explanation)
    }

    /// The code for a meaning that the list is known to have, for use in a constant.
    pub const fn listed(&self, meaning: Meaning) -> Code {
        let mut place = 0;
        while self.rows[place].meaning as u8 != meaning as u8 {
            place += 1;
        }
        self.rows[place].code
    }

    pub fn code(&self, meaning: Meaning) -> Option<Code> {
        let substitute = self.substitutes.iter().find(|substitute| substitute.wanted == meaning);
        let meaning = substitute.map_or(meaning, |substitute| substitute.sent);
        self.rows.iter().find(|row| row.meaning == meaning).map(|row| row.code)
    }
}
