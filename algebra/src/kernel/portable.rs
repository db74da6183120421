//! The product in plain integer arithmetic, for any processor.

use super::strassen::{Leaf, Sign, add_rows};
use super::window::{Window, WindowMut};
use crate::combination::Write;
use crate::memory::Scratch;
use crate::word::WordField;

/// The terms and the columns of the right operand that are transposed at a time, to stay in cache.
const BLOCK_TERMS: usize = 1024;
const BLOCK_COLS: usize = 32;

/// The [`Leaf`] that takes a dot product for each entry.
pub(super) struct Portable(pub WordField);

impl Leaf for Portable {
    fn smallest_split(&self) -> usize {
        256
    }

    fn add(&self, out: &mut [u64], left: Option<&[u64]>, sign: Sign, right: Option<&[u64]>) {
        add_rows(self.0, out, left, sign, right);
    }

    fn multiply(&mut self, a: Window, b: Window, mut c: WindowMut, write: Write) {
        let field = self.0;
        let mut columns = Scratch::zeroed(b.rows.min(BLOCK_TERMS) * b.cols.min(BLOCK_COLS));
        for first_col in (0..b.cols).step_by(BLOCK_COLS) {
            for start in (0..b.rows).step_by(BLOCK_TERMS) {
                let block = b.rows_from(start, BLOCK_TERMS).cols_from(first_col, BLOCK_COLS);
                let columns = &mut columns[..block.rows * block.cols];
                for (col, column) in columns.chunks_mut(block.rows).enumerate() {
                    column.iter_mut().enumerate().for_each(|(row, x)| *x = block.row(row)[col]);
                }
                let keep = start > 0 || write == Write::Add;
                for (row, out) in c.0.iter_mut().enumerate() {
                    let left = &a.row(row)[start..start + block.rows];
                    for (entry, column) in
                        out[first_col..].iter_mut().zip(columns.chunks(block.rows))
                    {
                        *entry = field.add(if keep { *entry } else { 0 }, field.dot(left, column));
                    }
                }
            }
        }
    }
}
