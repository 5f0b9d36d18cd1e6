//! The record that starts a job's output and names the job (section E).

use crate::codec::charset::Charset;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct JobName {
    pub name: String,
    /// From the JOB card.
    pub id: String,
}

impl JobName {
    /// The name is padded with blanks to this many characters.
    pub(super) const LEN: usize = 8;

    /// Reads the name, a comma and the id.
    ///
    /// The RFC does not say which character set this record has on the punch, so the one is taken
    /// in which the comma is a comma.
    pub fn parse(data: &[u8], charset: Charset) -> Option<Self> {
        let (name, rest) = data.split_at_checked(Self::LEN)?;
        let (&comma, id) = rest.split_first()?;

        let candidates = [charset, Charset::Ebcdic, Charset::Ascii68];
        let charset = candidates.into_iter().find(|set| set.read(comma) == b',')?;

        let text = |bytes| charset.text(bytes).trim_end().to_owned();
        Some(Self { name: text(name), id: text(id) })
    }

    /// Whether two names are the same as far as this record can hold them.
    pub fn is_same(one: &str, other: &str) -> bool {
        let held = |name: &str| name.chars().take(Self::LEN).collect::<String>();
        held(one).eq_ignore_ascii_case(&held(other))
    }

    pub fn encode(&self, charset: Charset) -> Vec<u8> {
        charset.bytes(&format!("{:len$.len$},{}", self.name, self.id, len = Self::LEN))
    }
}
