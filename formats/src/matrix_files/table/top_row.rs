//! The numbers in the first row of a table's data, and how they compare with those below.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use super::sample::Row;
use crate::matrix_files::cell::{Kind, respell};

pub(super) const YEARS: RangeInclusive<i64> = 1900..=2100;

/// The numbers in a table's first row, and those below them. An index counts among those numbers.
pub(super) struct TopRow<'r, 'a> {
    pub values: Vec<f64>,
    /// The column of each value.
    pub columns: Vec<usize>,
    /// Whether the values are all written as integers.
    pub are_whole: bool,
    pub row: &'r Row<'a>,
    pub below: &'r [Row<'a>],
}

impl<'r, 'a> TopRow<'r, 'a> {
    /// `None` unless the first row has a number beside its label, and rows below it. Its other
    /// cells are passed over, since their columns may be left out.
    pub fn of(data: &'r [Row<'a>], has_labels: bool) -> Option<Self> {
        let (row, below) = data.split_first().filter(|(_, below)| !below.is_empty())?;
        let cells = row.cells.iter().enumerate().skip(usize::from(has_labels));
        let (columns, values): (Vec<_>, Vec<_>) =
            cells.filter_map(|(column, cell)| Some((column, value_of(cell.trimmed())?))).unzip();
        let are_whole = !columns.iter().any(|&column| is_decimal(row.cells[column].trimmed()));
        (!values.is_empty()).then_some(Self { values, columns, are_whole, row, below })
    }

    /// The cells below the first row in one of the table's columns, but for empty ones.
    pub fn cells_below(&self, column: usize) -> impl Iterator<Item = &'a str> {
        let cells = self.below.iter().filter_map(move |row| row.cells.get(column));
        cells.map(|cell| cell.trimmed()).filter(|text| !text.is_empty())
    }

    /// The numbers below one of the values.
    pub fn numbers_under(&self, index: usize) -> impl Iterator<Item = f64> {
        self.cells_below(self.columns[index]).filter_map(value_of)
    }

    /// The numbers below all the values.
    pub fn numbers_below(&self) -> impl Iterator<Item = f64> {
        (0..self.values.len()).flat_map(|index| self.numbers_under(index))
    }

    /// The cells of a row in the values' columns, as far as they are numbers.
    pub fn numbers_in(&self, row: &Row<'_>) -> Vec<f64> {
        let number = |&column: &usize| value_of(row.cells.get(column)?.trimmed());
        self.columns.iter().map_while(number).collect()
    }

    pub fn next_row(&self) -> Vec<f64> {
        self.numbers_in(&self.below[0])
    }

    /// Whether every number below one of the values is written with a fraction or an exponent.
    pub fn is_above_decimals(&self, index: usize) -> bool {
        let mut cells = self.cells_below(self.columns[index]).peekable();
        cells.peek().is_some() && cells.all(is_decimal)
    }

    /// Whether the values are integers, and every number below them is a decimal.
    pub fn differ_in_kind(&self) -> bool {
        self.are_whole && (0..self.values.len()).all(|index| self.is_above_decimals(index))
    }

    /// Whether the values are written with fewer decimals than most of the numbers below.
    pub fn are_rounder(&self) -> bool {
        let places = |text: &str| text.rsplit_once(['.', ',']).map_or(0, |(_, end)| end.len());
        let own = self.columns.iter().map(|&column| places(self.row.cells[column].trimmed()));
        let most = own.max().unwrap_or(0);
        let below = || self.columns.iter().flat_map(|&column| self.cells_below(column));
        2 * below().filter(|text| places(text) > most).count() > below().count()
    }

    /// Whether the values are `first` and the integers after it.
    pub fn count_from(&self, first: f64) -> bool {
        self.are_whole && self.values.iter().zip(0..).all(|(&x, n)| x == first + f64::from(n))
    }

    /// Whether the values are years, and nothing below them is.
    pub fn are_only_years(&self) -> bool {
        are_years(&self.values)
            && self.below_span().is_some_and(|span| {
                let is_apart = *span.end() < 1000.0 || *span.start() > 4000.0;
                is_apart || self.below.len() > 3 && !self.numbers_below().any(is_near_a_year)
            })
    }

    /// From the least to the greatest of all the numbers below.
    pub fn below_span(&self) -> Option<RangeInclusive<f64>> {
        span_of(self.numbers_below())
    }

    /// Whether each value is further from the rest of its column than twice that column's spread.
    pub fn stand_apart(&self) -> bool {
        let stands_apart = |(index, &value): (usize, &f64)| {
            span_of(self.numbers_under(index)).is_some_and(|span| {
                let gap = (span.start() - value).max(value - span.end());
                gap > 2.0 * (span.end() - span.start())
            })
        };
        self.below.len() > 1 && self.values.iter().enumerate().all(stands_apart)
    }
}

/// Whether no value is repeated.
pub(super) fn are_distinct(values: &[f64]) -> bool {
    let mut seen = HashSet::new();
    values.iter().all(|value| seen.insert(value.to_bits()))
}

/// Whether every value is an integer that could be a year.
pub(super) fn are_years(values: &[f64]) -> bool {
    values.iter().all(|&value| value.fract() == 0.0 && is_near_a_year(value))
}

/// The number of integers from the least of these values to the greatest.
pub(super) fn choices_among(values: impl Iterator<Item = f64>) -> f64 {
    span_of(values).map_or(1.0, |span| span.end() - span.start() + 1.0)
}

fn is_near_a_year(value: f64) -> bool {
    YEARS.contains(&(value as i64))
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

/// Whether the values only rise or only fall.
pub(super) fn is_monotonic(values: &[f64]) -> bool {
    values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b)
}

/// Whether each value is the same step from the one before.
pub(super) fn is_evenly_spaced(values: &[f64]) -> bool {
    let are_even = |three: &[f64]| {
        let step = three[1] - three[0];
        (three[2] - three[1] - step).abs() <= 1e-6 * step.abs()
    };
    values.windows(3).all(are_even)
}
