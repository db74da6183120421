//! Guards labels that a spreadsheet would run as formulas or turn into numbers and dates.

use super::cursor::Cell;
use crate::matrix_files::cell::{Kind, trim};

/// What a spreadsheet takes as a sign that the rest of a cell is text.
const GUARD: char = '\'';
const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// When a label is put in quotes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Quoting {
    Always,
    WhereNeeded,
}

/// The label as a cell, guarded and quoted where it must be.
pub(super) fn to_cell(label: &str, quoting: Quoting) -> String {
    let guarded = if needs_guard(label) { format!("{GUARD}{label}") } else { label.to_owned() };
    let is_plain = guarded.chars().all(|c| c.is_alphanumeric() || "_-.'".contains(c));
    if is_plain && quoting == Quoting::WhereNeeded {
        guarded
    } else {
        format!("\"{}\"", guarded.replace('"', "\"\""))
    }
}

/// The inverse of [`to_cell`].
pub(super) fn from_cell(cell: Cell<'_>) -> String {
    let text = if cell.quoted { cell.text.replace("\"\"", "\"") } else { cell.text.to_owned() };
    match text.strip_prefix(GUARD) {
        Some(label) if needs_guard(label) => label.to_owned(),
        _ => text,
    }
}

/// Whether a spreadsheet would not take the label as text. It ignores guards that are already
/// there, so that adding one can be undone.
fn needs_guard(label: &str) -> bool {
    let label = label.trim_start_matches(GUARD);
    label.starts_with(char::is_control)
        || trim(label).starts_with(FORMULA_STARTS)
        || Kind::of(label) != Kind::Word
        || may_become_date(label)
}

/// Whether it has digits, and no words but a month or the letters of a time:
/// `2024-01-31`, `SEPT2`, `9 am`.
fn may_become_date(label: &str) -> bool {
    let label = label.to_lowercase();
    let is_month = |word: &str| word.len() >= 3 && MONTHS.iter().any(|name| name.starts_with(word));
    let starts_with_digit = trim(&label).starts_with(|c: char| c.is_ascii_digit());
    let is_time = |word: &str| starts_with_digit && matches!(word, "t" | "z" | "am" | "pm");
    let mut words = label.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    label.contains(|c: char| c.is_ascii_digit())
        && words.all(|word| is_month(word) || is_time(word))
}
