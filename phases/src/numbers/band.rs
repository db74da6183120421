//! Some rows of a matrix, borrowed, and read one at a time whatever kind of number they hold.

use std::ops::Range;

use num_bigint::{BigInt, BigUint};
use num_traits::{FromPrimitive, ToPrimitive};
use sdmm_algebra::{Field, vectorised};

use super::integers::{lift, write_big, write_signed};
use super::{NumberMatrix, Values};

/// Consecutive whole rows of a [`NumberMatrix`], which are not copied.
#[derive(Clone, Copy)]
pub struct RowBand<'a> {
    matrix: &'a NumberMatrix,
    /// The matrix's row at which the band starts.
    top: usize,
    rows: usize,
}

impl NumberMatrix {
    /// These rows, with no copy made.
    pub fn band(&self, rows: Range<usize>) -> RowBand<'_> {
        assert!(rows.end <= self.rows(), "a band lies within its matrix");
        RowBand { matrix: self, top: rows.start, rows: rows.len() }
    }
}

impl<'a> From<&'a NumberMatrix> for RowBand<'a> {
    fn from(matrix: &'a NumberMatrix) -> Self {
        matrix.band(0..matrix.rows())
    }
}

impl<'a> RowBand<'a> {
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.matrix.cols()
    }

    /// Whether the entries are only the floats nearest to the numbers meant.
    pub(super) fn is_rounded(&self) -> bool {
        self.matrix.is_rounded()
    }

    /// Whether the entries are kept as floats, whole or not.
    pub(super) fn has_floats(&self) -> bool {
        matches!(self.matrix.values(), Values::Float(_) | Values::Float32(_))
    }

    /// The indices of one row's entries among the matrix's values.
    fn span(&self, row: usize) -> Range<usize> {
        (self.top + row) * self.cols()..(self.top + row + 1) * self.cols()
    }

    /// The floats nearest to one row. `buffer` is as long as a row, and holds them if they must be
    /// converted. An integer past their range becomes infinite.
    pub(super) fn floats<'b>(&self, row: usize, buffer: &'b mut [f64]) -> &'b [f64]
    where
        'a: 'b,
    {
        fn convert<T>(values: &[T], out: &mut [f64], to_float: impl Fn(&T) -> f64) {
            vectorised(
                #[inline(always)]
                || {
                    for (out, x) in out.iter_mut().zip(values) {
                        *out = to_float(x);
                    }
                },
            );
        }
        let span = self.span(row);
        match self.matrix.values() {
            Values::Float(values) => return &values[span],
            Values::Float32(values) => convert(&values[span], buffer, |&x| x.into()),
            Values::Int8(values) => convert(&values[span], buffer, |&x| x.into()),
            Values::Signed(values) => convert(&values[span], buffer, |&x| x as f64),
            Values::Unsigned(values) => convert(&values[span], buffer, |&x| x as f64),
            Values::Big(values) => {
                convert(&values[span], buffer, |x| x.to_f64().unwrap_or(f64::INFINITY));
            }
        }
        buffer
    }

    /// The exact magnitude of an entry that is a whole number.
    pub(super) fn whole_magnitude(&self, row: usize, col: usize) -> BigUint {
        let at = self.span(row).start + col;
        match self.matrix.values() {
            Values::Float(values) => BigUint::from_f64(values[at].abs()).unwrap_or_default(),
            Values::Float32(values) => BigUint::from_f32(values[at].abs()).unwrap_or_default(),
            Values::Int8(values) => values[at].unsigned_abs().into(),
            Values::Signed(values) => values[at].unsigned_abs().into(),
            Values::Unsigned(values) => values[at].into(),
            Values::Big(values) => values[at].magnitude().clone(),
        }
    }

    /// Fills `out` with the residues of one row, whose entries are whole and of magnitude below the
    /// modulus.
    pub(super) fn write_whole(&self, row: usize, field: Field, out: &mut [u64]) {
        fn write_words(field: Field, values: impl Iterator<Item = i64>, out: &mut [u64]) {
            match field.as_word().map(|word| word.modulus()) {
                Some(p) => vectorised(
                    #[inline(always)]
                    || {
                        for (out, x) in out.iter_mut().zip(values) {
                            *out = lift(x, p);
                        }
                    },
                ),
                None => write_signed(field, values.map(i128::from), out),
            }
        }
        fn write_floats(field: Field, values: impl Iterator<Item = f64> + Clone, out: &mut [u64]) {
            if values.clone().all(|x| x.abs() < i64::MAX as f64) {
                write_words(field, values.map(|x| x as i64), out);
            } else {
                let values: Vec<_> = values.filter_map(BigInt::from_f64).collect();
                write_big(field, &values, out);
            }
        }
        let span = self.span(row);
        match self.matrix.values() {
            Values::Float(values) => write_floats(field, values[span].iter().copied(), out),
            Values::Float32(values) => {
                write_floats(field, values[span].iter().map(|&x| x.into()), out);
            }
            Values::Int8(values) => write_words(field, values[span].iter().map(|&x| x.into()), out),
            Values::Signed(values) => write_words(field, values[span].iter().copied(), out),
            Values::Unsigned(values) => {
                write_signed(field, values[span].iter().map(|&x| x.into()), out);
            }
            Values::Big(values) => write_big(field, &values[span], out),
        }
    }
}
