//! The search within one order.
//!
//! Multiplying a table by a unit changes nothing, so B's masks have step 1. A's masks have any
//! unit as their step, and B's data is a shape times that step.

use super::half::{Half, MaskExponents};
use super::shapes::Shapes;
use crate::tables::allowance::Allowance;
use crate::tables::exponents::{gcd, widen};
use crate::tables::residues::{Residues, Ring, Translates};
use crate::tables::{DegreeTable, Precomputation, Sizes};

/// About how many one-word operations the test for a unit takes.
const GCD_COST: usize = 8;

/// The shapes tried for each side's data, and whether K and L change places.
#[derive(Clone, Copy)]
pub(super) struct Pass {
    pub alpha: Shapes,
    pub beta: Shapes,
    pub swapped: bool,
}

/// The best table so far, and the work that is left for finding a better one.
pub(super) struct CyclicSearch {
    pub sizes: Sizes,
    pub precompute: Precomputation,
    pub spare: usize,
    pub work: Allowance,
    /// The allowance for counting what the dealer must multiply, in tables with no fewer workers
    /// than the best.
    pub tie_work: Allowance,
    pub best: Option<DegreeTable>,
    /// The workers and dealer's products that a table must beat.
    pub to_beat: (usize, usize),
}

/// A's masks, and their sums with B's.
struct Corner<const W: usize> {
    alpha_masks: MaskExponents<W>,
    sums: Translates<W>,
    products: usize,
    /// The negated sums are the sums less this.
    last: usize,
}

impl<const W: usize> Corner<W> {
    fn new(ring: &Ring<W>, beta_masks: &MaskExponents<W>, alpha_step: usize, t: usize) -> Self {
        let alpha_masks = MaskExponents::new(ring, alpha_step, t);
        let sums = ring.sums(&beta_masks.set, ring.progression(0, alpha_step, t));
        let last = ring.add(alpha_masks.last, beta_masks.last);
        Self { alpha_masks, sums: ring.translates(sums), products: sums.len(), last }
    }

    /// The shifts of the corner that miss `data`.
    fn clear_shifts(&self, ring: &Ring<W>, data: &[usize]) -> Translates<W> {
        let terms = data.iter().map(|&term| ring.subtract(term, self.last));
        ring.translates(ring.all - ring.sums(&self.sums, terms))
    }
}

/// A table but for where its masks start.
struct Pairing<'a, const W: usize> {
    alpha: &'a Half<W>,
    beta: &'a Half<W>,
    beta_masks: &'a MaskExponents<W>,
    corner: &'a Corner<W>,
    /// The shifts of the corner that miss B's data, where the corner counts.
    corner_shifts: Option<&'a Translates<W>>,
    swapped: bool,
}

impl CyclicSearch {
    pub const MAX_ORDER: usize = 64 * 96;

    /// Makes one pass over one order, with bit sets that are just wide enough.
    pub fn try_order(&mut self, order: usize, pass: Pass) {
        match order.div_ceil(64) {
            0..=2 => self.try_ring(&Ring::<2>::new(order), pass),
            3..=4 => self.try_ring(&Ring::<4>::new(order), pass),
            5..=8 => self.try_ring(&Ring::<8>::new(order), pass),
            9..=20 => self.try_ring(&Ring::<20>::new(order), pass),
            21..=48 => self.try_ring(&Ring::<48>::new(order), pass),
            _ => self.try_ring(&Ring::<96>::new(order), pass),
        }
    }

    /// The most noise sums that an improvement with so many mask sums can have.
    fn max_noise(&self, order: usize, mask_sums: usize) -> usize {
        let may_tie = mask_sums < self.to_beat.1 || !self.tie_work.is_spent();
        let workers = self.to_beat.0.saturating_sub(usize::from(!may_tie));
        workers.min(order - self.spare).saturating_sub(self.sizes.k * self.sizes.l)
    }

    fn try_ring<const W: usize>(&mut self, ring: &Ring<W>, pass: Pass) {
        let Sizes { k, l, t } = if pass.swapped { self.sizes.swapped() } else { self.sizes };
        let order = ring.order;
        let beta_masks = &MaskExponents::new(ring, 1, t);
        let max_noise = self.max_noise(order, order.min(2 * t - 1));
        let beta_shapes = pass.beta.list(ring, l, beta_masks, max_noise, &mut self.work);
        if beta_shapes.is_empty() {
            return;
        }
        let mut alphas = Vec::new();
        for data in pass.alpha.list(ring, k, beta_masks, max_noise, &mut self.work) {
            if !self.work.charge::<W>(half_cost(k)) {
                return;
            }
            alphas.push(Half::new(ring, data, beta_masks));
        }
        if alphas.is_empty() {
            return;
        }
        let always_taken = alphas.iter().fold(ring.all, |taken, alpha| taken & alpha.differences);

        // A step and its negative give the same masks.
        for step in (1..=order / 2).filter(|&step| gcd(order, step) == 1) {
            let mut corner = None;
            for shape in &beta_shapes {
                if !self.work.charge::<1>(l + GCD_COST) {
                    return;
                }
                let data = shape.iter().map(|term| term * step % order);
                if data.clone().any(|term| always_taken.contains(term)) {
                    continue;
                }
                let corner = corner.get_or_insert_with(|| {
                    self.work.charge::<W>(2 * t);
                    Corner::new(ring, beta_masks, step, t)
                });
                let corner_counts = self.precompute == Precomputation::Without;
                if corner_counts && corner.products > self.max_noise(order, corner.products) {
                    break;
                }
                self.work.charge::<W>(half_cost(l) + alphas.len());
                let beta = &Half::new(ring, data.collect(), &corner.alpha_masks);
                let corner_shifts = corner_counts.then(|| corner.clear_shifts(ring, &beta.data));
                let corner_shifts = corner_shifts.as_ref();
                let swapped = pass.swapped;
                for alpha in &alphas {
                    if (alpha.differences & beta.differences).is_empty() {
                        self.place_masks(
                            ring,
                            &Pairing { alpha, beta, beta_masks, corner, corner_shifts, swapped },
                        );
                    }
                }
            }
        }
    }

    /// Tries every start of the two masks at which the noise misses the data sums.
    fn place_masks<const W: usize>(&mut self, ring: &Ring<W>, pairing: &Pairing<W>) -> Option<()> {
        let &Pairing { alpha, beta, corner, .. } = pairing;
        let mut max_noise = self.max_noise(ring.order, corner.products);
        if alpha.noise_len.max(beta.noise_len) > max_noise
            || !self.work.charge::<W>(beta.data.len())
        {
            return None;
        }
        let beta_starts = ring.common(&alpha.clear_shifts, &beta.data)?;
        self.work.charge::<W>(alpha.data.len());
        let alpha_starts = ring.translates(ring.common(&beta.clear_shifts, &alpha.data)?);
        let corner_starts = match pairing.corner_shifts {
            Some(shifts) => {
                self.work.charge::<W>(alpha.data.len());
                Some(ring.translates(ring.common(shifts, &alpha.data)?))
            }
            None => None,
        };

        // Sums are taken relative to the start of B's masks.
        let alpha_noise = ring.plus(&alpha.noise, 0);
        let mut tried = Residues::EMPTY;
        for beta_start in beta_starts.iter() {
            let mut distances = ring.minus(&alpha_starts, beta_start);
            if let Some(corner_starts) = &corner_starts {
                distances = distances & ring.minus(corner_starts, ring.add(beta_start, beta_start));
            } else {
                // Without the corner, only the distance between the masks bears on the workers.
                distances = distances - tried;
                tried = tried | distances;
            }
            self.work.charge::<W>(2).then_some(())?;
            for distance in distances.iter() {
                self.work.charge::<W>(3);
                let alpha_start = ring.add(beta_start, distance);
                let mut noise = alpha_noise | ring.plus(&beta.noise, distance);
                if corner_starts.is_some() {
                    noise = noise | ring.plus(&corner.sums, alpha_start);
                }
                if noise.len() <= max_noise {
                    self.consider(ring, pairing, (alpha_start, beta_start), noise);
                    max_noise = self.max_noise(ring.order, corner.products);
                    // From another start, the same distance may leave the dealer less to do.
                    tried = tried - Residues::of([distance]);
                }
            }
        }
        Some(())
    }

    /// Keeps the table if it is the best so far.
    fn consider<const W: usize>(
        &mut self,
        ring: &Ring<W>,
        pairing: &Pairing<W>,
        (alpha_start, beta_start): (usize, usize),
        noise: Residues<W>,
    ) {
        let Sizes { k, l, t } = self.sizes;
        let mut products = pairing.corner.products;
        if self.precompute == Precomputation::With {
            self.tie_work.charge::<W>(2 * t);
            let starts = ring.progression(alpha_start, pairing.corner.alpha_masks.step, t);
            let missed = |start| (ring.plus(&pairing.beta_masks.set, start) - noise).len();
            products = products.min(starts.map(missed).sum());
        }
        let cost = (k * l + noise.len(), products);
        if cost >= self.to_beat {
            return;
        }
        let table = DegreeTable {
            alpha_data: widen(pairing.alpha.data.iter().copied()),
            alpha_mask: widen(ring.progression(alpha_start, pairing.corner.alpha_masks.step, t)),
            beta_data: widen(pairing.beta.data.iter().copied()),
            beta_mask: widen(ring.progression(beta_start, 1, t)),
            order: Some(ring.order as u64),
        };
        self.best = Some(if pairing.swapped { table.swapped() } else { table });
        self.to_beat = cost;
    }
}

/// About how many set operations building a `Half` takes.
fn half_cost(len: usize) -> usize {
    6 * len + 16
}
