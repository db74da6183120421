//! The results of arXiv 2405.06121 as formulas, with its slips corrected.
//!
//! Worker counts are with precomputation unless a function takes a [`Precomputation`].

use std::cmp::Ordering;

use serde::Serialize;

use super::{Precomputation, Sizes};

/// Theorem 1: the workers of GASP_r, for 1 ≤ r ≤ min(K, T).
pub fn gasp_r_workers(Sizes { k, l, t }: Sizes, r: usize) -> usize {
    let u = t / r;
    let r0 = t % r;
    let v = (k + t - 1) / k;
    let k0 = (k + t - 1) % k;
    let w = l + u - 1;
    let rest = match v.cmp(&w) {
        Ordering::Less => r.max(k0) + r * (w - (v + 1)) + r0,
        Ordering::Equal => r0.max(k0),
        Ordering::Greater => k0,
    };
    k * l + v * k + rest
}

/// The workers of GASP_small, with K and L as given.
pub fn gasp_small_workers(Sizes { k, l, t }: Sizes) -> usize {
    // The paper's ⌊(T − 2)/K⌋ is −1 at T = 1. This is one more, to stay unsigned.
    let floor_plus_one = (t + k - 2) / k;
    k * l + k + l + 2 * t - 3 - floor_plus_one
}

/// The workers of GASP_small in the better orientation.
pub fn gasp_small_symmetric_workers(Sizes { k, l, t }: Sizes) -> usize {
    gasp_small_workers(Sizes { k: k.min(l), l: k.max(l), t })
}

/// The workers of GASP_big, with K and L as given.
pub fn gasp_big_workers(Sizes { k, l, t }: Sizes, precompute: Precomputation) -> usize {
    match precompute {
        Precomputation::With if l == 1 => 2 * k + t - 1,
        Precomputation::With if t <= k => k * l + l * t + k - t,
        Precomputation::With => 2 * k * l - k + t,
        Precomputation::Without if t <= k => (k + t) * (l + 1) - 1,
        Precomputation::Without => 2 * k * l + 2 * t - 1,
    }
}

/// The workers of GASP_big in the better orientation. The paper's form leaves out
/// min(K, L) < T < max(K, L); this covers every T.
pub fn gasp_big_symmetric_workers(sizes: Sizes, precompute: Precomputation) -> usize {
    gasp_big_workers(sizes, precompute).min(gasp_big_workers(sizes.swapped(), precompute))
}

/// Which of GASP_small and GASP_big takes fewer workers, each in its better orientation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Comparison {
    SmallWins,
    Tie,
    BigWins,
}

/// Theorem 2, or `None` for the sizes that it leaves open.
pub fn compare_small_and_big(Sizes { k, l, t }: Sizes) -> Option<Comparison> {
    let least = k.min(l);
    let most = k.max(l);
    if least == 1 || t == 1 || (least == 2 && t == 2) {
        Some(Comparison::Tie)
    } else if t <= least {
        Some(Comparison::SmallWins)
    } else {
        (most * least * least - 2 < t * (least - 1)).then_some(Comparison::BigWins)
    }
}

/// The three inequalities of Theorem 3, in the paper's order. They hold for integer tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct PaperBounds {
    pub sumset: usize,
    /// One more, where K, L and T are all at least 2.
    pub strict_sumset: Option<usize>,
    /// From how little the two noise blocks can share, at m = 1, where it is strongest.
    pub overlap: usize,
}

impl PaperBounds {
    pub fn new(Sizes { k, l, t }: Sizes) -> Self {
        let least = k.min(l).min(t);
        let sumset = k * l + k.max(l) + t - 1;
        Self {
            sumset,
            strict_sumset: (least >= 2).then_some(sumset + 1),
            overlap: k * l + k + l + t - 1 - least,
        }
    }
}

/// No integer table takes fewer workers: the strongest bound of Theorem 3 with precomputation,
/// and the bound of Figure 1 without. Theorem 3 is not proved for cyclic tables.
pub fn lower_bound(sizes: Sizes, precompute: Precomputation) -> usize {
    let bounds = PaperBounds::new(sizes);
    match precompute {
        Precomputation::With => bounds.strict_sumset.unwrap_or(bounds.sumset).max(bounds.overlap),
        Precomputation::Without => bounds.sumset + sizes.t,
    }
}

/// Theorem 4: whether GASP_small meets the bound. The paper states this for every T ≤ 2, but at
/// T = 2 it needs min(K, L) ≤ 2.
pub fn gasp_small_is_optimal(Sizes { k, l, t }: Sizes) -> bool {
    k.min(l) == 1 || t == 1 || (t == 2 && k.min(l) == 2)
}

/// A GASP_big scheme that withstands a given fraction of its own workers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Tolerance {
    pub colluders: usize,
    pub workers: usize,
}

/// The smallest GASP_big with T ≥ `fraction`·N.
///
/// `None` where there is none: from 1/2 without precomputation and from 1 with it. Also `None` for
/// what is not a fraction, and so near the limit that T would pass 2^30.
pub fn gasp_big_for_collusion(
    k: usize,
    l: usize,
    fraction: f64,
    precompute: Precomputation,
) -> Option<Tolerance> {
    let workers = |t| gasp_big_symmetric_workers(Sizes { k, l, t }, precompute);
    // Dividing keeps 3 in 5 equal to 0.6, which multiplying might not.
    let suffices = |t| t as f64 / workers(t) as f64 >= fraction;
    let mut too_few = 0;
    let mut enough = 1 << 30;
    if fraction < 0.0 || !suffices(enough) {
        return None;
    }
    // N is concave in T, so T/N only grows.
    while enough - too_few > 1 {
        let middle = usize::midpoint(too_few, enough);
        if suffices(middle) { enough = middle } else { too_few = middle }
    }
    Some(Tolerance { colluders: enough, workers: workers(enough) })
}

/// Theorems 5 and 6: GASP_big multiplies n×n matrices in time O(n^this), where K = L = n^`epsilon`,
/// a fixed fraction of workers collude, and each multiplies in time O(n^`omega`).
pub fn time_exponent(omega: f64, epsilon: f64, precompute: Precomputation) -> f64 {
    let worker = epsilon + omega - epsilon * omega;
    worker.max(2.0 + encoding_slope(precompute) * epsilon)
}

/// Corollaries 1 and 2: the ε that makes [`time_exponent`] least, for 2 ≤ `omega`.
pub fn best_epsilon(omega: f64, precompute: Precomputation) -> f64 {
    (omega - 2.0) / (omega - 1.0 + encoding_slope(precompute))
}

/// The c for which encoding takes O(n^(2+cε)) operations. Each of n^2ε shares of n^(2−ε) entries sums
/// K terms, or K + T ~ n^2ε with the masks online.
fn encoding_slope(precompute: Precomputation) -> f64 {
    match precompute {
        Precomputation::With => 2.0,
        Precomputation::Without => 3.0,
    }
}
