//! The sizes of a grid, and what follows from them alone.

use crate::tables::table::{DegreeTable, Precomputation};

/// A is cut into K×M blocks and B into M×L, and T workers may collude. Each is at least 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GridSizes {
    pub k: usize,
    pub m: usize,
    pub l: usize,
    pub t: usize,
}

impl GridSizes {
    /// The sizes of the product Bᵀ·Aᵀ.
    pub fn transposed(self) -> Self {
        Self { k: self.l, l: self.k, ..self }
    }

    /// The count at which searches start: the paper's bound for M = 1, with KML in place of KL.
    /// No grid below it is known, but it is not proved.
    pub fn fewest_workers(self, precompute: Precomputation) -> usize {
        let Self { k, m, l, t } = self;
        let corner = if precompute == Precomputation::With { 0 } else { t };
        k * m * l + k.max(l) + t - 1 + corner
    }

    /// Turns a table of these sizes into one of the transposed sizes.
    pub(super) fn transpose(self, table: DegreeTable) -> DegreeTable {
        let by_columns = |blocks: &[u64], width: usize| -> Vec<u64> {
            (0..width).flat_map(|column| blocks[column..].iter().step_by(width)).copied().collect()
        };
        DegreeTable {
            alpha_data: by_columns(&table.beta_data, self.l),
            beta_data: by_columns(&table.alpha_data, self.m),
            ..table.swapped()
        }
    }

    /// The exponents on which the blocks of AB gather in a table of these sizes.
    pub(super) fn wanted_sums(self, table: &DegreeTable) -> Vec<u64> {
        let first_column: Vec<u64> = table.alpha_data.iter().step_by(self.m).copied().collect();
        table.sums(&first_column, &table.beta_data[..self.l]).collect()
    }
}
