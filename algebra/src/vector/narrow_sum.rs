//! Sums of products of residues modulo a prime below 2^32, in four 64-bit lanes.
//!
//! Such a product is one instruction and fits a lane. Where the whole sum fits too, nothing more is
//! needed. Where it may not, it is left to wrap, and the products' high halves are summed beside
//! it: those give the carries that were lost.

use std::arch::x86_64::*;

use bytemuck::cast;

use crate::word::WordField;

/// The most terms in one sum.
pub(super) const RUN: usize = 1 << 16;
/// Up to this modulus, a sum of `RUN` products cannot wrap.
pub(super) const LARGEST_WITHOUT_CARRIES: u64 = 1 << 24;
const _: () = assert!(RUN as u128 * (LARGEST_WITHOUT_CARRIES as u128 - 1).pow(2) < 1 << 64);
// With carries, the sum of the products' low halves must fit a lane, as must that of the high ones.
const _: () = assert!((RUN as u128) << 32 < 1 << 64);

/// Four sums of at most `RUN` products. Without `CARRIES`, each must stay below 2^64.
#[derive(Clone, Copy)]
pub(super) struct Sum<const CARRIES: bool> {
    /// The sum modulo 2^64.
    pub wrapped: __m256i,
    /// The sum of the products' high halves. It stays zero without `CARRIES`.
    pub high: __m256i,
}

/// The sum whose two parts are these, as in [`Sum`].
#[inline(always)]
pub(super) fn total(wrapped: u64, high: u64) -> u128 {
    let low = wrapped.wrapping_sub(high << 32);
    (u128::from(high) << 32) + u128::from(low)
}

impl<const CARRIES: bool> Sum<CARRIES> {
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn zero() -> Self {
        Self { wrapped: _mm256_setzero_si256(), high: _mm256_setzero_si256() }
    }

    /// Adds the products of the low 32 bits of each lane.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn add(&mut self, x: __m256i, y: __m256i) {
        let product = _mm256_mul_epu32(x, y);
        self.wrapped = _mm256_add_epi64(self.wrapped, product);
        if CARRIES {
            self.high = _mm256_add_epi64(self.high, _mm256_srli_epi64::<32>(product));
        }
    }

    /// The four lanes added up. Together they must have at most `RUN` terms.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn across_lanes(self) -> u128 {
        let added = |lanes| cast::<_, [u64; 4]>(lanes).into_iter().fold(0, u64::wrapping_add);
        total(added(self.wrapped), added(self.high))
    }

    /// What a factor must be multiplied by, for [`Self::reduced`] to give the plain residue.
    pub fn scale(field: &WordField) -> u64 {
        if CARRIES { field.times_r(1) } else { (1 << 32) % field.p }
    }

    /// Each sum divided by [`Self::scale`] modulo p, by Montgomery's reduction in steps of 2^32.
    ///
    /// Without `CARRIES`, p must be below 2^31 and the sums below p·2^32.
    #[inline]
    #[target_feature(enable = "avx2")]
    pub fn reduced(self, field: &WordField) -> __m256i {
        let p = _mm256_set1_epi64x(field.p as i64);
        let p_inverse = _mm256_set1_epi64x(field.p_inverse as i64);
        // The multiple of p, below p·2^32, that has the same low half as x.
        let multiple = |x| _mm256_mul_epu32(_mm256_mul_epu32(x, p_inverse), p);
        let high_half = |x| _mm256_srli_epi64::<32>(x);
        if !CARRIES {
            // This lies between −p and p, in 32 bits. Unsigned, a negative one is the larger.
            let signed = high_half(_mm256_sub_epi64(self.wrapped, multiple(self.wrapped)));
            return _mm256_min_epu32(signed, _mm256_add_epi32(signed, p));
        }
        let low = _mm256_sub_epi64(self.wrapped, _mm256_slli_epi64::<32>(self.high));
        let quotient = _mm256_add_epi64(self.high, high_half(low));
        // The first step leaves a positive number of at most (RUN + 1)·p, which is below p·2^32.
        let once = _mm256_add_epi64(quotient, _mm256_sub_epi64(p, high_half(multiple(low))));
        let signed = _mm256_sub_epi64(high_half(once), high_half(multiple(once)));
        // The high half of a negative one is all ones.
        _mm256_add_epi64(signed, _mm256_and_si256(high_half(signed), p))
    }
}
