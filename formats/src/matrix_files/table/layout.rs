//! Where a table's numbers are, and which of them to read.

use std::cmp::Reverse;

use super::columns;
use super::cursor::{Cursor, LineKind};
use super::judge::{Judge, LabelColumn};
use super::names::{mark_dashes_as_units, mark_quoted_header, remove_index_name};
use super::sample::{Row, first_rows};
use super::top::Top;
use super::vocabulary::{MarkedRow, is_vocabulary};
use crate::matrix_files::cell::{Kind, is_list};
use crate::matrix_files::doubt::Doubt;
use crate::matrix_files::error::{Fault, Located, Place};
use crate::matrix_files::linbox;
use crate::matrix_files::options::{Presence, ReadOptions, Selection};

/// Where the numbers are, as judged from the first rows.
pub(super) struct TableLayout {
    /// The first line of data. The rows above it are titles and the header.
    pub(super) first_line: usize,
    /// The line on which the header starts.
    pub(super) header_line: Option<usize>,
    /// The number of empty columns left of the table.
    pub(super) margin: usize,
    pub(super) label_column: LabelColumn,
    /// The number of cells in a row, with the margin and the label.
    pub(super) cells: usize,
    /// The columns of numbers to read, counted from 1, in the order wanted.
    pub(super) columns: Vec<usize>,
    /// A line that has the table's width, for messages.
    pub(super) model_line: usize,
    /// The names of the columns that are read.
    pub(super) header: Option<Vec<String>>,
    /// The `header_rows` to suggest if the first row of data cannot be read. It is set only where
    /// the header's names look as if they went on in that row.
    pub(super) longer_header: Option<usize>,
    pub(super) marked_row: MarkedRow,
    pub(super) doubts: Vec<Doubt>,
}

/// Judges the layout from the first rows, and adds what will be skipped to `notes`.
pub(super) fn detect(
    start: Cursor<'_>,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<TableLayout, Located> {
    let mut rows = first_rows(start);
    columns::check_index_value_pairs(&rows, start.delimiter, &options.selection)?;
    check_for_linbox(&rows, &options.selection)?;
    if options.header != Presence::No {
        mark_quoted_header(&mut rows, start.delimiter);
        remove_index_name(&mut rows, start.delimiter);
    }
    let margin = remove_margin(&mut rows);
    if options.header != Presence::No {
        mark_dashes_as_units(&mut rows);
    }
    let selection = &options.selection;
    let words = columns::of_words(&rows);
    columns::disguise(&mut rows, selection);
    let Some(model) = model_row(&rows) else { return Err(why_no_numbers(start, &rows, margin)) };
    let width = model.width();
    let model_line = model.line;
    let judge = Judge { width, model_line, margin, delimiter: start.delimiter, options };

    let top = Top::of(&rows, &judge)?;
    let (above, data) = rows.split_at(top.first_data);
    let header = top.header.map(|index| &rows[index]);
    let all_names = top.names(&rows, &judge)?;
    let name_of = |column: usize| {
        let names = all_names.as_ref()?;
        names.get((column + names.len()).checked_sub(width)?).cloned()
    };
    let mut kept = selection.kept(all_names.as_deref(), margin, width)?;
    let has_any_words = header.is_none() && is_vocabulary(data, start.delimiter);
    let marked_row = match options.labels {
        Presence::Auto | Presence::Yes if has_any_words => MarkedRow::Row,
        Presence::Yes => MarkedRow::Doubtful,
        _ => MarkedRow::Ambiguous,
    };
    let judged_labels = match options.labels {
        Presence::Auto if top.has_named_index || has_any_words => Ok(LabelColumn::Certain),
        _ => judge.label_column(header, data),
    };
    let label_column = if kept.contains(&0) {
        judged_labels?
    } else {
        match judged_labels {
            Ok(LabelColumn::Words | LabelColumn::Certain) if selection.keeps_labels(&kept, 0) => {
                LabelColumn::Certain
            }
            _ => LabelColumn::Absent,
        }
    };
    kept.retain(|&column| column > 0 || label_column == LabelColumn::Absent);
    if kept.is_empty() {
        return Err(selection.nothing_left().into());
    }
    let holds_words = |&column: &usize| words[column] && columns::mostly(data, column, Kind::Word);
    let of_words: Vec<_> = kept.iter().copied().filter(holds_words).collect();
    if !of_words.is_empty() {
        // The header decides what the columns are called, so it is settled before they are named.
        if let Some(Doubt::NumberHeader { line }) = top.doubt {
            return Err(Fault::AmbiguousHeader.at(Place::Line(line)));
        }
        return Err(columns::refusal(&of_words, name_of, data, margin, selection));
    }
    if header.is_none() && options.header == Presence::Auto && *selection != Selection::All {
        judge.check_skipped_names(data, &kept)?;
    }
    let names = header.map(|header| {
        let names = kept.iter().map(|&column| name_of(column)).collect::<Option<_>>();
        names.ok_or_else(|| judge.ragged(header))
    });
    let names = names.transpose()?;
    let mut doubts = Vec::from_iter(top.doubt);
    if options.labels == Presence::Auto && kept.contains(&0) && !selection.lists_kept() {
        doubts.extend(top.doubt_of_first_column(&rows, margin));
    }

    if margin > 0 {
        notes.push(format!("skipped {margin} empty column(s) on the left"));
    }
    notes.extend(above.iter().enumerate().filter_map(|(index, row)| top.note(index, row.line)));
    if label_column != LabelColumn::Absent {
        notes.push(format!("took column {} as row labels", margin + 1));
    }
    Ok(TableLayout {
        first_line: data[0].line,
        header_line: header.map(|row| row.line),
        margin,
        label_column,
        cells: margin + width,
        columns: kept.into_iter().map(|column| margin + column + 1).collect(),
        model_line,
        header: names,
        longer_header: top.longer_header,
        marked_row,
        doubts,
    })
}

/// Refuses LinBox's form below a title, since its line of sizes would pass for a header.
fn check_for_linbox(rows: &[Row<'_>], selection: &Selection) -> Result<(), Located> {
    let starts_matrix =
        |pair: &&[Row<'_>]| linbox::is_start(pair[0].first_line, pair[1].first_line);
    match rows.windows(2).find(starts_matrix) {
        Some(pair) if *selection == Selection::All => {
            Err(Fault::LinboxBelowText.at(Place::Line(pair[0].line)))
        }
        _ => Ok(()),
    }
}

/// Takes away the empty columns left of the table, and returns how many there were.
fn remove_margin(rows: &mut [Row<'_>]) -> usize {
    let indent = |row: &Row<'_>| row.kinds.iter().position(|&kind| kind != Kind::Empty);
    // In a single row, an empty first cell is more likely a missing value.
    let margin = rows.iter().map(indent).min().flatten().filter(|_| rows.len() > 1).unwrap_or(0);
    for row in rows {
        row.cells.drain(..margin);
        row.kinds.drain(..margin);
    }
    margin
}

/// The first row of the width that most rows of numbers have, or would have but for empty cells.
fn model_row<'r, 'a>(rows: &'r [Row<'a>]) -> Option<&'r Row<'a>> {
    let commonest = |is_candidate: fn(&Row<'a>) -> bool| {
        let candidates: Vec<_> = rows.iter().filter(|row| is_candidate(row)).collect();
        let widths: Vec<_> = candidates.iter().map(|row| row.width()).collect();
        candidates.into_iter().max_by_key(|row| {
            let width = row.width();
            (widths.iter().filter(|&&other| other == width).count(), width, Reverse(row.line))
        })
    };
    let usual = commonest(Row::looks_like_data)
        .or_else(|| commonest(|row| row.count(Kind::is_value) > 0))?;
    let is_fuller = |row: &&Row<'a>| {
        row.looks_like_data() && row.cells.len() == usual.cells.len() && row.width() > usual.width()
    };
    rows.iter().filter(is_fuller).min_by_key(|row| Reverse(row.width())).or(Some(usual))
}

/// The fault of a table whose first rows have no number.
fn why_no_numbers(start: Cursor<'_>, rows: &[Row<'_>], margin: usize) -> Located {
    let mut cursor = start;
    let last_line = rows.last().map_or(0, |row| row.line);
    while let Some(kind) = cursor.line_kind() {
        let is_past_sample = cursor.line > last_line;
        if kind != LineKind::Row {
            cursor.skip_line();
        } else if let Err(open_quote) = cursor.row() {
            return open_quote;
        } else if is_past_sample {
            break;
        }
    }
    for row in rows {
        if let Some(column) = row.cells.iter().position(|cell| is_list(cell.text)) {
            return Fault::ListCell.at(Place::Cell { line: row.line, column: margin + column + 1 });
        }
    }
    match rows.get(1) {
        Some(row) => Fault::NotANumber
            .at(Place::Cell { line: row.line, column: margin + row.width().clamp(1, 2) }),
        None => Fault::NoNumbers.into(),
    }
}
