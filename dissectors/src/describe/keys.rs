//! Every type of event with its keys, for a program that must know them before it sees an event.
//!
//! The keys that all events share are not listed. A key inside a group is written after the group's
//! key and a period. Keys that only explain the wire bytes are listed too, though JSON lacks them.

use Kind::{Count, Flag, Group, Text};

/// What a key's value is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Characters, hex digits, or a number that may not be a count. A list has several.
    Text,
    Count,
    Flag,
    /// Further keys.
    Group,
}

/// A key's name and kind, and what people call it.
#[derive(Clone, Copy, Debug)]
pub struct Key(pub &'static str, pub Kind, pub &'static str);

/// A value of the JSON key `type`.
#[derive(Clone, Copy, Debug)]
pub struct EventType {
    pub name: &'static str,
    /// What people call it.
    pub title: &'static str,
    keys: &'static [&'static [Key]],
}

impl EventType {
    pub const fn new(
        name: &'static str,
        title: &'static str,
        keys: &'static [&'static [Key]],
    ) -> Self {
        Self { name, title, keys }
    }

    pub fn keys(&self) -> impl Iterator<Item = Key> + use<> {
        self.keys.iter().copied().flatten().copied()
    }
}

/// The types of event in a connection.
pub const IN_STREAMS: &[EventType] = &[
    EventType::new("rje.command", "Command", &[LINE, REQUEST, ERROR]),
    EventType::new("rje.net_card", "NET card", &[&[TEXT], REQUEST, ERROR]),
    EventType::new("rje.reply", "Reply", &[LINE, REPLY, RJE_REPLY]),
    EventType::new("rje.record", "Record", &[&[DEVICE], RECORD, TRANSFERRED]),
    EventType::new("rje.end", "End of file", &[&[DEVICE]]),
    EventType::new("rje.message", "Message", &[LINE, HASP_MESSAGE]),
    EventType::new("rje.prompt", "Prompt", &[]),
    EventType::new("rje.empty_line", "Empty line", &[]),
    EventType::new("netrjs.console", "Console", &[LINE, CONSOLE]),
    EventType::new("netrjs.transaction", "Transaction", &[BITS, NETRJS_TRANSACTION]),
    EventType::new("netrjs.record", "Record", &[&[DEVICE], RECORD, NETRJS_RECORD]),
    EventType::new("netrjs.end", "End of data", &[&[DEVICE]]),
    EventType::new("rfc114.transaction", "Transaction", &[BITS, ERROR, RFC114_TRANSACTION]),
    EventType::new("ftp.command", "FTP command", &[LINE, &[VERB, ARGUMENT], FTP_ENDPOINT]),
    EventType::new("ftp.reply", "FTP reply", &[LINE, REPLY, FTP_ENDPOINT]),
    EventType::new("ftp.data", "FTP data", &[RECORD, TRANSFERRED]),
    EventType::new("ftp.end", "End of file", &[]),
    EventType::new("ftp.marker", "Restart marker", &[&[TEXT]]),
    EventType::new("ftp.encrypted", "Encrypted", &[&[BYTES]]),
    EventType::new("proxy", "Proxy", &[PROXY]),
    EventType::new("telnet.command", "Telnet", &[TELNET]),
    EventType::new("text", "Line", &[LINE]),
    EventType::new("gap", "Gap", &[&[BYTES, Key("unknown_length", Flag, "Length is unknown")]]),
    EventType::new("fragment", "Fragment", &[UNDECODED]),
    EventType::new("malformed", "Malformed", &[UNDECODED, &[Key("reason", Text, "Reason")]]),
];

/// The types of what IMPs and NCPs say.
pub const SIGNALS: &[EventType] = &[
    EventType::new("imp.ready", "Ready line", &[]),
    EventType::new("imp.message", "IMP message", &[LEADER]),
    EventType::new("ncp.command", "NCP command", &[LEADER, NCP_COMMAND]),
    EventType::new("ncp.data", "NCP data", &[LEADER, &[BYTE_SIZE, COUNT]]),
];

const TEXT: Key = Key("text", Text, "Text");
const HEX: Key = Key("hex", Text, "Hex");
const BYTES: Key = Key("bytes", Count, "Bytes");
const COUNT: Key = Key("count", Count, "Count");
const VERB: Key = Key("verb", Text, "Verb");
const ARGUMENT: Key = Key("argument", Text, "Argument");
const PASSWORD: Key = Key("password", Text, "Password");
const MEANING: Key = Key("meaning", Text, "Meaning");
const DEVICE: Key = Key("device", Text, "Device");
const JOB: Key = Key("job", Text, "Job");
const LINE_END: Key = Key("line_end", Text, "Line end");
const CONTINUED: Key = Key("continued", Flag, "Continued");
const BYTE_SIZE: Key = Key("byte_size", Count, "Byte size");

const LINE: &[Key] = &[TEXT, LINE_END, Key("edited", Flag, "Edited"), HEX];
const UNDECODED: &[Key] = &[BYTES, HEX, TEXT];

const ERROR: &[Key] = &[
    Key("error", Group, "Syntax error"),
    Key("error.expected", Text, "Expected"),
    Key("error.column", Count, "Column"),
];

const REQUEST: &[Key] = &[
    VERB,
    Key("syntax", Text, "Syntax"),
    Key("command", Text, "Command"),
    Key("user", Text, "User"),
    PASSWORD,
    Key("account", Text, "Account"),
    JOB,
    Key("file", Text, "Output file"),
    COUNT,
    Key("ambiguous", Flag, "May be the job id"),
    Key("disposition", Text, "Disposition"),
    Key("pathname", Group, "Pathname"),
    Key("pathname.host", Text, "Host"),
    Key("pathname.host_number", Count, "Host number"),
    Key("pathname.file", Text, "File"),
    Key("pathname.tip_port", Count, "TIP port"),
    Key("pathname.socket", Count, "Socket"),
    Key("pathname.transmission", Text, "Transmission"),
    Key("pathname.code", Text, "Character code"),
    Key("inline", Flag, "On the control connection"),
    Key("source", Group, "Source"),
    Key("source.name", Text, "Name"),
    Key("source.discard", Flag, "Discard"),
    Key("destination", Group, "Destination"),
    Key("destination.name", Text, "Name"),
    Key("destination.discard", Flag, "Discard"),
    Key("discard", Flag, "Discard"),
    ARGUMENT,
    Key("hasp", Group, "HASP command"),
    Key("hasp.verb", Text, "Verb"),
    Key("hasp.operands", Text, "Operand"),
    Key("hasp.meaning", Text, "Meaning"),
];

const REPLY: &[Key] = &[
    Key("code", Text, "Code"),
    CONTINUED,
    Key("unfinished", Flag, "Unfinished"),
    MEANING,
    Key("answers", Text, "Answers"),
];
const RJE_REPLY: &[Key] = &[Key("role", Text, "Role"), JOB];

const HASP_MESSAGE: &[Key] = &[
    Key("hasp", Group, "HASP message"),
    Key("hasp.time", Text, "Time"),
    Key("hasp.urgent", Flag, "Urgent"),
    Key("hasp.text", Text, "Text"),
    Key("hasp.job_number", Count, "Job number"),
    Key("hasp.job_name", Text, "Job name"),
    Key("hasp.state", Text, "State"),
];

const RECORD: &[Key] = &[
    HEX,
    TEXT,
    Key("charset", Text, "Character set"),
    Key("carriage_control", Text, "Carriage control"),
    Key("carriage", Text, "Carriage"),
];
const TRANSFERRED: &[Key] =
    &[LINE_END, Key("split", Flag, "Split"), Key("suspect", Flag, "Suspect")];

const CONSOLE: &[Key] = &[
    VERB,
    Key("operands", Text, "Operands"),
    Key("terminal", Text, "Terminal"),
    PASSWORD,
    MEANING,
    Key("received", Text, "As received"),
    Key("truncated", Flag, "Truncated"),
    Key("message_id", Text, "Message id"),
    CONTINUED,
    Key("data_base", Count, "Socket S"),
];

const BITS: &[Key] = &[
    Key("filler_bits", Count, "Filler bits"),
    Key("bit_offset", Count, "Bit offset"),
    Key("incomplete", Flag, "Incomplete"),
];

const NETRJS_TRANSACTION: &[Key] = &[
    Key("mark", Text, "Mark"),
    Key("seq", Count, "Sequence number"),
    Key("length_bits", Count, "Length in bits"),
    Key("zero", Text, "Zero"),
    Key("records", Count, "Records"),
];

const NETRJS_RECORD: &[Key] = &[
    Key("format", Text, "Format"),
    COUNT,
    Key("strings", Group, "Strings"),
    Key("strings.literal", Text, "Literal"),
    Key("strings.blanks", Count, "Blanks"),
    Key("strings.repeat", Text, "Repeated"),
    Key("strings.end", Text, "End"),
    Key("job_name", Text, "Job name"),
    Key("job_id", Text, "Job id"),
];

const RFC114_TRANSACTION: &[Key] = &[
    Key("name", Text, "Name"),
    Key("code", Count, "Code"),
    Key("data_type", Text, "Data type"),
    Key("data_type_name", Text, "Data type name"),
    Key("nul", Text, "NUL"),
    Key("data_bits", Count, "Data bits"),
    HEX,
    TEXT,
    Key("values", Text, "Value"),
    Key("status", Text, "Status"),
    Key("pathname", Group, "Pathname"),
    Key("pathname.device", Text, "Device"),
    Key("pathname.names", Text, "Name"),
    Key("new_names", Text, "New name"),
];

const FTP_ENDPOINT: &[Key] = &[Key("address", Text, "Address"), Key("socket", Count, "Socket")];

const PROXY: &[Key] = &[
    Key("protocol", Text, "Protocol"),
    TEXT,
    Key("source", Text, "Source"),
    Key("destination", Text, "Destination"),
];

const TELNET: &[Key] = &[
    Key("name", Text, "Name"),
    Key("option", Count, "Option"),
    Key("option_name", Text, "Option name"),
    HEX,
];

const LEADER: &[Key] = &[
    Key("leader_bits", Count, "Leader bits"),
    Key("message_type", Count, "Message type"),
    Key("subtype", Count, "Subtype"),
    Key("foreign_host", Count, "Foreign host"),
    Key("message_link", Count, "Message link"),
];

const NCP_COMMAND: &[Key] = &[
    Key("my_socket", Count, "My socket"),
    Key("your_socket", Count, "Your socket"),
    Key("link", Count, "Link"),
    BYTE_SIZE,
    Key("messages", Count, "Messages"),
    Key("bits", Count, "Bits"),
    Key("message_fraction", Count, "Message fraction"),
    Key("bit_fraction", Count, "Bit fraction"),
    Key("code", Count, "Error code"),
    Key("data", Text, "Data"),
    HEX,
];
