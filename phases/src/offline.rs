//! The offline phase: drawing masks and multiplying them.

use std::fmt;
use std::sync::Arc;

use ark_std::rand::{RngCore, SeedableRng, rngs::OsRng};
use rand_chacha::ChaCha20Rng;
use sdmm_algebra::Matrix;
use serde::Deserialize;
use zeroize::Zeroizing;

use crate::audit::Cleared;
use crate::scheme::Scheme;
use crate::{Error, Layout, Shape, Side};

/// Blocks that are wiped when dropped.
pub type SecretBlocks = Zeroizing<Vec<Matrix>>;

/// What a bundle holds beside the masks and their products.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Contents {
    MasksOnly,
    /// Also the masks' part of every share, so that encoding does not depend on T.
    Evaluated,
}

/// Everything about a bundle that is not secret.
#[derive(Clone, Debug, PartialEq)]
pub struct BundleKind {
    pub scheme: Arc<Scheme>,
    pub shape: Shape,
    pub contents: Contents,
}

/// `count` blocks of `rows` by `cols`.
#[derive(Clone, Copy)]
pub struct Section {
    pub count: usize,
    pub rows: usize,
    pub cols: usize,
}

impl BundleKind {
    pub fn layout(&self) -> Layout {
        Layout::new(self.scheme.partition(), self.shape)
    }

    /// The R_t, the S_t, their products, f_R at each point and g_R at each point.
    pub fn sections(&self) -> [Section; 5] {
        let layout = self.layout();
        let section = |count, (rows, cols)| Section { count, rows, cols };
        let masks = self.scheme.colluders();
        let values = if self.contents == Contents::Evaluated { self.scheme.workers() } else { 0 };
        [
            section(masks, layout.share(Side::A)),
            section(masks, layout.share(Side::B)),
            section(self.scheme.dealer_products(), layout.answer()),
            section(values, layout.share(Side::A)),
            section(values, layout.share(Side::B)),
        ]
    }

    pub fn bytes(&self) -> u64 {
        let entries: usize = self.sections().iter().map(|s| s.count * s.rows * s.cols).sum();
        (entries * self.scheme.field().width() * 8) as u64
    }

    /// The bundle, and beside it one product's two factors and as much again for the kernel.
    pub fn bytes_while_dealing(&self) -> u64 {
        self.bytes() + (2 * self.layout().upload() * self.scheme.field().width() * 8) as u64
    }
}

/// One multiplication's precomputation. It cannot be cloned, and encoding consumes it.
pub struct Bundle {
    pub(crate) kind: BundleKind,
    pub(crate) sections: [SecretBlocks; 5],
}

impl Bundle {
    /// For the store: `sections` are laid out as [`BundleKind::sections`] says.
    pub fn from_sections(kind: BundleKind, sections: [SecretBlocks; 5]) -> Self {
        Self { kind, sections }
    }

    pub fn kind(&self) -> &BundleKind {
        &self.kind
    }

    pub fn sections(&self) -> &[SecretBlocks; 5] {
        &self.sections
    }
}

impl fmt::Debug for Bundle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Bundle({:?}, masks hidden)", self.kind)
    }
}

/// A way to deal badly on purpose, to show what it gives away and that the live tests notice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum InsecureFlaw {
    /// Each entry is the smaller of two draws.
    Biased,
    /// The last mask of each side is a copy of the first.
    RepeatsMask,
    /// Every bundle has the same masks.
    ReusesMasks,
}

/// Where masks come from. There is no way to give it a seed.
#[derive(Clone, Default)]
pub struct MaskSource {
    flaw: Option<(InsecureFlaw, Zeroizing<[u8; 32]>)>,
}

/// 32 bytes from the operating system.
pub fn system_seed() -> Result<Zeroizing<[u8; 32]>, Error> {
    let mut seed = Zeroizing::new([0; 32]);
    OsRng.try_fill_bytes(seed.as_mut()).map_err(|error| Error::NoRandomness(error.to_string()))?;
    Ok(seed)
}

pub(crate) fn fresh_generator() -> Result<ChaCha20Rng, Error> {
    Ok(ChaCha20Rng::from_seed(*system_seed()?))
}

impl MaskSource {
    pub fn insecure(flaw: InsecureFlaw) -> Result<Self, Error> {
        Ok(Self { flaw: Some((flaw, system_seed()?)) })
    }

    pub fn deal(
        &self,
        cleared: &Cleared,
        shape: Shape,
        contents: Contents,
        threads: usize,
    ) -> Result<Bundle, Error> {
        shape.check_size()?;
        let kind = BundleKind { scheme: cleared.scheme().clone(), shape, contents };
        let linear = kind.scheme.linear();
        let [r, s] = self.draw(&kind)?;
        let mixed = |coefficients: &Matrix, row: usize, masks: &[Matrix]| {
            Matrix::combination(coefficients.row_scalars(row).zip(masks))
        };
        let recipe = linear.mask_products();
        let products = (0..recipe.left.rows()).map(|row| {
            let left = Zeroizing::new(mixed(&recipe.left, row, &r));
            left.multiply(&Zeroizing::new(mixed(&recipe.right, row, &s)), threads)
        });
        let products = Zeroizing::new(products.collect());
        let points = kind.sections()[3].count;
        let [f_values, g_values] = [(Side::A, &r), (Side::B, &s)].map(|(side, masks)| {
            Zeroizing::new(
                (0..points).map(|worker| mixed(linear.masks(side), worker, masks)).collect(),
            )
        });
        Ok(Bundle { kind, sections: [r, s, products, f_values, g_values] })
    }

    fn draw(&self, kind: &BundleKind) -> Result<[SecretBlocks; 2], Error> {
        let mut rng = match &self.flaw {
            Some((InsecureFlaw::ReusesMasks, seed)) => ChaCha20Rng::from_seed(**seed),
            _ => fresh_generator()?,
        };
        let (field, count) = (kind.scheme.field(), kind.scheme.colluders());
        Ok(Side::BOTH.map(|side| {
            let (rows, cols) = kind.layout().share(side);
            let mut uniform = || Matrix::uniform(field, rows, cols, &mut rng);
            let mut masks: SecretBlocks = Zeroizing::new((0..count).map(|_| uniform()).collect());
            match self.flaw.as_ref().map(|(flaw, _)| flaw) {
                Some(InsecureFlaw::RepeatsMask) => masks[count - 1] = masks[0].clone(),
                Some(InsecureFlaw::Biased) => {
                    masks.iter_mut().for_each(|mask| *mask = smaller(mask, &uniform()))
                }
                Some(InsecureFlaw::ReusesMasks) | None => {}
            }
            masks
        }))
    }
}

fn smaller(a: &Matrix, b: &Matrix) -> Matrix {
    Matrix::from_fn(a.field(), a.rows(), a.cols(), |row, col| {
        std::cmp::min_by_key(a.get(row, col), b.get(row, col), |entry| entry.to_biguint())
    })
}
