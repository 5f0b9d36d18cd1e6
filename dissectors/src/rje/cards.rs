//! The NET control cards at the front of a deck (RFC 360 and 407).
//!
//! A card that starts with `NET` holds a command about the job's output, and one that starts with
//! `NET+` continues it. The first other card ends the scan.

use super::{Dialects, Parsed, Request, Syntax, SyntaxError, Verb, parse, routes};
use crate::Side;
use crate::event::Emitter;
use crate::message::Message;
use crate::stream::Stamp;
use crate::telnet::{Line, MAX_LINE};
use crate::transfer::{CardScan, Format, Plan, Reader, Role};

pub(super) const CARD_COLUMNS: usize = 80;
/// The first columns of a control card.
pub(super) const NET: &str = "NET";
/// The commands that a control card may hold, for messages.
pub(super) const CONTROL_CARD_VERBS: &str = "OUTUSER, OUTPASS, OUT or OP";

/// What a card is to the scan for control cards.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Card<'a> {
    Control(&'a str),
    Continuation(&'a str),
    Other,
}

impl<'a> Card<'a> {
    pub fn of(text: &'a str) -> Self {
        match text.split_at_checked(NET.len()) {
            Some((net, rest)) if net.eq_ignore_ascii_case(NET) => {
                rest.strip_prefix('+').map_or(Self::Control(rest), Self::Continuation)
            }
            _ => Self::Other,
        }
    }
}

/// The commands on the control cards at the front of `deck`, each joined with its continuations.
pub fn control_commands(deck: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut commands: Vec<String> = Vec::new();

    for card in deck {
        match (Card::of(&card), commands.last_mut()) {
            (Card::Continuation(rest), Some(last)) => last.push_str(rest),
            (Card::Control(text) | Card::Continuation(text), _) => {
                commands.push(text.trim_start().into());
            }
            (Card::Other, _) => break,
        }
    }
    commands
}

/// Whether the operand of an OUT command has the output sent, and not only held or discarded.
pub fn is_sent(disposition: &str) -> bool {
    let line = format!("{}={disposition}", Verb::Out.name());
    let parsed = parse(&line, Syntax::Standard).filter(|parsed| parsed.error.is_none());

    parsed.and_then(|parsed| parsed.command).is_none_or(|out| out.operands.pathname.is_some())
}

impl Verb {
    pub fn is_control_card(self) -> bool {
        matches!(self, Self::Outuser | Self::Outpass | Self::Out | Self::Op)
    }
}

/// A reader for a data connection. It also yields the control cards, if `plan` is for a deck that may
/// have any.
pub fn data_reader(plan: &Plan, format: Format, sender: Side) -> Reader {
    let mut reader = Reader::new(plan, format, sender);

    let dialects = plan.dialects & Dialects::OFFICIAL;
    if plan.role == Role::Deck && !dialects.is_empty() {
        reader.scan_cards(Box::new(Scanner { dialects, text: String::new(), held: None }));
    }
    reader
}

/// Joins control cards with their continuations.
struct Scanner {
    dialects: Dialects,
    /// The command so far. Cards are joined as they are, padding included.
    text: String,
    /// The offset of its first card, and the stamp of its last.
    held: Option<(u64, Stamp)>,
}

impl CardScan for Scanner {
    fn card(&mut self, text: &str, offset: u64, out: &mut Emitter<'_>) -> Option<bool> {
        match (Card::of(text), &mut self.held) {
            (Card::Continuation(rest), Some((_, stamp))) if self.text.len() < MAX_LINE => {
                *stamp = out.stamp;
                self.text.push_str(rest);
                let verb = parse(&self.text, Syntax::Standard).and_then(|parsed| parsed.verb());
                Some(verb == Some(Verb::Outpass))
            }
            (Card::Control(_) | Card::Continuation(_), _) => {
                self.flush(true, out);
                self.text.push_str(&text[NET.len()..]);
                self.held = Some((offset, out.stamp));
                Some(false)
            }
            (Card::Other, _) => {
                self.flush(true, out);
                None
            }
        }
    }

    fn flush(&mut self, sure: bool, out: &mut Emitter<'_>) {
        let Some((offset, stamp)) = self.held.take() else { return };
        let text = self.text.trim_matches(' ');
        let line = Line::of(text, offset, stamp);
        let parsed = parse(text, Syntax::Standard).unwrap_or(Parsed {
            word: &text[..0],
            tail: text,
            command: None,
            error: Some(SyntaxError { at: text, expected: CONTROL_CARD_VERBS }),
        });

        let request = Request { sure, ..Request::new(line, parsed, self.dialects) };
        let mut out = Emitter { stamp, from: out.from, sink: out.sink };
        out.emit(offset, &[], Message::NetCard(&request));

        if let Some(command) = request.correct().filter(|command| command.verb == Verb::Out)
            && let Some(expectation) = routes::of_command(command, self.dialects, offset)
        {
            out.sink.expect(expectation);
        }
        self.text.clear();
    }
}
