//! The embedded system, which runs jobs when the operator has named no program.
//!
//! It lists the deck, and then goes through the job's steps. The only program that it has is
//! IEBGENER, which copies in-stream data to the printer or the punch. A listing holds no date and
//! no job id, so the same deck always prints the same.

use rjescope_dissectors::codec::charset::Charset::Ebcdic;
use rjescope_dissectors::describe::Count;

use super::printout::{DOUBLE_SPACE, NEW_PAGE, NEXT_LINE, Printout};
use super::{File, Job, Records};
use crate::job::jcl::{Card, Scanner, Statement};

/// The record formats in which each record starts with its carriage control.
const FORMATS_WITH_CONTROL: [&str; 3] = ["RECFM=FA", "RECFM=FBA", "RECFM=VBA"];
/// The characters that count as carriage control in such a record.
const CONTROLS: &[u8] = b" 0-+1";

pub fn run(job: &Job, deck: &Records) -> Printout {
    if job.is_echoed() {
        return echo(job, deck);
    }

    let mut printout = Printout::default();
    printout.print(NEW_PAGE, &format!("JOB {} ON THE RJESCOPE BATCH SYSTEM", job.name));
    for (index, card) in deck.iter().enumerate() {
        let control = if index == 0 { DOUBLE_SPACE } else { NEXT_LINE };
        let mut line = Ebcdic.bytes(&format!("{:6}  ", index + 1));
        line.extend(card);
        printout.print_ebcdic(control, &line);
    }

    let steps = steps(deck);
    if steps.is_empty() {
        printout.print(DOUBLE_SPACE, "THE JOB HAS NO EXEC CARD, SO NOTHING WAS RUN.");
    }

    // The messages of all steps come first, and what the steps have copied follows.
    let mut data_sets = Vec::new();
    for step in &steps {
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
    }
    for data_set in data_sets {
        data_set.write(&mut printout);
    }

    printout
}

/// NETRJS's EAM: copies the deck to the outputs that the job names.
fn echo(job: &Job, deck: &Records) -> Printout {
    let cards: Vec<_> = deck.iter().map(Vec::as_slice).collect();

    let mut printout = Printout::default();
    for file in File::BOTH {
        if job.echo[file] {
            DataSet { file, cards: &cards, has_control: false }.write(&mut printout);
        }
    }
    printout
}

/// Cards that are to be copied to an output file.
struct DataSet<'a> {
    file: File,
    cards: &'a [&'a [u8]],
    /// The first column is meant as carriage control.
    has_control: bool,
}

impl DataSet<'_> {
    fn message(&self) -> String {
        let count = Count(self.cards.len() as u64, "card").to_string().to_uppercase();
        let device = match self.file {
            File::Print => "PRINTER",
            File::Punch => "PUNCH",
        };
        format!("IEBGENER COPIED {count} TO THE {device}.")
    }

    fn write(&self, printout: &mut Printout) {
        let start = printout.records[self.file].len();
        if start > 0 && !self.cards.is_empty() {
            printout.data_sets[self.file].push(start);
        }

        for (index, card) in self.cards.iter().enumerate() {
            let starts_with_control = self.has_control
                && card.first().is_some_and(|&first| CONTROLS.contains(&Ebcdic.read(first)));

            if self.file == File::Punch || starts_with_control {
                printout.records[self.file].push(card.to_vec());
            } else {
                printout.print_ebcdic(if index == 0 { NEW_PAGE } else { NEXT_LINE }, card);
            }
        }
    }
}

/// An EXEC statement, and the DD statements that follow it.
struct Step<'a> {
    name: String,
    operands: String,
    definitions: Vec<Definition<'a>>,
}

/// A DD statement with its in-stream data.
struct Definition<'a> {
    name: String,
    operands: String,
    data: Vec<&'a [u8]>,
}

fn steps(deck: &Records) -> Vec<Step<'_>> {
    let mut steps = Vec::new();
    let mut scanner = Scanner::default();
    let mut in_step = false;

    for card in deck {
        let text = Ebcdic.text(card);
        match scanner.card(&text) {
            Card::Statement(Statement { name, operation: "EXEC", operands }) => {
                steps.push(Step {
                    name: name.into(),
                    operands: operands.into(),
                    definitions: Vec::new(),
                });
                in_step = true;
            }
            Card::Statement(Statement { operation: "JOB", .. }) => in_step = false,
            kind => {
                if in_step && let Some(step) = steps.last_mut() {
                    step.add(kind, card);
                }
            }
        }
    }

    steps
}

impl<'a> Step<'a> {
    /// Takes a card that follows the EXEC card.
    fn add(&mut self, kind: Card<'_>, card: &'a [u8]) {
        match kind {
            Card::Statement(Statement { name, operation: "DD", operands }) => {
                self.definitions.push(Definition {
                    name: name.into(),
                    operands: operands.into(),
                    data: Vec::new(),
                });
            }
            Card::Statement(Statement { operation: "", operands, .. }) => {
                match self.definitions.last_mut() {
                    Some(definition) => definition.operands.push_str(operands),
                    None => self.operands.push_str(operands),
                }
            }
            Card::Data => {
                if let Some(definition) = self.definitions.last_mut() {
                    definition.data.push(card);
                }
            }
            Card::Statement(_) | Card::Other => {}
        }
    }

    fn definition(&self, name: &str) -> Option<&Definition<'a>> {
        self.definitions.iter().find(|definition| definition.name == name)
    }

    /// What the step copies, or else the message that says why it cannot be run.
    fn run(&self) -> Result<DataSet<'_>, String> {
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
            return Ok(DataSet { file, cards: &input.data, has_control });
        }

        Err("IEBGENER WAS NOT RUN. THIS SYSTEM COPIES ONLY IN-STREAM SYSUT1 TO SYSUT2 WITH SYSOUT=A OR B.".into())
    }
}

impl Definition<'_> {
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
