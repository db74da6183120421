//! First rows of numbers that may be names: a pivot table's header, or the column numbers that
//! pandas saves.
//!
//! Any such row could be data, so the evidence here leads to a warning. It has to be unlikely in
//! plain data, whether that is measured, random or counted up.

use std::collections::HashSet;

use super::cursor::BLANKS;
use super::heading::{is_heading_of, is_no_category, is_summary};
use super::sample::Row;
use super::top_row::{
    TopRow, are_distinct, are_years, choices_among, is_evenly_spaced, is_monotonic,
};
use crate::matrix_files::cell::Kind;

/// A first row that counts up is a coincidence if random integers would do so this often.
const LIKELY_ENOUGH: f64 = 1e-4;
/// The same, for a row that shows another sign of being a header.
const LIKELY_WITH_A_SIGN: f64 = 1e-3;
/// The same, for a row above labels that are in order, as a pivot table's are.
const LIKELY_IN_A_PIVOT: f64 = 5e-3;
/// The years in a header are at most this far apart, on average.
const LONGEST_STEP_IN_YEARS: f64 = 10.0;

/// How many rows, at the top of a table that has no header of words, look like a header made of
/// numbers: 0, 1 or 2.
pub(super) fn likely_header_rows(data: &[Row<'_>], has_labels: bool, delimiter: u8) -> usize {
    let Some(top) = TopRow::of(data, has_labels) else { return 0 };
    if starts_two_levels(&top, has_labels) {
        return 2;
    }
    let has_a_sign = || {
        numbers_columns(&top)
            || counts_past_the_data(&top)
            || is_axis(&top)
            || has_labels && has_heading(&top, delimiter)
            || heads_a_column_of_words(&top)
    };
    usize::from(are_close_years(&top) || are_distinct(&top.values) && has_a_sign())
}

/// Whether the values repeat, as `2021, 2021, 2022, 2022` do, and the next row tells them apart.
fn starts_two_levels(top: &TopRow<'_, '_>, has_labels: bool) -> bool {
    let Some(second) = TopRow::of(top.below, has_labels) else { return false };
    let mut seen = HashSet::new();
    let mut pairs = top.values.iter().zip(&second.values);
    let are_levels = second.columns == top.columns
        && !are_distinct(&top.values)
        && pairs.all(|(upper, lower)| seen.insert((upper.to_bits(), lower.to_bits())));
    if !are_levels {
        return false;
    }
    let is_grid = !are_distinct(&second.values) && top.values.is_sorted();
    if are_years(&top.values) {
        let has_no_year = !second.values.iter().any(|&value| are_years(&[value]));
        return has_no_year && (is_grid || second.differ_in_kind());
    }
    let has_heading = has_labels && is_heading_of(label(top), &labels_below(&second));
    is_grid && (has_heading || second.differ_in_kind() || second.are_only_years())
}

/// Whether the values are years that lie close together, in any order, above other numbers.
fn are_close_years(top: &TopRow<'_, '_>) -> bool {
    let steps = top.values.len() as f64 - 1.0;
    let range = choices_among(top.values.iter().copied()) - 1.0;
    let is_unlike = top.are_only_years() || are_years(&top.values) && top.differ_in_kind();
    steps > 0.0 && range <= LONGEST_STEP_IN_YEARS * steps && is_unlike
}

/// Whether the values are `0, 1, 2`, as pandas names columns, above numbers of another sort.
fn numbers_columns(top: &TopRow<'_, '_>) -> bool {
    let count = top.values.len();
    if !top.count_from(0.0) {
        return false;
    }
    if (0..count).any(|index| top.is_above_decimals(index)) {
        return true;
    }
    count > 2
        && !first_column_counts(top)
        && !is_evenly_spaced(&top.next_row())
        && choices_among(top.numbers_below()).powf(-(count as f64)) < LIKELY_ENOUGH
}

/// Whether the values count from 0 or 1 and leave the range of the numbers below, as `0, 1, 2`
/// does above zeros and ones.
fn counts_past_the_data(top: &TopRow<'_, '_>) -> bool {
    let count = top.values.len();
    let is_from_zero = top.count_from(0.0);
    if !is_from_zero && !top.count_from(1.0) {
        return false;
    }
    let usual_choices = choices_among(top.numbers_below());
    let choices = choices_among(top.numbers_below().chain(top.values.iter().copied()));
    if choices == usual_choices || first_column_counts(top) {
        return false;
    }
    let chance_of_absence = (usual_choices / choices).powf(top.numbers_below().count() as f64);
    if count <= 2 {
        // So short a row is often the start of a series.
        let is_series = top.numbers_under(0).is_sorted();
        let is_long = top.below.len() >= 10;
        return is_from_zero && is_long && !is_series && chance_of_absence < LIKELY_ENOUGH;
    }
    // Tables that people make up start with `1, 2, 3` far more often than chance has it.
    let chance_of_counting = if is_from_zero { choices.powf(-(count as f64)) } else { 1.0 };
    !rows_count_too(top) && chance_of_counting * chance_of_absence < LIKELY_WITH_A_SIGN
}

/// Whether the first column counts on from the first value, as in a table of sums or distances.
fn first_column_counts(top: &TopRow<'_, '_>) -> bool {
    top.numbers_under(0).zip(1..).all(|(number, n)| number == top.values[0] + f64::from(n))
}

/// Whether at least half of the rows below rise or fall in even steps.
fn rows_count_too(top: &TopRow<'_, '_>) -> bool {
    let rows = top.below.iter().map(|row| top.numbers_in(row));
    let counting = rows.filter(|numbers| is_monotonic(numbers) && is_evenly_spaced(numbers));
    2 * counting.count() >= top.below.len()
}

/// Whether the values are the points of an axis, such as years or wavelengths, above measurements.
fn is_axis(top: &TopRow<'_, '_>) -> bool {
    let count = top.values.len();
    if count < 2 || !is_monotonic(&top.values) {
        return false;
    }
    let is_even = is_evenly_spaced(&top.values);
    count > 2 && top.are_only_years()
        || top.differ_in_kind() && (count > 2 && top.below.len() > 1 || top.stand_apart())
        || count > 2 && is_even && !is_evenly_spaced(&top.next_row()) && top.stand_apart()
        || count > 9 && !is_monotonic(&top.next_row()) && top.stand_apart()
}

/// Whether the first row's label looks like the name of the labels below it.
fn has_heading(top: &TopRow<'_, '_>, delimiter: u8) -> bool {
    let heading = label(top);
    let labels = labels_below(top);
    if !may_be_heading(top, heading) {
        return false;
    }
    let is_unlike_labels = labels.iter().all(|label| has_digit(label)) && !is_summary(heading);
    if is_heading_of(heading, &labels) || is_unlike_labels && may_be_names(top) {
        return true;
    }
    // A pivot table has both its rows and its columns in order.
    let are_in_order = labels.len() > 1 && labels.is_sorted() && delimiter != BLANKS;
    let breaks_order = are_in_order && heading > labels[0];
    let count = top.values.len();
    top.are_whole
        && (count > 1 && top.values.is_sorted() && (breaks_order || top.stand_apart())
            || count > 5 && is_monotonic(&top.values) && !is_monotonic(&top.next_row())
            || heading.len() > 1 && counts_beyond_chance(top, are_in_order)
            || labels.len() > 1 && top.differ_in_kind())
}

/// Whether values that are whole or in order could name columns. A few decimals are often in order
/// by chance, so they must also be unlike the numbers below.
fn may_be_names(top: &TopRow<'_, '_>) -> bool {
    let count = top.values.len();
    top.are_whole
        || count > 5
        || count > 2 && is_evenly_spaced(&top.values)
        || top.are_rounder()
        || top.stand_apart()
}

/// Whether the values are consecutive integers, which the numbers below would seldom be.
fn counts_beyond_chance(top: &TopRow<'_, '_>, is_pivot: bool) -> bool {
    let count = top.values.len();
    let first = top.values[0];
    if count < 3 || !top.count_from(first) || rows_count_too(top) {
        return false;
    }
    // Unless it is 0 or 1, the first value is no part of the coincidence.
    let coincidences = if first == 0.0 || first == 1.0 { count } else { count - 1 };
    let chance = choices_among(top.numbers_below()).powf(-(coincidences as f64));
    chance < if is_pivot { LIKELY_IN_A_PIVOT } else { LIKELY_WITH_A_SIGN }
}

/// Whether a word after the first cell, such as `class`, looks like the name of its column.
fn heads_a_column_of_words(top: &TopRow<'_, '_>) -> bool {
    top.row.cells.iter().enumerate().skip(1).any(|(column, cell)| {
        let word = cell.trimmed();
        if !may_be_heading(top, word) {
            return false;
        }
        let below: Vec<_> = top.cells_below(column).collect();
        let has_names = top.values.len() > 1 && top.are_whole && is_monotonic(&top.values);
        is_heading_of(word, &below) || has_names && is_no_category(word, &below)
    })
}

/// Whether this cell of the first row is a plain word, beside values that are whole or in order.
fn may_be_heading(top: &TopRow<'_, '_>, text: &str) -> bool {
    Kind::of(text) == Kind::Word && !has_digit(text) && (top.are_whole || is_monotonic(&top.values))
}

fn label<'a>(top: &TopRow<'_, 'a>) -> &'a str {
    top.row.cells[0].trimmed()
}

fn labels_below<'a>(top: &TopRow<'_, 'a>) -> Vec<&'a str> {
    top.below.iter().map(|row| row.cells[0].trimmed()).collect()
}

fn has_digit(text: &str) -> bool {
    text.contains(|c: char| c.is_ascii_digit())
}
