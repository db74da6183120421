//! Why a scheme cannot be made.

use sdmm_algebra::Field;

use super::{MAX_PRODUCTS, MAX_WORKERS};
use crate::problem::{Blame, Problem, Terms};

/// Why a scheme cannot be built.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SchemeError {
    #[error("this scheme needs a prime that is 1 modulo {order}, and the field {field} is not")]
    NoRootOfUnity { field: Field, order: u64 },
    #[error(
        "the field {field} is too small: the inner partition on {workers} workers needs a prime of \
         at least {}", 2 * workers
    )]
    NoCauchyMatrix { field: Field, workers: usize },
    #[error(
        "the field {field} is too small for this scheme: no {points} points were found in it that \
         are private and decode"
    )]
    NoGoodPoints { field: Field, points: usize },
    #[error("with its spares the table needs more than {MAX_WORKERS} workers")]
    TooManySpares,
    #[error("a coalition of {size} cannot be formed")]
    NoSuchCoalition { size: usize, workers: usize },
    #[error("the scheme has version {0}, which this sdmm does not read; upgrade sdmm")]
    Version(u32),
    /// A key of a written scheme is wrong. `row` is the worker whose entry it is, so that a file
    /// can give the line.
    #[error("`{key}`{} {mistake}", row.map(|row| format!(" of worker {row}")).unwrap_or_default())]
    Miswritten { key: &'static str, row: Option<usize>, mistake: Mistake },
}

/// What is wrong with one key of a written scheme. Each reads on from the key's name.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Mistake {
    #[error("is missing or empty; give {0}")]
    Missing(&'static str),
    #[error("has no meaning in {0}; remove it")]
    OutOfPlace(&'static str),
    #[error("must be from {least} to {most}")]
    OutOfRange { least: u64, most: u64 },
    #[error("is {given}, and the rest of the scheme makes it {found}; remove it")]
    Contradicts { given: usize, found: usize },
    #[error("has {found} {things}, and needs {needed}: {why}")]
    Length { found: usize, needed: usize, things: &'static str, why: &'static str },
    #[error(
        "has {0} entries; give one for each worker, more than the spares and up to {MAX_WORKERS}"
    )]
    WorkerCount(usize),
    #[error("makes the scheme need more than {MAX_WORKERS} workers; use a smaller one")]
    TooManyWorkers,
    #[error(
        "makes the scheme too large: its workers, times A's blocks and masks, times B's, come to \
         {0}, and the limit is {MAX_PRODUCTS}; write a polynomial code as a degree table instead"
    )]
    TooManyProducts(usize),
    #[error("must be a whole number from 0 to below {0}")]
    NotResidue(String),
    #[error(
        "has an entry outside the field, in column {column}; each must be a whole number from 0 to below {modulus}"
    )]
    OutsideField { column: usize, modulus: String },
    #[error("is not a root of unity of order {0}; correct it, or leave the points out")]
    NotRootOfUnity(u64),
    #[error("is 0, which has no negative powers; choose another point")]
    ZeroToNegativePower,
    #[error("has an exponent 2^63 or more above the least of its side; use smaller ones")]
    TooFarApart,
    #[error("need a `field`")]
    NeedField,
    #[error("must not be zero, and the masks must be independent there; choose others")]
    CannotStandIn,
}

impl Problem for SchemeError {
    fn blame(&self) -> Blame {
        Blame::Input
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        let or_auto = || format!("or leave {} on auto", terms.option("field"));
        Some(match self {
            Self::NoRootOfUnity { .. } => format!("choose such a prime, {}", or_auto()),
            Self::NoCauchyMatrix { .. } | Self::NoGoodPoints { .. } => {
                format!("choose a larger prime, {}", or_auto())
            }
            Self::TooManySpares => format!("lower {}", terms.option("spare")),
            Self::NoSuchCoalition { workers, .. } => {
                format!("choose a size from 1 to {workers}, the number of workers")
            }
            Self::Miswritten { mistake: Mistake::NeedField, .. } => {
                format!("add the prime that they are in, or give {}", terms.option("field"))
            }
            Self::Version(_) | Self::Miswritten { .. } => return None,
        })
    }
}
