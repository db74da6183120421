//! Powers of two, and the bits of a float.

/// A factor that covers the rounding in a sum of up to 2^30 floats, and in the few steps after it.
pub(super) const SLACK: f64 = 1.0 + 1.0 / (1 << 20) as f64;
/// Every float is a multiple of 2 to this power.
pub(super) const LEAST_EXPONENT: i32 = -1074;
/// Adding 1.5·2^52 rounds a float to an integer, which is then in the low bits of the sum.
const ROUNDER: f64 = (3u64 << 51) as f64;
/// The magnitude below which [`nearest_word`] works.
pub(super) const ROUNDER_RANGE: f64 = ROUNDER / 4.0;

/// 2^exponent, for an exponent from −1022 to 1023.
pub(super) fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}

/// x·2^exponent. The steps all go one way, so only a result out of range is rounded.
pub(super) fn scale(mut x: f64, mut exponent: i32) -> f64 {
    loop {
        let step = exponent.clamp(-1000, 1000);
        x *= power_of_two(step);
        exponent -= step;
        if exponent == 0 {
            return x;
        }
    }
}

/// The integer and the exponent such that |x| is the integer times 2 to that exponent.
#[inline(always)]
fn decode(x: f64) -> (u64, i32) {
    let biased = (x.to_bits() >> 52 & 0x7ff) as i32;
    let fraction = x.to_bits() & ((1 << 52) - 1);
    if biased == 0 { (fraction, LEAST_EXPONENT) } else { (fraction | 1 << 52, biased - 1075) }
}

/// The exponent of the lowest set bit of x, which is not zero.
pub(super) fn lowest_exponent(x: f64) -> i32 {
    let (integer, exponent) = decode(x);
    exponent + integer.trailing_zeros() as i32
}

/// The exponent of the least power of two above |x|, which is not zero.
#[inline(always)]
pub(super) fn exponent_above(x: f64) -> i32 {
    let (integer, exponent) = decode(x);
    exponent + 64 - integer.leading_zeros() as i32
}

/// The integer nearest to x, for |x| below [`ROUNDER_RANGE`]. It needs no call into the maths
/// library, and vectorises.
#[inline(always)]
pub(super) fn nearest_word(x: f64) -> i64 {
    (x + ROUNDER).to_bits().wrapping_sub(ROUNDER.to_bits()) as i64
}

/// The integer nearest to x, for |x| below 2^127.
pub(super) fn nearest_integer(x: f64) -> i128 {
    if x.abs() < ROUNDER_RANGE { nearest_word(x).into() } else { x.round() as i128 }
}

/// The whole number nearest to any finite x. It needs no call into the maths library.
#[inline(always)]
pub(super) fn nearest_float(x: f64) -> f64 {
    // From 2^52 on a float has no fraction, so adding that much rounds one away.
    let whole_from = power_of_two(52);
    if x.abs() < whole_from { ((x.abs() + whole_from) - whole_from).copysign(x) } else { x }
}

/// Whether x is whole, and small enough for that to say something of the number it stands for. Past
/// 2^53 every float is whole.
#[inline(always)]
pub(super) fn is_surely_integer(x: f64) -> bool {
    x.abs() <= power_of_two(53) && nearest_float(x) == x
}
