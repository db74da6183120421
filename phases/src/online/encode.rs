//! Shares, made a chunk at a time so that they never all exist at once.

use std::sync::Arc;

use sdmm_algebra::Scalar;

use super::check::{AnswerCheck, Probes};
use super::{Blocks, Decoder};
use crate::offline::{Bundle, Contents, SecretBlocks};
use crate::scheme::Scheme;
use crate::{Error, Side};

/// Small enough that the pieces of all blocks, and the chunk itself, stay in cache.
pub const CHUNK_WORDS: usize = 1 << 15;

struct Sources {
    scheme: Arc<Scheme>,
    blocks: Blocks,
    contents: Contents,
    /// For each side the masks or, if evaluated, their part of each share.
    masks: [SecretBlocks; 2],
}

/// One worker's shares: B's, then A's. It cannot be cloned or rewound, so the shares can be sent
/// only once.
pub struct ShareStream {
    sources: Arc<Sources>,
    worker: usize,
    side: Side,
    position: usize,
    check: AnswerCheck,
}

/// Uses up a bundle: one stream for each worker, and the decoder of their answers.
pub fn encode(bundle: Bundle, blocks: Blocks) -> Result<(Vec<ShareStream>, Decoder), Error> {
    let Bundle { kind, sections: [r, s, products, f_values, g_values] } = bundle;
    let layout = kind.layout();
    assert!(blocks.layout == layout && blocks.side(Side::A)[0].field() == kind.scheme.field());
    let probes = Probes::draw(kind.scheme.field(), layout.block)?;
    let decoder = Decoder { scheme: kind.scheme.clone(), layout, shape: blocks.shape, products };
    let masks = if kind.contents == Contents::Evaluated { [f_values, g_values] } else { [r, s] };
    let sources = Arc::new(Sources { scheme: kind.scheme, blocks, contents: kind.contents, masks });
    let stream = |worker| {
        let check = AnswerCheck::new(probes.clone());
        ShareStream { sources: sources.clone(), worker, side: Side::B, position: 0, check }
    };
    Ok(((0..sources.scheme.workers()).map(stream).collect(), decoder))
}

impl ShareStream {
    fn share_words(&self) -> usize {
        self.sources.blocks.side(self.side)[0].words().len()
    }

    pub fn is_finished(&self) -> bool {
        self.position == self.share_words()
    }

    pub fn next_chunk(&mut self) -> Option<Vec<u64>> {
        if self.is_finished() {
            return None;
        }
        let Sources { scheme, blocks, contents, masks } = &*self.sources;
        let (side, worker, linear) = (self.side, self.worker, scheme.linear());
        let span = self.position..self.share_words().min(self.position + CHUNK_WORDS);
        let mut terms: Vec<_> =
            linear.data(side).row_scalars(worker).zip(blocks.side(side)).collect();
        let masks = &masks[side as usize];
        match contents {
            Contents::Evaluated => terms.push((Scalar::ONE, &masks[worker])),
            Contents::MasksOnly => {
                terms.extend(linear.masks(side).row_scalars(worker).zip(masks.iter()))
            }
        }
        let mut chunk = vec![0; span.len()];
        let pieces = terms.iter().map(|(factor, block)| (*factor, &block.words()[span.clone()]));
        scheme.field().combine(pieces, &mut chunk);
        self.check.absorb(side, span.start, &chunk);
        self.position = span.end;
        if side == Side::B && self.is_finished() {
            (self.side, self.position) = (Side::A, 0);
        }
        Some(chunk)
    }

    /// The test for this worker's answer, once all its shares have been made.
    pub fn into_check(self) -> Option<AnswerCheck> {
        self.is_finished().then_some(self.check)
    }
}
