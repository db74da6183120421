//! A matrix of ordinary numbers.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use num_bigint::BigInt;
use num_traits::ToPrimitive;
use sdmm_schemes::MAX_ENTRIES;

use super::floats::is_surely_integer;

/// A matrix's entries, row after row, all of one kind.
#[derive(Clone, PartialEq)]
pub enum Values {
    /// Integers that all fit 64 bits with a sign.
    Signed(Vec<i64>),
    /// Integers from 0 to below 2^64, as residues of a one-word field are.
    Unsigned(Vec<u64>),
    /// Integers of any length.
    Big(Vec<BigInt>),
    /// 64-bit floats.
    Float(Vec<f64>),
    /// Floats as embeddings and model weights are kept, which are placed with no wider copy.
    Float32(Vec<f32>),
    /// Integers as quantised weights are kept, which are placed with no wider copy.
    Int8(Vec<i8>),
}

/// Makes values of the same kind from the old ones, by an expression that suits every kind.
macro_rules! rearranged {
    ($old:expr, |$values:ident| $new:expr) => {
        match $old {
            Values::Signed($values) => Values::Signed($new),
            Values::Unsigned($values) => Values::Unsigned($new),
            Values::Big($values) => Values::Big($new),
            Values::Float($values) => Values::Float($new),
            Values::Float32($values) => Values::Float32($new),
            Values::Int8($values) => Values::Int8($new),
        }
    };
}

impl Values {
    /// The float nearest to each entry. An integer past their range becomes infinite.
    pub fn to_floats(&self) -> Cow<'_, [f64]> {
        match self {
            Self::Signed(values) => values.iter().map(|&x| x as f64).collect(),
            Self::Unsigned(values) => values.iter().map(|&x| x as f64).collect(),
            Self::Big(values) => {
                values.iter().map(|x| x.to_f64().unwrap_or(f64::INFINITY)).collect()
            }
            Self::Float(values) => Cow::Borrowed(values),
            Self::Float32(values) => values.iter().map(|&x| f64::from(x)).collect(),
            Self::Int8(values) => values.iter().map(|&x| f64::from(x)).collect(),
        }
    }

    /// The same numbers as integers of any length, or `None` for floats.
    pub fn to_integers(&self) -> Option<Cow<'_, [BigInt]>> {
        match self {
            Self::Signed(values) => Some(values.iter().map(|&x| x.into()).collect()),
            Self::Unsigned(values) => Some(values.iter().map(|&x| x.into()).collect()),
            Self::Big(values) => Some(Cow::Borrowed(values)),
            Self::Int8(values) => Some(values.iter().map(|&x| x.into()).collect()),
            Self::Float(_) | Self::Float32(_) => None,
        }
    }

    /// Holds these integers in 64 bits each if they all fit, and else as they are.
    pub fn narrowest(values: Vec<BigInt>) -> Self {
        values
            .iter()
            .map(ToPrimitive::to_i64)
            .collect::<Option<_>>()
            .map_or(Self::Big(values), Self::Signed)
    }

    /// How many entries there are.
    fn count(&self) -> usize {
        match self {
            Self::Signed(values) => values.len(),
            Self::Unsigned(values) => values.len(),
            Self::Big(values) => values.len(),
            Self::Float(values) => values.len(),
            Self::Float32(values) => values.len(),
            Self::Int8(values) => values.len(),
        }
    }
}

/// A matrix of the user's numbers. A clone shares the entries, and `Debug` hides them.
#[derive(Clone)]
pub struct NumberMatrix {
    rows: usize,
    cols: usize,
    values: Arc<Values>,
    /// The floats were rounded from decimal text, or from longer floats.
    rounded: bool,
}

impl NumberMatrix {
    /// Makes a matrix of these values. `None` unless there are `rows * cols` of them, and from 1 to
    /// [`MAX_ENTRIES`].
    pub fn new(rows: usize, cols: usize, values: Values) -> Option<Self> {
        let count = rows.checked_mul(cols)?;
        (count == values.count() && (1..=MAX_ENTRIES).contains(&count)).then_some(Self {
            rows,
            cols,
            values: Arc::new(values),
            rounded: false,
        })
    }

    /// Marks floats as rounded from longer numbers, and so not exact even where whole.
    pub fn into_rounded(self) -> Self {
        Self { rounded: matches!(*self.values, Values::Float(_) | Values::Float32(_)), ..self }
    }

    /// Whether the entries are only the floats nearest to the numbers meant.
    pub fn is_rounded(&self) -> bool {
        self.rounded
    }

    /// Whether every entry is an integer, and not a float that only looks like one.
    pub(super) fn is_surely_integer(&self) -> bool {
        match self.values() {
            Values::Float(_) | Values::Float32(_) if self.rounded => false,
            Values::Float(values) => values.iter().all(|&x| is_surely_integer(x)),
            Values::Float32(values) => values.iter().all(|&x| is_surely_integer(x.into())),
            _ => true,
        }
    }

    /// A matrix of the same shape with these entries in place of its own.
    pub(super) fn with_values(&self, values: Values) -> Self {
        Self { values: Arc::new(values), ..*self }
    }

    /// The same numbers with 32-bit floats and 8-bit integers widened to 64 bits. Other kinds are
    /// shared and not copied.
    pub fn widened(&self) -> Self {
        match self.values() {
            Values::Float32(values) => {
                self.with_values(Values::Float(values.iter().map(|&x| x.into()).collect()))
            }
            Values::Int8(values) => {
                self.with_values(Values::Signed(values.iter().map(|&x| x.into()).collect()))
            }
            _ => self.clone(),
        }
    }

    /// The same entries in one row.
    pub fn into_row(self) -> Self {
        Self { rows: 1, cols: self.rows * self.cols, ..self }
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

    /// Gives up the entries, which are copied only if a clone shares them.
    pub fn into_values(self) -> Values {
        Arc::unwrap_or_clone(self.values)
    }

    /// A transposed copy.
    pub fn transposed(&self) -> Self {
        let values = rearranged!(self.values(), |values| transpose(values, self.cols));
        Self { rows: self.cols, cols: self.rows, ..self.with_values(values) }
    }

    /// A copy of these rows and columns. There is at least one of each.
    pub fn part(&self, rows: Range<usize>, cols: Range<usize>) -> Self {
        assert!(!rows.is_empty() && !cols.is_empty(), "a part is not empty");
        let values = rearranged!(self.values(), |values| {
            let pieces = rows.clone().map(|row| &values[row * self.cols..][cols.clone()]);
            pieces.collect::<Vec<_>>().concat()
        });
        Self { rows: rows.len(), cols: cols.len(), ..self.with_values(values) }
    }

    /// A copy of these rows, in this order. There is at least one, and none comes twice.
    pub fn select_rows(&self, rows: &[usize]) -> Self {
        let values = rearranged!(self.values(), |values| {
            rows.iter()
                .map(|row| &values[row * self.cols..][..self.cols])
                .collect::<Vec<_>>()
                .concat()
        });
        Self { rows: rows.len(), ..self.with_values(values) }
    }

    /// A copy of these columns, in this order. There is at least one, and none comes twice.
    pub fn select_cols(&self, cols: &[usize]) -> Self {
        let values = rearranged!(self.values(), |values| pick(values, self.cols, cols));
        Self { cols: cols.len(), ..self.with_values(values) }
    }
}

/// The entries in columns `cols` of a matrix whose rows are `width` long.
fn pick<T: Clone>(values: &[T], width: usize, cols: &[usize]) -> Vec<T> {
    values.chunks(width).flat_map(|row| cols.iter().map(|&col| row[col].clone())).collect()
}

/// The entries of the transpose of a matrix with this many columns.
fn transpose<T: Clone + Default>(values: &[T], cols: usize) -> Vec<T> {
    /// The rows that are transposed together, so that each write fills a cache line or two.
    const BAND: usize = 16;
    let rows = values.len() / cols;
    let mut out = sdmm_algebra::zeroed::<T>(values.len());
    for first in (0..rows).step_by(BAND) {
        for col in 0..cols {
            for row in first..rows.min(first + BAND) {
                out[col * rows + row] = values[row * cols + col].clone();
            }
        }
    }
    out
}

/// Where the floats came from is left out, so that a matrix equals itself read back from text.
impl PartialEq for NumberMatrix {
    fn eq(&self, other: &Self) -> bool {
        self.cols == other.cols && self.widened().values == other.widened().values
    }
}

impl fmt::Debug for NumberMatrix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Matrix({}x{}, entries hidden)", self.rows, self.cols)
    }
}
