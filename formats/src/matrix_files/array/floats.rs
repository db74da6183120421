//! Floats of 8 and 16 bits, every one of which is exactly a 32-bit float.

/// The floats that model weights come in. `E4M3` has 4 bits of exponent and 3 of fraction.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::matrix_files) enum SmallFloat {
    /// IEEE 754's `float16`.
    Half,
    /// `bfloat16`, the top half of a 32-bit float.
    Brain,
    /// The top half of a `float16`.
    E5M2,
    /// A format that has no infinity, and is NaN only when all bits but the sign are set.
    E4M3,
    /// A format that has no infinity, and is NaN only in place of negative zero.
    E5M2Fnuz,
    /// A format that has no infinity, and is NaN only in place of negative zero.
    E4M3Fnuz,
    /// A power of two, with no sign.
    E8M0,
}

impl SmallFloat {
    pub fn bytes(self) -> usize {
        if matches!(self, Self::Half | Self::Brain) { 2 } else { 1 }
    }

    /// The value of these bits. An infinity may come out as NaN, since both are refused.
    #[inline]
    pub fn to_f32(self, bits: u16) -> f32 {
        match self {
            Self::Half if bits & 0x7C00 == 0x7C00 => f32::NAN,
            Self::Half => finite::<5, 10>(bits, 15),
            Self::Brain => f32::from_bits(u32::from(bits) << 16),
            Self::E5M2 if bits & 0x7C == 0x7C => f32::NAN,
            Self::E5M2 => finite::<5, 2>(bits, 15),
            Self::E4M3 if bits & 0x7F == 0x7F => f32::NAN,
            Self::E4M3 => finite::<4, 3>(bits, 7),
            Self::E5M2Fnuz | Self::E4M3Fnuz if bits == 0x80 => f32::NAN,
            Self::E5M2Fnuz => finite::<5, 2>(bits, 16),
            Self::E4M3Fnuz => finite::<4, 3>(bits, 8),
            Self::E8M0 if bits == 0xFF => f32::NAN,
            Self::E8M0 => power_of_two(i32::from(bits) - 127) as f32,
        }
    }
}

/// The value of a finite float with a sign, and so many bits of exponent and of fraction.
#[inline]
fn finite<const EXPONENT: i32, const FRACTION: i32>(bits: u16, bias: i32) -> f32 {
    let bits = i32::from(bits);
    let exponent = bits >> FRACTION & ((1 << EXPONENT) - 1);
    // A subnormal has no leading one, and the scale of the least normal number.
    let significand = bits & ((1 << FRACTION) - 1) | i32::from(exponent > 0) << FRACTION;
    let magnitude = f64::from(significand) * power_of_two(exponent.max(1) - bias - FRACTION);
    (if bits >> (EXPONENT + FRACTION) == 1 { -magnitude } else { magnitude }) as f32
}

/// Two to a power from -1022 to 1023.
#[inline]
pub(super) fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}
