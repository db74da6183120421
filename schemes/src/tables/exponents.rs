//! The lists of exponents that the families are built from.

/// `start`, `start + step` and so on, `len` terms in all.
pub(super) fn progression(start: usize, step: usize, len: usize) -> impl Iterator<Item = usize> {
    (0..len).map(move |index| start + step * index)
}

/// Writes each index as two digits, and gives each digit its own step.
#[derive(Clone, Copy)]
pub(super) struct TwoDigits {
    pub base: usize,
    pub low_step: usize,
    pub high_step: usize,
}

impl TwoDigits {
    /// The exponents of the first `len` indices.
    pub fn exponents(self, len: usize) -> impl Iterator<Item = usize> {
        progression(0, self.high_step, len)
            .flat_map(move |start| progression(start, self.low_step, self.base))
            .take(len)
    }
}

/// The bases worth trying for `len` indices, descending: every small one, and the least for each
/// range of the high digit, which leaves the fewest holes.
pub(super) fn digit_bases(len: usize) -> impl Iterator<Item = usize> + Clone {
    const SMALL: usize = 12;
    (1..=len).rev().filter(move |&base| base <= SMALL || len.div_ceil(len.div_ceil(base)) == base)
}

/// The exponents in the type that a table holds.
pub(super) fn widen(exponents: impl IntoIterator<Item = usize>) -> Vec<u64> {
    exponents.into_iter().map(|exponent| exponent as u64).collect()
}

pub(super) fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
}
