//! How far each entry of a product of decimals can be from the true one.
//!
//! If rounding moves the entries of a row a by at most δ and those of a column b by at most ε,
//!
//! ```text
//! |Σ (a + δ)(b + ε) − Σ a·b| ≤ ‖a‖₁·ε + δ·‖b‖₁ + n·δ·ε
//! ```
//!
//! and floats lose a part of ‖a‖₂·‖b‖₂ besides. Each term is a factor of the row times a factor of
//! the column, so m + p sets of factors hold all m·p bounds.
//!
//! A placed matrix moves powers of two from the entries of a to those of b that they meet, which
//! leaves the product as it is. The terms above are then those of the lines as they were rounded,
//! while `digits` is measured against the lines that the user gave.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, OnceLock};

use super::floats::{SLACK, exponent_above, power_of_two, scale};
use super::{NumberMatrix, Values};

/// Reading an input as a float and writing the result as one each lose at most 2^−52 of it.
const FLOAT_LOSS: f64 = 4.0 * f64::EPSILON;
/// The most digits that can be promised of every result in 64-bit floats.
pub(super) const MAX_DIGITS: u32 = 14;
/// A line whose norm is known only to be below this many of its units has no digits. Ratios to a
/// larger norm can be multiplied together without overflow.
const LEAST_KNOWN_NORM: f64 = 1e-100;

/// One line's factors, in units of 2^unit, so that they neither overflow nor underflow. Unless all
/// are zero, the unit is such that `norm` or `step` is not far below 1.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Factors {
    pub unit: i32,
    /// The sum of magnitudes.
    pub sum: f64,
    /// An upper bound on the Euclidean norm.
    pub norm: f64,
    /// The most that rounding moves an entry.
    pub step: f64,
    /// An upper bound on the Euclidean norm of all that rounding moves.
    pub drift: f64,
    /// A lower bound on the Euclidean norm of the line as the user gave it.
    pub least_given: f64,
    /// An upper bound on that norm, and zero only for a line of zeros.
    pub most_given: f64,
}

impl Factors {
    /// A line of zeros. Its unit is below that of any other.
    pub const ZERO: Self = Self {
        unit: -20_000,
        sum: 0.0,
        norm: 0.0,
        step: 0.0,
        drift: 0.0,
        least_given: 0.0,
        most_given: 0.0,
    };

    /// The factors of a line of `terms` entries that is rounded as it was given. `norm` is its
    /// Euclidean norm with the slack added once.
    pub fn of_given(unit: i32, sum: f64, norm: f64, step: f64, terms: usize) -> Self {
        let drift = step * (terms as f64).sqrt() * SLACK;
        Self { unit, sum, norm, step, drift, least_given: norm / (SLACK * SLACK), most_given: norm }
    }

    fn is_zero(&self) -> bool {
        self.most_given == 0.0 && self.step == 0.0
    }

    /// The same line with every entry moved by at most `step` in place of 1.
    pub fn with_step(self, step: f64) -> Self {
        Self { step: self.step * step, drift: self.drift * step, ..self }
    }

    /// Every factor multiplied by `factor`, and called a multiple of 2^unit.
    #[inline(always)]
    fn rescaled(&self, factor: f64, unit: i32) -> Self {
        Self {
            unit,
            sum: self.sum * factor,
            norm: self.norm * factor,
            step: self.step * factor,
            drift: self.drift * factor,
            least_given: self.least_given * factor,
            most_given: self.most_given * factor,
        }
    }

    /// At least the larger of each factor. What underflows here is far less than the slack.
    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        let (high, low) = if self.unit >= other.unit { (self, other) } else { (other, self) };
        let low = low.rescaled(power_of_two((low.unit - high.unit).max(-500)), high.unit);
        let max = |x: f64, y: f64| if x > y { x } else { y };
        Self {
            unit: high.unit,
            sum: max(high.sum, low.sum),
            norm: max(high.norm, low.norm),
            step: max(high.step, low.step),
            drift: max(high.drift, low.drift),
            least_given: 0.0,
            most_given: max(high.most_given, low.most_given),
        }
    }

    /// The most that rounding moves the product of this row and that column, in their units.
    fn rounding(&self, col: &Self, terms: f64) -> f64 {
        let by_col = (self.sum * col.step).min(self.norm * col.drift);
        let by_row = (col.sum * self.step).min(col.norm * self.drift);
        by_col + by_row + (self.step * col.step * terms).min(self.drift * col.drift)
    }

    /// The most that the magnitudes of that product's terms add up to, in the same units.
    fn reach(&self, col: &Self) -> f64 {
        (self.norm * col.norm).min(self.most_given * col.most_given)
    }

    /// The bound on the entry of this row and that column, which is a sum of `terms` products.
    pub fn times(&self, col: &Self, terms: f64) -> f64 {
        if self.is_zero() || col.is_zero() {
            return 0.0;
        }
        let rounding = self.rounding(col, terms);
        let largest = self.reach(col) + rounding;
        // The last term covers a result that underflows.
        scale((rounding + largest * SLACK * FLOAT_LOSS) * SLACK, self.unit + col.unit)
            + f64::MIN_POSITIVE
    }
}

/// The worst of some lines' factors, each as a part of its line's given norm.
#[derive(Clone, Copy)]
pub(super) struct Relative {
    pub worst: Factors,
    /// No line's norm is below 2 to this power. `None` if there are only lines of zeros.
    least_exponent: Option<i32>,
    /// Some line may be too small for its errors to be compared with it.
    has_unknown_norm: bool,
}

impl Relative {
    /// That of no lines.
    pub const NONE: Self = Self {
        worst: Factors { unit: 0, ..Factors::ZERO },
        least_exponent: None,
        has_unknown_norm: false,
    };

    #[inline(always)]
    pub fn of(line: &Factors) -> Self {
        if line.most_given == 0.0 {
            return Self::NONE;
        }
        if line.least_given < LEAST_KNOWN_NORM {
            return Self { has_unknown_norm: true, ..Self::NONE };
        }
        let norm = line.least_given.min(1.0 / LEAST_KNOWN_NORM);
        Self {
            worst: line.rescaled(SLACK / norm, 0),
            least_exponent: Some(exponent_above(norm) - 1 + line.unit),
            has_unknown_norm: false,
        }
    }

    /// That of both sets of lines together.
    #[inline(always)]
    pub fn merge(self, other: Self) -> Self {
        let least_exponent = match (self.least_exponent, other.least_exponent) {
            (Some(one), Some(other)) => Some(one.min(other)),
            (one, other) => one.or(other),
        };
        Self {
            worst: self.worst.max(other.worst),
            least_exponent,
            has_unknown_norm: self.has_unknown_norm || other.has_unknown_norm,
        }
    }

    /// The most that an entry's error can be, as a part of its row's norm times its column's, where
    /// these are the rows. Underflow is left out.
    pub fn error(&self, col: &Factors, terms: f64) -> f64 {
        if self.has_unknown_norm {
            return f64::INFINITY;
        }
        let rounding = self.worst.rounding(col, terms);
        // By Cauchy–Schwarz the terms' magnitudes add up to no more than the given norms' product.
        (rounding + (1.0 + rounding) * SLACK * FLOAT_LOSS) * SLACK
    }
}

/// The digits that a relative error leaves.
pub(super) fn digits_of(error: f64) -> u32 {
    -(error * SLACK).log10() as u32
}

/// The factors of every row, or of every column, in any form from which they can be had one by one.
pub(super) trait Lines: Send + Sync + UnwindSafe + RefUnwindSafe {
    fn count(&self) -> usize;
    fn line(&self, index: usize) -> Factors;
}

impl Lines for Vec<Factors> {
    fn count(&self) -> usize {
        self.len()
    }

    fn line(&self, index: usize) -> Factors {
        self[index]
    }
}

/// One side's lines, with what is derived from them. Those of a placed matrix serve many products.
pub(super) struct SideFactors {
    lines: Box<dyn Lines>,
    /// The largest of each factor.
    pub worst: Factors,
    relative: OnceLock<Relative>,
}

impl SideFactors {
    pub fn new(lines: Vec<Factors>) -> Arc<Self> {
        let worst = lines.iter().copied().fold(Factors::ZERO, Factors::max);
        Arc::new(Self { lines: Box::new(lines), worst, relative: OnceLock::new() })
    }

    /// The factors of lines whose worst and relative sizes are known, so that none is read now.
    pub fn summed_up(lines: impl Lines + 'static, worst: Factors, relative: Relative) -> Arc<Self> {
        Arc::new(Self { lines: Box::new(lines), worst, relative: relative.into() })
    }

    pub fn lines(&self) -> impl Iterator<Item = Factors> {
        (0..self.lines.count()).map(|index| self.lines.line(index))
    }

    fn relative(&self) -> &Relative {
        let each = self.lines().map(|line| Relative::of(&line));
        self.relative.get_or_init(|| each.fold(Relative::NONE, Relative::merge))
    }
}

impl PartialEq for SideFactors {
    fn eq(&self, other: &Self) -> bool {
        self.lines().eq(other.lines())
    }
}

/// A rigorous, absolute bound for each entry of a product. It tells the sizes of the inputs' lines,
/// so `Debug` shows only the largest.
#[derive(Clone, PartialEq)]
pub struct ErrorBounds {
    rows: usize,
    cols: usize,
    /// The factors of the rows and of the columns. An exact product has none.
    factors: Option<[Arc<SideFactors>; 2]>,
    /// How many products are summed for each entry.
    terms: f64,
    /// What is added to every entry's bound.
    floor: f64,
    largest: f64,
}

impl ErrorBounds {
    /// The bounds of a product with no error.
    pub fn exact(rows: usize, cols: usize) -> Self {
        Self { rows, cols, factors: None, terms: 0.0, floor: 0.0, largest: 0.0 }
    }

    /// The bounds of a product whose entries are sums of `terms` products.
    pub(super) fn new(rows: Arc<SideFactors>, cols: Arc<SideFactors>, terms: usize) -> Self {
        let terms = terms as f64;
        let largest = rows.worst.times(&cols.worst, terms);
        Self {
            rows: rows.lines.count(),
            cols: cols.lines.count(),
            factors: Some([rows, cols]),
            terms,
            floor: 0.0,
            largest,
        }
    }

    /// The same bounds with `floor` added to each.
    pub(super) fn raised_by(self, floor: f64) -> Self {
        Self { floor: self.floor + floor, largest: self.largest + floor, ..self }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    /// One bound that holds for every entry.
    pub fn largest(&self) -> f64 {
        self.largest
    }

    /// The bound on one entry.
    pub fn at(&self, row: usize, col: usize) -> f64 {
        let bound = |[rows, cols]: &[Arc<SideFactors>; 2]| {
            rows.lines.line(row).times(&cols.lines.line(col), self.terms) + self.floor
        };
        self.factors.as_ref().map_or(0.0, bound).min(self.largest)
    }

    /// The bound on every entry, in the shape of the product.
    pub fn to_matrix(&self) -> NumberMatrix {
        let mut bounds = sdmm_algebra::zeroed(self.rows * self.cols);
        for (row, bounds) in bounds.chunks_mut(self.cols).enumerate() {
            bounds.iter_mut().enumerate().for_each(|(col, bound)| *bound = self.at(row, col));
        }
        NumberMatrix::new(self.rows, self.cols, Values::Float(bounds))
            .expect("it has the shape of a product")
    }

    /// The bounds of the transposed product.
    pub fn transposed(&self) -> Self {
        let factors = self.factors.clone().map(|[rows, cols]| [cols, rows]);
        Self { rows: self.cols, cols: self.rows, factors, ..*self }
    }

    /// Every entry's error is at most 10^−digits of its row's norm times its column's. Lines of
    /// zeros do not count. `None` if the product is exact.
    pub fn digits(&self) -> Option<u32> {
        self.relative_error().map(digits_of)
    }

    /// The most that an entry's error can be, as a part of its row's norm times its column's.
    /// `None` if the product is exact.
    pub(super) fn relative_error(&self) -> Option<f64> {
        let [rows, cols] = self.factors.as_ref().filter(|_| self.largest > 0.0)?;
        let row = rows.relative();
        let col = cols.relative();
        let least_exponents = row.least_exponent.zip(col.least_exponent);
        let Some((least_row, least_col)) = least_exponents.filter(|_| !col.has_unknown_norm) else {
            return Some(f64::INFINITY);
        };
        let underflow = scale(f64::MIN_POSITIVE + self.floor, -least_row - least_col);
        Some(row.error(&col.worst, self.terms) + underflow)
    }

    /// Whether an entry of the result, or its bound, might be past the largest float.
    pub(super) fn could_overflow(&self) -> bool {
        self.factors.as_ref().is_some_and(|[rows, cols]| {
            let unit = rows.worst.unit + cols.worst.unit;
            !(scale(rows.worst.reach(&cols.worst) * SLACK, unit) + self.largest).is_finite()
        })
    }
}

impl fmt::Debug for ErrorBounds {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ErrorBounds({}x{}, at most {:e})", self.rows, self.cols, self.largest)
    }
}
