//! The numbers of a matrix that goes into the field alone, long before the operands that it meets.
//!
//! This module sees the matrix P as it is stored, and knows nothing of blocks or shares. Whole
//! numbers go into the field as they are. For decimals, each row i has a unit 2^h(i) and each column
//! j a unit 2^g(j), and the workers hold shares of the integers
//!
//! ```text
//! Q(i, j) = round(N(i, j) · 2^precision),   where   N(i, j) = P(i, j) / 2^(h(i) + g(j))
//! ```
//!
//! N is the *normalised* matrix: its rows have norms near 1, and it does not depend on the field.
//! A product folds the units of the lines that it sums over into its operand.

mod accuracy;
mod bytes;
mod changes;
mod entries;
mod operand;
mod product;
mod sizes;
mod survey;
mod tally;

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use sdmm_algebra::Field;
use serde::{Deserialize, Serialize};

use super::NumberMode;
use super::floats::power_of_two;
pub(crate) use accuracy::FieldRole;
pub use changes::{ColumnTally, DigitsLost};
use product::LeftSide;
pub use product::Restorer;
use sizes::Sizes;
use survey::Fingerprints;
pub use survey::{Survey, Surveyor};

/// What a placed matrix's residues stand for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Held {
    /// Residues modulo the field's prime.
    Residues,
    /// Whole numbers, whose products with whole numbers are exact.
    Integers,
    /// Whole numbers whose products are wanted as floats.
    WholeDecimals,
    /// Numbers that were scaled and rounded.
    Decimals,
}

impl Held {
    /// Whether an operand may be understood in this way.
    pub fn takes(self, mode: NumberMode) -> bool {
        match mode {
            NumberMode::Auto => true,
            NumberMode::Modular => self == Self::Residues,
            NumberMode::Integer => self == Self::Integers,
            NumberMode::Decimal => self != Self::Residues,
        }
    }
}

/// All that the user must know of a placed matrix's numbers: how they went into the field, and how
/// large each line is. It is secret, and is wiped when dropped. A clone shares the rows' sizes.
#[derive(Clone)]
pub struct PlacedNumbers {
    held: Held,
    field: Field,
    /// The normalised matrix is multiplied by 2 to this power and rounded. It is 0 for whole numbers.
    precision: i32,
    sizes: Sizes,
    /// The stored rows that the user has deleted, in rising order.
    deleted: Arc<[usize]>,
    /// What recognises the rows that were surveyed last, which are the ones that can be embedded.
    surveyed: Option<Fingerprints>,
    /// What all products in each direction share, made when the first of them needs it.
    left_sides: [OnceLock<Arc<LeftSide>>; 2],
}

impl PlacedNumbers {
    /// A matrix with no deleted rows.
    fn new(held: Held, field: Field, precision: i32, sizes: Sizes) -> Self {
        Self {
            held,
            field,
            precision,
            sizes,
            deleted: Arc::default(),
            surveyed: None,
            left_sides: Default::default(),
        }
    }

    /// What the residues stand for.
    pub fn held(&self) -> Held {
        self.held
    }

    pub fn field(&self) -> Field {
        self.field
    }

    /// The rows that the user sees: those that are stored and not deleted.
    pub fn rows(&self) -> usize {
        self.stored_rows() - self.deleted.len()
    }

    /// The rows that the workers hold, deleted or not.
    pub fn stored_rows(&self) -> usize {
        self.sizes.rows.len()
    }

    pub fn cols(&self) -> usize {
        self.sizes.columns.len()
    }

    /// The stored rows that are not deleted, as runs in rising order.
    pub fn live_runs(&self) -> impl Iterator<Item = Range<usize>> {
        let starts = [0].into_iter().chain(self.deleted.iter().map(|row| row + 1));
        let ends = self.deleted.iter().copied().chain([self.stored_rows()]);
        starts.zip(ends).map(|(start, end)| start..end).filter(|run| !run.is_empty())
    }

    /// The most that rounding moved an entry of the normalised matrix.
    fn step(&self) -> f64 {
        if self.held == Held::Decimals { power_of_two(-self.precision - 1) } else { 0.0 }
    }
}

impl fmt::Debug for PlacedNumbers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PlacedNumbers({}x{} {:?}, sizes hidden)", self.rows(), self.cols(), self.held)
    }
}
