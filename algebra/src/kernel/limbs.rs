//! Thin products of one-word residues on vector instructions.
//!
//! An entry of the large operand is used as its two 32-bit halves, and one of the small operand
//! as three limbs of 22 bits. The products of halves and
//! limbs are summed in 64 bits, and only a run's totals are weighted and reduced.

use std::array::from_fn;

use super::lanes::{Lanes, prefetch};
use super::thin::Thin;
use super::window::Window;
use crate::memory::Scratch;
use crate::word::{LongSum, WordField, widening};

/// The parts of an entry of the large operand.
const HALVES: usize = 2;
/// The parts of an entry of the small operand.
const LIMBS: usize = 3;
const LIMB_BITS: u32 = 22;
const LIMB_MASK: u64 = (1 << LIMB_BITS) - 1;
/// The most products in one sum. Each is below 2^32·2^LIMB_BITS.
const RUN: usize = 1024;
const _: () =
    assert!((RUN as u128) << (32 + LIMB_BITS) <= 1 << 64 && LIMBS as u32 * LIMB_BITS >= 64);
/// The shortest rows that repay summing the lanes.
const SHORTEST_DOT: usize = 48;
/// The columns whose sums a combination keeps at once, so that they stay in cache.
const STRIP: usize = 8192;
/// How far ahead of its use a long row is asked for.
const PREFETCH_VECTORS: usize = 16;

/// The [`Thin`] products of one field on one set of instructions.
pub(super) struct Limbs<L> {
    field: WordField,
    lanes: L,
    /// The weight of the product of each half and each limb, modulo p.
    weights: [[u64; LIMBS]; HALVES],
}

impl<L: Lanes> Thin for Limbs<L> {
    fn dots(&self, large: Window, few: Window, out: &mut [u64]) {
        if large.cols < SHORTEST_DOT {
            for (row, out) in out.chunks_mut(few.rows).enumerate() {
                for (col, entry) in out.iter_mut().enumerate() {
                    *entry = self.field.dot(large.row(row), few.row(col));
                }
            }
            return;
        }
        // As many rows at once as have room for their sums in the registers.
        self.lanes.vectorised(
            #[inline(always)]
            || match L::LANES {
                8 => self.dots_as::<4>(large, few, out),
                _ => self.dots_as::<2>(large, few, out),
            },
        );
    }

    fn combinations(&self, few: Window, large: Window, out: &mut [u64]) {
        // With AVX-512, the limbs of four rows stay in registers. Each row then has a load of its
        // own, which the hardware can follow as a stream.
        self.lanes.vectorised(
            #[inline(always)]
            || match L::LANES {
                8 => self.combinations_as::<4>(few, large, out),
                _ => self.combinations_as::<8>(few, large, out),
            },
        );
    }
}

impl<L: Lanes> Limbs<L> {
    pub fn new(field: WordField, lanes: L) -> Self {
        let weight = |half: usize, limb: usize| {
            field.mul(1 << (32 * half), (1 << (LIMB_BITS as usize * limb)) % field.p)
        };
        Self { field, lanes, weights: from_fn(|half| from_fn(|limb| weight(half, limb))) }
    }

    /// [`Thin::dots`], `ROWS` rows at a time.
    #[inline(always)]
    fn dots_as<const ROWS: usize>(&self, large: Window, few: Window, out: &mut [u64]) {
        let whole = large.cols / L::LANES * L::LANES;
        for (index, out) in out.chunks_mut(ROWS * few.rows).enumerate() {
            // The last group is filled by repeating its last row.
            let rows: [_; ROWS] =
                from_fn(|row| large.row((index * ROWS + row).min(large.rows - 1)));
            for col in 0..few.rows {
                let vector = few.row(col);
                let mut totals = [LongSum::default(); ROWS];
                for start in (0..whole).step_by(RUN) {
                    let run = start..whole.min(start + RUN);
                    let pieces = rows.map(|row| &row[run.clone()]);
                    self.add_run::<ROWS>(pieces, &vector[run], &mut totals);
                }
                for ((out, row), mut total) in out.chunks_mut(few.rows).zip(rows).zip(totals) {
                    let rest = row[whole..].iter().zip(&vector[whole..]);
                    rest.for_each(|(&x, &y)| total.add(widening(x, y)));
                    out[col] = self.field.reduce(total);
                }
            }
        }
    }

    /// Adds to `totals` each row's dot product with `vector`, of at most `RUN` terms.
    #[inline(always)]
    fn add_run<const ROWS: usize>(
        &self,
        rows: [&[u64]; ROWS],
        vector: &[u64],
        totals: &mut [LongSum; ROWS],
    ) {
        let lanes = self.lanes;
        let mut sums = [[[lanes.splat(0); LIMBS]; HALVES]; ROWS];
        assert!(rows.iter().all(|row| row.len() == vector.len()));
        // Short rows end before the hardware sees a stream, so the next group's are fetched.
        let ahead = if vector.len() < RUN / 2 {
            2 * ROWS * vector.len()
        } else {
            PREFETCH_VECTORS * L::LANES
        };
        for step in 0..vector.len() / L::LANES {
            // SAFETY: `step` counts whole vectors.
            let mut limbs = [unsafe { lanes.load(vector, step) }; LIMBS];
            for (index, limb) in limbs.iter_mut().enumerate() {
                let shifted = lanes.shift_right(*limb, LIMB_BITS * index as u32);
                *limb = lanes.and(shifted, lanes.splat(LIMB_MASK));
            }
            for (sums, row) in sums.iter_mut().zip(rows) {
                prefetch(row, step * L::LANES + ahead);
                // SAFETY: likewise, by the lengths asserted above.
                let x = unsafe { lanes.load(row, step) };
                for (half, sums) in sums.iter_mut().enumerate() {
                    let x = lanes.shift_right(x, 32 * half as u32);
                    for (sum, &limb) in sums.iter_mut().zip(&limbs) {
                        *sum = lanes.add_product(*sum, x, limb);
                    }
                }
            }
        }
        for (total, sums) in totals.iter_mut().zip(sums) {
            for (sums, weights) in sums.into_iter().zip(self.weights) {
                for (sum, weight) in sums.into_iter().zip(weights) {
                    let sum = bytemuck::cast_slice::<_, u64>(&[sum]).iter().sum();
                    total.add(widening(sum, weight));
                }
            }
        }
    }

    /// [`Thin::combinations`], `BAND` rows at a time. Here the high half is multiplied by the limbs
    /// of factor·2^32, so both halves share sums.
    #[inline(always)]
    fn combinations_as<const BAND: usize>(&self, few: Window, large: Window, out: &mut [u64]) {
        let field = self.field;
        let whole = large.cols / L::LANES * L::LANES;
        let per_row = STRIP.min(whole) / L::LANES * LIMBS;
        let mut sums = Scratch::<L::Vector>::zeroed(few.rows * per_row);
        for first_term in (0..large.rows).step_by(RUN / HALVES) {
            let large = large.rows_from(first_term, RUN / HALVES);
            let few = few.cols_from(first_term, large.rows);
            for start in (0..whole).step_by(STRIP) {
                let strip = large.cols_from(start, STRIP.min(whole - start));
                for top in (0..strip.rows).step_by(BAND) {
                    // The last band is filled by repeating its last row, with a factor of zero.
                    let rows = from_fn(|row| strip.row((top + row).min(strip.rows - 1)));
                    for (row, sums) in sums.chunks_mut(per_row).enumerate() {
                        self.add_band::<BAND>(rows, &few.row(row)[top..], sums);
                    }
                }
                for (out, sums) in out.chunks_mut(large.cols).zip(sums.chunks_mut(per_row)) {
                    self.add_sums(sums, &mut out[start..][..strip.cols]);
                }
            }
            for (row, out) in out.chunks_mut(large.cols).enumerate() {
                for (col, entry) in out.iter_mut().enumerate().skip(whole) {
                    let mut total = LongSum::default();
                    for (term, &factor) in few.row(row).iter().enumerate() {
                        total.add(widening(factor, large.row(term)[col]));
                    }
                    *entry = field.add(*entry, field.reduce(total));
                }
            }
        }
    }

    /// Adds each row, times its factor, to `sums`, which has a vector for each limb in turn.
    #[inline(always)]
    fn add_band<const BAND: usize>(
        &self,
        rows: [&[u64]; BAND],
        factors: &[u64],
        sums: &mut [L::Vector],
    ) {
        let lanes = self.lanes;
        let mut limbs = [[[lanes.splat(0); LIMBS]; HALVES]; BAND];
        for (limbs, &factor) in limbs.iter_mut().zip(factors) {
            for (half, limbs) in limbs.iter_mut().enumerate() {
                let factor = if half == 0 { factor } else { self.field.mul(1 << 32, factor) };
                for (index, limb) in limbs.iter_mut().enumerate() {
                    *limb = lanes.splat(factor >> (LIMB_BITS as usize * index) & LIMB_MASK);
                }
            }
        }
        // If the compiler knows that the limbs are short, it multiplies by them in 64 bits.
        std::hint::black_box(&mut limbs);
        assert!(rows.iter().all(|row| row.len() == rows[0].len()));
        let steps = rows[0].len() / L::LANES;
        for (step, stored) in sums.as_chunks_mut::<LIMBS>().0[..steps].iter_mut().enumerate() {
            let mut sums = *stored;
            for (row, limbs) in rows.iter().zip(&limbs) {
                prefetch(row, (step + PREFETCH_VECTORS) * L::LANES);
                // SAFETY: `step` counts whole vectors, by the lengths asserted above.
                let x = unsafe { lanes.load(row, step) };
                for (half, limbs) in limbs.iter().enumerate() {
                    let x = lanes.shift_right(x, 32 * half as u32);
                    for (sum, &limb) in sums.iter_mut().zip(limbs) {
                        *sum = lanes.add_product(*sum, x, limb);
                    }
                }
            }
            *stored = sums;
        }
    }

    /// Adds the weighted sums to `out`, and clears them.
    fn add_sums(&self, sums: &mut [L::Vector], out: &mut [u64]) {
        let sums = bytemuck::cast_slice_mut::<_, u64>(sums).chunks_mut(LIMBS * L::LANES);
        for (out, sums) in out.chunks_mut(L::LANES).zip(sums) {
            for (lane, entry) in out.iter_mut().enumerate() {
                let mut total = LongSum::default();
                for (limb, &weight) in self.weights[0].iter().enumerate() {
                    total.add(widening(sums[limb * L::LANES + lane], weight));
                }
                *entry = self.field.add(*entry, self.field.reduce(total));
            }
            sums.fill(0);
        }
    }
}
