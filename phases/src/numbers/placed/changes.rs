//! Appending and deleting rows, and preparing a matrix to be shared again with no second rounding.

use std::fmt;
use std::sync::Arc;

use sdmm_algebra::{Field, Matrix};
use zeroize::Zeroizing;

use super::accuracy::Budget;
use super::sizes::{Column, ROW_NORM_LIMIT, Row, RowNorms, Sizes};
use super::survey::{Fingerprints, Survey};
use super::tally::{ColumnTotals, RowTotals};
use super::{Held, PlacedNumbers};
use crate::numbers::floats::{SLACK, power_of_two};
use crate::numbers::magnitude::Magnitude;
use crate::numbers::{Direction, NumberError, NumberOptions, Shortfall, integers};

/// An appended row is reported if it is held this many times more coarsely than the first rows.
const NOTABLE_LOSS: f64 = 8.0;

/// A warning that appended rows are held more coarsely than the first ones. Their bounds say so too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DigitsLost {
    /// How many of the new rows lost a digit or more.
    pub rows: usize,
    /// The first such row, counted from 0 among the new rows.
    pub first_row: usize,
    /// About how many digits the worst of them lost, up to all that a float has.
    pub digits: u32,
}

impl fmt::Display for DigitsLost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "new row {} ", self.first_row + 1)?;
        match self.rows {
            1 => write!(f, "has")?,
            rows => write!(f, "and {} more have", rows - 1)?,
        }
        write!(
            f,
            " a large entry in a column that was small when the matrix was placed, which costs the \
             rest of the row up to {} digit{}, as the error bounds will show; to keep them, place \
             the matrix again with these rows in it",
            self.digits,
            if self.digits == 1 { "" } else { "s" }
        )
    }
}

impl PlacedNumbers {
    /// Appends the rows that a [`Self::surveyor`] of this matrix measured, which can then be
    /// embedded. `options` are those that hold for every product. Nothing changes if the field has
    /// no room for the rows, or if they would cost products the accuracy that the options demand.
    pub fn grow(
        &mut self,
        survey: &Survey,
        options: NumberOptions,
    ) -> Result<Option<DigitsLost>, NumberError> {
        let new = if self.held == Held::Decimals { &survey.scaled } else { &survey.whole };
        let new = new.as_ref().expect("the survey is one of rows for this matrix");
        assert!(new.columns.len() == self.cols());
        let columns = self.sizes.columns.iter().zip(new.columns.iter());
        let columns =
            Zeroizing::new(columns.map(|(old, new)| old.stacked(*new)).collect::<Vec<_>>());

        let grown = self.budget_for(self.sizes.outline_with(&new.rows, &columns));
        match self.held {
            Held::Residues => survey.extremes.check_residues(self.field)?,
            Held::Integers | Held::WholeDecimals => grown.check_whole(self.field)?,
            Held::Decimals => self.check_decimals(&grown, options)?,
        }

        let top = self.stored_rows();
        self.left_sides = Default::default();
        self.sizes.push_rows(&new.rows);
        self.sizes.columns = columns;
        self.sizes.is_rounded |= new.is_rounded;
        self.surveyed = Some(Fingerprints { top, each: Arc::clone(&survey.fingerprints) });
        Ok(if self.held == Held::Decimals { self.digits_lost(&new.rows) } else { None })
    }

    /// Refuses a budget, after an append, that holds too little or that breaks a promise of accuracy.
    fn check_decimals(&self, grown: &Budget, options: NumberOptions) -> Result<(), NumberError> {
        if grown.largest_entry() > grown.room {
            return Err(Shortfall::Decimals { field: self.field, wider: Field::bn254() }.into());
        }
        let has_tolerance = |budget: &Budget| budget.has_tolerance(Direction::Forward, &options);
        if has_tolerance(&self.budget()) && !has_tolerance(grown) {
            return Err(NumberError::AppendCostsTolerance);
        }
        let Some(digits) = options.digits else { return Ok(()) };
        let is_sure = |budget: &Budget| budget.sure_split(Direction::Forward, digits).is_some();
        if is_sure(&self.budget()) && !is_sure(grown) {
            let left = grown.sure_digits(Direction::Forward);
            return Err(NumberError::AppendCostsDigits { left });
        }
        Ok(())
    }

    fn digits_lost(&self, rows: &[Row]) -> Option<DigitsLost> {
        let loss =
            |row: &Row| if row.is_zero() { 0.0 } else { self.sizes.usual_given / row.given.get() };
        let losses = rows.iter().map(loss);
        let first_row = losses.clone().position(|loss| loss >= NOTABLE_LOSS)?;
        let digits = losses.clone().fold(0.0, f64::max).log10().round() as u32;
        let rows = losses.filter(|&loss| loss >= NOTABLE_LOSS).count();
        Some(DigitsLost { rows, first_row, digits: digits.min(f64::DIGITS + 1) })
    }

    /// Deletes these rows, counted from 0 among those that the user sees. They may come in any order,
    /// and more than once. They stay stored, and products pass over them. Nothing changes on an error.
    pub fn delete(&mut self, rows: &[usize]) -> Result<(), NumberError> {
        let mut rows = rows.to_vec();
        rows.sort_unstable();
        rows.dedup();
        if let Some(&row) = rows.last().filter(|&&row| row >= self.rows()) {
            return Err(NumberError::NoSuchRow { row, rows: self.rows() });
        }
        if rows.len() == self.rows() {
            return Err(NumberError::NoRowsLeft);
        }
        let mut deleted = Vec::with_capacity(self.deleted.len() + rows.len());
        let mut earlier = 0;
        for row in rows {
            while self.deleted.get(earlier).is_some_and(|&stored| stored <= row + earlier) {
                deleted.push(self.deleted[earlier]);
                earlier += 1;
            }
            deleted.push(row + earlier);
        }
        deleted.extend_from_slice(&self.deleted[earlier..]);
        self.deleted = deleted.into();
        self.left_sides = Default::default();
        Ok(())
    }

    /// The sizes of the rows that are not deleted. What the deleted rows held of each column is not
    /// known, so the columns' norms are only bounded.
    pub(super) fn live_sizes(&self) -> Sizes {
        if self.deleted.is_empty() {
            return self.sizes.clone();
        }
        let mut rows = Zeroizing::new(Vec::with_capacity(self.rows()));
        self.live_runs().for_each(|run| rows.extend_from_slice(&self.sizes.rows[run]));
        let mut sizes = self.sizes.with_rows(rows);

        // A deleted entry is at most its row's norm, and at most its column's largest in its units.
        let gone =
            self.deleted.iter().map(|&row| &self.sizes.rows[row]).filter(|row| !row.is_zero());
        let square = |size: f64, row: &Row| Magnitude::of(size).scaled(row.unit.into()).squared();
        let by_rows: Magnitude =
            gone.clone().map(|row| square(row.most_given(sizes.row_norms), row)).sum();
        let unit_squares: Magnitude = gone.map(|row| square(1.0, row)).sum();
        for column in sizes.columns.iter_mut().filter(|column| !column.is_zero()) {
            let by_column = column.largest.scaled(column.unit).squared().times(unit_squares);
            let removed = by_rows.min(by_column) * SLACK.powi(2);
            column.least_given = (column.least_given * SLACK.recip()).saturating_sub(removed);
            if self.held != Held::Decimals {
                // Whole numbers that are not all zero have a norm of at least 1, and zeros are exact.
                column.least_given = column.least_given.max(Magnitude::of(1.0));
            }
        }
        sizes
    }

    /// The numbers of a matrix that stores only this one's live rows, with the same residues. If rows
    /// were deleted, a [`ColumnTally`] makes its reports tight again.
    pub fn compacted(&self) -> Self {
        Self::new(self.held, self.field, self.precision, self.live_sizes())
    }

    /// The numbers of the transpose of [`Self::compacted`], with the same residues.
    pub fn transposed(&self) -> Self {
        let old = self.live_sizes();
        // The largest unit of a column must be 1, so the rows' largest goes to the other side.
        let top_unit = old.row_summary().top_unit();
        let as_row = |column: &Column| {
            if column.is_zero() {
                return Row::default();
            }
            let unit = column.unit + top_unit;
            let given = column.least_given.sqrt().scaled(-unit).to_float();
            Row::new(unit, column.sum.to_float(), column.squares.sqrt().to_float(), given)
        };
        let largest = old.outline().largest;
        let as_column = |row: &Row| {
            if row.is_zero() {
                return Column::default();
            }
            let given = |norm: f64| Magnitude::of(norm).scaled(row.unit.into()).squared();
            Column {
                unit: i32::from(row.unit) - top_unit,
                largest: Magnitude::of(row.norm.get().min(largest)),
                sum: Magnitude::of(row.sum.get()),
                squares: Magnitude::of(row.norm.get()).squared(),
                least_given: given(row.given.get()),
                most_given: given(row.most_given(old.row_norms)),
            }
        };
        let are_measured = old.columns.iter().all(Column::is_measured);
        let mut sizes = Sizes::with_norms(
            Zeroizing::new(old.columns.iter().map(as_row).collect()),
            if are_measured { RowNorms::Measured } else { RowNorms::Bounded },
            Zeroizing::new(old.rows.iter().map(as_column).collect()),
        );
        sizes.is_rounded = old.is_rounded;
        let nonzero = sizes.rows.iter().filter(|row| !row.is_zero());
        if let Some(least) = nonzero.map(|row| row.given.get()).reduce(f64::min) {
            sizes.usual_given = least;
            sizes.norm_limit = sizes.row_summary().largest_norm * ROW_NORM_LIMIT;
        }
        Self::new(self.held, self.field, self.precision, sizes)
    }

    /// The same integers in another field, to which [`Self::move_residues`] takes them. It is refused
    /// if they do not fit, or if it leaves no room for operands that have room now.
    pub fn in_field(&self, field: Field) -> Result<Self, NumberError> {
        if field == self.field {
            return Ok(self.clone());
        }
        let moved = Self { field, left_sides: Default::default(), ..self.clone() };
        let budget = moved.budget();
        let loses_room = |direction| {
            budget.operand_room(direction).is_cramped
                && !self.budget().operand_room(direction).is_cramped
        };
        match self.held {
            Held::Residues => Err(NumberError::ResiduesKeepTheirField(self.field)),
            Held::Integers | Held::WholeDecimals => budget.check_whole(field).map(|()| moved),
            Held::Decimals
                if budget.largest_entry() > budget.room
                    || Direction::BOTH.into_iter().any(loses_room) =>
            {
                Err(Shortfall::Decimals { field, wider: self.field }.into())
            }
            Held::Decimals => Ok(moved),
        }
    }

    /// A tally of this matrix's columns, or `None` if their norms are well known as it is.
    pub fn column_tally(&self) -> Option<ColumnTally> {
        let is_loose = |column: &Column| column.least_given * 1.01 < column.most_given;
        let is_needed = self.held != Held::Residues && self.sizes.columns.iter().any(is_loose);
        is_needed.then(|| ColumnTally {
            numbers: self.clone(),
            rows: 0,
            most: ColumnTotals::new(self.cols()),
            least: vec![Magnitude::ZERO; self.cols()].into(),
        })
    }
}

/// Measures a placed matrix's columns again, from its residues as they pass on their way to new
/// shares.
pub struct ColumnTally {
    numbers: PlacedNumbers,
    /// How many rows have been added.
    rows: usize,
    /// The totals of the most that the normalised entries can have been before they were rounded.
    most: ColumnTotals,
    /// For each column, at most the sum of the squares of its entries in the column's unit.
    least: Zeroizing<Vec<Magnitude>>,
}

impl ColumnTally {
    /// Adds whole rows of residues, which are the stored rows from `top` on. Bands may come in any
    /// order, but each row only once.
    pub fn add(&mut self, top: usize, residues: &[u64]) {
        let PlacedNumbers { field, precision, ref sizes, .. } = self.numbers;
        let cols = sizes.columns.len();
        let rows = residues.len() / (cols * field.width());
        let band = Matrix::from_words(field, rows, cols, residues.into());
        let mut floats = Zeroizing::new(integers::centred_floats(band));
        self.rows += rows;

        let step = self.numbers.step();
        let factor = power_of_two(-precision);
        let records = &sizes.rows[top..][..rows];
        // Squares are summed as floats in the band's largest unit. What underflows is left out.
        let units = records.iter().filter(|row| !row.is_zero()).map(|row| i32::from(row.unit));
        let band_unit = units.max().unwrap_or(0);
        let mut least = Zeroizing::new(vec![0.0; cols]);
        for (entries, row) in floats.chunks_mut(cols).zip(records).filter(|(_, row)| !row.is_zero())
        {
            let shift = i32::from(row.unit) - band_unit;
            let weight = if shift < -300 { 0.0 } else { power_of_two(shift) };
            for (x, least) in entries.iter_mut().zip(least.iter_mut()) {
                let entry = x.abs() * factor;
                *least += ((entry - step).max(0.0) * weight).powi(2);
                *x = entry + step;
            }
            let totals = RowTotals::of(entries).expect("residues are finite");
            self.most.add(entries, &totals, 0);
        }
        for (total, &squares) in self.least.iter_mut().zip(least.iter()) {
            *total = *total + Magnitude::of(squares).scaled(2 * band_unit);
        }
    }

    /// Returns the matrix's numbers with what was measured. Panics unless every row was added.
    pub fn finish(self) -> PlacedNumbers {
        let Self { mut numbers, rows, most, least } = self;
        assert!(rows == numbers.stored_rows(), "every row has been added once");
        let most = most.finish();
        let is_whole = numbers.held != Held::Decimals;
        for ((column, most), least) in numbers.sizes.columns.iter_mut().zip(&*most).zip(&*least) {
            let least = least.scaled(2 * column.unit);
            *column = Column {
                unit: column.unit,
                largest: column.largest.min(most.largest),
                sum: column.sum.min(most.sum),
                squares: column.squares.min(most.squares),
                least_given: if is_whole { least } else { least.max(column.least_given) },
                most_given: if is_whole { least } else { column.most_given },
            };
        }
        numbers.left_sides = Default::default();
        numbers
    }
}
