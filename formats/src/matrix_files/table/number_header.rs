//! Rows of numbers that may be names: a pivot table's header, the column numbers that pandas saves,
//! or a header's second row.
//!
//! Any such row could be data, so the evidence here mostly leads to a warning. It has to be
//! unlikely in plain data, whether that is measured, random or counted up.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use super::cursor::BLANKS;
use super::sample::Row;
use crate::matrix_files::cell::{Kind, respell};

pub(super) const YEARS: RangeInclusive<i64> = 1900..=2100;
/// A first row that counts from 0 is a coincidence if random integers would do so this often.
const LIKELY_ENOUGH: f64 = 1e-4;
/// Words that name a column of labels far more often than they are a label.
const HEADINGS: [&str; 40] = [
    "account",
    "category",
    "city",
    "class",
    "client",
    "company",
    "country",
    "customer",
    "date",
    "day",
    "doc",
    "document",
    "feature",
    "gene",
    "group",
    "id",
    "index",
    "item",
    "key",
    "label",
    "month",
    "movie",
    "name",
    "patient",
    "person",
    "product",
    "region",
    "row",
    "sample",
    "shop",
    "site",
    "species",
    "state",
    "store",
    "student",
    "subject",
    "time",
    "user",
    "wavelength",
    "year",
];

/// Whether the first row of a table that has no header of words looks like one made of numbers.
pub(super) fn may_be_header(data: &[Row<'_>], has_labels: bool, delimiter: u8) -> bool {
    let Some(top) = TopRow::of(data, has_labels) else { return false };
    top.are_distinct()
        && (top.numbers_columns()
            || top.is_axis()
            || has_labels && top.has_heading(data, delimiter))
}

/// What the first row of numbers below a header of words is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum RowBelowHeader {
    Data,
    /// It is read as data, with a warning.
    Doubtful,
    /// Years below names that each span several columns.
    Header,
}

impl RowBelowHeader {
    pub(super) fn of(header: &Row<'_>, data: &[Row<'_>], has_labels: bool) -> Self {
        let Some(top) = TopRow::of(data, has_labels) else { return Self::Data };
        let names = spanning_names(header, top.values.len());
        let has_spans = has_spans(&names);
        let mut pairs = HashSet::new();
        let tells_columns_apart = names
            .iter()
            .zip(&top.values)
            .all(|(name, value)| pairs.insert((name, value.to_bits())));
        let is_years = top.values.len() > 1 && top.are_only_years();
        let lacks_label = |row: &Row<'_>| row.cells[0].trimmed().is_empty();
        if has_spans && is_years && tells_columns_apart {
            Self::Header
        } else if is_years
            || has_spans && tells_columns_apart
            || has_labels && lacks_label(&data[0]) && !data[1..].iter().any(lacks_label)
        {
            Self::Doubtful
        } else {
            Self::Data
        }
    }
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

/// The numbers in a table's first row, and those below them.
struct TopRow<'r, 'a> {
    values: Vec<f64>,
    /// Whether they are all written as integers.
    are_whole: bool,
    /// The column of the first of them.
    first_column: usize,
    below: &'r [Row<'a>],
}

impl<'r, 'a> TopRow<'r, 'a> {
    /// `None` unless the first row has nothing but numbers beside its label, and rows below it.
    fn of(data: &'r [Row<'a>], has_labels: bool) -> Option<Self> {
        let (first, below) = data.split_first().filter(|(_, below)| !below.is_empty())?;
        let first_column = usize::from(has_labels);
        let cells = first.cells[..first.width()].get(first_column..).filter(|c| !c.is_empty())?;
        let values = cells.iter().map(|cell| value_of(cell.trimmed())).collect::<Option<_>>()?;
        let are_whole = !cells.iter().any(|cell| is_decimal(cell.trimmed()));
        Some(Self { values, are_whole, first_column, below })
    }

    /// The cells below one of the values.
    fn column(&self, index: usize) -> impl Iterator<Item = &'a str> {
        let cells =
            self.below.iter().filter_map(move |row| row.cells.get(self.first_column + index));
        cells.map(|cell| cell.trimmed()).filter(|text| !text.is_empty())
    }

    fn values_below(&self) -> impl Iterator<Item = f64> {
        (0..self.values.len()).flat_map(|index| self.column(index)).filter_map(value_of)
    }

    /// The values in the next row, as far as they are numbers.
    fn next_row(&self) -> Vec<f64> {
        let cells = self.below[0].cells.iter().skip(self.first_column);
        cells.map_while(|cell| value_of(cell.trimmed())).collect()
    }

    /// Whether every number below one of the values is written with a fraction or an exponent.
    fn is_above_decimals(&self, index: usize) -> bool {
        self.column(index).all(is_decimal)
    }

    fn are_distinct(&self) -> bool {
        let mut seen = HashSet::new();
        self.values.iter().all(|value| seen.insert(value.to_bits()))
    }

    /// Whether the values are years, and nothing below them is.
    fn are_only_years(&self) -> bool {
        let is_year = |value: f64| YEARS.contains(&(value as i64));
        self.values.iter().all(|&value| value.fract() == 0.0 && is_year(value))
            && self.below_span().is_some_and(|span| {
                let is_apart = *span.end() < 1000.0 || *span.start() > 4000.0;
                is_apart || self.below.len() > 3 && !self.values_below().any(is_year)
            })
    }

    /// From the least to the greatest of all the values below.
    fn below_span(&self) -> Option<RangeInclusive<f64>> {
        span_of(self.values_below())
    }

    /// Whether each value is further from the rest of its column than twice that column's spread.
    fn stand_apart(&self) -> bool {
        let stands_apart = |(index, &value): (usize, &f64)| {
            span_of(self.column(index).filter_map(value_of)).is_some_and(|span| {
                let gap = (span.start() - value).max(value - span.end());
                gap > 2.0 * (span.end() - span.start())
            })
        };
        self.below.len() > 1 && self.values.iter().enumerate().all(stands_apart)
    }

    /// Whether they are `0, 1, 2`, as pandas names columns, above numbers of another sort.
    fn numbers_columns(&self) -> bool {
        let count = self.values.len();
        if !self.are_whole || !self.values.iter().zip(0..).all(|(&x, n)| x == f64::from(n)) {
            return false;
        }
        if (0..count).any(|index| self.is_above_decimals(index)) {
            return true;
        }
        // Tables of sums and distances start so too, and so do integers that count up.
        let first_column_counts = self.column(0).zip(1..).all(|(text, n)| text.parse() == Ok(n));
        let choices = self.below_span().map_or(1.0, |span| span.end() - span.start() + 1.0);
        count > 2
            && !first_column_counts
            && !is_evenly_spaced(&self.next_row())
            && choices.powf(-(count as f64)) < LIKELY_ENOUGH
    }

    /// Whether they are the points of an axis, such as years or wavelengths, above measurements.
    fn is_axis(&self) -> bool {
        let count = self.values.len();
        if count < 2 || !is_monotonic(&self.values) {
            return false;
        }
        let is_even = is_evenly_spaced(&self.values);
        let are_close = (self.values[1] - self.values[0]).abs() <= 10.0;
        let differ_in_kind =
            self.are_whole && (0..count).all(|index| self.is_above_decimals(index));
        (count > 2 || are_close) && self.are_only_years()
            || differ_in_kind && (count > 2 && self.below.len() > 1 || self.stand_apart())
            || count > 2 && is_even && !is_evenly_spaced(&self.next_row()) && self.stand_apart()
            || count > 9 && !is_monotonic(&self.next_row()) && self.stand_apart()
    }

    /// Whether the first row's label looks like the name of the labels below it.
    fn has_heading(&self, data: &[Row<'_>], delimiter: u8) -> bool {
        let heading = data[0].cells[0].trimmed();
        let labels: Vec<_> = self.below.iter().map(|row| row.cells[0].trimmed()).collect();
        let has_digit = |text: &str| text.contains(|c: char| c.is_ascii_digit());
        let is_sorted = is_monotonic(&self.values);
        if Kind::of(heading) != Kind::Word || has_digit(heading) || !(self.are_whole || is_sorted) {
            return false;
        }
        if is_heading(heading) && !labels.iter().any(|label| is_heading(label))
            || labels.iter().all(|label| has_digit(label))
        {
            return true;
        }
        // A pivot table has both its rows and its columns in order.
        let breaks_order =
            labels.len() > 1 && labels.is_sorted() && heading > labels[0] && delimiter != BLANKS;
        let count = self.values.len();
        self.are_whole
            && (count > 1 && self.values.is_sorted() && (breaks_order || self.stand_apart())
                || count > 5 && is_sorted && !is_monotonic(&self.next_row())
                || labels.len() > 1 && (0..count).all(|index| self.is_above_decimals(index)))
    }
}

/// Whether a word is one such as `user`, `Samples`, `movieId` or `row\col`.
fn is_heading(word: &str) -> bool {
    let lower = word.to_lowercase();
    let is_listed = |word: &str| HEADINGS.contains(&word);
    is_listed(&lower)
        || lower.strip_suffix('s').is_some_and(is_listed)
        || ["_id", " id", "_name", " name", " labels"].iter().any(|end| lower.ends_with(end))
        || word.len() > 4 && (word.ends_with("Id") || word.ends_with("ID"))
        || word.contains('\\')
}

/// A cell's number, roughly: with either decimal mark, and as a float.
fn value_of(text: &str) -> Option<f64> {
    let mut plain = Vec::new();
    [b'.', b',']
        .into_iter()
        .find_map(|mark| respell(text, mark, &mut plain)?.literal.to_float(&mut Vec::new()))
}

fn is_decimal(text: &str) -> bool {
    text.contains(['.', ',', 'e', 'E']) && Kind::of(text) == Kind::Number
}

fn span_of(values: impl Iterator<Item = f64>) -> Option<RangeInclusive<f64>> {
    let points = values.map(|value| value..=value);
    points.reduce(|a, b| a.start().min(*b.start())..=a.end().max(*b.end()))
}

fn is_monotonic(values: &[f64]) -> bool {
    values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b)
}

fn is_evenly_spaced(values: &[f64]) -> bool {
    let are_even = |three: &[f64]| {
        let step = three[1] - three[0];
        (three[2] - three[1] - step).abs() <= 1e-6 * step.abs()
    };
    values.windows(3).all(are_even)
}
