//! Testing a placed matrix's shares, and getting its residues back from any K + T good ones.

use std::ops::Range;
use std::sync::Arc;

use sdmm_algebra::{Matrix, PackedMatrix};
use sdmm_schemes::Side;
use zeroize::Zeroizing;

use super::placement::Placement;
use super::sketches::probe_count;
use crate::Error;
use crate::numbers::Direction;
use crate::offline::{SecretBlocks, fresh_generator};
use crate::online::decode::Destination;
use crate::online::rule::Encoder;
use crate::online::{AnswerCheck, Decoder, Rule};

/// The most words to ask of all the workers at once, which bounds the memory for fetching.
const PART_WORDS: usize = 1 << 21;

/// A test of whole shares. Each worker multiplies its own by one random operand, which holds no data
/// and so needs no bundle.
pub struct ShareTest {
    pub operand: Matrix,
    checks: Vec<AnswerCheck>,
}

impl ShareTest {
    pub fn new(placement: &Placement) -> Result<Self, Error> {
        let geometry = placement.geometry();
        let field = geometry.field();
        let mut generator = fresh_generator()?;
        let operand = Matrix::uniform(field, geometry.cols, probe_count(field), &mut generator);
        let coefficients = Encoder::of(&geometry.scheme, Side::A).coefficients();
        let sketch = placement.sketch(Direction::Forward);
        Ok(Self { checks: AnswerCheck::for_operand(sketch, &coefficients, &operand), operand })
    }

    /// The share that a worker must have, to give this answer. `expected` is tried first. `None` if
    /// its share is damaged, or it lies.
    pub fn share_behind(&self, answer: &PackedMatrix, expected: Option<usize>) -> Option<usize> {
        let mut shares = expected.into_iter().chain(0..self.checks.len());
        shares.find(|&share| self.checks[share].accepts(answer))
    }
}

/// The same piece of every share, and the piece of the matrix that they give.
#[derive(Clone, Debug)]
pub struct Part {
    /// Whether the piece is some rows (forward) or some columns (transposed). Columns come and go as
    /// rows of the transpose.
    pub direction: Direction,
    /// The rows, or the columns, of the shares.
    pub of_shares: Range<usize>,
    /// The stored rows, or the columns, of the matrix.
    pub of_matrix: Range<usize>,
}

/// The means to turn pieces of shares into pieces of the matrix.
pub struct Recovery {
    placement: Placement,
    rule: Arc<Rule>,
    /// Each share's coefficients on the blocks and masks.
    coefficients: Matrix,
}

impl Recovery {
    pub fn new(placement: Placement) -> Self {
        let rule = Arc::new(Rule::of_recovery(&placement.geometry().scheme));
        Self { coefficients: rule.encoder(Side::A).coefficients(), rule, placement }
    }

    /// The part to fetch for the stored rows, or the columns, from `first` on.
    pub fn part_from(&self, direction: Direction, first: usize) -> Part {
        let geometry = self.placement.geometry();
        let line_words = geometry.block(direction, 1).n * geometry.field().width();
        let most = (PART_WORDS / (geometry.shares_to_recover() * line_words)).max(1);
        let columns = first..geometry.cols.min(first + most);
        let (of_shares, of_matrix) = match direction {
            Direction::Forward => geometry.rows.band_from(first, most),
            Direction::Transposed => (columns.clone(), columns),
        };
        Part { direction, of_shares, of_matrix }
    }

    /// Whether `piece` is that part of that share.
    pub fn accepts(&self, part: &Part, share: usize, piece: &PackedMatrix) -> bool {
        // A share's rows are the columns of its transpose.
        let sketch = self.placement.sketch(match part.direction {
            Direction::Forward => Direction::Transposed,
            Direction::Transposed => Direction::Forward,
        });
        sketch.accepts_columns(self.coefficients.row_scalars(share), part.of_shares.clone(), piece)
    }

    /// Decodes a part of the matrix from accepted pieces, each with the number of its share.
    pub fn decode(
        &self,
        part: &Part,
        pieces: Vec<(usize, PackedMatrix)>,
    ) -> Result<Zeroizing<Matrix>, Error> {
        let geometry = self.placement.geometry();
        let map = geometry.rows.clone();
        let lines = part.of_shares.len();
        let is_by_rows = part.direction == Direction::Forward;
        let (size, destination) = if is_by_rows {
            let rows = part.of_matrix.clone();
            let top = part.of_shares.start;
            ((lines, geometry.cols), Destination { map, top, rows, cols: geometry.cols })
        } else {
            ((geometry.share_rows(), lines), Destination::whole(map, lines))
        };
        let mut decoder =
            Decoder::new(self.rule.clone(), size, destination, SecretBlocks::default());
        for (share, piece) in pieces {
            let upright = if is_by_rows { piece } else { piece.to_matrix().transposed().into() };
            decoder.absorb(share, upright);
        }
        let decoded = Zeroizing::new(decoder.finish()?);
        Ok(if is_by_rows { decoded } else { Zeroizing::new(decoded.transposed()) })
    }
}
