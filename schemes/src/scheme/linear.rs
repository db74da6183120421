//! The scalar matrices of a scheme: all that the phases and the auditor see of it.

use std::sync::OnceLock;

use sdmm_algebra::Matrix;

use super::decoding::Decoding;
use super::recipe::{MaskProducts, MaskTerms};
use crate::Side;

/// A scheme as linear algebra: how shares are made, and how answers depend on what is sought.
#[derive(Clone)]
pub struct LinearScheme {
    /// For each side, row i holds worker i's coefficients on the data blocks.
    pub data: [Matrix; 2],
    /// For each side, row i holds worker i's coefficients on the masks.
    pub masks: [Matrix; 2],
    /// Row i gives answer i, less the dealer's part, in terms of the unknowns.
    pub system: Matrix,
    /// Each block of the product, in terms of the same unknowns.
    pub targets: Matrix,
    mask_terms: MaskTerms,
    mask_products: OnceLock<MaskProducts>,
    decoding: OnceLock<Option<Decoding>>,
}

impl LinearScheme {
    pub(super) fn new(
        data: [Matrix; 2],
        masks: [Matrix; 2],
        system: Matrix,
        targets: Matrix,
        mask_terms: MaskTerms,
    ) -> Self {
        let mask_products = OnceLock::new();
        let decoding = OnceLock::new();
        Self { data, masks, system, targets, mask_terms, mask_products, decoding }
    }

    pub fn data(&self, side: Side) -> &Matrix {
        &self.data[side as usize]
    }

    pub fn masks(&self, side: Side) -> &Matrix {
        &self.masks[side as usize]
    }

    /// What the dealer multiplies. It is worked out on first use.
    pub fn mask_products(&self) -> &MaskProducts {
        self.mask_products.get_or_init(|| self.mask_terms.products(&self.masks, || self.decoding()))
    }

    /// How to decode from all the answers, or `None` if they do not determine the product.
    pub fn decoding(&self) -> Option<&Decoding> {
        self.decoding.get_or_init(|| Decoding::solve(&self.system, &self.targets)).as_ref()
    }
}
