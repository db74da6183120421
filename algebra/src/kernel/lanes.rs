//! Vectors of words, so that one loop serves both AVX2 and AVX-512.

use std::arch::x86_64::*;

use bytemuck::Pod;

use super::tiles::{Avx2, Avx512, Tiles};

/// Operations on each 64-bit lane of a vector. They are single instructions when called under
/// [`Tiles::vectorised`].
pub(super) trait Lanes: Tiles + Sync {
    type Vector: Pod;
    const LANES: usize = size_of::<Self::Vector>() / 8;

    /// The vector with `word` in every lane.
    fn splat(self, word: u64) -> Self::Vector;
    fn and(self, a: Self::Vector, b: Self::Vector) -> Self::Vector;
    fn shift_right(self, a: Self::Vector, bits: u32) -> Self::Vector;
    /// `sum` plus the product of the low halves of `a` and `b`.
    fn add_product(self, sum: Self::Vector, a: Self::Vector, b: Self::Vector) -> Self::Vector;

    /// Vector number `step` of `words`.
    ///
    /// # Safety
    /// `words` must hold that vector whole.
    #[inline(always)]
    unsafe fn load(self, words: &[u64], step: usize) -> Self::Vector {
        debug_assert!(step < words.len() / Self::LANES);
        // SAFETY: the caller's promise, and any bytes are a vector.
        unsafe { words.as_ptr().cast::<Self::Vector>().add(step).read_unaligned() }
    }
}

/// Implements [`Lanes`] from a vector type and its intrinsics.
macro_rules! lanes {
    ($name:ident, $vector:ident, $splat:ident, $and:ident, $shift:ident, $add:ident, $mul:ident) => {
        impl Lanes for $name {
            type Vector = $vector;

            #[inline(always)]
            fn splat(self, word: u64) -> $vector {
                // SAFETY: `self` proves the features.
                unsafe { $splat(word as i64) }
            }

            #[inline(always)]
            fn and(self, a: $vector, b: $vector) -> $vector {
                // SAFETY: as above.
                unsafe { $and(a, b) }
            }

            #[inline(always)]
            fn shift_right(self, a: $vector, bits: u32) -> $vector {
                // SAFETY: as above.
                unsafe { $shift(a, self.splat(bits.into())) }
            }

            #[inline(always)]
            fn add_product(self, sum: $vector, a: $vector, b: $vector) -> $vector {
                // SAFETY: as above.
                unsafe { $add(sum, $mul(a, b)) }
            }
        }
    };
}

lanes! { Avx2, __m256i,
_mm256_set1_epi64x, _mm256_and_si256, _mm256_srlv_epi64, _mm256_add_epi64, _mm256_mul_epu32 }
lanes! { Avx512, __m512i,
_mm512_set1_epi64, _mm512_and_si512, _mm512_srlv_epi64, _mm512_add_epi64, _mm512_mul_epu32 }

/// Asks for the cache line `ahead` values after the start of `values`, which need not exist.
#[inline(always)]
pub(super) fn prefetch<T>(values: &[T], ahead: usize) {
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is harmless.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(values.as_ptr().wrapping_add(ahead).cast()) }
}
