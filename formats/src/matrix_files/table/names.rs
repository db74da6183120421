//! Names that look like numbers, and numbers that are names: the tables that R writes.

use std::collections::HashSet;

use super::cursor::{BLANKS, Cell};
use super::sample::Row;
use crate::matrix_files::cell::Kind;

/// Whether the quotes say that this is text: nothing inside them needs them.
fn is_quoted_as_text(cell: &Cell<'_>, delimiter: u8) -> bool {
    cell.quoted
        && cell.text == cell.trimmed()
        && !(cell.text.as_bytes().contains(&delimiter) && Kind::of(cell.text) == Kind::Number)
}

/// Makes words of a first row that is all in quotes, above numbers that are not.
pub(super) fn mark_quoted_header(rows: &mut [Row<'_>], delimiter: u8) {
    let Some(first) = rows.iter().position(|row| row.count(Kind::is_value) > 0) else { return };
    let (above, [row, below @ ..]) = rows.split_at_mut(first) else { return };
    let is_name = |cell: &Cell<'_>| cell.text.is_empty() || is_quoted_as_text(cell, delimiter);
    let has_bare_number = |row: &Row<'_>| {
        row.cells.iter().zip(&row.kinds).any(|(cell, &kind)| kind == Kind::Number && !cell.quoted)
    };
    if row.cells.iter().all(is_name)
        && above.iter().all(|title| title.width() < row.width())
        && below.first().is_some_and(has_bare_number)
    {
        row.kinds.iter_mut().filter(|kind| kind.is_value()).for_each(|kind| *kind = Kind::Word);
    }
}

/// Makes words of the dashes in a row of units, where they stand for no unit. Dashes also mark
/// missing values, so the row must have a word above a number, or lack the label that the next has.
pub(super) fn mark_dashes_as_units(rows: &mut [Row<'_>]) {
    let is_dash = |cell: &Cell<'_>| matches!(cell.trimmed(), "-" | "--" | "–" | "—");
    let has_dash = |row: &Row<'_>| row.cells.iter().any(is_dash);
    let Some(index) = rows.iter().position(has_dash) else { return };
    let ([titles @ .., header], [row, next, ..]) = rows.split_at_mut(index) else { return };
    let dashes = row.cells.iter().filter(|cell| is_dash(cell)).count();
    let is_text = row.count(Kind::is_value) == dashes
        && titles.iter().all(|title| title.count(Kind::is_value) == 0);
    let mut pairs = row.kinds.iter().zip(&next.kinds);
    let has_unit = pairs.any(|(&kind, &below)| kind == Kind::Word && below == Kind::Number);
    let has_labels = next.kinds[0] == Kind::Word || header.kinds[0] == Kind::Empty;
    let lacks_label = has_labels && row.kinds[0] == Kind::Empty;
    if is_text && (has_unit || lacks_label) {
        row.kinds.iter_mut().filter(|kind| kind.is_value()).for_each(|kind| *kind = Kind::Word);
    }
}

/// Removes the line on which pandas prints the name of the index, below an indented header.
pub(super) fn remove_index_name(rows: &mut Vec<Row<'_>>, delimiter: u8) {
    if let [header, name, first, ..] = &rows[..]
        && delimiter == BLANKS
        && header.first_line.starts_with(' ')
        && header.words() + 1 == first.cells.len()
        && header.words() == header.cells.len()
        && name.kinds == [Kind::Word]
    {
        rows.remove(1);
    }
}

/// Whether every row starts with something in quotes, before a value that has none.
pub(super) fn have_quoted_labels(rows: &[Row<'_>], delimiter: u8) -> bool {
    rows.iter().all(|row| match &row.cells[..] {
        [label, rest @ ..] => {
            is_quoted_as_text(label, delimiter)
                && rest.iter().any(|cell| !cell.quoted && !cell.text.is_empty())
        }
        [] => false,
    })
}

/// What a row of words means that is one cell shorter than the rows of numbers below it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ShortRow {
    /// It has no cell above the rows' names.
    Header,
    Title,
    /// Nothing tells which.
    Either,
}

impl ShortRow {
    pub(super) fn of(row: &Row<'_>, data: &[Row<'_>], delimiter: u8) -> Self {
        let is_quoted = row.cells.iter().all(|cell| cell.quoted);
        if have_quoted_labels(data, delimiter) || (is_quoted && row.cells.len() > 1) {
            return Self::Header;
        }
        let firsts = || data.iter().map(|row| row.cells[0].trimmed());
        let are_distinct = firsts().collect::<HashSet<_>>().len() == data.len();
        let are_row_numbers = are_distinct && firsts().all(|text| text.parse::<u64>().is_ok());
        let count_up = data.len() > 1 && counts_up(data);
        // `V1`, `x` and `Sepal.Width` are names, `my data` may be prose, and `A =` is.
        let texts = || row.cells.iter().map(Cell::trimmed);
        let is_word = |text: &str| text.len() > 1 && text.chars().all(char::is_alphabetic);
        let may_be_prose = match delimiter {
            BLANKS => texts().any(is_word),
            _ => row.first_line.contains(", ") && !data[0].first_line.contains(", "),
        };
        let is_prose = texts().any(|text| text.ends_with([':', '=']))
            || (may_be_prose && texts().any(|text| text.contains(' ')));
        match &row.cells[..] {
            _ if is_prose && !count_up => Self::Title,
            [name] => {
                let is_title = name.text.starts_with(char::is_uppercase) && name.text != "V1";
                let may_be_name = count_up || (are_row_numbers && !is_title);
                if may_be_name && !name.text.contains(' ') { Self::Either } else { Self::Title }
            }
            _ if (is_prose || may_be_prose) && are_row_numbers => Self::Either,
            _ if may_be_prose => Self::Title,
            _ if are_distinct => Self::Header,
            _ => Self::Either,
        }
    }
}

/// Whether the first column numbers the rows, from 0 or from 1.
pub(super) fn counts_up(rows: &[Row<'_>]) -> bool {
    integers(rows.iter().map(|row| row.cells[0].trimmed()))
        .is_some_and(|column| counts_from(&column, 0) || counts_from(&column, 1))
}

/// Whether the numbers are `first` and those after it.
pub(super) fn counts_from(numbers: &[i64], first: i64) -> bool {
    numbers.iter().zip(first..).all(|(&number, expected)| number == expected)
}

/// The cells' values, if all are bare integers.
pub(super) fn integers<'a>(cells: impl Iterator<Item = &'a str>) -> Option<Vec<i64>> {
    cells.map(|text| text.parse().ok()).collect()
}
