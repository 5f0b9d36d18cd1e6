//! Reads a file of logins, and finds the logins that a protocol cannot carry.
//!
//! No message here shows a line of the file, since a mistyped line may hold a password anywhere.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail};
use rjescope_dissectors::Protocol;
use rjescope_dissectors::netrjs::ConsoleLine;
use rjescope_dissectors::netrjs::console::{Command, MAX_INPUT, signon_line};
use rjescope_dissectors::registry::Family;
use rjescope_dissectors::rje::Dialect;

use super::is_printable;
use super::netrjs::is_terminal_id;
use crate::base::credentials::Credentials;

/// The most characters in a name or password of RFC 477.
const MAX_WORD: usize = 8;

/// Reads one `NAME:PASSWORD` a line. Empty lines and comments are skipped.
pub fn read(path: &Path, protocol: Protocol) -> Result<Vec<Credentials>> {
    let cannot_read = || format!("cannot read {}", path.display());
    let bytes = std::fs::read(path).with_context(cannot_read)?;
    let text = crate::job::deck::text(&bytes).with_context(cannot_read)?;

    let mut logins = Vec::new();
    for (number, line) in (1..).zip(text.lines().map(str::trim)) {
        if !line.is_empty() && !line.starts_with('#') {
            let login = parse(line, protocol);
            logins.push(login.with_context(|| format!("{}, line {number}", path.display()))?);
        }
    }

    if logins.is_empty() {
        bail!("{} has no logins, which would let anyone in", path.display());
    }
    Ok(logins)
}

fn parse(line: &str, protocol: Protocol) -> Result<Credentials> {
    let line = match line.split_once(':') {
        _ if line.starts_with(['"', '\'']) => bail!("write NAME:PASSWORD without quotes"),
        Some((name, password)) => format!("{}:{}", name.trim(), password.trim()),
        // Anything else would become a strange name that needs no password.
        None if is_plain_name(line) => line.into(),
        None => bail!("write NAME:PASSWORD, with a colon between them"),
    };

    let login = line.parse().map_err(|advice| anyhow!("{advice}"))?;
    match obstacle(&login, protocol) {
        Some(obstacle) => bail!("this user could never log on: {protocol} {obstacle}"),
        None => Ok(login),
    }
}

fn is_plain_name(name: &str) -> bool {
    name.chars().all(|c| c.is_alphanumeric() || "-_.@#$".contains(c))
}

/// Refuses a login from the command line that the protocol cannot carry.
pub fn require_usable(login: &Credentials, protocol: Protocol) -> Result<()> {
    let Some(obstacle) = obstacle(login, protocol) else { return Ok(()) };
    let user = if is_plain_name(&login.name) { &login.name } else { "a user" };
    bail!("{user} could never log on: {protocol} {obstacle}")
}

fn obstacle(login: &Credentials, protocol: Protocol) -> Option<&'static str> {
    let Credentials { name, password } = login;
    let password = password.as_deref();
    let is_short_word = |text: &str| {
        text.len() <= MAX_WORD && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
    };

    match protocol.family() {
        Family::Rje(Dialect::Rfc477)
            if !is_short_word(name) || !password.is_none_or(is_short_word) =>
        {
            Some("allows only 8 letters and digits")
        }
        Family::Rje(_) if password.is_some_and(|password| password.trim() != password) => {
            Some("drops the blanks around a password")
        }
        Family::Netrjs if !is_terminal_id(name) || !survives_sign_on(name, None) => {
            Some("allows a name of only 8 characters, without blanks, commas or [ ] { } ^ `")
        }
        Family::Netrjs if !survives_sign_on(name, password) => {
            Some("needs a password in ASCII that fits a line, without [ ] { } ^ ` or a last blank")
        }
        Family::Rje(_) | Family::Netrjs | Family::Rfc114 | Family::Ftp => None,
    }
}

/// Whether the server reads from a SIGNON what the user has typed.
fn survives_sign_on(name: &str, password: Option<&str>) -> bool {
    let line = ConsoleLine::as_received(&signon_line(name, password));
    line.len() <= MAX_INPUT
        && line.chars().all(is_printable)
        && Command::parse(&line).and_then(|command| command.signon()) == Some((name, password))
}
