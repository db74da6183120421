//! Arithmetic modulo an odd number below 2^64, by Montgomery reduction with R = 2^64.

/// An odd modulus below 2^64, with the constants of its reduction. Elements are plain residues.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WordField {
    pub(crate) p: u64,
    /// p^−1 modulo R.
    pub(crate) p_inverse: u64,
    /// R² modulo p.
    r_squared: u64,
}

/// A sum of products that is reduced only once. It holds 2^64 terms.
#[derive(Clone, Copy, Default)]
pub(crate) struct LongSum {
    /// The sum modulo 2^128.
    low: u128,
    /// How often `low` has wrapped.
    carries: u64,
}

impl LongSum {
    #[inline(always)]
    pub(crate) fn add(&mut self, term: u128) {
        let (low, carry) = self.low.overflowing_add(term);
        self.low = low;
        self.carries += u64::from(carry);
    }
}

/// The whole product of two words.
#[inline(always)]
pub(crate) fn widening(a: u64, b: u64) -> u128 {
    u128::from(a) * u128::from(b)
}

impl WordField {
    /// The arithmetic modulo `p`, which must be odd and above 1. It need not be prime.
    pub(crate) fn new(p: u64) -> Self {
        debug_assert!(p % 2 == 1 && p > 1);
        // Newton's iteration doubles the correct bits, from three.
        let p_inverse = (0..5).fold(p, |x, _| x.wrapping_mul(2u64.wrapping_sub(p.wrapping_mul(x))));
        let r_squared = ((u128::MAX % u128::from(p) + 1) % u128::from(p)) as u64;
        Self { p, p_inverse, r_squared }
    }

    pub fn modulus(&self) -> u64 {
        self.p
    }

    /// Whether the modulus is below 2^32, so that a product of residues fits a word.
    pub(crate) fn is_narrow(&self) -> bool {
        self.p >> 32 == 0
    }

    #[inline(always)]
    pub fn add(&self, a: u64, b: u64) -> u64 {
        self.sub(a, self.p - b)
    }

    #[inline(always)]
    pub fn sub(&self, a: u64, b: u64) -> u64 {
        a.wrapping_sub(b).wrapping_add(std::hint::select_unpredictable(a < b, self.p, 0))
    }

    /// (a·b − c·d)/R: a step of elimination, where a common factor does not matter.
    #[inline(always)]
    pub fn scaled_cross(&self, a: u64, b: u64, c: u64, d: u64) -> u64 {
        self.sub(self.divide_by_r(widening(a, b)), self.divide_by_r(widening(c, d)))
    }

    /// x/R, for x < p·R.
    #[inline(always)]
    pub(crate) fn divide_by_r(&self, x: u128) -> u64 {
        debug_assert!(((x >> 64) as u64) < self.p);
        self.sub((x >> 64) as u64, self.multiple_with_low_word(x as u64))
    }

    /// The high word of the multiple of p whose low word is `low`. It is below p.
    #[inline(always)]
    fn multiple_with_low_word(&self, low: u64) -> u64 {
        (widening(low.wrapping_mul(self.p_inverse), self.p) >> 64) as u64
    }

    /// sum/R², for a sum of fewer than 2^63 products of residues: the first step leaves less than
    /// terms·p²/R + p, which is below p·R.
    #[inline(always)]
    fn divide_by_r_squared(&self, sum: LongSum) -> u64 {
        let high = (u128::from(sum.carries) << 64) | (sum.low >> 64);
        self.divide_by_r(high + u128::from(self.p - self.multiple_with_low_word(sum.low as u64)))
    }

    /// x·R, for any word x.
    #[inline(always)]
    pub(crate) fn times_r(&self, x: u64) -> u64 {
        self.divide_by_r(widening(x, self.r_squared))
    }

    /// The residue of a sum.
    #[inline(always)]
    pub(crate) fn reduce(&self, sum: LongSum) -> u64 {
        self.times_r(self.times_r(self.divide_by_r_squared(sum)))
    }

    /// a·b, for any words.
    #[inline(always)]
    pub(crate) fn mul(&self, a: u64, b: u64) -> u64 {
        self.divide_by_r(widening(self.times_r(a), b))
    }

    pub(crate) fn pow(&self, base: u64, exponent: u64) -> u64 {
        let base = self.times_r(base);
        let bits = (0..u64::BITS - exponent.leading_zeros()).rev();
        let power = bits.fold(self.times_r(1), |power, bit| {
            let square = self.divide_by_r(widening(power, power));
            if exponent >> bit & 1 == 1 { self.divide_by_r(widening(square, base)) } else { square }
        });
        self.divide_by_r(power.into())
    }

    /// 1/x by Fermat's little theorem, for a prime modulus and x not zero.
    pub(crate) fn inverse(&self, x: u64) -> u64 {
        self.pow(x, self.p - 2)
    }

    /// The residue of a signed number.
    pub(crate) fn signed(&self, x: i64) -> u64 {
        i128::from(x).rem_euclid(self.p.into()) as u64
    }

    /// The dot product of two slices of residues.
    pub(crate) fn dot(&self, a: &[u64], b: &[u64]) -> u64 {
        /// Below 2^62, this many products are summed without a carry out of two words.
        const RUN: usize = 16;
        const _: () = assert!(RUN as u128 <= 1 << (128 - 2 * 62));
        let mut sum = LongSum::default();
        let mut done = 0;
        if self.p >> 62 == 0 {
            for (a, b) in a.as_chunks::<RUN>().0.iter().zip(b.as_chunks::<RUN>().0) {
                sum.add(a.iter().zip(b).fold(0, |run, (&x, &y)| run.wrapping_add(widening(x, y))));
                done += RUN;
            }
        }
        for (&x, &y) in a[done..].iter().zip(&b[done..]) {
            sum.add(widening(x, y));
        }
        self.reduce(sum)
    }

    /// `target += factor · source`.
    pub(crate) fn add_multiple(&self, target: &mut [u64], factor: u64, source: &[u64]) {
        let factor = self.times_r(factor);
        for (sum, &x) in target.iter_mut().zip(source) {
            *sum = self.add(*sum, self.divide_by_r(widening(factor, x)));
        }
    }

    /// `out[j] = Σ factor · source[j]`, with one reduction for each entry.
    pub(crate) fn combine<'a>(
        &self,
        terms: impl Iterator<Item = (u64, &'a [u64])>,
        out: &mut [u64],
    ) {
        /// The entries whose sums fit the registers together.
        const LANES: usize = 3;
        let terms: Vec<_> = terms.map(|(c, x)| (self.times_r(self.times_r(c)), x)).collect();
        let (groups, rest) = out.as_chunks_mut::<LANES>();
        let grouped = groups.len() * LANES;
        for (index, group) in groups.iter_mut().enumerate() {
            *group = self.combine_at(&terms, index * LANES);
        }
        for (index, entry) in rest.iter_mut().enumerate() {
            [*entry] = self.combine_at(&terms, grouped + index);
        }
    }

    /// `N` entries of a combination, from number `at`. The factors come multiplied by R².
    #[inline(always)]
    fn combine_at<const N: usize>(&self, terms: &[(u64, &[u64])], at: usize) -> [u64; N] {
        let mut sums = [LongSum::default(); N];
        for &(factor, source) in terms {
            for (sum, &x) in sums.iter_mut().zip(&source[at..at + N]) {
                sum.add(widening(factor, x));
            }
        }
        sums.map(|sum| self.divide_by_r_squared(sum))
    }
}
