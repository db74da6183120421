//! Matrices out of the chunks that arrive from the other side, which is not trusted.

use sdmm_algebra::{Field, Matrix, PackedMatrix, PackedWriter};
use sdmm_schemes::Shape;

/// What is wrong with a stream of residues.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StreamFault {
    #[error("more data than its shape holds")]
    TooLong,
    #[error("less data than its shape holds")]
    TooShort,
    #[error("a value that is not a residue of the field")]
    NotResidue,
}

/// Gathers untrusted chunks of words into the factors of a product, one after the other.
pub struct Assembly {
    matrices: Vec<Matrix>,
    current: usize,
    filled_bytes: usize,
}

impl Assembly {
    /// Makes ready for what a worker is sent for a whole product: B's share, then A's.
    pub fn for_shares(field: Field, block: Shape) -> Self {
        Self::new(vec![
            Matrix::zeros(field, block.n, block.p),
            Matrix::zeros(field, block.m, block.n),
        ])
    }

    /// Makes ready for one matrix, such as the operand of a placed share.
    pub fn for_one(field: Field, rows: usize, cols: usize) -> Self {
        Self::new(vec![Matrix::zeros(field, rows, cols)])
    }

    fn new(matrices: Vec<Matrix>) -> Self {
        Self { matrices, current: 0, filled_bytes: 0 }
    }

    /// Takes the next bytes of the residues' words, which may be cut anywhere.
    pub fn push(&mut self, mut bytes: &[u8]) -> Result<(), StreamFault> {
        while !bytes.is_empty() {
            let matrix = self.matrices.get_mut(self.current).ok_or(StreamFault::TooLong)?;
            let room = &mut matrix.bytes_mut()[self.filled_bytes..];
            let (now, later) = bytes.split_at(bytes.len().min(room.len()));
            room[..now.len()].copy_from_slice(now);
            let is_full = now.len() == room.len();
            let field = matrix.field();
            // The entries that are now whole are tested while they are in cache.
            let words = |bytes: usize| bytes / (8 * field.width()) * field.width();
            let whole = words(self.filled_bytes)..words(self.filled_bytes + now.len());
            if !field.are_residues(&matrix.words()[whole]) {
                return Err(StreamFault::NotResidue);
            }
            self.filled_bytes += now.len();
            if is_full {
                self.current += 1;
                self.filled_bytes = 0;
            }
            bytes = later;
        }
        Ok(())
    }

    /// Returns the matrices, unless some of their entries have not come.
    pub fn finish(self) -> Result<Vec<Matrix>, StreamFault> {
        if self.current < self.matrices.len() {
            return Err(StreamFault::TooShort);
        }
        Ok(self.matrices)
    }
}

/// Gathers untrusted chunks of packed entries into an answer or a placed share, which stay packed.
pub struct PackedAssembly(PackedWriter);

impl PackedAssembly {
    pub fn new(field: Field, rows: usize, cols: usize) -> Self {
        Self(PackedWriter::new(field, rows, cols))
    }

    /// Takes the next entries, which must be whole.
    pub fn push(&mut self, packed: &[u8]) -> Result<(), StreamFault> {
        if !self.0.has_room_for(packed) {
            return Err(StreamFault::TooLong);
        }
        if self.0.push(packed) { Ok(()) } else { Err(StreamFault::NotResidue) }
    }

    /// Returns the matrix, unless some of its entries have not come.
    pub fn finish(self) -> Result<PackedMatrix, StreamFault> {
        self.0.finish().ok_or(StreamFault::TooShort)
    }
}
