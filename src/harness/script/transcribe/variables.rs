//! The variables of a session that is being transcribed, and the places where they stand.
//!
//! Logins, job ids, file names and ports must differ the next time. Each value gets a variable
//! when it is first seen. A message's [`Slots`] say which of its bytes give way to variables.

use std::ops::Range;

use rjescope_dissectors::codec::charset::Charset;
use rjescope_dissectors::ftp::{Endpoint, EndpointForm};
use rjescope_dissectors::rje::{Command, Notation, Pathname, Target, Verb};
use rjescope_dissectors::{Side, meaning};

use crate::harness::script::Text;
use crate::harness::script::spelling::spell;
use crate::harness::script::text::Part;
use crate::harness::script::variable::{Kind, Variable};

/// Where `part`, which is a slice of `whole`, lies in it.
pub fn range_in(whole: &str, part: &str) -> Range<usize> {
    let start = part.as_ptr().addr().saturating_sub(whole.as_ptr().addr());
    start..start + part.len()
}

/// Some bytes of a message, and what the script has in their place.
struct Slot {
    range: Range<usize>,
    parts: Vec<Part>,
}

#[derive(Default)]
pub struct Slots(Vec<Slot>);

impl Slots {
    pub fn add(&mut self, range: Range<usize>, parts: impl Into<Vec<Part>>) {
        self.0.push(Slot { range, parts: parts.into() });
    }

    /// Removes the slots that reach into `range`.
    pub fn clear(&mut self, range: Range<usize>) {
        self.0.retain(|slot| slot.range.end <= range.start || slot.range.start >= range.end);
    }

    /// The text of a message with these slots. Of two slots that overlap, the first counts.
    pub fn into_text(mut self, bytes: &[u8], charset: Charset) -> Text {
        self.0.sort_by_key(|slot| slot.range.start);

        let mut parts = Vec::new();
        let mut done = 0;
        for slot in self.0 {
            if slot.range.start < done || slot.range.end > bytes.len() {
                continue;
            }
            parts.push(Part::Literal(spell(&bytes[done..slot.range.start], charset)));
            parts.extend(slot.parts);
            done = slot.range.end;
        }

        parts.push(Part::Literal(spell(&bytes[done..], charset)));
        Text { parts }
    }
}

/// A port that one side has told the other.
pub struct Port {
    pub variable: Variable,
    pub number: u64,
    pub announcer: Side,
}

#[derive(Clone, Default)]
struct Login {
    user: Option<Variable>,
    password: Option<Variable>,
}

#[derive(Default)]
pub struct Variables {
    /// The variables that have a recorded value, in order of appearance.
    recorded: Vec<(Variable, String)>,
    ports: Vec<Port>,
    latest_login: Login,
    /// The first login that the server accepted.
    accepted_login: Option<Login>,
}

impl Variables {
    pub fn recorded(&self) -> &[(Variable, String)] {
        &self.recorded
    }

    pub fn ports(&self) -> &[Port] {
        &self.ports
    }

    /// A variable's name in the script. The login that `--login` replaces has no numbers.
    pub fn name<'v>(&self, variable: &'v Variable) -> &'v str {
        let login = self.accepted_login.as_ref().unwrap_or(&self.latest_login);
        let is_login =
            login.user.as_ref() == Some(variable) || login.password.as_ref() == Some(variable);

        if is_login { variable.kind.word() } else { &variable.name }
    }

    fn of_kind(&self, kind: Kind) -> impl Iterator<Item = &(Variable, String)> {
        self.recorded.iter().filter(move |(variable, _)| variable.kind == kind)
    }

    fn chosen_by_server(&self) -> impl Iterator<Item = &(Variable, String)> {
        self.recorded.iter().filter(|(variable, _)| variable.kind.is_chosen_by_server())
    }

    /// The variable that stands for `value`. It is new if none of its kind has that value.
    pub fn record(&mut self, kind: Kind, value: &str) -> Variable {
        if let Some((known, _)) = self.of_kind(kind).find(|(_, known)| known == value) {
            return known.clone();
        }

        let variable = Variable::numbered(kind, self.of_kind(kind).count() + 1);
        self.recorded.push((variable.clone(), value.into()));
        variable
    }

    fn port(&mut self, number: u64, announcer: Side) -> Variable {
        let is_same = |port: &&Port| port.number == number && port.announcer == announcer;
        if let Some(known) = self.ports.iter().find(is_same) {
            return known.variable.clone();
        }

        let variable = Variable::numbered(Kind::Port, self.ports.len() + 1);
        self.ports.push(Port { variable: variable.clone(), number, announcer });
        variable
    }

    /// Notes the S of a NETRJS session.
    pub fn add_base(&mut self, number: u64) -> Variable {
        let variable = Variable::single(Kind::Base);
        self.ports.push(Port { variable: variable.clone(), number, announcer: Side::Server });
        variable
    }

    /// Notes an S that no greeting gave, so that the script has to `set` it.
    pub fn add_unannounced_base(&mut self, number: u64) {
        let variable = self.add_base(number);
        self.recorded.push((variable, number.to_string()));
    }

    /// Notes that the server has accepted the latest login.
    pub fn accept_login(&mut self) {
        self.accepted_login.get_or_insert_with(|| self.latest_login.clone());
    }

    pub fn knows_user_other_than(&self, name: &str) -> bool {
        self.of_kind(Kind::User).any(|(_, known)| known != name)
    }

    /// Marks `name`, a slice of `line`, as the user of a new login.
    pub fn mark_user(&mut self, line: &str, name: &str, slots: &mut Slots) {
        let user = self.record(Kind::User, name);
        slots.add(range_in(line, name), [Part::Variable(user.clone())]);
        self.latest_login = Login { user: Some(user), password: None };
    }

    /// Marks the job ids and file names that the server has chosen, wherever `line` has them.
    pub fn mark_chosen_names(&self, line: &str, slots: &mut Slots) {
        for (variable, value) in self.chosen_by_server() {
            for range in meaning::whole_words(line, value) {
                slots.add(range, [Part::Variable(variable.clone())]);
            }
        }
    }

    /// Marks the operands of an RJE command that was parsed from `line`.
    pub fn mark_operands(&mut self, line: &str, command: &Command<'_>, slots: &mut Slots) {
        let operands = &command.operands;
        if matches!(command.verb, Verb::User | Verb::Login)
            && let Some(name) = operands.user
        {
            self.mark_user(line, name, slots);
        }

        let source = operands.source.map(|file| file.name);
        let destination = operands.destination.map(|file| file.name);
        for word in [source, destination, operands.job, operands.argument].into_iter().flatten() {
            if let Some((variable, _)) = self.chosen_by_server().find(|(_, value)| value == word) {
                slots.add(range_in(line, word), [Part::Variable(variable.clone())]);
            }
        }

        if let Some(pathname) = &operands.pathname {
            self.mark_socket(line, command.verb, pathname, slots);
        }
    }

    fn mark_socket(&mut self, line: &str, verb: Verb, pathname: &Pathname<'_>, slots: &mut Slots) {
        let is_input = matches!(verb, Verb::Input | Verb::Inpath);
        let Some(number) = pathname.socket(is_input) else { return };

        let mut parts = Vec::new();
        if matches!(pathname.target, Target::Socket(socket) if socket.notation != Notation::Bare) {
            // The port will be filled in as a decimal number.
            parts.push(Part::Literal("D".into()));
        }
        parts.push(Part::Variable(self.port(number, Side::Client)));

        // The slot covers the host too, because the player stands in for every host.
        let start = range_in(line, pathname.written.whole).start;
        let end = range_in(line, pathname.written.socket).end;
        slots.add(start..end, parts);
    }

    /// Marks an FTP data address. It was read from text that starts at `offset` in its line.
    pub fn mark_endpoint(
        &mut self,
        endpoint: &Endpoint,
        offset: usize,
        from: Side,
        slots: &mut Slots,
    ) {
        let port = self.port(endpoint.socket, from);
        let in_line = |range: &Range<usize>| offset + range.start..offset + range.end;

        match &endpoint.form {
            EndpointForm::SixBytes { all } => slots.add(in_line(all), [Part::FtpPort(port)]),
            EndpointForm::Extended { family, address } => {
                if endpoint.address.is_some() {
                    slots.add(in_line(family), [Part::Variable(Variable::single(Kind::Family))]);
                    slots.add(in_line(address), [Part::Variable(Variable::single(Kind::Address))]);
                }
                slots.add(in_line(&endpoint.written), [Part::Variable(port)]);
            }
            EndpointForm::Socket => slots.add(in_line(&endpoint.written), [Part::Variable(port)]),
        }
    }

    /// Marks the password in `bytes`, if `masked`, the same bytes as they are shown, hides one.
    pub fn mark_password(
        &mut self,
        bytes: &[u8],
        masked: &[u8],
        charset: Charset,
        from: Side,
        slots: &mut Slots,
    ) {
        let Some(range) = hidden_range(bytes, masked, charset) else { return };
        let value = spell(&bytes[range.clone()], charset);
        slots.clear(range.clone());

        // The words around an echoed password are hidden with it, and nobody could give them.
        if from == Side::Server && self.recorded.iter().all(|(_, known)| *known != value) {
            slots.add(range, [Part::Wildcard]);
            return;
        }

        let password = self.record(Kind::Password, &value);
        slots.add(range, [Part::Variable(password.clone())]);
        self.latest_login.password.get_or_insert(password);
    }
}

/// The bytes that `masked` covers with stars, without leading blanks.
fn hidden_range(bytes: &[u8], masked: &[u8], charset: Charset) -> Option<Range<usize>> {
    let differs = |(plain, masked): (&u8, &u8)| plain != masked;
    let mut first = bytes.iter().zip(masked).position(differs)?;
    let mut last = bytes.iter().zip(masked).rposition(differs)?;

    // A star in the password looks the same when it is masked.
    let is_star = |at: usize| masked.get(at) == Some(&charset.encode(b'*'));
    while first > 0 && is_star(first - 1) {
        first -= 1;
    }
    while is_star(last + 1) {
        last += 1;
    }

    first += bytes[first..last].iter().take_while(|byte| **byte == charset.blank()).count();
    Some(first..last + 1)
}
