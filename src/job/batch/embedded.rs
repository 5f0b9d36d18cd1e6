//! What a job produces: by the embedded system, which runs only IEBGENER, or by a real program.
//!
//! A listing holds no date and no job id, so the same deck always prints the same.

use rjescope_dissectors::codec::charset::Charset::Ebcdic;

use super::{Job, Records};
use crate::base::program::Outcome;
use crate::job::jcl::{Card, Scanner, Statement};

/// The most columns in a line of a program's output. A longer one is folded.
const COLUMNS: usize = 254;

#[derive(Default)]
pub struct Produce {
    /// Print and punch.
    pub records: [Records; 2],
    pub data_sets: [Vec<usize>; 2],
}

impl Produce {
    fn say(&mut self, line: &str) {
        self.records[0].push(Ebcdic.bytes(line));
    }

    /// Copies cards into a new data set. If they are `formatted`, they have carriage control.
    fn copy(&mut self, punch: bool, cards: &[&[u8]], formatted: bool) {
        let (records, starts) =
            (&mut self.records[usize::from(punch)], &mut self.data_sets[usize::from(punch)]);
        starts.extend(Some(records.len()).filter(|&start| start > 0 && !cards.is_empty()));
        for (index, card) in cards.iter().enumerate() {
            let has_control = formatted
                && card.first().is_some_and(|&first| b" 0-+1".contains(&Ebcdic.read(first)));
            let control = (!punch && !has_control)
                .then(|| Ebcdic.encode(if index == 0 { b'1' } else { b' ' }));
            records.push(control.into_iter().chain(card.iter().copied()).collect());
        }
    }
}

#[derive(Default)]
struct Step<'a> {
    name: String,
    operands: String,
    /// Each DD statement's name, operands and in-stream data.
    definitions: Vec<(String, String, Vec<&'a [u8]>)>,
}

fn statement(operands: &str) -> Statement<'_> {
    Statement { name: "", operation: "", operands }
}

fn steps(deck: &Records) -> Vec<Step<'_>> {
    let (mut steps, mut scanner) = (Vec::<Step<'_>>::new(), Scanner::default());
    let mut in_step = false;
    for card in deck {
        let text = Ebcdic.text(card);
        match (scanner.card(&text), steps.last_mut().filter(|_| in_step)) {
            (Card::Statement(Statement { name, operation: "EXEC", operands }), _) => {
                steps.push(Step {
                    name: name.into(),
                    operands: operands.into(),
                    definitions: Vec::new(),
                });
                in_step = true;
            }
            (Card::Statement(Statement { operation: "JOB", .. }), _) => in_step = false,
            (Card::Statement(Statement { name, operation: "DD", operands }), Some(step)) => {
                step.definitions.push((name.into(), operands.into(), Vec::new()))
            }
            (Card::Statement(Statement { operation: "", operands, .. }), Some(step)) => {
                step.definitions
                    .last_mut()
                    .map_or(&mut step.operands, |(_, so_far, _)| so_far)
                    .push_str(operands);
            }
            (Card::Data, Some(step)) => {
                step.definitions.last_mut().into_iter().for_each(|(.., data)| data.push(card))
            }
            _ => {}
        }
    }
    steps
}

impl Step<'_> {
    /// Carries the step out if it can, and says what it did.
    fn run(&self, copies: &mut Vec<(bool, Vec<Vec<u8>>, bool)>) -> String {
        let find = |name: &str| {
            self.definitions
                .iter()
                .find(|(known, ..)| known == name)
                .map(|(_, operands, data)| (statement(operands), data))
        };
        let exec = statement(&self.operands);
        if exec.keyword("PGM") != Some("IEBGENER") {
            return format!(
                "{} WAS NOT RUN. THIS SYSTEM RUNS ONLY IEBGENER.",
                exec.keyword("PGM").unwrap_or(exec.parameters()[0])
            );
        }
        let input =
            find("SYSUT1").filter(|(input, _)| matches!(input.parameters()[0], "*" | "DATA"));
        let output = find("SYSUT2").and_then(|(output, _)| {
            Some((output, output.keyword("SYSOUT")?.trim_start_matches('(').chars().next()?))
        });
        match (input, output) {
            _ if find("SYSIN").is_some_and(|(_, controls)| !controls.is_empty()) => "IEBGENER WAS NOT RUN. THIS SYSTEM DOES NOT EDIT: USE //SYSIN DD DUMMY.".into(),
            (Some((_, data)), Some((output, class @ ('A' | 'B' | '*')))) => {
                let formatted = ["RECFM=FA", "RECFM=FBA", "RECFM=VBA"].iter().any(|format| output.operands.contains(format));
                copies.push((class == 'B', data.iter().map(|card| card.to_vec()).collect(), formatted));
                format!("IEBGENER COPIED {} TO THE {}.", rjescope_dissectors::describe::Count(data.len() as u64, "card").to_string().to_uppercase(), if class == 'B' { "PUNCH" } else { "PRINTER" })
            }
            _ => "IEBGENER WAS NOT RUN. THIS SYSTEM COPIES ONLY IN-STREAM SYSUT1 TO SYSUT2 WITH SYSOUT=A OR B.".into(),
        }
    }
}

pub fn run(job: &Job, deck: &Records) -> Produce {
    let mut produce = Produce::default();
    if job.is_echoed() {
        let cards: Vec<_> = deck.iter().map(Vec::as_slice).collect();
        [false, true]
            .into_iter()
            .filter(|&punch| if punch { job.echo.punch } else { job.echo.print })
            .for_each(|punch| produce.copy(punch, &cards, false));
        return produce;
    }
    produce.say(&format!("1JOB {} ON THE RJESCOPE BATCH SYSTEM", job.name));
    for (index, card) in deck.iter().enumerate() {
        let number = format!("{}{:6}  ", if index == 0 { '0' } else { ' ' }, index + 1);
        produce.records[0].push([&Ebcdic.bytes(&number), &card[..]].concat());
    }
    let (steps, mut copies) = (steps(deck), Vec::new());
    for step in &steps {
        let name: String = step.name.chars().take(8).collect();
        produce.say(&format!("0STEP {name}: {:.115}", step.run(&mut copies)));
    }
    if steps.is_empty() {
        produce.say("0THE JOB HAS NO EXEC CARD, SO NOTHING WAS RUN.");
    }
    for (punch, cards, formatted) in copies {
        produce.copy(punch, &cards.iter().map(Vec::as_slice).collect::<Vec<_>>(), formatted);
    }
    produce
}

/// A deck as a program reads it.
pub fn as_text(deck: &Records) -> Vec<u8> {
    deck.iter().flat_map(|card| card.iter().map(|&byte| Ebcdic.read(byte)).chain([b'\n'])).collect()
}

/// A program's output as a listing. A form feed starts a page.
pub fn listing(outcome: &Outcome) -> Produce {
    let (mut produce, text) = (Produce::default(), String::from_utf8_lossy(&outcome.output));
    for line in text.lines() {
        for (page, part) in line
            .split('\x0c')
            .enumerate()
            .filter(|(page, part)| *page > 0 || !part.is_empty() || line.is_empty())
        {
            let columns = Ebcdic.bytes(&crate::job::deck::without_tabs(part));
            for (fold, piece) in
                columns.chunks(COLUMNS).chain(columns.is_empty().then_some(&[][..])).enumerate()
            {
                produce.records[0].push(
                    [&[Ebcdic.encode(if page > 0 && fold == 0 { b'1' } else { b' ' })], piece]
                        .concat(),
                );
            }
        }
    }
    match &outcome.trouble {
        Some(trouble) => produce.say(&format!("0THE PROGRAM FAILED: {}.", trouble.to_uppercase())),
        None if produce.records[0].is_empty() => produce.say(" THE PROGRAM WROTE NOTHING."),
        None => {}
    }
    produce
}
