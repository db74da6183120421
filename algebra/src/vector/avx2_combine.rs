//! Several linear combinations of the same sources, at five multiplications a term.
//!
//! A source entry is split as x0 + x1·2^32, and S = Σ x0·c0 + x1·c1 is congruent to the answer. It
//! is gathered twice: modulo 2^64 exactly, and as S/p in floating point. With q nearest to the
//! latter, S − q·p lies between −p and p, so its low 64 bits and its sign fix it.

use std::arch::x86_64::*;

use super::factor::Factor;
use crate::combination::{Combination, Write};
use crate::memory::Scratch;
use crate::word::WordField;

/// The bits in x0.
pub(super) const SPLIT: u32 = 32;
/// Entries are combined in whole steps of this many.
pub(super) const STEP: usize = 16;
/// The vectors in a step.
const VECTORS: usize = STEP / 4;
/// The most sources in one sum. With n terms the float sum is at most n·2^32. Its 2n steps each
/// round by 2^−53 of that, and the factors' own three roundings add as much each. The test of the
/// sign needs an error below 1/4.
const PASS: usize = 128;
const _: () = assert!(((2 * PASS + 3) * PASS) << 32 < 1 << (53 - 3));
/// The steps of all sources together that are split ahead of use. They fill half of the first-level
/// cache.
const SPLIT_AHEAD: usize = 32;
/// How far ahead of their use the sources are asked for.
const PREFETCH_WORDS: usize = 8 * STEP;
/// Added to a float, this leaves the nearest integer in the low bits.
const ROUNDER: f64 = (3u64 << 51) as f64;

/// One step of one source, in the forms that are multiplied.
#[derive(Clone, Copy)]
#[repr(C)]
struct Entries {
    halves: [[__m256i; VECTORS]; 2],
    floats: [[__m256d; VECTORS]; 2],
}

// SAFETY: vectors of one size leave no padding, and every bit pattern is a vector.
unsafe impl bytemuck::Zeroable for Entries {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for Entries {}

/// One factor, in the forms that are multiplied.
struct Multipliers {
    /// The low halves of c0 and c1.
    low: [i32; 2],
    /// The high halves of c0 and c1, side by side as x0 and x1 are.
    high: i64,
    /// c0/p and c1/p.
    over_p: [f64; 2],
}

/// S for four entries: modulo 2^64 as `low` and `high`, and roughly as S/p.
struct Sum {
    low: __m256i,
    /// Two sums in each entry, both of weight 2^32.
    high: __m256i,
    over_p: __m256d,
}

/// Combines the first `length` entries, which must be whole steps.
#[target_feature(enable = "avx2,fma")]
pub(super) fn run(
    field: &WordField,
    combination: &Combination,
    outs: &mut [&mut [u64]],
    length: usize,
) {
    let Combination { factors, sources, write } = *combination;
    let multipliers: Vec<_> = factors
        .iter()
        .map(|c| {
            let Factor { exact, over_p } = Factor::new(field, c.0[0], SPLIT);
            let high = (exact[0] as u64 >> 32) as i64 | (exact[1] >> 32 << 32);
            Multipliers { low: exact.map(|c| c as i32), high, over_p }
        })
        .collect();
    let steps = (SPLIT_AHEAD / sources.len()).max(1);
    let mut entries = Scratch::<Entries>::zeroed(steps * sources.len().min(PASS));
    for start in (0..length).step_by(steps * STEP) {
        let span = start..length.min(start + steps * STEP);
        for (index, pass) in sources.chunks(PASS).enumerate() {
            let entries = &mut entries[..span.len() / STEP * pass.len()];
            for (step, entries) in entries.chunks_exact_mut(pass.len()).enumerate() {
                for (entries, source) in entries.iter_mut().zip(pass) {
                    split(&source[start + step * STEP..], entries);
                }
            }
            let write = if index == 0 { write } else { Write::Add };
            for (out, row) in outs.iter_mut().zip(multipliers.chunks(sources.len())) {
                let row = &row[index * PASS..][..pass.len()];
                let out = &mut out[span.clone()];
                for (step, out) in out.as_chunks_mut().0.iter_mut().enumerate() {
                    gather(field.p, &entries[step * pass.len()..], row, out, write);
                }
            }
        }
    }
}

/// Writes the first step of `source` to `entries`.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn split(source: &[u64], entries: &mut Entries) {
    for line in (0..STEP).step_by(8) {
        _mm_prefetch::<_MM_HINT_T1>(source.as_ptr().wrapping_add(PREFETCH_WORDS + line).cast());
    }
    // The low 32 bits of 2^52 count in ones.
    let offset = _mm256_set1_pd((1u64 << 52) as f64);
    for (vector, &words) in source[..STEP].as_chunks::<4>().0.iter().enumerate() {
        let x = bytemuck::cast(words);
        for (half, x) in [x, _mm256_srli_epi64::<32>(x)].into_iter().enumerate() {
            let shifted = _mm256_blend_epi32::<0b1010_1010>(x, _mm256_castpd_si256(offset));
            entries.halves[half][vector] = x;
            entries.floats[half][vector] = _mm256_sub_pd(_mm256_castsi256_pd(shifted), offset);
        }
    }
}

/// Makes one step of one output. It takes two loops, because all the sums do not fit the registers.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn gather(p: u64, entries: &[Entries], row: &[Multipliers], out: &mut [u64; STEP], write: Write) {
    let mut over_p = [[_mm256_setzero_pd(); VECTORS]; 2];
    for (x, c) in entries.iter().zip(row) {
        for (half, sums) in over_p.iter_mut().enumerate() {
            for (sum, &x) in sums.iter_mut().zip(&x.floats[half]) {
                *sum = _mm256_fmadd_pd(x, _mm256_set1_pd(c.over_p[half]), *sum);
            }
        }
    }
    // The rounder's bits are taken for part of q, so their multiple of p is added beforehand.
    let mut low = [_mm256_set1_epi64x(ROUNDER.to_bits().wrapping_mul(p) as i64); VECTORS];
    let mut high = [_mm256_setzero_si256(); VECTORS];
    for (x, c) in entries.iter().zip(row) {
        for vector in 0..VECTORS {
            let crossed = _mm256_mullo_epi32(x.halves[0][vector], _mm256_set1_epi64x(c.high));
            high[vector] = _mm256_add_epi32(high[vector], crossed);
            for half in 0..2 {
                let product =
                    _mm256_mul_epu32(x.halves[half][vector], _mm256_set1_epi32(c.low[half]));
                low[vector] = _mm256_add_epi64(low[vector], product);
            }
        }
    }
    for (vector, target) in out.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let over_p = _mm256_add_pd(over_p[0][vector], over_p[1][vector]);
        let value = residue(p, Sum { low: low[vector], high: high[vector], over_p });
        *target = bytemuck::cast(if write == Write::Add {
            plus(p, value, bytemuck::cast(*target))
        } else {
            value
        });
    }
}

/// S modulo p.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn residue(p: u64, sum: Sum) -> __m256i {
    let modulus = _mm256_set1_epi64x(p as i64);
    let rounder = _mm256_set1_pd(ROUNDER);
    let rounded = _mm256_add_pd(sum.over_p, rounder);
    let q = _mm256_castpd_si256(rounded);
    let crossed = _mm256_mullo_epi32(q, _mm256_set1_epi64x(p.rotate_left(32) as i64));
    let high = _mm256_sub_epi32(sum.high, crossed);
    let high = _mm256_slli_epi64::<32>(_mm256_add_epi32(high, _mm256_srli_epi64::<32>(high)));
    let centred = _mm256_add_epi64(_mm256_sub_epi64(sum.low, _mm256_mul_epu32(q, modulus)), high);
    let mut sign = _mm256_castsi256_pd(centred);
    if p >> 63 == 1 {
        // Near ±p/2 a 64-bit prime can overflow the sign bit, but there the fraction has the sign.
        let fraction = _mm256_sub_pd(sum.over_p, _mm256_sub_pd(rounded, rounder));
        let is_far = _mm256_fnmadd_pd(fraction, fraction, _mm256_set1_pd(0.25 * 0.25));
        sign = _mm256_blendv_pd(sign, fraction, is_far);
    }
    let raised = _mm256_castsi256_pd(_mm256_add_epi64(centred, modulus));
    _mm256_castpd_si256(_mm256_blendv_pd(_mm256_castsi256_pd(centred), raised, sign))
}

/// a + b modulo p.
#[inline]
#[target_feature(enable = "avx2,fma")]
fn plus(p: u64, a: __m256i, b: __m256i) -> __m256i {
    let modulus = _mm256_set1_epi64x(p as i64);
    let gap = _mm256_sub_epi64(modulus, b);
    // AVX2 compares only signed numbers.
    let signed = |x| _mm256_xor_si256(x, _mm256_set1_epi64x(i64::MIN));
    let wraps = _mm256_cmpgt_epi64(signed(gap), signed(a));
    _mm256_add_epi64(_mm256_sub_epi64(a, gap), _mm256_and_si256(wraps, modulus))
}
