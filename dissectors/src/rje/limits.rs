//! What each dialect allows of the commands that the parser reads.
//!
//! The parser takes the union of RFC 360, 407 and 477. Here a command is held against one of them. The
//! dissector uses the result to tell the dialects apart, and the checker to report an operand.

use super::{
    Command, Dialect, Disposition, Integer, Notation, Pathname, Syntax, Target, Transmission, Verb,
};

/// An operand that a dialect does not allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Misfit<'a> {
    /// None for the command as a whole.
    pub part: Option<&'a str>,
    pub expected: &'static str,
    /// The RFC's own examples do it, or its text can be read to allow it.
    pub arguable: bool,
}

type Fit<'a> = Result<(), Misfit<'a>>;

fn require<'a>(holds: bool, part: Option<&'a str>, expected: &'static str) -> Fit<'a> {
    if holds { Ok(()) } else { Err(Misfit { part, expected, arguable: false }) }
}

/// Softens a misfit to one that can be argued.
fn arguably(fit: Fit<'_>) -> Fit<'_> {
    fit.map_err(|misfit| Misfit { arguable: true, ..misfit })
}

impl<'a> Command<'a> {
    /// Whether the operands are within `dialect`, supposing that it has the verb.
    pub fn fit(&self, dialect: Dialect) -> Fit<'a> {
        let operands = &self.operands;
        match dialect {
            Dialect::Rfc725 => return Ok(()),
            Dialect::Rfc477 => self.fit_rfc477()?,
            Dialect::Rfc360 if self.verb == Verb::Status => {
                // A job id may hold a blank, as in RFC 407's third scenario.
                arguably(require(operands.file.is_none(), operands.file, "only a job id"))?;
            }
            Dialect::Rfc360 | Dialect::Rfc407 => {}
        }

        if let Some(count) = operands.count {
            // It may be a job id after all.
            arguably(fit_integer(count, None, dialect))?;
        }

        let Some(pathname) = &operands.pathname else { return Ok(()) };
        let unsent = matches!(operands.disposition, Some(Disposition::Hold | Disposition::Discard));
        require(
            !unsent || dialect == Dialect::Rfc360,
            Some(pathname.written.whole),
            "no pathname after (H) or (D)",
        )?;
        pathname.fit(dialect)
    }

    fn fit_rfc477(&self) -> Fit<'a> {
        let operands = &self.operands;
        let alphameric = |value: Option<&'a str>, most, expected| {
            let fits = |value: &str| {
                value.len() <= most && value.bytes().all(|byte| byte.is_ascii_alphanumeric())
            };
            require(value.is_none_or(fits), value, expected)
        };

        alphameric(operands.user, 8, "a user name of 1 to 8 letters and digits")?;
        alphameric(operands.password, 8, "a password of 1 to 8 letters and digits")?;
        alphameric(operands.account, 6, "an account of 1 to 6 letters and digits")?;

        if self.verb.is_transmission_control() || self.verb == Verb::Alter {
            return Ok(());
        }

        let job_id = "a job id of 1 to 8 letters and digits, a letter first";
        alphameric(operands.job, 8, job_id)?;
        require(
            operands.job.is_none_or(|job| job.starts_with(char::is_alphabetic)),
            operands.job,
            job_id,
        )?;

        match self.verb {
            Verb::Status => require(operands.file.is_none(), operands.file, "only a job id"),
            Verb::Input if self.syntax == Syntax::Standard => require(
                operands.pathname.is_none(),
                operands.pathname.map(|pathname| pathname.written.whole),
                "no operand",
            ),
            _ => require(
                matches!(operands.file, None | Some("A" | "a" | "B" | "b")),
                operands.file,
                "output file A or B",
            ),
        }
    }
}

impl<'a> Pathname<'a> {
    fn fit(&self, dialect: Dialect) -> Fit<'a> {
        let whole = Some(self.written.whole);
        let socket = Some(self.written.socket);
        let letters = Some(self.written.attributes);
        let is_360 = dialect == Dialect::Rfc360;

        match self.target {
            Target::Socket(number) => fit_integer(number, socket, dialect)?,
            Target::TipPort(_) => require(is_360, whole, "a socket number in place of PORT")?,
            Target::File(name) if dialect == Dialect::Rfc477 => {
                require(
                    name.len() <= 16 && name.is_ascii(),
                    Some(name),
                    "a file name of 1 to 16 ASCII characters",
                )?;
            }
            Target::File(_) => {}
        }

        if is_360 && let Some(attributes) = self.attributes {
            require(matches!(self.target, Target::File(_)), letters, "no attributes on a socket")?;
            let is_te = attributes.ebcdic && attributes.transmission == Some(Transmission::Telnet);
            require(!is_te, letters, "attributes other than TE")?;
        }

        self.fit_host(dialect)
    }

    fn fit_host(&self, dialect: Dialect) -> Fit<'a> {
        let whole = Some(self.written.whole);
        // The third scenario of both RFC 360 and 407 names one host and leaves out another.
        let shown_in_scenario = |fit| if dialect == Dialect::Rfc477 { fit } else { arguably(fit) };
        match self.host {
            None => shown_in_scenario(require(
                !matches!(self.target, Target::File(_)),
                whole,
                "a host before the file name",
            )),
            // It could be a name, but `O12` is hardly one.
            Some(host) if dialect == Dialect::Rfc360 => match host.number() {
                Some(number) if host.0.contains(|c: char| c.is_ascii_digit()) => {
                    arguably(fit_integer(number, Some(host.0), dialect))
                }
                _ => Ok(()),
            },
            Some(host) => match host.number() {
                Some(number) => fit_integer(number, Some(host.0), dialect),
                None => shown_in_scenario(require(false, Some(host.0), "a host number")),
            },
        }
    }
}

fn fit_integer(integer: Integer, part: Option<&str>, dialect: Dialect) -> Fit<'_> {
    match dialect {
        Dialect::Rfc360 => {
            require(integer.notation == Notation::Bare, part, "a decimal number without a prefix")
        }
        Dialect::Rfc407 => require(
            matches!(integer.notation, Notation::Prefixed('D' | 'O' | 'H')),
            part,
            "a number that starts with D, O or H",
        ),
        Dialect::Rfc477 | Dialect::Rfc725 => Ok(()),
    }
}
