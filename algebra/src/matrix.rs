//! A dense row-major matrix over a field.

use std::fmt;
use std::ops::Range;

use zeroize::Zeroize;

use crate::field::Field;
use crate::memory::{give_back, wipe, wiping_stack, zeroed};
use crate::scalar::Scalar;

/// A dense row-major matrix of residues. Its `Debug` output shows the shape only, because most
/// matrices here are secret.
#[derive(Clone, PartialEq, Eq)]
pub struct Matrix {
    field: Field,
    rows: usize,
    cols: usize,
    words: Vec<u64>,
}

impl Matrix {
    pub fn zeros(field: Field, rows: usize, cols: usize) -> Self {
        Self { field, rows, cols, words: zeroed(rows * cols * field.width()) }
    }

    /// Takes the rows one after another. The caller keeps every element below the modulus.
    pub fn from_words(field: Field, rows: usize, cols: usize, words: Vec<u64>) -> Self {
        assert_eq!(words.len(), rows * cols * field.width());
        Self { field, rows, cols, words }
    }

    /// The matrix whose entries `entry` gives from their row and column, in row-major order.
    pub fn from_fn(
        field: Field,
        rows: usize,
        cols: usize,
        mut entry: impl FnMut(usize, usize) -> Scalar,
    ) -> Self {
        let mut matrix = Self::zeros(field, rows, cols);
        for row in 0..rows {
            (0..cols).for_each(|col| matrix.set(row, col, entry(row, col)));
        }
        matrix
    }

    pub fn identity(field: Field, size: usize) -> Self {
        Self::from_fn(field, size, size, |row, col| Scalar::word((row == col).into()))
    }

    pub fn field(&self) -> Field {
        self.field
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    /// The rows one after another, with [`Field::width`] words for each entry.
    pub fn words(&self) -> &[u64] {
        &self.words
    }

    /// [`Self::words`], to write to. The caller keeps every element below the modulus.
    pub fn words_mut(&mut self) -> &mut [u64] {
        &mut self.words
    }

    /// [`Self::words`] as little-endian bytes.
    pub fn bytes(&self) -> &[u8] {
        bytemuck::cast_slice(&self.words)
    }

    /// [`Self::bytes`], to write to. The caller checks the result with [`Field::are_residues`].
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        bytemuck::cast_slice_mut(&mut self.words)
    }

    /// Leaves the matrix with no rows, and returns its memory to the system at once.
    pub fn discard(&mut self) {
        give_back(&mut std::mem::take(&mut self.words));
        self.rows = 0;
    }

    pub fn into_words(self) -> Vec<u64> {
        self.words
    }

    /// The words of one row.
    pub fn row(&self, row: usize) -> &[u64] {
        let length = self.cols * self.field.width();
        &self.words[row * length..][..length]
    }

    /// The words of one row, to write to.
    pub fn row_mut(&mut self, row: usize) -> &mut [u64] {
        let length = self.cols * self.field.width();
        &mut self.words[row * length..][..length]
    }

    pub fn get(&self, row: usize, col: usize) -> Scalar {
        match self.field.width() {
            1 => Scalar::word(self.row(row)[col]),
            width => Scalar::from_words(&self.row(row)[col * width..][..width]),
        }
    }

    pub fn set(&mut self, row: usize, col: usize, value: Scalar) {
        match self.field.width() {
            1 => self.row_mut(row)[col] = value.0[0],
            width => self.row_mut(row)[col * width..][..width].copy_from_slice(&value.0),
        }
    }

    /// The entries of one row.
    pub fn row_scalars(&self, row: usize) -> impl Iterator<Item = Scalar> + '_ {
        (0..self.cols).map(move |col| self.get(row, col))
    }

    pub fn is_zero(&self) -> bool {
        self.words.iter().all(|&word| word == 0)
    }

    pub fn transposed(&self) -> Self {
        let mut out = Self::zeros(self.field, self.cols, self.rows);
        if self.rows == 1 || self.cols == 1 {
            out.words.copy_from_slice(&self.words);
            return out;
        }
        wiping_stack(|| match self.field.width() {
            1 => transpose::<1>(&self.words, self.rows, self.cols, &mut out.words),
            _ => transpose::<4>(&self.words, self.rows, self.cols, &mut out.words),
        });
        out
    }

    /// A copy of the listed rows, in the list's order.
    pub fn select_rows(&self, rows: &[usize]) -> Self {
        let words = Vec::from_iter(rows.iter().map(|&row| self.row(row))).concat();
        Self { rows: rows.len(), words, ..*self }
    }

    /// A copy of the columns in this range.
    pub fn select_cols(&self, cols: Range<usize>) -> Self {
        Self::from_fn(self.field, self.rows, cols.len(), |row, col| self.get(row, cols.start + col))
    }
}

/// Writes the transpose of a matrix with entries of `WIDTH` words to `out`. It works in bands of
/// rows, so that each cache line is used whole while it is loaded.
fn transpose<const WIDTH: usize>(words: &[u64], rows: usize, cols: usize, out: &mut [u64]) {
    const BAND: usize = 32;
    let from = words.as_chunks::<WIDTH>().0;
    let to = out.as_chunks_mut::<WIDTH>().0;
    for top in (0..rows).step_by(BAND) {
        let height = BAND.min(rows - top);
        for col in 0..cols {
            for (row, entry) in to[col * rows + top..][..height].iter_mut().enumerate() {
                *entry = from[(top + row) * cols + col];
            }
        }
    }
}

impl Zeroize for Matrix {
    fn zeroize(&mut self) {
        wipe(&mut self.words);
    }
}

impl fmt::Debug for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Matrix({}x{} over {}, entries hidden)", self.rows, self.cols, self.field)
    }
}
