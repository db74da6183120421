//! Grids in closed form, which exist at every size.

use super::sizes::GridSizes;
use crate::tables::exponents::{progression, widen};
use crate::tables::table::{DegreeTable, Precomputation};

/// A grid whose exponents do not wrap round, so that it suits any field and any number of spares.
/// It is the best of GASP_small and GASP_big, either way round, with each block widened to M.
pub fn integer_grid(sizes: GridSizes, precompute: Precomputation) -> DegreeTable {
    let tables = [1, sizes.k * sizes.m].map(|step| widened_gasp(sizes, step));
    let other = sizes.transposed();
    let transposed = [1, other.k * other.m].map(|step| other.transpose(widened_gasp(other, step)));
    let all = tables.into_iter().chain(transposed);
    all.min_by_key(|table| table.workers(precompute)).expect("there are four")
}

/// The wanted sums are below KML, where both sides' masks start.
fn widened_gasp(GridSizes { k, m, l, t }: GridSizes, alpha_mask_step: usize) -> DegreeTable {
    DegreeTable {
        alpha_data: widen(0..k * m),
        alpha_mask: widen(progression(k * m * l, alpha_mask_step, t)),
        beta_data: widen((0..m).rev().flat_map(|start| progression(start, k * m, l))),
        beta_mask: widen(progression(k * m * l, 1, t)),
        order: None,
    }
}

/// The stacked grid, either way round. No other is known to do better when T is large.
pub(super) fn stacked_grids(sizes: GridSizes, precompute: Precomputation) -> [DegreeTable; 2] {
    let other = sizes.transposed();
    [stacked(sizes, precompute), other.transpose(stacked(other, precompute))]
}

/// The wanted sums are the first KL residues, and the inner axis stacks M such runs. All the noise
/// starts at KL or above, and the order is the least that keeps it from wrapping round to 0.
fn stacked(GridSizes { k, m, l, t }: GridSizes, precompute: Precomputation) -> DegreeTable {
    let run = k * l;
    let order = match precompute {
        Precomputation::With => m * run + (k * (l - 1)).max(k - 1) + t,
        Precomputation::Without => m * run + run + 2 * t - 1,
    };
    let reduced = |exponents: &mut dyn Iterator<Item = usize>| widen(exponents.map(|x| x % order));
    DegreeTable {
        alpha_data: reduced(&mut (0..k).flat_map(|row| progression(row, run, m))),
        alpha_mask: reduced(&mut progression(m * run, 1, t)),
        beta_data: reduced(&mut (0..m).flat_map(|inner| progression(order - inner * run, k, l))),
        beta_mask: reduced(&mut progression(run, 1, t)),
        order: Some(order as u64),
    }
}
