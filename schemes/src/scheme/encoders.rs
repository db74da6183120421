//! A scheme given only by its encoders. An answer is a combination of the products of one of A's
//! blocks or masks and one of B's, and the decoder is whatever combination of answers leaves AB.

use sdmm_algebra::{Echelon, Matrix};

use super::Partition;
use super::linear::LinearScheme;
use super::matrices::{beside, columns};
use super::recipe::{MaskTerms, all_pairs, pair_products};
use crate::tables::Precomputation;

/// For each side, a row for each worker: its coefficients on the blocks, and on the masks.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Encoders {
    pub data: [Matrix; 2],
    pub masks: [Matrix; 2],
}

impl Encoders {
    /// Adds the system that decodes. If there is none, it adds one that cannot be solved, so that
    /// the audit can say so.
    pub(super) fn linear(&self, partition: Partition, precompute: Precomputation) -> LinearScheme {
        let field = self.data[0].field();
        // Answers that are all zero, and a target that is not.
        let hopeless =
            || (Matrix::zeros(field, self.data[0].rows(), 1), Matrix::identity(field, 1));
        let (system, targets) = self.system(partition, precompute).unwrap_or_else(hopeless);
        let mask_terms = match precompute {
            Precomputation::With => MaskTerms::Derived,
            Precomputation::Without => MaskTerms::NotPrecomputed,
        };
        LinearScheme::new(self.data.clone(), self.masks.clone(), system, targets, mask_terms)
    }

    /// Every answer and every block of AB in terms of the first answers that are independent, or
    /// `None` if a block is not in their span.
    fn system(&self, partition: Partition, precompute: Precomputation) -> Option<(Matrix, Matrix)> {
        let [a, b] = &self.data;
        if partition.outputs() > a.rows() {
            return None;
        }
        let whole = [0, 1].map(|side| beside(&self.data[side], &self.masks[side]));
        let counts = |&(left, right): &(usize, usize)| {
            precompute == Precomputation::Without || left < a.cols() || right < b.cols()
        };
        let pairs: Vec<_> = all_pairs(&whole).filter(counts).collect();
        let wanted = Matrix::from_fn(a.field(), partition.outputs(), pairs.len(), |output, col| {
            let (left, right) = pairs[col];
            a.field().reduce((partition.output_of(left, right) == Some(output)).into())
        });
        let answers = pair_products(&whole, &pairs);
        let echelon = Echelon::new(&answers);
        let in_basis = |rows| Some(columns(&echelon.solve(rows)?, &echelon.basis()));
        let targets = in_basis(&wanted)?;
        Some((in_basis(&answers)?, targets))
    }
}
