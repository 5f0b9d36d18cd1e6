//! Tables with borders, for a terminal.
//!
//! The widths of the columns depend on every row. So that memory stays bounded, a long table is
//! written as several, each with its own header.

use comfy_table::{CellAlignment, ContentArrangement, presets};

use super::Out;

pub struct Table {
    titles: Vec<&'static str>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// The most rows under one header.
    const PAGE: usize = 2000;

    /// A title that starts with `>` heads a column of numbers, which is aligned to the right.
    pub fn new(titles: &[&'static str]) -> Self {
        Self { titles: titles.to_vec(), rows: Vec::new() }
    }

    pub fn row(&mut self, out: &mut Out, cells: Vec<String>) {
        self.rows.push(cells);
        if self.rows.len() == Self::PAGE {
            self.finish(out);
        }
    }

    /// Writes the rows that have not been written yet.
    pub fn finish(&mut self, out: &mut Out) {
        if self.rows.is_empty() {
            return;
        }

        let mut table = comfy_table::Table::new();
        table
            .load_style(presets::UTF8_FULL_CONDENSED)
            .set_content_arrangement(ContentArrangement::Dynamic);
        table
            .set_header(self.titles.iter().map(|title| title.trim_start_matches('>')))
            .add_rows(self.rows.drain(..));
        for (column, title) in table.column_iter_mut().zip(&self.titles) {
            if title.starts_with('>') {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }

        for line in table.lines() {
            out.say(format_args!("{line}\n"));
        }
        out.spill();
    }
}
