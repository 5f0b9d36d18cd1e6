//! What each FTP reply code means, in the FTP of 1972 and in today's.
//!
//! [`Era::meaning`] reads a list from code to meaning, and [`Era::code`] reads it the other way.

use crate::dialect::Era;
use crate::reply::Meaning::{self, *};
use crate::reply::{Code, Style, Substitute, Table, row};

/// The list of reply codes in RFC 354, with its amendments.
#[rustfmt::skip]
static RFC354: Table = Table::new(
    &[
        row(  0, Information,             "general information"),
        row( 30, Availability,            "availability of the server"),
        row( 50, FtpNews,                 "news from FTP"),
        row(100, SystemStatus,            "status of the system"),
        row(150, FileStatus,              "status of a file"),
        row(151, DirectoryStatus,         "directory listing"),
        row(200, Okay,                    "command accepted"),
        row(201, Aborted,                 "aborted as asked"),
        row(202, NothingToAbort,          "nothing to abort"),
        row(230, LoggedOn,                "logged on"),
        row(231, LoggedOff,               "logged off"),
        row(232, LogOffPending,           "will log off after the transfer"),
        row(250, TransferStarted,         "FTP transfer started"),
        row(251, RestartMarker,           "restart marker reached"),
        row(252, TransferCompleted,       "FTP transfer completed"),
        row(253, Renamed,                 "renamed"),
        row(254, Deleted,                 "deleted"),
        row(255, DataSocket,              "the server's data socket"),
        row(300, Greeting,                "greeting"),
        row(301, LineIncomplete,          "command still lacks its CR LF"),
        row(330, PasswordNeeded,          "password needed"),
        row(400, NoSuchService,           "service not implemented"),
        row(401, NoLogOnNow,              "no log-on accepted now"),
        row(430, LogOnLimitReached,       "log-on took too long or too many tries"),
        row(431, LogOnRefused,            "wrong user or password"),
        row(432, UserNotAllowed,          "user may not use this service"),
        row(434, ForcedOff,               "logged off by the operator"),
        row(435, SystemFailure,           "logged off by a system problem"),
        row(436, ShuttingDown,            "service shutting down"),
        row(450, FileNotFound,            "file not found"),
        row(451, FileAccessDenied,        "no access to the file"),
        row(452, TransferBroken,          "transfer broken off"),
        row(453, OutOfStorage,            "out of storage"),
        row(454, DataConnectionFailed,    "could not open the data connection"),
        row(500, UnknownCommand,          "command not recognised"),
        row(501, SyntaxError,             "syntax error"),
        row(502, OperandsMissing,         "operands missing"),
        row(503, OperandsConflict,        "operands conflict"),
        row(504, NotPossibleNow,          "not possible now"),
        row(505, OutOfOrder,              "conflicts with earlier commands"),
        row(506, NotImplemented,          "not implemented"),
    ],
    &[
        Substitute { wanted: AllowanceExceeded,     sent: OutOfStorage },
        Substitute { wanted: LocalError,            sent: TransferBroken },
        Substitute { wanted: NextCommandNeeded,     sent: Okay },
        Substitute { wanted: NotLoggedOn,           sent: NotPossibleNow },
        Substitute { wanted: OperandNotImplemented, sent: NotImplemented },
        Substitute { wanted: Superfluous,           sent: Okay },
    ],
);

/// RFC 959, section 4.2.2, with 229 from RFC 2428 and 234 from RFC 2228.
#[rustfmt::skip]
static RFC959: Table = Table::new(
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
        row(215, SystemType,              "type of the system"),
        row(220, Greeting,                "greeting"),
        row(221, LoggedOff,               "closing the control connection"),
        row(225, DataConnectionOpen,      "data connection open and idle"),
        row(226, TransferCompleted,       "transfer over"),
        row(227, PassiveMode,             "passive mode"),
        row(229, ExtendedPassiveMode,     "extended passive mode"),
        row(230, LoggedOn,                "logged on"),
        row(234, StartingTls,             "starting TLS"),
        row(250, FileActionDone,          "file action done"),
        row(257, DirectoryName,           "name of the directory"),
        row(331, PasswordNeeded,          "password needed"),
        row(332, AccountNeeded,           "account needed"),
        row(350, NextCommandNeeded,       "waiting for the next command"),
        row(421, ServiceUnavailable,      "service not available"),
        row(425, DataConnectionFailed,    "could not open the data connection"),
        row(426, TransferBroken,          "transfer broken off"),
        row(450, FileBusy,                "file busy"),
        row(451, LocalError,              "error at the server"),
        row(452, OutOfStorage,            "out of storage"),
        row(500, UnknownCommand,          "command not recognised"),
        row(501, SyntaxError,             "syntax error"),
        row(502, NotImplemented,          "not implemented"),
        row(503, OutOfOrder,              "commands out of order"),
        row(504, OperandNotImplemented,   "not implemented for that operand"),
        row(530, NotLoggedOn,             "not logged on"),
        row(532, AccountNeededToStore,    "account needed to store files"),
        row(550, FileNotFound,            "file not found or no access"),
        row(551, PageTypeUnknown,         "page type unknown"),
        row(552, AllowanceExceeded,       "storage allowance exceeded"),
        row(553, FileNameNotAllowed,      "file name not allowed"),
    ],
    &[
        Substitute { wanted: Aborted,               sent: TransferCompleted },
        Substitute { wanted: Deleted,               sent: FileActionDone },
        Substitute { wanted: FileAccessDenied,      sent: FileNotFound },
        Substitute { wanted: ForcedOff,             sent: ServiceUnavailable },
        Substitute { wanted: LogOnLimitReached,     sent: ServiceUnavailable },
        Substitute { wanted: LogOnRefused,          sent: NotLoggedOn },
        Substitute { wanted: NoLogOnNow,            sent: ServiceUnavailable },
        Substitute { wanted: NothingToAbort,        sent: TransferCompleted },
        Substitute { wanted: OperandsMissing,       sent: SyntaxError },
        Substitute { wanted: Renamed,               sent: FileActionDone },
        Substitute { wanted: ShuttingDown,          sent: ServiceUnavailable },
    ],
);

/// The codes with which a replayed server refuses a command, or grants a goodbye.
pub(super) const ANSWER_TO_BYE: Code = RFC354.listed(LoggedOff);
pub(super) const ANSWER_TO_QUIT: Code = RFC959.listed(LoggedOff);
/// These two are refusals in both eras.
pub(super) const NOT_DONE: Code = RFC959.listed(OperandNotImplemented);
pub(super) const UNKNOWN_COMMAND: Code = RFC959.listed(UnknownCommand);

impl Era {
    pub const ALL: [Self; 2] = [Self::Rfc354, Self::Rfc959];

    fn table(self) -> &'static Table {
        match self {
            Self::Rfc354 => &RFC354,
            Self::Rfc959 => &RFC959,
        }
    }

    /// What `code` means in this era. `None` if the code is not assigned.
    pub fn meaning(self, code: Code) -> Option<Meaning> {
        self.table().meaning(code)
    }

    /// The code with which a server of this era says `meaning`, or the more general code that
    /// it has instead. `None` if it has no such reply.
    pub fn code(self, meaning: Meaning) -> Option<Code> {
        self.table().code(meaning)
    }

    /// The meaning of `code` in a few words, for a person.
    pub fn explain(self, code: Code) -> Option<&'static str> {
        self.table().explain(code)
    }

    /// The era whose servers greet with `code`. `None` if it is no greeting.
    pub fn of_greeting(code: Code) -> Option<Self> {
        Self::ALL.into_iter().find(|era| era.meaning(code) == Some(Greeting))
    }

    /// The era that a reply gives away, because only that era's servers commonly send its code.
    pub fn of_reply(code: Code) -> Option<Self> {
        Self::ALL.into_iter().find(|era| era.is_revealed_by(code))
    }

    fn is_revealed_by(self, code: Code) -> bool {
        match (self, self.meaning(code)) {
            (_, Some(Greeting | TransferCompleted)) => true,
            (Self::Rfc354, Some(PasswordNeeded | NoSuchService | NoLogOnNow | DataSocket)) => true,
            (Self::Rfc354, _) => code.is_commentary(),
            (Self::Rfc959, Some(ReadyLater | ServiceUnavailable | PassiveMode | NotLoggedOn)) => {
                true
            }
            (Self::Rfc959, _) => false,
        }
    }

    /// How a reply goes on over several lines.
    pub fn style(self) -> Style {
        match self {
            Self::Rfc354 => Style::Blanks,
            Self::Rfc959 => Style::Hyphen,
        }
    }
}
