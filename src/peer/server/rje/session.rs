//! The state of one control connection. What a session does is in [`super::turn`].

use std::time::Duration;

use rjescope_dissectors::rje::{Dialect, Syntax};

use super::defaults::Defaults;
use super::lines::Lines;
use super::transfers::TransferTag;
use super::{rfc477, rfc725};
use crate::peer::server::{LOG_ON_TIME, MAX_COMMANDS_IN_A_ROW, MAX_TRIES};
use crate::transport::{ConnId, Ends};

/// After this long, a user is told that a command still lacks its CR LF.
const REMINDER: Duration = Duration::from_secs(10);
/// While a user has more bytes of replies than this to take, their commands wait.
const MAX_BACKLOG: u64 = 64 * 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Open,
    /// BYE was accepted, and the session closes once its deck has been read.
    Leaving,
    Closed,
}

pub struct Session {
    pub conn: ConnId,
    pub ends: Ends,
    pub phase: Phase,
    pub lines: Lines,
    pub syntax: Syntax,
    /// The bytes of the connection, in both directions.
    pub bytes: u64,
    /// How many bytes the user's host may have yet to acknowledge. It is exact only when large.
    pub backlog: u64,

    /// Who is logged on, in upper case.
    pub user: Option<String>,
    /// The name that USER gave, until PASS comes.
    pub candidate: Option<String>,
    /// RFC 477: the account that ACCT gave meanwhile.
    pub candidate_account: Option<String>,
    pub wrong_passwords: u8,
    pub defaults: Defaults,

    /// A command is not answered yet, so the next ones wait.
    pub awaits_answer: bool,
    /// How many commands have been carried out since the last tick or input.
    pub commands_in_a_row: usize,
    /// The transfer that a command of this session has started. It holds up BYE.
    pub transfer: Option<TransferTag>,

    /// When the connection was opened, or its last user logged off.
    pub opened: Duration,
    pub last_active: Duration,
    /// A command has begun, and the user has not been reminded to end it.
    pub needs_reminder: bool,

    pub terminal: rfc477::Terminal,
    pub rfc725: rfc725::State,
}

impl Session {
    /// `serial` counts the server's sessions. RFC 477 shows it as the number of the TTY.
    pub fn new(conn: ConnId, ends: Ends, dialect: Dialect, serial: u64, now: Duration) -> Self {
        let syntax = match dialect {
            Dialect::Rfc360 | Dialect::Rfc407 | Dialect::Rfc477 => Syntax::Standard,
            Dialect::Rfc725 => Syntax::Rfc725,
        };

        Self {
            conn,
            ends,
            phase: Phase::Open,
            lines: Lines::new(),
            syntax,
            bytes: 0,
            backlog: 0,
            user: None,
            candidate: None,
            candidate_account: None,
            wrong_passwords: 0,
            defaults: Defaults::default(),
            awaits_answer: false,
            commands_in_a_row: 0,
            transfer: None,
            opened: now,
            last_active: now,
            needs_reminder: false,
            terminal: rfc477::Terminal::new(serial),
            rfc725: rfc725::State::default(),
        }
    }

    /// The name under which the user owns jobs. It is empty before log-on.
    pub fn owner(&self) -> &str {
        self.user.as_deref().unwrap_or_default()
    }

    pub fn is_out_of_tries(&self) -> bool {
        self.wrong_passwords >= MAX_TRIES
    }

    pub fn is_backlogged(&self) -> bool {
        self.backlog > MAX_BACKLOG
    }

    /// Whether its next command has to let the other sessions go first.
    pub fn must_yield(&self) -> bool {
        self.commands_in_a_row >= MAX_COMMANDS_IN_A_ROW && self.lines.has_unread()
    }

    /// Whether it must have a turn at each tick.
    pub fn needs_watching(&self) -> bool {
        self.is_backlogged() || self.must_yield() || self.rfc725.needs_watching()
    }

    /// Whether a message from another terminal would be shown.
    pub fn takes_messages(&self) -> bool {
        self.syntax == Syntax::Local && !self.is_backlogged() && self.terminal.has_room()
    }

    /// When a silent user is to be reminded or sent away.
    pub fn deadline(&self, idle: Duration) -> Duration {
        if self.needs_reminder {
            self.last_active + REMINDER.min(idle)
        } else if self.transfer.is_some() {
            Duration::MAX
        } else if self.user.is_none() {
            (self.opened + LOG_ON_TIME).min(self.last_active + idle)
        } else {
            self.last_active + idle
        }
    }
}
