//! One field element.

use std::fmt;

use num_bigint::BigUint;

/// A canonical residue. It prints its value, so it is for points and coefficients; secrets stay
/// in a [`Matrix`](crate::Matrix).
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Scalar(pub(crate) [u64; 4]);

impl Scalar {
    pub const ZERO: Self = Self::word(0);
    pub const ONE: Self = Self::word(1);

    /// The scalar whose value is this one word.
    pub(crate) const fn word(value: u64) -> Self {
        Self([value, 0, 0, 0])
    }

    /// The scalar with these little-endian words, of which there are at most four.
    pub(crate) fn from_words(words: &[u64]) -> Self {
        let mut all = [0; 4];
        all[..words.len()].copy_from_slice(words);
        Self(all)
    }

    /// Whether this is the smaller of the two, as integers.
    pub(crate) fn is_below(&self, other: &Self) -> bool {
        self.0.iter().rev().lt(other.0.iter().rev())
    }

    pub fn is_zero(&self) -> bool {
        *self == Self::ZERO
    }

    /// The value as little-endian words.
    pub fn words(&self) -> &[u64; 4] {
        &self.0
    }

    pub fn to_biguint(&self) -> BigUint {
        BigUint::from_slice(bytemuck::cast_slice(&self.0))
    }
}

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            [word, 0, 0, 0] => word.fmt(f),
            _ => self.to_biguint().fmt(f),
        }
    }
}

impl fmt::Debug for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
