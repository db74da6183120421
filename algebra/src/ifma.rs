//! Linear combinations and dot products on the 52-bit multipliers of AVX-512 IFMA.
//!
//! A residue is split as x0 + x1·2^52, and a product is gathered in three columns of weight
//! 1, 2^52 and 2^104. One product adds under 3·2^52 to a column, so 64 bits hold `MAX_TERMS`.

use std::arch::x86_64::*;

use crate::word::{LongSum, WordField, widening};

const LANES: usize = 8;
const MAX_TERMS: usize = 1024;
const _: () = assert!((3 * MAX_TERMS as u128 + 8) << 52 < 1 << 64);

fn available() -> bool {
    is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512ifma")
}

/// [`WordField::combine`], or false if this processor or these sizes do not suit.
pub(crate) fn combine(field: &WordField, terms: &[(u64, &[u64])], out: &mut [u64]) -> bool {
    let suits = out.len() >= 4 * LANES && terms.len() <= MAX_TERMS && available();
    if suits {
        // SAFETY: the processor has the features, as just checked.
        unsafe { combine_vectors(field, terms, out) };
    }
    suits
}

/// [`WordField::dot`], or `None` if this processor or these sizes do not suit.
pub(crate) fn dot(field: &WordField, a: &[u64], b: &[u64]) -> Option<u64> {
    // SAFETY: called only when the processor has the features.
    (a.len() >= 8 * LANES && available()).then(|| unsafe { dot_vectors(field, a, b) })
}

/// Seven separate sums, so that no multiplication waits for another.
struct Columns([__m512i; 7]);

impl Columns {
    #[target_feature(enable = "avx512f")]
    fn new() -> Self {
        Self([_mm512_setzero_si512(); 7])
    }

    /// The instructions ignore all but the low 52 bits of `x` and `y`.
    #[inline]
    #[target_feature(enable = "avx512f,avx512ifma")]
    fn add_product(&mut self, x: __m512i, y: __m512i, y1: __m512i) {
        let x1 = _mm512_srli_epi64::<52>(x);
        let s = &mut self.0;
        s[0] = _mm512_madd52lo_epu64(s[0], x, y);
        s[1] = _mm512_madd52hi_epu64(s[1], x, y);
        s[2] = _mm512_madd52lo_epu64(s[2], x, y1);
        s[3] = _mm512_madd52lo_epu64(s[3], x1, y);
        s[4] = _mm512_madd52hi_epu64(s[4], x, y1);
        s[5] = _mm512_madd52hi_epu64(s[5], x1, y);
        s[6] = _mm512_madd52lo_epu64(s[6], x1, y1);
    }

    #[inline]
    #[target_feature(enable = "avx512f")]
    fn totals(&self) -> [__m512i; 3] {
        let s = &self.0;
        let sum = |a, b, c| _mm512_add_epi64(_mm512_add_epi64(a, b), c);
        [s[0], sum(s[1], s[2], s[3]), sum(s[4], s[5], s[6])]
    }
}

#[target_feature(enable = "avx512f,avx512ifma")]
fn combine_vectors(field: &WordField, terms: &[(u64, &[u64])], out: &mut [u64]) {
    let splat = |x: u64| _mm512_set1_epi64(x as i64);
    let (vectors, rest) = out.as_chunks_mut::<LANES>();
    let covered = vectors.len() * LANES;
    let two_to_104 = field.times_r(1 << 40);
    let scaled: Vec<_> = terms
        .iter()
        .map(|&(factor, source)| {
            let factor = field.mul(factor, two_to_104);
            (factor, factor >> 52, &source[..covered])
        })
        .collect();
    let (p, p1) = (splat(field.p), splat(field.p >> 52));
    let minus_inverse = splat(field.p_inverse.wrapping_neg());
    let zero = _mm512_setzero_si512();
    // One Montgomery step: add the multiple of p that clears 52 bits, and drop them.
    let step = |[c0, c1, c2]: [__m512i; 3]| {
        let m = _mm512_madd52lo_epu64(zero, c0, minus_inverse);
        let carry = _mm512_srli_epi64::<52>(_mm512_madd52lo_epu64(c0, m, p));
        let c1 = _mm512_madd52hi_epu64(_mm512_madd52lo_epu64(c1, m, p1), m, p);
        [_mm512_add_epi64(c1, carry), _mm512_madd52hi_epu64(c2, m, p1), zero]
    };
    for (index, vector) in vectors.iter_mut().enumerate() {
        let mut columns = Columns::new();
        for &(factor, factor_high, source) in &scaled {
            // SAFETY: every source was cut to `covered` words, which is `LANES` for each vector.
            let x = unsafe { _mm512_loadu_si512(source.as_ptr().add(index * LANES).cast()) };
            columns.add_product(x, splat(factor), splat(factor_high));
        }
        // The value is below p + terms·p²/2^104 < 2p, and may pass 2^64.
        let [low, high, _] = step(step(columns.totals()));
        let value = _mm512_add_epi64(low, _mm512_slli_epi64::<52>(high));
        let top = _mm512_add_epi64(high, _mm512_srli_epi64::<52>(low));
        let too_big =
            _mm512_cmpge_epu64_mask(value, p) | _mm512_cmpge_epu64_mask(top, splat(1 << 12));
        *vector = lanes(_mm512_mask_sub_epi64(value, too_big, value, p));
    }
    if !rest.is_empty() {
        let tails: Vec<_> = terms.iter().map(|&(factor, x)| (factor, &x[covered..])).collect();
        field.combine(&tails, rest);
    }
}

#[inline(always)]
fn lanes(vector: __m512i) -> [u64; LANES] {
    // SAFETY: both types are 64 plain bytes.
    unsafe { std::mem::transmute(vector) }
}

#[target_feature(enable = "avx512f,avx512ifma")]
fn dot_vectors(field: &WordField, a: &[u64], b: &[u64]) -> u64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let weights = [1, 1 << 52, field.times_r(1 << 40)];
    let mut sum = LongSum::default();
    for (a, b) in a.chunks(MAX_TERMS).zip(b.chunks(MAX_TERMS)) {
        let mut columns = Columns::new();
        for (x, y) in a.iter().zip(b) {
            // SAFETY: each array is one vector long.
            let (x, y) = unsafe {
                (_mm512_loadu_si512(x.as_ptr().cast()), _mm512_loadu_si512(y.as_ptr().cast()))
            };
            columns.add_product(x, y, _mm512_srli_epi64::<52>(y));
        }
        for (total, weight) in columns.totals().into_iter().zip(weights) {
            lanes(total).into_iter().for_each(|lane| sum.add(widening(lane, weight)));
        }
    }
    a_rest.iter().zip(b_rest).for_each(|(&x, &y)| sum.add(widening(x, y)));
    field.reduce(sum)
}
