//! Finds what must differ the next time: logins, job ids, file names and ports.

use std::ops::Range;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::ftp::{self, Endpoint};
use rjescope_dissectors::message::Message;
use rjescope_dissectors::netrjs::console::{Number, announced_base};
use rjescope_dissectors::rje::{self, Command, Notation, Target, Verb};
use rjescope_dissectors::{Event, Protocol, Side, meaning};

use crate::harness::script::text::spell;

use super::{Draft, Slots};

fn within(whole: &str, part: &str) -> Range<usize> {
    let start = (part.as_ptr() as usize).saturating_sub(whole.as_ptr() as usize);
    start..start + part.len()
}

impl Draft {
    /// The variable that stands for `value`, which is new if none of its kind does.
    fn variable(&mut self, kind: &str, value: &str) -> String {
        let mut alike = self.variables.iter().filter(|(name, _)| name.starts_with(kind));
        let name = format!("{kind}{}", alike.clone().count() + 1);
        if let Some((known, _)) = alike.find(|(_, known)| known == value) {
            return known.clone();
        }
        self.variables.push((name.clone(), value.into()));
        name
    }

    fn port(&mut self, number: u64, from: Side) -> String {
        if let Some((name, ..)) = self.ports.iter().find(|port| (port.1, port.2) == (number, from))
        {
            return name.clone();
        }
        let name = format!("port{}", self.ports.len() + 1);
        self.ports.push((name.clone(), number, from));
        name
    }

    pub(super) fn user(&mut self, line: &str, name: &str, slots: &mut Slots) {
        let variable = self.variable("name", name);
        slots.push((within(line, name), format!("${{{variable}}}")));
        self.tried = [Some(variable), None];
    }

    pub(super) fn accepted(&mut self) {
        self.login.get_or_insert(self.tried.clone());
    }

    /// Where `line` has the job ids and file names that the server chose.
    fn chosen_names(&self, line: &str, slots: &mut Slots) {
        let is_chosen = |name: &str| name.starts_with("job") || name.starts_with("file");
        for (name, value) in self.variables.iter().filter(|(name, _)| is_chosen(name)) {
            slots.extend(meaning::whole_words(line, value).map(|at| (at, format!("${{{name}}}"))));
        }
    }

    pub(super) fn command(&mut self, line: &str, command: &Command<'_>, slots: &mut Slots) {
        let with = &command.operands;
        if let Some(name) = with.user.filter(|_| matches!(command.verb, Verb::User | Verb::Login)) {
            self.user(line, name, slots);
        }
        let files = [with.source, with.destination].map(|file| file.map(|file| file.name));
        for part in files.into_iter().chain([with.job, with.argument]).flatten() {
            let chosen = self
                .variables
                .iter()
                .find(|(name, value)| value == part && !name.starts_with(['n', 's']));
            slots.extend(chosen.map(|(name, _)| (within(line, part), format!("${{{name}}}"))));
        }
        let Some(pathname) = with.pathname else { return };
        if let Some(number) = pathname.socket(matches!(command.verb, Verb::Input | Verb::Inpath)) {
            // We stand in for every host that the user named.
            let place = within(line, pathname.written.whole).start
                ..within(line, pathname.written.socket).end;
            let is_bare = !matches!(pathname.target, Target::Socket(socket) if socket.notation != Notation::Bare);
            let prefix = if is_bare { "" } else { "D" };
            slots.push((place, format!("{prefix}${{{}}}", self.port(number, Side::Client))));
        }
    }

    fn endpoint(
        &mut self,
        text: &str,
        at: usize,
        endpoint: Option<Endpoint>,
        from: Side,
        slots: &mut Slots,
    ) {
        let Some(Endpoint { socket, written, .. }) = endpoint else { return };
        let (name, is_six) = (self.port(socket, from), text.matches(',').count() >= 5);
        let is_number = |c: char| c.is_ascii_digit() || c == ',';
        let (start, slot) = match text.get(..written.start).unwrap_or_default() {
            before if is_six => {
                (before.trim_end_matches(is_number).len(), format!("${{{name}:ftp}}"))
            }
            _ if text.starts_with('|') => (0, format!("|${{family}}|${{address}}|${{{name}}}")),
            before => (before.len(), format!("${{{name}}}")),
        };
        let end = if text.starts_with('|') { text.len() - 1 } else { written.end };
        slots.push((at + start..at + end, slot));
    }

    /// What varies in a line of a dialogue, and the mark of its timing.
    pub(super) fn dialogue(
        &mut self,
        line: &str,
        event: &Event<'_>,
        from: Side,
        slots: &mut Slots,
    ) -> &'static str {
        let protocol = self.protocol.unwrap_or(Protocol::Rfc407);
        match &event.message {
            Message::RjeCommand(request) => {
                let line = request.line.text;
                request
                    .parsed
                    .command
                    .iter()
                    .for_each(|command| self.command(line, command, slots));
                if let Some(command) =
                    ftp::Command::parse(line).filter(|command| command.is("SOCK"))
                {
                    self.endpoint(
                        command.argument,
                        within(line, command.argument).start,
                        command.endpoint(),
                        from,
                        slots,
                    );
                }
            }
            Message::RjeReply(answer) => {
                let reply = &answer.reply;
                let file = rje::replies::allocated(reply.text)
                    .filter(|_| reply.code.0 == 262 && protocol == Protocol::Rfc725);
                answer
                    .job()
                    .filter(|_| !reply.code.is_refusal())
                    .map(|job| self.variable("job", job));
                file.map(|file| self.variable("file", file));
                self.chosen_names(line, slots);
                slots.retain(|(place, _)| place.start > 3);
                if reply.code.0 == 230 {
                    self.accepted();
                }
                if reply.continued || meaning::is_informative(protocol, reply.code) {
                    return "?";
                } else if answer.cause.asked().is_none() && !matches!(reply.code.0, 220 | 300) {
                    return "~";
                }
            }
            Message::RjeMessage(message) if message.text.is_empty() => return "?",
            Message::RjeMessage(_) => {
                rje::replies::job_id(
                    rje::Dialects::RFC477,
                    rjescope_dissectors::reply::Code(260),
                    line,
                )
                .map(|job| self.variable("job", job));
                self.chosen_names(line, slots);
            }
            Message::FtpCommand(ftp::Request { line, command, .. }) => {
                let (at, argument) = (within(line.text, command.argument).start, command.argument);
                self.endpoint(argument, at, command.endpoint(), from, slots);
                if command.is("USER")
                    && self
                        .variables
                        .iter()
                        .all(|(name, value)| !name.starts_with("name") || value == argument)
                {
                    self.user(line.text, argument, slots);
                }
            }
            Message::FtpReply(ftp::Answer { reply, era, .. }) => {
                self.era = *era;
                self.endpoint(
                    reply.text,
                    4,
                    Endpoint::of_reply(reply.code, reply.text).filter(|_| reply.code.0 != 255),
                    from,
                    slots,
                );
                if reply.code.0 == 230 {
                    self.accepted();
                }
                if reply.continued || meaning::is_informative(Protocol::Ftp, reply.code) {
                    return "?";
                }
            }
            Message::Console(console) if from == Side::Client => {
                let command = console.command();
                self.asked_for_alert = command
                    .as_ref()
                    .is_some_and(|command| command.word.eq_ignore_ascii_case("ALERT"));
                if let Some((name, _)) = command.and_then(|command| command.signon()) {
                    self.user(console.line.text, name, slots);
                }
            }
            Message::Console(console) => {
                if let Some((base, place)) = announced_base(line).filter(|_| self.ports.is_empty())
                {
                    self.ports.push(("base".into(), base, from));
                    slots.push((place, "${base}".into()));
                    return "";
                }
                if self.is_ncp && self.ports.is_empty() && line.contains("READY") {
                    // Over TCP, the greeting has to do what the ICP did.
                    let end = line.trim_end().len();
                    self.ports.push(("base".into(), 0, from));
                    slots.push((end..end, " S=${base}".into()));
                    return "";
                }
                match console.notice().map(|notice| notice.number) {
                    Some(Number::SIGNED_ON) => self.accepted(),
                    Some(Number::ALERT | Number::NO_ALERT)
                        if std::mem::take(&mut self.asked_for_alert) => {}
                    Some(number) if number.is_news() && !number.is_informative() => return "~",
                    Some(number) if !number.is_informative() => {}
                    _ => return "?",
                }
            }
            _ => {}
        }
        ""
    }

    /// Where `masked` hides a password in `bytes`.
    pub(super) fn secret(
        &mut self,
        bytes: &[u8],
        masked: &[u8],
        charset: Charset,
        from: Side,
        slots: &mut Slots,
    ) {
        let differs = |(plain, masked): (&u8, &u8)| plain != masked;
        let pairs = || bytes.iter().zip(masked);
        let (Some(mut start), Some(mut last)) =
            (pairs().position(differs), pairs().rposition(differs))
        else {
            return;
        };
        let is_star = |at: usize| masked.get(at) == Some(&charset.encode(b'*'));
        while start > 0 && is_star(start - 1) {
            start -= 1;
        }
        while is_star(last + 1) {
            last += 1;
        }
        start += bytes[start..last].iter().take_while(|byte| **byte == charset.blank()).count();
        let value = spell(&bytes[start..=last], charset);
        slots.retain(|(place, _)| place.end <= start || place.start > last);
        if from == Side::Server && self.variables.iter().all(|(_, known)| *known != value) {
            // The words around an echoed password are hidden with it, and nobody could give them.
            return slots.push((start..last + 1, "${*}".into()));
        }
        let name = self.variable("secret", &value);
        slots.push((start..last + 1, format!("${{{name}}}")));
        self.tried[1].get_or_insert(name);
    }
}
