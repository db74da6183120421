//! Making shares. Each is a combination of an input's blocks and of masks, and is made a chunk at a
//! time, so that the shares never all exist at once.

use std::ops::Range;
use std::slice;
use std::sync::Arc;

use sdmm_algebra::{Combination, Matrix, Write};

use super::blocks::Blocks;
use super::rule::{Encoder, beside};
use crate::offline::{Contents, SecretBlocks};

/// The most words in one chunk of a share.
pub const CHUNK_WORDS: usize = 1 << 16;
/// The words of each block that are cut at a time, so that encoding finds them in cache.
const STRIP_WORDS: usize = 1 << 12;

/// One matrix under one draw of masks.
pub(crate) struct Sharing {
    encoder: Arc<Encoder>,
    pub blocks: Blocks,
    /// The masks or, if the bundle was evaluated, their part of each worker's share.
    pub masks: SecretBlocks,
    contents: Contents,
}

impl Sharing {
    /// Pairs blocks with their masks. Panics unless there is a mask of the blocks' size for every place
    /// that needs one.
    pub fn new(
        encoder: Arc<Encoder>,
        blocks: Blocks,
        masks: SecretBlocks,
        contents: Contents,
    ) -> Self {
        let needed = match contents {
            Contents::MasksOnly => encoder.masks.cols(),
            Contents::Evaluated => encoder.masks.rows(),
        };
        let covers = |mask: &Matrix| {
            mask.field() == blocks.field() && (mask.rows(), mask.cols()) == blocks.size()
        };
        assert!(masks.len() == needed && masks.iter().all(covers), "the masks cover the blocks");
        Self { encoder, blocks, masks, contents }
    }

    fn workers(&self) -> usize {
        self.encoder.data.rows()
    }

    /// Each worker's coefficients on the blocks, and then on what `self.masks` holds.
    pub fn coefficients(&self) -> Matrix {
        match self.contents {
            Contents::MasksOnly => self.encoder.coefficients(),
            Contents::Evaluated => {
                beside(&self.encoder.data, &Matrix::identity(self.blocks.field(), self.workers()))
            }
        }
    }

    /// Replaces each chunk with these words of its worker's share.
    fn encode(&self, workers: &[usize], span: Range<usize>, chunks: &mut [Vec<u64>]) {
        let (mixed_masks, write) = match self.contents {
            Contents::MasksOnly => (&self.masks[..], Write::Replace),
            Contents::Evaluated => (&[][..], Write::Add),
        };
        let mut factors = Vec::new();
        for (&worker, chunk) in workers.iter().zip(&mut *chunks) {
            factors.extend(self.encoder.data.row_scalars(worker));
            match self.contents {
                Contents::MasksOnly => {
                    factors.extend(self.encoder.masks.row_scalars(worker));
                    chunk.resize(span.len(), 0);
                }
                Contents::Evaluated => self.masks[worker].words()[span.clone()].clone_into(chunk),
            }
        }
        let mut scratch = self.blocks.scratch(STRIP_WORDS.min(span.len()));
        for start in span.clone().step_by(STRIP_WORDS) {
            let strip = start..span.end.min(start + STRIP_WORDS);
            let mut sources = self.blocks.stretch(strip.clone(), &mut scratch);
            sources.extend(mixed_masks.iter().map(|mask| &mask.words()[strip.clone()]));
            let mut outs: Vec<_> = chunks
                .iter_mut()
                .map(|chunk| &mut chunk[start - span.start..][..strip.len()])
                .collect();
            let combination = Combination { factors: &factors, sources: &sources, write };
            self.blocks.field().combine_many(&combination, &mut outs);
        }
    }

    /// Makes every worker's share at once, which suits a sharing that is small.
    pub fn shares(&self) -> Vec<Matrix> {
        let workers: Vec<usize> = (0..self.workers()).collect();
        let mut shares = vec![vec![]; workers.len()];
        self.encode(&workers, 0..self.blocks.words(), &mut shares);
        let (rows, cols) = self.blocks.size();
        let matrix = |words| Matrix::from_words(self.blocks.field(), rows, cols, words);
        shares.into_iter().map(matrix).collect()
    }

    /// [`Self::shares`] with their entries packed, as they are sent and kept when they are placed.
    pub fn packed_shares(&self) -> Vec<Vec<u8>> {
        let field = self.blocks.field();
        let (rows, cols) = self.blocks.size();
        let coefficients = self.coefficients();
        let factors: Vec<_> =
            (0..self.workers()).flat_map(|worker| coefficients.row_scalars(worker)).collect();
        let mut scratch = self.blocks.scratch(self.blocks.words());
        let mut sources = self.blocks.stretch(0..self.blocks.words(), &mut scratch);
        sources.extend(self.masks.iter().map(Matrix::words));
        let blank = |_| vec![0; rows * cols * field.entry_bytes()];
        let mut shares: Vec<Vec<u8>> = (0..self.workers()).map(blank).collect();
        let mut outs: Vec<&mut [u8]> = shares.iter_mut().map(Vec::as_mut_slice).collect();
        let combination =
            Combination { factors: &factors, sources: &sources, write: Write::Replace };
        field.combine_into_packed(&combination, &mut outs);
        shares
    }
}

/// All that one worker is sent for one product: its share of B, and then of A unless that is placed.
/// It cannot be cloned or rewound, so it can go to one worker only.
pub struct ShareStream {
    sharings: Arc<[Sharing]>,
    worker: usize,
    /// The sharing that is under way, and how many of its words have been made.
    position: (usize, usize),
}

impl ShareStream {
    /// One stream for each worker, of its shares of these sharings in turn.
    pub(crate) fn all(sharings: Vec<Sharing>) -> Vec<Self> {
        let sharings: Arc<[Sharing]> = sharings.into();
        let stream = |worker| Self { sharings: sharings.clone(), worker, position: (0, 0) };
        (0..sharings[0].workers()).map(stream).collect()
    }

    pub fn is_finished(&self) -> bool {
        self.position.0 == self.sharings.len()
    }

    /// About how many multiply-adds the next chunk takes.
    pub fn effort(&self) -> usize {
        self.sharings.get(self.position.0).map_or(0, |sharing| {
            let sources = sharing.blocks.count() + sharing.encoder.masks.cols();
            sharing.blocks.words().min(CHUNK_WORDS) * sources
        })
    }

    /// Replaces each chunk with its stream's next. The streams must be of one product, unfinished
    /// and equally far on, so that one pass over the blocks serves them all.
    pub fn next_chunks(streams: &mut [Self], chunks: &mut [Vec<u64>]) {
        let Some(first) = streams.first() else { return };
        let is_level = |other: &Self| {
            Arc::ptr_eq(&other.sharings, &first.sharings) && other.position == first.position
        };
        assert!(streams.len() == chunks.len() && streams.iter().all(is_level));
        let (index, start) = first.position;
        let sharing = &first.sharings[index];
        let end = sharing.blocks.words().min(start + CHUNK_WORDS);
        let workers: Vec<usize> = streams.iter().map(|stream| stream.worker).collect();
        sharing.encode(&workers, start..end, chunks);
        let next = if end == sharing.blocks.words() { (index + 1, 0) } else { (index, end) };
        streams.iter_mut().for_each(|stream| stream.position = next);
    }

    /// All that is left of the stream, in one piece.
    pub fn drain(&mut self) -> Vec<u64> {
        let mut all = Vec::new();
        let mut chunk = Vec::new();
        while !self.is_finished() {
            Self::next_chunks(slice::from_mut(self), slice::from_mut(&mut chunk));
            all.extend(&chunk);
        }
        all
    }
}
