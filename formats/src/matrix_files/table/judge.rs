//! Tells titles, the header and the label column from the numbers.
//!
//! A row or column that might be damaged data is left in the body, where it is refused.

use super::cursor::{BLANKS, Cell};
use super::names::{ShortRow, counts_from, counts_up, have_quoted_labels, integers};
use super::sample::Row;
use super::top_row::YEARS;
use super::{columns, label};
use crate::matrix_files::cell::Kind;
use crate::matrix_files::error::{Fault, Located, Place};
use crate::matrix_files::options::{Presence, ReadOptions};

/// Whether the first column holds labels, and how that is known.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LabelColumn {
    Absent,
    /// Taken for labels because it holds words, so every cell in it must be one.
    Words,
    /// Known to be labels, whatever it holds.
    Certain,
}

/// What is known of a table before its header and labels are.
pub(super) struct Judge<'a> {
    /// The number of cells in a row of data, with its label.
    pub width: usize,
    /// A line that has that width.
    pub model_line: usize,
    /// The number of empty columns left of the table.
    pub margin: usize,
    pub delimiter: u8,
    pub options: &'a ReadOptions,
}

impl Judge<'_> {
    /// The index of the header, if there is one, and of the first row of data.
    pub fn split(&self, rows: &[Row<'_>]) -> Result<(Option<usize>, usize), Located> {
        let text_rows = self.count_text_rows(rows);
        let (text, data) = rows.split_at(text_rows);
        let labelled = self.options.labels == Presence::Yes || starts_with_words(data);
        let header = self.word_header(text, data, labelled);
        match (self.options.header, header) {
            (Presence::No, _) => {
                let is_refused = |&index: &usize| self.names_columns(&rows[index]);
                Ok((None, header.filter(is_refused).unwrap_or(text_rows)))
            }

            (Presence::Yes, None) if data.is_empty() => Err(Fault::NoNumbers.into()),
            (Presence::Yes, None) => {
                let is_extra = |row: &&Row<'_>| {
                    row.count(Kind::is_value) == 0
                        && row.width() == self.width
                        && is_units(row, labelled)
                };
                let extra = data[1..].iter().take_while(is_extra);
                Ok((Some(text_rows), text_rows + 1 + extra.count()))
            }
            // A lone name that starts like a number may be a mistyped one.
            (Presence::Auto, Some(index))
                if self.width == 1 && is_mistyped(&rows[index].cells[0]) =>
            {
                Ok((None, index))
            }
            (_, Some(index)) => {
                let extra = text[index + 1..].iter().take_while(|row| is_units(row, labelled));
                Ok((header, index + 1 + extra.count()))
            }
            (Presence::Auto, None) => match text.last() {
                // A label with nothing after it is a row whose values are missing.
                Some(last) if labelled && !last.gap_follows && last.cells.len() == self.width => {
                    Ok((None, text_rows - 1))
                }
                _ if self.has_number_header(data)? => Ok((Some(text_rows), text_rows + 1)),
                _ => Ok((None, text_rows)),
            },
        }
    }

    /// How many rows at the top cannot be data.
    fn count_text_rows(&self, rows: &[Row<'_>]) -> usize {
        let values = |row: &Row<'_>| row.count(Kind::is_value);
        let is_other_shape =
            |row: &Row<'_>| row.kinds[0] == Kind::Word && row.width() != self.width;
        // Details such as `Year,2024` have a value in them, but come before the header.
        let details = rows.iter().take_while(|row| values(row) == 0 || is_other_shape(row)).count();
        let header =
            rows[..details].iter().position(|row| self.width > 1 && self.names_columns(row));
        let after_header = header.map_or(0, |index| index + 1);
        let is_text = |row: &&Row<'_>| {
            let is_phrase =
                row.words() > values(row) || row.gap_follows && self.delimiter == BLANKS;
            values(row) == 0 || (header.is_none() && is_other_shape(row) && is_phrase)
        };
        let end = after_header + rows[after_header..].iter().take_while(is_text).count();
        // An empty cell is spacing only if more text follows it.
        rows[..end].iter().rposition(|row| row.width() > 0).map_or(0, |last| last + 1)
    }

    /// Whether a row has the table's width, and words where the table has numbers.
    fn names_columns(&self, row: &Row<'_>) -> bool {
        row.count(Kind::is_value) == 0
            && (row.width()..=row.cells.len()).contains(&self.width)
            && (row.words() >= 2
                || row.words() == 1 && row.width() == self.width && self.width <= 2)
    }

    /// The index of the header among the rows of `text` above the `data`.
    fn word_header(&self, text: &[Row<'_>], data: &[Row<'_>], labelled: bool) -> Option<usize> {
        let last = text.last()?;
        let Some(mut header) = text.iter().rposition(|row| self.names_columns(row)) else {
            // R, and pandas when it prints, leave out the cell above the labels.
            let is_promised = self.options.header == Presence::Yes;
            let may_be_indexed = || {
                self.options.labels == Presence::Auto
                    && !data.is_empty()
                    && ShortRow::of(last, data, self.delimiter) != ShortRow::Title
            };
            let lacks_corner = last.cells.len() + 1 == self.width
                && (labelled || (self.width > 2 && is_promised) || may_be_indexed());
            // More names than columns means that values are missing, which `names` reports.
            let has_spare_names = last.width() > self.width
                && self.delimiter != BLANKS
                && (self.width > 1 || data.first().is_some_and(|row| row.cells.len() > 1));
            let is_header = !last.gap_follows && (is_promised || last.count(Kind::is_value) == 0);
            return (is_header && (lacks_corner || has_spare_names)).then_some(text.len() - 1);
        };
        // Of adjacent rows of names the first is the header, and the rest are units or damage.
        while header > 0 && self.is_header_above(&text[header - 1], &text[header]) {
            header -= 1;
        }
        Some(header)
    }

    /// Whether a row is the header, and the row of names `below` it only a second row of that.
    fn is_header_above(&self, row: &Row<'_>, below: &Row<'_>) -> bool {
        let is_sentence = row.first_line.contains(", ") && !below.first_line.contains(' ');
        let is_title = self.width == 1
            && (self.options.header == Presence::Yes || row.cells[0].text.contains(' '));
        self.names_columns(row)
            && !row.gap_follows
            && !is_title
            && !is_sentence
            && !row.kinds[1..self.width].contains(&Kind::Empty)
    }

    /// Whether the first row, which holds numbers, is a header all the same.
    fn has_number_header(&self, data: &[Row<'_>]) -> Result<bool, Located> {
        let [first, rest @ ..] = data else { return Ok(false) };
        let ambiguous = Err(Fault::AmbiguousHeader.at(Place::Line(first.line)));
        let lacks_corner = first.cells.len() + 1 == self.width && first.words() == 0;
        if lacks_corner && starts_with_words(rest) {
            // Or else a row that has lost its label.
            return ambiguous;
        }
        if rest.is_empty() || first.width() != self.width || !first.looks_like_data() {
            return Ok(false);
        }
        let labelled = self.options.labels == Presence::Yes || starts_with_words(rest);
        let names = first.cells[1..self.width].iter().map(|cell| cell.trimmed());
        let names = integers(names.filter(|name| Kind::of(name) != Kind::Word));
        let names = names.filter(|names| !names.is_empty() || self.width == 1);
        let is_numbered = names.as_deref().is_some_and(|names| counts_from(names, 0));
        let is_years = names.as_deref().is_some_and(|names| {
            names.len() > 1
                && names.is_sorted_by(|a, b| a < b)
                && names.iter().all(|n| YEARS.contains(n))
        });
        match first.kinds[0] {
            Kind::Empty if labelled && (is_numbered || is_years) => Ok(true),
            Kind::Empty if labelled => ambiguous,
            Kind::Empty if is_numbered && self.options.labels == Presence::Auto => {
                Err(Fault::AmbiguousCorner.at(self.first_cell(first)))
            }
            Kind::Word if labelled && !has_quoted_label(first) => {
                if is_years || (is_numbered && self.width > 3) { ambiguous } else { Ok(false) }
            }
            Kind::Number if self.numbers_decimal_columns(first, rest) => ambiguous,
            _ => Ok(false),
        }
    }

    /// Whether the first row is a bare `0,1,2`, as pandas saves without its index, above
    /// rows in which every number has a point.
    fn numbers_decimal_columns(&self, first: &Row<'_>, rest: &[Row<'_>]) -> bool {
        let has_points = |row: &Row<'_>| row.cells.iter().all(|cell| cell.text.contains('.'));
        self.width > 2
            && rest.len() > 1
            && rest.iter().all(has_points)
            && integers(first.cells.iter().map(|cell| cell.trimmed()))
                .is_some_and(|names| counts_from(&names, 0))
    }

    /// Whether the first column holds labels. If it could as well be data, the table is refused.
    pub fn label_column(
        &self,
        header: Option<&Row<'_>>,
        data: &[Row<'_>],
    ) -> Result<LabelColumn, Located> {
        let lacks_corner = header.is_some_and(|row| row.cells.len() + 1 == self.width);
        let has_blank_corner = header.is_some_and(|row| {
            self.width > 1 && matches!(row.cells[0].trimmed(), "" | "Unnamed: 0")
        });
        let has_words = data.iter().any(|row| row.kinds[0] == Kind::Word);
        // With no other row or header to compare with, a label cannot be told from a stray word.
        let is_alone = data.len() == 1 && header.is_none() && !has_quoted_label(&data[0]);
        let are_quoted = have_quoted_labels(data, self.delimiter);
        let is_short_header = |row| ShortRow::of(row, data, self.delimiter) == ShortRow::Header;
        let is_unnamed = has_blank_corner || lacks_corner || (header.is_none() && are_quoted);
        match self.options.labels {
            Presence::Yes => Ok(LabelColumn::Certain),
            Presence::No => Ok(LabelColumn::Absent),
            _ if has_blank_corner && (starts_with_words(data) || counts_up(data) || are_quoted) => {
                Ok(LabelColumn::Certain)
            }
            _ if lacks_corner
                && (are_quoted || !has_words)
                && header.is_some_and(is_short_header) =>
            {
                Ok(LabelColumn::Certain)
            }
            _ if is_unnamed && !has_words => {
                Err(Fault::AmbiguousIndex.at(self.first_cell(&data[0])))
            }
            _ if self.width > 1 && starts_with_words(data) && !is_alone => Ok(LabelColumn::Words),
            _ => Ok(LabelColumn::Absent),
        }
    }

    /// The header's names for the last columns: all of them, or all but the first.
    pub fn names(&self, header: &Row<'_>, data: &[Row<'_>]) -> Result<Vec<String>, Located> {
        if header.width() > self.width {
            let short = data.iter().find(|row| row.width() < header.width());
            return Err(match short.map(|row| (row, self.margin + row.width())) {
                Some((row, found)) if row.cells.len() > row.width() => {
                    Fault::EmptyCell.at(Place::Cell { line: row.line, column: found + 1 })
                }
                Some((row, found)) => {
                    let expected = self.margin + header.width();
                    Fault::Ragged { found, expected, model: header.line }.at(Place::Line(row.line))
                }
                None => self.ragged(header),
            });
        }
        if header.cells.len() + 1 < self.width {
            return Err(self.ragged(header));
        }
        Ok(header.cells.iter().take(self.width).map(|&cell| label::from_cell(cell)).collect())
    }

    /// Refuses a first row of data that has a word above a column of numbers that is not read,
    /// since that row may be a header.
    pub fn check_skipped_names(&self, data: &[Row<'_>], kept: &[usize]) -> Result<(), Located> {
        let is_name = |column: &usize| {
            data[0].kinds.get(*column) == Some(&Kind::Word)
                && columns::mostly(&data[1..], *column, Kind::Number)
        };
        match (0..self.width).filter(is_name).any(|column| !kept.contains(&column)) {
            true => Err(Fault::AmbiguousHeader.at(Place::Line(data[0].line))),
            false => Ok(()),
        }
    }

    /// The refusal of a header that is not as wide as the table.
    pub fn ragged(&self, header: &Row<'_>) -> Located {
        let found = self.margin + header.width();
        let expected = self.margin + self.width;
        Fault::Ragged { found, expected, model: self.model_line }.at(Place::Line(header.line))
    }

    fn first_cell(&self, row: &Row<'_>) -> Place {
        Place::Cell { line: row.line, column: self.margin + 1 }
    }
}

/// Whether a row of words below the header has too many to be data with one stray word.
fn is_units(row: &Row<'_>, labelled: bool) -> bool {
    let has_label = labelled && row.kinds[0] == Kind::Word;
    row.words() - usize::from(has_label) >= 2 || (labelled && !has_label)
}

/// Whether a word starts as a number does, like `1O`.
fn is_mistyped(cell: &Cell<'_>) -> bool {
    !cell.quoted && cell.text.starts_with(char::is_numeric)
}

/// Whether most rows start with a word.
pub(super) fn starts_with_words(rows: &[Row<'_>]) -> bool {
    2 * rows.iter().filter(|row| row.kinds[0] == Kind::Word).count() > rows.len()
}

fn has_quoted_label(row: &Row<'_>) -> bool {
    matches!(&row.cells[..], [label, value, ..] if label.quoted && !value.quoted)
}
