//! Integer tables read as cyclic ones, in an order so large that no counted sum wraps round.

use super::CyclicLimits;
use crate::tables::exponents::gcd;
use crate::tables::{DegreeTable, Precomputation};

/// How far to look for an allowed order. This reaches the next power of two at every size.
const ORDERS_TRIED: usize = 1 << 15;

/// A cyclic table with its workers and its dealer's products.
pub(super) struct Wrapped {
    pub table: DegreeTable,
    pub cost: (usize, usize),
}

/// The table in the least allowed order in which nothing wraps round. Its masks must be ascending
/// progressions, and `workers` is its count.
pub(super) fn wrap(
    table: &DegreeTable,
    workers: usize,
    precompute: Precomputation,
    limits: &CyclicLimits,
) -> Option<Wrapped> {
    let top = |exponents: &[u64]| exponents.iter().max().map_or(0, |&top| top as usize);
    let alpha_top = top(&table.alpha_mask);
    let beta_top = top(&table.beta_mask);
    let top_sum = match precompute {
        Precomputation::With => {
            (alpha_top + top(&table.beta_data)).max(beta_top + top(&table.alpha_data))
        }
        Precomputation::Without => alpha_top + beta_top,
    };
    let alpha_step = table.progression_step(&table.alpha_mask)? as usize;
    let beta_step = table.progression_step(&table.beta_mask)? as usize;
    let least = workers.checked_add(limits.spare)?.max(top_sum + 1);
    // `DegreeTable` keeps its exponents below 2^63.
    let orders = least..least.saturating_add(ORDERS_TRIED).min(isize::MAX as usize);
    let order = orders.into_iter().find(|&order| {
        gcd(order, alpha_step * beta_step) == 1 && (limits.order_allowed)(order as u64)
    })?;

    let table = DegreeTable { order: Some(order as u64), ..table.clone() };
    let products = match precompute {
        Precomputation::With => table.dealer_products(),
        Precomputation::Without => table.mask_sums().len(),
    };
    Some(Wrapped { table, cost: (workers, products) })
}
