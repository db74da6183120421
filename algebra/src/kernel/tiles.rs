//! The innermost loop: one tile of a plane's product, held in vector registers.

use std::arch::x86_64::*;

use super::planes::DEPTH;

/// The rows of a tile.
pub(super) const TILE_ROWS: usize = 6;
/// Rows of the packed left operand lie this far apart. The extra cache line keeps them from
/// competing for the same cache sets.
pub(super) const LEFT_STRIDE: usize = DEPTH + 8;

/// The tile of one set of instructions. A value of an implementing type is proof that the processor
/// has them.
pub(super) trait Tiles: Copy {
    /// The columns of a tile.
    const COLS: usize;

    /// Runs `work` compiled for these instructions, provided that it is inlined.
    fn vectorised(self, work: impl FnOnce());

    /// Multiplies `TILE_ROWS` rows of `left` by `right`, which has `COLS` values for each term.
    /// Row i of the result is written, or if `add` is set added, to `sums[i * stride..]`.
    fn tile(self, left: &[f64], right: &[f64], sums: &mut [i64], stride: usize, add: bool);
}

/// Defines a type and its [`Tiles`], from the features, the shape of a row and the intrinsics.
macro_rules! tiles {
    ($name:ident, $features:literal, $lanes:literal x $vectors:literal,
     $zero:ident, $splat:ident, $load:ident, $fma:ident, $store_integers:ident) => {
        #[derive(Clone, Copy)]
        pub(super) struct $name(());

        impl $name {
            /// # Safety
            /// The processor must have the features.
            pub unsafe fn new() -> Self {
                Self(())
            }
        }

        impl Tiles for $name {
            const COLS: usize = $lanes * $vectors;

            #[inline(always)]
            fn vectorised(self, work: impl FnOnce()) {
                #[target_feature(enable = $features)]
                fn run(work: impl FnOnce()) {
                    work();
                }
                // SAFETY: `self` proves the features.
                unsafe { run(work) }
            }

            #[inline(always)]
            fn tile(self, left: &[f64], right: &[f64], sums: &mut [i64], stride: usize, add: bool) {
                #[inline(never)]
                #[target_feature(enable = $features)]
                fn run(left: &[f64], right: &[f64], sums: &mut [i64], stride: usize, add: bool) {
                    let terms = right.as_chunks::<{ $lanes * $vectors }>().0;
                    assert!(left.len() >= (TILE_ROWS - 1) * LEFT_STRIDE + terms.len());
                    assert!(sums.len() >= (TILE_ROWS - 1) * stride + $lanes * $vectors);
                    let mut tile = [[$zero(); $vectors]; TILE_ROWS];
                    for (index, term) in terms.iter().enumerate() {
                        let mut loaded = [$zero(); $vectors];
                        for (vector, value) in loaded.iter_mut().enumerate() {
                            // SAFETY: `term` holds that many vectors.
                            *value = unsafe { $load(term.as_ptr().add(vector * $lanes)) };
                        }
                        for (row, totals) in tile.iter_mut().enumerate() {
                            // SAFETY: within the length of `left` asserted above.
                            let entry = unsafe { *left.get_unchecked(row * LEFT_STRIDE + index) };
                            let factor = $splat(entry);
                            for vector in 0..$vectors {
                                totals[vector] = $fma(factor, loaded[vector], totals[vector]);
                            }
                        }
                    }
                    for row in 0..TILE_ROWS {
                        for vector in 0..$vectors {
                            let at = row * stride + vector * $lanes;
                            // SAFETY: within the length of `sums` asserted above.
                            unsafe {
                                $store_integers(sums.as_mut_ptr().add(at), tile[row][vector], add)
                            };
                        }
                    }
                }
                // SAFETY: `self` proves the features.
                unsafe { run(left, right, sums, stride, add) }
            }
        }
    };
}

tiles!(Avx2, "avx2,fma", 4 x 2,
    _mm256_setzero_pd, _mm256_set1_pd, _mm256_loadu_pd, _mm256_fmadd_pd, store_four);
tiles!(Avx512, "avx512f,avx512dq", 8 x 4,
    _mm512_setzero_pd, _mm512_set1_pd, _mm512_loadu_pd, _mm512_fmadd_pd, store_eight);

/// Writes to `target`, or adds to it, floats that are integers of magnitude at most 2^53.
///
/// # Safety
/// `target` must point to four integers.
#[inline]
#[target_feature(enable = "avx2,fma")]
unsafe fn store_four(target: *mut i64, values: __m256d, add: bool) {
    // AVX2 cannot convert to 64-bit integers. Adding 1.5·2^84 leaves the nearest multiple of 2^32
    // in the low bits of the mantissa, and adding 1.5·2^52 does the same for the remainder.
    let high_magic = _mm256_set1_pd((3u128 << 83) as f64);
    let low_magic = _mm256_set1_pd((3u64 << 51) as f64);
    let high = _mm256_add_pd(values, high_magic);
    let low = _mm256_add_pd(_mm256_sub_pd(values, _mm256_sub_pd(high, high_magic)), low_magic);
    let low = _mm256_sub_epi64(_mm256_castpd_si256(low), _mm256_castpd_si256(low_magic));
    let integers = _mm256_add_epi64(_mm256_slli_epi64::<32>(_mm256_castpd_si256(high)), low);
    // SAFETY: the caller's promise.
    unsafe {
        let old = if add { _mm256_loadu_si256(target.cast()) } else { _mm256_setzero_si256() };
        _mm256_storeu_si256(target.cast(), _mm256_add_epi64(old, integers));
    }
}

/// [`store_four`] for AVX-512.
///
/// # Safety
/// `target` must point to eight integers.
#[inline]
#[target_feature(enable = "avx512f,avx512dq")]
unsafe fn store_eight(target: *mut i64, values: __m512d, add: bool) {
    // SAFETY: the caller's promise.
    unsafe {
        let old = if add { _mm512_loadu_epi64(target) } else { _mm512_setzero_si512() };
        _mm512_storeu_epi64(target, _mm512_add_epi64(old, _mm512_cvtpd_epi64(values)));
    }
}
