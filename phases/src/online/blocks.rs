//! The inputs as padded blocks of residues.

use sdmm_algebra::Matrix;

use crate::numbers::Embedding;
use crate::{Layout, Shape, Side};

#[derive(Clone, Debug)]
pub struct Blocks {
    pub(crate) sides: [Vec<Matrix>; 2],
    pub(crate) layout: Layout,
    /// The job's own shape, before padding.
    pub(crate) shape: Shape,
}

impl Blocks {
    pub fn cut(inputs: &Embedding, layout: Layout) -> Self {
        let (field, shape) = (inputs.field(), inputs.shape());
        assert!(layout.holds(shape));
        let sides = [(Side::A, shape.m, shape.n), (Side::B, shape.n, shape.p)].map(
            |(side, all_rows, all_cols)| {
                let (rows, cols) = layout.share(side);
                let block = |index| {
                    let mut block = Matrix::zeros(field, rows, cols);
                    let (top, left) = layout.corner(side, index);
                    let used = cols.min(all_cols.saturating_sub(left));
                    for row in (top..all_rows.min(top + rows)).filter(|_| used > 0) {
                        inputs.write(
                            side,
                            row,
                            left,
                            &mut block.row_mut(row - top)[..used * field.width()],
                        );
                    }
                    block
                };
                (0..layout.partition.blocks(side)).map(block).collect()
            },
        );
        Self { sides, layout, shape }
    }

    pub fn layout(&self) -> Layout {
        self.layout
    }

    pub(crate) fn side(&self, side: Side) -> &[Matrix] {
        &self.sides[side as usize]
    }
}
