//! What a file's header says of an array: its type, its shape and where it is.

use std::ops::Range;

use super::floats::SmallFloat;
use crate::matrix_files::error::{Fault, Located, Place};
use crate::matrix_files::memory::entry_count;

/// The type of an array's items.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::matrix_files) enum Element {
    Bool,
    /// A signed integer of 1, 2, 4 or 8 bytes.
    Signed(usize),
    /// An unsigned integer of 1, 2, 4 or 8 bytes.
    Unsigned(usize),
    Small(SmallFloat),
    Float32,
    Float64,
    LongDouble,
}

impl Element {
    pub fn bytes(self) -> usize {
        match self {
            Self::Bool => 1,
            Self::Signed(bytes) | Self::Unsigned(bytes) => bytes,
            Self::Small(float) => float.bytes(),
            Self::Float32 => 4,
            Self::Float64 => 8,
            Self::LongDouble => 16,
        }
    }
}

/// How one array is stored in a file.
#[derive(Clone)]
pub(in crate::matrix_files) struct ArrayLayout {
    pub element: Element,
    pub big_endian: bool,
    /// The first index varies fastest, so a matrix is stored column after column.
    pub fortran_order: bool,
    pub shape: Vec<usize>,
    /// Where in the file the first item is.
    pub data_offset: u64,
}

impl ArrayLayout {
    /// The size of all the items. It saturates, so that a huge shape is refused as huge.
    pub fn data_bytes(&self) -> u64 {
        let item_bytes = self.element.bytes() as u64;
        self.shape.iter().fold(item_bytes, |all, &length| all.saturating_mul(length as u64))
    }

    /// The rows and columns of the array as a matrix. A vector is one column.
    pub fn matrix_shape(&self) -> Result<[usize; 2], Located> {
        match self.shape[..] {
            [] => Ok([1, 1]),
            [rows] => Ok([rows, 1]),
            [rows, cols] => Ok([rows, cols]),
            _ => Err(Fault::Dimensions(self.shape.len()).at(Place::Header)),
        }
    }

    /// Refuses a shape that no matrix in memory may have.
    pub fn check_size(&self) -> Result<(), Located> {
        let [rows, cols] = self.matrix_shape()?;
        entry_count(rows, cols).map(drop).map_err(|fault| fault.at(Place::Header))
    }

    /// The NumPy index of an item among these rows and columns, counted in the order stored.
    pub fn place(&self, index: usize, rows: &Range<usize>, cols: &Range<usize>) -> Place {
        let (row, col) = match self.shape.len() {
            2 if self.fortran_order => (index % rows.len(), index / rows.len()),
            2 => (index / cols.len(), index % cols.len()),
            _ => return Place::VectorIndex(index),
        };
        Place::Index { row: rows.start + row, col: cols.start + col }
    }
}
