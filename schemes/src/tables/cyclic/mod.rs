//! The search for cyclic tables, whose exponents add modulo the order of a root of unity.

mod half;
mod search;
mod shapes;
mod wrap;

use super::allowance::Allowance;
use super::gasp::gasp_workers;
use super::integer::integer_table_and_workers;
use super::{DegreeTable, Precomputation, Sizes, gasp};
use search::{CyclicSearch, Pass};
use shapes::Shapes::{self, Consecutive, EvenRuns, UnevenRuns};
use wrap::wrap;

/// What a cyclic table must satisfy to be of use.
#[derive(Clone, Copy)]
pub struct CyclicLimits<'a> {
    /// The most workers of the table itself, without the spares.
    pub max_workers: usize,
    /// Workers beyond the table's own. Each needs its own root of unity.
    pub spare: usize,
    /// Whether the field can have a root of unity of an order. A fixed prime must be 1 modulo it.
    pub order_allowed: &'a dyn Fn(u64) -> bool,
}

/// The shapes of the two sides' data, in the order tried: the most gain for the work comes first.
const SHAPE_PAIRS: [(Shapes, Shapes); 4] = [
    (Consecutive, Consecutive),
    (EvenRuns, Consecutive),
    (UnevenRuns, Consecutive),
    (EvenRuns, EvenRuns),
];

/// The cyclic table within `limits` with the fewest workers found, and among those the lightest
/// dealer. Its masks are progressions with steps coprime to the order.
///
/// The search is deterministic and bounded by a count of work.
pub fn cyclic_table(
    sizes: Sizes,
    precompute: Precomputation,
    limits: &CyclicLimits,
) -> Option<DegreeTable> {
    let fewest = fewest_workers(sizes, precompute);
    if limits.max_workers < fewest {
        return None;
    }
    let mut search = CyclicSearch {
        sizes,
        precompute,
        spare: limits.spare,
        work: Allowance::new(work_allowed(sizes)),
        tie_work: Allowance::new(match precompute {
            Precomputation::With => work_allowed(sizes) / 8,
            Precomputation::Without => 0,
        }),
        best: None,
        to_beat: (limits.max_workers, usize::MAX),
    };
    let (integer, integer_workers) = integer_table_and_workers(sizes, precompute);
    // GASP_big's steps are 1, so it suits the orders that the best integer table does not.
    let big_chain = sizes.k.min(sizes.t);
    let big = (gasp(sizes, big_chain), gasp_workers(sizes, big_chain, precompute));
    for (table, workers) in [(integer, integer_workers), big] {
        let wrapped = wrap(&table, workers, precompute, limits);
        if let Some(wrapped) = wrapped.filter(|wrapped| wrapped.cost < search.to_beat) {
            search.best = Some(wrapped.table);
            search.to_beat = wrapped.cost;
        }
    }

    // In larger orders too little wraps round to gain on the integer table.
    let largest = (integer_workers + sizes.k * sizes.l / 2 + 4).saturating_add(limits.spare);
    let orders: Vec<usize> = (fewest.saturating_add(limits.spare)
        ..=largest.min(CyclicSearch::MAX_ORDER))
        .filter(|&order| (limits.order_allowed)(order as u64))
        .collect();
    for (alpha, beta) in SHAPE_PAIRS {
        let mirrored = alpha != beta && sizes.k != sizes.l;
        for &order in &orders {
            for &swapped in if mirrored { &[false, true][..] } else { &[false] } {
                if search.work.is_spent() {
                    return search.best;
                }
                search.try_order(order, Pass { alpha, beta, swapped });
            }
        }
    }
    search.best
}

/// The word operations that one search may take. A plan searches many small sizes, or a few large
/// ones.
fn work_allowed(Sizes { k, l, .. }: Sizes) -> usize {
    if k * l <= 100 { 30_000_000 } else { 300_000_000 }
}

/// No cyclic table has fewer workers: a set gains at least one residue from each mask after the
/// first, as their step is a unit.
fn fewest_workers(Sizes { k, l, t }: Sizes, precompute: Precomputation) -> usize {
    let corner = if precompute == Precomputation::With { 0 } else { t };
    k * l + k.max(l) + t - 1 + corner
}
