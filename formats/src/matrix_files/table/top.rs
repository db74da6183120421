//! The rows above a table's data: titles, and a header of one or more rows.

use std::collections::HashSet;

use super::header_level::{
    RowBelowHeader, has_spans, names_index, rows_above_index_names, spanning_names,
};
use super::judge::{Judge, starts_with_words};
use super::label;
use super::names::{counts_up, integers};
use super::number_header::likely_header_rows;
use super::sample::Row;
use crate::matrix_files::cell::Kind;
use crate::matrix_files::doubt::Doubt;
use crate::matrix_files::error::{Fault, Located, Place};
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
    /// Whether the header ends with the name of the first column, as that of an index.
    pub has_named_index: bool,
    pub doubt: Option<Doubt>,
}

impl Top {
    pub fn of(rows: &[Row<'_>], judge: &Judge<'_>) -> Result<Self, Located> {
        let options = judge.options;
        let (header, first_data) = judge.split(rows)?;
        let mut top = Self {
            header,
            naming_rows: 1,
            first_data,
            longer_header: None,
            has_named_index: false,
            doubt: None,
        };
        let data = &rows[first_data..];
        let line = data.first().ok_or(Fault::NoNumbers)?.line;
        let has_labels = match options.labels {
            Presence::Auto => judge.width > 1 && starts_with_words(&data[1..]),
            given => given == Presence::Yes,
        };
        match (header, options.header_rows) {
            (Some(header), Some(count)) => top.lengthen_header(header, count, rows, judge.width),
            (Some(header), None) => top.judge_row_below(header, rows, has_labels, judge.width),
            (None, _) if options.header == Presence::Auto => {
                top.doubt = match likely_header_rows(data, has_labels, judge.delimiter) {
                    0 => None,
                    1 => Some(Doubt::NumberHeader { line }),
                    _ => Some(Doubt::TwoNumberHeaders { line }),
                };
            }
            (None, _) => {}
        }
        if options.header_rows.is_none() && options.header != Presence::No {
            top.check_index_names(rows, judge)?;
        }
        if top.first_data < rows.len() { Ok(top) } else { Err(Fault::NoNumbers.into()) }
    }

    /// Judges whether the first row of data is a part of the header, which has the index `header`.
    fn judge_row_below(&mut self, header: usize, rows: &[Row<'_>], has_labels: bool, width: usize) {
        let data = &rows[self.first_data..];
        let line = data[0].line;
        let has_blank_corner = rows[header].cells[0].trimmed().is_empty();
        // Below a corner that names the header's second row, the labels may be numbers.
        let has_index = width > 1
            && data[0].words() == 1
            && (counts_up(&data[1..]) || data.get(1).is_some_and(|row| names_index(row, width)));
        let has_labels = has_labels || has_blank_corner || has_index;
        let header_rows = self.first_data - header + 1;
        let names = spanning_names(&rows[header], width);
        self.longer_header = has_spans(&names).then_some(header_rows);
        match RowBelowHeader::of(&rows[header], data, width, has_labels) {
            RowBelowHeader::Data => {}
            RowBelowHeader::Doubtful => self.doubt = Some(Doubt::HeaderLevel { line, header_rows }),
            RowBelowHeader::Header => {
                self.doubt = Some(Doubt::TakenAsHeaderLevel { line, header_rows });
                self.longer_header = None;
                self.lengthen_header(header, header_rows, rows, width);
            }
        }
    }

    /// Makes `count` rows from the index `header` the header.
    fn lengthen_header(&mut self, header: usize, count: usize, rows: &[Row<'_>], width: usize) {
        self.naming_rows = count;
        self.first_data = header.saturating_add(count);
        let is_index = |row: &Row<'_>| count > 1 && names_index(row, width);
        if rows.get(self.first_data).is_some_and(is_index) {
            self.first_data += 1;
            self.has_named_index = true;
        } else {
            // The user may have counted that row as one of the header's.
            self.has_named_index = count > 2 && rows.get(self.first_data - 1).is_some_and(is_index);
        }
    }

    /// Refuses a row of data that may hold the names of an index. To fill in its empty cells would
    /// make data of the header above it.
    fn check_index_names(&self, rows: &[Row<'_>], judge: &Judge<'_>) -> Result<(), Located> {
        let start = self.header.unwrap_or(self.first_data);
        match rows_above_index_names(&rows[start..], judge.width) {
            Some(header_rows) if start + header_rows >= self.first_data => {
                let line = rows[start + header_rows].line;
                Err(Fault::AmbiguousEmptyRow { header_rows }.at(Place::Line(line)))
            }
            _ => Ok(()),
        }
    }

    /// The doubt of a first column that is read as numbers, if it alone has a word for its name and
    /// never repeats, as the ids in a pivot table do.
    pub fn doubt_of_first_column(&self, rows: &[Row<'_>], margin: usize) -> Option<Doubt> {
        let header = &rows[self.header?];
        let mut kinds = header.cells[..header.width()].iter().map(|cell| Kind::of(cell.text));
        let names_first_alone = header.width() > 1
            && kinds.next() == Some(Kind::Word)
            && kinds.all(|kind| kind == Kind::Number);
        let ids = integers(rows[self.first_data..].iter().map(|row| row.cells[0].trimmed()))?;
        let are_distinct = ids.iter().collect::<HashSet<_>>().len() == ids.len();
        let doubt = Doubt::NumberLabels { line: header.line, column: margin + 1 };
        (names_first_alone && are_distinct).then_some(doubt)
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
