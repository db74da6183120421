//! All that the user keeps of a placed matrix, and the products that it allows.

use std::fmt;
use std::sync::Arc;

use sdmm_algebra::Matrix;
use sdmm_schemes::Shape;
use zeroize::Zeroizing;

use super::geometry::{Geometry, Segment};
use super::sketches::{GrowingSketch, Sketches};
use crate::Error;
use crate::numbers::placed::{PlacedNumbers, Restorer};
use crate::numbers::{Direction, NumberMatrix, NumberOptions};
use crate::offline::{PlacedKind, SecretBlocks};
use crate::online::blocks::Blocks;
use crate::online::check::Sketch;
use crate::online::rows::RowMap;
use crate::online::{Inputs, Rule};

const DIRECTIONS: [Direction; 2] = [Direction::Forward, Direction::Transposed];

/// A placed matrix as its owner knows it. It is as secret as the matrix. A clone is cheap, and can be
/// changed while products by the original are under way.
#[derive(Clone)]
pub struct Placement {
    geometry: Geometry,
    /// What the residues stand for, and which rows are deleted.
    numbers: Arc<PlacedNumbers>,
    /// The sketch, and below it the rule, for each direction in which the workers multiply.
    sketches: [GrowingSketch; 2],
    rules: [Arc<Rule>; 2],
}

impl Placement {
    /// Puts together a placement whose `sketches` cover all of its segments.
    pub fn new(geometry: Geometry, numbers: PlacedNumbers, sketches: Sketches) -> Self {
        let rule = |direction| Arc::new(Rule::of_placed_product(&geometry.scheme, direction));
        Self {
            numbers: Arc::new(numbers),
            sketches: [
                GrowingSketch::new(Direction::Forward, sketches.forward),
                GrowingSketch::new(Direction::Transposed, sketches.transposed),
            ],
            rules: DIRECTIONS.map(rule),
            geometry,
        }
    }

    pub fn geometry(&self) -> &Geometry {
        &self.geometry
    }

    pub fn numbers(&self) -> &PlacedNumbers {
        &self.numbers
    }

    /// The numbers, to delete rows from or to grow. New rows must then be given to [`Self::append`].
    pub fn numbers_mut(&mut self) -> &mut PlacedNumbers {
        Arc::make_mut(&mut self.numbers)
    }

    /// Takes in a segment that the workers now have.
    pub fn append(&mut self, segment: Segment, sketches: Sketches) {
        self.geometry.push(segment);
        self.sketches[Direction::Forward as usize].push(sketches.forward);
        self.sketches[Direction::Transposed as usize].push(sketches.transposed);
    }

    pub(super) fn sketch(&self, stored: Direction) -> &Arc<Sketch> {
        self.sketches[stored as usize].whole()
    }

    /// The probes that an appended segment must be sketched with, since they span the columns.
    pub(super) fn column_probes(&self) -> &Matrix {
        &self.sketches[Direction::Transposed as usize].first_piece().probes
    }

    /// The sketches of all the segments together.
    pub fn sketches(&self) -> Sketches {
        let [forward, transposed] = DIRECTIONS.map(|stored| self.sketch(stored).clone());
        Sketches { forward, transposed }
    }

    /// The rows and columns of the user's matrix, or of its transpose.
    pub fn size(&self, direction: Direction) -> (usize, usize) {
        match self.geometry.as_stored(direction) {
            Direction::Forward => (self.numbers.rows(), self.geometry.cols),
            Direction::Transposed => (self.geometry.cols, self.numbers.rows()),
        }
    }

    /// What a bundle must be dealt for, to serve a product in this direction with so many columns.
    pub fn bundle_kind(
        &self,
        direction: Direction,
        columns: usize,
        options: NumberOptions,
    ) -> PlacedKind {
        let direction = self.geometry.as_stored(direction);
        let limbs = self.numbers.limbs(direction, options);
        PlacedKind {
            direction,
            block: self.geometry.block(direction, columns.saturating_mul(limbs)),
        }
    }

    /// Makes ready the user's matrix, or its transpose, times `operand`. The restorer turns the
    /// decoded residues into numbers.
    pub fn times(
        &self,
        direction: Direction,
        operand: &NumberMatrix,
        options: NumberOptions,
    ) -> Result<(Inputs, Restorer), Error> {
        let (rows, cols) = self.size(direction);
        if cols != operand.rows() {
            Shape::of_product((rows, cols), (operand.rows(), operand.cols()))?;
        }
        // Only the operand and the result are ever held.
        Shape::new(rows, 1, operand.cols())?.check_size()?;
        let stored = self.geometry.as_stored(direction);
        let (mut operand, restorer) = self.numbers.product(stored, operand, options)?;
        let (blocks, result_rows) = match stored {
            Direction::Forward => {
                let nothing = Matrix::zeros(operand.field(), 0, 0);
                let block = std::mem::replace(&mut *operand, nothing);
                (Zeroizing::new(vec![block]), self.geometry.rows.clone())
            }
            Direction::Transposed => {
                let cols = self.geometry.cols;
                (self.cut(&operand), Arc::new(RowMap::contiguous(1, cols, cols)))
            }
        };
        let rule = self.rules[stored as usize].clone();
        let sketch = self.sketch(stored).clone();
        Ok((Inputs::placed(rule, sketch, Blocks::Held(blocks), result_rows), restorer))
    }

    /// Cuts an operand's rows into blocks just as the matrix's rows are cut.
    fn cut(&self, operand: &Matrix) -> SecretBlocks {
        let height = self.geometry.share_rows();
        let zeros = |_| Matrix::zeros(operand.field(), height, operand.cols());
        let mut blocks = SecretBlocks::new((0..self.geometry.blocks()).map(zeros).collect());
        let row_words = operand.cols() * operand.field().width();
        for run in self.geometry.rows.runs(0..height) {
            let words = &operand.words()[run.row * row_words..][..run.len * row_words];
            blocks[run.block].words_mut()[run.top * row_words..][..words.len()]
                .copy_from_slice(words);
        }
        blocks
    }
}

impl fmt::Debug for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rows, cols) = self.size(Direction::Forward);
        write!(f, "Placement({rows}x{cols}, {}, sketches hidden)", self.geometry.scheme)
    }
}
