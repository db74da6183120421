//! Shapes of jobs, and of the blocks that a scheme cuts them into.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Error;
use crate::partition::{Partition, Side};

/// The most entries that one matrix may have: 8 GiB at a word each.
pub const MAX_ENTRIES: usize = 1 << 30;

/// Why a shape cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ShapeError {
    #[error("each size in the shape {0} must be from 1 to {MAX_ENTRIES}")]
    OutOfRange(Shape),
    #[error(
        "the shapes do not match: A is {}x{} and B is {}x{}; A needs as many columns as B has \
         rows, so check their order or transpose one", a.0, a.1, b.0, b.1
    )]
    Mismatch { a: (usize, usize), b: (usize, usize) },
    #[error(
        "the shape {0} is too large: A, B and AB may each have {MAX_ENTRIES} entries; split the \
         job into smaller products"
    )]
    TooLarge(Shape),
    #[error(
        "`{0}` is not a shape; write MxNxP, such as 100x50x20 for a 100x50 matrix times a 50x20 \
         one, with no size above {MAX_ENTRIES}"
    )]
    Unreadable(String),
}

/// The sizes of a product: A is m×n and B is n×p.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Shape {
    pub m: usize,
    pub n: usize,
    pub p: usize,
}

impl Shape {
    /// Refuses a size that is 0 or above [`MAX_ENTRIES`].
    pub fn new(m: usize, n: usize, p: usize) -> Result<Self, Error> {
        if [m, n, p].iter().all(|size| (1..=MAX_ENTRIES).contains(size)) {
            return Ok(Self { m, n, p });
        }
        Err(ShapeError::OutOfRange(Self { m, n, p }).into())
    }

    /// The shape of the product of matrices with these rows and columns, if they match and can be
    /// held.
    pub fn of_product((m, n): (usize, usize), (b_rows, p): (usize, usize)) -> Result<Self, Error> {
        if n != b_rows {
            return Err(ShapeError::Mismatch { a: (m, n), b: (b_rows, p) }.into());
        }
        let shape = Self::new(m, n, p)?;
        shape.check_size().map(|()| shape)
    }

    /// Refuses a shape that can be planned for but not held.
    pub fn check_size(self) -> Result<(), Error> {
        let Self { m, n, p } = self;
        if [m * n, n * p, m * p].iter().all(|&entries| entries <= MAX_ENTRIES) {
            return Ok(());
        }
        Err(ShapeError::TooLarge(self).into())
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{}x{}x{}", self.m, self.n, self.p))
    }
}

impl FromStr for Shape {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let sizes: Result<Vec<usize>, _> =
            text.split(['x', 'X', '×']).map(|s| s.trim().parse()).collect();
        match sizes.as_deref() {
            Ok(&[m, n, p]) => Self::new(m, n, p),
            _ => Err(ShapeError::Unreadable(text.into()).into()),
        }
    }
}

impl TryFrom<String> for Shape {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl From<Shape> for String {
    fn from(shape: Shape) -> Self {
        shape.to_string()
    }
}

/// A partition with the size of its blocks. Blocks are padded with zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub partition: Partition,
    /// The product that one worker does.
    pub block: Shape,
}

impl Layout {
    pub fn new(partition: Partition, shape: Shape) -> Self {
        let [k, m, l] = partition.grid();
        let block =
            Shape { m: shape.m.div_ceil(k), n: shape.n.div_ceil(m), p: shape.p.div_ceil(l) };
        Self { partition, block }
    }

    /// Whether a job of this shape fits into these blocks, with padding.
    pub fn holds(&self, job: Shape) -> bool {
        let needed = Self::new(self.partition, job).block;
        needed.m <= self.block.m && needed.n <= self.block.n && needed.p <= self.block.p
    }

    /// Rows and columns of one block, and so of one share.
    pub fn share(&self, side: Side) -> (usize, usize) {
        match side {
            Side::A => (self.block.m, self.block.n),
            Side::B => (self.block.n, self.block.p),
        }
    }

    /// Rows and columns of one answer, and so of one block of AB.
    pub fn answer(&self) -> (usize, usize) {
        (self.block.m, self.block.p)
    }

    /// The entries that go to one worker.
    pub fn upload(&self) -> usize {
        (self.block.m + self.block.p) * self.block.n
    }

    /// The entries that come back from one worker.
    pub fn download(&self) -> usize {
        self.block.m * self.block.p
    }

    /// The first row and column of a block within its matrix.
    pub fn corner(&self, side: Side, index: usize) -> (usize, usize) {
        let (rows, cols) = self.share(side);
        let [_, m, l] = self.partition.grid();
        let across = if side == Side::A { m } else { l };
        (index / across * rows, index % across * cols)
    }
}
