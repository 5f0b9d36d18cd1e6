//! Cuts data into the three kinds of string that NETRJS and FTP both compress with. Each protocol
//! has its own codes for them.

/// The fewest blanks for which a count is shorter than leaving them in a literal string.
const MIN_BLANKS: usize = 3;
/// The same for any other character, which must also be sent once.
const MIN_REPEATS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Run<'a> {
    Literal(&'a [u8]),
    Blanks(u8),
    /// A count, and the character to repeat.
    Repeat(u8, u8),
}

impl Run<'_> {
    /// The number of characters that it stands for.
    #[inline]
    pub fn length(self) -> usize {
        match self {
            Self::Literal(bytes) => bytes.len(),
            Self::Blanks(count) | Self::Repeat(count, _) => count.into(),
        }
    }
}

/// Cuts `data` into runs, using a count wherever that is shorter.
pub fn split(
    mut data: &[u8],
    blank: u8,
    max_count: usize,
    max_literal: usize,
) -> impl Iterator<Item = Run<'_>> {
    let repeats = move |data: &[u8]| {
        let count = data.iter().take(max_count).take_while(|&&byte| byte == data[0]).count();
        let fewest = if data[0] == blank { MIN_BLANKS } else { MIN_REPEATS };
        (count >= fewest).then_some(count)
    };

    std::iter::from_fn(move || {
        let &first = data.first()?;
        let (length, run) = match repeats(data) {
            Some(count) if first == blank => (count, Run::Blanks(count as u8)),
            Some(count) => (count, Run::Repeat(count as u8, first)),
            None => {
                let most = data.len().min(max_literal);
                let length = (1..most).find(|&at| repeats(&data[at..]).is_some()).unwrap_or(most);
                (length, Run::Literal(&data[..length]))
            }
        };

        data = &data[length..];
        Some(run)
    })
}

/// `data` without its trailing blanks.
#[inline]
pub fn trim_end(data: &[u8], blank: u8) -> &[u8] {
    let length = data.iter().rposition(|&byte| byte != blank).map_or(0, |last| last + 1);
    &data[..length]
}
