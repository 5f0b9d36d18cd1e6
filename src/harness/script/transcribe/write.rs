//! The statements of a draft, and how each is written in a script.
//!
//! Writing comes last because some things are known only later: the record format or the line end
//! of a connection that has been opened, and which of several logins the server accepted.

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::netrjs::RecordFormat;
use rjescope_dissectors::rfc114::DataType;
use rjescope_dissectors::transfer::{Format, RecordEnd};
use rjescope_dissectors::{Protocol, Side};

use super::variables::Variables;
use super::{Draft, Transcribed, Transcript};
use crate::harness::script::parse::Form;
use crate::harness::script::spelling::{escape, private, spell_ascii};
use crate::harness::script::text::Part;
use crate::harness::script::variable::Kind;
use crate::harness::script::{Text, Timing, Transaction, options};

/// The frame of a line that stands for nothing in the capture.
pub const NO_FRAME: u64 = 0;
/// Text goes on in a `+` line once a line has this many characters.
const WRAP_WIDTH: usize = 256;

/// Who does something, and on which connection.
#[derive(Clone)]
pub struct Actor {
    /// The connection's name. It is empty for the control connection.
    pub connection: String,
    pub side: Side,
}

pub enum Statement {
    Pause { seconds: f64 },
    Open { actor: Actor, place: String, role: &'static str, encoding: Encoding },
    Text { actor: Actor, timing: Timing, form: Form, text: Text },
    Transaction { actor: Actor, timing: Timing, transaction: Transaction },
    End(Actor),
    Close(Actor),
    Reset(Actor),
    Checksum(Actor, u32),
    Mark(usize),
    After(usize),
}

/// What an `open` step says about the connection's data.
pub enum Encoding {
    Unstated,
    Channel(RecordFormat),
    /// With the end of its lines, if they are EBCDIC and one has been seen.
    Data(Format, Era, Option<RecordEnd>),
}

impl Actor {
    fn head(&self, timing: Timing, form: Form) -> String {
        let arrow = if self.side == Side::Client { '>' } else { '<' };
        let timing = match timing {
            Timing::InTurn => "",
            Timing::AnyTime => "~",
            Timing::Optional => "?",
        };
        let form = match form {
            Form::Message => "",
            Form::Record => "|",
            Form::Bytes => "=",
        };

        format!("{}{arrow}{timing}{form}", self.connection)
    }
}

impl Statement {
    /// Whether it stands for something on the wire at its frame.
    pub fn is_traffic(&self) -> bool {
        !matches!(self, Self::Pause { .. } | Self::Checksum(..) | Self::Mark(_) | Self::After(_))
    }

    fn lines(&self, variables: &Variables) -> Vec<String> {
        let in_turn = |actor: &Actor| actor.head(Timing::InTurn, Form::Message);
        let optional = |actor: &Actor| actor.head(Timing::Optional, Form::Message);

        let line = match self {
            Self::Text { actor, timing, form, text } => {
                return text_lines(&actor.head(*timing, *form), text, variables);
            }
            Self::Transaction { actor, timing, transaction } => {
                let head = actor.head(*timing, Form::Message);
                let head = format!("{head} {} {}", transaction.kind.name(), type_word(transaction));
                return text_lines(&head, &transaction.data, variables);
            }
            Self::Open { actor, place, role, encoding } => {
                let options = match encoding {
                    Encoding::Unstated => String::new(),
                    Encoding::Channel(format) => format!(" {}", format.name()),
                    Encoding::Data(format, era, line_end) => {
                        format!(" {}", options::write_data(*format, *era, *line_end))
                    }
                };
                format!("open {} at {place} as {role}{options}", in_turn(actor))
            }
            Self::Pause { seconds } => format!("pause {seconds:.2}"),
            Self::Mark(number) => format!("mark m{number}"),
            Self::After(number) => format!("after m{number}"),
            Self::End(actor) => format!("end {}", in_turn(actor)),
            Self::Close(actor) => format!("close {}", optional(actor)),
            Self::Reset(actor) => format!("reset {}", optional(actor)),
            Self::Checksum(actor, sum) => format!("checksum {} {sum:08x}", in_turn(actor)),
        };
        vec![line]
    }
}

/// A transaction's data type, by name if that can be read back, and its spare bits.
fn type_word(transaction: &Transaction) -> String {
    let Transaction { data_type, spare, .. } = *transaction;

    let mut word = data_type.to_string();
    if DataType::from_name(&word) != Some(data_type) {
        word = format!("0x{:02x}{:02x}", data_type.code, data_type.extension);
    }
    if spare > 0 {
        word += &format!("-{spare}");
    }
    word
}

/// A step with text, and a `+` line for each further line of that text.
fn text_lines(head: &str, text: &Text, variables: &Variables) -> Vec<String> {
    let mut lines = Vec::new();

    for mut piece in wrap(text, variables) {
        // Editors drop a blank at the end of a line.
        if piece.ends_with(' ') {
            piece.pop();
            piece.push_str("\\s");
        }

        let start = if lines.is_empty() { head } else { "+" };
        lines.push(format!("{start} {piece}").trim_end().to_owned());
    }
    lines
}

/// Text as a script has it, cut after each line feed and wherever it grows too wide.
fn wrap(text: &Text, variables: &Variables) -> Vec<String> {
    let mut pieces = Vec::new();
    let mut piece = String::new();

    for part in &text.parts {
        match part {
            Part::Literal(literal) => {
                for run in short_runs(literal) {
                    if piece.ends_with("\\n") || piece.len() >= WRAP_WIDTH {
                        pieces.push(std::mem::take(&mut piece));
                    }
                    piece += &escape(&run);
                }
            }
            Part::Variable(variable) => piece += &format!("${{{}}}", variables.name(variable)),
            Part::FtpPort(port) => piece += &format!("${{{}:ftp}}", port.name),
            Part::Wildcard => piece += "${*}",
            Part::Records => piece += "${...}",
        }
    }

    pieces.push(piece);
    pieces
}

/// Spelled text in runs that end at a line feed or at the wrap width.
fn short_runs(literal: &str) -> Vec<String> {
    let characters: Vec<char> = literal.chars().collect();
    let lines = characters.split_inclusive(|character| *character == private(b'\n'));

    lines.flat_map(|line| line.chunks(WRAP_WIDTH)).map(String::from_iter).collect()
}

impl Transcript {
    pub(super) fn add_line(&mut self, line: &str, frame: u64) {
        self.text.push_str(line);
        self.text.push('\n');
        self.frames.push(frame);
    }
}

impl Draft {
    /// Adds the session to the script. Its passwords stay out of the text.
    pub(super) fn write(self, number: u64, transcript: &mut Transcript) {
        let protocol = self.protocol.map_or("", Protocol::name);
        let charset = self.charset.map_or("", Charset::name);
        transcript.add_line("", NO_FRAME);
        transcript.add_line(&format!("# Connection {number}"), NO_FRAME);
        transcript.add_line(format!("session {protocol} {charset}").trim_end(), NO_FRAME);

        let mut passwords = Vec::new();
        for (variable, value) in self.variables.recorded() {
            let name = self.variables.name(variable);
            if variable.kind == Kind::Password {
                passwords.push((name.to_owned(), value.clone()));
            } else {
                let value = escape(&spell_ascii(value));
                transcript.add_line(&format!("set {name} {value}"), NO_FRAME);
            }
        }

        for entry in &self.entries {
            for line in entry.statement.lines(&self.variables) {
                transcript.add_line(&line, entry.frame);
            }
        }

        let captured = self.connections.into_values().map(|it| (it.name, it.captured)).collect();
        transcript.sessions.push(Transcribed { number, passwords, captured });
    }
}
