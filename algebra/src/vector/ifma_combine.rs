//! Several linear combinations of the same sources, at four multiplications a term.
//!
//! A source entry is split as x0 + x1·2^31. With c0 ≡ c and c1 ≡ c·2^31 centred on zero, the sum
//! S = Σ x0·c0 + x1·c1 is congruent to the answer. It is gathered twice: modulo 2^52 exactly, and
//! as S/p in floating point. Take q nearest to S/p. Then S − q·p is known in its low 52 bits, and
//! to within 2^51 from the fraction of S/p, which fixes it.

use std::arch::x86_64::*;

use super::factor::Factor;
use crate::combination::{Combination, Write};
use crate::word::WordField;

/// The words in a vector.
pub(super) const LANES: usize = 8;
/// The bits in x0.
pub(super) const SPLIT: u32 = 31;
/// The entries that all outputs go through before moving on, so that the sources stay in cache.
const STRIP: usize = 512;
/// How far ahead of their use the sources are asked for.
const PREFETCH_WORDS: usize = 4 * LANES;

/// The most terms for which the float sum is close enough.
///
/// With n terms it never exceeds B = n·(2^31 + p/2^31)/2. Its 2n steps each round by B·2^−53 at
/// most, and the factors' own three roundings add as much each. One more covers the scaling by p.
fn most_terms(p: u64) -> usize {
    let per_term = ((1u64 << SPLIT) + (p >> SPLIT) + 1) as f64 / 2.0;
    let error =
        |terms: usize| (2 * terms + 4) as f64 * terms as f64 * per_term * f64::EPSILON / 2.0;
    let fits = |&terms: &usize| error(terms) * (p as f64) < (1u64 << 51) as f64;
    // At 64 terms the error is also far below the 1/4 that the test of the sign needs.
    (1..=64).take_while(fits).last().expect("eight terms fit at every prime below 2^64")
}

/// Combines the first `length` entries, which must be whole vectors.
#[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
pub(super) fn run(
    field: &WordField,
    combination: &Combination,
    outs: &mut [&mut [u64]],
    length: usize,
) {
    let Combination { factors, sources, write } = *combination;
    assert!(
        sources.iter().all(|source| source.len() >= length)
            && outs.iter().all(|out| out.len() >= length)
    );
    let p = field.p;
    let count = outs.len();
    let pass = most_terms(field.p);
    let factor = |term: usize, out: usize| {
        Factor::new(field, factors[out * sources.len() + term].0[0], SPLIT)
    };
    let factors: Vec<Factor> =
        (0..sources.len()).flat_map(|term| (0..count).map(move |out| factor(term, out))).collect();
    for start in (0..length).step_by(STRIP) {
        for (index, sources) in sources.chunks(pass).enumerate() {
            let add = index > 0 || write == Write::Add;
            let strip =
                Strip { p, sources, stride: count, entries: start..length.min(start + STRIP), add };
            let mut done = 0;
            while done < count {
                let factors = &factors[index * pass * count + done..];
                let outs = &mut outs[done..];
                // SAFETY: the lengths were asserted above, and `length` is whole vectors.
                done += unsafe {
                    match outs.len() {
                        8.. => strip.tile::<8>(factors, outs),
                        4.. => strip.tile::<4>(factors, outs),
                        2.. => strip.tile::<2>(factors, outs),
                        _ => strip.tile::<1>(factors, outs),
                    }
                };
            }
        }
    }
}

/// One pass of sources over one range of entries.
struct Strip<'a> {
    p: u64,
    sources: &'a [&'a [u64]],
    /// The distance from one term's factors to the next's.
    stride: usize,
    entries: std::ops::Range<usize>,
    /// Whether the result is added to what the outputs hold.
    add: bool,
}

impl Strip<'_> {
    /// Does the first `OUTS` outputs, and returns that number.
    ///
    /// # Safety
    /// `entries` must be whole vectors that lie within every source and output.
    #[inline(never)]
    #[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
    unsafe fn tile<const OUTS: usize>(&self, factors: &[Factor], outs: &mut [&mut [u64]]) -> usize {
        let p = _mm512_set1_epi64(self.p as i64);
        for at in self.entries.clone().step_by(LANES) {
            let mut exact = [_mm512_setzero_si512(); OUTS];
            let mut over_p = [_mm512_setzero_pd(); OUTS];
            for (source, factors) in self.sources.iter().zip(factors.chunks(self.stride)) {
                _mm_prefetch::<_MM_HINT_T0>(
                    source.as_ptr().wrapping_add(at + PREFETCH_WORDS).cast(),
                );
                // SAFETY: the caller's promise.
                let x = unsafe { _mm512_loadu_si512(source.as_ptr().add(at).cast()) };
                let halves = [
                    _mm512_and_si512(x, _mm512_set1_epi64((1 << SPLIT) - 1)),
                    _mm512_srli_epi64::<SPLIT>(x),
                ];
                let factors = &factors[..OUTS];
                for (half, x) in halves.into_iter().enumerate() {
                    let float = _mm512_cvtepi64_pd(x);
                    for out in 0..OUTS {
                        exact[out] = _mm512_madd52lo_epu64(
                            exact[out],
                            x,
                            _mm512_set1_epi64(factors[out].exact[half]),
                        );
                        over_p[out] = _mm512_fmadd_pd(
                            float,
                            _mm512_set1_pd(factors[out].over_p[half]),
                            over_p[out],
                        );
                    }
                }
            }
            for out in 0..OUTS {
                let mut value = residue(self.p, exact[out], over_p[out]);
                // SAFETY: the caller's promise.
                unsafe {
                    let target = outs[out].as_mut_ptr().add(at).cast();
                    if self.add {
                        let gap = _mm512_sub_epi64(p, _mm512_loadu_si512(target));
                        let sum = _mm512_sub_epi64(value, gap);
                        value =
                            _mm512_mask_add_epi64(sum, _mm512_cmplt_epu64_mask(value, gap), sum, p);
                    }
                    _mm512_storeu_si512(target, value);
                }
            }
        }
        OUTS
    }
}

/// S modulo p, from S modulo 2^52 and roughly S/p.
#[inline]
#[target_feature(enable = "avx512f,avx512dq,avx512ifma")]
fn residue(p: u64, exact: __m512i, over_p: __m512d) -> __m512i {
    let splat = |x: u64| _mm512_set1_epi64(x as i64);
    // Adding 1.5·2^52 leaves q + 2^51 in the low 52 bits.
    let magic = _mm512_set1_pd((3u64 << 51) as f64);
    let q = _mm512_add_pd(over_p, magic);
    let fraction = _mm512_sub_pd(over_p, _mm512_sub_pd(q, magic));
    // At 2^63 the conversion gives −2^63, which is the same modulo 2^64.
    let rough = _mm512_cvtpd_epi64(_mm512_mul_pd(fraction, _mm512_set1_pd(p as f64)));
    // As p is odd, this is S − q·p + 2^51, and so the correction comes out non-negative.
    let low = _mm512_madd52lo_epu64(exact, _mm512_castpd_si512(q), splat(p.wrapping_neg()));
    let correction = _mm512_and_si512(_mm512_sub_epi64(low, rough), splat((1 << 52) - 1));
    let centred = _mm512_add_epi64(_mm512_sub_epi64(rough, splat(1 << 51)), correction);
    // Near ±p/2 a 64-bit prime can overflow the sign bit, but there the fraction has the sign.
    let below = |bound: f64| _mm512_cmplt_pd_mask(fraction, _mm512_set1_pd(bound));
    let negative = below(-0.25) | (below(0.25) & _mm512_movepi64_mask(centred));
    _mm512_mask_add_epi64(centred, negative, centred, splat(p))
}
