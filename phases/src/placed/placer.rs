//! Sharing one segment of a placed matrix, a stripe at a time.

use std::ops::Range;
use std::sync::Arc;

use sdmm_algebra::{Matrix, Scalar};
use sdmm_schemes::Side;
use sdmm_schemes::proof::Cleared;
use zeroize::Zeroizing;

use super::geometry::{Geometry, Segment};
use super::placement::Placement;
use super::sketches::{Sketches, probe_count};
use crate::Error;
use crate::offline::{Contents, Draw, MaskSource, SecretBlocks, fresh_generator};
use crate::online::blocks::Blocks;
use crate::online::check::{Probes, Sketch};
use crate::online::rows::RowMap;
use crate::online::rule::Encoder;
use crate::online::share::Sharing;

/// The same rows of every share, and of the masks in them.
pub struct Band {
    /// Each worker's rows, with their entries packed.
    pub shares: Vec<Vec<u8>>,
    pub masks: SecretBlocks,
}

/// Makes the shares of a segment. It goes through the rows once, so no row is masked twice.
pub struct Placer {
    encoder: Arc<Encoder>,
    draw: Draw,
    rows: RowMap,
    next_stripe: usize,
    forward: Sketch,
    transposed: Sketch,
    /// The transposed sketch's probes, with one in each column.
    column_probes: Zeroizing<Matrix>,
    /// The whole blocks, if they are kept for the auditor.
    kept_blocks: Option<SecretBlocks>,
}

impl Placer {
    /// Makes ready to share `segment`: as the first of a matrix, or below the rows of `above`.
    pub fn new(
        cleared: &Cleared,
        geometry: &Geometry,
        segment: Segment,
        above: Option<&Placement>,
        masks: &MaskSource,
    ) -> Result<Self, Error> {
        assert!(*cleared.scheme() == geometry.scheme);
        let field = geometry.field();
        let mut rows = RowMap::new(geometry.blocks());
        rows.extend(segment.rows, segment.stripe_height);
        let mut generator = fresh_generator()?;
        let count = probe_count(field);
        let mut probes = |length| Matrix::uniform(field, count, length, &mut generator);
        let blank = |probes, length| {
            let zeros = |_| Matrix::zeros(field, count, length);
            let parts = Zeroizing::new((0..geometry.shares_to_recover()).map(zeros).collect());
            Sketch::new(Zeroizing::new(probes), parts)
        };
        let forward = blank(probes(rows.height()), geometry.cols);
        let across = above.map_or_else(|| probes(geometry.cols), |it| it.column_probes().clone());
        Ok(Self {
            encoder: Arc::new(Encoder::of(&geometry.scheme, Side::A)),
            draw: masks.begin(field)?,
            next_stripe: 0,
            forward,
            column_probes: Zeroizing::new(across.transposed()),
            transposed: blank(across, rows.height()),
            rows,
            kept_blocks: None,
        })
    }

    fn blank_blocks(&self, height: usize) -> SecretBlocks {
        let zeros = |_| Matrix::zeros(self.encoder.data.field(), height, self.column_probes.rows());
        Zeroizing::new((0..self.encoder.data.cols()).map(zeros).collect())
    }

    /// Keeps the blocks, so that the auditor can judge the workers' views against them.
    pub fn keep_blocks(&mut self) {
        self.kept_blocks = Some(self.blank_blocks(self.rows.height()));
    }

    /// Shares the next stripe, or returns `None` after the last. `read` writes the residues of some
    /// of the segment's rows, and is asked for all of them in order.
    pub fn next_band<E>(
        &mut self,
        mut read: impl FnMut(Range<usize>, &mut [u64]) -> Result<(), E>,
    ) -> Result<Option<Band>, E> {
        let Some(&stripe) = self.rows.stripes().get(self.next_stripe) else { return Ok(None) };
        self.next_stripe += 1;
        let cols = self.column_probes.rows();
        let row_words = cols * self.encoder.data.field().width();
        let mut blocks = self.blank_blocks(stripe.height);
        for (index, block) in blocks.iter_mut().enumerate() {
            let rows = stripe.rows_of(index);
            if !rows.is_empty() {
                read(rows.clone(), &mut block.words_mut()[..rows.len() * row_words])?;
            }
        }
        for (kept, band) in self.kept_blocks.iter_mut().flat_map(|it| &mut **it).zip(&*blocks) {
            let words = band.words();
            kept.words_mut()[stripe.top * row_words..][..words.len()].copy_from_slice(words);
        }
        let masks = self.draw.masks(self.encoder.masks.cols(), stripe.height, cols);
        let sharing =
            Sharing::new(self.encoder.clone(), Blocks::Held(blocks), masks, Contents::MasksOnly);
        self.sketch(&sharing, stripe.top..stripe.top + stripe.height);
        Ok(Some(Band { shares: sharing.packed_shares(), masks: sharing.masks }))
    }

    /// Adds a stripe, which has these rows of the blocks, to the sketches of both directions.
    fn sketch(&mut self, stripe: &Sharing, rows: Range<usize>) {
        let field = stripe.blocks.field();
        let row_probes = Zeroizing::new(self.forward.probes.select_cols(rows.clone()));
        let terms = Probes::Left(&row_probes).sketch_parts(stripe);
        for (sum, term) in self.forward.parts.iter_mut().zip(&*terms) {
            field.add_multiple(sum.words_mut(), Scalar::ONE, term.words());
        }
        let pieces = Probes::Right(&self.column_probes).sketch_parts(stripe);
        for (part, piece) in self.transposed.parts.iter_mut().zip(&*pieces) {
            for probe in 0..piece.cols() {
                for (row, col) in rows.clone().enumerate() {
                    part.set(probe, col, piece.get(row, probe));
                }
            }
        }
    }

    /// Returns what the user keeps of the segment, and its blocks if they were kept. Panics if a
    /// band is still to be made.
    pub fn finish(self) -> (Sketches, Option<SecretBlocks>) {
        assert!(self.next_stripe == self.rows.stripes().len());
        let forward = Arc::new(self.forward);
        (Sketches { forward, transposed: Arc::new(self.transposed) }, self.kept_blocks)
    }
}
