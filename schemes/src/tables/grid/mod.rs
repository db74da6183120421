//! Grid tables, which cut the shared dimension as well: A into K×M blocks, and B into M×L.
//!
//! Each of the three dimensions has a list of exponents, its *axis*:
//!
//! ```text
//! alpha_data[k][m] = rows[k] + inner[m]        beta_data[m][l] = columns[l] − inner[m]
//! ```
//!
//! So all M terms of block (k, l) of AB gather on `rows[k] + columns[l]`, which no other sum that
//! counts may hit. The masks are progressions, so privacy is proved by structure.

mod axis;
mod formulas;
mod search;
mod sizes;

use super::allowance::Allowance;
use super::cyclic::CyclicLimits;
use super::table::{DegreeTable, Precomputation};
pub use formulas::integer_grid;
use search::{GridSearch, Pass};
pub use sizes::GridSizes;

/// How many of its passes a search makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Depth {
    /// Only the tables that take no time to find.
    Quick,
    /// All that the search can reach within its allowance.
    Full,
}

/// The cyclic grid within `limits` with the fewest workers found, and among those the lightest
/// dealer. Its masks' steps are coprime to the order.
///
/// The search is deterministic and bounded by a count of work.
pub fn cyclic_grid(
    sizes: GridSizes,
    precompute: Precomputation,
    limits: &CyclicLimits,
    depth: Depth,
) -> Option<DegreeTable> {
    // The search scales the rows' axis, which must therefore have a step if either outer one has.
    if sizes.k < sizes.l {
        let table = cyclic_grid(sizes.transposed(), precompute, limits, depth)?;
        return Some(sizes.transposed().transpose(table));
    }
    let mut search = GridSearch::new(sizes, precompute, limits);
    if limits.spare == 0 {
        let stacked = formulas::stacked_grids(sizes, precompute).into_iter();
        stacked
            .filter(|table| table.order.is_some_and(limits.order_allowed))
            .for_each(|table| search.start_from(table));
    }
    let least_order = sizes.fewest_workers(precompute) + limits.spare;
    // Each pass with the word operations that it may take. Spares leave so much freedom that the
    // later passes take long and seldom gain.
    let passes: &[(Pass, usize)] = match depth {
        Depth::Quick => &[(Pass::Nested, 10_000_000)],
        Depth::Full if limits.spare > 0 => {
            &[(Pass::Nested, 10_000_000), (Pass::Progressions, 1_000_000)]
        }
        Depth::Full => &[
            (Pass::Nested, 10_000_000),
            (Pass::Progressions, 200_000_000),
            (Pass::TwoDigits, 20_000_000),
        ],
    };
    for &(pass, words) in passes {
        let mut work = Allowance::new(words);
        let mut order = least_order;
        while order <= search.largest_useful_order() && !work.is_spent() {
            if (limits.order_allowed)(order as u64) {
                search.try_order(order, pass, &mut work);
            }
            order += 1;
        }
    }
    search.best
}
