//! What a user says about numbers: their kind, and the accuracy that a product must have.

use std::str::FromStr;

use sdmm_algebra::Field;

use super::bounds::{ErrorBounds, MAX_DIGITS};
use super::error::{NumberError, Shortfall};

/// How a matrix's entries are understood.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum NumberMode {
    /// Integers if every entry is one, else decimals.
    #[default]
    Auto,
    /// Whole numbers, whose product is exact.
    Integer,
    /// Any finite numbers, whose product is floats within a bound.
    Decimal,
    /// Residues modulo the field's prime.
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
    /// Refuses a demand that no product could meet.
    pub fn check(&self) -> Result<(), NumberError> {
        if self.tolerance.is_some_and(|tolerance| !(tolerance > 0.0 && tolerance.is_finite())) {
            return Err(NumberError::BadTolerance);
        }
        if self.digits.is_some_and(|digits| !(1..=MAX_DIGITS).contains(&digits)) {
            return Err(NumberError::BadDigits);
        }
        Ok(())
    }

    /// Whether any accuracy is demanded.
    pub(super) fn has_demand(&self) -> bool {
        self.tolerance.is_some() || self.digits.is_some()
    }

    /// Whether a product with these bounds is within the tolerance, if there is one.
    fn has_tolerance(&self, bounds: &ErrorBounds) -> bool {
        self.tolerance.is_none_or(|most| bounds.largest() <= most)
    }

    /// Whether a product with these bounds is accurate enough. An exact one always is.
    pub(super) fn is_met_by(&self, bounds: &ErrorBounds) -> bool {
        let has_digits = |least| bounds.digits().is_none_or(|digits| digits >= least);
        self.has_tolerance(bounds) && self.digits.is_none_or(has_digits)
    }

    /// How `field`, which gives these bounds, misses a demand that `wider` meets.
    pub(super) fn shortfall(&self, bounds: &ErrorBounds, field: Field, wider: Field) -> Shortfall {
        if self.has_tolerance(bounds) {
            Shortfall::Digits { field, digits: bounds.digits().unwrap_or(0), wider }
        } else {
            Shortfall::Tolerance { field, bound: bounds.largest(), wider }
        }
    }

    /// The error for a demand that even these bounds, the best of any field, miss.
    pub(super) fn out_of_reach(&self, bounds: &ErrorBounds) -> NumberError {
        if self.has_tolerance(bounds) {
            NumberError::DigitsOutOfReach { best: bounds.digits().unwrap_or(0) }
        } else {
            NumberError::ToleranceOutOfReach { best: bounds.largest() }
        }
    }
}
