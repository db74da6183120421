//! A matrix of ordinary numbers.

use std::fmt;

use num_bigint::BigInt;

/// The most entries that one matrix may have: 8 GiB at a word each.
pub const MAX_ENTRIES: usize = 1 << 30;

/// Entries in row-major order.
#[derive(Clone, PartialEq)]
pub enum Values {
    Signed(Vec<i64>),
    Unsigned(Vec<u64>),
    Big(Vec<BigInt>),
    Float(Vec<f64>),
}

impl Values {
    fn count(&self) -> usize {
        match self {
            Self::Signed(values) => values.len(),
            Self::Unsigned(values) => values.len(),
            Self::Big(values) => values.len(),
            Self::Float(values) => values.len(),
        }
    }
}

#[derive(Clone, PartialEq)]
pub struct NumberMatrix {
    rows: usize,
    cols: usize,
    values: Values,
}

impl NumberMatrix {
    /// `None` unless there are `rows * cols` values, and from 1 to [`MAX_ENTRIES`] of them.
    pub fn new(rows: usize, cols: usize, values: Values) -> Option<Self> {
        let count = rows.checked_mul(cols)?;
        (count == values.count() && (1..=MAX_ENTRIES).contains(&count)).then_some(Self {
            rows,
            cols,
            values,
        })
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn cols(&self) -> usize {
        self.cols
    }

    pub fn values(&self) -> &Values {
        &self.values
    }

    pub fn into_values(self) -> Values {
        self.values
    }

    pub fn transposed(&self) -> Self {
        let values = match &self.values {
            Values::Signed(values) => Values::Signed(transpose(values, self.cols)),
            Values::Unsigned(values) => Values::Unsigned(transpose(values, self.cols)),
            Values::Big(values) => Values::Big(transpose(values, self.cols)),
            Values::Float(values) => Values::Float(transpose(values, self.cols)),
        };
        Self { rows: self.cols, cols: self.rows, values }
    }
}

fn transpose<T: Clone + Default>(values: &[T], cols: usize) -> Vec<T> {
    const BAND: usize = 16;
    let rows = values.len() / cols;
    let mut out = vec![T::default(); values.len()];
    for first in (0..rows).step_by(BAND) {
        for col in 0..cols {
            for row in first..rows.min(first + BAND) {
                out[col * rows + row] = values[row * cols + col].clone();
            }
        }
    }
    out
}

impl fmt::Debug for NumberMatrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Matrix({}x{}, entries hidden)", self.rows, self.cols)
    }
}
