//! Making a packed matrix from its entries as they come.

use crate::field::Field;
use crate::matrix::Matrix;
use crate::memory::with_room;
use crate::packed_matrix::{PackedMatrix, is_held_packed};

/// A [`PackedMatrix`] of which only the first entries have come. The room for the others is not
/// cleared beforehand, which would cost about as much as filling it.
pub struct PackedWriter {
    field: Field,
    rows: usize,
    cols: usize,
    entries: Written,
    missing_entries: usize,
}

/// The entries so far, as a [`PackedMatrix`] of their field holds them.
enum Written {
    Packed(Vec<u8>),
    Words(Vec<u64>),
}

impl PackedWriter {
    pub fn new(field: Field, rows: usize, cols: usize) -> Self {
        let entries = match is_held_packed(field) {
            true => Written::Packed(with_room(rows * cols * field.entry_bytes())),
            false => Written::Words(with_room(rows * cols * field.width())),
        };
        Self { field, rows, cols, entries, missing_entries: rows * cols }
    }

    /// Whether there is room for these packed entries.
    pub fn has_room_for(&self, packed: &[u8]) -> bool {
        packed.len() <= self.missing_entries * self.field.entry_bytes()
    }

    /// Takes the next whole entries, as [`Field::pack`] writes them. There must be room for them.
    /// Returns whether all are residues; if not, the matrix is unusable.
    #[must_use]
    pub fn push(&mut self, packed: &[u8]) -> bool {
        assert!(self.has_room_for(packed));
        let count = packed.len() / self.field.entry_bytes();
        self.missing_entries -= count;
        match &mut self.entries {
            Written::Packed(bytes) => {
                bytes.extend_from_slice(packed);
                self.field.are_packed_residues(packed)
            }
            Written::Words(words) => {
                let start = words.len();
                words.resize(start + count * self.field.width(), 0);
                self.field.unpack_residues(packed, &mut words[start..])
            }
        }
    }

    /// The matrix, or `None` if some of its entries have not come.
    pub fn finish(self) -> Option<PackedMatrix> {
        let Self { field, rows, cols, entries, missing_entries } = self;
        (missing_entries == 0).then(|| match entries {
            Written::Packed(bytes) => PackedMatrix::from_packed(field, rows, cols, bytes),
            Written::Words(words) => Matrix::from_words(field, rows, cols, words).into(),
        })
    }
}
