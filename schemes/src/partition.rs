//! How the two inputs are cut into blocks. Blocks are numbered row by row.

use std::fmt;

use serde::{Deserialize, Serialize};

/// One of the two factors of the product A·B.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Side {
    A = 0,
    B = 1,
}

impl Side {
    pub const BOTH: [Self; 2] = [Self::A, Self::B];
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}

/// The blocks that A and B are cut into.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Partition {
    /// K row blocks of A and L column blocks of B.
    Outer { k: usize, l: usize },
    /// K parts of the shared dimension, in the family `inner`.
    Inner { k: usize },
    /// K×M blocks of A and M×L of B, for M above 1.
    Grid { k: usize, m: usize, l: usize },
}

impl Partition {
    /// The partition of a table with this K, M and L.
    pub fn of_grid([k, m, l]: [usize; 3]) -> Self {
        if m == 1 { Self::Outer { k, l } } else { Self::Grid { k, m, l } }
    }

    /// K, M and L: A is cut into K×M blocks, and B into M×L.
    pub fn grid(self) -> [usize; 3] {
        match self {
            Self::Outer { k, l } => [k, 1, l],
            Self::Inner { k } => [1, k, 1],
            Self::Grid { k, m, l } => [k, m, l],
        }
    }

    /// How many blocks one side is cut into.
    pub fn blocks(self, side: Side) -> usize {
        let [k, m, l] = self.grid();
        if side == Side::A { k * m } else { m * l }
    }

    /// K and L as users give them. An inner partition has no L.
    pub fn k_and_l(self) -> (usize, Option<usize>) {
        match self {
            Self::Outer { k, l } | Self::Grid { k, l, .. } => (k, Some(l)),
            Self::Inner { k } => (k, None),
        }
    }

    /// How many blocks the product has.
    pub fn outputs(self) -> usize {
        let [k, _, l] = self.grid();
        k * l
    }

    /// The pairs of a block of A and one of B whose products add up to this block of AB.
    pub(crate) fn terms(self, output: usize) -> impl Iterator<Item = (usize, usize)> {
        let [_, m, l] = self.grid();
        (0..m).map(move |inner| (output / l * m + inner, inner * l + output % l))
    }

    /// The block of AB that the product of these two blocks is a term of, if any.
    pub fn output_of(self, a: usize, b: usize) -> Option<usize> {
        let [k, m, l] = self.grid();
        (a < k * m && a % m == b / l).then_some(a / m * l + b % l)
    }

    /// A block as messages name it: `A[2]`, or `A[0,1]` where blocks have both rows and columns.
    pub(crate) fn name(self, side: Side, block: usize) -> String {
        match (self, side) {
            (Self::Grid { m: across, .. }, Side::A) | (Self::Grid { l: across, .. }, Side::B) => {
                format!("{side}[{},{}]", block / across, block % across)
            }
            _ => format!("{side}[{block}]"),
        }
    }
}

impl fmt::Display for Partition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Outer { k, l } => write!(f, "K={k} L={l}"),
            Self::Inner { k } => write!(f, "K={k}"),
            Self::Grid { k, m, l } => write!(f, "K={k} M={m} L={l}"),
        }
    }
}
