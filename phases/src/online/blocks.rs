//! One input as padded blocks of residues.

use std::ops::Range;

use sdmm_algebra::{Field, Matrix, Scratch};
use sdmm_schemes::{Layout, Shape, Side};
use zeroize::Zeroizing;

use crate::numbers::{Embedding, WordEntries};
use crate::offline::SecretBlocks;

/// The blocks of one side, which are all of one size.
pub(crate) enum Blocks {
    Held(SecretBlocks),
    /// Numbers that are cheaper to cut again for every use than to hold twice.
    Uncut {
        entries: WordEntries,
        field: Field,
        cuts: Cuts,
    },
}

/// Where one input of a whole product is cut.
#[derive(Clone, Copy)]
pub(crate) struct Cuts {
    layout: Layout,
    /// The product's own shape, before padding.
    shape: Shape,
    side: Side,
}

/// `len` entries of an input from `row` and `col` on, which go `at` entries into a stretch.
struct Run {
    row: usize,
    col: usize,
    len: usize,
    at: usize,
}

impl Cuts {
    /// What is not padding among these entries of one block.
    fn runs(self, block: usize, entries: Range<usize>) -> impl Iterator<Item = Run> {
        let Self { layout, shape, side } = self;
        let (all_rows, all_cols) = match side {
            Side::A => (shape.m, shape.n),
            Side::B => (shape.n, shape.p),
        };
        let (top, left) = layout.corner(side, block);
        let (_, cols) = layout.share(side);
        let used = cols.min(all_cols.saturating_sub(left));
        let last = entries.end.div_ceil(cols).min(all_rows.saturating_sub(top));
        (entries.start / cols..last).filter_map(move |row| {
            let start = entries.start.max(row * cols);
            let end = entries.end.min(row * cols + used);
            (start < end).then(|| Run {
                row: top + row,
                col: left + start - row * cols,
                len: end - start,
                at: start - entries.start,
            })
        })
    }
}

impl Blocks {
    /// Cuts one side of a whole product.
    pub fn cut(operands: &Embedding, layout: Layout, side: Side) -> Self {
        let field = operands.field();
        let cuts = Cuts { layout, shape: operands.shape(), side };
        if let Some(entries) = operands.word_entries(side) {
            return Self::Uncut { entries, field, cuts };
        }
        let (rows, cols) = layout.share(side);
        let block = |index| {
            let mut block = Matrix::zeros(field, rows, cols);
            for run in cuts.runs(index, 0..rows * cols) {
                let out = &mut block.words_mut()[run.at * field.width()..];
                operands.write(side, run.row, run.col, &mut out[..run.len * field.width()]);
            }
            block
        };
        Self::Held(Zeroizing::new((0..layout.partition.blocks(side)).map(block).collect()))
    }

    pub fn field(&self) -> Field {
        match self {
            Self::Held(blocks) => blocks[0].field(),
            Self::Uncut { field, .. } => *field,
        }
    }

    pub fn count(&self) -> usize {
        match self {
            Self::Held(blocks) => blocks.len(),
            Self::Uncut { cuts, .. } => cuts.layout.partition.blocks(cuts.side),
        }
    }

    /// The rows and columns of one block.
    pub fn size(&self) -> (usize, usize) {
        match self {
            Self::Held(blocks) => (blocks[0].rows(), blocks[0].cols()),
            Self::Uncut { cuts, .. } => cuts.layout.share(cuts.side),
        }
    }

    /// The words of one block.
    pub fn words(&self) -> usize {
        let (rows, cols) = self.size();
        rows * cols * self.field().width()
    }

    /// Room for [`Self::stretch`] to give so many words of each block.
    pub fn scratch(&self, words: usize) -> Scratch<u64> {
        Scratch::zeroed(if matches!(self, Self::Held(_)) { 0 } else { self.count() * words })
    }

    /// A copy of every block.
    pub fn copies(&self) -> Vec<Matrix> {
        let (rows, cols) = self.size();
        let mut scratch = self.scratch(self.words());
        let blocks = self.stretch(0..self.words(), &mut scratch).into_iter();
        blocks.map(|block| Matrix::from_words(self.field(), rows, cols, block.to_vec())).collect()
    }

    /// These words of every block. They may be put in `scratch`.
    pub fn stretch<'a>(&'a self, span: Range<usize>, scratch: &'a mut [u64]) -> Vec<&'a [u64]> {
        if let Self::Held(blocks) = self {
            return blocks.iter().map(|block| &block.words()[span.clone()]).collect();
        }
        let scratch = &mut scratch[..self.count() * span.len()];
        for (block, out) in scratch.chunks_mut(span.len()).enumerate() {
            self.fill(block, span.start, out);
        }
        scratch.chunks(span.len()).collect()
    }

    /// Fills `out` with one block's words, from its word `start` on.
    pub fn fill(&self, block: usize, start: usize, out: &mut [u64]) {
        match self {
            Self::Held(blocks) => out.copy_from_slice(&blocks[block].words()[start..][..out.len()]),
            Self::Uncut { entries, cuts, .. } => {
                let mut filled = 0;
                for run in cuts.runs(block, start..start + out.len()) {
                    out[filled..run.at].fill(0);
                    filled = run.at + run.len;
                    entries.write(run.row, run.col, &mut out[run.at..filled]);
                }
                out[filled..].fill(0);
            }
        }
    }
}
