//! The numbers of a whole product, whose two sides go into the field together.

use std::fmt;

use num_bigint::BigUint;
use sdmm_algebra::{Field, Matrix};
use sdmm_schemes::{Shape, Side};

use super::decimals::{Decimals, Scaled};
use super::fixed_point::Scales;
use super::integers::{self, Integers, WordIntegers};
use super::{ErrorBounds, NumberMatrix, NumberMode, NumberOptions};
use crate::Error;

/// A and B, checked and measured, but not yet tied to a field.
pub struct Operands {
    shape: Shape,
    numbers: Numbers,
    options: NumberOptions,
}

/// A and B as one kind of number.
enum Numbers {
    /// Integers, of whose product no entry's magnitude exceeds `bound`.
    Integer {
        sides: [Integers; 2],
        bound: BigUint,
    },
    Modular([Integers; 2]),
    Decimal([Decimals; 2]),
}

impl Operands {
    /// [`Self::with_options`] with no demand for digits.
    pub fn new(
        a: &NumberMatrix,
        b: &NumberMatrix,
        mode: NumberMode,
        tolerance: Option<f64>,
    ) -> Result<Self, Error> {
        Self::with_options(a, b, NumberOptions { mode, tolerance, digits: None })
    }

    /// Refuses shapes that do not match, and entries that are not of the kind that the options say.
    pub fn with_options(
        a: &NumberMatrix,
        b: &NumberMatrix,
        options: NumberOptions,
    ) -> Result<Self, Error> {
        let shape = Shape::of_product((a.rows(), a.cols()), (b.rows(), b.cols()))?;
        options.check()?;
        let integers = || Ok::<_, Error>([Integers::new(a, Side::A)?, Integers::new(b, Side::B)?]);
        let numbers = match options.mode {
            NumberMode::Modular => Numbers::Modular(integers()?),
            NumberMode::Auto if !(a.is_surely_integer() && b.is_surely_integer()) => {
                decimals(a, b)?
            }
            NumberMode::Decimal => decimals(a, b)?,
            NumberMode::Auto | NumberMode::Integer => {
                let sides = integers()?;
                Numbers::Integer { bound: integers::product_bound(&sides), sides }
            }
        };
        Ok(Self { shape, numbers, options })
    }

    /// The sizes of A and B.
    pub fn shape(&self) -> Shape {
        self.shape
    }

    /// Whether every entry of the result is sure to be a float or a 64-bit integer.
    pub fn result_fits_a_word(&self, field: Field) -> bool {
        match &self.numbers {
            Numbers::Integer { bound, .. } => bound.bits() < 64,
            Numbers::Modular(_) => field.width() == 1,
            Numbers::Decimal(_) => true,
        }
    }

    /// Whether a larger field would give the same result, where this one is too small.
    pub fn may_change_field(&self) -> bool {
        !matches!(self.numbers, Numbers::Modular(_))
    }

    /// A modulus from which up every prime holds the result, or meets the options. `None` for
    /// residues, and for decimals with no demand or with one that no field meets.
    pub fn least_modulus(&self) -> Option<BigUint> {
        match &self.numbers {
            Numbers::Integer { bound, .. } => Some(bound * 2u8 + 1u8),
            Numbers::Decimal(sides) if self.options.has_demand() => {
                Some(Scales::narrowest(sides, self.options)?.0)
            }
            Numbers::Modular(_) | Numbers::Decimal(_) => None,
        }
    }

    /// Puts the operands into a field. It is refused if the result could be wrong, or could miss a
    /// demand.
    pub fn embed(&self, field: Field) -> Result<Embedding<'_>, Error> {
        let mut scales = None;
        match &self.numbers {
            Numbers::Integer { bound, .. } => integers::check_room(bound, self.shape.n, field)?,
            Numbers::Modular(sides) => {
                sides.iter().try_for_each(|side| side.check_residues(field))?;
            }
            Numbers::Decimal(sides) => {
                let chosen = Scales::within(sides, field, self.options)?;
                let scaled = chosen.apply(sides, field);
                scales = Some((chosen, scaled));
            }
        }
        Ok(Embedding { operands: self, field, scales })
    }
}

/// Measures both sides as decimals.
fn decimals(a: &NumberMatrix, b: &NumberMatrix) -> Result<Numbers, Error> {
    Ok(Numbers::Decimal([Decimals::new(a, Side::A)?, Decimals::new(b, Side::B)?]))
}

/// Operands in a field that has room for their product.
pub struct Embedding<'a> {
    operands: &'a Operands,
    field: Field,
    /// The scales of decimals, and both sides under them. Whole numbers have none.
    scales: Option<(Scales, [Scaled; 2])>,
}

impl Embedding<'_> {
    pub fn field(&self) -> Field {
        self.field
    }

    pub fn shape(&self) -> Shape {
        self.operands.shape
    }

    /// One bound on the error that holds for every entry of the result.
    pub fn error_bound(&self) -> f64 {
        self.error_bounds().largest()
    }

    /// A bound on the error of each entry of the result.
    pub fn error_bounds(&self) -> ErrorBounds {
        let exact = || ErrorBounds::exact(self.shape().m, self.shape().p);
        self.scales.as_ref().map_or_else(exact, |(scales, _)| scales.bounds.clone())
    }

    /// One side in a form that outlives this and becomes residues quickly, if it has one.
    pub(crate) fn word_entries(&self, side: Side) -> Option<WordEntries> {
        match &self.operands.numbers {
            Numbers::Integer { sides, .. } | Numbers::Modular(sides) => {
                sides[side as usize].words(self.field).map(WordEntries::Integers)
            }
            Numbers::Decimal(_) => {
                self.field.as_word().map(|_| WordEntries::Decimals(self.scaled(side).clone()))
            }
        }
    }

    /// Fills `out` with the residues of one row, from column `col` on.
    pub(crate) fn write(&self, side: Side, row: usize, col: usize, out: &mut [u64]) {
        match &self.operands.numbers {
            Numbers::Integer { sides, .. } | Numbers::Modular(sides) => {
                sides[side as usize].write(self.field, row, col, out);
            }
            Numbers::Decimal(_) => self.scaled(side).write(row, col, out),
        }
    }

    fn scaled(&self, side: Side) -> &Scaled {
        &self.scales.as_ref().expect("decimals are embedded with scales").1[side as usize]
    }

    /// The numbers that the product of the residues stands for.
    pub fn restore(&self, product: Matrix) -> NumberMatrix {
        let Shape { m, p, .. } = self.shape();
        let values = match (&self.operands.numbers, &self.scales) {
            (_, Some((scales, _))) => scales.restore(product),
            (Numbers::Modular(_), _) => integers::residues(product),
            _ => integers::centred(product),
        };
        NumberMatrix::new(m, p, values).expect("the shape was checked")
    }
}

/// An input over a word field, whose entries become residues at about the speed of a copy.
#[derive(Clone)]
pub(crate) enum WordEntries {
    Integers(WordIntegers),
    Decimals(Scaled),
}

impl WordEntries {
    /// Fills `out` with the residues of one row, from column `col` on.
    pub fn write(&self, row: usize, col: usize, out: &mut [u64]) {
        match self {
            Self::Integers(words) => words.write(row, col, out),
            Self::Decimals(scaled) => scaled.write(row, col, out),
        }
    }
}

impl fmt::Debug for WordEntries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("WordEntries(hidden)")
    }
}

impl NumberMatrix {
    /// The residues of a matrix over a field, as whole numbers.
    pub fn from_residues(matrix: Matrix) -> Self {
        let rows = matrix.rows();
        let cols = matrix.cols();
        Self::new(rows, cols, integers::residues(matrix))
            .expect("blocks are within the limit on entries")
    }
}
