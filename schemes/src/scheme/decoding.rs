//! How the answers are combined into the product.

use sdmm_algebra::{Echelon, Matrix};

/// Combinations of all the answers, each less the dealer's part.
#[derive(Clone)]
pub struct Decoding {
    /// For each block of the product, the combination that gives it.
    pub weights: Matrix,
    /// A basis of the combinations that come to zero.
    pub relations: Matrix,
}

impl Decoding {
    /// Writes each row of `targets` in terms of those of `system`, if that can be done.
    pub(super) fn solve(system: &Matrix, targets: &Matrix) -> Option<Self> {
        let echelon = Echelon::new(system);
        Some(Self { weights: echelon.solve(targets)?, relations: echelon.left_kernel() })
    }
}
