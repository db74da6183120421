//! The dot product on AVX-512 IFMA.
//!
//! A residue is split as x0 + x1·2^52, and a product is gathered in seven sums of weight 1, 2^52
//! or 2^104. One product adds less than 2^52 to each, so 64 bits hold `RUN` of them.

use std::arch::x86_64::*;

use super::ifma_combine::LANES;
use crate::word::{LongSum, WordField, widening};

/// The most products in one lane before it is emptied.
const RUN: usize = 1024;
// Three sums of one weight are added before they are read.
const _: () = assert!((3 * RUN as u128) << 52 < 1 << 64);

/// The dot product of two slices of one length.
#[target_feature(enable = "avx512f,avx512ifma")]
pub(super) fn run(field: &WordField, a: &[u64], b: &[u64]) -> u64 {
    let (a, a_rest) = a.as_chunks::<LANES>();
    let (b, b_rest) = b.as_chunks::<LANES>();
    let weights = [1, 1 << 52, field.times_r(1 << 40)];
    let mut sum = LongSum::default();
    for (a, b) in a.chunks(RUN).zip(b.chunks(RUN)) {
        let mut s = [_mm512_setzero_si512(); 7];
        for (&x, &y) in a.iter().zip(b) {
            // The multipliers ignore all but the low 52 bits.
            let [x, y]: [__m512i; 2] = bytemuck::cast([x, y]);
            let x1 = _mm512_srli_epi64::<52>(x);
            let y1 = _mm512_srli_epi64::<52>(y);
            s[0] = _mm512_madd52lo_epu64(s[0], x, y);
            s[1] = _mm512_madd52hi_epu64(s[1], x, y);
            s[2] = _mm512_madd52lo_epu64(s[2], x, y1);
            s[3] = _mm512_madd52lo_epu64(s[3], x1, y);
            s[4] = _mm512_madd52hi_epu64(s[4], x, y1);
            s[5] = _mm512_madd52hi_epu64(s[5], x1, y);
            s[6] = _mm512_madd52lo_epu64(s[6], x1, y1);
        }
        let three = |x, y, z| _mm512_add_epi64(_mm512_add_epi64(x, y), z);
        let totals: [[u64; LANES]; 3] =
            bytemuck::cast([s[0], three(s[1], s[2], s[3]), three(s[4], s[5], s[6])]);
        for (lanes, weight) in totals.into_iter().zip(weights) {
            lanes.into_iter().for_each(|lane| sum.add(widening(lane, weight)));
        }
    }
    a_rest.iter().zip(b_rest).for_each(|(&x, &y)| sum.add(widening(x, y)));
    field.reduce(sum)
}
