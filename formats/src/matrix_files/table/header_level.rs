//! Headers of several rows, whose lower rows may be numbers.

use std::collections::HashSet;
use std::ops::Range;

use super::sample::Row;
use super::top_row::TopRow;
use crate::matrix_files::cell::Kind;

/// Numbers of this size are within a factor of ten of a year, so a year may be one of them.
const SIZES_LIKE_YEARS: Range<f64> = 200.0..20_000.0;
/// The most rows that a header is thought to have, unless the user says so.
const MOST_HEADER_ROWS: usize = 4;

/// What the first row of numbers below a header of words is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum RowBelowHeader {
    Data,
    /// It is read as data, with a warning.
    Doubtful,
    /// It is read as a row of the header, with a warning.
    Header,
}

impl RowBelowHeader {
    /// `width` is the number of cells in a row of data.
    pub(super) fn of(header: &Row<'_>, data: &[Row<'_>], width: usize, has_labels: bool) -> Self {
        let Some(top) = TopRow::of(data, has_labels) else { return Self::Data };
        let labels = usize::from(has_labels);
        let all_names = spanning_names(header, width - labels);
        let name_of = |column: &usize| all_names.get(column - labels).copied().unwrap_or("");
        let names: Vec<_> = top.columns.iter().map(name_of).collect();
        let mut seen = HashSet::new();
        let mut pairs = names.iter().zip(&top.values);
        let tells_names_apart =
            has_spans(&names) && pairs.all(|(name, value)| seen.insert((name, value.to_bits())));
        let is_years = top.values.len() > 1 && top.are_only_years();
        let has_only_numbers = top.values.len() + labels == top.row.width();
        let is_surely_names = is_years && has_only_numbers && is_run_of_years(&top, &names)
            || data.len() > 2 && names_index(&data[1], width);
        let lacks_label = |row: &Row<'_>| row.cells[0].trimmed().is_empty();
        if tells_names_apart && is_surely_names {
            Self::Header
        } else if is_years
            || tells_names_apart
            || has_labels && lacks_label(&data[0]) && !data[1..].iter().any(lacks_label)
        {
            Self::Doubtful
        } else {
            Self::Data
        }
    }
}

/// Whether the years follow one another under each name, above numbers of quite another size.
fn is_run_of_years(top: &TopRow<'_, '_>, names: &[&str]) -> bool {
    let mut neighbours = names.windows(2).zip(top.values.windows(2));
    neighbours.all(|(names, years)| names[0] != names[1] || years[1] == years[0] + 1.0)
        && !top.numbers_below().any(|number| SIZES_LIKE_YEARS.contains(&number.abs()))
}

/// Whether a row has a word or two and then only empty cells. Below a header of several rows,
/// pandas gives the names of the index such a row.
pub(super) fn names_index(row: &Row<'_>, width: usize) -> bool {
    (1..width).contains(&row.width()) && row.words() == row.width() && row.cells.len() > row.width()
}

/// The number of rows in a header that starts with the first of `rows`, if the names of an index
/// follow it. Some name in such a header is repeated, and no later row is without values.
pub(super) fn rows_above_index_names(rows: &[Row<'_>], width: usize) -> Option<usize> {
    let count = rows.iter().position(|row| names_index(row, width))?;
    let (header, data) = (&rows[..count], &rows[count + 1..]);
    let repeats_a_name = |row: &Row<'_>| {
        let mut seen = HashSet::new();
        let mut names = row.cells.iter().map(|cell| cell.trimmed()).filter(|name| !name.is_empty());
        !names.all(|name| seen.insert(name))
    };
    let is_header = (2..=MOST_HEADER_ROWS).contains(&count) && header.iter().any(repeats_a_name);
    let is_data = !data.is_empty() && data.iter().all(|row| row.kinds.contains(&Kind::Number));
    (is_header && is_data).then_some(count)
}

/// The names of a header's last `count` columns. An empty cell has the name before it, as when a
/// spreadsheet's merged cells are saved.
pub(super) fn spanning_names<'a>(header: &Row<'a>, count: usize) -> Vec<&'a str> {
    let mut name = "";
    let cells = &header.cells[header.cells.len().saturating_sub(count)..];
    let names = cells.iter().map(|cell| {
        name = Some(cell.trimmed()).filter(|text| !text.is_empty()).unwrap_or(name);
        name
    });
    names.collect()
}

/// Whether some name stands above several columns, so that another row may tell those apart.
pub(super) fn has_spans(names: &[&str]) -> bool {
    names.windows(2).any(|pair| pair[0] == pair[1] && !pair[0].is_empty())
}
