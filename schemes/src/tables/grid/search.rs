//! The search for grids within one order.
//!
//! Multiplying a table by a unit changes nothing, so the rows' step can be taken to divide the
//! order. Negating a step only translates its axis, so no step is above half the order.

use super::axis::Axis;
use super::sizes::GridSizes;
use crate::tables::allowance::Allowance;
use crate::tables::cyclic::CyclicLimits;
use crate::tables::exponents::{gcd, widen};
use crate::tables::residues::{Residues, Ring, Translates};
use crate::tables::table::{DegreeTable, Precomputation};

/// No job has more points than this.
const MAX_ORDER: usize = 2048;
/// The widest gap that [`Pass::Nested`] leaves after a run of exponents, for the masks to fall in.
const WIDEST_GAP: usize = 6;
/// Tables with as many workers as the best are compared for their dealer's work this many times.
const MOST_TIES: usize = 4096;

/// The axes that one pass tries.
#[derive(Clone, Copy)]
pub(super) enum Pass {
    /// The axes are the three digits of one number, in any order, with small gaps between runs.
    /// Most of the best tables are like that, and there are few at any size.
    Nested,
    /// Every three progressions.
    Progressions,
    /// Two progressions, and one axis that is itself of two digits.
    TwoDigits,
}

/// What tables are compared by, the first field first.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Score {
    workers: usize,
    dealer_products: usize,
}

/// The best table so far, and what a better one must satisfy.
pub(super) struct GridSearch {
    sizes: GridSizes,
    precompute: Precomputation,
    spare: usize,
    pub best: Option<DegreeTable>,
    to_beat: Score,
    ties_left: usize,
}

impl GridSearch {
    pub fn new(sizes: GridSizes, precompute: Precomputation, limits: &CyclicLimits) -> Self {
        Self {
            sizes,
            precompute,
            spare: limits.spare,
            best: None,
            to_beat: Score { workers: limits.max_workers, dealer_products: usize::MAX },
            ties_left: if precompute == Precomputation::With { MOST_TIES } else { 0 },
        }
    }

    /// Keeps a table that was found by other means, if it is the best so far.
    pub fn start_from(&mut self, table: DegreeTable) {
        let dealer_products = match self.precompute {
            Precomputation::With => table.dealer_products_for(self.sizes.wanted_sums(&table)),
            Precomputation::Without => 0,
        };
        let score = Score { workers: table.workers(self.precompute), dealer_products };
        if score < self.to_beat {
            self.best = Some(table);
            self.to_beat = score;
        }
    }

    /// The most sums that an improvement can have.
    fn most_workers(&self) -> usize {
        self.to_beat.workers - usize::from(self.best.is_some() && self.ties_left == 0)
    }

    /// The largest order worth trying. Good grids leave only the residues unused that their spares
    /// need.
    pub fn largest_useful_order(&self) -> usize {
        self.most_workers().saturating_add(self.spare).min(MAX_ORDER)
    }

    pub fn try_order(&mut self, order: usize, pass: Pass, work: &mut Allowance) {
        match order.div_ceil(64) {
            0..=1 => OrderSearch::<1>::new(self, order, work).run(pass),
            2 => OrderSearch::<2>::new(self, order, work).run(pass),
            3..=4 => OrderSearch::<4>::new(self, order, work).run(pass),
            5..=10 => OrderSearch::<10>::new(self, order, work).run(pass),
            _ => OrderSearch::<{ MAX_ORDER / 64 }>::new(self, order, work).run(pass),
        };
    }
}

/// The data exponents of a table, whose wanted sums are known to stand alone among theirs.
struct Data<'a, const W: usize> {
    rows: &'a Axis<W>,
    inner: &'a Axis<W>,
    columns: &'a Axis<W>,
    /// The sums on which the blocks of AB gather.
    wanted: Residues<W>,
}

/// One side's masks at a place where their sums with the other side's data miss the wanted sums.
struct Masks<const W: usize> {
    start: usize,
    step: usize,
    /// Those sums, and all the sums of data and data.
    covered: Residues<W>,
}

/// One pass over one order. Its methods return `None` once the allowance is used up.
struct OrderSearch<'a, const W: usize> {
    search: &'a mut GridSearch,
    ring: Ring<W>,
    /// The steps that masks may have: those up to half the order that are coprime to it.
    units: Vec<usize>,
    work: &'a mut Allowance,
}

impl<'a, const W: usize> OrderSearch<'a, W> {
    fn new(search: &'a mut GridSearch, order: usize, work: &'a mut Allowance) -> Self {
        let units = (1..=order / 2).filter(|&step| gcd(order, step) == 1).collect();
        Self { search, ring: Ring::new(order), units, work }
    }

    fn charge(&mut self, operations: usize) -> Option<()> {
        self.work.charge::<W>(operations).then_some(())
    }

    fn run(&mut self, pass: Pass) -> Option<()> {
        let GridSizes { k, m, l, .. } = self.search.sizes;
        let ring = &Ring::new(self.ring.order);
        let steps: Vec<usize> = (1..=ring.order / 2).collect();
        let divisors: Vec<usize> =
            steps.iter().copied().filter(|&step| ring.order.is_multiple_of(step)).collect();
        let dimensions = [(k, &divisors), (m, &steps), (l, &steps)];
        let progressions = || dimensions.map(|(len, steps)| Axis::progressions(ring, len, steps));
        match pass {
            Pass::Nested => self.try_nested(),
            Pass::Progressions => {
                self.charge(steps.len() * (Axis::<W>::cost(m) + Axis::<W>::cost(l)))?;
                self.try_all(progressions().each_ref().map(Vec::as_slice))
            }
            Pass::TwoDigits => {
                dimensions.iter().enumerate().try_for_each(|(index, (len, steps))| {
                    let paid = |axis| self.charge(Axis::<W>::cost(*len)).map(|()| axis);
                    let split = Axis::two_digits(ring, *len, steps).map(paid);
                    let split: Vec<_> = split.collect::<Option<_>>()?;
                    if split.is_empty() {
                        return Some(());
                    }
                    let others = progressions();
                    let mut axes = others.each_ref().map(Vec::as_slice);
                    axes[index] = &split;
                    self.try_all(axes)
                })
            }
        }
    }

    fn try_nested(&mut self) -> Option<()> {
        const DIGIT_ORDERS: [[usize; 3]; 6] =
            [[0, 2, 1], [2, 0, 1], [2, 1, 0], [0, 1, 2], [1, 0, 2], [1, 2, 0]];
        let GridSizes { k, m, l, t } = self.search.sizes;
        let lens = [k, m, l];
        let order = self.ring.order;
        let gaps = 0..=t.min(WIDEST_GAP);
        for [low, middle, high] in DIGIT_ORDERS {
            for middle_step in gaps.clone().map(|gap| lens[low] + gap) {
                let run = middle_step * lens[middle];
                let ends_in_order = |step: &usize| step * (lens[high] - 1) + run <= order;
                let mut steps = [vec![1], vec![1], vec![1]];
                steps[middle] = vec![middle_step];
                steps[high] = gaps.clone().map(|gap| run + gap).take_while(ends_in_order).collect();
                if steps[high].is_empty() {
                    break;
                }
                self.charge(steps[high].len() * Axis::<W>::cost(k + m + l))?;
                let axes = [0, 1, 2].map(|i| Axis::progressions(&self.ring, lens[i], &steps[i]));
                self.try_all(axes.each_ref().map(Vec::as_slice))?;
            }
        }
        Some(())
    }

    /// Tries every choice of one axis from each list.
    fn try_all(&mut self, [all_rows, all_inner, all_columns]: [&[Axis<W>]; 3]) -> Option<()> {
        for rows in all_rows {
            self.charge(all_columns.len())?;
            for columns in all_columns {
                if (rows.differences & columns.differences).is_empty() {
                    self.try_inner(rows, columns, all_inner)?;
                }
            }
        }
        Some(())
    }

    fn try_inner(&mut self, rows: &Axis<W>, columns: &Axis<W>, axes: &[Axis<W>]) -> Option<()> {
        let GridSizes { k, m, l, t } = self.search.sizes;
        self.charge(3 * (k + l) + 8 + axes.len() / 2)?;
        let ring = &self.ring;
        let wanted =
            ring.plus_each(Residues::of(rows.exponents.iter().copied()), &columns.exponents);
        let less_rows = ring.minus_each(wanted, &rows.exponents);
        let less_columns = ring.minus_each(wanted, &columns.exponents);
        let differences = ring.minus_each(less_rows, &columns.exponents);
        let less_rows = ring.translates(less_rows);
        let less_columns = ring.translates(less_columns);

        for inner in axes.iter().filter(|inner| (inner.differences & differences).is_empty()) {
            self.charge(2 * m + 2)?;
            // A mask may have any exponent but a wanted sum less one of the other side's data.
            let ring = &self.ring;
            let for_alpha = ring.all - ring.sums(&less_columns, inner.exponents.iter().copied());
            let negated = inner.exponents.iter().map(|&exponent| ring.subtract(0, exponent));
            let for_beta = ring.all - ring.sums(&less_rows, negated);
            if for_alpha.len().min(for_beta.len()) >= t {
                self.place_masks(&Data { rows, inner, columns, wanted }, for_alpha, for_beta)?;
            }
        }
        Some(())
    }

    /// Each step of which `set` holds a progression of `len` terms, with where those start.
    fn progressions_in(&mut self, set: Residues<W>, len: usize) -> Vec<(usize, Residues<W>)> {
        let ring = &self.ring;
        let translates = ring.translates(set);
        let mut operations = 2;
        let mut starts = |step: usize| {
            ring.progression(step, step, len - 1).try_fold(set, |starts, term| {
                operations += 1;
                Some(starts & ring.minus(&translates, term)).filter(|starts| !starts.is_empty())
            })
        };
        let steps = if len == 1 { &[1][..] } else { &self.units };
        let found = steps.iter().filter_map(|&step| Some((step, starts(step)?))).collect();
        self.work.charge::<W>(operations);
        found
    }

    /// Tries every pair of progressions within the exponents that each side's masks may have.
    fn place_masks(
        &mut self,
        data: &Data<W>,
        for_alpha: Residues<W>,
        for_beta: Residues<W>,
    ) -> Option<()> {
        let GridSizes { k, m, l, t } = self.search.sizes;
        let alpha_starts = self.progressions_in(for_alpha, t);
        if alpha_starts.is_empty() {
            return Some(());
        }
        let beta_starts = self.progressions_in(for_beta, t);
        if beta_starts.is_empty() {
            return Some(());
        }
        self.charge(k + l + 4 * m + 16)?;
        let ring = &self.ring;
        let inner = &data.inner.exponents;
        let alpha_data = ring.plus_each(Residues::of(data.rows.exponents.iter().copied()), inner);
        let beta_data =
            ring.minus_each(Residues::of(data.columns.exponents.iter().copied()), inner);
        let data_sums = ring.minus_each(ring.plus_each(data.wanted, inner), inner);

        let alphas = self.masks_from(&alpha_starts, beta_data, data_sums)?;
        let betas = self.masks_from(&beta_starts, alpha_data, data_sums)?;
        for alpha in &alphas {
            self.charge(betas.len())?;
            for beta in &betas {
                if (alpha.covered | beta.covered).len() <= self.most_sums() {
                    self.charge(3 * t + 4)?;
                    self.consider(data, alpha, beta);
                }
            }
        }
        Some(())
    }

    /// The most sums that a table of this order may have, and still improve on the best.
    fn most_sums(&self) -> usize {
        self.search.most_workers().min(self.ring.order - self.search.spare)
    }

    /// The masks at each of `starts` that do not by themselves make too many sums.
    fn masks_from(
        &mut self,
        starts: &[(usize, Residues<W>)],
        other_data: Residues<W>,
        data_sums: Residues<W>,
    ) -> Option<Vec<Masks<W>>> {
        let t = self.search.sizes.t;
        let other_data = self.ring.translates(other_data);
        let mut found = Vec::new();
        for &(step, starts) in starts {
            self.charge(t + 2 * starts.len())?;
            let ring = &self.ring;
            let noise = ring.translates(ring.sums(&other_data, ring.progression(0, step, t)));
            let at = |start| Masks { start, step, covered: data_sums | ring.plus(&noise, start) };
            found.extend(starts.iter().map(at).filter(|x| x.covered.len() <= self.most_sums()));
        }
        Some(found)
    }

    /// Keeps the table if it is valid and the best so far.
    fn consider(&mut self, data: &Data<W>, alpha: &Masks<W>, beta: &Masks<W>) {
        let GridSearch { sizes: GridSizes { t, .. }, precompute, spare, to_beat, .. } =
            *self.search;
        let ring = &self.ring;
        let alpha_mask = || ring.progression(alpha.start, alpha.step, t);
        let beta_mask: Translates<W> =
            ring.translates(Residues::of(ring.progression(beta.start, beta.step, t)));
        let mask_sums = ring.sums(&beta_mask, alpha_mask());
        let mut covered = alpha.covered | beta.covered;
        let dealer_products = match precompute {
            Precomputation::With => {
                let noise = covered - data.wanted;
                let missed = alpha_mask().map(|mask| (ring.plus(&beta_mask, mask) - noise).len());
                mask_sums.len().min(missed.sum())
            }
            Precomputation::Without if (mask_sums & data.wanted).is_empty() => {
                covered = covered | mask_sums;
                0
            }
            Precomputation::Without => return,
        };
        let score = Score { workers: covered.len(), dealer_products };
        if score >= to_beat || score.workers > self.most_sums() {
            self.search.ties_left = self.search.ties_left.saturating_sub(1);
            return;
        }
        // Each unused residue is a relation among the answers at all the roots of unity. Those of a
        // progression form a Vandermonde matrix, and so make up for any answers that are missing.
        let unused = ring.all - covered;
        if spare > 0 && (unused.len() > spare || self.progressions_in(unused, spare).is_empty()) {
            return;
        }
        self.search.best = Some(self.table(data, alpha, beta));
        self.search.to_beat = score;
    }

    fn table(&self, data: &Data<W>, alpha: &Masks<W>, beta: &Masks<W>) -> DegreeTable {
        let ring = &self.ring;
        let t = self.search.sizes.t;
        let [rows, inner, columns] = [data.rows, data.inner, data.columns].map(|x| &x.exponents);
        let alpha_data = rows.iter().flat_map(|&k| inner.iter().map(move |&m| ring.add(k, m)));
        let beta_data =
            inner.iter().flat_map(|&m| columns.iter().map(move |&l| ring.subtract(l, m)));
        DegreeTable {
            alpha_data: widen(alpha_data),
            alpha_mask: widen(ring.progression(alpha.start, alpha.step, t)),
            beta_data: widen(beta_data),
            beta_mask: widen(ring.progression(beta.start, beta.step, t)),
            order: Some(ring.order as u64),
        }
    }
}
