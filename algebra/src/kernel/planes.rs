//! How a product of residues becomes one to five exact products of small floats.
//!
//! A residue, centred on zero, is cut into signed limbs: the coefficients of a polynomial whose
//! value at 2^limb_bits is the residue. Following Toom and Cook, both polynomials are evaluated
//! at a few small points. Each point gives a *plane*, a matrix of small integers. The products of
//! the planes determine the product polynomial, so a weighted sum of them modulo p is the result.

use crate::combination::Write;
use crate::word::{WordField, widening};

/// The most terms summed before a result is reduced.
pub(super) const DEPTH: usize = 512;
/// The planes that a 64-bit prime needs.
pub(super) const MAX_PLANES: usize = 5;
/// The fewest terms in an exact run. Shorter runs spend more time leaving floating point than a
/// further plane costs.
const SHORTEST_RUN: usize = 128;
/// Makes the sum of a plane non-negative: it has at most DEPTH/SHORTEST_RUN runs of up to 2^53.
const OFFSET: u64 = 1 << 56;
const _: () = assert!((DEPTH / SHORTEST_RUN) as u64 <= OFFSET >> 53);
// The weighted sum is below (2·OFFSET·MAX_PLANES + 1)·p, and one reduction takes 2^64·p.
const _: () = assert!(2 * OFFSET as u128 * (MAX_PLANES as u128) < u64::MAX as u128);

/// The points of all planes but the last, which is the point at infinity: the leading limbs.
const FINITE_POINTS: [i64; MAX_PLANES - 1] = [0, 1, -1, 2];
/// The limbs of the left and the right operand, for each number of planes.
const LIMB_COUNTS: [[usize; 2]; MAX_PLANES] = [[1, 1], [1, 2], [2, 2], [2, 3], [3, 3]];

/// One of the two sides of a product, which may be cut into different numbers of limbs.
#[derive(Clone, Copy)]
pub(super) enum Operand {
    Left = 0,
    Right = 1,
}

/// How one field's residues are cut into planes, and how the planes' products are put together.
pub(super) struct Planes {
    pub field: WordField,
    limb_bits: u32,
    /// The number of limbs, for each [`Operand`].
    limbs: [usize; 2],
    /// For each plane, how many of its products can be summed with every partial sum an integer
    /// of magnitude at most 2^53, and so exact in an `f64`.
    pub exact_runs: Vec<usize>,
    /// Each plane's weight, times R.
    weights: Vec<u64>,
    /// The constant that cancels `OFFSET`, times R.
    correction: u64,
}

impl Planes {
    /// The fewest planes whose products are exact in runs of `SHORTEST_RUN` terms.
    pub fn new(field: &WordField) -> Self {
        let shortest = |runs: &[usize]| runs.iter().copied().min();
        let (limbs, limb_bits, exact_runs) = LIMB_COUNTS
            .into_iter()
            .filter_map(|limbs| {
                let options = (8..=30).map(|bits| (limbs, bits, exact_runs(field.p, limbs, bits)));
                options.max_by_key(|(_, _, runs)| shortest(runs))
            })
            .find(|(_, _, runs)| shortest(runs) >= Some(SHORTEST_RUN))
            .expect("three limbs of 22 bits serve every prime below 2^64");
        let weights = weights(field, exact_runs.len(), limb_bits);
        let total = weights.iter().fold(0, |sum, &weight| field.add(sum, weight));
        let correction = field.sub(0, field.mul(OFFSET, total));
        Self { field: *field, limb_bits, limbs, exact_runs, weights, correction }
    }

    /// The number of planes.
    pub fn count(&self) -> usize {
        self.weights.len()
    }

    /// Writes plane j of `residues` at `out[j * stride..]`.
    #[inline(always)]
    pub fn evaluate(&self, operand: Operand, residues: &[u64], out: &mut [f64], stride: usize) {
        match (self.limbs[operand as usize], self.count()) {
            (1, 1) => self.evaluate_as::<1, 1>(residues, out, stride),
            (1, _) => self.evaluate_as::<1, 2>(residues, out, stride),
            (2, 2) => self.evaluate_as::<2, 2>(residues, out, stride),
            (2, 3) => self.evaluate_as::<2, 3>(residues, out, stride),
            (2, _) => self.evaluate_as::<2, 4>(residues, out, stride),
            (_, 4) => self.evaluate_as::<3, 4>(residues, out, stride),
            _ => self.evaluate_as::<3, 5>(residues, out, stride),
        }
    }

    #[inline(always)]
    fn evaluate_as<const LIMBS: usize, const PLANES: usize>(
        &self,
        residues: &[u64],
        out: &mut [f64],
        stride: usize,
    ) {
        const GROUP: usize = 8;
        let (groups, rest) = residues.as_chunks::<GROUP>();
        for (index, group) in groups.iter().enumerate() {
            self.evaluate_group::<LIMBS, PLANES, GROUP>(group, &mut out[index * GROUP..], stride);
        }
        for (index, &residue) in rest.iter().enumerate() {
            let out = &mut out[groups.len() * GROUP + index..];
            self.evaluate_group::<LIMBS, PLANES, 1>(&[residue], out, stride);
        }
    }

    /// [`Self::evaluate`] for N residues. Each loop over them becomes vector instructions.
    #[inline(always)]
    fn evaluate_group<const LIMBS: usize, const PLANES: usize, const N: usize>(
        &self,
        residues: &[u64; N],
        out: &mut [f64],
        stride: usize,
    ) {
        let p = self.field.p;
        let bits = self.limb_bits;
        let mut limbs = [[0.0; N]; LIMBS];
        for (lane, &residue) in residues.iter().enumerate() {
            let mut rest = residue.wrapping_sub(if residue > p / 2 { p } else { 0 }) as i64;
            for limb in &mut limbs[..LIMBS - 1] {
                let high = ((rest >> (bits - 1)) + 1) >> 1;
                limb[lane] = small_float(rest.wrapping_sub(high << bits));
                rest = high;
            }
            limbs[LIMBS - 1][lane] = small_float(rest);
        }
        for plane in 0..PLANES {
            let mut values = limbs[LIMBS - 1];
            if let Some(&point) = FINITE_POINTS[..PLANES - 1].get(plane) {
                for limb in limbs[..LIMBS - 1].iter().rev() {
                    for (value, low) in values.iter_mut().zip(limb) {
                        *value = *value * point as f64 + low;
                    }
                }
            }
            out[plane * stride..][..N].copy_from_slice(&values);
        }
    }

    /// Writes to `out`, or adds to it, the residues whose plane j is at `sums[j * stride..]`.
    pub fn interpolate(&self, sums: &[i64], stride: usize, out: &mut [u64], write: Write) {
        let keep = if write == Write::Add { u64::MAX } else { 0 };
        match self.count() {
            1 => self.interpolate_as::<1>(sums, stride, out, keep),
            2 => self.interpolate_as::<2>(sums, stride, out, keep),
            3 => self.interpolate_as::<3>(sums, stride, out, keep),
            4 => self.interpolate_as::<4>(sums, stride, out, keep),
            _ => self.interpolate_as::<5>(sums, stride, out, keep),
        }
    }

    /// [`Self::interpolate`]. The bits of `keep` are those of the old entries that are kept.
    fn interpolate_as<const PLANES: usize>(
        &self,
        sums: &[i64],
        stride: usize,
        out: &mut [u64],
        keep: u64,
    ) {
        let field = self.field;
        let planes: [(u64, &[i64]); PLANES] = std::array::from_fn(|plane| {
            (self.weights[plane], &sums[plane * stride..][..out.len()])
        });
        for (index, entry) in out.iter_mut().enumerate() {
            let total = planes.iter().fold(u128::from(self.correction), |total, (weight, sums)| {
                total + widening(*weight, OFFSET.wrapping_add_signed(sums[index]))
            });
            *entry = field.add(field.divide_by_r(total), *entry & keep);
        }
    }
}

/// `x` as a float, exactly if |x| < 2^51. AVX2 has no instruction for this conversion.
#[inline(always)]
fn small_float(x: i64) -> f64 {
    const MAGIC: f64 = (3u64 << 51) as f64;
    f64::from_bits(MAGIC.to_bits().wrapping_add_signed(x)) - MAGIC
}

/// [`Planes::exact_runs`] for these numbers of limbs of this many bits.
fn exact_runs(p: u64, limbs: [usize; 2], bits: u32) -> Vec<usize> {
    let planes = limbs[0] + limbs[1] - 1;
    let half_limb = 1u128 << (bits - 1);
    let largest = |limbs: usize, plane: usize| {
        let top = (1..limbs).fold(u128::from(p / 2), |rest, _| (rest + half_limb) >> bits);
        match FINITE_POINTS[..planes - 1].get(plane) {
            Some(point) => {
                (1..limbs).fold(top, |sum, _| sum * u128::from(point.unsigned_abs()) + half_limb)
            }
            None => top,
        }
    };
    let run = |plane| (1 << 53) / (largest(limbs[0], plane) * largest(limbs[1], plane)).max(1);
    (0..planes).map(|plane| run(plane).min(DEPTH as u128) as usize).collect()
}

/// Lagrange's basis at 2^bits, times R. More than one plane means p > 2^23, so 2 and 3 invert.
fn weights(field: &WordField, planes: usize, bits: u32) -> Vec<u64> {
    let points = &FINITE_POINTS[..planes - 1];
    let product_at = |x: i64, skipped: Option<i64>| {
        let others = points.iter().filter(|&&point| Some(point) != skipped);
        others.fold(1, |product, point| field.mul(product, field.signed(x - point)))
    };
    let finite = points.iter().map(|&point| {
        field.mul(product_at(1 << bits, Some(point)), field.inverse(product_at(point, Some(point))))
    });
    finite.chain([product_at(1 << bits, None)]).map(|weight| field.times_r(weight)).collect()
}

#[cfg(test)]
mod tests {
    use super::super::window::{Window, WindowMut};
    use super::*;
    use crate::field::Field;
    use crate::instructions::Kernel;
    use crate::kernel::dense;
    use crate::matrix::Matrix;
    use crate::primes::primes_below;
    use crate::scalar::Scalar;

    /// Residues whose limbs are all at or next to their extremes, in every pattern of signs.
    fn extreme_residues(planes: &Planes, limbs: usize) -> Vec<u64> {
        let half = i128::from(planes.field.p / 2);
        let bits = planes.limb_bits;
        let low_limbs = [-(1 << (bits - 1)), 1 - (1 << (bits - 1)), (1 << (bits - 1)) - 1];
        let top = half >> (bits * (limbs as u32 - 1));
        let mut values = vec![top + 1, top, top - 1, -top - 1, -top, 1 - top];
        for _ in 1..limbs {
            values =
                values.iter().flat_map(|high| low_limbs.map(|low| (high << bits) + low)).collect();
        }
        values.retain(|value| value.abs() <= half);
        values.extend([half, -half]);
        values.iter().map(|value| value.rem_euclid(planes.field.p.into()) as u64).collect()
    }

    #[test]
    fn worst_case_limbs_stay_exact_at_every_prime_size() {
        let limits = (2..64).flat_map(|bits| [1 << bits, 3 << (bits - 1)]).chain([u64::MAX]);
        for p in limits.map(|limit| primes_below(limit, 1).next().unwrap()) {
            let field = Field::prime(p).unwrap();
            let planes = Planes::new(field.as_word().unwrap());
            let [left, right] = planes.limbs.map(|limbs| extreme_residues(&planes, limbs));
            let depth = DEPTH + 3;
            let a = Matrix::from_fn(field, left.len(), depth, |row, _| Scalar::word(left[row]));
            let b = Matrix::from_fn(field, depth, right.len(), |_, col| Scalar::word(right[col]));
            let expected = Matrix::from_fn(field, left.len(), right.len(), |row, col| {
                let term = widening(left[row], right[col]) % u128::from(p);
                Scalar::word((term * depth as u128 % u128::from(p)) as u64)
            });
            for kernel in Kernel::available() {
                // Past `Kernel::multiply`, which would take some of these shapes for thin ones.
                let mut product = Matrix::zeros(field, a.rows(), b.cols());
                let a = Window::new(a.words(), depth);
                let b = Window::new(b.words(), b.cols());
                let c = WindowMut::new(product.words_mut(), b.cols);
                dense::multiply(kernel, &planes.field, a, b, c, 1);
                assert!(product == expected, "{kernel:?} modulo {p}");
            }
        }
    }
}
