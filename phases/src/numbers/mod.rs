//! The numbers that users have, and their way into a field and back.

mod band;
mod bounds;
mod decimals;
mod error;
mod fixed_point;
mod floats;
mod integers;
mod lines;
mod magnitude;
mod matrix;
pub mod resident;

use std::fmt;
use std::str::FromStr;

use num_bigint::BigUint;
use sdmm_algebra::{Field, Matrix};

use crate::Error;
pub use band::RowBand;
pub use bounds::ErrorBounds;
use decimals::{Decimals, Scaled};
pub use error::{NumberError, Position, Shortfall};
use fixed_point::Scales;
use integers::{Integers, WordIntegers};
pub use matrix::{NumberMatrix, Values};
pub use sdmm_schemes::MAX_ENTRIES;
use sdmm_schemes::{Shape, Side};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NumberMode {
    /// Integers if every entry is one, else decimals.
    #[default]
    Auto,
    Integer,
    Decimal,
    Modular,
}

impl FromStr for NumberMode {
    type Err = NumberError;

    fn from_str(text: &str) -> Result<Self, NumberError> {
        match text {
            "auto" => Ok(Self::Auto),
            "integer" => Ok(Self::Integer),
            "decimal" => Ok(Self::Decimal),
            "modular" => Ok(Self::Modular),
            _ => Err(NumberError::UnknownMode(text.into())),
        }
    }
}

/// Which way a placed matrix P, as it is stored, multiplies an operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// P·X, where X has a row for each column of P.
    Forward,
    /// Pᵀ·Y, where Y has a row for each row of P.
    Transposed,
}

impl Direction {
    /// Both directions, in the order of their discriminants.
    pub const BOTH: [Self; 2] = [Self::Forward, Self::Transposed];

    /// The other direction.
    pub fn reversed(self) -> Self {
        match self {
            Self::Forward => Self::Transposed,
            Self::Transposed => Self::Forward,
        }
    }
}

/// How the user wants numbers understood, and how accurate a product of decimals must be.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct NumberOptions {
    /// Whether entries are integers, decimals or residues.
    pub mode: NumberMode,
    /// The most that a product's error bound may be.
    pub tolerance: Option<f64>,
    /// The least that a product's [`ErrorBounds::digits`] may be.
    pub digits: Option<u32>,
}

impl NumberOptions {
    /// The most digits that can be promised of a result in 64-bit floats.
    pub const MAX_DIGITS: u32 = 14;

    /// Refuses a demand that no product could meet.
    pub fn check(&self) -> Result<(), NumberError> {
        if self.tolerance.is_some_and(|tolerance| !(tolerance > 0.0 && tolerance.is_finite())) {
            return Err(NumberError::BadTolerance);
        }
        if self.digits.is_some_and(|digits| !(1..=Self::MAX_DIGITS).contains(&digits)) {
            return Err(NumberError::BadDigits);
        }
        Ok(())
    }

    /// Whether any accuracy is demanded.
    fn has_demand(&self) -> bool {
        self.tolerance.is_some() || self.digits.is_some()
    }

    fn has_tolerance(&self, bounds: &ErrorBounds) -> bool {
        self.tolerance.is_none_or(|most| bounds.largest() <= most)
    }

    /// Whether a product with these bounds is accurate enough. An exact one always is.
    fn is_met_by(&self, bounds: &ErrorBounds) -> bool {
        let has_digits = |least| bounds.digits().is_none_or(|digits| digits >= least);
        self.has_tolerance(bounds) && self.digits.is_none_or(has_digits)
    }

    /// How `field`, which gives these bounds, misses a demand that `wider` meets.
    fn shortfall(&self, bounds: &ErrorBounds, field: Field, wider: Field) -> Shortfall {
        if self.has_tolerance(bounds) {
            Shortfall::Digits { field, digits: bounds.digits().unwrap_or(0), wider }
        } else {
            Shortfall::Tolerance { field, bound: bounds.largest(), wider }
        }
    }

    /// The error for a demand that even these bounds, the best of any field, miss.
    fn out_of_reach(&self, bounds: &ErrorBounds) -> NumberError {
        if self.has_tolerance(bounds) {
            NumberError::DigitsOutOfReach { best: bounds.digits().unwrap_or(0) }
        } else {
            NumberError::ToleranceOutOfReach { best: bounds.largest() }
        }
    }
}

/// A and B, checked and measured, but not yet tied to a field.
pub struct Operands {
    shape: Shape,
    numbers: Numbers,
    options: NumberOptions,
}

enum Numbers {
    Integer { sides: [Integers; 2], bound: BigUint },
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

    /// Every prime from this one up holds the result, or meets the options. `None` for residues,
    /// and for decimals with no demand or with one that no field meets.
    pub fn least_modulus(&self) -> Option<BigUint> {
        match &self.numbers {
            Numbers::Integer { bound, .. } => Some(bound * 2u8 + 1u8),
            Numbers::Decimal(sides) if self.options.has_demand() => {
                Some(Scales::narrowest(sides, self.options)?.0)
            }
            Numbers::Modular(_) | Numbers::Decimal(_) => None,
        }
    }

    /// Refuses a field in which the result could be wrong.
    pub fn embed(&self, field: Field) -> Result<Embedding<'_>, Error> {
        let mut scales = None;
        match &self.numbers {
            Numbers::Integer { bound, .. } => integers::check_room(bound, self.shape, field)?,
            Numbers::Modular(sides) => {
                sides.iter().try_for_each(|side| side.check_residues(field))?;
            }
            Numbers::Decimal(sides) => {
                let chosen = Scales::within(sides, field, self.options)?;
                let scaled = [0, 1].map(|side| sides[side].scaled(&chosen.fits[side], field));
                scales = Some((chosen, scaled));
            }
        }
        Ok(Embedding { operands: self, field, scales })
    }
}

fn decimals(a: &NumberMatrix, b: &NumberMatrix) -> Result<Numbers, Error> {
    Ok(Numbers::Decimal([Decimals::new(a, Side::A)?, Decimals::new(b, Side::B)?]))
}

/// Operands in a field that has room for their product.
pub struct Embedding<'a> {
    operands: &'a Operands,
    field: Field,
    scales: Option<(Scales, [Scaled; 2])>,
}

impl Embedding<'_> {
    pub fn field(&self) -> Field {
        self.field
    }

    pub fn shape(&self) -> Shape {
        self.operands.shape
    }

    /// No entry of the result is further than this from the true one.
    pub fn error_bound(&self) -> f64 {
        self.error_bounds().largest()
    }

    pub fn error_bounds(&self) -> ErrorBounds {
        let exact = || ErrorBounds::exact(self.shape().m, self.shape().p);
        self.scales.as_ref().map_or_else(exact, |(scales, _)| scales.bounds.clone())
    }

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
        let (rows, cols) = (matrix.rows(), matrix.cols());
        Self::new(rows, cols, integers::residues(matrix))
            .expect("blocks are within the limit on entries")
    }
}
