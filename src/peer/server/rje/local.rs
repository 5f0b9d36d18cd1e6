//! RFC 477's local syntax, for people: prompts, echo, word completion, and no reply codes.

use rjescope_dissectors::rje::{self, Command, Dialect, Syntax, Verb};
use rjescope_dissectors::telnet;

use super::session::{Defaults, Turn, fate_of, pathname_of};
use crate::job::batch::{Disposition, File, Job, Stage};

/// The most lines that wait for a line-at-a-time user to finish typing.
const MAX_WITHHELD: usize = 64;

#[derive(Default)]
pub struct Terminal {
    pub number: u64,
    echoes: bool,
    line_at_a_time: bool,
    /// A command is being answered, and the prompt will follow.
    pub in_command: bool,
    /// A period ended the last command, so the CR LF after it is no empty line.
    after_period: bool,
    /// The prompt is the last thing on the user's line.
    prompted: bool,
    withheld: Vec<String>,
}

impl Terminal {
    pub fn new(number: u64) -> Self {
        Self { number, ..Self::default() }
    }
}

fn usage(verb: Verb) -> String {
    let operands = match verb {
        Verb::Login => " <user name> <password> <account>",
        Verb::Accounting => " (<user>,<password>,<account>)",
        Verb::Source => " [<jobid>] [(<user>,<password>,<account>)] [<pathname>]",
        Verb::Print | Verb::Punch => " [<jobid>] [(<user>,<password>,<account>)] [<disposition>]",
        Verb::Input | Verb::Delete | Verb::Jobstat => " <jobid>",
        Verb::Hasp => "<HASP command>",
        _ => "",
    };
    format!("{}{operands}", verb.name())
}

impl Turn<'_> {
    pub fn telnet(&mut self, command: telnet::Command) {
        let (mut out, is_local) = (Vec::new(), self.session.syntax == Syntax::Local);
        match command.asks_for_echo() {
            Some(wanted) if is_local => {
                let terminal = &mut self.session.terminal;
                if std::mem::replace(&mut terminal.echoes, wanted) != wanted {
                    command.granting_echo().encode(&mut out);
                }
                terminal.line_at_a_time &= !wanted;
            }
            _ => command.refusal().into_iter().for_each(|refusal| refusal.encode(&mut out)),
        }
        if !out.is_empty() {
            self.write(&out);
        }
    }

    /// Does what a character asks for besides editing the line, before the line gets it.
    pub fn keystroke(&mut self, byte: u8) {
        let typed = String::from_utf8_lossy(self.session.reader.partial()).into_owned();
        let (terminal, word) =
            (&mut self.session.terminal, typed.rsplit(' ').next().unwrap_or_default());
        let is_literal = typed.trim_start().starts_with('$') || typed.contains('/');
        if !matches!(byte, b'\r' | b'\n') {
            terminal.after_period = byte == b'.' && !is_literal;
        }
        let verb = Verb::find(typed.split_whitespace().next().unwrap_or_default(), Syntax::Local);
        let in_password = if verb == Some(Verb::Login) {
            typed.split_whitespace().count() + usize::from(word.is_empty()) == 3
        } else {
            typed.matches(',').count() == 1 && typed.contains('(')
        };
        let shown = match byte {
            _ if terminal.line_at_a_time || self.session.reader.is_in_command() => return,
            b'?' if !is_literal => {
                let fits = |other: &Verb| {
                    verb.map_or(other.name().starts_with(&word.to_ascii_uppercase()), |verb| {
                        verb == *other
                    })
                };
                let forms: String = Verb::all(Syntax::Local)
                    .filter(fits)
                    .map(|verb| format!("{}\r\n", usage(verb)))
                    .collect();
                format!("\r\n{forms}#{typed}")
            }
            0x04 => format!("\r\n{word}"),
            0x06 => format!("\r\n#{typed}"),
            0x1b | b' ' if (terminal.echoes || byte == 0x1b) && typed.trim_start() == word => {
                format!(
                    "{} ",
                    verb.and_then(|verb| verb.name().get(word.len()..)).unwrap_or_default()
                )
            }
            _ if !terminal.echoes => return,
            0x01 | 0x7f if !typed.is_empty() => "\x08 \x08".into(),
            0x16 => "\x08 \x08"
                .repeat(typed.len() - typed.trim_end().rfind(' ').map_or(0, |blank| blank + 1)),
            0x18 => "\r\n#".into(),
            b'!'..=b'~' if in_password && byte != b',' => return,
            b' '..=b'~' => char::from(byte).into(),
            _ => return,
        };
        self.write(shown.as_bytes());
    }

    pub fn local_reply(&mut self, code: u16, text: &str) {
        if !matches!(code, 200 | 204) {
            self.local_say(&text.to_uppercase());
        }
    }

    /// Writes lines, stepping around the prompt and what the user is typing.
    pub fn local_say(&mut self, text: &str) {
        let (typed, terminal) =
            (self.session.reader.partial().to_vec(), &mut self.session.terminal);
        if terminal.line_at_a_time && !typed.is_empty() && !terminal.in_command {
            return terminal
                .withheld
                .extend((terminal.withheld.len() < MAX_WITHHELD).then(|| text.into()));
        }
        let mut out = if terminal.prompted { b"\r\n".to_vec() } else { Vec::new() };
        text.lines().for_each(|line| telnet::encode_line(line.as_bytes(), &mut out));
        terminal.prompted = !terminal.in_command;
        if terminal.prompted {
            out.push(b'#');
            out.extend(typed.into_iter().filter(|_| terminal.echoes));
        }
        self.write(&out);
    }

    /// Ends the answer to a command, or to an empty line.
    pub fn prompt(&mut self, was_command: bool) {
        let is_local = self.dialect() == Dialect::Rfc477
            && self.session.syntax == Syntax::Local
            && !self.session.is_closed;
        if is_local && (was_command || !std::mem::take(&mut self.session.terminal.after_period)) {
            for text in std::mem::take(&mut self.session.terminal.withheld) {
                self.local_say(&text);
            }
            let on_prompt_line = std::mem::replace(&mut self.session.terminal.prompted, true);
            self.write(if on_prompt_line { b"\r\n#" } else { b"#" });
        }
        self.session.terminal.in_command = false;
    }

    pub fn local_command(&mut self, command: &Command<'_>) {
        let (with, terminal) = (&command.operands, &mut self.session.terminal);
        let id = with.job.unwrap_or_default().to_ascii_uppercase();
        match command.verb {
            Verb::Fullduplex => (terminal.echoes, terminal.line_at_a_time) = (true, false),
            Verb::Halfduplex => terminal.echoes = false,
            Verb::LineAtATime => (terminal.echoes, terminal.line_at_a_time) = (false, true),
            Verb::Syntax => {
                terminal.prompted = false;
                self.session.syntax = Syntax::Standard;
                self.write(b"\r\n");
            }
            Verb::Disconnect => {
                let text = format!("TTY {} IS DISCONNECTED.", terminal.number);
                self.local_say(&text);
                self.close();
            }
            Verb::Login if self.session.user.is_some() => self.local_say("LOGGED IN."),
            Verb::Login => {
                if self.ucsb_login(with.user.unwrap_or_default(), with.password.unwrap_or_default())
                {
                    let Defaults { own, logins, .. } = &mut self.session.defaults;
                    logins.iter_mut().chain([own]).for_each(|login| login.update(with));
                }
            }
            _ if self.session.user.is_none() => self.local_say("LOGIN PLEASE."),
            Verb::Logout => self.log_off(),
            Verb::Reinitialize => self.session.defaults = Defaults::default(),
            Verb::Delete => self.ucsb_cancel(&id),
            Verb::Jobstat => self.ucsb_status(&id),
            Verb::Joblist => {
                let ids: Vec<_> = self
                    .service
                    .batch
                    .owned_by(self.session.user.as_deref().unwrap_or_default())
                    .map(|job| job.id.as_str())
                    .collect();
                self.local_say(&if ids.is_empty() { "NO JOBS.".into() } else { ids.join("\n") });
            }
            Verb::Input => self.local_input(&id),
            Verb::Hasp => self.hasp(&rje::hasp::Command::parse(with.argument.unwrap_or_default())),
            verb => {
                let which = match verb {
                    Verb::Source => 0..1,
                    Verb::Print => 1..2,
                    Verb::Punch => 2..3,
                    _ => 0..3,
                };
                let mut given = self.session.defaults.own.clone();
                given.update(with);
                match with.job {
                    None => self.session.defaults.logins[which].fill(given),
                    Some(_) => self.describe(
                        id,
                        which.start,
                        command,
                        with.user.or(with.password).or(with.account).map(|_| given),
                    ),
                }
            }
        }
    }

    /// SOURCE, PRINT or PUNCH for a job, which is made if it is new.
    fn describe(
        &mut self,
        id: String,
        which: usize,
        command: &Command<'_>,
        login: Option<crate::job::batch::Login>,
    ) {
        let job = match self.service.batch.find(&id) {
            Some(_) => self.ucsb_job(&id),
            None => self
                .ucsb_create(Job {
                    id,
                    source: None,
                    outputs: Default::default(),
                    ..self.new_job()
                })
                .map(|(job, _)| job),
        };
        let Some(job) = job else { return };
        let mut route = pathname_of(command).map(|pathname| self.route(pathname, which));
        route.iter_mut().zip(login).for_each(|(route, login)| route.login = login);
        match which.checked_sub(1).map(|index| File::BOTH[index]) {
            _ if job.is_finished() => {
                self.local_say(&format!("JOB {} HAS ALREADY COMPLETED.", job.id))
            }
            Some(file) if self.is_unsent(&job, file) => {
                self.reroute(job.number, file, fate_of(command).0, route)
            }
            Some(_) => {}
            None if job.stage == Stage::Described
                || job.stage == Stage::Unread
                    && self.service.errand_of(job.number, None).is_none() =>
            {
                self.service.batch.change(job.number, |job| job.source = route);
            }
            None => self.local_say(&format!("JOB {} IS ALREADY BEING, OR HAS BEEN, READ.", job.id)),
        }
    }

    fn local_input(&mut self, id: &str) {
        let Some(job) = self.ucsb_job(id) else { return };
        let print = job.output(File::Print);
        match job.stage {
            Stage::Described
                if self.has_pathnames(
                    job.source.is_some(),
                    print.route.is_some() || print.disposition == Disposition::Discard,
                ) =>
            {
                self.service.batch.change(job.number, |job| job.stage = Stage::Unread);
                self.local_say(&format!("JOB {id} ACCEPTED FOR PROCESSING."));
                self.service.unread.insert(job.owner);
            }
            Stage::Described => {}
            Stage::Ended => self.local_say(&format!("JOB {id} HAS ALREADY COMPLETED.")),
            _ => self.local_say(&format!("JOB {id} IS ALREADY BEING, OR HAS BEEN, READ.")),
        }
    }
}
