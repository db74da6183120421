//! The paper's GASP_r tables.

use std::ops::Range;

use super::exponents::{TwoDigits, progression, widen};
use super::{DegreeTable, Precomputation, Sizes};

/// GASP_r for one r and one orientation.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GaspVariant {
    /// The table, whose `alpha_data` has K entries in either orientation.
    pub table: DegreeTable,
    /// The r of GASP_r.
    pub chain: usize,
    /// Whether the chains are in B's masks rather than A's.
    pub swapped: bool,
    pub workers: usize,
}

/// GASP_r, for 1 ≤ r ≤ min(K, T).
pub fn gasp(sizes: Sizes, r: usize) -> DegreeTable {
    let Sizes { k, l, t } = sizes;
    let chains = TwoDigits { base: r, low_step: 1, high_step: k };
    DegreeTable {
        alpha_data: widen(0..k),
        alpha_mask: widen(chains.exponents(t).map(|exponent| k * l + exponent)),
        beta_data: widen(progression(0, k, l)),
        beta_mask: widen(progression(k * l, 1, t)),
        order: None,
    }
}

/// Every r in both orientations, fewest workers first. Ties go to masks in arithmetic progression,
/// which are private by structure, and then to fewer mask products.
pub fn gasp_variants(sizes: Sizes, precompute: Precomputation) -> Vec<GaspVariant> {
    let mut ranked = Vec::new();
    for (swapped, sizes) in [(false, sizes), (true, sizes.swapped())] {
        for chain in 1..=sizes.k.min(sizes.t) {
            let table = gasp(sizes, chain);
            let workers = gasp_workers(sizes, chain, precompute);
            let irregular = table.progression_step(&table.alpha_mask).is_none();
            let rank = (workers, irregular, covered(mask_sums(sizes, chain).collect()));
            let table = if swapped { table.swapped() } else { table };
            ranked.push((rank, GaspVariant { table, chain, swapped, workers }));
        }
    }
    ranked.sort_by_key(|(rank, _)| *rank);
    ranked.into_iter().map(|(_, variant)| variant).collect()
}

/// The workers of GASP_r. They are counted by intervals, because listing the sums of every variant
/// takes cubic time.
pub fn gasp_workers(sizes: Sizes, r: usize, precompute: Precomputation) -> usize {
    let Sizes { k, l, t } = sizes;
    let mut sums = vec![0..k * l, k * l..k * l + k + t - 1];
    // Adding B's data repeats each chain L times, K apart.
    sums.extend(chains(k, r, t + (l - 1) * r).map(|chain| k * l + chain.start..k * l + chain.end));
    if precompute == Precomputation::Without {
        sums.extend(mask_sums(sizes, r));
    }
    covered(sums)
}

/// `len` integers in chains of `r` that start `k` apart.
fn chains(k: usize, r: usize, len: usize) -> impl Iterator<Item = Range<usize>> {
    (0..len.div_ceil(r)).map(move |index| index * k..index * k + r.min(len - index * r))
}

/// The sums of two masks in GASP_r, as intervals that may overlap.
fn mask_sums(Sizes { k, l, t }: Sizes, r: usize) -> impl Iterator<Item = Range<usize>> {
    chains(k, r, t).map(move |chain| 2 * k * l + chain.start..2 * k * l + chain.end + t - 1)
}

/// The size of the union of `intervals`.
fn covered(mut intervals: Vec<Range<usize>>) -> usize {
    intervals.sort_by_key(|interval| interval.start);
    let mut count = 0;
    let mut reached = 0;
    for interval in intervals {
        count += interval.end.saturating_sub(interval.start.max(reached));
        reached = reached.max(interval.end);
    }
    count
}
