//! The first rows of a table, from which its shape is judged.

use super::cursor::{Cell, Cursor, LineKind};
use crate::matrix_files::cell::Kind;

const MAX_ROWS: usize = 100;
/// The fewest rows of a wide table that are sampled: as many as a title and a header may need.
const MIN_ROWS: usize = 8;
/// Past [`MIN_ROWS`], sampling stops after this many bytes.
const MAX_BYTES: usize = 1 << 14;

/// One of the first rows.
pub(super) struct Row<'a> {
    /// The line that it starts on.
    pub(super) line: usize,
    /// That line's text, which is the whole row unless a quoted cell runs on.
    pub(super) first_line: &'a str,
    pub(super) cells: Vec<Cell<'a>>,
    /// The kind of each cell, as it counts for the layout.
    pub(super) kinds: Vec<Kind>,
    /// A blank line or a comment comes next.
    pub(super) gap_follows: bool,
}

impl Row<'_> {
    /// The number of cells, not counting empty ones at the end.
    pub(super) fn width(&self) -> usize {
        self.kinds.iter().rposition(|&kind| kind != Kind::Empty).map_or(0, |last| last + 1)
    }

    /// The number of cells whose kind is wanted.
    pub(super) fn count(&self, wanted: impl Fn(Kind) -> bool) -> usize {
        self.kinds.iter().filter(|&&kind| wanted(kind)).count()
    }

    /// The number of cells that are words.
    pub(super) fn words(&self) -> usize {
        self.count(|kind| kind == Kind::Word)
    }

    /// Whether it holds numbers and nothing else but empty cells and a label.
    pub(super) fn looks_like_data(&self) -> bool {
        self.kinds.contains(&Kind::Number)
            && self.kinds[1..].iter().all(|kind| matches!(kind, Kind::Number | Kind::Empty))
    }
}

/// The first rows from `cursor` on. They stop at an open quote, which reading the body reports.
pub(super) fn first_rows(mut cursor: Cursor<'_>) -> Vec<Row<'_>> {
    let total = cursor.rest().len();
    let mut rows: Vec<Row<'_>> = Vec::new();
    while let Some(kind) = cursor.line_kind() {
        if kind != LineKind::Row {
            cursor.skip_line();
            if let Some(last) = rows.last_mut() {
                last.gap_follows = true;
            }
            continue;
        }
        let is_long = rows.len() >= MIN_ROWS && total - cursor.rest().len() > MAX_BYTES;
        if is_long || rows.len() == MAX_ROWS {
            break;
        }
        let line = cursor.line;
        let first_line = cursor.rest_of_line();
        let Ok(cells) = cursor.row() else { break };
        let kinds = cells.iter().map(|cell| Kind::of(cell.text)).collect();
        rows.push(Row { line, first_line, cells, kinds, gap_follows: false });
    }
    rows
}
