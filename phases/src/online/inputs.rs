//! The two factors of one product, and the step that hides them under a bundle's masks.

use std::sync::Arc;

use sdmm_algebra::Matrix;
use sdmm_schemes::scheme::Scheme;
use sdmm_schemes::{Layout, Shape, Side};

use super::blocks::Blocks;
use super::check::{AnswerCheck, Sketch};
use super::decode::{Decoder, Destination};
use super::rows::RowMap;
use super::rule::Rule;
use super::share::{ShareStream, Sharing};
use crate::Error;
use crate::numbers::Embedding;
use crate::offline::Masks;

/// The left factor of a product.
enum Left {
    /// It is shared now, beside the right one.
    Now(Box<Blocks>),
    /// The workers have its shares already, and this is what the user kept of them.
    Placed(Arc<Sketch>),
}

/// The factors of one product, as blocks of residues that are not yet masked.
pub struct Inputs {
    rule: Arc<Rule>,
    /// The size of one worker's product.
    block: Shape,
    left: Left,
    right: Blocks,
    destination: Destination,
}

/// A product whose inputs are under their masks.
pub struct Shared {
    /// For each worker, what it is sent and the test of its answer.
    pub shares: Vec<(ShareStream, AnswerCheck)>,
    pub decoder: Decoder,
}

impl Inputs {
    /// Cuts both factors of a whole product into blocks, for a bundle of the shape `dealt_for`.
    pub fn whole(scheme: &Arc<Scheme>, operands: &Embedding, dealt_for: Shape) -> Self {
        let layout = Layout::new(scheme.partition(), dealt_for);
        let shape = operands.shape();
        assert!(layout.holds(shape) && operands.field() == scheme.field());
        let [row_blocks, _, _] = layout.partition.grid();
        let rows = RowMap::contiguous(row_blocks, shape.m, layout.block.m);
        Self {
            rule: Arc::new(Rule::of_whole_product(scheme)),
            block: layout.block,
            left: Left::Now(Box::new(Blocks::cut(operands, layout, Side::A))),
            right: Blocks::cut(operands, layout, Side::B),
            destination: Destination::whole(Arc::new(rows), shape.p),
        }
    }

    /// Pairs a placed matrix, known by its sketch, with an operand. `rows` says where the rows of
    /// the decoded blocks go.
    pub(crate) fn placed(
        rule: Arc<Rule>,
        sketch: Arc<Sketch>,
        operand: Blocks,
        rows: Arc<RowMap>,
    ) -> Self {
        let (n, p) = operand.size();
        Self {
            rule,
            block: Shape { m: rows.height(), n, p },
            left: Left::Placed(sketch),
            right: operand,
            destination: Destination::whole(rows, p),
        }
    }

    pub fn rule(&self) -> &Rule {
        &self.rule
    }

    /// The size of one worker's product.
    pub fn block(&self) -> Shape {
        self.block
    }

    /// A copy of the blocks of each side that is shared now, in the order in which they are sent.
    pub(crate) fn copies(&self) -> Vec<(Side, Vec<Matrix>)> {
        let mut sides = vec![(Side::B, self.right.copies())];
        if let Left::Now(blocks) = &self.left {
            sides.push((Side::A, blocks.copies()));
        }
        sides
    }

    /// Uses up a bundle's masks on these inputs. Panics if the bundle was dealt for another shape.
    pub fn share(self, masks: Masks) -> Result<Shared, Error> {
        let Self { rule, block, left, right, destination } = self;
        let Masks { sides: [left_masks, right_masks], contents, products } = masks;
        let sharing =
            |side, blocks, masks| Sharing::new(rule.encoder(side), blocks, masks, contents);
        let mut sharings = vec![sharing(Side::B, right, right_masks)];
        let checks = match left {
            Left::Now(blocks) => {
                let left = sharing(Side::A, *blocks, left_masks);
                let sketch = Arc::new(Sketch::of(&left)?);
                let checks = AnswerCheck::all(&sketch, &left.coefficients(), &sharings[0])?;
                sharings.push(left);
                checks
            }
            Left::Placed(sketch) => {
                AnswerCheck::all(&sketch, &rule.encoder(Side::A).coefficients(), &sharings[0])?
            }
        };
        let shares = ShareStream::all(sharings).into_iter().zip(checks).collect();
        let decoder = Decoder::new(rule, (block.m, block.p), destination, products);
        Ok(Shared { shares, decoder })
    }
}
