//! Settles whether a table's decimal mark is the point or the comma.

use super::cursor::{Cursor, LineKind};
use crate::matrix_files::cell::respell;
use crate::matrix_files::error::{Fault, Located, Place};

/// The mark of the first number from `cursor` on that can be read in only one way.
///
/// `cursor` is at a cell in `column`, counted from 1. Only columns that `hold_numbers` count.
pub(super) fn settle(
    mut cursor: Cursor<'_>,
    mut column: usize,
    hold_numbers: impl Fn(usize) -> bool,
) -> Result<u8, Located> {
    // Semicolons come mostly from places where `1.234` is above a thousand.
    let point_may_group = cursor.delimiter == b';';
    if !point_may_group && memchr::memchr(b',', cursor.rest()).is_none() {
        return Ok(b'.');
    }
    let mut doubt = None;
    let mut plain = Vec::new();
    loop {
        let place = Place::Cell { line: cursor.line, column };
        let text = cursor.cell()?.trimmed();
        if hold_numbers(column) && has_mark(text) {
            let has_comma = text.contains([',', '，']);
            match [b'.', b','].map(|mark| respell(text, mark, &mut plain).is_some()) {
                [true, false] => return Ok(b'.'),
                [false, true] => return Ok(b','),
                [true, true] if has_comma => doubt = doubt.or(Some(("comma", place))),
                [true, true] if point_may_group => doubt = doubt.or(Some(("point", place))),
                [true, true] if cursor.delimiter == b',' && doubt.is_none() => return Ok(b'.'),
                _ => {}
            }
        }
        column += 1;
        if !cursor.row_continues {
            column = 1;
            while cursor.line_kind().is_some_and(|kind| kind != LineKind::Row) {
                cursor.skip_line();
            }
            if cursor.rest().is_empty() {
                return doubt.map_or(Ok(b'.'), |(mark, at)| Err(Fault::AmbiguousMark(mark).at(at)));
            }
        }
    }
}

/// Whether the text has a point or a comma, of either width.
pub(super) fn has_mark(text: &str) -> bool {
    text.contains(['.', ',', '．', '，'])
}
