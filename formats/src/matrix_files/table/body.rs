//! Reads every row of a table whose layout is known.

use sdmm_phases::numbers::NumberMatrix;

use super::cursor::{Cursor, LineKind, count_line_ends};
use super::judge::LabelColumn;
use super::layout::TableLayout;
use super::vocabulary::MarkedRow;
use super::{decimal, label};
use crate::matrix_files::cell::{Kind, fault_of, respell};
use crate::matrix_files::collector::Collector;
use crate::matrix_files::doubt::Doubt;
use crate::matrix_files::error::{Fault, Located, Place};
use crate::matrix_files::literal::{Literal, NO_MARK, short_integer};
use crate::matrix_files::matrix_file::{Labels, MatrixFile};
use crate::matrix_files::options::{DecimalMark, Presence, ReadOptions};
use crate::matrix_files::{market, octave};

/// The labels of a last row that sums up the others. `All` is that of pandas' margins.
const TOTAL_LABELS: [&str; 5] = ["total", "totals", "grand total", "sum", "all"];

/// Reads the table from its start, where `cursor` is.
pub(super) fn read(
    mut cursor: Cursor<'_>,
    layout: TableLayout,
    options: &ReadOptions,
    mut notes: Vec<String>,
) -> Result<MatrixFile, Located> {
    // A number and its delimiter take two bytes, which bounds what a wide first row can claim.
    let lines = count_line_ends(cursor.rest()) + 1;
    let capacity = lines.saturating_mul(layout.columns.len()).min(cursor.rest().len() / 2 + 1);
    let mut is_read = vec![false; layout.cells + 1];
    layout.columns.iter().for_each(|&column| is_read[column] = true);
    let mut body = Body {
        layout: &layout,
        options,
        is_read,
        collector: Collector::new(capacity, options.integers_only)?,
        row_labels: Vec::new(),
        mark: match options.decimal {
            DecimalMark::Auto => NO_MARK,
            DecimalMark::Point => b'.',
            DecimalMark::Comma => b',',
        },
        plain: Vec::new(),
        seen: Seen::default(),
    };
    let mut rows = 0;
    while let Some(kind) = cursor.line_kind() {
        match kind {
            LineKind::Row if cursor.line >= layout.first_line => {
                body.read_row(&mut cursor)?;
                rows += 1;
            }
            LineKind::Row => drop(cursor.row()?),
            LineKind::Blank => {
                body.seen.blank_rows.add(cursor.line);
                cursor.skip_line();
            }
            LineKind::Comment if body.is_marked_row(cursor)? => {
                body.seen.marked_rows.add(cursor.line);
                body.read_row(&mut cursor)?;
                rows += 1;
            }
            LineKind::Comment => {
                body.seen.comments.add(cursor.line);
                cursor.skip_line();
            }
        }
    }
    body.add_notes(&mut notes);
    let doubts = body.doubts(cursor);
    let Body { collector, row_labels, .. } = body;
    let mut matrix = NumberMatrix::new(rows, layout.columns.len(), collector.finish()?)
        .ok_or(Fault::NoNumbers)?;
    if !layout.columns.is_sorted() {
        let mut sorted = layout.columns.clone();
        sorted.sort_unstable();
        let rank = |column: &usize| sorted.partition_point(|other| other < column);
        matrix = matrix.select_cols(&layout.columns.iter().map(rank).collect::<Vec<_>>());
    }
    let rows = (layout.label_column != LabelColumn::Absent).then_some(row_labels);
    Ok(MatrixFile { labels: Labels { rows, cols: layout.header }, notes, doubts, ..matrix.into() })
}

/// How often something was met, and where first.
#[derive(Default)]
struct Tally {
    count: usize,
    first_line: usize,
}

impl Tally {
    fn add(&mut self, line: usize) {
        if self.count == 0 {
            self.first_line = line;
        }
        self.count += 1;
    }

    fn note(&self, verb: &str, thing: &str) -> Option<String> {
        match (self.count, self.first_line) {
            (0, _) => None,
            (1, line) => Some(format!("{verb} a {thing} on line {line}")),
            (count, line) => Some(format!("{verb} {count} {thing}s, the first on line {line}")),
        }
    }
}

/// What was passed over, for the notes.
#[derive(Default)]
struct Seen {
    blank_rows: Tally,
    comments: Tally,
    /// Rows whose label starts with a comment mark.
    marked_rows: Tally,
    trailing_separators: Tally,
    grouped_numbers: Tally,
}

/// What has been read so far.
struct Body<'a> {
    layout: &'a TableLayout,
    options: &'a ReadOptions,
    /// For each column, counted from 1, whether its numbers are read.
    is_read: Vec<bool>,
    collector: Collector,
    row_labels: Vec<String>,
    /// The decimal mark, which is [`NO_MARK`] until a number needs one.
    mark: u8,
    /// Room for the plain spelling of a number.
    plain: Vec<u8>,
    seen: Seen,
}

impl Body<'_> {
    /// The column of a row's first number, from 1.
    fn first_column(&self) -> usize {
        self.layout.margin + usize::from(self.layout.label_column != LabelColumn::Absent) + 1
    }

    fn read_row(&mut self, cursor: &mut Cursor<'_>) -> Result<(), Located> {
        let line = cursor.line;
        let first_column = self.first_column();
        let expected = self.layout.cells;
        let skips_any = first_column + self.layout.columns.len() <= expected;
        let model = self.layout.model_line;
        let ragged = |found| Fault::Ragged { found, expected, model }.at(Place::Line(line));

        for column in 1..first_column {
            self.read_leading_cell(cursor, column)?;
            if !cursor.row_continues {
                return Err(ragged(column));
            }
        }
        let mut column = first_column;
        loop {
            if skips_any && !self.is_read[column] {
                cursor.cell()?;
            } else if !self.read_plain_number(cursor, column)? {
                self.read_other_number(cursor, column)?;
            }
            if column == expected {
                break;
            }
            if !cursor.row_continues {
                return Err(ragged(column));
            }
            column += 1;
        }
        if cursor.row_continues {
            let spare = cursor.row()?;
            if let Some(last) = spare.iter().rposition(|cell| !cell.trimmed().is_empty()) {
                // If the first row has that column too, it lacks a value there.
                let Tally { count, first_line } = self.seen.trailing_separators;
                let gap = Place::Cell { line: first_line, column: expected + 1 };
                let is_gap = last == 0 && count > 0 && first_line == self.layout.first_line;
                return Err(if is_gap {
                    Fault::EmptyCell.at(gap)
                } else {
                    ragged(expected + last + 1)
                });
            }
            self.seen.trailing_separators.add(line);
        }
        Ok(())
    }

    /// Reads a cell of the margin, or the label.
    fn read_leading_cell(&mut self, cursor: &mut Cursor<'_>, column: usize) -> Result<(), Located> {
        let line = cursor.line;
        let cell = cursor.cell()?;
        if column <= self.layout.margin {
            // The column is in use after all, so the first row lacks a value.
            let gap = Place::Cell { line: self.layout.first_line, column };
            return if cell.trimmed().is_empty() { Ok(()) } else { Err(Fault::EmptyCell.at(gap)) };
        }
        if self.layout.label_column == LabelColumn::Words {
            let place = Place::Cell { line, column };
            match Kind::of(cell.text) {
                Kind::Word => {}
                Kind::Number | Kind::Malformed => return Err(Fault::MixedLabels.at(place)),
                Kind::Missing => return Err(unless_labels(Fault::MissingLabel).at(place)),
                Kind::Empty => return Err(unless_labels(Fault::EmptyCell).at(place)),
            }
        }
        self.row_labels.push(label::from_cell(cell));
        Ok(())
    }

    /// Reads the cell if it is a bare ASCII number, as nearly all are, and returns whether it did.
    #[inline(always)]
    fn read_plain_number(
        &mut self,
        cursor: &mut Cursor<'_>,
        column: usize,
    ) -> Result<bool, Located> {
        let place = Place::Cell { line: cursor.line, column };
        cursor.skip_padding();
        if !self.collector.holds_floats()
            && let Some((value, length)) = short_integer(cursor.rest())
            && cursor.end_cell(length)
        {
            return self.collector.push_integer(value).map(|()| true);
        }
        let mark = if self.mark == cursor.delimiter { NO_MARK } else { self.mark };
        if let Some(literal) = Literal::scan(cursor.rest(), mark)
            && cursor.end_cell(literal.text.len())
        {
            return self.collector.push(literal, place).map(|()| true);
        }
        Ok(false)
    }

    /// Reads a number in any spelling, and settles the decimal mark if it is the first to need
    /// that.
    #[inline(never)]
    fn read_other_number(&mut self, cursor: &mut Cursor<'_>, column: usize) -> Result<(), Located> {
        let before = *cursor;
        let place = Place::Cell { line: cursor.line, column };
        let text = cursor.cell()?.trimmed();
        if let Some(literal) = Literal::scan(text.as_bytes(), self.mark)
            && literal.text.len() == text.len()
        {
            return self.collector.push(literal, place);
        }
        if self.mark == NO_MARK && decimal::has_mark(text) && Kind::of(text) == Kind::Number {
            self.mark = decimal::settle(before, column, |at| self.is_read.get(at) == Some(&true))?;
        }
        let mark = if self.mark == NO_MARK { b'.' } else { self.mark };
        let Some(number) = respell(text, mark, &mut self.plain) else {
            return Err(self.explain(text, before.line, column).at(place));
        };
        if number.grouped {
            self.seen.grouped_numbers.add(before.line);
        }
        self.collector.push(number.literal, place)
    }

    /// Why a cell is not a number, with the options under which it would not have to be.
    fn explain(&self, text: &str, line: usize, column: usize) -> Fault {
        let mut fault = fault_of(text);
        if matches!(fault, Fault::OtherDecimalMark | Fault::ListCell) {
            return fault;
        }
        let may_be_header = self.options.header == Presence::Auto
            && (self.layout.header.is_none() || self.layout.cells == 1);
        if column == self.layout.margin + 1 && self.layout.columns.len() > 1 {
            if may_be_header && line == self.layout.first_line {
                return Fault::InCorner(Box::new(fault));
            }
            fault = unless_labels(fault);
        }
        match self.layout.longer_header {
            _ if line != self.layout.first_line => fault,
            _ if may_be_header => fault.unless("header", "yes", "this row is the header"),
            Some(rows) => fault.unless("header_rows", rows, "this row is a part of the header"),
            None => fault,
        }
    }

    /// Whether a line that starts with a comment mark is a labelled row. It is refused if nothing
    /// tells, or if it starts another format.
    fn is_marked_row(&self, cursor: Cursor<'_>) -> Result<bool, Located> {
        let refuse = |fault: Fault| Err(fault.at(Place::Line(cursor.line)));
        if market::has_banner(cursor.rest_of_line()) {
            return refuse(Fault::EmbeddedFormat("a Matrix Market file"));
        }
        if octave::has_header(cursor.next_lines(2)) {
            return refuse(Fault::EmbeddedFormat("an Octave variable"));
        }
        // A label may start with a comment mark, as in `#1` or `% change`.
        if self.is_read[self.layout.margin + 1] {
            return Ok(false);
        }
        let cells = Cursor::new(cursor.rest_of_line(), cursor.delimiter).row().unwrap_or_default();
        let is_value = |at: &usize| cells.get(at - 1).is_some_and(|c| Kind::of(c.text).is_value());
        let ends_in_time = cells.iter().skip(self.layout.cells).all(|c| c.trimmed().is_empty());
        if !self.layout.columns.iter().all(is_value) || !ends_in_time {
            return Ok(false);
        }
        if cursor.line < self.layout.header_line.unwrap_or(0) {
            return refuse(Fault::AmbiguousComment);
        }
        match self.layout.marked_row {
            MarkedRow::Ambiguous => {
                refuse(Fault::AmbiguousComment.unless("labels", "yes", "every such line is a row"))
            }
            MarkedRow::Doubtful | MarkedRow::Row => Ok(true),
        }
    }

    /// The doubts of the layout, and those of the rows before `cursor`.
    fn doubts(&self, cursor: Cursor<'_>) -> Vec<Doubt> {
        let mut doubts = self.layout.doubts.clone();
        doubts.extend(cursor.first_stray_quote.map(|line| Doubt::StrayQuote { line }));
        doubts.extend(cursor.first_doubtful_quote.map(|line| Doubt::JoinedRows { line }));
        let Tally { count, first_line: line } = self.seen.marked_rows;
        if count > 0 && self.layout.marked_row == MarkedRow::Doubtful {
            doubts.push(Doubt::MarkedRow { line });
        }
        doubts
    }

    fn add_notes(&self, notes: &mut Vec<String>) {
        notes.extend(self.seen.comments.note("skipped", "comment"));
        notes.extend(self.seen.marked_rows.note("kept the comment mark in", "label"));
        notes.extend(self.seen.blank_rows.note("skipped", "blank row"));
        notes.extend(self.seen.trailing_separators.note("skipped", "trailing separator"));
        notes.extend(self.seen.grouped_numbers.note("dropped thousands separators from", "number"));
        if self.mark == b',' {
            notes.push("read the comma as the decimal mark".into());
        }
        let is_total = |name: &String| TOTAL_LABELS.iter().any(|t| name.eq_ignore_ascii_case(t));
        if self.row_labels.last().is_some_and(is_total) {
            notes.push("kept the last row as data, though its label suggests a summary".into());
        }
    }
}

fn unless_labels(fault: Fault) -> Fault {
    fault.unless("labels", "yes", "this column holds labels")
}
