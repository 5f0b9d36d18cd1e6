//! Telnet's controls, in both of its versions.
//!
//! The old Telnet of RFC 318 has signals of one byte. The new one of RFC 854 has commands that start
//! with IAC, some of which negotiate an option.

// The signals of RFC 318.
pub const FIRST_SIGNAL: u8 = 128;
const OLD_NO_OPERATION: u8 = 130;
const NO_ECHO: u8 = 131;
const ECHO: u8 = 132;
pub const LAST_SIGNAL: u8 = 133;

/// The lowest code after IAC that has a name.
const FIRST_CODE: u8 = 236;
/// The end of a subnegotiation.
pub const SE: u8 = 240;
const NO_OPERATION: u8 = 241;
pub const ERASE_CHARACTER: u8 = 247;
pub const ERASE_LINE: u8 = 248;
/// The start of a subnegotiation.
pub const SB: u8 = 250;
pub const WILL: u8 = 251;
const WONT: u8 = 252;
const DO: u8 = 253;
pub const DONT: u8 = 254;
/// Interpret as command.
pub const IAC: u8 = 255;

const ECHO_OPTION: u8 = 1;
const SUPPRESS_GO_AHEAD: u8 = 3;
const TIMING_MARK: u8 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    /// One of RFC 318's bytes, 128 to 133.
    Signal(u8),
    /// IAC and a code.
    Simple(u8),
    /// IAC, WILL, WONT, DO, DONT or SB, and an option.
    Option(u8, u8),
}

impl Command {
    /// WILL SUPPRESS-GO-AHEAD, which changes nothing for a user who ignores it.
    pub const OFFER: Self = Self::Option(WILL, SUPPRESS_GO_AHEAD);

    pub const NOP: Self = Self::Simple(NO_OPERATION);
    /// RFC 318's signal for the same.
    pub const OLD_NOP: Self = Self::Signal(OLD_NO_OPERATION);

    /// DO TIMING-MARK (RFC 860). Its sender may discard all output until it is answered.
    pub const ASK_TIMING_MARK: Self = Self::Option(DO, TIMING_MARK);

    pub fn name(self) -> &'static str {
        const SIGNALS: [&str; 6] =
            ["DATA MARK", "BREAK", "NOP", "NO ECHO", "ECHO", "HIDE YOUR INPUT"];
        const CODES: [&str; 19] = [
            "EOF", "SUSP", "ABORT", "EOR", "SE", "NOP", "DM", "BRK", "IP", "AO", "AYT", "EC", "EL",
            "GA", "SB", "WILL", "WONT", "DO", "DONT",
        ];

        let name = match self {
            Self::Signal(code) => SIGNALS.get(usize::from(code.wrapping_sub(FIRST_SIGNAL))),
            Self::Simple(code) | Self::Option(code, _) => {
                CODES.get(usize::from(code.wrapping_sub(FIRST_CODE)))
            }
        };
        name.unwrap_or(&"UNDEFINED")
    }

    pub fn option_name(option: u8) -> Option<&'static str> {
        Some(match option {
            0 => "binary",
            1 => "echo",
            3 => "suppress go ahead",
            5 => "status",
            6 => "timing mark",
            24 => "terminal type",
            31 => "window size",
            32 => "terminal speed",
            33 => "flow control",
            34 => "line mode",
            35 => "X display location",
            36 | 39 => "environment",
            37 => "authentication",
            38 => "encryption",
            _ => return None,
        })
    }

    /// The answer of a party that supports no option, where RFC 854 asks for one.
    pub fn refusal(self) -> Option<Self> {
        match self {
            // RFC 318 answers ECHO and NO ECHO alike.
            Self::Signal(ECHO) => Some(Self::Signal(NO_ECHO)),
            Self::Option(WILL, option) => Some(Self::Option(DONT, option)),
            Self::Option(DO, option) => Some(Self::Option(WONT, option)),
            _ => None,
        }
    }

    /// Whether a user asks the server to echo, or to stop, in either Telnet.
    pub fn asks_for_echo(self) -> Option<bool> {
        match self {
            Self::Signal(ECHO) | Self::Option(DO, ECHO_OPTION) => Some(true),
            Self::Signal(NO_ECHO) | Self::Option(DONT, ECHO_OPTION) => Some(false),
            _ => None,
        }
    }

    /// What a server says to begin or end echoing each character as it is typed (RFC 857, 858).
    pub fn offering_echo(wanted: bool) -> [Self; 2] {
        let code = if wanted { WILL } else { WONT };
        [Self::Option(code, ECHO_OPTION), Self::Option(code, SUPPRESS_GO_AHEAD)]
    }

    /// Whether it asks for, or agrees to, the half of that offer which is not the echo.
    pub fn asks_to_suppress_go_ahead(self) -> bool {
        self == Self::Option(DO, SUPPRESS_GO_AHEAD)
    }

    /// The answer that grants a request for echo, or for its end.
    pub fn granting_echo(self) -> Self {
        match self {
            Self::Option(DO, option) => Self::Option(WILL, option),
            Self::Option(_, option) => Self::Option(WONT, option),
            signal => signal,
        }
    }

    pub fn encode(self, out: &mut Vec<u8>) {
        match self {
            Self::Signal(code) => out.push(code),
            Self::Simple(code) => out.extend([IAC, code]),
            Self::Option(SB, option) => out.extend([IAC, SB, option, IAC, SE]),
            Self::Option(code, option) => out.extend([IAC, code, option]),
        }
    }
}
