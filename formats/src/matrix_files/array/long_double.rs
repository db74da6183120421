//! NumPy's `longdouble`, which is read only in x86's layout: 80 bits, and 6 bytes of padding.

use std::collections::HashSet;

use num_bigint::BigInt;

use super::floats::power_of_two;

/// What is added to the exponent before it is stored.
const BIAS: i32 = 16383;
const LOW_80_BITS: u128 = (1 << 80) - 1;
/// How many distinct values of ordinary size show that the layout is x86's. A value in another
/// layout looks like one about once in 30 times.
const CONVINCING_VALUES: usize = 8;

/// The 16 bytes of one item, as a little-endian number.
#[derive(Clone, Copy, Default)]
pub(super) struct LongDouble(pub u128);

impl LongDouble {
    fn significand(self) -> u64 {
        self.0 as u64
    }

    /// The power of two of the leading bit.
    fn scale(self) -> i32 {
        ((self.0 >> 64) as i32 & 0x7FFF) - BIAS
    }

    fn is_negative(self) -> bool {
        self.0 >> 79 & 1 == 1
    }

    fn is_zero(self) -> bool {
        self.significand() == 0 && self.scale() == -BIAS
    }

    fn is_normal(self) -> bool {
        self.significand() >> 63 == 1 && self.scale() != -BIAS
    }

    /// Whether the padding could be the top of an IEEE 128-bit float, as on aarch64.
    fn may_be_quadruple(self) -> bool {
        self.is_zero() || (((self.0 >> 112) as i32 & 0x7FFF) - BIAS).abs() <= 4096
    }

    /// The nearest float.
    pub fn to_float(self) -> f64 {
        let significand = self.significand();
        let scale = self.scale();
        let magnitude = match scale {
            1024.. => f64::INFINITY,
            -1022.. => significand as f64 * power_of_two(-63) * power_of_two(scale),
            -1075.. => {
                // A subnormal's bits count multiples of 2^-1074. Round once, ties to even.
                let wide = u128::from(significand);
                let shift = -1011 - scale;
                let bias = (1 << (shift - 1)) - 1 + (wide >> shift & 1);
                f64::from_bits(((wide + bias) >> shift) as u64)
            }
            _ => 0.0,
        };
        if self.is_negative() { -magnitude } else { magnitude }
    }

    pub fn is_finite(self) -> bool {
        self.scale() <= BIAS
    }

    pub fn is_whole(self) -> bool {
        self.is_zero() || self.scale() + self.significand().trailing_zeros() as i32 >= 63
    }

    /// Whether it is whole and below 2^64. From there up every value is whole, which says nothing
    /// of the number it stands for.
    pub fn is_surely_integer(self) -> bool {
        self.is_whole() && self.scale() < 64
    }

    /// The value, which must be whole, as an integer.
    pub fn to_integer(self) -> BigInt {
        let significand = BigInt::from(self.significand());
        let shift = self.scale() - 63;
        let magnitude = if shift < 0 { significand >> -shift } else { significand << shift };
        if self.is_negative() { -magnitude } else { magnitude }
    }
}

/// Whether the values are valid for x86, and hard to take for another machine's. The header does
/// not tell the layout, and NumPy leaves old memory in x86's padding.
pub(super) fn are_surely_x86(items: &[LongDouble]) -> bool {
    if !items.iter().all(|item| item.is_zero() || item.is_normal()) {
        return false;
    }
    if items.iter().all(|item| item.0 <= LOW_80_BITS) {
        return true;
    }
    let mut values = items.iter().filter(|item| !item.is_zero());
    let is_ordinary = |item: &&LongDouble| item.scale().abs() <= 1074;
    let mut seen = HashSet::new();
    let is_convincing = values.clone().filter(is_ordinary).any(|item| {
        seen.insert(item.0 & LOW_80_BITS);
        seen.len() >= CONVINCING_VALUES
    });
    // NaN and infinity are refused for what they are.
    is_convincing
        || (values.clone().all(|item| is_ordinary(&item) || !item.is_finite())
            && values.any(|item| !item.may_be_quadruple()))
}
