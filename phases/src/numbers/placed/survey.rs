//! The first pass over a matrix, which finds every refusal before a share leaves, and chooses the
//! units of its rows and columns.

use std::sync::Arc;

use num_bigint::BigUint;
use sdmm_algebra::{Field, Scratch};
use sdmm_schemes::Side;
use zeroize::Zeroizing;

use super::sizes::{Column, ROW_NORM_LIMIT, Row, Sizes};
use super::tally::{ColumnTotals, MODERATE_EXPONENT, RowTotals, fingerprint};
use super::{Held, PlacedNumbers};
use crate::numbers::floats::{is_surely_integer, power_of_two};
use crate::numbers::magnitude::Magnitude;
use crate::numbers::{
    Direction, NumberError, NumberMode, NumberOptions, Position, RowBand, Shortfall,
};

/// The most that scaling columns up may add to a normalised row's sum of squares. A row's norm then
/// grows less than four times, so that no entry is held much worse than under the rows' units alone.
const MOST_ADDED_SQUARES: f64 = 4.0;

/// Measures a matrix that is to be placed or appended, in bands of whole rows from the top down.
pub struct Surveyor {
    options: NumberOptions,
    a_times_x: Direction,
    /// How many rows there will be.
    rows: usize,
    /// The rows as integers, for as long as they may be held so.
    whole: Option<Measuring>,
    /// The rows as decimals, if they may be held so.
    scaled: Option<Measuring>,
    /// The matrix to which the rows are to be appended, if they are.
    base: Option<Base>,
    extremes: Extremes,
    is_rounded: bool,
    fingerprints: Zeroizing<Vec<u32>>,
    /// One row as floats.
    buffer: Scratch<f64>,
}

/// The sizes of the rows that have been seen, under one way of choosing their units.
struct Measuring {
    rows: Zeroizing<Vec<Row>>,
    columns: ColumnTotals,
}

impl Measuring {
    fn new(rows: usize, cols: usize) -> Self {
        Self { rows: Zeroizing::new(Vec::with_capacity(rows)), columns: ColumnTotals::new(cols) }
    }

    /// Adds a row under the unit 2^unit. `scaled` are its totals under the columns' units.
    fn add(&mut self, values: &[f64], given: &RowTotals, scaled: &RowTotals, unit: i32) {
        if given.sum.is_zero() {
            return self.rows.push(Row::default());
        }
        let in_unit = |size: Magnitude| size.scaled(-unit).to_float();
        self.rows.push(Row::new(
            unit,
            in_unit(scaled.sum),
            in_unit(scaled.norm),
            in_unit(given.norm),
        ));
        self.columns.add(values, given, unit);
    }
}

/// What appended rows must be measured against.
struct Base {
    held: Held,
    /// The exponents of the columns' units.
    units: Zeroizing<Vec<i32>>,
    /// The inverses of the columns' units, if they are all moderate.
    factors: Option<Zeroizing<Vec<f64>>>,
    norm_limit: f64,
    /// One row under the columns' units.
    buffer: Scratch<f64>,
}

impl Base {
    /// The totals of a row under the columns' units. `given` are those of the row itself.
    fn totals(&mut self, values: &[f64], given: &RowTotals) -> RowTotals {
        let factors = self.factors.as_ref().filter(|_| given.is_moderate);
        let quick = factors.and_then(|factors| {
            for ((out, x), factor) in self.buffer.iter_mut().zip(values).zip(factors.iter()) {
                *out = x * factor;
            }
            RowTotals::of(&self.buffer)
        });
        let scaled =
            values.iter().zip(&*self.units).map(|(&x, unit)| Magnitude::of(x).scaled(-unit));
        quick.unwrap_or_else(|| RowTotals::of_magnitudes(scaled))
    }
}

/// The entries that decide whether whole numbers are residues of a field.
#[derive(Default)]
pub(super) struct Extremes {
    first_negative: Option<Position>,
    /// The largest magnitude, and where it first is.
    largest: Option<(BigUint, Position)>,
    /// The float nearest to the largest magnitude. No entry with a smaller float can be larger.
    largest_float: f64,
}

impl Extremes {
    /// Refuses the entries unless they are all residues of this field.
    pub fn check_residues(&self, field: Field) -> Result<(), NumberError> {
        let too_large = self.largest.as_ref().filter(|(largest, _)| *largest >= field.modulus());
        match self.first_negative.or(too_large.map(|(_, position)| *position)) {
            Some(position) => Err(Shortfall::Residues { field, position }.into()),
            None => Ok(()),
        }
    }
}

/// The checksums of consecutive stored rows, by which they are recognised when they are embedded.
#[derive(Clone)]
pub(super) struct Fingerprints {
    /// The stored row that has the first of them.
    pub top: usize,
    pub each: Arc<Zeroizing<Vec<u32>>>,
}

/// What the first pass found. It is secret, and is wiped when dropped.
pub struct Survey {
    pub(super) options: NumberOptions,
    /// The direction in which the stored matrix gives the user's A·x.
    pub(super) a_times_x: Direction,
    /// The sizes as integers, if the entries may be held so.
    pub(super) whole: Option<Sizes>,
    /// The sizes as decimals, if the entries may be held so.
    pub(super) scaled: Option<Sizes>,
    pub(super) extremes: Extremes,
    pub(super) fingerprints: Arc<Zeroizing<Vec<u32>>>,
}

impl Surveyor {
    /// Begins to measure a matrix that is stored with this many rows and columns. `a_times_x` is
    /// the direction in which it gives the user's A·x: `Transposed` if what is stored is the
    /// transpose of A. Positions in errors are those in A.
    pub fn new(
        rows: usize,
        cols: usize,
        a_times_x: Direction,
        options: NumberOptions,
    ) -> Result<Self, NumberError> {
        options.check()?;
        let may_round = matches!(options.mode, NumberMode::Auto | NumberMode::Decimal);
        Ok(Self {
            options,
            a_times_x,
            scaled: may_round.then(|| Measuring::new(rows, cols)),
            ..Self::of_integers(rows, cols)
        })
    }

    fn of_integers(rows: usize, cols: usize) -> Self {
        Self {
            options: NumberOptions { mode: NumberMode::Integer, ..NumberOptions::default() },
            a_times_x: Direction::Forward,
            rows,
            whole: Some(Measuring::new(rows, cols)),
            scaled: None,
            base: None,
            extremes: Extremes::default(),
            is_rounded: false,
            fingerprints: Zeroizing::new(Vec::with_capacity(rows)),
            buffer: Scratch::zeroed(cols),
        }
    }

    /// Measures the next rows. After an error the surveyor is of no more use.
    pub fn add(&mut self, band: RowBand) -> Result<(), NumberError> {
        assert!(band.cols() == self.buffer.len(), "a band has whole rows");
        assert!(self.fingerprints.len() + band.rows() <= self.rows, "no more rows than were told");
        self.is_rounded |= band.is_rounded();
        let mut buffer = std::mem::replace(&mut self.buffer, Scratch::zeroed(0));
        let outcome = (0..band.rows())
            .try_for_each(|row| self.add_row(band, row, band.floats(row, &mut buffer)));
        self.buffer = buffer;
        outcome?;
        // This waits for the end of the band, since an entry with a fraction has a position to tell.
        if band.is_rounded() && self.scaled.is_none() {
            return Err(self.refusal(NumberError::RoundedToIntegers(Side::A)));
        }
        Ok(())
    }

    /// Measures a row of the band, whose nearest floats are `values`.
    fn add_row(&mut self, band: RowBand, row: usize, values: &[f64]) -> Result<(), NumberError> {
        if band.has_floats() && self.whole.is_some() {
            self.check_wholeness(band, values)?;
        }
        if self.options.mode == NumberMode::Modular {
            self.note_extremes(band, row, values);
        }
        let given = match RowTotals::of(values) {
            Some(totals) => totals,
            // An integer past the range of floats is refused later, for want of room.
            None if !band.has_floats() && self.options.mode != NumberMode::Decimal => {
                let clamped: Vec<_> = values.iter().map(|x| x.clamp(f64::MIN, f64::MAX)).collect();
                return match self.whole {
                    Some(_) => {
                        self.scaled = None;
                        self.add_row(band, row, &clamped)
                    }
                    None => Err(self.not_finite(values)),
                };
            }
            None => return Err(self.not_finite(values)),
        };
        if let Some(whole) = &mut self.whole {
            whole.add(values, &given, &given, 0);
        }
        if let Some(scaled) = &mut self.scaled {
            let under_units = self.base.as_mut().map(|base| base.totals(values, &given));
            let totals = under_units.as_ref().unwrap_or(&given);
            let limit = self.base.as_ref().map_or(ROW_NORM_LIMIT, |base| base.norm_limit);
            let unit = (totals.norm * limit.recip()).exponent().unwrap_or(0);
            scaled.add(values, &given, totals, unit);
        }
        self.fingerprints.push(fingerprint(values));
        Ok(())
    }

    /// Gives up holding the matrix as integers if these floats may not be, or refuses them if there
    /// is no other way to hold it.
    fn check_wholeness(&mut self, band: RowBand, values: &[f64]) -> Result<(), NumberError> {
        if !band.is_rounded() && values.iter().all(|&x| is_surely_integer(x)) {
            return Ok(());
        }
        if self.scaled.is_some() {
            self.whole = None;
            return Ok(());
        }
        match values.iter().position(|x| x.fract() != 0.0) {
            Some(col) => Err(self.refusal(NumberError::NotAnInteger(self.position(col)))),
            None => Ok(()),
        }
    }

    fn note_extremes(&mut self, band: RowBand, row: usize, values: &[f64]) {
        for (col, &x) in values.iter().enumerate() {
            if x < 0.0 && self.extremes.first_negative.is_none() {
                self.extremes.first_negative = Some(self.position(col));
            }
            let may_be_larger = x > self.extremes.largest_float
                || x == self.extremes.largest_float && !is_surely_integer(x * 2.0);
            if may_be_larger {
                let exact = band.whole_magnitude(row, col);
                if self.extremes.largest.as_ref().is_none_or(|(largest, _)| exact > *largest) {
                    self.extremes.largest = Some((exact, self.position(col)));
                    self.extremes.largest_float = x;
                }
            }
        }
    }

    /// Where this column of the row that is being measured is in the user's matrix.
    fn position(&self, col: usize) -> Position {
        let row = self.fingerprints.len();
        match self.a_times_x {
            Direction::Forward => Position { side: Side::A, row, col },
            Direction::Transposed => Position { side: Side::A, row: col, col: row },
        }
    }

    fn not_finite(&self, values: &[f64]) -> NumberError {
        let col = values.iter().position(|x| !x.is_finite()).unwrap_or(0);
        NumberError::NotFinite(self.position(col))
    }

    /// The error for an entry that is not whole. Appended rows have no choice of how they are held.
    fn refusal(&self, not_whole: NumberError) -> NumberError {
        match &self.base {
            Some(base) if base.held != Held::Decimals => {
                NumberError::FractionAppended(Box::new(not_whole))
            }
            _ => not_whole,
        }
    }

    /// Returns what was found. Panics if a row is still to be measured.
    pub fn finish(self) -> Survey {
        assert!(self.fingerprints.len() == self.rows, "every row has been measured");
        let sizes = |measuring: Measuring, scales_columns: bool| {
            let Measuring { mut rows, columns } = measuring;
            let mut columns = columns.finish();
            let norm_limit = if scales_columns {
                scale_columns(&mut rows, &mut columns)
            } else {
                ROW_NORM_LIMIT
            };
            let mut sizes = Sizes::new(rows, columns);
            sizes.norm_limit = norm_limit;
            sizes.is_rounded = self.is_rounded;
            sizes
        };
        // Whole numbers are rounded only if they are to be taken as decimals.
        let may_round = self.whole.is_none() || self.options.mode == NumberMode::Decimal;
        Survey {
            options: self.options,
            a_times_x: self.a_times_x,
            whole: self.whole.map(|whole| sizes(whole, false)),
            scaled: self.scaled.filter(|_| may_round).map(|rows| sizes(rows, self.base.is_none())),
            extremes: self.extremes,
            fingerprints: Arc::new(self.fingerprints),
        }
    }
}

/// Gives small columns smaller units, and raises the rows' sizes by what that can add to them.
/// Returns the limit on a row's norm that then holds.
///
/// Each column's largest entry is brought up to that of the median column where the rows can afford
/// it. They can always afford a level of 2/√n, about that of the entries of an even row.
fn scale_columns(rows: &mut [Row], columns: &mut [Column]) -> f64 {
    let mut largest = Zeroizing::new(Vec::with_capacity(columns.len()));
    largest.extend(columns.iter().filter(|c| !c.is_zero()).map(|c| c.largest.to_float()));
    largest.sort_unstable_by(f64::total_cmp);
    let Some(&top) = largest.last() else { return ROW_NORM_LIMIT };
    let least_level = (MOST_ADDED_SQUARES / largest.len() as f64).sqrt().min(top);

    let raised = |column: &Column, level: f64| {
        let unit = (column.largest * level.recip()).exponent().unwrap_or(0);
        column.with_unit(unit.min(0))
    };
    // The most that the raised columns hold of a row: its sum of magnitudes, and of squares.
    let added = |level: f64| {
        let raised = columns.iter().map(|column| raised(column, level));
        let entries = raised.filter(|column| column.unit < 0).map(|c| c.largest.to_float());
        entries.fold((0.0, 0.0), |(sum, squares), x| (sum + x, squares + x * x))
    };
    let mut level = largest[largest.len() / 2].max(least_level);
    while level > least_level && added(level).1 > MOST_ADDED_SQUARES {
        level = (level / 2.0).max(least_level);
    }
    let (added_sum, added_squares) = added(level);
    columns.iter_mut().for_each(|column| *column = raised(column, level));
    if added_sum > 0.0 {
        for row in rows.iter_mut().filter(|row| !row.is_zero()) {
            let norm = (row.norm.get().powi(2) + added_squares).sqrt();
            *row = Row::new(row.unit.into(), row.sum.get() + added_sum, norm, row.given.get());
        }
    }
    (ROW_NORM_LIMIT.powi(2) + added_squares).sqrt()
}

impl PlacedNumbers {
    /// A surveyor for this many rows that are to be appended, under the columns' fixed units.
    /// Positions in its errors are those among the new rows.
    pub fn surveyor(&self, rows: usize) -> Surveyor {
        let units = Zeroizing::new(self.sizes.columns.iter().map(|c| c.unit).collect::<Vec<_>>());
        let are_moderate = units.iter().all(|unit| unit.abs() <= MODERATE_EXPONENT);
        let factors = || Zeroizing::new(units.iter().map(|unit| power_of_two(-unit)).collect());
        let mut surveyor = Surveyor::of_integers(rows, self.cols());
        surveyor.base = Some(Base {
            held: self.held,
            factors: are_moderate.then(factors),
            units,
            norm_limit: self.sizes.norm_limit,
            buffer: Scratch::zeroed(self.cols()),
        });
        match self.held {
            Held::Residues => surveyor.options.mode = NumberMode::Modular,
            Held::Integers | Held::WholeDecimals => {}
            Held::Decimals => {
                surveyor.options.mode = NumberMode::Decimal;
                surveyor.scaled = surveyor.whole.take();
            }
        }
        surveyor
    }
}
