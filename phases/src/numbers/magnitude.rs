//! Sizes that would overflow or underflow a float, such as the square of 1e-200.

use std::cmp::Ordering;
use std::iter::Sum;
use std::ops::{Add, Mul};

use zeroize::DefaultIsZeroes;

use super::floats::{exponent_above, scale};

/// A number that is not negative, with a float's precision and a far wider range.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Magnitude {
    /// Zero, or from 1/2 to below 1.
    fraction: f64,
    /// The power of two by which the fraction is multiplied. It is 0 for zero.
    exponent: i32,
}

impl DefaultIsZeroes for Magnitude {}

impl Magnitude {
    pub const ZERO: Self = Self { fraction: 0.0, exponent: 0 };
    /// The bits of the fraction that [`Self::to_word`] keeps.
    const STORED_BITS: i32 = 48;

    /// The magnitude of a finite float.
    pub fn of(x: f64) -> Self {
        if x == 0.0 {
            return Self::ZERO;
        }
        let exponent = exponent_above(x);
        Self { fraction: scale(x.abs(), -exponent), exponent }
    }

    pub fn is_zero(self) -> bool {
        self.fraction == 0.0
    }

    /// The exponent of the least power of two above this, or `None` for zero.
    pub fn exponent(self) -> Option<i32> {
        (!self.is_zero()).then_some(self.exponent)
    }

    /// This times 2^exponent.
    pub fn scaled(self, exponent: i32) -> Self {
        if self.is_zero() { self } else { Self { exponent: self.exponent + exponent, ..self } }
    }

    /// The nearest float, which may be zero or infinite.
    pub fn to_float(self) -> f64 {
        scale(self.fraction, self.exponent)
    }

    pub fn times(self, other: Self) -> Self {
        (self * other.fraction).scaled(other.exponent)
    }

    pub fn squared(self) -> Self {
        self.times(self)
    }

    pub fn sqrt(self) -> Self {
        let fraction = scale(self.fraction, self.exponent.rem_euclid(2));
        Self::of(fraction.sqrt()).scaled(self.exponent.div_euclid(2))
    }

    /// The difference, or zero if `other` is the larger.
    pub fn saturating_sub(self, other: Self) -> Self {
        if other >= self {
            return Self::ZERO;
        }
        Self::of(self.fraction - other.scaled(-self.exponent).to_float()).scaled(self.exponent)
    }

    pub fn max(self, other: Self) -> Self {
        if other > self { other } else { self }
    }

    pub fn min(self, other: Self) -> Self {
        if other < self { other } else { self }
    }

    /// The exponent and the leading bits of the fraction, as a handle keeps them.
    pub fn to_word(self) -> u64 {
        (self.exponent as u64) << Self::STORED_BITS | scale(self.fraction, Self::STORED_BITS) as u64
    }

    /// The reverse of [`Self::to_word`].
    pub fn from_word(word: u64) -> Self {
        let exponent = (word as i64 >> Self::STORED_BITS) as i32;
        let fraction = word & ((1 << Self::STORED_BITS) - 1);
        Self::of(fraction as f64).scaled(exponent - Self::STORED_BITS)
    }
}

impl PartialOrd for Magnitude {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self.exponent(), self.fraction).partial_cmp(&(other.exponent(), other.fraction))
    }
}

impl Add for Magnitude {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let unit = self.max(other).exponent;
        Self::of(self.scaled(-unit).to_float() + other.scaled(-unit).to_float()).scaled(unit)
    }
}

impl Sum for Magnitude {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::ZERO, Add::add)
    }
}

impl Mul<f64> for Magnitude {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self::of(self.fraction * factor).scaled(self.exponent)
    }
}
