//! Columns that hold something other than numbers, or that are not wanted.

use super::cursor::{BLANKS, Cell};
use super::sample::Row;
use crate::matrix_files::cell::{Kind, is_list, is_truth_value};
use crate::matrix_files::error::{Fault, Located, Place};
use crate::matrix_files::options::Selection;
use crate::matrix_files::selection::column_name;

/// The kind of a cell as one of a column, where `TRUE` and `FALSE` are words like any others.
fn kind_in_column(cell: &Cell<'_>) -> Kind {
    if is_truth_value(cell.trimmed()) { Kind::Word } else { Kind::of(cell.text) }
}

/// For each column but the first, whether the rows with numbers in them mostly have a word there.
pub(super) fn of_words(rows: &[Row<'_>]) -> Vec<bool> {
    let mut lead = vec![0_isize; rows.iter().map(Row::width).max().unwrap_or(0)];
    for row in rows.iter().filter(|row| row.kinds.contains(&Kind::Number)) {
        for ((lead, &kind), cell) in lead.iter_mut().zip(&row.kinds).zip(&row.cells).skip(1) {
            *lead += match kind {
                Kind::Number => -1,
                Kind::Word => 1,
                _ => isize::from(is_truth_value(cell.trimmed())),
            };
        }
    }
    lead.into_iter().map(|lead| lead > 0).collect()
}

/// Lets the cells that will be skipped or refused by their column pass for numbers, so that the
/// layout is judged as for a table of numbers. With a selection, that may be any cell.
pub(super) fn disguise(rows: &mut [Row<'_>], selection: &Selection) {
    let has_selection = *selection != Selection::All;
    let has_number = |row: &Row<'_>| row.kinds.contains(&Kind::Number);
    let lengths: Vec<_> = rows.iter().filter(|r| has_number(r)).map(|r| r.cells.len()).collect();
    let frequency = |length: &&usize| lengths.iter().filter(|other| other == length).count();
    let Some(&length) = lengths.iter().max_by_key(frequency) else { return };
    let used = rows.iter().filter(|row| row.cells.len() == length).map(Row::width).max();
    let words = of_words(rows);
    let data = rows.iter_mut().filter(|row| has_number(row) && row.cells.len() == length);
    for (index, row) in data.enumerate() {
        for (kind, &of_words) in row.kinds[..used.unwrap_or(0)].iter_mut().zip(&words).skip(1) {
            // A word above numbers may show that the row is a title or the header.
            if of_words || (has_selection && (index > 0 || *kind != Kind::Word)) {
                *kind = Kind::Number;
            }
        }
    }
}

/// Whether most of these rows have this kind of cell in the column, whatever their disguise.
pub(super) fn mostly(rows: &[Row<'_>], column: usize, wanted: Kind) -> bool {
    let kinds = rows.iter().filter_map(|row| row.cells.get(column)).map(kind_in_column);
    let kinds: Vec<_> = kinds.filter(|&kind| kind != Kind::Empty).collect();
    2 * kinds.iter().filter(|&&kind| kind == wanted).count() > kinds.len()
}

/// The refusal of these columns of words, counted from 0 after the margin. There is at least one.
pub(super) fn refusal(
    columns: &[usize],
    name_of: impl Fn(usize) -> Option<String>,
    data: &[Row<'_>],
    margin: usize,
    selection: &Selection,
) -> Located {
    let number = |column| margin + column + 1;
    let name = |&column: &usize| column_name(name_of(column).as_deref(), number(column));
    let has_word =
        |row: &&Row<'_>| row.cells.get(columns[0]).is_some_and(|c| kind_in_column(c) == Kind::Word);
    let row = data.iter().find(has_word).unwrap_or(&data[0]);
    // Lists are most likely the matrix itself, so leaving them out would be bad advice.
    let has_list = |&&column: &&usize| row.cells.get(column).is_some_and(|c| is_list(c.text));
    if let Some(&column) = columns.iter().find(has_list) {
        return Fault::ListCell.at(Place::Cell { line: row.line, column: number(column) });
    }
    let names = columns.iter().map(name).collect();
    let place = Place::Cell { line: row.line, column: number(columns[0]) };
    let mut selection = selection.clone();
    if let Selection::Without(dropped) = &mut selection {
        // Such a number was meant for one of these columns, but a header has it as another's name.
        dropped.retain(|name| {
            !columns.iter().any(|&column| name.trim().parse() == Ok(number(column)))
        });
    }
    Fault::ColumnsOfWords { names, selection }.at(place)
}

/// Refuses rows such as `1 3:0.5 7:2`, whose pairs would pass for columns of times, to be left out.
pub(super) fn check_index_value_pairs(
    rows: &[Row<'_>],
    delimiter: u8,
    selection: &Selection,
) -> Result<(), Located> {
    let is_pair = |cell: &Cell<'_>| {
        cell.text.split_once(':').is_some_and(|(index, value)| {
            (index == "qid" || index.parse::<u64>().is_ok()) && Kind::of(value) == Kind::Number
        })
    };
    let is_time =
        |cell: &Cell<'_>| cell.text.len() == "12:30".len() && cell.text.find(':') == Some(2);
    let pairs = || rows.iter().flat_map(|row| &row.cells[1..]);
    let applies = delimiter == BLANKS && *selection == Selection::All;
    if applies && pairs().all(is_pair) && !pairs().all(is_time) {
        return Err(Fault::IndexValuePairs.at(Place::Line(rows[0].line)));
    }
    Ok(())
}
