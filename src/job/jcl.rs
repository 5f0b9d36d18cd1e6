//! As much of OS/360's job control language as it takes to find the jobs in a stack.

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
        let (mut depth, mut quoted) = (0i32, false);
        let top_level = |c| {
            match c {
                '\'' => quoted = !quoted,
                '(' if !quoted => depth += 1,
                ')' if !quoted => depth -= 1,
                _ => {}
            }
            c == ',' && depth <= 0 && !quoted
        };
        self.operands.split(top_level).collect()
    }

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
    pub fn card<'a>(&mut self, card: &'a str) -> Card<'a> {
        let is_continuation = std::mem::take(&mut self.continued) && card.starts_with("// ");
        if let Some(delimiter) = self.delimiter.as_deref().filter(|_| !is_continuation) {
            if !card.starts_with(delimiter) {
                return Card::Data;
            }
            self.delimiter = None;
            return Card::Other;
        }
        // Columns 72 to 80 hold a continuation mark and a sequence number.
        let Some(fields) = card.get(..71).unwrap_or(card).strip_prefix("//") else {
            return if card.starts_with("/*") { Card::Other } else { Card::Data };
        };
        if fields.starts_with('*') || fields.trim().is_empty() {
            return Card::Other;
        }
        let (name, rest) = word(fields);
        let (operation, rest) = if is_continuation { ("", rest) } else { word(rest) };
        let statement = Statement { name, operation, operands: word(rest).0 };
        self.continued = statement.operands.ends_with(',');
        if matches!(operation, "DD" | "") {
            // After `DD DATA`, cards that start with two slashes are data too.
            let is_data = operation == "DD" && statement.parameters().first() == Some(&"DATA");
            let given = statement
                .keyword("DLM")
                .map(|delimiter| delimiter.trim_matches('\''))
                .filter(|delimiter| !delimiter.is_empty());
            self.delimiter =
                given.or(is_data.then_some("/*")).map(str::to_owned).or(self.delimiter.take());
        }
        Card::Statement(statement)
    }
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
