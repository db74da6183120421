//! The field of a scheme, or the range that it may be chosen from.

use sdmm_algebra::{Field, primes_below};

use super::error::SchemeError;
use crate::Error;

/// Which fields a scheme may be built in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldChoice {
    /// The largest prime below this that suits the scheme.
    Below(u64),
    Exactly(Field),
}

impl FieldChoice {
    /// A 61-bit prime, which is what a job gets unless it asks for another.
    pub const AUTO: Self = Self::Below(1 << 61);

    /// The 64-bit words that an element takes in memory.
    pub fn words_per_element(self) -> usize {
        match self {
            Self::Below(_) => 1,
            Self::Exactly(field) => field.width(),
        }
    }

    /// The bytes that an element takes on the wire and in the store.
    pub fn bytes_per_element(self) -> usize {
        let bits = match self {
            Self::Below(limit) => u64::from((limit - 1).ilog2()) + 1,
            Self::Exactly(field) => field.bits(),
        };
        bits.div_ceil(8) as usize
    }

    /// Whether a field of this choice can have a root of unity of this order.
    pub fn allows_order(self, order: u64) -> bool {
        match self {
            Self::Below(_) => true,
            Self::Exactly(field) => field.has_root_of_unity(order),
        }
    }

    /// The field of this choice that has a root of unity of this order.
    pub fn with_root_of_unity(self, order: u64) -> Result<Field, Error> {
        match self {
            Self::Below(limit) => Ok(Field::prime(primes_below(limit, order).next().unwrap_or(0))?),
            Self::Exactly(field) if field.has_root_of_unity(order) => Ok(field),
            Self::Exactly(field) => Err(SchemeError::NoRootOfUnity { field, order }.into()),
        }
    }
}
