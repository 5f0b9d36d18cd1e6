//! The three kinds of string that NETRJS and FTP both compress with, in different codes.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Run<'a> {
    Literal(&'a [u8]),
    Blanks(u8),
    Repeat(u8, u8),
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
        (count >= if data[0] == blank { 3 } else { 4 }).then_some(count)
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
