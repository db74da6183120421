//! How a product of residues becomes up to 18 exact products of bytes.
//!
//! Residues are centred on zero and reduced modulo coprime numbers up to 256, whose product M is
//! more than twice any sum X of `DEPTH` products. Each modulus m gives a *plane* of bytes. With
//! y ≡ X·(M/m)^−1 modulo m, the Chinese remainder theorem gives X = Σ y·(M/m) − k·M, where k is
//! the integer nearest to Σ y/m. That sum is taken modulo p.

use std::arch::x86_64::*;

use num_bigint::BigUint;

use crate::word::WordField;

/// The most terms summed before a result is reduced.
pub(super) const DEPTH: usize = 1024;
// A sum of products of an unsigned and a signed byte fits 32 bits.
const _: () = assert!(DEPTH * 255 * 128 < 1 << 31);
/// The moduli of the planes. Each is the largest that is coprime to those before it.
const MODULI: [u32; 18] =
    [256, 255, 253, 251, 247, 241, 239, 233, 229, 227, 223, 217, 211, 199, 197, 193, 191, 181];
/// |X|/M stays this many parts in a whole short of 1/2. Σ y/m is rounded by less than 2^−40.
const MARGIN: u32 = 1 << 20;
// Weights are summed in halves of 32 bits, times y, k or a quotient that is below their total.
const _: () = assert!((2 * 129 * MODULI.len() as u64) << 32 < 1 << 53);

/// The bytes in a vector.
pub(super) const LINE: usize = 64;
/// The 32-bit lanes in a vector.
pub(super) const LANES: usize = 16;
/// A plane's sums start from this, so that they end as unsigned numbers.
pub(super) const SUM_OFFSET: u32 = 1 << 31;

/// Takes x to scale·(x − offset) modulo m, as a signed byte.
#[derive(Clone, Copy)]
pub(super) struct Reducer {
    /// A signed byte for each byte of x.
    weights: [i32; 2],
    /// Minus scale·offset modulo m, from which the weighted sum starts.
    start: i32,
    /// −m as a byte.
    minus_modulus: i32,
    /// 1/m.
    reciprocal: f32,
}

impl Reducer {
    fn new(m: u32, scale: u32, offset: u64) -> Self {
        let centred = |x: u64| {
            let x = (x % u64::from(m)) as u32 * scale % m;
            x.wrapping_sub(if 2 * x >= m { m } else { 0 }) as i8
        };
        Self {
            weights: bytemuck::cast::<[i8; 8], _>(std::array::from_fn(|at| centred(1 << (8 * at)))),
            start: -i32::from(centred(offset)),
            minus_modulus: 256 - m as i32,
            reciprocal: 1.0 / m as f32,
        }
    }

    /// Reduces four vectors of numbers, given as their 32-bit halves. Byte j of each lane of the
    /// result is from vector j.
    ///
    /// The weighted sum v of a number's bytes is below 2^18, so v/m is off by less than 2^−6/m as
    /// a float. For odd m it lies at least 1/2m from a tie, and for 256 either side of a tie gives
    /// the same byte. So the quotient is the nearest one, and the remainder fits a signed byte.
    #[inline]
    #[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vnni")]
    pub fn reduce<const HALVES: usize>(&self, numbers: &[[__m512i; HALVES]; 4]) -> __m512i {
        // Added to a float, this leaves the nearest integer in the low bits.
        let rounder = _mm512_set1_ps((3 << 22) as f32);
        let spread = _mm512_set4_epi32(0x0c0c_0c0c, 0x0808_0808, 0x0404_0404, 0);
        let mut bytes = _mm512_setzero_si512();
        for (place, halves) in numbers.iter().enumerate() {
            let mut v = _mm512_set1_epi32(self.start);
            for (&half, weights) in halves.iter().zip(self.weights) {
                v = _mm512_dpbusd_epi32(v, half, _mm512_set1_epi32(weights));
            }
            let q =
                _mm512_fmadd_ps(_mm512_cvtepi32_ps(v), _mm512_set1_ps(self.reciprocal), rounder);
            // Only the low byte of v − q·m is right, and only it is kept.
            let minus_modulus = _mm512_set1_epi32(self.minus_modulus);
            let r = _mm512_dpbusd_epi32(v, _mm512_castps_si512(q), minus_modulus);
            let mask = 0x1111_1111_1111_1111 << place;
            bytes = if place == 0 { r } else { _mm512_mask_shuffle_epi8(bytes, mask, r, spread) };
        }
        bytes
    }
}

/// The constants that take one field to planes of bytes, and their products back.
pub(super) struct Moduli {
    pub field: WordField,
    /// For each plane, what makes the left operand's bytes. They are 128 too low, to be made
    /// unsigned afterwards.
    left: Vec<Reducer>,
    /// For each plane, what makes the right operand's bytes.
    right: Vec<Reducer>,
    /// For each plane, what makes y of a sum of products.
    pub sums: Vec<Reducer>,
    /// For each plane, the halves of M/m modulo p, and 1/m.
    weights: Vec<[f64; 3]>,
    /// The halves of M modulo p.
    all: [f64; 2],
}

/// The low and the high 32 bits of a word, as floats.
fn halves(word: u64) -> [f64; 2] {
    [word as u32, (word >> 32) as u32].map(f64::from)
}

impl Moduli {
    pub fn new(field: &WordField) -> Self {
        let half = field.p / 2;
        let twice_largest = BigUint::from(half).pow(2) * DEPTH * 2u8;
        let bound = &twice_largest + &twice_largest / (MARGIN / 4) + 1u8;
        let product = |count| MODULI[..count].iter().product::<BigUint>();
        let count = (1..=MODULI.len()).find(|&count| product(count) > bound);
        let moduli = &MODULI[..count.expect("18 moduli serve every prime below 2^64")];
        let all = product(moduli.len());
        let modulo = |x: &BigUint, m: u64| (x % m).iter_u64_digits().next().unwrap_or(0);
        let sums = moduli.iter().map(|&m| {
            let others = modulo(&(&all / m), m.into()) as u32;
            let inverse = (1..m).find(|x| x * others % m == 1).expect("the moduli are coprime");
            Reducer::new(m, inverse, SUM_OFFSET.into())
        });
        let weights = moduli.iter().map(|&m| {
            let [low, high] = halves(modulo(&(&all / m), field.p));
            [low, high, 1.0 / f64::from(m)]
        });
        Self {
            field: *field,
            left: moduli.iter().map(|&m| Reducer::new(m, 1, half + 128)).collect(),
            right: moduli.iter().map(|&m| Reducer::new(m, 1, half)).collect(),
            sums: sums.collect(),
            weights: weights.collect(),
            all: halves(modulo(&all, field.p)),
        }
    }

    /// The number of planes.
    pub fn count(&self) -> usize {
        self.sums.len()
    }

    /// Writes plane j of the first `LANES` residues of each of `quarters` at `out[j * stride]`.
    /// Missing residues count as zeros.
    #[inline]
    #[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vnni")]
    pub fn split<const IS_LEFT: bool>(
        &self,
        quarters: [&[u64]; 4],
        out: &mut [__m512i],
        stride: usize,
    ) {
        let p = _mm512_set1_epi64(self.field.p as i64);
        let half = _mm512_set1_epi64((self.field.p / 2) as i64);
        // The centred residue plus p/2, which is not negative.
        let raised = |words: &[u64]| {
            let x = load(words);
            let sum = _mm512_add_epi64(x, half);
            _mm512_mask_sub_epi64(sum, _mm512_cmpgt_epu64_mask(x, half), sum, p)
        };
        let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
        let odd = _mm512_add_epi32(even, _mm512_set1_epi32(1));
        let mut numbers = [[_mm512_setzero_si512(); 2]; 4];
        for (halves, words) in numbers.iter_mut().zip(quarters) {
            let x = raised(words);
            let y = raised(words.get(8..).unwrap_or_default());
            *halves = [_mm512_permutex2var_epi32(x, even, y), _mm512_permutex2var_epi32(x, odd, y)];
        }
        let reducers = if IS_LEFT { &self.left } else { &self.right };
        let flip = if IS_LEFT { i8::MIN } else { 0 };
        for (plane, reducer) in reducers.iter().enumerate() {
            out[plane * stride] =
                _mm512_xor_si512(reducer.reduce(&numbers), _mm512_set1_epi8(flip));
        }
    }

    /// Writes to `out`, or if `add` is set adds to it, the up to `LINE` residues whose y are in
    /// `planes`, in the order that [`Reducer::reduce`] leaves.
    #[inline]
    #[target_feature(enable = "avx512f,avx512dq,avx512bw,avx512vnni")]
    pub fn join(&self, planes: &[__m512i], out: &mut [u64], add: bool) {
        for (place, out) in out.chunks_mut(LANES).enumerate() {
            let select = _mm512_set1_epi32(1 << (8 * place));
            let mut sums = [[_mm512_setzero_pd(); 3]; 2];
            for (&bytes, weights) in planes.iter().zip(&self.weights) {
                let y: [__m256i; 2] =
                    bytemuck::cast(_mm512_dpbusd_epi32(_mm512_setzero_si512(), select, bytes));
                for (sums, y) in sums.iter_mut().zip(y) {
                    for (sum, &weight) in sums.iter_mut().zip(weights) {
                        *sum = _mm512_fmadd_pd(_mm512_cvtepi32_pd(y), _mm512_set1_pd(weight), *sum);
                    }
                }
            }
            for (out, sums) in out.chunks_mut(8).zip(sums) {
                let mut value = self.residue(sums);
                if add {
                    let p = _mm512_set1_epi64(self.field.p as i64);
                    let gap = _mm512_sub_epi64(p, load(out));
                    let sum = _mm512_sub_epi64(value, gap);
                    value = _mm512_mask_add_epi64(sum, _mm512_cmplt_epu64_mask(value, gap), sum, p);
                }
                // SAFETY: the mask admits only the words of `out`.
                unsafe { _mm512_mask_storeu_epi64(out.as_mut_ptr().cast(), mask_of(out), value) };
            }
        }
    }

    /// The residues of Σ y·(M/m), from its halves and Σ y/m. The halves stay exact integers
    /// throughout. A rounded whole only chooses the multiple of p to take away, which leaves less
    /// than p in magnitude, and rounding never changes a sign.
    #[inline]
    #[target_feature(enable = "avx512f,avx512dq")]
    fn residue(&self, [low, high, wraps]: [__m512d; 3]) -> __m512i {
        let take = |[low, high]: [__m512d; 2], times: __m512d, halves: [f64; 2]| {
            let times = _mm512_roundscale_pd::<{ _MM_FROUND_TO_NEAREST_INT }>(times);
            let less = |sum, half| _mm512_fnmadd_pd(times, _mm512_set1_pd(half), sum);
            [less(low, halves[0]), less(high, halves[1])]
        };
        let whole = |[low, high]: [__m512d; 2]| {
            _mm512_fmadd_pd(high, _mm512_set1_pd((1u64 << 32) as f64), low)
        };
        let p = self.field.p;
        let sum = take([low, high], wraps, self.all);
        let sum = take(sum, _mm512_mul_pd(whole(sum), _mm512_set1_pd(1.0 / p as f64)), halves(p));
        let high = _mm512_slli_epi64::<32>(_mm512_cvtpd_epi64(sum[1]));
        let centred = _mm512_add_epi64(high, _mm512_cvtpd_epi64(sum[0]));
        let negative = _mm512_cmplt_pd_mask(whole(sum), _mm512_setzero_pd());
        _mm512_mask_add_epi64(centred, negative, centred, _mm512_set1_epi64(p as i64))
    }
}

/// The mask of the lanes that `words` fills, of eight.
#[inline(always)]
fn mask_of(words: &[u64]) -> __mmask8 {
    ((1u32 << words.len().min(8)) - 1) as u8
}

/// The first eight words, with zeros for those that are missing.
#[inline]
#[target_feature(enable = "avx512f")]
fn load(words: &[u64]) -> __m512i {
    // SAFETY: the mask admits only the words of the slice.
    unsafe { _mm512_maskz_loadu_epi64(mask_of(words), words.as_ptr().cast()) }
}

#[cfg(test)]
mod tests {
    use ark_std::rand::{Rng, SeedableRng, rngs::StdRng};

    use super::super::bytes::Bytes;
    use super::super::strassen::Leaf;
    use super::super::window::{Window, WindowMut};
    use super::*;
    use crate::combination::Write;
    use crate::instructions::Kernel;
    use crate::primes::primes_below;
    use crate::word::widening;

    fn assert_vnni() {
        assert_eq!(Kernel::best().name(), "vnni");
    }

    #[test]
    fn narrow_primes_need_fewer_moduli() {
        let primes = [(1 << 31) - 1, (1 << 61) - 1, u64::MAX - 58];
        assert_eq!(primes.map(|p| Moduli::new(&WordField::new(p)).count()), [9, 17, 18]);
    }

    /// The start stands in for the weighted sum, so that every sum that can occur is tried.
    #[test]
    #[ignore = "needs AVX-512 VNNI"]
    fn every_weighted_sum_leaves_its_remainder_needs_vnni() {
        assert_vnni();
        const LARGEST: i32 = 8 * 255 * 128 + 128;
        for m in MODULI {
            let numbers =
                bytemuck::cast::<[i32; LINE], [[__m512i; 1]; 4]>(std::array::from_fn(|index| {
                    (index % LANES * 4 + index / LANES) as i32
                }));
            let reducer = Reducer::new(m, 1, 0);
            for start in (-LARGEST..=LARGEST).step_by(LINE) {
                // SAFETY: the features were asserted above.
                let bytes = unsafe { Reducer { start, ..reducer }.reduce(&numbers) };
                for (v, byte) in (start..).zip(bytemuck::cast::<_, [i8; LINE]>(bytes)) {
                    assert_eq!((v - i32::from(byte)) % m as i32, 0, "{v} modulo {m}");
                }
            }
        }
    }

    /// Sums of ±(p/2)² come nearest to M/2 at the largest prime that each count of moduli serves.
    #[test]
    #[ignore = "needs AVX-512 VNNI"]
    fn the_largest_sums_stay_exact_on_both_sides_of_every_step_in_the_count_needs_vnni() {
        assert_vnni();
        let count = |p: u64| Moduli::new(&WordField::new(p | 1)).count();
        let steps = (count(3)..MODULI.len()).map(|most| {
            let bits = (1..64).rev().map(|bit| 1 << bit);
            bits.fold(1, |p: u64, bit| if count(p | bit) <= most { p | bit } else { p })
        });
        let limits = steps.flat_map(|p| [p + 1, p + p / 64 + 9]).chain([u64::MAX]);
        let mut rng = StdRng::seed_from_u64(1);
        for limit in limits {
            let p = primes_below(limit, 1).next().unwrap();
            let mut values = vec![p / 2, p / 2 + 1, 0, 1, p - 1];
            values.extend((0..62).map(|_| rng.gen_range(0..p)));
            for depth in [1, DEPTH, 2 * DEPTH + 3] {
                let a = Vec::from_iter(values[..7].iter().flat_map(|&x| vec![x; depth]));
                let b = values.repeat(depth);
                let cols = values.len();
                let mut c = vec![p - 1; 7 * cols];
                // SAFETY: the features were asserted above.
                let mut leaf = unsafe { Bytes::new(&WordField::new(p)) };
                let a = Window::new(&a, depth);
                let b = Window::new(&b, cols);
                leaf.multiply(a, b, WindowMut::new(&mut c, cols), Write::Add);
                for (index, &entry) in c.iter().enumerate() {
                    let p = u128::from(p);
                    let term = widening(values[index / cols], values[index % cols]) % p;
                    assert_eq!(u128::from(entry), (term * depth as u128 + p - 1) % p, "modulo {p}");
                }
            }
        }
    }
}
