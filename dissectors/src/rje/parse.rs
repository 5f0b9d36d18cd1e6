//! Reads a command line in each of the three command languages.

use nom::bytes::complete::{take_till, take_while1};

use super::syntax::{Result, Tokens};
use super::{
    Command, Disposition, Integer, Operands, Pathname, ServerFile, Syntax, SyntaxError, Verb,
};

/// As much of a line as could be read.
#[derive(Clone, Debug)]
pub struct Parsed<'a> {
    /// The command name as sent.
    pub word: &'a str,
    /// All that follows it.
    pub tail: &'a str,
    /// None if the language has no such command. Its operands are those before any error.
    pub command: Option<Command<'a>>,
    pub error: Option<SyntaxError<'a>>,
}

impl Parsed<'_> {
    pub fn verb(&self) -> Option<Verb> {
        self.command.as_ref().map(|command| command.verb)
    }
}

/// None if the line does not start with a word.
pub fn parse(line: &str, syntax: Syntax) -> Option<Parsed<'_>> {
    let mut tokens = Tokens::new(line);
    let word = match syntax {
        Syntax::Local if tokens.peek().starts_with('$') => {
            tokens.take(nom::bytes::complete::tag("$"))
        }
        _ => tokens.take(take_while1(|c: char| c.is_ascii_alphanumeric() || c == '_')),
    }?;
    let tail = tokens.peek();
    let Some(verb) = Verb::find(word, syntax) else {
        let error = SyntaxError { at: word, expected: "a known command" };
        return Some(Parsed { word, tail, command: None, error: Some(error) });
    };
    let mut operands = Operands::default();
    let read = match syntax {
        Syntax::Standard => standard,
        Syntax::Local => local,
        Syntax::Rfc725 => rfc725,
    };
    let error = read(verb, &mut tokens, &mut operands).and_then(|()| tokens.end()).err();
    Some(Parsed { word, tail, command: Some(Command { verb, syntax, operands }), error })
}

fn standard<'a>(verb: Verb, tokens: &mut Tokens<'a>, with: &mut Operands<'a>) -> Result<'a, ()> {
    use Verb::*;
    if !matches!(verb, Out | Outpath) {
        tokens.symbol('=');
    }
    match verb {
        Inpath => with.pathname = Some(Pathname::read(tokens)?),
        Input | Abort if tokens.peek().is_empty() => {}
        Input => with.pathname = Some(Pathname::read(tokens)?),
        Out | Outpath | Change => {
            if verb == Change {
                with.job = Some(job(tokens)?);
            }
            let mut ahead = *tokens;
            let file = ahead.take(take_till(|c| c == '=')).map(|file| file.trim_end_matches(' '));
            if !ahead.symbol('=') {
                return tokens.error("`=` and a disposition");
            }
            with.file = file.filter(|file| !file.is_empty());
            *tokens = ahead;
            disposition(tokens, with)?;
        }
        _ if verb.is_transmission_control() => {
            let mut ahead = *tokens;
            if let Some(count) = ahead.word().and_then(Integer::parse)
                && !ahead.peek().is_empty()
            {
                (with.count, *tokens) = (Some(count), ahead);
            }
            if tokens.symbol('@') {
                with.pathname = Some(Pathname::read(tokens)?);
            } else {
                (with.job, with.file) = (Some(job(tokens)?), tokens.rest());
            }
        }
        _ => common(verb, tokens, with)?,
    }
    Ok(())
}

/// The commands that RFC 725 shares with its elders.
fn common<'a>(verb: Verb, tokens: &mut Tokens<'a>, with: &mut Operands<'a>) -> Result<'a, ()> {
    use Verb::*;
    match verb {
        User | Inid | Inuser | Outuser => {
            with.user = Some(tokens.need("a user name", Tokens::rest)?)
        }
        Pass | Inpass | Outpass => with.password = Some(tokens.need("a password", Tokens::rest)?),
        Acct | Inacct | Outacct => with.account = Some(tokens.need("an account", Tokens::rest)?),
        Status => (with.job, with.file) = (tokens.until(""), tokens.rest()),
        Cancel => with.job = Some(tokens.need("a job id", Tokens::rest)?),
        Alter => (with.job, with.argument) = (Some(job(tokens)?), tokens.rest()),
        Op | Help => with.argument = tokens.rest(),
        _ => {}
    }
    Ok(())
}

fn job<'a>(tokens: &mut Tokens<'a>) -> Result<'a, &'a str> {
    tokens.need("a job id", |tokens| tokens.until("=(/"))
}

fn disposition<'a>(tokens: &mut Tokens<'a>, with: &mut Operands<'a>) -> Result<'a, ()> {
    let disposition = [Disposition::Hold, Disposition::Save, Disposition::Discard]
        .into_iter()
        .find(|disposition| tokens.literal(disposition.symbol()))
        .unwrap_or(Disposition::Transmit);
    if tokens.peek().starts_with('(') {
        return tokens.error("(H), (S), (D) or a pathname");
    }
    with.disposition = Some(disposition);
    if disposition.transmits() || !tokens.peek().is_empty() {
        with.pathname = Some(Pathname::read(tokens)?);
    }
    Ok(())
}

fn local<'a>(verb: Verb, tokens: &mut Tokens<'a>, with: &mut Operands<'a>) -> Result<'a, ()> {
    use Verb::*;
    match verb {
        Login => {
            with.user = Some(tokens.need("a user name", |tokens| tokens.until(""))?);
            with.password = Some(tokens.need("a password", |tokens| tokens.until(""))?);
            with.account = Some(tokens.need("an account", |tokens| tokens.until(""))?);
        }
        Accounting => accounting(tokens, with)?,
        Source | Print | Punch if tokens.peek().starts_with('(') => accounting(tokens, with)?,
        Source | Print | Punch => {
            with.job = Some(job(tokens)?);
            // `(H)` is a disposition. Accounting parameters always hold commas.
            let group = tokens.peek().split(')').next().unwrap_or_default();
            if group.starts_with('(') && group.contains(',') {
                accounting(tokens, with)?;
            }
            match verb {
                Source => with.pathname = Some(Pathname::read(tokens)?),
                _ => disposition(tokens, with)?,
            }
        }
        Delete | Input | Jobstat => with.job = Some(job(tokens)?),
        Hasp => with.argument = Some(tokens.need("a HASP command", Tokens::rest)?),
        _ => {}
    }
    Ok(())
}

fn accounting<'a>(tokens: &mut Tokens<'a>, with: &mut Operands<'a>) -> Result<'a, ()> {
    for (before, value) in
        [('(', &mut with.user), (',', &mut with.password), (',', &mut with.account)]
    {
        tokens.need_symbol(before, "(user,password,account)")?;
        *value = tokens.until(",)");
    }
    tokens.need_symbol(')', "`)`")
}

fn rfc725<'a>(verb: Verb, tokens: &mut Tokens<'a>, with: &mut Operands<'a>) -> Result<'a, ()> {
    use Verb::*;
    match verb {
        Sched => {
            let mut ahead = *tokens;
            if ahead.until("").is_some_and(|word| word.eq_ignore_ascii_case("INPUT")) {
                (with.inline, *tokens) = (true, ahead);
            } else {
                with.source = server_file(tokens);
            }
            with.destination = server_file(tokens);
        }
        Output => {
            with.job = Some(job(tokens)?);
            let rest;
            (rest, with.discard) = without_discard(tokens.peek());
            let mut inner = Tokens::new(rest);
            if inner.symbol('/') {
                parameters(&mut inner, with);
                with.argument = inner.rest();
            } else {
                with.destination = server_file(&mut inner);
            }
            inner.end()?;
            tokens.rest();
        }
        Indef | Outdef => {
            // No job exists yet when INDEF is sent, so the job id is optional.
            if !parameters(tokens, with) {
                let mut ahead = *tokens;
                let job = ahead.until("\0");
                if !ahead.peek().starts_with('\0') {
                    (with.job, *tokens) = (job, ahead);
                }
                if !parameters(tokens, with) {
                    *(if verb == Indef { &mut with.source } else { &mut with.destination }) =
                        server_file(tokens);
                }
            }
        }
        Sock => with.pathname = Some(Pathname::read(tokens)?),
        Discard => with.argument = Some(tokens.need("a file", server_file)?.name),
        Site | Byte | Mode | Type | Stru => {
            with.argument = Some(tokens.need("an argument", Tokens::rest)?)
        }
        Measure => with.argument = Some(tokens.need("JOB, SESSION or GLOBAL", Tokens::rest)?),
        Pass => with.password = tokens.rest(),
        _ => common(verb, tokens, with)?,
    }
    Ok(())
}

/// Reads the two forms of I/O parameters that RFC 725 shows: `TELNET`, and `host, socket`.
fn parameters<'a>(tokens: &mut Tokens<'a>, with: &mut Operands<'a>) -> bool {
    let mut ahead = *tokens;
    if ahead.keyword("TELNET") && ahead.end().is_ok() {
        with.inline = true;
    } else {
        ahead = *tokens;
        with.pathname = Pathname::read(&mut ahead).ok().filter(|pathname| {
            matches!(pathname.target, super::Target::Socket(socket) if socket.notation == super::Notation::Bare)
        });
    }
    let found = with.inline || with.pathname.is_some();
    if found {
        *tokens = ahead;
    }
    found
}

/// A name ends at NUL, or else at the end of the line, where DISCARD is the keyword.
fn server_file<'a>(tokens: &mut Tokens<'a>) -> Option<ServerFile<'a>> {
    let name = tokens.take(take_till(|c| c == '\0'))?;
    let (name, discard) =
        if tokens.symbol('\0') { (name, tokens.keyword("DISCARD")) } else { without_discard(name) };
    (!name.is_empty()).then_some(ServerFile { name, discard })
}

fn without_discard(text: &str) -> (&str, bool) {
    let (before, last) = text.split_at(text.rfind([' ', '\0']).map_or(0, |blank| blank + 1));
    if last.eq_ignore_ascii_case("DISCARD") {
        (before.trim_end_matches(' '), true)
    } else {
        (text, false)
    }
}
