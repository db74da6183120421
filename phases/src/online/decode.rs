//! From checked answers to the product.

use std::sync::Arc;

use sdmm_algebra::{Echelon, Matrix, Scalar};

use crate::offline::SecretBlocks;
use crate::scheme::{Partition, Scheme};
use crate::{Error, Layout, Shape};

pub struct Decoder {
    pub(super) scheme: Arc<Scheme>,
    pub(super) layout: Layout,
    pub(super) shape: Shape,
    pub(super) products: SecretBlocks,
}

impl Decoder {
    /// `answers` pairs each worker's number with its checked answer.
    pub fn decode(self, answers: &[(usize, Matrix)]) -> Result<Matrix, Error> {
        let (field, linear) = (self.scheme.field(), self.scheme.linear());
        let workers: Vec<usize> = answers.iter().map(|(worker, _)| *worker).collect();
        let system = Echelon::new(&linear.system.select_rows(&workers));
        let on_answers = system.solve(&linear.targets).ok_or(Error::TooFewAnswers)?;
        // Subtracting the masks' products is folded into the same combination.
        let on_products =
            on_answers.multiply(&linear.mask_products().in_answers.select_rows(&workers), 1);
        let factors: Vec<Vec<Scalar>> = (0..on_answers.rows())
            .map(|block| {
                on_answers
                    .row_scalars(block)
                    .chain(on_products.row_scalars(block).map(|x| field.neg(x)))
                    .collect()
            })
            .collect();
        let sources: Vec<&Matrix> =
            answers.iter().map(|(_, answer)| answer).chain(self.products.iter()).collect();

        let across = match self.layout.partition {
            Partition::Outer { l, .. } => l,
            Partition::Inner { .. } => 1,
        };
        let (rows, cols) = self.layout.answer();
        let mut product = Matrix::zeros(field, self.shape.m, self.shape.p);
        // One row of every source serves all blocks while it is in cache.
        for row in 0..rows {
            for (out_row, factors) in (row..self.shape.m).step_by(rows).zip(factors.chunks(across))
            {
                for (out, factors) in
                    product.row_mut(out_row).chunks_mut(cols * field.width()).zip(factors)
                {
                    let length = out.len();
                    let pieces = sources.iter().map(|source| &source.row(row)[..length]);
                    field.combine(factors.iter().copied().zip(pieces), out);
                }
            }
        }
        Ok(product)
    }
}
