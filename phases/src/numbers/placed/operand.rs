//! An operand of decimals on its way into the field: the matrix's units are folded into it, each
//! column is scaled to its room, and each entry is split into limbs.

use std::iter::repeat_with;
use std::ops::Range;

use sdmm_algebra::Matrix;
use sdmm_schemes::Side;
use zeroize::Zeroizing;

use super::accuracy::Split;
use crate::numbers::bounds::Factors;
use crate::numbers::floats::{
    LEAST_EXPONENT, ROUNDER_RANGE, SLACK, exponent_above, nearest_float, nearest_integer,
    nearest_word, scale,
};
use crate::numbers::integers::{lift, write_signed};
use crate::numbers::magnitude::Magnitude;
use crate::numbers::{NumberError, NumberMatrix, Position};

/// The fold of an operand's row that meets only zeros, and is left out.
pub(super) const LEFT_OUT: i16 = i16::MIN;
/// More than what underflow can take from a folded entry or from its square, in its column's unit.
const UNDERFLOW: f64 = 1e-140;

/// How the last limb is rounded.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Rounding {
    Nearest,
    /// No entry grows. An entry of the matrix at most doubles, so no term of a product is then off by
    /// more than its own size, and a report of 0 digits is true.
    TowardZero,
}

/// One column of a folded operand.
#[derive(Clone, Copy, Default)]
struct FoldedColumn {
    /// The folded entries are multiples of 2 to this power, and below 1 in magnitude. `None` if they
    /// are all zero.
    unit: Option<i32>,
    /// The first limb is the entries times 2 to this power, rounded.
    shift: i32,
    /// The folded entries' sum of magnitudes.
    sum: f64,
    /// The folded entries' Euclidean norm.
    norm: f64,
    /// The Euclidean norm of the column as it was given.
    given: Magnitude,
}

/// An operand whose rows have been multiplied by the units of the lines that they meet.
pub(super) struct FoldedOperand {
    /// The folded entries, row after row, each in its column's unit.
    entries: Zeroizing<Vec<f64>>,
    columns: Vec<FoldedColumn>,
    /// The entries are only the floats nearest to the numbers meant.
    is_rounded: bool,
    split: Split,
}

impl FoldedOperand {
    /// Multiplies each row by 2 to the power of its fold, which is never above 0, and scales each
    /// column to the room that the split gives it.
    pub fn new(operand: &NumberMatrix, folds: &[i16], split: Split) -> Result<Self, NumberError> {
        let cols = operand.cols();
        let mut entries = Zeroizing::new(operand.values().to_floats().into_owned());
        if let Some(index) = entries.iter().position(|x| !x.is_finite()) {
            return Err(NumberError::NotFinite(Position::of(Side::B, cols, index)));
        }

        // The exponents above each column's largest entry, as it was given and once it is folded.
        let mut tops = vec![[i32::MIN; 2]; cols];
        for (row, &fold) in entries.chunks(cols).zip(folds) {
            for ([given, folded], &x) in tops.iter_mut().zip(row).filter(|(_, x)| **x != 0.0) {
                let top = exponent_above(x);
                *given = top.max(*given);
                if fold != LEFT_OUT {
                    *folded = (top + i32::from(fold)).max(*folded);
                }
            }
        }
        let units: Vec<_> = tops.iter().map(|tops| tops.map(|top| top.max(-10_000))).collect();

        let mut totals = Zeroizing::new(vec![[0.0; 4]; cols]);
        for (row, &fold) in entries.chunks_mut(cols).zip(folds) {
            for ((x, [given_unit, unit]), totals) in
                row.iter_mut().zip(&units).zip(totals.iter_mut())
            {
                if *x == 0.0 {
                    continue;
                }
                let [given_squares, largest, sum, squares] = totals;
                *given_squares += scale(*x, -given_unit).powi(2);
                *x = if fold == LEFT_OUT { 0.0 } else { scale(*x, i32::from(fold) - unit) };
                *largest = if *largest > x.abs() { *largest } else { x.abs() };
                *sum += x.abs();
                *squares += *x * *x;
            }
        }
        let column = |(&[given_unit, unit], totals): (&[i32; 2], &[f64; 4])| {
            let [given_squares, largest, sum, squares] = *totals;
            let given = Magnitude::of(given_squares.sqrt()).scaled(given_unit);
            if largest == 0.0 {
                return FoldedColumn { given, ..FoldedColumn::default() };
            }
            let norm = squares.sqrt() * SLACK;
            let growth = (split.room.norm / norm).max(split.room.entry / (largest * SLACK));
            let shift = exponent_above(growth) - 1;
            FoldedColumn { unit: Some(unit), shift, sum: sum * SLACK, norm, given }
        };
        let columns = units.iter().zip(totals.iter()).map(column).collect();
        Ok(Self { entries, columns, is_rounded: operand.is_rounded(), split })
    }

    /// For each column, the exponent of the power of two that its last limb counts.
    pub fn exponents(&self) -> Vec<i32> {
        let exponent = |column: &FoldedColumn| column.unit.unwrap_or(0) - column.shift;
        self.columns.iter().map(|column| exponent(column) - self.split.later_bits()).collect()
    }

    /// An upper bound on the sum of magnitudes of any column as it was given.
    pub fn largest_given_sum(&self) -> Magnitude {
        let terms = (self.entries.len() / self.columns.len()) as f64;
        let norms = self.columns.iter().map(|column| column.given);
        norms.fold(Magnitude::ZERO, Magnitude::max) * (terms.sqrt() * SLACK)
    }

    /// Each column's factors, if the entries are rounded in this way, and whether all are exact.
    pub fn factors(&self, rounding: Rounding) -> (Vec<Factors>, bool) {
        let cols = self.columns.len();
        let last_scales = self.last_scales();
        let mut moves = vec![[0.0; 2]; cols];
        for row in self.entries.chunks(cols) {
            for ((x, scale), [largest, squares]) in row.iter().zip(&last_scales).zip(&mut moves) {
                let scaled = x * scale;
                let moved = (scaled - round(scaled, rounding)).abs();
                *largest = if *largest > moved { *largest } else { moved };
                *squares += moved * moved;
            }
        }
        let is_exact = moves.iter().all(|[largest, _]| *largest == 0.0);

        let root_terms = ((self.entries.len() / cols) as f64).sqrt();
        let factors =
            |((column, last_scale), [largest, squares]): ((&FoldedColumn, f64), [f64; 2])| {
                // A number that was read as a float may have been below the least one.
                let least_unit = self.is_rounded.then_some(LEAST_EXPONENT);
                // A column that meets only zeros still has a norm that errors are compared with.
                let unit = column.unit.or(column.given.exponent()).max(least_unit);
                let Some(unit) = unit else { return Factors::ZERO };
                let in_unit = |size: f64| scale(size, column.unit.unwrap_or(unit) - unit);
                let unseen = UNDERFLOW + least_unit.map_or(0.0, |least| scale(1.0, least - unit));
                let given = column.given.scaled(-unit).to_float().min(1e150);
                Factors {
                    unit,
                    sum: in_unit(column.sum),
                    norm: in_unit(column.norm),
                    step: in_unit(largest / last_scale) + unseen,
                    drift: (in_unit(squares.sqrt() / last_scale) + unseen * root_terms) * SLACK,
                    least_given: given / SLACK,
                    most_given: given * SLACK,
                }
            };
        (self.columns.iter().zip(last_scales).zip(moves).map(factors).collect(), is_exact)
    }

    /// For each column, what its entries are multiplied by to count in last limbs.
    fn last_scales(&self) -> Vec<f64> {
        self.columns
            .iter()
            .map(|column| scale(1.0, column.shift + self.split.later_bits()))
            .collect()
    }

    /// Writes the residues to `out`, which is all zeros. Each entry's parts lie side by side, and
    /// each part's limbs. The operand's rows go to `runs`.
    pub fn write(mut self, rounding: Rounding, runs: &[Range<usize>], out: &mut Matrix) {
        let cols = self.columns.len();
        if rounding == Rounding::TowardZero {
            let last_scales = self.last_scales();
            for (x, scale) in self.entries.iter_mut().zip(last_scales.iter().cycle()) {
                *x = (*x * scale).trunc() / scale;
            }
        }
        let field = out.field();
        let first_scales: Vec<_> = self.columns.iter().map(|c| scale(1.0, c.shift)).collect();
        let Split { room, parts, limbs } = self.split;
        let limb_scale = scale(1.0, room.limb_bits);
        let is_quick = limbs == 1 && room.norm.max(room.entry) < ROUNDER_RANGE;
        let quick_modulus = field.as_word().map(|word| word.modulus()).filter(|_| is_quick);

        let row_words = out.cols() * field.width();
        let part_words = limbs * field.width();
        let mut rest = &self.entries[..];
        for run in runs {
            let entries = rest.split_off(..run.len() * cols).expect("the runs hold the rows");
            let scaled =
                entries.iter().zip(first_scales.iter().cycle()).map(|(x, scale)| x * scale);
            let out = &mut out.words_mut()[run.start * row_words..run.end * row_words];
            if let Some(p) = quick_modulus {
                out.iter_mut().zip(scaled).for_each(|(out, x)| *out = lift(nearest_word(x), p));
                continue;
            }
            for (index, (out, mut left)) in
                out.chunks_mut(parts * part_words).zip(scaled).enumerate()
            {
                let part = if parts == 1 { 0 } else { (run.start + index / cols) % parts };
                let next_limb = || {
                    let limb = nearest_float(left);
                    left = (left - limb) * limb_scale;
                    nearest_integer(limb)
                };
                write_signed(
                    field,
                    repeat_with(next_limb),
                    &mut out[part * part_words..][..part_words],
                );
            }
        }
    }
}

/// The whole number that x is rounded to.
#[inline(always)]
fn round(x: f64, rounding: Rounding) -> f64 {
    match rounding {
        Rounding::Nearest => nearest_float(x),
        Rounding::TowardZero => x.trunc(),
    }
}
