//! The command names, and which dialect has which.

use super::{Dialect, Dialects};

/// A command language.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Syntax {
    /// RFC 360, RFC 407, and RFC 477's standard syntax.
    Standard,
    /// RFC 477 after `SYNTAX`.
    Local,
    Rfc725,
}

impl Syntax {
    /// The language in which a session of `dialect` starts.
    pub fn of(dialect: Dialect) -> Self {
        match dialect {
            Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477 => Self::Standard,
            Dialect::Rfc725 => Self::Rfc725,
        }
    }
}

// The bits that say where a verb is found.
const R360: u8 = 1 << Dialect::Rfc360 as u8;
const R407: u8 = 1 << Dialect::Rfc407 as u8;
const R477: u8 = 1 << Dialect::Rfc477 as u8;
const R725: u8 = 1 << Dialect::Rfc725 as u8;
const LOCAL: u8 = 1 << Dialect::ALL.len();
const CLASSIC: u8 = R360 | R407 | R477;

struct Entry {
    verb: Verb,
    name: &'static str,
    found_in: u8,
    meaning: &'static str,
}

macro_rules! verbs {
    ($($verb:ident $name:literal $found_in:expr, $meaning:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Verb { $($verb),* }

        /// In the order of the variants.
        const VERBS: &[Entry] =
            &[$(Entry { verb: Verb::$verb, name: $name, found_in: $found_in, meaning: $meaning }),*];
    };
}

verbs! {
    User "USER" CLASSIC | R725, "log on as this user";
    Pass "PASS" CLASSIC | R725, "the user's password";
    Acct "ACCT" R477 | R725, "the account to bill";
    Bye "BYE" CLASSIC | R725, "log off";
    Reinit "REINIT" R407 | R477 | R725, "forget all settings";
    Inid "INID" CLASSIC, "FTP user for fetching the deck";
    Inuser "INUSER" CLASSIC, "FTP user for fetching the deck";
    Inpass "INPASS" CLASSIC, "FTP password for fetching the deck";
    Inacct "INACCT" R477, "FTP account for fetching the deck";
    Inpath "INPATH" CLASSIC | R725, "where the deck is";
    Input "INPUT" CLASSIC | LOCAL, "fetch the deck and run it";
    Outuser "OUTUSER" CLASSIC, "FTP user for delivering output";
    Outpass "OUTPASS" CLASSIC, "FTP password for delivering output";
    Outacct "OUTACCT" R477, "FTP account for delivering output";
    Out "OUT" CLASSIC, "where output goes";
    Outpath "OUTPATH" R477 | R725, "where output goes";
    Change "CHANGE" CLASSIC, "re-route a job's output";
    Abort "ABORT" CLASSIC | R725, "stop a transfer";
    Restart "RESTART" CLASSIC, "send output again from its start";
    Recover "RECOVER" CLASSIC, "resume output at the last restart marker";
    Back "BACK" CLASSIC, "back up in the output";
    Skip "SKIP" CLASSIC, "skip ahead in the output";
    Hold "HOLD" CLASSIC, "stop sending output and keep it";
    Status "STATUS" CLASSIC | R725, "ask for status";
    Cancel "CANCEL" CLASSIC | R725, "end a job and discard its output";
    Alter "ALTER" CLASSIC | R725, "change a job";
    Op "OP" CLASSIC | R725, "a message for the operator";
    Syntax "SYNTAX" R477 | LOCAL, "switch between standard and local syntax";
    Sched "SCHED" R725, "submit a job";
    Output "OUTPUT" R725, "send a job's output";
    Indef "INDEF" R725, "how the deck will come";
    Outdef "OUTDEF" R725, "how output is to go";
    Discard "DISCARD" R725, "destroy a file";
    Site "SITE" R725, "a command of this site's own";
    Help "HELP" R725, "ask for help";
    Sock "SOCK" R725, "the socket for data";
    Byte "BYTE" R725, "the byte size of data";
    Mode "MODE" R725, "the transfer mode";
    Type "TYPE" R725, "the representation of data";
    Stru "STRU" R725, "the file structure";
    Measure "MEASURE" R725, "ask for measurements";
    Fullduplex "FULLDUPLEX" LOCAL, "the server echoes, a character at a time";
    Halfduplex "HALFDUPLEX" LOCAL, "the server does not echo";
    LineAtATime "LINE_AT_A_TIME" LOCAL, "half duplex, a line at a time";
    Login "LOGIN" LOCAL, "log on";
    Disconnect "DISCONNECT" LOCAL, "log off and close";
    Logout "LOGOUT" LOCAL, "log off and stay connected";
    Reinitialize "REINITIALIZE" LOCAL, "forget all settings";
    Accounting "ACCOUNTING" LOCAL, "the FTP login for all files";
    Source "SOURCE" LOCAL, "settings for the deck";
    Print "PRINT" LOCAL, "settings for printed output";
    Punch "PUNCH" LOCAL, "settings for punched output";
    Delete "DELETE" LOCAL, "end a job and discard its output";
    Jobstat "JOBSTAT" LOCAL, "ask for a job's status";
    Joblist "JOBLIST" LOCAL, "list the user's jobs";
    Hasp "$" LOCAL, "a HASP operator command";
}

impl Verb {
    pub fn all(syntax: Syntax) -> impl Iterator<Item = Self> {
        let language = match syntax {
            Syntax::Standard => CLASSIC,
            Syntax::Local => LOCAL,
            Syntax::Rfc725 => R725,
        };
        VERBS.iter().filter(move |entry| entry.found_in & language != 0).map(|entry| entry.verb)
    }

    /// The verb that `word` names. Local syntax also recognises any prefix that only one verb has.
    pub fn find(word: &str, syntax: Syntax) -> Option<Self> {
        let exact = Self::all(syntax).find(|verb| verb.name().eq_ignore_ascii_case(word));
        if exact.is_some() || syntax != Syntax::Local {
            return exact;
        }

        let mut longer = Self::all(syntax).filter(|verb| {
            verb.name().get(..word.len()).is_some_and(|head| head.eq_ignore_ascii_case(word))
        });
        let first = longer.next()?;
        longer.next().is_none().then_some(first)
    }

    pub fn name(self) -> &'static str {
        VERBS[self as usize].name
    }

    pub fn meaning(self) -> &'static str {
        VERBS[self as usize].meaning
    }

    /// The dialects that have this verb outside local syntax.
    pub fn dialects(self) -> Dialects {
        let found_in = VERBS[self as usize].found_in;
        Dialects::ALL.filter(|dialect| found_in & (1 << dialect as u8) != 0)
    }

    /// Whether it steers output that is being sent. `ABORT` does only with an operand.
    pub fn is_transmission_control(self) -> bool {
        matches!(
            self,
            Self::Restart | Self::Recover | Self::Back | Self::Skip | Self::Abort | Self::Hold
        )
    }
}
