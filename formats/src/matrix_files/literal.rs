//! Plain decimal numbers, and their exact values.

use std::fmt;

use num_bigint::{BigInt, BigUint, Sign};

use super::limits::{MAX_DIGITS, MAX_PADDING_ZEROS};

/// A decimal mark that matches nothing, as UTF-8 never has this byte.
pub(super) const NO_MARK: u8 = 0xFF;

/// The most digits that always fit a `u64`.
const WORD_DIGITS: usize = 19;
/// The largest exponent that is kept. It is beyond any file's length, so that it still outweighs
/// every digit written.
const EXPONENT_CAP: i64 = 1 << 50;

/// `[sign] digits [mark digits] [e [sign] digits]`, with a digit on at least one side of the mark.
#[derive(Clone, Copy)]
pub(super) struct Literal<'a> {
    pub(super) text: &'a [u8],
    negative: bool,
    whole: &'a [u8],
    fraction: &'a [u8],
    exponent: i64,
    mark: u8,
}

/// What a literal is, when it is read with nothing rounded.
pub(super) enum Exact {
    /// An integer that fits an `i64`.
    Word(i64),
    /// An integer outside `i64`.
    Wide,
    Fraction,
    /// An integer past the limits on digits.
    TooLong,
}

/// The integer at the start of `bytes` and its length, if it is short: the common case, in one
/// pass. The caller checks that the number ends there.
#[inline(always)]
pub(super) fn short_integer(bytes: &[u8]) -> Option<(i64, usize)> {
    let negative = *bytes.first()? == b'-';
    let start = usize::from(negative);
    let mut end = start;
    let mut magnitude = 0u64;
    while let Some(digit @ 0..=9) = bytes.get(end).map(|byte| byte.wrapping_sub(b'0')) {
        magnitude = magnitude.wrapping_mul(10).wrapping_add(digit.into());
        end += 1;
    }
    if !(1..=WORD_DIGITS).contains(&(end - start)) {
        return None;
    }
    let magnitude = i64::try_from(magnitude).ok()?;
    Some((if negative { -magnitude } else { magnitude }, end))
}

impl<'a> Literal<'a> {
    /// The longest literal at the start of `bytes`.
    #[inline]
    pub(super) fn scan(bytes: &'a [u8], mark: u8) -> Option<Self> {
        let (negative, rest) = split_sign(bytes);
        let (whole, rest) = split_digits(rest);
        let (fraction, mut rest) = match rest {
            [first, after @ ..] if *first == mark => split_digits(after),
            _ => (&[][..], rest),
        };
        if whole.is_empty() && fraction.is_empty() {
            return None;
        }
        let mut exponent = 0;
        if let [b'e' | b'E', after @ ..] = rest {
            let (downward, after) = split_sign(after);
            let (digits, after) = split_digits(after);
            if !digits.is_empty() {
                let size = digits
                    .iter()
                    .fold(0, |size, digit| EXPONENT_CAP.min(size * 10 + i64::from(digit - b'0')));
                exponent = if downward { -size } else { size };
                rest = after;
            }
        }
        let text = &bytes[..bytes.len() - rest.len()];
        Some(Self { text, negative, whole, fraction, exponent, mark })
    }

    /// The literal that is all of `bytes`, with a decimal point.
    pub(super) fn parse(bytes: &'a [u8]) -> Option<Self> {
        Self::scan(bytes, b'.').filter(|literal| literal.text.len() == bytes.len())
    }

    /// The digits without outer zeros, in two parts, and the power of ten that multiplies them.
    fn significand(&self) -> (&'a [u8], &'a [u8], i64) {
        let fraction = trim_end_zeros(self.fraction);
        let whole = if fraction.is_empty() { trim_end_zeros(self.whole) } else { self.whole };
        let power = self.exponent - fraction.len() as i64 + (self.whole.len() - whole.len()) as i64;
        match trim_start_zeros(whole) {
            [] => (&[], trim_start_zeros(fraction), power),
            whole => (whole, fraction, power),
        }
    }

    pub(super) fn exact(&self) -> Exact {
        let (high, low, power) = self.significand();
        if high.is_empty() && low.is_empty() {
            return Exact::Word(0);
        }
        if power < 0 {
            return Exact::Fraction;
        }
        let digit_count = (high.len() + low.len()) as i64 + power;
        let padding = self.exponent - self.fraction.len() as i64;
        if digit_count > MAX_DIGITS as i64 || padding > MAX_PADDING_ZEROS {
            return Exact::TooLong;
        }
        if digit_count > WORD_DIGITS as i64 {
            return Exact::Wide;
        }
        let magnitude = i128::from(append(append(0, high), low) * 10u64.pow(power as u32));
        i64::try_from(if self.negative { -magnitude } else { magnitude })
            .map_or(Exact::Wide, Exact::Word)
    }

    /// The value of a literal that is [`Exact::Wide`].
    pub(super) fn to_big(self) -> BigInt {
        let (digits, power) = self.scaled_integer();
        if power > 0 { digits * BigInt::from(10u8).pow(power as u32) } else { digits }
    }

    /// The value as an integer, and the power of ten that multiplies it.
    fn scaled_integer(self) -> (BigInt, i64) {
        let (high, low, power) = self.significand();
        let mut magnitude = BigUint::ZERO;
        for chunk in high.chunks(WORD_DIGITS).chain(low.chunks(WORD_DIGITS)) {
            magnitude *= 10u64.pow(chunk.len() as u32);
            magnitude += append(0, chunk);
        }
        let sign = if self.negative { Sign::Minus } else { Sign::Plus };
        (BigInt::from_biguint(sign, magnitude), power)
    }

    /// Whether this may be a whole float that was written with too few digits to be exact, as 2^60
    /// is in `1.152921504606847e+18`. A number in bare digits is taken at its word.
    #[inline]
    pub(super) fn may_be_shortened(&self) -> bool {
        /// Every integer of this many digits is exactly a 32-bit float.
        const EXACT_DIGITS: i64 = 7;
        self.whole.len() as i64 + self.exponent > EXACT_DIGITS
            && self.text.len() > self.whole.len() + 1
            && matches!(self.exact(), Exact::Word(_) | Exact::Wide)
    }

    /// The nearest float, unless that is infinite.
    #[inline]
    pub(super) fn to_float(self, scratch: &mut Vec<u8>) -> Option<f64> {
        let text = if self.mark == b',' { self.with_point(scratch) } else { self.text };
        // fast-float2 stops reading an exponent near 2^16, which long runs of zeros could offset.
        let value = if text.len() > MAX_DIGITS { self.long_to_float() } else { parse_float(text) };
        value.filter(|value| value.is_finite())
    }

    fn with_point<'s>(&self, scratch: &'s mut Vec<u8>) -> &'s [u8] {
        scratch.clear();
        scratch.extend(self.text.iter().map(|&byte| if byte == b',' { b'.' } else { byte }));
        scratch
    }

    /// Converts a very long literal, after moving its point to the first digit that is not zero.
    #[cold]
    fn long_to_float(&self) -> Option<f64> {
        let (high, low, power) = self.significand();
        let exponent = format!("e{}", power + (high.len() + low.len()) as i64);
        let start: &[u8] = if self.negative { b"-0." } else { b"0." };
        parse_float(&[start, high, low, exponent.as_bytes()].concat())
    }
}

/// A sum of literals with nothing rounded. It displays as a literal.
#[derive(Default)]
pub(super) struct ExactSum {
    digits: BigInt,
    /// The sum is `digits` over ten to this power.
    places: u32,
}

impl ExactSum {
    /// Adds a literal, or returns `None` if its digits reach too far from the decimal mark.
    pub(super) fn add(&mut self, literal: Literal<'_>) -> Option<()> {
        let (high, low, power) = literal.significand();
        let length = high.len() + low.len();
        if length == 0 {
            return Some(());
        }
        if length > MAX_DIGITS || power.abs() > MAX_PADDING_ZEROS {
            return None;
        }
        let ten_to = |power| BigInt::from(10u8).pow(power);
        let places = self.places.max(-power.min(0) as u32);
        self.digits *= ten_to(places - self.places);
        self.digits += literal.scaled_integer().0 * ten_to((power + i64::from(places)) as u32);
        self.places = places;
        Some(())
    }
}

impl fmt::Display for ExactSum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}e-{}", self.digits, self.places)
    }
}

#[inline]
fn parse_float(text: &[u8]) -> Option<f64> {
    fast_float2::parse(text).ok()
}

#[inline]
fn split_sign(bytes: &[u8]) -> (bool, &[u8]) {
    let first = bytes.first().copied();
    let negative = first == Some(b'-');
    (negative, &bytes[usize::from(negative | (first == Some(b'+')))..])
}

#[inline]
fn split_digits(bytes: &[u8]) -> (&[u8], &[u8]) {
    bytes.split_at(bytes.iter().take_while(|byte| byte.is_ascii_digit()).count())
}

/// `value` with these digits written after it.
fn append(value: u64, digits: &[u8]) -> u64 {
    digits.iter().fold(value, |value, digit| value * 10 + u64::from(digit - b'0'))
}

fn trim_start_zeros(digits: &[u8]) -> &[u8] {
    &digits[digits.iter().take_while(|&&digit| digit == b'0').count()..]
}

fn trim_end_zeros(digits: &[u8]) -> &[u8] {
    &digits[..digits.iter().rposition(|&digit| digit != b'0').map_or(0, |last| last + 1)]
}
