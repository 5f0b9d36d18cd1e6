//! The options at the end of an `open` step, which say how a connection's data is encoded.
//!
//! The parser reads them and the transcriber writes them, with the words in this file.

use std::str::FromStr;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::ftp::Era;
use rjescope_dissectors::netrjs::{MAX_TRANSACTION, RecordFormat};
use rjescope_dissectors::rje::Dialect;
use rjescope_dissectors::transfer::{Format, Layout, MAX_RECORD, Mode, RecordEnd, Writer};

use super::Packing;

const MODES: [(&str, Mode); 5] = [
    ("stream", Mode::Stream),
    ("escaped", Mode::Escaped),
    ("text", Mode::Text),
    ("block", Mode::Block),
    ("compressed", Mode::Compressed),
];
const LAYOUTS: [(&str, Layout); 3] =
    [("lines", Layout::Lines), ("records", Layout::Records), ("bytes", Layout::Bytes)];
const LINE_ENDS: [(&str, RecordEnd); 2] = [("crlf", RecordEnd::CrLf), ("nl", RecordEnd::NewLine)];

fn named<T: Copy>(table: &[(&str, T)], word: &str) -> Option<T> {
    table.iter().find(|(name, _)| *name == word).map(|(_, value)| *value)
}

fn name_of<T: PartialEq>(table: &[(&'static str, T)], value: T) -> &'static str {
    table.iter().find(|(_, known)| *known == value).map_or("", |(name, _)| name)
}

/// The number in an option such as `limit=80`, if the option has this name.
fn number<T: FromStr>(option: &str, name: &str) -> Option<T> {
    option.strip_prefix(name)?.strip_prefix('=')?.parse().ok()
}

pub fn parse_charset(word: &str) -> Option<Charset> {
    Charset::ALL.into_iter().find(|charset| charset.name() == word)
}

fn parse_layout(word: &str) -> Option<Layout> {
    match number(word, "fixed") {
        Some(length @ 2..=MAX_RECORD) => Some(Layout::Fixed(length)),
        _ => named(&LAYOUTS, word),
    }
}

/// Reads the options of a NETRJS channel.
pub fn parse_channel(options: &[&str]) -> Result<Packing, String> {
    let mut packing =
        Packing { format: RecordFormat::Truncated, limit: MAX_TRANSACTION, filler: 0, seq: 0 };

    for &option in options {
        if option == "truncated" {
            packing.format = RecordFormat::Truncated;
        } else if option == "compressed" {
            packing.format = RecordFormat::Compressed;
        } else if let Some(limit) = number(option, "limit") {
            packing.limit = limit;
        } else if let Some(filler) = number(option, "filler") {
            packing.filler = filler;
        } else if let Some(seq) = number(option, "seq") {
            packing.seq = seq;
        } else {
            return Err(format!("`{option}` is no option of a channel"));
        }
    }
    Ok(packing)
}

/// Whether the options of a data connection say how a line of EBCDIC ends.
pub fn states_line_end(options: &[&str]) -> bool {
    options.iter().any(|option| named(&LINE_ENDS, option).is_some())
}

/// Reads the options of a data connection. By default, lines end as our own peers of `dialect` end them.
pub fn parse_data(options: &[&str], dialect: Option<Dialect>) -> Result<Writer, String> {
    let mut writer = match dialect {
        Some(dialect) => Writer::for_socket(Format::LINES, dialect),
        None => Writer::new(Format::LINES, Era::Rfc959),
    };

    for &option in options {
        if option == "asa" {
            writer.format.asa = true;
        } else if option == "binary" {
            writer.format.charset = None;
            writer.zero_fill = true;
        } else if option == "rfc354" {
            writer.era = Era::Rfc354;
        } else if let Some(end) = named(&LINE_ENDS, option) {
            writer.ebcdic_line_end = end;
        } else if let Some(mode) = named(&MODES, option) {
            writer.format.mode = mode;
        } else if let Some(layout) = parse_layout(option) {
            writer.format.layout = layout;
        } else if let Some(charset) = parse_charset(option) {
            writer.format.charset = Some(charset);
        } else {
            return Err(format!("`{option}` is no option of a data connection"));
        }
    }
    Ok(writer)
}

/// Writes the options of a data connection.
pub fn write_data(format: Format, era: Era, ebcdic_line_end: Option<RecordEnd>) -> String {
    let is_stream = format.mode == Mode::Stream;
    let layout = match format.layout {
        Layout::Fixed(length) => format!("fixed={length}"),
        layout => name_of(&LAYOUTS, layout).into(),
    };

    let mut words = Vec::new();
    if !is_stream {
        words.push(name_of(&MODES, format.mode));
    }
    words.push(&layout);
    words.push(format.charset.map_or("binary", Charset::name));
    words.extend(ebcdic_line_end.map(|end| name_of(&LINE_ENDS, end)));
    if format.asa {
        words.push("asa");
    }
    // A stream has no control codes, so it is the same in both eras.
    if !is_stream && era == Era::Rfc354 {
        words.push("rfc354");
    }
    words.join(" ")
}
