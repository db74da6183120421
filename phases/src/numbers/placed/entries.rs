//! A placed matrix's entries, on their way into the field and back out of it.

use num_bigint::BigInt;
use sdmm_algebra::{Field, Matrix, Scratch, vectorised};
use zeroize::Zeroizing;

use super::tally::fingerprint;
use super::{Held, PlacedNumbers};
use crate::numbers::floats::{ROUNDER_RANGE, nearest_integer, nearest_word, power_of_two, scale};
use crate::numbers::integers::{self, lift, write_big, write_signed};
use crate::numbers::{NumberError, NumberMatrix, RowBand, Values};

/// Units within 2 to ± this power can be taken off by multiplying floats.
const QUICK_EXPONENT: i32 = 900;

impl PlacedNumbers {
    /// Writes the residues of `band`, which holds the stored rows from `top` on, to the start of
    /// `out`. The rows must be among those that were surveyed last, and may come in any order. It
    /// fails only if they are not what was surveyed.
    pub fn embed(&self, band: RowBand, top: usize, out: &mut [u64]) -> Result<(), NumberError> {
        let surveyed = self.surveyed.as_ref().expect("rows are embedded after their survey");
        let fingerprints = &surveyed.each[top - surveyed.top..][..band.rows()];
        let row_words = self.cols() * self.field.width();
        let out = &mut out[..band.rows() * row_words];
        if band.cols() != self.cols() || band.is_rounded() && !self.sizes.is_rounded {
            return Err(NumberError::SourceChanged);
        }

        let rounder = (self.held == Held::Decimals).then(|| Rounder::new(self));
        let mut buffer = Scratch::zeroed(self.cols());
        for (row, out) in out.chunks_mut(row_words).enumerate() {
            let values = band.floats(row, &mut buffer);
            let is_same = fingerprint(values) == fingerprints[row]
                && (self.held != Held::Residues || self.are_residues(band, row, values));
            if !is_same {
                return Err(NumberError::SourceChanged);
            }
            match &rounder {
                Some(rounder) => rounder.write(top + row, values, out),
                None => band.write_whole(row, self.field, out),
            }
        }
        Ok(())
    }

    /// Whether a row whose floats were those of residues is one of residues. Only an entry that
    /// rounds to the same float as the modulus can have changed unseen.
    fn are_residues(&self, band: RowBand, row: usize, values: &[f64]) -> bool {
        let least_suspect = power_of_two(53.max(self.field.bits() as i32 - 1));
        let mut suspects = (0..values.len()).filter(|&col| values[col] >= least_suspect).peekable();
        suspects.peek().is_none() || {
            let modulus = self.field.modulus();
            suspects.all(|col| band.whole_magnitude(row, col) < modulus)
        }
    }

    /// The numbers that `residues` stand for, which are the stored rows from `top` on, deleted or not.
    /// Integers are exact, and decimals are as they were rounded.
    pub fn restore_rows(&self, top: usize, residues: Matrix) -> NumberMatrix {
        let rows = residues.rows();
        assert!(residues.field() == self.field && residues.cols() == self.cols());
        let values = match self.held {
            Held::Residues => integers::residues(residues),
            Held::Integers => integers::centred(residues),
            Held::WholeDecimals | Held::Decimals => {
                let mut floats = integers::centred_floats(residues);
                for (floats, row) in floats.chunks_mut(self.cols()).zip(&self.sizes.rows[top..]) {
                    let unit = i32::from(row.unit) - self.precision;
                    for (x, column) in floats.iter_mut().zip(self.sizes.columns.iter()) {
                        // Rounding may have taken an entry just past the largest float.
                        *x = scale(*x, unit + column.unit).clamp(f64::MIN, f64::MAX);
                    }
                }
                Values::Float(floats)
            }
        };
        NumberMatrix::new(rows, self.cols(), values).expect("a band is within the limit on entries")
    }

    /// Writes to `out` the residues in `field` of the integers that `residues` stand for in this
    /// matrix's own field. [`Self::in_field`] must have accepted that field.
    pub fn move_residues(&self, residues: &[u64], field: Field, out: &mut [u64]) {
        let count = residues.len() / self.field.width();
        let out = &mut out[..count * field.width()];
        if field == self.field {
            return out.copy_from_slice(residues);
        }
        if let Some(p) = self.field.as_word().map(|word| word.modulus()) {
            let values = residues.iter().map(|&x| i128::from(integers::centre(x, p)));
            return write_signed(field, values, out);
        }
        let values = integers::centred(Matrix::from_words(self.field, 1, count, residues.into()));
        let values: &[BigInt] = &values.to_integers().unwrap_or_default();
        write_big(field, values, out);
    }
}

/// Scales and rounds rows of decimals.
struct Rounder<'a> {
    numbers: &'a PlacedNumbers,
    /// The modulus and the inverses of the columns' units, if two multiplications and an addition
    /// make an entry an integer below that modulus.
    quick: Option<(u64, Zeroizing<Vec<f64>>)>,
}

impl<'a> Rounder<'a> {
    fn new(numbers: &'a PlacedNumbers) -> Self {
        let columns = &numbers.sizes.columns;
        let largest = numbers.sizes.row_summary().largest_norm * power_of_two(numbers.precision);
        let is_quick = largest < ROUNDER_RANGE && columns.iter().all(|c| c.unit >= -QUICK_EXPONENT);
        let factors = || Zeroizing::new(columns.iter().map(|c| power_of_two(-c.unit)).collect());
        let word = numbers.field.as_word().filter(|_| is_quick);
        Self { numbers, quick: word.map(|word| (word.modulus(), factors())) }
    }

    /// Fills `out` with the residues of a stored row whose entries are `values`.
    fn write(&self, row: usize, values: &[f64], out: &mut [u64]) {
        let PlacedNumbers { field, precision, sizes, .. } = self.numbers;
        let unit = i32::from(sizes.rows[row].unit);
        match &self.quick {
            Some((p, col_factors)) if unit.abs() <= QUICK_EXPONENT => {
                let row_factor = power_of_two(precision - unit);
                let p = *p;
                vectorised(
                    #[inline(always)]
                    || {
                        for ((out, x), col_factor) in
                            out.iter_mut().zip(values).zip(col_factors.iter())
                        {
                            *out = lift(nearest_word(x * col_factor * row_factor), p);
                        }
                    },
                );
            }
            _ => {
                let entries = values.iter().zip(sizes.columns.iter());
                let scaled = entries.map(|(&x, column)| scale(x, precision - unit - column.unit));
                write_signed(*field, scaled.map(nearest_integer), out);
            }
        }
    }
}
