//! As much of OS/360's job control language as it takes to find the jobs in a stack.
//!
//! A statement reads `//NAME OPERATION OPERANDS COMMENT`. If its operands end with a comma, they
//! go on in the next card. Any card that does not start with two slashes is data. After `DD DATA`
//! or `DLM=`, every card is data until the delimiter. A [`Scanner`] follows this from card to card.

/// Columns 72 to 80 hold a continuation mark and a sequence number.
pub const STATEMENT_COLUMNS: usize = 71;
/// What ends in-stream data, unless `DLM=` names something else.
const DELIMITER: &str = "/*";

/// A statement, or the continuation of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Statement<'a> {
    pub name: &'a str,
    /// Empty on a continuation card.
    pub operation: &'a str,
    pub operands: &'a str,
}

impl<'a> Statement<'a> {
    /// The operands, split at the commas outside apostrophes and parentheses.
    pub fn parameters(&self) -> Vec<&'a str> {
        let mut depth = 0i32;
        let mut quoted = false;
        let is_separator = |c| {
            match c {
                '\'' => quoted = !quoted,
                '(' if !quoted => depth += 1,
                ')' if !quoted => depth -= 1,
                _ => {}
            }
            c == ',' && depth <= 0 && !quoted
        };

        self.operands.split(is_separator).collect()
    }

    /// The value of the parameter `keyword=value`.
    pub fn keyword(&self, keyword: &str) -> Option<&'a str> {
        self.parameters()
            .into_iter()
            .find_map(|parameter| parameter.strip_prefix(keyword)?.strip_prefix('='))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Card<'a> {
    Statement(Statement<'a>),
    /// In-stream data.
    Data,
    /// A comment, a delimiter or the null statement.
    Other,
}

impl<'a> Card<'a> {
    /// The name on a JOB card.
    pub fn job(self) -> Option<&'a str> {
        match self {
            Self::Statement(Statement { name, operation: "JOB", .. }) => Some(name),
            _ => None,
        }
    }
}

/// Tells statements from data.
#[derive(Default)]
pub struct Scanner {
    /// The data in progress ends only at a card that starts with this.
    delimiter: Option<String>,
    /// The last statement ended with a comma.
    continued: bool,
}

impl Scanner {
    /// Takes the next card of the deck, and says what it is.
    pub fn card<'a>(&mut self, card: &'a str) -> Card<'a> {
        let is_continuation = self.continued && card.starts_with("// ");
        self.continued = false;

        if !is_continuation && let Some(delimiter) = &self.delimiter {
            if !card.starts_with(delimiter) {
                return Card::Data;
            }
            self.delimiter = None;
            return Card::Other;
        }

        let Some(fields) = card.get(..STATEMENT_COLUMNS).unwrap_or(card).strip_prefix("//") else {
            return if card.starts_with(DELIMITER) { Card::Other } else { Card::Data };
        };
        if fields.starts_with('*') || fields.trim().is_empty() {
            return Card::Other;
        }

        let (name, rest) = word(fields);
        let (operation, rest) = if is_continuation { ("", rest) } else { word(rest) };
        let (operands, _comment) = word(rest);
        let statement = Statement { name, operation, operands };

        self.continued = operands.ends_with(',');
        if let Some(delimiter) = data_delimiter(statement) {
            self.delimiter = Some(delimiter.to_owned());
        }
        Card::Statement(statement)
    }
}

/// The delimiter, if `statement` announces data in which cards may start with two slashes.
fn data_delimiter(statement: Statement<'_>) -> Option<&str> {
    if !matches!(statement.operation, "DD" | "") {
        return None;
    }

    let given = statement.keyword("DLM").unwrap_or_default().trim_matches('\'');
    if !given.is_empty() {
        return Some(given);
    }

    let is_data = statement.operation == "DD" && statement.parameters().first() == Some(&"DATA");
    is_data.then_some(DELIMITER)
}

/// The text up to the first blank outside apostrophes, and what follows the blanks.
fn word(text: &str) -> (&str, &str) {
    let mut quoted = false;
    let end = text.find(|c| {
        quoted ^= c == '\'';
        c == ' ' && !quoted
    });

    let (word, rest) = text.split_at(end.unwrap_or(text.len()));
    (word, rest.trim_start_matches(' '))
}
