//! The types that a matrix's values are read into and written as.

use std::io::{self, Write};

use num_bigint::Sign;
use num_traits::{Float, ToPrimitive};
use sdmm_phases::numbers::Values;

use super::error::Fault;

/// What becomes of numbers that a file stores in fewer than 64 bits.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Precision {
    /// Numbers are widened to 64 bits.
    Wide,
    /// Numbers stay narrow, where [`Values`] has a kind for them.
    Stored,
}

/// The index of the first value that is NaN or infinite.
pub(super) fn first_not_finite<T: Float>(values: &[T]) -> Option<usize> {
    // With no early exit, the usual case vectorizes.
    if values.iter().fold(true, |all, value| all & (value.abs() < T::infinity())) {
        return None;
    }
    values.iter().position(|value| !value.is_finite())
}

/// The index of the first float that is not a whole number.
pub(super) fn first_fraction(values: &Values) -> Option<usize> {
    match values {
        Values::Float(all) => all.iter().position(|value| value.fract() != 0.0),
        Values::Float32(all) => all.iter().position(|value| value.fract() != 0.0),
        _ => None,
    }
}

/// The 64-bit type that holds every value of a matrix.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum WordType {
    Signed,
    Unsigned,
    Float,
}

/// Works out the [`WordType`] of a matrix from its bands.
#[derive(Default)]
pub(super) struct WordSurvey {
    has_floats: bool,
    has_signed_band: bool,
    has_negative: bool,
    /// Some value is 2^63 or more.
    pub exceeds_signed: bool,
}

impl WordSurvey {
    /// Takes in a band. It fails once no one type holds all the values so far.
    pub fn add(&mut self, values: &Values) -> Result<(), Fault> {
        match values {
            Values::Float(_) | Values::Float32(_) => self.has_floats = true,
            Values::Signed(all) => self.add_signed(all.iter().copied()),
            Values::Int8(all) => self.add_signed(all.iter().map(|&value| value.into())),
            Values::Unsigned(all) => {
                self.exceeds_signed |= all.iter().fold(0, |bits, value| bits | value) >> 63 == 1;
            }
            Values::Big(all) => {
                self.has_signed_band = true;
                for value in all {
                    self.has_negative |= value.sign() == Sign::Minus;
                    if value.to_i64().is_none() {
                        value.to_u64().ok_or(Fault::IntegersTooWide)?;
                        self.exceeds_signed = true;
                    }
                }
            }
        }
        if self.has_negative && self.exceeds_signed { Err(Fault::IntegersTooWide) } else { Ok(()) }
    }

    fn add_signed(&mut self, values: impl Iterator<Item = i64>) {
        self.has_signed_band = true;
        self.has_negative |= values.fold(0, |bits, value| bits | value) < 0;
    }

    pub fn word_type(&self) -> WordType {
        if self.has_floats {
            WordType::Float
        } else if self.has_signed_band && !self.exceeds_signed {
            WordType::Signed
        } else {
            WordType::Unsigned
        }
    }
}

/// Appends one value as text; a float in the shortest form that reads back the same.
pub(super) fn append_value(line: &mut Vec<u8>, values: &Values, index: usize) -> io::Result<()> {
    match values {
        Values::Signed(all) => line.write_all(itoa::Buffer::new().format(all[index]).as_bytes()),
        Values::Unsigned(all) => line.write_all(itoa::Buffer::new().format(all[index]).as_bytes()),
        Values::Int8(all) => line.write_all(itoa::Buffer::new().format(all[index]).as_bytes()),
        Values::Float(all) => line.write_all(ryu::Buffer::new().format(all[index]).as_bytes()),
        Values::Float32(all) => {
            line.write_all(ryu::Buffer::new().format(f64::from(all[index])).as_bytes())
        }
        Values::Big(all) => write!(line, "{}", all[index]),
    }
}
