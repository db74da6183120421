//! The units and sizes of a placed matrix's rows and columns, from which every bound follows.
//!
//! Sizes are kept as they were measured. The slack for rounding in their sums is added where they
//! become [`Factors`].

use std::sync::Arc;

use zeroize::{DefaultIsZeroes, Zeroize, Zeroizing};

use crate::numbers::Direction;
use crate::numbers::bounds::{Factors, Relative};
use crate::numbers::floats::{SLACK, power_of_two};
use crate::numbers::magnitude::Magnitude;

/// A row's unit makes its norm at most this, and more than half of it. It is far from 1 and from √2,
/// so that vectors of one length all get the same unit, whatever their last bits.
pub(super) const ROW_NORM_LIMIT: f64 = 1.35;

/// A float that is not negative in three bytes, with 9 bits of exponent and 15 of fraction.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct ShortFloat(pub [u8; 3]);

impl ShortFloat {
    /// The low bits of a 64-bit float's fraction that are dropped.
    const DROPPED_BITS: u32 = 37;
    /// What is taken off the bits that remain, so that the range is from 2^−200 to 2^312.
    const OFFSET: u64 = (1023 - 200) << 15;
    /// Rounding either way changes a value in that range by less than this factor.
    const RESOLUTION: f64 = 1.0 + 1.0 / (1 << 15) as f64;

    fn from_code(code: u64) -> Self {
        let [low, middle, high, ..] = code.min((1 << 24) - 1).to_le_bytes();
        Self([low, middle, high])
    }

    /// The least that is not below `x`. No field has room for a line past the range.
    pub fn at_least(x: f64) -> Self {
        let code = x.to_bits().div_ceil(1 << Self::DROPPED_BITS).saturating_sub(Self::OFFSET);
        Self::from_code(code.max((x > 0.0).into()))
    }

    /// The largest that is not above `x`.
    pub fn at_most(x: f64) -> Self {
        Self::from_code((x.to_bits() >> Self::DROPPED_BITS).saturating_sub(Self::OFFSET))
    }

    #[inline(always)]
    pub fn get(self) -> f64 {
        let [low, middle, high] = self.0;
        match u64::from(u32::from_le_bytes([low, middle, high, 0])) {
            0 => 0.0,
            code => f64::from_bits((code + Self::OFFSET) << Self::DROPPED_BITS),
        }
    }
}

/// One row's unit and sizes. A row of zeros has the default.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Row {
    /// The exponent h of the row's unit.
    pub unit: i16,
    /// An upper bound on the sum of the normalised row's magnitudes.
    pub sum: ShortFloat,
    /// An upper bound on the normalised row's Euclidean norm.
    pub norm: ShortFloat,
    /// A lower bound on the Euclidean norm of the row as it was given, in the row's unit.
    pub given: ShortFloat,
}

impl DefaultIsZeroes for Row {}

impl Row {
    /// A row that is not all zeros, with its sizes rounded to the safe side.
    pub fn new(unit: i32, sum: f64, norm: f64, given: f64) -> Self {
        Self {
            unit: unit as i16,
            sum: ShortFloat::at_least(sum.max(f64::MIN_POSITIVE)),
            norm: ShortFloat::at_least(norm.max(f64::MIN_POSITIVE)),
            given: ShortFloat::at_most(given),
        }
    }

    #[inline(always)]
    pub fn is_zero(&self) -> bool {
        self.sum == ShortFloat::default()
    }

    /// An upper bound on the Euclidean norm of the row as it was given, in the row's unit.
    #[inline(always)]
    pub fn most_given(&self, norms: RowNorms) -> f64 {
        match norms {
            RowNorms::Measured if self.given != ShortFloat::default() => {
                self.given.get() * ShortFloat::RESOLUTION
            }
            // No column's unit is above 1, so normalising shrinks no entry.
            _ => self.norm.get(),
        }
    }

    /// The row's factors if rounding moved each entry by 1. `root_terms` is the square root of the
    /// number of columns.
    #[inline(always)]
    pub fn factors(&self, norms: RowNorms, root_terms: f64) -> Factors {
        if self.is_zero() {
            return Factors::ZERO;
        }
        Factors {
            unit: self.unit.into(),
            sum: self.sum.get() * SLACK,
            norm: self.norm.get() * SLACK,
            step: 1.0,
            drift: root_terms * SLACK,
            least_given: self.given.get() / SLACK,
            most_given: self.most_given(norms) * SLACK,
        }
    }
}

/// How well [`Row::given`] is known.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum RowNorms {
    /// A row's least norm is its true norm, rounded down.
    Measured,
    /// A row's least norm may be far below its true norm.
    Bounded,
}

/// One column's unit and sizes. A column of zeros has no sizes.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Column {
    /// The exponent g of the column's unit, which is never above 0.
    pub unit: i32,
    /// An upper bound on the normalised column's largest magnitude.
    pub largest: Magnitude,
    /// An upper bound on the sum of the normalised column's magnitudes.
    pub sum: Magnitude,
    /// An upper bound on the sum of the normalised column's squares.
    pub squares: Magnitude,
    /// A lower bound on the sum of the squares of the column as it was given.
    pub least_given: Magnitude,
    /// An upper bound on that sum.
    pub most_given: Magnitude,
}

impl DefaultIsZeroes for Column {}

impl Column {
    pub fn is_zero(&self) -> bool {
        self.sum.is_zero()
    }

    /// Whether the norm of the column as it was given is known, and not only bounded.
    pub fn is_measured(&self) -> bool {
        self.least_given >= self.most_given
    }

    /// The same column under the unit 2^unit.
    pub fn with_unit(self, unit: i32) -> Self {
        let shift = self.unit - unit;
        Self {
            unit,
            largest: self.largest.scaled(shift),
            sum: self.sum.scaled(shift),
            squares: self.squares.scaled(2 * shift),
            ..self
        }
    }

    /// This column with the entries of `below` under it.
    pub fn stacked(self, below: Self) -> Self {
        let below = below.with_unit(self.unit);
        Self {
            unit: self.unit,
            largest: self.largest.max(below.largest),
            sum: self.sum + below.sum,
            squares: self.squares + below.squares,
            least_given: self.least_given + below.least_given,
            most_given: self.most_given + below.most_given,
        }
    }

    /// The column's factors if rounding moved each entry by 1. `top_unit` is the largest exponent of
    /// a row's unit, and `root_terms` the square root of the number of rows.
    pub fn factors(&self, top_unit: i32, root_terms: f64) -> Factors {
        /// An upper bound that keeps a tiny column from passing for one of zeros.
        const TINY: f64 = 1e-150;

        if self.is_zero() {
            return Factors::ZERO;
        }
        let unit = self.unit + top_unit;
        let given = |squares: Magnitude| squares.sqrt().scaled(-unit).to_float();
        Factors {
            unit,
            sum: self.sum.to_float().max(TINY) * SLACK,
            norm: self.squares.sqrt().to_float().max(TINY) * SLACK,
            step: 1.0,
            drift: root_terms * SLACK,
            least_given: given(self.least_given) / SLACK,
            most_given: given(self.most_given).max(TINY) * SLACK,
        }
    }
}

/// What matters of all the rows together, or of all the columns, if rounding moved each entry by 1.
#[derive(Clone, Copy)]
pub(super) struct Summary {
    /// The largest of each factor, in the largest unit.
    pub worst: Factors,
    pub relative: Relative,
    /// The largest sum of magnitudes in a normalised line.
    pub largest_sum: f64,
    /// The largest Euclidean norm of a normalised line.
    pub largest_norm: f64,
    /// An upper bound on the sum of the squares of the lines' units, as multiples of the largest unit.
    pub unit_squares: f64,
}

impl Summary {
    /// That of no lines.
    pub const EMPTY: Self = Self {
        worst: Factors::ZERO,
        relative: Relative::NONE,
        largest_sum: 0.0,
        largest_norm: 0.0,
        unit_squares: 0.0,
    };

    /// That of these lines and `more`.
    pub fn with(mut self, more: impl Iterator<Item = Factors>) -> Self {
        for line in more.filter(|line| line.sum > 0.0) {
            let ratio = power_of_two((-2 * (line.unit - self.worst.unit).abs()).max(-500));
            self.unit_squares = if line.unit > self.worst.unit {
                self.unit_squares * ratio + 1.0
            } else {
                self.unit_squares + ratio
            };
            self.worst = self.worst.max(line);
            self.relative = self.relative.merge(Relative::of(&line));
            self.largest_sum = self.largest_sum.max(line.sum);
            self.largest_norm = self.largest_norm.max(line.norm);
        }
        self
    }

    /// The exponent of the largest unit, or 0 if all lines are zeros.
    pub fn top_unit(&self) -> i32 {
        if self.largest_sum > 0.0 { self.worst.unit } else { 0 }
    }

    /// That of the same lines if rounding moved each entry by `step`.
    pub fn with_step(mut self, step: f64) -> Self {
        self.worst = self.worst.with_step(step);
        self.relative.worst = self.relative.worst.with_step(step);
        self
    }
}

/// The units and sizes of all stored rows and columns. Deleting a row changes none of them.
#[derive(Clone)]
pub(super) struct Sizes {
    pub rows: Arc<Zeroizing<Vec<Row>>>,
    pub row_norms: RowNorms,
    /// The summary of `rows`, which is kept so that an append need not go through them.
    row_summary: Summary,
    pub columns: Zeroizing<Vec<Column>>,
    /// An appended row's unit makes its normalised norm at most this.
    pub norm_limit: f64,
    /// The least [`Row::given`] of the rows for which the columns' units were chosen.
    pub usual_given: f64,
    /// Some entries are only the floats nearest to the numbers meant.
    pub is_rounded: bool,
}

impl Sizes {
    /// The sizes of rows that were measured and have norms within [`ROW_NORM_LIMIT`].
    pub fn new(rows: Zeroizing<Vec<Row>>, columns: Zeroizing<Vec<Column>>) -> Self {
        Self::with_norms(rows, RowNorms::Measured, columns)
    }

    /// The same for rows whose given norms may be only bounded.
    pub fn with_norms(
        rows: Zeroizing<Vec<Row>>,
        row_norms: RowNorms,
        columns: Zeroizing<Vec<Column>>,
    ) -> Self {
        let mut sizes = Self {
            rows: Arc::new(rows),
            row_norms,
            row_summary: Summary::EMPTY,
            columns,
            norm_limit: ROW_NORM_LIMIT,
            usual_given: ROW_NORM_LIMIT / 2.0,
            is_rounded: false,
        };
        sizes.row_summary = sizes.sum_up(Summary::EMPTY, &sizes.rows);
        sizes
    }

    /// The same columns and limits with other rows.
    pub fn with_rows(&self, rows: Zeroizing<Vec<Row>>) -> Self {
        let row_summary = self.sum_up(Summary::EMPTY, &rows);
        Self { rows: Arc::new(rows), row_summary, columns: self.columns.clone(), ..*self }
    }

    fn sum_up(&self, earlier: Summary, rows: &[Row]) -> Summary {
        let root_terms = (self.columns.len() as f64).sqrt();
        earlier.with(rows.iter().map(|row| row.factors(self.row_norms, root_terms)))
    }

    /// The outline that the matrix would have with these rows under it, and then these columns.
    pub fn outline_with(&self, more: &[Row], columns: &[Column]) -> Outline {
        Outline::new(self.sum_up(self.row_summary, more), self.rows.len() + more.len(), columns)
    }

    pub fn outline(&self) -> Outline {
        self.outline_with(&[], &self.columns)
    }

    pub fn row_summary(&self) -> Summary {
        self.row_summary
    }

    /// Adds rows at the end. The earlier ones are copied only if they are shared or have outgrown
    /// their buffer.
    pub fn push_rows(&mut self, more: &[Row]) {
        self.row_summary = self.sum_up(self.row_summary, more);
        let count = self.rows.len() + more.len();
        match Arc::get_mut(&mut self.rows).filter(|rows| rows.capacity() >= count) {
            Some(rows) => rows.extend_from_slice(more),
            None => {
                // A vector that grew by itself would leave a copy that is not wiped.
                let mut rows = Zeroizing::new(Vec::with_capacity(count + count / 8));
                rows.extend_from_slice(&self.rows);
                rows.extend_from_slice(more);
                self.rows = Arc::new(rows);
            }
        }
    }
}

impl Drop for Sizes {
    fn drop(&mut self) {
        self.row_summary = Summary::EMPTY;
        self.usual_given.zeroize();
        zeroize::optimization_barrier(&self.row_summary);
    }
}

/// The few figures of a matrix from which its room and its accuracy in a field follow.
#[derive(Clone, Copy)]
pub(super) struct Outline {
    /// The summaries of the lines that give a product's rows, for each direction.
    summaries: [Summary; 2],
    /// How many products are summed for each entry of the result, for each direction.
    terms: [usize; 2],
    /// An upper bound on the largest magnitude in the normalised matrix.
    pub largest: f64,
}

impl Outline {
    fn new(row_summary: Summary, rows: usize, columns: &[Column]) -> Self {
        let root_terms = (rows as f64).sqrt();
        let factors = |column: &Column| column.factors(row_summary.top_unit(), root_terms);
        let largest = columns.iter().map(|column| column.largest.to_float()).fold(0.0, f64::max);
        Self {
            summaries: [row_summary, Summary::EMPTY.with(columns.iter().map(factors))],
            terms: [columns.len(), rows],
            largest: largest * SLACK,
        }
    }

    /// The summary of the lines that give the rows of a product in this direction.
    pub fn summary(&self, direction: Direction) -> &Summary {
        &self.summaries[direction as usize]
    }

    /// How many products are summed for each entry of a result in this direction.
    pub fn terms(&self, direction: Direction) -> usize {
        self.terms[direction as usize]
    }
}
