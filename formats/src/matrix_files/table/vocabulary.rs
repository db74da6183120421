//! Tables whose labels may be any text, as GloVe's words are: `the`, `.`, `#`, `1990`.

use super::cursor::BLANKS;
use super::sample::Row;
use crate::matrix_files::cell::Kind;

/// What a line is that starts with a comment mark and has the cells of a labelled row.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum MarkedRow {
    /// Nothing tells, so it is refused.
    Ambiguous,
    /// It is read as a row, with a warning.
    Doubtful,
    Row,
}

/// Whether these rows, which have no header, are words and their vectors. A text's commonest
/// "words" include marks of punctuation, which other tables do not have for labels.
pub(super) fn is_vocabulary(data: &[Row<'_>], delimiter: u8) -> bool {
    let is_punctuation =
        |row: &Row<'_>| matches!(row.cells[0].text, "," | "." | ";" | ":" | "?" | "!");
    let is_word = |row: &Row<'_>| row.kinds[0] == Kind::Word && !is_punctuation(row);
    let labelled = data.iter().filter(|row| is_word(row) || is_punctuation(row)).count();
    delimiter == BLANKS
        && data[0].width() > 2
        && data.iter().any(is_punctuation)
        && data.iter().any(is_word)
        && 2 * labelled > data.len()
}
