//! Matrices of ordinary numbers.

use std::collections::HashMap;
use std::fmt;
use std::ops::RangeInclusive;
use std::path::Path;

use ark_std::rand::{Rng, SeedableRng};
use num_bigint::BigInt;
use rand_chacha::ChaCha8Rng;
use sdmm_formats::matrix_files::{self, Labels, MatrixFile};
use sdmm_phases::numbers::{MAX_ENTRIES, NumberMatrix, Values};
use sdmm_runtime::memory;

use crate::ReadOptions;
use crate::error::{Error, Result};

/// A matrix of integers or floats, in row-major order. `Debug` shows only its shape.
#[derive(Clone)]
pub struct Matrix(pub(crate) MatrixFile);

/// Matrices are equal if their entries are. Labels do not count.
impl PartialEq for Matrix {
    fn eq(&self, other: &Self) -> bool {
        self.numbers() == other.numbers()
    }
}

/// The operands as they are to be multiplied, and warnings on how they were matched.
pub(crate) fn aligned(a: &Matrix, b: &Matrix) -> Result<([Matrix; 2], Vec<String>)> {
    let a = a.clone().on_the_left();
    let mut b = b.clone();
    let mut warnings = vec![];
    if let Some((wanted, found)) = a.0.labels.cols.as_ref().zip(b.0.labels.rows.as_ref())
        && wanted != found
    {
        match order_of(wanted, found) {
            Some(order) => {
                b.0.matrix = b.0.matrix.select_rows(&order);
                b.0.labels.rows = Some(wanted.clone());
            }
            None => warnings.push(
                "A's column labels differ from B's row labels; they were matched by position"
                    .into(),
            ),
        }
    }
    Ok(([a, b], warnings))
}

/// Where each wanted label is among those found, if both are the same set with none repeated.
pub(crate) fn order_of(wanted: &[String], found: &[String]) -> Option<Vec<usize>> {
    let mut places: HashMap<&str, usize> =
        found.iter().map(|label| label.trim()).zip(0..).collect();
    let order: Vec<_> =
        wanted.iter().map(|label| places.remove(label.trim())).collect::<Option<_>>()?;
    (order.len() == found.len()).then_some(order)
}

/// The entries of a [`Matrix`], row after row.
#[derive(Clone, PartialEq)]
#[non_exhaustive]
pub enum Entries {
    /// An exact product has these if they all fit.
    Integers(Vec<i64>),
    /// Residues of a prime below 2^64 come as these.
    Unsigned(Vec<u64>),
    /// Integers of any length.
    BigIntegers(Vec<BigInt>),
    /// Decimals.
    Floats(Vec<f64>),
    /// Decimals as weights and embeddings are kept, which are placed with no wider copy. They are
    /// given back as [`Entries::Floats`].
    Floats32(Vec<f32>),
    /// Integers as quantised weights are kept, which are placed with no wider copy. They are given
    /// back as [`Entries::Integers`].
    Integers8(Vec<i8>),
}

impl fmt::Debug for Entries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Entries(hidden)")
    }
}

impl fmt::Debug for Matrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.numbers().fmt(f)
    }
}

impl Matrix {
    pub(crate) fn unlabelled(matrix: NumberMatrix) -> Self {
        Self(matrix.into())
    }

    /// The product of `a` and `b`, with the labels that carry over from them.
    pub(crate) fn product_of(matrix: NumberMatrix, a: &Self, b: &Self) -> Self {
        let labels = Labels { rows: a.0.labels.rows.clone(), cols: b.0.labels.cols.clone() };
        let is_vector = a.0.is_vector || b.0.is_vector;
        Self(MatrixFile { labels, is_vector, ..Self::unlabelled(matrix).0 })
    }

    /// Whole numbers, the same for the same seed. Callers bound the size.
    pub(crate) fn random(rows: usize, cols: usize, range: RangeInclusive<i64>, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let entries = (0..rows * cols).map(|_| rng.gen_range(range.clone())).collect();
        Self::from_integers(rows, cols, entries).expect("callers bound the size")
    }

    /// Whole numbers of any length, held in the narrowest kind that fits them all.
    pub(crate) fn narrowest(rows: usize, cols: usize, entries: Vec<BigInt>) -> Option<Self> {
        NumberMatrix::new(rows, cols, Values::narrowest(entries)).map(Self::unlabelled)
    }

    /// The same entries with two dimensions, even if they came as a 1-D array.
    pub(crate) fn two_dimensional(self) -> Self {
        Self(MatrixFile { is_vector: false, ..self.0 })
    }

    pub(crate) fn numbers(&self) -> &NumberMatrix {
        &self.0.matrix
    }

    /// The matrix as a left operand: as in NumPy, a 1-D array becomes a row.
    pub(crate) fn on_the_left(self) -> Self {
        let matrix = if self.0.is_vector { self.0.matrix.into_row() } else { self.0.matrix };
        Self(MatrixFile { matrix, ..self.0 })
    }

    /// What was skipped or assumed while its file was read, one short line each.
    pub fn notes(&self) -> &[String] {
        &self.0.notes
    }

    /// Fails unless there are `rows * cols` entries, and from 1 to 2^30 of them.
    pub fn new(rows: usize, cols: usize, entries: Entries) -> Result<Self> {
        let values = match entries {
            Entries::Integers(values) => Values::Signed(values),
            Entries::Unsigned(values) => Values::Unsigned(values),
            Entries::BigIntegers(values) => Values::Big(values),
            Entries::Floats(values) => Values::Float(values),
            Entries::Floats32(values) => Values::Float32(values),
            Entries::Integers8(values) => Values::Int8(values),
        };
        NumberMatrix::new(rows, cols, values).map(Self::unlabelled).ok_or_else(|| {
            Error::input(format!(
                "a {rows}x{cols} matrix needs exactly rows times columns entries, from 1 to {MAX_ENTRIES} of them"
            ))
        })
    }

    /// Fails if a matrix of this shape is past the limit on entries, or if this machine lacks the
    /// memory for it and for one copy. Ask before expanding a sparse matrix.
    pub fn check_size(rows: usize, cols: usize) -> Result<()> {
        let count = rows.saturating_mul(cols);
        if count > MAX_ENTRIES {
            return Err(Error::input(format!(
                "a {rows}x{cols} matrix is too large, over {MAX_ENTRIES} entries; split it"
            )));
        }
        Ok(memory::check("the matrix", 2 * 8 * count as u64)?)
    }

    /// Says that its floats are only the nearest to the numbers meant. They are then never taken
    /// for integers, and what they lost counts in a product's error bound.
    #[must_use]
    pub fn rounded(self) -> Self {
        Self(MatrixFile { matrix: self.0.matrix.into_rounded(), ..self.0 })
    }

    /// Names its rows and columns. If A's columns and B's rows have the same labels in any order,
    /// a product matches them by label. Fails unless there is one label for each.
    ///
    /// ```
    /// use sdmm::{Job, Matrix};
    ///
    /// let labels = |names: [&str; 2]| Some(names.map(String::from).to_vec());
    /// let a = Matrix::from_integers(1, 2, vec![1, 2])?.labelled(None, labels(["x", "y"]))?;
    /// let b = Matrix::from_integers(2, 1, vec![10, 1])?.labelled(labels(["y", "x"]), None)?;
    /// assert_eq!(Job::new().multiply(&a, &b)?.matrix().as_integers(), Some(&[21][..]));
    /// # Ok::<(), sdmm::Error>(())
    /// ```
    pub fn labelled(self, rows: Option<Vec<String>>, cols: Option<Vec<String>>) -> Result<Self> {
        let fits = |names: &Option<Vec<_>>, count| names.as_ref().is_none_or(|n| n.len() == count);
        if !(fits(&rows, self.rows()) && fits(&cols, self.cols())) {
            return Err(Error::input("give one label for each row or column, or none"));
        }
        Ok(Self(MatrixFile { labels: Labels { rows, cols }, is_vector: false, ..self.0 }))
    }

    /// The names of its rows, if it has any.
    pub fn row_labels(&self) -> Option<&[String]> {
        self.0.labels.rows.as_deref()
    }

    /// The names of its columns, if it has any.
    pub fn column_labels(&self) -> Option<&[String]> {
        self.0.labels.cols.as_deref()
    }

    /// [`Matrix::new`] for 64-bit integers.
    pub fn from_integers(rows: usize, cols: usize, entries: Vec<i64>) -> Result<Self> {
        Self::new(rows, cols, Entries::Integers(entries))
    }

    /// [`Matrix::new`] for floats.
    pub fn from_floats(rows: usize, cols: usize, entries: Vec<f64>) -> Result<Self> {
        Self::new(rows, cols, Entries::Floats(entries))
    }

    /// Reads a file in any of the formats, with no options. Labels are dropped, and a 1-D
    /// array becomes one column.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::unlabelled(ReadOptions::new().read(path)?.0.matrix))
    }

    /// Writes atomically, as `.csv`, `.tsv`, `.txt`, `.npy` or `.mtx`.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        Ok(matrix_files::write(path.as_ref(), self.numbers(), &self.0.labels, self.0.is_vector)?)
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.numbers().rows()
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.numbers().cols()
    }

    /// A transposed copy. As in NumPy, a 1-D array that [`ReadOptions`] read is its own transpose.
    pub fn transposed(&self) -> Self {
        if self.0.is_vector {
            return self.clone();
        }
        let Labels { rows, cols } = self.0.labels.clone();
        let unlabelled = Self::unlabelled(self.numbers().transposed()).0;
        Self(MatrixFile { labels: Labels { rows: cols, cols: rows }, ..unlabelled })
    }

    /// The entries, if they are [`Entries::Integers`].
    pub fn as_integers(&self) -> Option<&[i64]> {
        if let Values::Signed(values) = self.numbers().values() { Some(values) } else { None }
    }

    /// The float nearest to each entry.
    pub fn to_floats(&self) -> Vec<f64> {
        self.numbers().values().to_floats().into_owned()
    }

    /// The entries, whatever their kind.
    pub fn into_entries(self) -> Entries {
        match self.0.matrix.into_values() {
            Values::Signed(values) => Entries::Integers(values),
            Values::Unsigned(values) => Entries::Unsigned(values),
            Values::Big(values) => Entries::BigIntegers(values),
            Values::Float(values) => Entries::Floats(values),
            Values::Float32(values) => Entries::Floats(values.into_iter().map(f64::from).collect()),
            Values::Int8(values) => Entries::Integers(values.into_iter().map(i64::from).collect()),
        }
    }
}
