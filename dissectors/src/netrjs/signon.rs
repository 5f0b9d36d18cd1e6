//! The form of the SIGNON command at a site.
//!
//! Section C gives `SIGNON terminal-id`, and appendix E.4 allows a password without saying how it
//! is written. So a user may give the site's form, with `{user}` and `{password}` in it.

use std::str::FromStr;

use super::console::signon_line;

const USER: &str = "{user}";
const PASSWORD: &str = "{password}";

/// The default is CCN's form, `SIGNON {user},PASSWORD={password}`.
#[derive(Clone, Debug, Default)]
pub struct SignOnForm(Option<String>);

impl SignOnForm {
    /// The command that signs `terminal` on.
    pub fn line(&self, terminal: &str, password: Option<&str>) -> String {
        let Some(form) = &self.0 else { return signon_line(terminal, password) };

        // Each piece is filled in once, so that a name may itself hold braces.
        let pieces: Vec<_> =
            form.split(PASSWORD).map(|piece| piece.replace(USER, terminal)).collect();
        pieces.join(password.unwrap_or_default()).trim_end().to_owned()
    }
}

impl FromStr for SignOnForm {
    type Err = &'static str;

    fn from_str(form: &str) -> Result<Self, Self::Err> {
        if !form.chars().all(|c| c == ' ' || c.is_ascii_graphic()) {
            return Err("a console line has only printable ASCII");
        }
        if !form.contains(USER) || form.replace(USER, "").replace(PASSWORD, "").contains('{') {
            return Err(
                "write the command with {user} and {password}, as in 'SIGNON {user} {password}'",
            );
        }
        Ok(Self(Some(form.into())))
    }
}
