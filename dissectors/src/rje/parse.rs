//! Reads a command line in each of the three command languages.
//!
//! The first word is looked up as a verb, and a function for each language reads the operands. What was
//! read before a fault is kept, so that a faulty line can still be shown and its password masked.

use nom::bytes::complete::{tag, take_till, take_while1};

use super::syntax::{Result, Tokens};
use super::{
    Command, Disposition, Integer, Notation, Operands, Pathname, ServerFile, Syntax, SyntaxError,
    Target, Verb,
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
        Syntax::Local if tokens.peek().starts_with('$') => tokens.take(tag("$")),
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

/// The operands in RFC 360, RFC 407, and RFC 477's standard syntax.
fn standard<'a>(
    verb: Verb,
    tokens: &mut Tokens<'a>,
    operands: &mut Operands<'a>,
) -> Result<'a, ()> {
    use Verb::*;
    if !matches!(verb, Out | Outpath) {
        tokens.symbol('=');
    }
    match verb {
        Inpath => operands.pathname = Some(Pathname::read(tokens)?),
        Input | Abort if tokens.peek().is_empty() => {}
        Input => operands.pathname = Some(Pathname::read(tokens)?),
        Out | Outpath | Change => {
            if verb == Change {
                operands.job = Some(job(tokens)?);
            }
            output_file(tokens, operands)?;
            disposition(tokens, operands)?;
        }
        _ if verb.is_transmission_control() => transmission_control(tokens, operands)?,
        _ => common(verb, tokens, operands)?,
    }
    Ok(())
}

/// Reads the name of an output file, which may be empty, and the `=` after it.
fn output_file<'a>(tokens: &mut Tokens<'a>, operands: &mut Operands<'a>) -> Result<'a, ()> {
    let mut ahead = *tokens;
    let file = ahead.take(take_till(|c| c == '=')).map(|file| file.trim_end_matches(' '));
    if !ahead.symbol('=') {
        return tokens.error("`=` and a disposition");
    }

    operands.file = file.filter(|file| !file.is_empty());
    *tokens = ahead;
    Ok(())
}

/// Reads an optional count, and then `@pathname`, or a job and its file.
fn transmission_control<'a>(
    tokens: &mut Tokens<'a>,
    operands: &mut Operands<'a>,
) -> Result<'a, ()> {
    // A number that nothing follows is the job id.
    let mut ahead = *tokens;
    if let Some(count) = ahead.word().and_then(Integer::parse)
        && !ahead.peek().is_empty()
    {
        operands.count = Some(count);
        *tokens = ahead;
    }

    if tokens.symbol('@') {
        operands.pathname = Some(Pathname::read(tokens)?);
    } else {
        operands.job = Some(job(tokens)?);
        operands.file = tokens.rest();
    }
    Ok(())
}

/// The commands that RFC 725 shares with the older dialects.
fn common<'a>(verb: Verb, tokens: &mut Tokens<'a>, operands: &mut Operands<'a>) -> Result<'a, ()> {
    use Verb::*;
    match verb {
        User | Inid | Inuser | Outuser => {
            operands.user = Some(tokens.need("a user name", Tokens::rest)?)
        }
        Pass | Inpass | Outpass => {
            operands.password = Some(tokens.need("a password", Tokens::rest)?)
        }
        Acct | Inacct | Outacct => {
            operands.account = Some(tokens.need("an account", Tokens::rest)?)
        }
        Status => {
            operands.job = tokens.until("");
            operands.file = tokens.rest();
        }
        Cancel => operands.job = Some(tokens.need("a job id", Tokens::rest)?),
        Alter => {
            operands.job = Some(job(tokens)?);
            operands.argument = tokens.rest();
        }
        Op | Help => operands.argument = tokens.rest(),
        _ => {}
    }
    Ok(())
}

fn job<'a>(tokens: &mut Tokens<'a>) -> Result<'a, &'a str> {
    tokens.need("a job id", |tokens| tokens.until("=(/"))
}

fn disposition<'a>(tokens: &mut Tokens<'a>, operands: &mut Operands<'a>) -> Result<'a, ()> {
    let disposition = [Disposition::Hold, Disposition::Save, Disposition::Discard]
        .into_iter()
        .find(|disposition| tokens.literal(disposition.symbol()))
        .unwrap_or(Disposition::Transmit);
    if tokens.peek().starts_with('(') {
        return tokens.error("(H), (S), (D) or a pathname");
    }

    operands.disposition = Some(disposition);
    if disposition.transmits() || !tokens.peek().is_empty() {
        operands.pathname = Some(Pathname::read(tokens)?);
    }
    Ok(())
}

/// The operands in RFC 477's local syntax.
fn local<'a>(verb: Verb, tokens: &mut Tokens<'a>, operands: &mut Operands<'a>) -> Result<'a, ()> {
    use Verb::*;
    match verb {
        Login => {
            operands.user = Some(tokens.need("a user name", |tokens| tokens.until(""))?);
            operands.password = Some(tokens.need("a password", |tokens| tokens.until(""))?);
            operands.account = Some(tokens.need("an account", |tokens| tokens.until(""))?);
        }
        Accounting => accounting(tokens, operands)?,
        Source | Print | Punch if tokens.peek().starts_with('(') => accounting(tokens, operands)?,
        Source | Print | Punch => {
            operands.job = Some(job(tokens)?);
            // `(H)` is a disposition. Accounting parameters always hold commas.
            let group = tokens.peek().split(')').next().unwrap_or_default();
            if group.starts_with('(') && group.contains(',') {
                accounting(tokens, operands)?;
            }
            match verb {
                Source => operands.pathname = Some(Pathname::read(tokens)?),
                _ => disposition(tokens, operands)?,
            }
        }
        Delete | Input | Jobstat => operands.job = Some(job(tokens)?),
        Hasp => operands.argument = Some(tokens.need("a HASP command", Tokens::rest)?),
        _ => {}
    }
    Ok(())
}

/// Reads `(user,password,account)`, any of which may be empty.
fn accounting<'a>(tokens: &mut Tokens<'a>, operands: &mut Operands<'a>) -> Result<'a, ()> {
    for (before, value) in
        [('(', &mut operands.user), (',', &mut operands.password), (',', &mut operands.account)]
    {
        tokens.need_symbol(before, "(user,password,account)")?;
        *value = tokens.until(",)");
    }
    tokens.need_symbol(')', "`)`")
}

/// The operands in RFC 725.
fn rfc725<'a>(verb: Verb, tokens: &mut Tokens<'a>, operands: &mut Operands<'a>) -> Result<'a, ()> {
    use Verb::*;
    match verb {
        Sched => {
            let mut ahead = *tokens;
            if ahead.until("").is_some_and(|word| word.eq_ignore_ascii_case("INPUT")) {
                operands.inline = true;
                *tokens = ahead;
            } else {
                operands.source = server_file(tokens);
            }
            operands.destination = server_file(tokens);
        }
        Output => output(tokens, operands)?,
        Indef => operands.source = definition(tokens, operands),
        Outdef => operands.destination = definition(tokens, operands),
        Sock => operands.pathname = Some(Pathname::read(tokens)?),
        Discard => operands.argument = Some(tokens.need("a file", server_file)?.name),
        Site | Byte | Mode | Type | Stru => {
            operands.argument = Some(tokens.need("an argument", Tokens::rest)?)
        }
        Measure => operands.argument = Some(tokens.need("JOB, SESSION or GLOBAL", Tokens::rest)?),
        Pass => operands.password = tokens.rest(),
        _ => common(verb, tokens, operands)?,
    }
    Ok(())
}

/// Reads OUTPUT's job, then `/parameters` or a file, then an optional DISCARD.
fn output<'a>(tokens: &mut Tokens<'a>, operands: &mut Operands<'a>) -> Result<'a, ()> {
    operands.job = Some(job(tokens)?);
    let (middle, discard) = without_discard(tokens.peek());
    operands.discard = discard;

    let mut middle = Tokens::new(middle);
    if middle.symbol('/') {
        parameters(&mut middle, operands);
        operands.argument = middle.rest();
    } else {
        operands.destination = server_file(&mut middle);
    }
    middle.end()?;

    tokens.rest();
    Ok(())
}

/// Reads what follows INDEF or OUTDEF, and returns the file if it names one.
fn definition<'a>(tokens: &mut Tokens<'a>, operands: &mut Operands<'a>) -> Option<ServerFile<'a>> {
    // No job exists yet when INDEF is sent, so the job id is optional.
    if parameters(tokens, operands) {
        return None;
    }

    // A word that ends with NUL is a file name, and no job id.
    let mut ahead = *tokens;
    let job = ahead.until("\0");
    if !ahead.peek().starts_with('\0') {
        operands.job = job;
        *tokens = ahead;
    }

    if parameters(tokens, operands) { None } else { server_file(tokens) }
}

/// Reads the two forms of I/O parameters that RFC 725 shows: `TELNET`, and `host, socket`.
fn parameters<'a>(tokens: &mut Tokens<'a>, operands: &mut Operands<'a>) -> bool {
    let mut ahead = *tokens;
    if ahead.keyword("TELNET") && ahead.end().is_ok() {
        operands.inline = true;
    } else {
        ahead = *tokens;
        operands.pathname = Pathname::read(&mut ahead).ok().filter(|pathname| {
            matches!(pathname.target, Target::Socket(socket) if socket.notation == Notation::Bare)
        });
    }

    let found = operands.inline || operands.pathname.is_some();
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

/// `text` without a last word DISCARD, and whether it had one.
fn without_discard(text: &str) -> (&str, bool) {
    let (before, last) = text.split_at(text.rfind([' ', '\0']).map_or(0, |blank| blank + 1));
    if last.eq_ignore_ascii_case("DISCARD") {
        (before.trim_end_matches(' '), true)
    } else {
        (text, false)
    }
}
