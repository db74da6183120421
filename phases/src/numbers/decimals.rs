//! One side's decimals as integers: each row of A, or column of B, has its own power of two.

use std::sync::Arc;

use sdmm_algebra::Field;
use sdmm_schemes::Side;

use super::bounds::{Factors, SideFactors};
use super::floats::{
    LEAST_EXPONENT, ROUNDER_RANGE, SLACK, exponent_above, nearest_integer, nearest_word,
    power_of_two, scale,
};
use super::integers::{lift, write_signed};
use super::lines::{LineSizes, measure};
use super::{NumberError, NumberMatrix, Position, Values};

/// The largest norm to which a line is scaled, since its entries must fit an `i128`.
const LARGEST_NORM: f64 = (1u128 << 126) as f64;

/// One side of a product as floats, with the sizes of its lines: the rows of A, or the columns of
/// B.
pub(super) struct Decimals {
    matrix: NumberMatrix,
    side: Side,
    lines: Vec<LineSizes>,
}

/// The scales of one side's lines, and what rounding under them loses.
#[derive(Clone)]
pub(super) struct Fit {
    /// Each line is multiplied by 2 to this power, and rounded.
    pub exponents: Arc<[i32]>,
    /// What each line adds to the error bounds.
    pub factors: Arc<SideFactors>,
    /// An upper bound on the Euclidean norm of every line once it is scaled and rounded, and at least
    /// 1.
    pub scaled_norm: f64,
}

impl Decimals {
    /// Measures a matrix. It is refused if an entry is not finite as a float.
    pub fn new(matrix: &NumberMatrix, side: Side) -> Result<Self, NumberError> {
        let matrix = match matrix.values() {
            Values::Float(_) => matrix.clone(),
            integers => matrix.with_values(Values::Float(integers.to_floats().into_owned())),
        };
        let values = matrix.values().to_floats();
        let lines = measure(&values, matrix.cols(), side).ok_or_else(|| {
            let index = values.iter().position(|x| !x.is_finite()).unwrap_or(0);
            NumberError::NotFinite(Position::of(side, matrix.cols(), index))
        })?;
        Ok(Self { matrix, side, lines })
    }

    /// How many entries one line has.
    pub fn terms(&self) -> usize {
        if self.side == Side::A { self.matrix.cols() } else { self.matrix.rows() }
    }

    /// The largest scales, up to those that are exact, that keep every line's norm within `limit`.
    /// `None` if rounding alone would take up too much of it.
    pub fn fit(&self, limit: f64) -> Option<Fit> {
        let limit = limit.min(LARGEST_NORM);
        let rounding = (self.terms() as f64).sqrt() / 2.0 * SLACK;
        let mut exponents = Vec::with_capacity(self.lines.len());
        let mut factors = Vec::with_capacity(self.lines.len());
        let mut scaled_norm = 1f64;
        for line in &self.lines {
            let unit = line.high;
            // A number that was read as a float may have been below the least one.
            let mut step =
                if self.matrix.is_rounded() { scale(1.0, LEAST_EXPONENT - unit) } else { 0.0 };
            let mut exponent = -line.low;
            let mut norm = line.norm(exponent);
            if norm > limit {
                if limit < 4.0 * rounding {
                    return None;
                }
                exponent = exponent_above((limit - rounding) / line.norm(-unit)) - 1 - unit;
                norm = line.norm(exponent) + rounding;
                step += scale(0.5, -exponent - unit);
            }
            scaled_norm = scaled_norm.max(norm);
            exponents.push(exponent);
            factors.push(Factors::of_given(unit, line.sum, line.norm(-unit), step, self.terms()));
        }
        let fit =
            Fit { exponents: exponents.into(), factors: SideFactors::new(factors), scaled_norm };
        (scaled_norm <= limit).then_some(fit)
    }

    /// The entries under the scales of `fit`, which must be from these decimals.
    pub fn scaled(&self, fit: &Fit, field: Field) -> Scaled {
        let is_quick = |p: &u64| {
            fit.scaled_norm < ROUNDER_RANGE.min(*p as f64)
                && fit.exponents.iter().all(|exponent| exponent.abs() <= 1000)
        };
        Scaled {
            matrix: self.matrix.clone(),
            side: self.side,
            exponents: fit.exponents.clone(),
            field,
            quick_modulus: field.as_word().map(|word| word.modulus()).filter(is_quick),
        }
    }
}

/// Decimals that become residues when they are asked for.
#[derive(Clone)]
pub(crate) struct Scaled {
    matrix: NumberMatrix,
    side: Side,
    /// Each line is multiplied by 2 to this power, and rounded.
    exponents: Arc<[i32]>,
    field: Field,
    /// The modulus, if one multiplication and one addition make each entry an integer below it.
    quick_modulus: Option<u64>,
}

impl Scaled {
    /// Fills `out` with the residues of one row, from column `col` on.
    pub fn write(&self, row: usize, col: usize, out: &mut [u64]) {
        let values = self.matrix.values().to_floats();
        let cols = self.matrix.cols();
        let values = &values[row * cols..][col..cols];
        match (self.quick_modulus, self.side) {
            (Some(p), Side::A) => {
                let factor = power_of_two(self.exponents[row]);
                for (out, x) in out.iter_mut().zip(values) {
                    *out = lift(nearest_word(x * factor), p);
                }
            }
            (Some(p), Side::B) => {
                for ((out, x), &exponent) in out.iter_mut().zip(values).zip(&self.exponents[col..])
                {
                    *out = lift(nearest_word(x * power_of_two(exponent)), p);
                }
            }
            (None, side) => {
                let scaled = values.iter().zip(col..).map(|(&x, col)| {
                    let line = if side == Side::A { row } else { col };
                    nearest_integer(scale(x, self.exponents[line]))
                });
                write_signed(self.field, scaled, out);
            }
        }
    }
}
