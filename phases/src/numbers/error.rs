//! Why numbers cannot be multiplied. No message holds an entry.

use std::fmt;

use num_bigint::BigUint;
use sdmm_algebra::Field;
use sdmm_schemes::Side;
use sdmm_schemes::problem::{Blame, Problem, Terms};

use super::bounds::MAX_DIGITS;

/// An entry of an input. Rows and columns count from 0, and are shown from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Position {
    pub side: Side,
    pub row: usize,
    pub col: usize,
}

impl Position {
    /// The position of the entry at `index` in a matrix whose rows are `cols` long.
    pub(super) fn of(side: Side, cols: usize, index: usize) -> Self {
        Self { side, row: index / cols, col: index % cols }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, row {}, column {}", self.side, self.row + 1, self.col + 1)
    }
}

/// Why numbers cannot go into a field, or cannot be multiplied as was asked.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum NumberError {
    #[error("`{0}` is not a kind of number; use auto, integer, decimal or modular")]
    UnknownMode(String),
    #[error("the tolerance must be a positive number, such as 1e-9")]
    BadTolerance,
    #[error("the digits must be from 1 to {MAX_DIGITS}, since results are 64-bit floats")]
    BadDigits,
    #[error("{0}: NaN, infinite or too large for a float; replace it")]
    NotFinite(Position),
    #[error("{0}: not an integer")]
    NotAnInteger(Position),
    /// Every float is whole, but they stand for longer numbers.
    #[error("{0}: not an integer, at an entry whose fraction is too small for a float to keep")]
    RoundedToIntegers(Side),
    #[error("the product could overflow a float; scale the inputs down")]
    Overflow,
    #[error(
        "the error bound is above the tolerance, and no field does better than {best:.2e}, since \
         results are 64-bit floats"
    )]
    ToleranceOutOfReach { best: f64 },
    #[error(
        "the product has fewer digits than were asked for, and no field gives it more than {best}"
    )]
    DigitsOutOfReach { best: u32 },
    /// A placed matrix's norms are only bounded, and its product did not show them to be larger.
    #[error(
        "only {digits} digits of the product are sure, since the sizes of the matrix's columns are \
         only bounded after a deletion, or in a handle of an earlier release"
    )]
    DigitsUnknown { digits: u32 },
    #[error("the matrix changed while it was being read; try again once nothing is writing to it")]
    SourceChanged,
    /// An appended entry is not whole. The inner error says which, and why.
    #[error(
        "{0}, and the matrix was placed with whole numbers only; place it again with the new rows in it"
    )]
    FractionAppended(Box<NumberError>),
    #[error(
        "the new rows would leave products only {left} digits, fewer than the matrix was placed for, \
         by a large entry in a column that was small or by the field's room; place it again with \
         the new rows in it"
    )]
    AppendCostsDigits { left: u32 },
    #[error("the new rows are so large that products would miss the matrix's tolerance")]
    AppendCostsTolerance,
    #[error(
        "as the matrix was rounded, and in this field, its products are sure of only {digits} digits"
    )]
    HeldTooCoarsely { digits: u32 },
    #[error("there is no row {row}: the matrix has {rows}, counted from 0")]
    NoSuchRow { row: usize, rows: usize },
    #[error("a placed matrix cannot lose all of its rows; release it instead")]
    NoRowsLeft,
    #[error("the matrix holds residues of the field {0}, which mean nothing in another")]
    ResiduesKeepTheirField(Field),
    #[error(transparent)]
    FieldTooSmall(Box<Shortfall>),
}

/// How a field falls short of what some numbers need. `wider` is a named field that would do.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Shortfall {
    #[error(
        "the product might not fit the field {field}, which holds results from -{half} to {half}: \
         with {terms} terms in each sum, entries up to {} in magnitude are always safe{}",
        (.half / .terms).sqrt(),
        if .wider.is_some() { "" } else { ", and no field is wide enough" }
    )]
    Integers { field: Field, half: BigUint, terms: usize, wider: Option<Field> },
    #[error("{position}: not a residue from 0 to below {}", .field.modulus())]
    Residues { field: Field, position: Position },
    #[error("the field {field} is too small for decimals")]
    Decimals { field: Field, wider: Field },
    /// A placed matrix leaves too little room for its operand.
    #[error(
        "beside this matrix, the field {field} is too small for decimals in sums of {terms} terms"
    )]
    Operand { field: Field, terms: usize, wider: Field },
    #[error("in the field {field} the error bound is {bound:.2e}, above the tolerance")]
    Tolerance { field: Field, bound: f64, wider: Field },
    #[error("in the field {field} the product has {digits} digits, fewer than were asked for")]
    Digits { field: Field, digits: u32, wider: Field },
}

impl NumberError {
    /// Whether a wider field would do with the matrix rounded as it is.
    pub fn wants_room_alone(&self) -> bool {
        let Self::FieldTooSmall(shortfall) = self else { return false };
        matches!(
            **shortfall,
            Shortfall::Integers { wider: Some(_), .. }
                | Shortfall::Decimals { .. }
                | Shortfall::Operand { .. }
        )
    }
}

impl From<Shortfall> for NumberError {
    fn from(shortfall: Shortfall) -> Self {
        Self::FieldTooSmall(Box::new(shortfall))
    }
}

impl Problem for NumberError {
    fn blame(&self) -> Blame {
        Blame::Input
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        let numbers = |mode| terms.setting("numbers", &mode);
        Some(match self {
            Self::NotAnInteger(_) | Self::RoundedToIntegers(_) => {
                format!("correct it, or use {}", numbers("decimal"))
            }
            Self::ToleranceOutOfReach { .. } => {
                format!("raise {}, or scale the data to integers", terms.option("tolerance"))
            }
            Self::DigitsOutOfReach { .. } => format!("lower {}", terms.option("digits")),
            Self::DigitsUnknown { .. } => {
                format!(
                    "lower {}, or reshare the matrix, which measures them as well as its rounding \
                     allows; if that was done, place it again from its source",
                    terms.option("digits")
                )
            }
            Self::HeldTooCoarsely { .. } => {
                format!("lower {}, or place it again from its source", terms.option("digits"))
            }
            Self::AppendCostsTolerance => format!(
                "give `{}` a larger {} first, or place it again with the new rows in it",
                terms.command("placed reshare", &[]),
                terms.option("tolerance")
            ),
            Self::ResiduesKeepTheirField(field) => format!("use {}", terms.setting("field", field)),
            Self::FieldTooSmall(shortfall) => match &**shortfall {
                Shortfall::Integers { wider: Some(wider), .. }
                | Shortfall::Decimals { wider, .. }
                | Shortfall::Operand { wider, .. }
                | Shortfall::Tolerance { wider, .. }
                | Shortfall::Digits { wider, .. } => {
                    format!("use {}", terms.setting("field", wider))
                }
                Shortfall::Integers { .. } => {
                    format!("split the numbers, or use {}", numbers("decimal"))
                }
                Shortfall::Residues { .. } => {
                    format!("reduce the entries, choose their field, or use {}", numbers("integer"))
                }
            },
            _ => return None,
        })
    }
}
