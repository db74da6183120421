//! Bundles: what the dealer makes for one product, and the types that let each be used only once.

use std::fmt;
use std::sync::Arc;

use sdmm_algebra::{Matrix, available_threads};
use sdmm_schemes::scheme::Scheme;
use sdmm_schemes::{Layout, Shape, Side};
use zeroize::Zeroizing;

use super::masks::SecretBlocks;

/// The fewest multiply-adds for which a product repays a thread of its own.
const THREAD_WORK: usize = 1 << 21;
/// The most products to work out at once, since each holds its own copies of its factors.
const MOST_ABREAST: usize = 4;

/// What a bundle holds beside the masks and their products.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    MasksOnly,
    /// The bundle also holds the masks' part of every share, so that encoding does not depend on T.
    Evaluated,
}

/// Everything about a bundle that is not secret.
#[derive(Clone, Debug, PartialEq)]
pub struct BundleKind {
    pub scheme: Arc<Scheme>,
    pub shape: Shape,
    pub contents: Contents,
}

/// What a bundle is made of.
pub(super) struct Parts<T> {
    /// The R_t and the S_t.
    pub masks: [T; 2],
    pub products: T,
    /// f_R and g_R at each point, if the bundle is evaluated.
    pub mask_shares: [T; 2],
}

impl<T> Parts<T> {
    /// Lists the parts in the order in which they are stored.
    fn in_order(self) -> impl Iterator<Item = T> {
        self.masks.into_iter().chain([self.products]).chain(self.mask_shares)
    }
}

/// `count` blocks of `rows` by `cols`.
#[derive(Clone, Copy)]
pub(super) struct Stack {
    pub count: usize,
    pub rows: usize,
    pub cols: usize,
}

impl BundleKind {
    /// How the inputs of a job on such a bundle are cut.
    pub fn layout(&self) -> Layout {
        Layout::new(self.scheme.partition(), self.shape)
    }

    /// How many blocks of what size each part of such a bundle has.
    pub(super) fn stacks(&self) -> Parts<Stack> {
        let layout = self.layout();
        let stack = |count, (rows, cols)| Stack { count, rows, cols };
        let points = if self.contents == Contents::Evaluated { self.scheme.workers() } else { 0 };
        Parts {
            masks: Side::BOTH.map(|side| stack(self.scheme.masks(side), layout.share(side))),
            products: stack(self.scheme.dealer_products(), layout.answer()),
            mask_shares: Side::BOTH.map(|side| stack(points, layout.share(side))),
        }
    }

    fn entries(&self) -> u64 {
        self.stacks().in_order().map(|s| (s.count * s.rows * s.cols) as u64).sum()
    }

    /// The bytes that such a bundle takes in memory.
    pub fn bytes(&self) -> u64 {
        self.entries() * 8 * self.scheme.field().width() as u64
    }

    /// The bytes that such a bundle takes in a store, where an entry is only as wide as the prime.
    pub fn packed_bytes(&self) -> u64 {
        self.entries() * self.scheme.field().entry_bytes() as u64
    }

    /// The memory that dealing takes: the bundle, the factors of the products in hand, and as much
    /// again for the kernel.
    pub fn bytes_while_dealing(&self) -> u64 {
        let factors = self.layout().upload() * self.scheme.field().width() * 8;
        self.bytes() + (2 * factors * self.products_abreast(available_threads())) as u64
    }

    /// How many of the dealer's products are worked out at once. Threads that share a product each
    /// pack one of its factors, so they take whole products, as far as that keeps all of them busy.
    pub(super) fn products_abreast(&self, threads: usize) -> usize {
        let Shape { m, n, p } = self.layout().block;
        let products = self.scheme.dealer_products();
        let repays_threads = products > 0 && (m * n).saturating_mul(p) >= THREAD_WORK;
        let divides =
            |&count: &usize| threads.is_multiple_of(count) && products.is_multiple_of(count);
        (1..=MOST_ABREAST.min(threads)).rfind(divides).filter(|_| repays_threads).unwrap_or(1)
    }
}

/// The precomputation for one whole product. It cannot be cloned, and sharing consumes it.
pub struct Bundle {
    pub(super) kind: BundleKind,
    pub(super) parts: Parts<SecretBlocks>,
}

impl Bundle {
    pub fn kind(&self) -> &BundleKind {
        &self.kind
    }

    /// Gives the bundle up, for the one product that it is to hide.
    pub fn into_masks(self) -> Masks {
        let Parts { masks, products, mask_shares } = self.parts;
        let contents = self.kind.contents;
        let sides = if contents == Contents::Evaluated { mask_shares } else { masks };
        Masks { sides, contents, products }
    }

    /// For the store: hands over every block in order, and wipes it. No bundle is left to use.
    pub fn store<E>(self, mut write: impl FnMut(&Matrix) -> Result<(), E>) -> Result<(), E> {
        self.parts.in_order().try_for_each(|blocks| blocks.iter().try_for_each(&mut write))
    }

    /// For the store: `read` fills the blocks, in the order in which [`Self::store`] gave them.
    pub fn restore<E>(
        kind: BundleKind,
        mut read: impl FnMut(&mut Matrix) -> Result<(), E>,
    ) -> Result<Self, E> {
        let field = kind.scheme.field();
        let Parts { masks: [r, s], products, mask_shares: [f, g] } = kind.stacks();
        let mut fill = |Stack { count, rows, cols }| {
            let mut blocks: SecretBlocks =
                Zeroizing::new((0..count).map(|_| Matrix::zeros(field, rows, cols)).collect());
            blocks.iter_mut().try_for_each(&mut read).map(|()| blocks)
        };
        let parts = Parts {
            masks: [fill(r)?, fill(s)?],
            products: fill(products)?,
            mask_shares: [fill(f)?, fill(g)?],
        };
        Ok(Self { kind, parts })
    }
}

impl fmt::Debug for Bundle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Bundle({:?}, masks hidden)", self.kind)
    }
}

/// The precomputation for one product by a placed matrix: the S_t and then, if the matrix was placed
/// with a store, the top T coefficients of f_R·g_R. It cannot be cloned, and sharing consumes it.
pub struct PlacedBundle(pub(super) SecretBlocks);

impl PlacedBundle {
    /// For the store: takes back the blocks that [`Self::store`] gave.
    pub fn restore(blocks: SecretBlocks) -> Self {
        Self(blocks)
    }

    /// For the store: gives up the blocks. No bundle is left to use.
    pub fn store(self) -> SecretBlocks {
        self.0
    }

    /// Gives the bundle up, for one product under this scheme. The operand may have fewer `columns`
    /// than the bundle was dealt for, and the rest is then wiped unused.
    pub fn into_masks(self, scheme: &Scheme, columns: usize) -> Masks {
        let mut masks = self.0;
        if masks[0].cols() > columns {
            masks = Zeroizing::new(masks.iter().map(|part| part.select_cols(0..columns)).collect());
        }
        let products = Zeroizing::new(masks.split_off(scheme.masks(Side::B)));
        Masks { sides: [SecretBlocks::default(), masks], contents: Contents::MasksOnly, products }
    }
}

/// The masks of one product, with the dealer's products of them. They come only from giving up a
/// bundle of either kind, and [`Inputs::share`](crate::online::Inputs::share) uses them up.
pub struct Masks {
    /// For A and for B: the masks or, if they are evaluated, their part of each share.
    pub(crate) sides: [SecretBlocks; 2],
    pub(crate) contents: Contents,
    pub(crate) products: SecretBlocks,
}
