//! Products with a few rows or columns. Their time goes to reading the large operand, so it is
//! read once, in order, and never copied.

use zeroize::Zeroizing;

use super::threads::{fill_by_bands, sum_by_bands, threads_for};
use super::window::Window;
use crate::matrix::Matrix;
use crate::memory::Scratch;
use crate::wide::{WideField, add_product, sum_of_products};

/// The two products of a large matrix and a few vectors. Both write to an `out` that holds zeros.
/// The windows count words, not elements.
pub(super) trait Thin: Sync {
    /// `out = large · fewᵀ`.
    fn dots(&self, large: Window, few: Window, out: &mut [u64]);
    /// `out = few · large`.
    fn combinations(&self, few: Window, large: Window, out: &mut [u64]);
}

/// Writes a·b over the zeros of `product`. The operand with the longer outer side is the large one.
pub(super) fn multiply(
    thin: &impl Thin,
    a: &Matrix,
    b: &Matrix,
    product: &mut Matrix,
    threads: usize,
) {
    let field = a.field();
    let width = a.field().width();
    let threads = threads_for(a.words().len().saturating_mul(b.cols() * width), threads);
    let left = Window::new(a.words(), a.cols() * width);
    if b.cols() <= a.rows() {
        let columns = (b.cols() > 1).then(|| Zeroizing::new(b.transposed()));
        let few = Window::new(columns.as_deref().unwrap_or(b).words(), left.cols);
        fill_by_bands(a.rows(), product.words_mut(), threads, |rows, out| {
            thin.dots(left.rows_from(rows.start, rows.len()), few, out);
        });
    } else {
        let right = Window::new(b.words(), b.cols() * width);
        sum_by_bands(field, b.rows(), product.words_mut(), threads, |rows, out| {
            let few = left.cols_from(rows.start * width, rows.len() * width);
            thin.combinations(few, right.rows_from(rows.start, rows.len()), out);
        });
    }
}

impl Thin for &dyn WideField {
    fn dots(&self, large: Window, few: Window, out: &mut [u64]) {
        for (index, entry) in out.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            let x = large.row(index / few.rows);
            let y = few.row(index % few.rows);
            *entry = sum_of_products(*self, x.as_chunks().0.iter().zip(y.as_chunks().0)).0;
        }
    }

    fn combinations(&self, few: Window, large: Window, out: &mut [u64]) {
        const STRIP: usize = 256;
        let mut sums = Scratch::<[u64; 9]>::zeroed(STRIP.min(large.cols / 4));
        for start in (0..large.cols).step_by(4 * STRIP) {
            let strip = large.cols_from(start, 4 * STRIP);
            for (row, out) in out.chunks_mut(large.cols).enumerate() {
                for (term, factor) in few.row(row).as_chunks().0.iter().enumerate() {
                    for (sum, x) in sums.iter_mut().zip(strip.row(term).as_chunks().0) {
                        add_product(sum, factor, x);
                    }
                }
                for (entry, sum) in out[start..].as_chunks_mut().0.iter_mut().zip(&mut *sums) {
                    *entry = self.reduce(&std::mem::take(sum)).0;
                }
            }
        }
    }
}
