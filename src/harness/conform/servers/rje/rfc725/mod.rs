//! The suite of RFC 725.
//!
//! The RFC is a draft with three models, of which a server needs only the first. So the cases that
//! are not about data use that model, and see whether an output is still kept by asking for it on
//! the control connection.

mod access;
mod data;
mod files;
mod ftp_user;
mod job_control;
mod steps;
mod telnet;
mod transfers;

use super::{log_on, syntax, try_logins};
use crate::harness::conform::servers::{Section, Suite};

#[rustfmt::skip]
pub static SUITE: Suite = Suite { try_logins, sections: &[
    Section::new("Access Control", &[
        access::GREETING,
        log_on::ACCEPTED,
        log_on::WRONG_PASSWORD,
        log_on::NEAR_PASSWORD,
        log_on::OTHERS_PASSWORD,
        log_on::PASSWORD_FIRST,
        log_on::NEEDED,
        log_on::NEEDED_FOR_JOBS,
        log_on::UNFINISHED,
        log_on::SECOND_USER,
        log_on::SECOND_UNFINISHED,
        access::ACCOUNT,
        access::FRESH,
        log_on::ISOLATION_STATUS,
        log_on::ISOLATION_CONTROL,
    ]),
    Section::new("REINIT", &[
        access::REINIT,
        access::REINIT_PARAMETERS,
        access::REINIT_SOCKET,
        access::REINIT_DURING_INPUT,
    ]),
    Section::new("BYE", &[access::BYE, access::BYE_DURING_INPUT, access::BYE_DURING_OUTPUT]),
    Section::new("Part II", &[
        syntax::LOWER_CASE,
        telnet::LOWER_CASE,
        syntax::UNKNOWN_COMMAND,
        syntax::ODD_LINES,
        syntax::MISSING_OPERAND,
        syntax::SPLIT_COMMAND,
        syntax::MERGED_COMMANDS,
        syntax::TELNET_COMMANDS,
        syntax::BROKEN_LINE,
        syntax::SILENT_PEER,
    ]),
    Section::new("RJE Using Only Telnet", &[
        telnet::SCHEDULE,
        telnet::OUTPUT,
        telnet::AFTER_LOG_OFF,
        log_on::JOB_SURVIVES,
        telnet::CHARACTERS,
        telnet::BLANK_CARDS,
        telnet::LENGTHS,
        telnet::LARGE,
    ]),
    Section::new("SCHED", &[
        telnet::PERIODS,
        telnet::SPLIT_DECK,
        telnet::EMPTY,
        telnet::OWN_CARDS,
        telnet::BROKEN_DECK,
        log_on::JOB_IDS,
    ]),
    Section::new("OUTPUT", &[
        telnet::OUTPUT_UNKNOWN,
        telnet::EARLY_OUTPUT,
        telnet::KEEPS,
        telnet::UNREAD_IS_KEPT,
        transfers::KEEPS,
        transfers::REFUSED_IS_KEPT,
        transfers::CUT_IS_KEPT,
        transfers::DEAD_PRINTER,
    ]),
    Section::new("RJE with Telnet and Data Transfer", &[
        data::LINES,
        data::EBCDIC_LINES,
        data::STREAM_RECORDS,
        data::BLOCKS,
        data::LONG_BLOCKS,
        data::SPLIT_RECORDS,
        data::COMPRESSED,
        data::RESTART_MARKERS,
        data::TRANSLATION,
        data::CHARACTERS,
        data::LARGE,
        data::BYTE_SIZE,
        data::BAD_MODE,
        data::DEFAULT_SOCKETS,
        transfers::UNREACHABLE,
        transfers::BROKEN,
        transfers::NO_END_OF_FILE,
    ]),
    Section::new("INDEF and OUTDEF", &[transfers::DEFINE, transfers::DEFINE_OUTPUT]),
    Section::new("ABORT", &[transfers::ABORT, transfers::ABORT_OUTPUT, transfers::ABORT_NOTHING]),
    Section::new("NETRJE Using FTP", &[
        files::INPATH,
        files::OUTPATH,
        files::SCHEDULE_UNKNOWN,
        files::CYCLE,
        files::ISOLATION,
    ]),
    Section::new("DISCARD", &[job_control::DISCARD, job_control::DISCARD_UNKNOWN, files::DISCARD]),
    Section::new("CANCEL", &[
        job_control::CANCEL,
        job_control::CANCEL_EARLY,
        syntax::CANCEL_UNKNOWN,
    ]),
    Section::new("STATUS", &[
        syntax::STATUS_SERVER,
        syntax::STATUS_JOB,
        job_control::STATUS_USER,
        job_control::STATUS_UNKNOWN,
    ]),
    Section::new("ALTER, SITE and OP", &[
        syntax::ALTER_JOB,
        syntax::ALTER_UNKNOWN,
        job_control::SITE_UNKNOWN,
        syntax::OP_MESSAGE,
    ]),
    Section::new("Protocol Measurement", &[job_control::MEASURE]),
    Section::untested("Reply Codes", "Its rules judge every reply of every case."),
    Section::new("Reply codes for RJE", &[job_control::HELP]),
]};
