//! The ways in which a case for clients changes what our server sends.
//!
//! Some faults are lawful but unusual, and a client has to cope with them. The others are fatal:
//! the client has to notice them, and the server is silent afterwards. The functions here take a
//! dissected message, and give the bytes to send in its place, or `None` to leave it as it is.

use rjescope_dissectors::netrjs::console::{Notice, Number};
use rjescope_dissectors::netrjs::{Device, Packer, RecordFormat};
use rjescope_dissectors::reply::{self, Meaning};
use rjescope_dissectors::rfc114::{DataType, Encoder, Kind, Status, Transaction};
use rjescope_dissectors::rje::{Answer, Dialect, Dialects};
use rjescope_dissectors::telnet;

/// The bytes in each part of an RFC 114 file that is sent in small transactions.
const SMALL_PART: usize = 7;
const FILLER_BYTES: u8 = 3;
/// The NETRJS transaction that is spoilt. It is the second, so that a good one comes before it.
const SPOILT_TRANSACTION: u16 = 1;
/// A transaction type that RFC 114 does not define.
const UNDEFINED_KIND: Kind = Kind(b'Z');

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    // These are lawful.
    None,
    Split,
    Merged,
    Telnet,
    NoGreeting,
    Informative,
    LongReplies,
    OtherWords,
    Compressed,
    SmallTransactions,
    Filler,
    Heading,
    SlowLogOn,
    BusyPrinter,

    // These are fatal.
    RefusedLogin,
    RefusedJob,
    DiscardedDeck,
    CutOutput,
    EarlyClose,
    WrongSequence,
    WrongDevice,
    NoEndOfData,
    WrongType,
}

impl Fault {
    pub fn is_fatal(self) -> bool {
        matches!(
            self,
            Self::RefusedLogin
                | Self::RefusedJob
                | Self::DiscardedDeck
                | Self::CutOutput
                | Self::EarlyClose
                | Self::WrongSequence
                | Self::WrongDevice
                | Self::NoEndOfData
                | Self::WrongType
        )
    }

    /// Whether it needs no particular message, and so applies to every session.
    pub fn always_applies(self) -> bool {
        matches!(self, Self::None | Self::Split | Self::Merged | Self::SlowLogOn)
    }

    /// Whether it changes the output on a NETRJS channel.
    pub fn changes_channels(self) -> bool {
        matches!(
            self,
            Self::Compressed
                | Self::SmallTransactions
                | Self::Filler
                | Self::WrongSequence
                | Self::WrongDevice
                | Self::NoEndOfData
        )
    }

    pub fn change_reply(self, dialect: Dialect, answer: &Answer<'_>) -> Option<Vec<u8>> {
        let reply::Reply { code, text, continued, .. } = answer.reply;
        let meaning = dialect.meaning(code)?;
        // A lawful fault leaves a reply of several lines as it is.
        if !self.is_fatal() && (continued || text.contains('\n')) {
            return None;
        }

        let mut out = Vec::new();
        let style = Dialects::from(dialect).style();
        let mut say = |code, text: &str| reply::encode(code, text, style, &mut out);

        match (self, meaning) {
            (Self::NoGreeting, Meaning::Greeting) | (Self::EarlyClose, Meaning::LoggedOn) => {}
            (Self::Informative, _) => {
                say(dialect.code(Meaning::Information)?, "The system goes down at midnight");
                say(code, text);
            }
            (Self::LongReplies, _) => {
                let okay = dialect.code(Meaning::Okay)?;
                say(code, &format!("{text}\n{okay} is only text on this line\nThat is all"));
            }
            // The client needs the pathname in this reply's text.
            (Self::OtherWords, Meaning::PathnameAllocated) => return None,
            (Self::OtherWords, _) => match answer.job() {
                Some(job) => say(code, &format!("Job {job} is noted")),
                None => say(code, "So be it"),
            },
            (Self::RefusedLogin, Meaning::LoggedOn) => {
                say(dialect.code(Meaning::LogOnRefused)?, "Not logged on");
            }
            (Self::DiscardedDeck, Meaning::JobAccepted) => {
                say(dialect.code(Meaning::JobFormatRefused)?, "The deck is not acceptable");
            }
            (Self::RefusedJob, _) if meaning == dialect.answer_to_submission() => {
                // RFC 725 has no code for "not now", and this is the nearest that SCHED allows.
                let nearest = dialect.code(Meaning::OperandNotImplemented);
                say(dialect.code(Meaning::NotPossibleNow).or(nearest)?, "No jobs are taken now");
            }
            _ => return None,
        }
        Some(out)
    }

    /// Changes a NETRJS console's `line`, which is the `notice`.
    pub fn change_notice(self, notice: Notice<'_>, line: &str) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        let mut say = |line: &str| telnet::encode_line(line.as_bytes(), &mut out);

        match (self, notice.number) {
            (Self::Informative, number) if number != Number::READY => {
                say(&format!("{} FROM OPERATOR: GOOD MORNING", Number::MESSAGE));
                say(line);
            }
            (Self::RefusedLogin, Number::SIGNED_ON) => {
                say(&format!("{} INVALID SIGNON", Number::SIGNON_REFUSED));
            }
            (Self::DiscardedDeck, Number::JOB_ACCEPTED) => {
                let job = notice.job().unwrap_or_default();
                say(&format!("{} JOB {job} DISCARDED - NO ROOM", Number::JOB_DISCARDED));
            }
            (Self::EarlyClose, Number::SIGNED_ON) => {}
            _ => return None,
        }
        Some(out)
    }

    pub fn change_transaction(self, transaction: &Transaction<'_>) -> Option<Vec<u8>> {
        let kind = transaction.kind();
        let mut out = Vec::new();

        match (self, kind) {
            (Self::Informative, Kind::SUCCESSFUL) => {
                Encoder::new(kind, DataType::ASCII).bytes(b"DONE").encode(&mut out);
            }
            (Self::Heading, Kind::READY_TO_SEND) => {
                Encoder::empty(kind).encode(&mut out);
                Encoder::new(Kind::HEADING, DataType::ASCII).bytes(b"A FILE").encode(&mut out);
            }
            (Self::SmallTransactions, Kind::COMPLETE_FILE)
                if transaction.content()?.bits() == 8 =>
            {
                encode_in_small_parts(transaction, &mut out);
            }
            (Self::RefusedJob, _) => Encoder::refusal(Status::ACCESS).encode(&mut out),
            (Self::WrongType, _) => Encoder::empty(UNDEFINED_KIND).encode(&mut out),
            (Self::EarlyClose, _) => {}
            _ => return None,
        }
        Some(out)
    }

    /// Sets a NETRJS channel's packer for its next record.
    pub fn adjust(self, packer: &mut Packer) {
        match self {
            Self::Compressed => packer.format = RecordFormat::Compressed,
            Self::SmallTransactions => packer.limit = 1,
            Self::Filler => packer.filler = FILLER_BYTES,
            Self::WrongSequence if packer.seq == SPOILT_TRANSACTION => packer.seq += 1,
            Self::WrongDevice if packer.seq == SPOILT_TRANSACTION => packer.device = Device::READER,
            _ => {}
        }
    }
}

fn encode_in_small_parts(file: &Transaction<'_>, out: &mut Vec<u8>) {
    let mut encode = |kind, data: &[u8]| {
        Encoder::new(kind, file.descriptor.data_type).bytes(data).encode(out);
    };

    // A last part may not be the first.
    if file.data.is_empty() {
        encode(Kind::PART_OF_FILE, &[]);
    }
    for part in file.data.chunks(SMALL_PART) {
        encode(Kind::PART_OF_FILE, part);
    }
    encode(Kind::LAST_PART, &[]);
}
