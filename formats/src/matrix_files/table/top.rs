//! The rows above a table's data: titles, and a header of one or more rows.

use super::judge::{Judge, starts_with_words};
use super::label;
use super::names::counts_up;
use super::number_header::{RowBelowHeader, has_spans, may_be_header, spanning_names};
use super::sample::Row;
use crate::matrix_files::doubt::Doubt;
use crate::matrix_files::error::{Fault, Located};
use crate::matrix_files::options::Presence;

/// Which of the first rows are what. The indices count among those rows.
pub(super) struct Top {
    /// The index of the header's first row, if there is a header.
    pub header: Option<usize>,
    /// How many rows from there on give the columns their names. Others may follow, such as units.
    naming_rows: usize,
    /// The index of the first row of data. There is one.
    pub first_data: usize,
    /// The `header_rows` to suggest if the first row of data cannot be read. It is set only where
    /// the header's names look as if they went on in that row.
    pub longer_header: Option<usize>,
    pub doubt: Option<Doubt>,
}

impl Top {
    pub fn of(rows: &[Row<'_>], judge: &Judge<'_>) -> Result<Self, Located> {
        let options = judge.options;
        let (header, first_data) = judge.split(rows)?;
        let mut top = Self { header, naming_rows: 1, first_data, longer_header: None, doubt: None };
        let data = &rows[first_data..];
        let line = data.first().ok_or(Fault::NoNumbers)?.line;
        let has_labels = match options.labels {
            Presence::Auto => judge.width > 1 && starts_with_words(&data[1..]),
            given => given == Presence::Yes,
        };
        match (header, options.header_rows) {
            (Some(header), Some(count)) => top.lengthen_header(header, count, rows),
            (Some(header), None) => {
                let has_blank_corner = rows[header].cells[0].trimmed().is_empty();
                let has_labels = has_labels || has_blank_corner || {
                    // Numbered rows, below a corner that names the header's second row.
                    judge.width > 1 && data[0].words() == 1 && counts_up(&data[1..])
                };
                let header_rows = first_data - header + 1;
                let names = spanning_names(&rows[header], judge.width);
                top.longer_header = has_spans(&names).then_some(header_rows);
                match RowBelowHeader::of(&rows[header], data, has_labels) {
                    RowBelowHeader::Data => {}
                    RowBelowHeader::Doubtful => {
                        top.doubt = Some(Doubt::HeaderLevel { line, header_rows });
                    }
                    RowBelowHeader::Header => {
                        top.doubt = Some(Doubt::TakenAsHeaderLevel { line, header_rows });
                        top.longer_header = None;
                        top.lengthen_header(header, header_rows, rows);
                    }
                }
            }
            (None, _) if options.header == Presence::Auto => {
                let is_doubtful = may_be_header(data, has_labels, judge.delimiter);
                top.doubt = is_doubtful.then_some(Doubt::NumberHeader { line });
            }
            (None, _) => {}
        }
        if top.first_data < rows.len() { Ok(top) } else { Err(Fault::NoNumbers.into()) }
    }

    /// Makes `count` rows from the index `header` the header.
    fn lengthen_header(&mut self, header: usize, count: usize, rows: &[Row<'_>]) {
        self.naming_rows = count;
        self.first_data = header.saturating_add(count);
        // Below a header of several rows, pandas gives the name of the index a row of its own.
        let names_index =
            |row: &Row<'_>| row.width() == 1 && row.words() == 1 && row.cells.len() > 1;
        if count > 1 && rows.get(self.first_data).is_some_and(names_index) {
            self.first_data += 1;
        }
    }

    /// The header's names for the last columns: all of them, or all but the first. The names from
    /// several rows are joined with spaces.
    pub fn names(
        &self,
        rows: &[Row<'_>],
        judge: &Judge<'_>,
    ) -> Result<Option<Vec<String>>, Located> {
        let Some(header) = self.header else { return Ok(None) };
        let mut names = judge.names(&rows[header], &rows[self.first_data..])?;
        let lower_rows = &rows[header + 1..header + self.naming_rows];
        if lower_rows.is_empty() {
            return Ok(Some(names));
        }
        for column in 1..names.len() {
            if names[column].is_empty() {
                names[column] = names[column - 1].clone();
            }
        }
        for row in lower_rows {
            let cells =
                row.cells.iter().take(judge.width).rev().map(|&cell| label::from_cell(cell));
            for (name, part) in names.iter_mut().rev().zip(cells) {
                *name = format!("{name} {part}").trim().into();
            }
        }
        Ok(Some(names))
    }

    /// What to say of the row with this index, which is on this line above the data.
    pub fn note(&self, index: usize, line: usize) -> Option<String> {
        if matches!(self.doubt, Some(Doubt::TakenAsHeaderLevel { line: said, .. }) if said == line)
        {
            return None;
        }
        Some(match self.header.and_then(|header| index.checked_sub(header)) {
            None => format!("skipped line {line}, a title or other text above the table"),
            Some(0) => format!("took line {line} as the header"),
            Some(row) if row < self.naming_rows => {
                format!("took line {line} as another row of the header")
            }
            Some(_) => format!("skipped line {line}, a second row of the header"),
        })
    }
}
