//! Where masks, and all other secret randomness, come from.

use ark_std::rand::{RngCore, rngs::OsRng};
use sdmm_algebra::{Field, Generator, Matrix};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::Error;

/// Blocks that are wiped when dropped.
pub type SecretBlocks = Zeroizing<Vec<Matrix>>;

/// Fills `bytes` from the operating system's generator.
pub fn fill_from_system(bytes: &mut [u8]) -> Result<(), Error> {
    OsRng.try_fill_bytes(bytes).map_err(|error| Error::NoRandomness(error.to_string()))
}

/// 32 bytes from the operating system. Moving them leaves copies, so they seed no real mask.
pub fn system_seed() -> Result<Zeroizing<[u8; 32]>, Error> {
    let mut seed = Zeroizing::new([0; 32]);
    fill_from_system(seed.as_mut()).map(|()| seed)
}

/// A generator that the system has just seeded. Each use takes a new one, so that no fork can share
/// its state.
pub fn fresh_generator() -> Result<Generator, Error> {
    let mut seed = Zeroizing::new([0; 32]);
    fill_from_system(seed.as_mut()).map(|()| Generator::from_seed(&seed))
}

/// A way to deal badly on purpose, to show what it gives away and that the live tests notice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum InsecureFlaw {
    /// Each entry is the smaller of two draws.
    Biased,
    /// The last mask of each side is a copy of the first.
    RepeatsMask,
    /// Every bundle has the same masks.
    ReusesMasks,
}

/// The dealer's supply of masks, which is sound unless a flaw is asked for. There is no way to give
/// it a seed.
#[derive(Clone, Default)]
pub struct MaskSource {
    flaw: Option<(InsecureFlaw, Zeroizing<[u8; 32]>)>,
}

impl MaskSource {
    /// A source with a flaw, for showing attacks.
    pub fn insecure(flaw: InsecureFlaw) -> Result<Self, Error> {
        Ok(Self { flaw: Some((flaw, system_seed()?)) })
    }

    pub fn is_sound(&self) -> bool {
        self.flaw.is_none()
    }

    /// Begins the masks of one bundle, or of one placing.
    pub(crate) fn begin(&self, field: Field) -> Result<Draw, Error> {
        let generator = match &self.flaw {
            Some((InsecureFlaw::ReusesMasks, seed)) => Generator::from_seed(seed),
            _ => fresh_generator()?,
        };
        Ok(Draw { field, generator, flaw: self.flaw.as_ref().map(|(flaw, _)| *flaw) })
    }
}

/// A run of masks from one generator.
pub(crate) struct Draw {
    field: Field,
    generator: Generator,
    flaw: Option<InsecureFlaw>,
}

impl Draw {
    /// Draws the `count` masks of one sharing. Every mask is drawn here.
    pub fn masks(&mut self, count: usize, rows: usize, cols: usize) -> SecretBlocks {
        let mut uniform = || Matrix::uniform(self.field, rows, cols, &mut self.generator);
        let mut masks: SecretBlocks = Zeroizing::new((0..count).map(|_| uniform()).collect());
        match self.flaw {
            Some(InsecureFlaw::RepeatsMask) => masks[count - 1] = masks[0].clone(),
            Some(InsecureFlaw::Biased) => {
                masks.iter_mut().for_each(|mask| *mask = smaller(mask, &uniform()))
            }
            Some(InsecureFlaw::ReusesMasks) | None => {}
        }
        masks
    }
}

/// The smaller of each pair of entries.
fn smaller(a: &Matrix, b: &Matrix) -> Matrix {
    Matrix::from_fn(a.field(), a.rows(), a.cols(), |row, col| {
        std::cmp::min_by_key(a.get(row, col), b.get(row, col), |entry| entry.to_biguint())
    })
}
