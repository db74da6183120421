//! Checking answers, by Freivalds' test.
//!
//! An answer H is the product of the shares F and G if U·H·V = (U·F)·(G·V), for secret random *probes*
//! U and V. A share is a combination of blocks and masks, so U·F and G·V are the same combinations
//! of those parts' *sketches*, and no share need be kept or read. A placed matrix's sketch was made
//! when it was placed, and comes from its handle.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use sdmm_algebra::{Field, Matrix, PackedMatrix, Scalar, Scratch};
use sdmm_schemes::scheme::MAX_WORKERS;
use zeroize::Zeroizing;

use super::blocks::Blocks;
use super::share::Sharing;
use crate::Error;
use crate::offline::{SecretBlocks, fresh_generator};

/// With c probes on each side, a wrong answer passes with probability below 2/p^c. When p^c has this
/// many bits, the chance that any wrong answer of a whole product passes is below 2^−40.
const MISS_BITS: u64 = 42 + MAX_WORKERS.ilog2() as u64;
/// The words of an uncut input that are cut at a time, and sketched while they are still in cache.
const BAND_WORDS: usize = 1 << 17;
/// The rows of a packed answer that are unpacked at a time, and tested while they are in cache.
const STRIP_ROWS: usize = 1 << 13;

/// How many probes make p^probes at least 2^bits.
pub(crate) fn probes_for(field: Field, bits: u64) -> usize {
    bits.div_ceil(field.bits() - 1) as usize
}

/// Secret random vectors, and the side from which they multiply a block.
#[derive(Clone, Copy)]
pub(crate) enum Probes<'a> {
    /// U, with a probe in each row.
    Left(&'a Matrix),
    /// V, with a probe in each column.
    Right(&'a Matrix),
}

impl Probes<'_> {
    fn sketch(self, part: &Matrix) -> Matrix {
        match self {
            Self::Left(probes) => probes.multiply(part, 1),
            Self::Right(probes) => part.multiply(probes, 1),
        }
    }

    /// Sketches a block that is not held as residues, a band of rows at a time.
    fn sketch_uncut(self, blocks: &Blocks, block: usize) -> Matrix {
        let field = blocks.field();
        let (rows, cols) = blocks.size();
        let mut sketch = match self {
            Self::Left(probes) => Matrix::zeros(field, probes.rows(), cols),
            Self::Right(probes) => Matrix::zeros(field, rows, probes.cols()),
        };
        let height = (BAND_WORDS / cols).clamp(1, rows);
        let mut band = Zeroizing::new(Matrix::zeros(field, height, cols));
        for top in (0..rows).step_by(height) {
            let bottom = rows.min(top + height);
            if bottom - top < height {
                band = Zeroizing::new(Matrix::zeros(field, bottom - top, cols));
            }
            blocks.fill(block, top * cols, band.words_mut());
            let (part, at) = match self {
                Self::Left(probes) => {
                    (Zeroizing::new(probes.select_cols(top..bottom)).multiply(&band, 1), 0)
                }
                Self::Right(probes) => (band.multiply(probes, 1), top * probes.cols()),
            };
            let part = Zeroizing::new(part);
            let sum = &mut sketch.words_mut()[at..][..part.words().len()];
            field.add_multiple(sum, Scalar::ONE, part.words());
        }
        sketch
    }

    /// The sketch of each block of a sharing, and then of each mask.
    pub fn sketch_parts(self, sharing: &Sharing) -> SecretBlocks {
        let blocks = &sharing.blocks;
        let of_block = |block| match blocks {
            Blocks::Held(held) => self.sketch(&held[block]),
            Blocks::Uncut { .. } => self.sketch_uncut(blocks, block),
        };
        let of_masks = sharing.masks.iter().map(|mask| self.sketch(mask));
        Zeroizing::new((0..blocks.count()).map(of_block).chain(of_masks).collect())
    }
}

/// What the user keeps of the left factor's sharing, to test answers by. It is secret.
pub(crate) struct Sketch {
    /// U, which has a column for each row of a share.
    pub probes: Zeroizing<Matrix>,
    /// U times each block, and then times each mask.
    pub parts: SecretBlocks,
    /// U in strips of [`STRIP_ROWS`] columns, made when first needed. Reading U is most of the work
    /// of testing a long answer, and in a narrow field these are a fraction of its size.
    packed_probes: OnceLock<Zeroizing<Vec<PackedMatrix>>>,
}

impl Sketch {
    pub fn new(probes: Zeroizing<Matrix>, parts: SecretBlocks) -> Self {
        Self { probes, parts, packed_probes: OnceLock::new() }
    }

    /// Sketches a sharing under new probes, for one product.
    pub fn of(sharing: &Sharing) -> Result<Self, Error> {
        let field = sharing.blocks.field();
        let (rows, _) = sharing.blocks.size();
        let count = probes_for(field, MISS_BITS);
        let probes = Zeroizing::new(Matrix::uniform(field, count, rows, &mut fresh_generator()?));
        let parts = Probes::Left(&probes).sketch_parts(sharing);
        Ok(Self::new(probes, parts))
    }

    /// U times an answer that has few columns.
    fn probe(&self, answer: &PackedMatrix) -> Zeroizing<Matrix> {
        if let Some(words) = answer.as_words() {
            return times(&self.probes, words);
        }
        let field = answer.field();
        let tops = || (0..answer.rows()).step_by(STRIP_ROWS);
        let strips = self.packed_probes.get_or_init(|| {
            let strip = |top| self.probes.select_cols(top..answer.rows().min(top + STRIP_ROWS));
            Zeroizing::new(tops().map(strip).map(PackedMatrix::from).collect())
        });
        let mut sum = Zeroizing::new(Matrix::zeros(field, self.probes.rows(), answer.cols()));
        let mut rows = Matrix::zeros(field, 0, answer.cols());
        for (top, strip) in tops().zip(strips.iter()) {
            if rows.rows() != strip.cols() {
                rows = Matrix::zeros(field, strip.cols(), answer.cols());
            }
            answer.read_words(top * answer.cols(), rows.words_mut());
            let term = Zeroizing::new(strip.multiply(&rows, 1));
            field.add_multiple(sum.words_mut(), Scalar::ONE, term.words());
        }
        sum
    }

    /// Whether `lines` has, as its rows, these columns of the share with these coefficients.
    pub fn accepts_columns(
        &self,
        coefficients: impl Iterator<Item = Scalar>,
        columns: Range<usize>,
        lines: &PackedMatrix,
    ) -> bool {
        let field = self.probes.field();
        if (lines.field(), lines.rows(), lines.cols()) != (field, columns.len(), self.probes.cols())
        {
            return false;
        }
        let parts = self.parts.iter().map(|part| part.select_cols(columns.clone()));
        let parts = SecretBlocks::new(parts.collect());
        let expected = Zeroizing::new(Matrix::combination(coefficients.zip(&*parts)));
        let probes = Zeroizing::new(self.probes.transposed());
        lines.multiply(&probes, 1).transposed() == *expected
    }
}

/// `left` times `right`. For a vector, dot products have far less to set up than the kernels.
fn times(left: &Matrix, right: &Matrix) -> Zeroizing<Matrix> {
    let field = left.field();
    let dot = |row, _| field.dot(left.row(row), right.words());
    Zeroizing::new(match right.cols() {
        1 => Matrix::from_fn(field, left.rows(), 1, dot),
        _ => left.multiply(right, 1),
    })
}

/// The test of one worker's answer.
pub struct AnswerCheck {
    left: Arc<Sketch>,
    /// V. An operand with no more columns than V would have is used as it is.
    right_probes: Option<Arc<Zeroizing<Matrix>>>,
    /// (U·F)·(G·V), for this worker's shares F and G.
    expected: Zeroizing<Matrix>,
}

impl AnswerCheck {
    /// The test for each worker. `on_left` has its coefficients on the parts that `left` sketches.
    pub(crate) fn all(
        left: &Arc<Sketch>,
        on_left: &Matrix,
        right: &Sharing,
    ) -> Result<Vec<Self>, Error> {
        let field = left.probes.field();
        let count = left.probes.rows();
        let (_, cols) = right.blocks.size();
        let sketches;
        let (right_probes, right_parts): (_, Vec<&Matrix>) = match &right.blocks {
            Blocks::Held(blocks) if cols <= count => {
                (None, blocks.iter().chain(&*right.masks).collect())
            }
            _ => {
                let probes = Matrix::uniform(field, cols, count, &mut fresh_generator()?);
                sketches = Probes::Right(&probes).sketch_parts(right);
                (Some(Arc::new(Zeroizing::new(probes))), sketches.iter().collect())
            }
        };

        // Each pair of parts is multiplied once, and a worker's value combines those products.
        let cols = right_parts[0].cols();
        let pair_words = count * cols * field.width();
        let row_words = right_parts.len() * pair_words;
        let mut pairs = Scratch::zeroed(left.parts.len() * row_words);
        for (left, row) in left.parts.iter().zip(pairs.chunks_mut(row_words)) {
            for (right, pair) in right_parts.iter().zip(row.chunks_mut(pair_words)) {
                pair.copy_from_slice(times(left, right).words());
            }
        }
        let on_right = right.coefficients();
        let mut row = Scratch::zeroed(row_words);
        let check = |worker| {
            field.combine(on_left.row_scalars(worker).zip(pairs.chunks(row_words)), &mut row);
            let mut expected = Zeroizing::new(Matrix::zeros(field, count, cols));
            let terms = on_right.row_scalars(worker).zip(row.chunks(pair_words));
            field.combine(terms, expected.words_mut());
            Self { left: left.clone(), right_probes: right_probes.clone(), expected }
        };
        Ok((0..on_left.rows()).map(check).collect())
    }

    /// The test for each worker, if all are sent `operand` itself.
    pub(crate) fn for_operand(left: &Arc<Sketch>, on_left: &Matrix, operand: &Matrix) -> Vec<Self> {
        let products: Vec<_> = left.parts.iter().map(|part| times(part, operand)).collect();
        let check = |worker| {
            let terms = on_left.row_scalars(worker).zip(products.iter().map(|product| &**product));
            let expected = Zeroizing::new(Matrix::combination(terms));
            Self { left: left.clone(), right_probes: None, expected }
        };
        (0..on_left.rows()).map(check).collect()
    }

    /// Whether this is the product of the worker's shares. Every answer is checked here.
    pub fn accepts(&self, answer: &PackedMatrix) -> bool {
        let probes = &self.left.probes;
        let cols = self.right_probes.as_ref().map_or(self.expected.cols(), |right| right.rows());
        if (answer.field(), answer.rows(), answer.cols()) != (probes.field(), probes.cols(), cols) {
            return false;
        }
        match &self.right_probes {
            Some(right) => times(probes, &answer.multiply(right, 1)) == self.expected,
            None => self.left.probe(answer) == self.expected,
        }
    }
}
