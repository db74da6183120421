//! Decoding: from checked answers to the product.

use std::ops::Range;
use std::sync::Arc;

use sdmm_algebra::{Matrix, PackedMatrix, Scalar, Scratch, Write};
use zeroize::Zeroizing;

use super::rows::RowMap;
use super::rule::{Rule, Weights};
use crate::Error;
use crate::offline::SecretBlocks;

/// The words of each block that are decoded at a time, so that the bands of all blocks stay in cache.
const BAND_WORDS: usize = 1 << 13;

/// Where the rows of the decoded blocks go, and which of them are padding.
pub(crate) struct Destination {
    pub map: Arc<RowMap>,
    /// The row of the blocks at which the answers begin.
    pub top: usize,
    /// The rows of the matrix that are wanted.
    pub rows: Range<usize>,
    /// The columns of the result.
    pub cols: usize,
}

impl Destination {
    /// The destination of answers that have every row of the blocks.
    pub fn whole(map: Arc<RowMap>, cols: usize) -> Self {
        Self { top: 0, rows: 0..map.rows(), cols, map }
    }
}

/// Gathers the answers to one product, and combines them into it.
pub struct Decoder {
    rule: Arc<Rule>,
    /// The rows and columns of one answer.
    answer_size: (usize, usize),
    destination: Destination,
    /// The dealer's products, until they are folded in.
    products: Zeroizing<Vec<PackedMatrix>>,
    /// Answers that are not yet folded in, each with its worker's number.
    held: Vec<(usize, PackedMatrix)>,
    has_answered: Vec<bool>,
    /// The sum so far. Masks show in it until the last answer is in.
    partial: Option<Zeroizing<Matrix>>,
}

impl Decoder {
    pub(crate) fn new(
        rule: Arc<Rule>,
        answer_size: (usize, usize),
        destination: Destination,
        mut products: SecretBlocks,
    ) -> Self {
        let products = Zeroizing::new(products.drain(..).map(PackedMatrix::from).collect());
        let has_answered = vec![false; rule.scheme().workers()];
        Self { rule, answer_size, destination, products, held: vec![], has_answered, partial: None }
    }

    /// Takes a worker's checked answer. Panics if that worker has answered before.
    pub fn absorb(&mut self, worker: usize, answer: PackedMatrix) {
        assert!(!std::mem::replace(&mut self.has_answered[worker], true));
        self.held.push((worker, answer));
        let everyone = 0..self.has_answered.len();
        if self.held.len() >= self.rule.most_held()
            && let Some(weights) = self.rule.weights(everyone.collect())
        {
            self.fold(&weights);
        }
    }

    /// Returns the product, unless the answers so far do not determine it.
    pub fn finish(mut self) -> Result<Matrix, Error> {
        let everyone = 0..self.has_answered.len();
        let workers: Vec<usize> = everyone.filter(|&worker| self.has_answered[worker]).collect();
        // What is folded in already was weighted for the answers of all.
        if self.partial.is_some() && workers.len() < self.has_answered.len() {
            return Err(Error::TooFewAnswers);
        }
        if !self.held.is_empty() {
            let weights = self.rule.weights(workers).ok_or(Error::TooFewAnswers)?;
            self.fold(&weights);
        }
        let mut product = self.partial.ok_or(Error::TooFewAnswers)?;
        let nothing = Matrix::zeros(product.field(), 0, 0);
        Ok(std::mem::replace(&mut product, nothing))
    }

    /// Adds all that is held into the product, a band of rows at a time.
    fn fold(&mut self, weights: &Weights) {
        let field = self.rule.scheme().field();
        let held = std::mem::take(&mut self.held);
        let products = std::mem::take(&mut self.products);
        let blocks = weights.on_answers.rows();
        let column = |worker| weights.workers.binary_search(worker).expect("it has a weight");
        let factors_of = |block: usize| {
            let answers = held.iter().map(move |(worker, _)| column(worker));
            let on_answers = answers.map(move |column| weights.on_answers.get(block, column));
            on_answers.chain(weights.on_products.row_scalars(block).take(products.len()))
        };
        let factors: Vec<Scalar> = (0..blocks).flat_map(&factors_of).collect();
        let sources: Vec<_> = held.iter().map(|(_, answer)| answer).chain(&*products).collect();

        let write = if self.partial.is_some() { Write::Add } else { Write::Replace };
        let Destination { rows: wanted, cols: all_cols, .. } = &self.destination;
        let zeros = || Zeroizing::new(Matrix::zeros(field, wanted.len(), *all_cols));
        let mut product = self.partial.take().unwrap_or_else(zeros);
        let (rows, cols) = self.answer_size;
        let row_words = cols * field.width();
        let height = (BAND_WORDS / row_words).clamp(1, rows);
        let mut decoded = Scratch::zeroed(blocks * height * row_words);
        for top in (0..rows.min(self.destination.map.rows())).step_by(height) {
            let band = top..rows.min(top + height);
            let mut bands: Vec<_> =
                decoded.chunks_mut(band.len() * row_words).take(blocks).collect();
            if write == Write::Add {
                self.pair(&band, &mut bands, &mut product, |new, kept| new.copy_from_slice(kept));
            }
            PackedMatrix::combine_many(&sources, top * cols, &factors, write, &mut bands);
            self.pair(&band, &mut bands, &mut product, |new, kept| kept.copy_from_slice(new));
        }
        self.partial = Some(product);
    }

    /// Calls `copy` on each stretch of the decoded blocks' rows `band`, and on its place in the
    /// product. Padding is left out.
    fn pair(
        &self,
        band: &Range<usize>,
        blocks: &mut [&mut [u64]],
        product: &mut Matrix,
        copy: impl Fn(&mut [u64], &mut [u64]),
    ) {
        let Destination { map, top, rows: wanted, cols } = &self.destination;
        let across = self.rule.blocks_across();
        let row_words = self.answer_size.1 * product.field().width();
        for run in map.runs(top + band.start..top + band.end) {
            let rows = run.row.max(wanted.start)..(run.row + run.len).min(wanted.end);
            if rows.is_empty() {
                continue;
            }
            let from = run.top + (rows.start - run.row) - (top + band.start);
            let to = rows.start - wanted.start;
            for (index, block) in blocks[run.block * across..][..across].iter_mut().enumerate() {
                let new = &mut block[from * row_words..][..rows.len() * row_words];
                if index == 0 && *cols == self.answer_size.1 {
                    copy(new, &mut product.words_mut()[to * row_words..][..rows.len() * row_words]);
                    continue;
                }
                for (row, new) in (to..).zip(new.chunks_mut(row_words)) {
                    if let Some(kept) = product.row_mut(row).chunks_mut(row_words).nth(index) {
                        copy(&mut new[..kept.len()], kept);
                    }
                }
            }
        }
    }
}
