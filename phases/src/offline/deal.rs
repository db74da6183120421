//! Dealing bundles. Both kinds need a scheme that has passed the privacy gate.

use std::panic::resume_unwind;

use sdmm_algebra::{Matrix, Scalar};
use sdmm_schemes::proof::Cleared;
use sdmm_schemes::scheme::Scheme;
use sdmm_schemes::tables::Precomputation;
use sdmm_schemes::{Shape, Side};
use zeroize::Zeroizing;

use super::bundle::{Bundle, BundleKind, Contents, Parts, PlacedBundle, Stack};
use super::masks::{MaskSource, SecretBlocks};
use crate::Error;
use crate::numbers::Direction;

/// Calls `work` on one row of `coefficients` times the masks. A mask that stands alone is not copied.
fn with_factor<T>(
    coefficients: &Matrix,
    row: usize,
    masks: &[Matrix],
    work: impl FnOnce(&Matrix) -> T,
) -> T {
    let terms = || coefficients.row_scalars(row).zip(masks);
    match terms().filter(|(factor, _)| !factor.is_zero()).collect::<Vec<_>>()[..] {
        [(factor, mask)] if factor == Scalar::ONE => work(mask),
        _ => work(&Zeroizing::new(Matrix::combination(terms()))),
    }
}

/// The products of the masks `r` and `s` that the scheme's decoding needs.
fn mask_products(kind: &BundleKind, r: &[Matrix], s: &[Matrix], threads: usize) -> SecretBlocks {
    let recipe = kind.scheme.linear().mask_products();
    let abreast = kind.products_abreast(threads);
    let each = recipe.left.rows() / abreast;
    let product = |row| {
        with_factor(&recipe.left, row, r, |left| {
            with_factor(&recipe.right, row, s, |right| left.multiply(right, threads / abreast))
        })
    };
    let products_of =
        |part: usize| SecretBlocks::new((part * each..(part + 1) * each).map(product).collect());
    std::thread::scope(|scope| {
        let others: Vec<_> =
            (1..abreast).map(|part| scope.spawn(move || products_of(part))).collect();
        let mut products = products_of(0);
        for other in others {
            products.append(&mut other.join().unwrap_or_else(|panic| resume_unwind(panic)));
        }
        products
    })
}

/// What the bundles for products by a placed matrix are dealt for.
#[derive(Clone, Copy, Debug)]
pub struct PlacedKind {
    /// Whether the workers multiply by their shares, or by the transposes.
    pub direction: Direction,
    /// The size of one worker's product.
    pub block: Shape,
}

impl PlacedKind {
    fn entries(&self, scheme: &Scheme) -> u64 {
        let Shape { m, n, p } = self.block;
        ((m + n) as u64).saturating_mul(p as u64).saturating_mul(scheme.colluders() as u64)
    }

    /// The bytes that one such bundle takes in memory.
    pub fn bytes(&self, scheme: &Scheme) -> u64 {
        self.entries(scheme).saturating_mul(8 * scheme.field().width() as u64)
    }

    /// The bytes that one such bundle takes in a store.
    pub fn packed_bytes(&self, scheme: &Scheme) -> u64 {
        self.entries(scheme).saturating_mul(scheme.field().entry_bytes() as u64)
    }
}

impl MaskSource {
    /// Deals a bundle for one whole product of this shape, or of any smaller.
    pub fn deal(
        &self,
        cleared: &Cleared,
        shape: Shape,
        contents: Contents,
        threads: usize,
    ) -> Result<Bundle, Error> {
        shape.check_size()?;
        let kind = BundleKind { scheme: cleared.scheme().clone(), shape, contents };
        let stacks = kind.stacks();
        let mut draw = self.begin(kind.scheme.field())?;
        let masks = stacks.masks.map(|Stack { count, rows, cols }| draw.masks(count, rows, cols));
        let products = mask_products(&kind, &masks[0], &masks[1], threads);
        let mask_shares = Side::BOTH.map(|side| {
            let coefficients = kind.scheme.linear().masks(side);
            let at_point = |worker| {
                Matrix::combination(coefficients.row_scalars(worker).zip(&*masks[side as usize]))
            };
            Zeroizing::new((0..stacks.mask_shares[side as usize].count).map(at_point).collect())
        });
        Ok(Bundle { kind, parts: Parts { masks, products, mask_shares } })
    }

    /// Begins to deal `count` bundles for products by a placed matrix.
    pub fn deal_placed(
        &self,
        cleared: &Cleared,
        kind: PlacedKind,
        count: usize,
    ) -> Result<PlacedDealing, Error> {
        let scheme = cleared.scheme();
        let Shape { m, n, p } = kind.block;
        let masks = self.begin(scheme.field())?.masks(scheme.colluders(), n, p * count);
        let has_products = scheme.precompute() == Precomputation::With;
        let zeros = |_| Matrix::zeros(scheme.field(), m, p * count);
        let products = masks.iter().filter(|_| has_products).map(zeros).collect();
        let height = if kind.direction == Direction::Forward { m } else { n };
        Ok(PlacedDealing {
            kind,
            masks,
            products: Zeroizing::new(products),
            next_row: 0,
            height: if has_products { height } else { 0 },
        })
    }
}

/// Bundles for a placed matrix that are being dealt, in one pass over its stored masks R_t. Side by
/// side, they are one wide product. A matrix that was placed without a store needs no such pass.
pub struct PlacedDealing {
    kind: PlacedKind,
    /// The S_t of all the bundles.
    masks: SecretBlocks,
    /// The top T coefficients of f_R·g_R, so far.
    products: SecretBlocks,
    /// How many rows of the R_t have been seen, and how many must be.
    next_row: usize,
    height: usize,
}

impl PlacedDealing {
    /// Takes the next rows of every R_t. `None` if they are not this matrix's.
    pub fn add(&mut self, band: &[Matrix], threads: usize) -> Option<()> {
        let t = self.masks.len();
        let field = self.masks[0].field();
        let is_forward = self.kind.direction == Direction::Forward;
        let cols = if is_forward { self.kind.block.n } else { self.kind.block.m };
        let rows = self.next_row..self.next_row + band.first()?.rows();
        let fits = |r: &Matrix| (r.field(), r.rows(), r.cols()) == (field, rows.len(), cols);
        (band.len() == t && rows.end <= self.height && band.iter().all(fits)).then_some(())?;
        self.next_row = rows.end;
        let listed: Vec<usize> = rows.clone().collect();
        // R_r·S_s lands on x^(2K+r+s), and the answers determine all below x^(2K+T−1).
        for (above, sum) in self.products.iter_mut().enumerate() {
            for (r, s) in (above..t).map(|r| (&band[r], &self.masks[t - 1 + above - r])) {
                let (term, first_row) = if is_forward {
                    (r.multiply(s, threads), rows.start)
                } else {
                    (r.transposed_multiply(&Zeroizing::new(s.select_rows(&listed)), threads), 0)
                };
                let term = Zeroizing::new(term);
                let start = first_row * sum.cols() * field.width();
                let part = &mut sum.words_mut()[start..][..term.words().len()];
                field.add_multiple(part, Scalar::ONE, term.words());
            }
        }
        Some(())
    }

    /// Cuts the wide product into its bundles. `None` unless every row of the R_t has been added.
    pub fn finish(mut self) -> Option<Vec<PlacedBundle>> {
        (self.next_row == self.height).then_some(())?;
        let columns = self.kind.block.p;
        let all_columns = self.masks[0].cols();
        self.masks.append(&mut self.products);
        if all_columns == columns {
            return Some(vec![PlacedBundle(self.masks)]);
        }
        let bundle = |start| {
            let parts = self.masks.iter().map(|part| part.select_cols(start..start + columns));
            PlacedBundle(Zeroizing::new(parts.collect()))
        };
        Some((0..all_columns).step_by(columns).map(bundle).collect())
    }
}
