//! What each dialect allows of the commands that the parser reads.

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

fn arguably(fit: Fit<'_>) -> Fit<'_> {
    fit.map_err(|misfit| Misfit { arguable: true, ..misfit })
}

impl<'a> Command<'a> {
    /// Whether the operands are within `dialect`, supposing that it has the verb.
    pub fn fit(&self, dialect: Dialect) -> Fit<'a> {
        let with = &self.operands;
        match dialect {
            Dialect::Rfc725 => return Ok(()),
            Dialect::Rfc477 => self.fit_ucsb()?,
            Dialect::Rfc360 if self.verb == Verb::Status => {
                // A job id may hold a blank, as in RFC 407's third scenario.
                arguably(require(with.file.is_none(), with.file, "only a job id"))?;
            }
            _ => {}
        }
        if let Some(count) = with.count {
            // It may be a job id after all.
            arguably(fit_integer(count, None, dialect))?;
        }
        let Some(pathname) = &with.pathname else { return Ok(()) };
        let unsent = matches!(with.disposition, Some(Disposition::Hold | Disposition::Discard));
        require(
            !unsent || dialect == Dialect::Rfc360,
            Some(pathname.written[0]),
            "no pathname after (H) or (D)",
        )?;
        pathname.fit(dialect)
    }

    fn fit_ucsb(&self) -> Fit<'a> {
        let with = &self.operands;
        let alphameric = |value: Option<&'a str>, most, expected| {
            let fits = |value: &str| {
                value.len() <= most && value.bytes().all(|byte| byte.is_ascii_alphanumeric())
            };
            require(value.is_none_or(fits), value, expected)
        };
        alphameric(with.user, 8, "a user name of 1 to 8 letters and digits")?;
        alphameric(with.password, 8, "a password of 1 to 8 letters and digits")?;
        alphameric(with.account, 6, "an account of 1 to 6 letters and digits")?;
        if self.verb.is_transmission_control() || self.verb == Verb::Alter {
            return Ok(());
        }
        let job_id = "a job id of 1 to 8 letters and digits, a letter first";
        alphameric(with.job, 8, job_id)?;
        require(with.job.is_none_or(|job| job.starts_with(char::is_alphabetic)), with.job, job_id)?;
        match self.verb {
            Verb::Status => require(with.file.is_none(), with.file, "only a job id"),
            Verb::Input if self.syntax == Syntax::Standard => require(
                with.pathname.is_none(),
                with.pathname.map(|pathname| pathname.written[0]),
                "no operand",
            ),
            _ => require(
                matches!(with.file, None | Some("A" | "a" | "B" | "b")),
                with.file,
                "output file A or B",
            ),
        }
    }
}

impl<'a> Pathname<'a> {
    fn fit(&self, dialect: Dialect) -> Fit<'a> {
        let [whole, socket, letters] = self.written.map(Some);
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
        // The third scenario of both RFC 360 and 407 names one host and leaves out another.
        let shown_in_scenario = |fit| if dialect == Dialect::Rfc477 { fit } else { arguably(fit) };
        match self.host {
            None => shown_in_scenario(require(
                !matches!(self.target, Target::File(_)),
                whole,
                "a host before the file name",
            )),
            // It could be a name, but `O12` is hardly one.
            Some(host) if is_360 => match host.number() {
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
        _ => Ok(()),
    }
}
