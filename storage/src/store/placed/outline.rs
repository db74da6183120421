//! The shapes of a list of blocks, which a manifest records so that they can be read back.

use sdmm_algebra::{Field, Matrix};
use sdmm_phases::offline::SecretBlocks;
use serde::{Deserialize, Serialize};

use crate::store::error::DatabaseFailure;
use crate::store::sealed::Unsealer;
use crate::store::state::Unreadable;

/// The field, rows and columns of a list of blocks.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Outline {
    field: String,
    blocks: Vec<[usize; 2]>,
}

impl Outline {
    /// The outline of these blocks. Panics unless there are some, and all are in one field.
    pub fn of(blocks: &[Matrix]) -> Self {
        let field = blocks.first().expect("there is at least one mask").field();
        assert!(blocks.iter().all(|block| block.field() == field));
        let blocks = blocks.iter().map(|block| [block.rows(), block.cols()]).collect();
        Self { field: field.to_string(), blocks }
    }

    /// The blocks' field, if this program knows it.
    pub fn field(&self) -> Result<Field, Unreadable> {
        self.field.parse::<Field>().map_err(|error| Unreadable::Foreign(error.to_string()))
    }

    /// The size of the blocks before they are sealed.
    pub fn bytes(&self, field: Field) -> u64 {
        self.blocks.iter().map(|[rows, cols]| (rows * cols * field.entry_bytes()) as u64).sum()
    }

    /// Reads blocks of this outline from where the stream has got to.
    pub fn read(
        &self,
        field: Field,
        stream: &mut Unsealer,
    ) -> Result<SecretBlocks, DatabaseFailure> {
        let zeros = self.blocks.iter().map(|&[rows, cols]| Matrix::zeros(field, rows, cols));
        let mut blocks = SecretBlocks::new(zeros.collect());
        blocks.iter_mut().try_for_each(|block| stream.fill(block)).map(|()| blocks)
    }
}
