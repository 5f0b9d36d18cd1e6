//! What each RJE reply code means, in each dialect.
//!
//! RFC 360, 407 and 477 share one list of codes. RFC 725 has its own, in which the same number
//! often means something else. [`Dialect::meaning`] reads a list from code to meaning, and
//! [`Dialect::code`] reads it the other way. Which code may answer which command is in
//! [`super::replies`].

use crate::dialect::{Dialect, Dialects};
use crate::reply::Meaning::{self, *};
use crate::reply::{Code, Style, Substitute, Table, row};

/// The list of reply codes in RFC 407. RFC 360 and RFC 477 use parts of it.
#[rustfmt::skip]
static CLASSIC: Table = Table::new(
    &[
        row(  0, Information,             "general information"),
        row( 30, Availability,            "availability of the server"),
        row( 50, FtpNews,                 "news from FTP"),
        row( 60, BatchNews,               "news from the batch system"),
        row(100, SystemStatus,            "status of the system"),
        row(150, FileStatus,              "status of a file"),
        row(151, DirectoryStatus,         "directory listing"),
        row(160, RjeStatus,               "status of the RJE system"),
        row(161, JobStatus,               "status of a job"),
        row(200, Okay,                    "command accepted"),
        row(201, Aborted,                 "aborted as asked"),
        row(202, NothingToAbort,          "nothing to abort"),
        row(203, TransmissionControlDone, "transmission control done"),
        row(204, Reinitialized,           "reinitialized"),
        row(230, LoggedOn,                "logged on"),
        row(231, LoggedOff,               "logged off"),
        row(232, LogOffPending,           "will log off after the transfer"),
        row(240, InputStarted,            "input transfer started"),
        row(250, TransferStarted,         "FTP transfer started"),
        row(251, RestartMarker,           "restart marker reached"),
        row(252, TransferCompleted,       "FTP transfer completed"),
        row(253, Renamed,                 "renamed"),
        row(254, Deleted,                 "deleted"),
        row(260, JobAccepted,             "job accepted"),
        row(261, JobCompleted,            "job completed, output waiting"),
        row(262, JobCancelled,            "job cancelled"),
        row(263, JobAltered,              "job altered"),
        row(264, OutputInProgress,        "transmission in progress"),
        row(300, Greeting,                "greeting"),
        row(301, LineIncomplete,          "command still lacks its CR LF"),
        row(330, PasswordNeeded,          "password needed"),
        row(360, NoInputPathname,         "no input pathname was given"),
        row(400, NoSuchService,           "service not implemented"),
        row(401, NoLogOnNow,              "no log-on accepted now"),
        row(430, LogOnLimitReached,       "log-on took too long or too many tries"),
        row(431, LogOnRefused,            "wrong user or password"),
        row(432, UserNotAllowed,          "user may not use this service"),
        row(434, ForcedOff,               "logged off by the operator"),
        row(435, SystemFailure,           "logged off by a system problem"),
        row(436, ShuttingDown,            "service shutting down"),
        row(440, InputLogOnFailed,        "could not log on to FTP for the input"),
        row(441, InputFileFailed,         "could not get the input file by FTP"),
        row(442, InputSocketFailed,       "could not connect to the input socket"),
        row(443, OutputLogOnFailed,       "could not log on to FTP for the output"),
        row(444, OutputFileFailed,        "could not store the output by FTP"),
        row(445, OutputSocketFailed,      "could not connect to the output socket"),
        row(450, FileNotFound,            "file not found"),
        row(451, FileAccessDenied,        "no access to the file"),
        row(452, TransferBroken,          "transfer broken off"),
        row(453, OutOfStorage,            "out of storage"),
        row(460, InputIncomplete,         "input incomplete and aborted"),
        row(461, JobFormatRefused,        "job's format not acceptable"),
        row(462, JobLost,                 "accepted job was lost"),
        row(463, JobFailed,               "accepted job did not complete"),
        row(464, JobUnknown,              "job unknown or not yours"),
        row(465, AlterationRefused,       "alteration not permitted"),
        row(466, OutputDiscarded,         "unclaimed output discarded"),
        row(467, ReinitFailed,            "could not reinitialize"),
        row(500, UnknownCommand,          "command not recognised"),
        row(501, SyntaxError,             "syntax error"),
        row(502, OperandsMissing,         "operands missing"),
        row(503, OperandsConflict,        "operands conflict"),
        row(504, NotPossibleNow,          "not possible now"),
        row(505, OutOfOrder,              "conflicts with earlier commands"),
        row(506, NotImplemented,          "not implemented"),
        row(507, CardUnknown,             "control card not recognised"),
        row(508, CardSyntaxError,         "syntax error on a control card"),
        row(509, CardOperandsMissing,     "control card lacks operands"),
        row(510, CardOperandsConflict,    "control card's operands conflict"),
        row(511, CardNotPossibleNow,      "control card not possible now"),
        row(512, CardOutOfOrder,          "control card conflicts with earlier commands"),
    ],
    &[
        Substitute { wanted: NotLoggedOn,        sent: NotPossibleNow },
    ],
);

/// The codes that RFC 725 lists for RJE, and those that it takes from the FTP of RFC 640.
#[rustfmt::skip]
static RFC725: Table = Table::new(
    &[
        row(110, RestartMarker,           "restart marker reached"),
        row(120, ReadyLater,              "service ready later"),
        row(125, TransferStarted,         "transfer starting"),
        row(150, OpeningDataConnection,   "opening the data connection"),
        row(200, Okay,                    "command accepted"),
        row(202, Superfluous,             "command not needed here"),
        row(211, SystemStatus,            "status of the system"),
        row(212, DirectoryStatus,         "status of a directory"),
        row(213, FileStatus,              "status of a file"),
        row(214, Help,                    "help"),
        row(215, RjeStatus,               "status of the RJE system"),
        row(216, JobStatus,               "status of a job"),
        row(217, UserJobsStatus,          "status of the user's jobs"),
        row(220, Greeting,                "greeting"),
        row(221, LoggedOff,               "closing the control connection"),
        row(225, DataConnectionOpen,      "data connection open and idle"),
        row(226, TransferCompleted,       "transfer over"),
        row(227, PassiveMode,             "passive mode"),
        row(230, LoggedOn,                "logged on"),
        row(250, FileActionDone,          "file action done"),
        row(260, JobCompleted,            "job completed"),
        row(261, OutputReady,             "output ready, send an empty line"),
        row(262, PathnameAllocated,       "pathname allocated"),
        row(263, JobCancelled,            "job cancelled"),
        row(264, JobAltered,              "job altered"),
        row(331, PasswordNeeded,          "password needed"),
        row(332, AccountNeeded,           "account needed"),
        row(350, NextCommandNeeded,       "waiting for the next command"),
        row(354, SendDeck,                "send the deck"),
        row(360, JobAccepted,             "job submitted"),
        row(421, ServiceUnavailable,      "service not available"),
        row(425, DataConnectionFailed,    "could not open the data connection"),
        row(426, TransferBroken,          "transfer broken off"),
        row(450, FileNotFound,            "file not found or no access"),
        row(451, LocalError,              "error at the server"),
        row(452, OutOfStorage,            "out of storage"),
        row(500, UnknownCommand,          "command not recognised"),
        row(501, SyntaxError,             "syntax error"),
        row(502, NotImplemented,          "not implemented"),
        row(503, OutOfOrder,              "commands out of order"),
        row(504, OperandNotImplemented,   "not implemented for that operand"),
        row(530, NotLoggedOn,             "not logged on"),
        row(532, AccountNeededToStore,    "account needed to store files"),
        row(550, FileBusy,                "file busy"),
        row(552, AllowanceExceeded,       "storage allowance exceeded"),
        row(553, FileNameNotAllowed,      "file name not allowed"),
        row(563, JobUnknown,              "job unknown"),
        row(564, AlterationRefused,       "alteration not permitted"),
    ],
    &[
        Substitute { wanted: Reinitialized,      sent: Greeting },
        Substitute { wanted: NoLogOnNow,         sent: ServiceUnavailable },
        Substitute { wanted: LogOnLimitReached,  sent: ServiceUnavailable },
        Substitute { wanted: ForcedOff,          sent: ServiceUnavailable },
        Substitute { wanted: SystemFailure,      sent: ServiceUnavailable },
        Substitute { wanted: ShuttingDown,       sent: ServiceUnavailable },
        Substitute { wanted: LogOnRefused,       sent: NotLoggedOn },
        Substitute { wanted: InputSocketFailed,  sent: DataConnectionFailed },
        Substitute { wanted: OutputSocketFailed, sent: DataConnectionFailed },
        Substitute { wanted: InputIncomplete,    sent: TransferBroken },
        Substitute { wanted: JobFormatRefused,   sent: SyntaxError },
        Substitute { wanted: OperandsMissing,    sent: SyntaxError },
    ],
);

/// Both lists have these two refusals under the same codes.
pub(super) const UNKNOWN_COMMAND: Code = CLASSIC.listed(UnknownCommand);
pub(super) const SYNTAX_ERROR: Code = CLASSIC.listed(SyntaxError);

/// RFC 360 prints this code where it means 466. It has no meaning of its own.
pub(super) const MISPRINT_IN_RFC360: Code = Code(446);

impl Dialect {
    /// What `code` means in this dialect. `None` if the code is not assigned.
    pub fn meaning(self, code: Code) -> Option<Meaning> {
        Dialects::from(self).meaning(code)
    }

    /// The code with which a server of this dialect says `meaning`.
    ///
    /// Where the dialect has only a more general code, that is the result: RFC 725 says
    /// `ShuttingDown` with 421. `None` if the dialect has no such reply at all.
    pub fn code(self, meaning: Meaning) -> Option<Code> {
        Dialects::from(self).table().code(meaning)
    }

    /// How a server reports `fault`, the fault of a command, when a control card has it.
    ///
    /// Only RFC 407 has separate codes for control cards.
    pub fn on_control_card(self, fault: Meaning) -> Meaning {
        if self == Self::Rfc407 { fault.on_card().unwrap_or(fault) } else { fault }
    }

    /// The successful answer to INPUT, or in RFC 725 to SCHED.
    ///
    /// In RFC 360 and 407, `JobAccepted` comes later, as a reply of its own.
    pub fn answer_to_submission(self) -> Meaning {
        match self {
            Self::Rfc360 | Self::Rfc407 => InputStarted,
            Self::Rfc477 | Self::Rfc725 => JobAccepted,
        }
    }
}

impl Dialects {
    fn table(self) -> &'static Table {
        if self == Self::RFC725 { &RFC725 } else { &CLASSIC }
    }

    /// What `code` means to a session that may be in any of these dialects.
    pub fn meaning(self, code: Code) -> Option<Meaning> {
        self.table().meaning(code)
    }

    /// The meaning of `code` in a few words, for a person.
    pub fn explain(self, code: Code) -> Option<&'static str> {
        self.table().explain(code)
    }

    /// The dialects whose servers greet with `code`. `None` if it is no greeting.
    pub fn of_greeting(code: Code) -> Option<Self> {
        [Self::CLASSIC, Self::RFC725].into_iter().find(|set| set.meaning(code) == Some(Greeting))
    }

    /// How a reply goes on over several lines.
    pub fn style(self) -> Style {
        if self == Self::RFC725 { Style::Hyphen } else { Style::Blanks }
    }
}

/// Whether `code` has a meaning that passes `test` in either list.
///
/// This is for when the dialect is not known yet, or a server may have used the wrong list.
pub fn means_in_any_dialect(code: Code, test: impl Fn(Meaning) -> bool) -> bool {
    CLASSIC.meaning(code).is_some_and(&test) || RFC725.meaning(code).is_some_and(&test)
}
