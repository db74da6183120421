//! How a listing names and describes what the store holds for a placed matrix.

/// The version of the manifests of masks and of batches.
pub(super) const VERSION: u32 = 1;

/// The random name of a placed matrix, by which its handle, the workers and the store all know it.
/// Each segment of appended rows has one too, which begins as the matrix's does.
pub type PlacementId = [u8; 16];

/// How many bytes the ids of all a matrix's segments begin with.
pub const MATRIX_ID_BYTES: usize = 8;

/// What can be told of a placed matrix's masks, or of a batch of its bundles, without reading their
/// blocks.
#[derive(Clone, Debug)]
pub enum PlacedLabel {
    /// The masks that hide the matrix.
    Masks {
        /// The size of all the masks before they are sealed.
        bytes: u64,
    },
    /// What is left of one batch.
    Bundles {
        /// Whether the bundles are for products by the matrix's transpose.
        transposed: bool,
        /// The most columns that a product's other factor may have.
        columns: usize,
        /// How many bundles are left.
        count: usize,
        /// The size of one bundle before it is sealed.
        bytes: u64,
    },
}

impl PlacedLabel {
    /// How many bundles this stands for, which for masks is none.
    pub fn bundles(&self) -> usize {
        match self {
            Self::Masks { .. } => 0,
            Self::Bundles { count, .. } => *count,
        }
    }
}
