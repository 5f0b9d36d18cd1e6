//! A user's name and password, as they are given on the command line.

use std::str::FromStr;

/// `NAME:PASSWORD`, or `NAME` for a user who needs none.
#[derive(Clone, Debug)]
pub struct Credentials {
    pub name: String,
    pub password: Option<String>,
}

impl FromStr for Credentials {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, password) = text.split_once(':').unwrap_or((text, ""));
        if name.trim().is_empty() || text.contains(char::is_control) {
            return Err("write NAME:PASSWORD, or NAME alone, without control characters");
        }

        let password = if password.is_empty() { None } else { Some(password.into()) };
        Ok(Self { name: name.trim().into(), password })
    }
}

/// Checks the account that a site asks for at the log-on.
pub fn account(text: &str) -> Result<String, &'static str> {
    if text.trim().is_empty() || text.contains(char::is_control) {
        return Err("give the account, without control characters");
    }
    Ok(text.into())
}
