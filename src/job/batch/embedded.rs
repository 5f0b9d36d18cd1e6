//! The embedded system, which runs jobs when the operator has named no program.
//!
//! It lists the deck, and then goes through the job's steps. The only program that it has is
//! IEBGENER, which copies in-stream data to the printer or the punch. A listing holds no date and
//! no job id, so the same deck always prints the same.

use std::io;
use std::ops::Range;

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::describe::Count;

use super::printout::{DOUBLE_SPACE, NEW_PAGE, NEXT_LINE, Printout};
use super::{Backend, File, Job, RecordReader};
use crate::base::worker::Cancel;
use crate::job::jcl::{Card, Scanner, Statement};

/// The record formats in which each record starts with its carriage control.
const FORMATS_WITH_CONTROL: [&str; 3] = ["RECFM=FA", "RECFM=FBA", "RECFM=VBA"];
/// The characters that count as carriage control in such a record.
const CONTROLS: &[u8] = b" 0-+1";
/// The most characters that are kept of a statement's operands, however many cards they take.
const MAX_OPERANDS: usize = 8192;
/// The DD statements that IEBGENER looks at.
const DD_NAMES: [&str; 3] = ["SYSIN", "SYSUT1", "SYSUT2"];
/// A deck of up to this many cards takes no time to speak of, and its output stays in memory.
const MAX_INSTANT_CARDS: usize = 400;

pub struct Embedded;

impl Backend for Embedded {
    fn needs_jcl(&self) -> bool {
        true
    }

    fn is_instant(&self, job: &Job) -> bool {
        job.cards <= MAX_INSTANT_CARDS
    }

    fn run(
        &self,
        job: &Job,
        deck: &mut RecordReader,
        printout: &mut Printout,
        _: &Cancel,
    ) -> io::Result<()> {
        if job.is_echoed() {
            return echo(job, deck, printout);
        }
        list(job, deck, printout)?;

        // The messages of all steps come first, and what the steps have copied follows.
        let mut data_sets = Vec::new();
        let mut has_steps = false;
        for_each_step(deck, |step| {
            has_steps = true;
            let message = match step.run() {
                Ok(data_set) => {
                    let message = data_set.message();
                    data_sets.push(data_set);
                    message
                }
                Err(message) => message,
            };
            // The widths keep the line within a printer's 132 columns.
            printout.print(DOUBLE_SPACE, &format!("STEP {:.8}: {message:.115}", step.name));
        })?;

        if !has_steps {
            printout.print(DOUBLE_SPACE, "THE JOB HAS NO EXEC CARD, SO NOTHING WAS RUN.");
        }
        data_sets.iter().try_for_each(|data_set| data_set.write(deck, printout))
    }
}

fn list(job: &Job, deck: &mut RecordReader, printout: &mut Printout) -> io::Result<()> {
    printout.print(NEW_PAGE, &format!("JOB {} ON THE RJESCOPE BATCH SYSTEM", job.name));

    let mut count = 0;
    while let Some(card) = deck.get(count)? {
        let control = if count == 0 { DOUBLE_SPACE } else { NEXT_LINE };
        count += 1;
        let mut line = Ebcdic.bytes(&format!("{count:6}  "));
        line.extend(card);
        printout.print_ebcdic(control, &line);
    }
    Ok(())
}

/// NETRJS's EAM: copies the deck to the outputs that the job names.
fn echo(job: &Job, deck: &mut RecordReader, printout: &mut Printout) -> io::Result<()> {
    for file in File::BOTH.into_iter().filter(|file| job.echo[*file]) {
        let all = 0..deck.len();
        DataSet { file, cards: vec![all], has_control: false }.write(deck, printout)?;
    }
    Ok(())
}

/// Cards that are to be copied to an output file.
struct DataSet {
    file: File,
    /// Their places in the deck.
    cards: Vec<Range<usize>>,
    /// The first column is meant as carriage control.
    has_control: bool,
}

impl DataSet {
    fn message(&self) -> String {
        let cards: usize = self.cards.iter().map(Range::len).sum();
        let count = Count(cards as u64, "card").to_string().to_uppercase();
        let device = match self.file {
            File::Print => "PRINTER",
            File::Punch => "PUNCH",
        };
        format!("IEBGENER COPIED {count} TO THE {device}.")
    }

    fn write(&self, deck: &mut RecordReader, printout: &mut Printout) -> io::Result<()> {
        if !self.cards.is_empty() {
            printout.begin_data_set(self.file);
        }

        for (index, place) in self.cards.iter().cloned().flatten().enumerate() {
            let card = deck.get(place)?.unwrap_or_default();
            let starts_with_control = self.has_control
                && card.first().is_some_and(|&first| CONTROLS.contains(&Ebcdic.read(first)));

            if self.file == File::Punch || starts_with_control {
                printout.add(self.file, card);
            } else {
                printout.print_ebcdic(if index == 0 { NEW_PAGE } else { NEXT_LINE }, card);
            }
        }
        Ok(())
    }
}

/// An EXEC statement, and those of its DD statements that matter.
struct Step {
    name: String,
    operands: String,
    definitions: Vec<Definition>,
    open: Open,
}

/// What a continuation card or a data card belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Open {
    Exec,
    LastDefinition,
    Nothing,
}

/// A DD statement with its in-stream data.
struct Definition {
    name: String,
    operands: String,
    /// The places of the data in the deck. Comments may stand between them.
    data: Vec<Range<usize>>,
}

fn for_each_step(deck: &mut RecordReader, mut each: impl FnMut(&Step)) -> io::Result<()> {
    let mut scanner = Scanner::default();
    let mut current: Option<Step> = None;

    for place in 0..deck.len() {
        let text = Ebcdic.text(deck.get(place)?.unwrap_or_default());
        let ended = match scanner.card(&text) {
            Card::Statement(exec @ Statement { operation: "EXEC", .. }) => {
                current.replace(Step::new(exec))
            }
            Card::Statement(Statement { operation: "JOB", .. }) => current.take(),
            Card::Other if text.starts_with("//*") => None,
            kind => {
                if let Some(step) = &mut current {
                    step.add(kind, place);
                }
                None
            }
        };
        if let Some(step) = ended {
            each(&step);
        }
    }

    if let Some(step) = current {
        each(&step);
    }
    Ok(())
}

impl Step {
    fn new(exec: Statement<'_>) -> Self {
        let Statement { name, operands, .. } = exec;
        Self {
            name: name.into(),
            operands: operands.into(),
            definitions: Vec::new(),
            open: Open::Exec,
        }
    }

    /// Takes a card that follows the EXEC card, and is no comment.
    fn add(&mut self, kind: Card<'_>, place: usize) {
        match kind {
            Card::Statement(Statement { name, operation: "DD", operands })
                if DD_NAMES.contains(&name) && self.definition(name).is_none() =>
            {
                let definition =
                    Definition { name: name.into(), operands: operands.into(), data: Vec::new() };
                self.definitions.push(definition);
                self.open = Open::LastDefinition;
            }
            Card::Statement(Statement { operation: "", operands, .. }) => {
                let so_far = match (self.open, self.definitions.last_mut()) {
                    (Open::Exec, _) => &mut self.operands,
                    (Open::LastDefinition, Some(definition)) => &mut definition.operands,
                    _ => return,
                };
                if so_far.len() < MAX_OPERANDS {
                    so_far.push_str(operands);
                }
            }
            Card::Data => {
                if self.open == Open::LastDefinition
                    && let Some(definition) = self.definitions.last_mut()
                {
                    definition.add_data(place);
                }
            }
            // What follows a delimiter or the null statement is no data.
            Card::Statement(_) | Card::Other => self.open = Open::Nothing,
        }
    }

    fn definition(&self, name: &str) -> Option<&Definition> {
        self.definitions.iter().find(|definition| definition.name == name)
    }

    /// What the step copies, or else the message that says why it cannot be run.
    fn run(&self) -> Result<DataSet, String> {
        let exec = statement(&self.operands);
        if exec.keyword("PGM") != Some("IEBGENER") {
            let program = exec.keyword("PGM").unwrap_or(exec.parameters()[0]);
            return Err(format!("{program} WAS NOT RUN. THIS SYSTEM RUNS ONLY IEBGENER."));
        }

        if self.definition("SYSIN").is_some_and(|controls| !controls.data.is_empty()) {
            return Err(
                "IEBGENER WAS NOT RUN. THIS SYSTEM DOES NOT EDIT: USE //SYSIN DD DUMMY.".into()
            );
        }

        if let Some(input) = self.definition("SYSUT1")
            && input.is_in_stream()
            && let Some(output) = self.definition("SYSUT2")
            && let Some(file) = output.output_file()
        {
            let has_control =
                FORMATS_WITH_CONTROL.iter().any(|format| output.operands.contains(format));
            return Ok(DataSet { file, cards: input.data.clone(), has_control });
        }

        Err("IEBGENER WAS NOT RUN. THIS SYSTEM COPIES ONLY IN-STREAM SYSUT1 TO SYSUT2 WITH SYSOUT=A OR B.".into())
    }
}

impl Definition {
    fn add_data(&mut self, place: usize) {
        if let Some(last) = self.data.last_mut().filter(|last| last.end == place) {
            last.end += 1;
        } else if !self.data.is_empty() || self.is_in_stream() {
            self.data.push(place..place + 1);
        }
    }

    fn is_in_stream(&self) -> bool {
        matches!(statement(&self.operands).parameters()[0], "*" | "DATA")
    }

    /// The file that its SYSOUT class stands for.
    fn output_file(&self) -> Option<File> {
        let sysout = statement(&self.operands).keyword("SYSOUT")?;
        match sysout.trim_start_matches('(').chars().next()? {
            'A' | '*' => Some(File::Print),
            'B' => Some(File::Punch),
            _ => None,
        }
    }
}

/// Operands that were joined from several cards, as a statement whose parameters can be read.
fn statement(operands: &str) -> Statement<'_> {
    Statement { name: "", operation: "", operands }
}
