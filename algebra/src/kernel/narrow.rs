//! Thin products modulo a prime below 2^32, whose large operand may be packed and in segments.
//!
//! The caller has had `field` from [`field_of`], and has checked the shapes.

use zeroize::Zeroizing;

use super::threads::{fill_by_bands, sum_by_bands, threads_for};
use crate::field::Field;
use crate::instructions::Kernel;
use crate::matrix::Matrix;
use crate::memory::wiping_stack;
use crate::rows::Rows;
use crate::vector;
use crate::word::WordField;

/// The most rows or columns of the small operand for which these products are the fastest.
pub(crate) const MOST_VECTORS: usize = 24;

/// The field's arithmetic, if this kernel has these products for it.
pub(crate) fn field_of(kernel: Kernel, field: Field) -> Option<WordField> {
    field.as_word().copied().filter(|field| field.is_narrow() && kernel.has_avx2())
}

/// large·few.
pub(crate) fn multiply(field: &WordField, large: &Rows, few: &Matrix, threads: usize) -> Matrix {
    let mut product = Matrix::zeros(few.field(), large.count(), few.cols());
    let work = large.count().saturating_mul(few.words().len());
    if work > 0 {
        let transposed = (few.cols() > 1).then(|| Zeroizing::new(few.transposed()));
        let vectors = transposed.as_deref().unwrap_or(few).words();
        let dots = |rows, out: &mut _| vector::narrow_dots(field, &large.band(rows), vectors, out);
        let threads = threads_for(work, threads);
        wiping_stack(|| fill_by_bands(large.count(), product.words_mut(), threads, dots));
    }
    product
}

/// largeᵀ·few.
pub(crate) fn transposed_multiply(
    field: &WordField,
    large: &Rows,
    few: &Matrix,
    threads: usize,
) -> Matrix {
    Zeroizing::new(combinations(field, few, large, threads)).transposed()
}

/// few·large.
pub(super) fn left_multiply(
    field: &WordField,
    few: &Matrix,
    large: &Rows,
    threads: usize,
) -> Matrix {
    combinations(field, &Zeroizing::new(few.transposed()), large, threads)
}

/// factorsᵀ·large.
fn combinations(field: &WordField, factors: &Matrix, large: &Rows, threads: usize) -> Matrix {
    let outputs = factors.cols();
    let mut product = Matrix::zeros(factors.field(), outputs, large.cols());
    let work = large.cols().saturating_mul(factors.words().len());
    if work > 0 {
        let threads = threads_for(work, threads);
        wiping_stack(|| {
            sum_by_bands(
                factors.field(),
                large.count(),
                product.words_mut(),
                threads,
                |rows, out| {
                    let factors = &factors.words()[rows.start * outputs..rows.end * outputs];
                    vector::narrow_combinations(field, factors, &large.band(rows), out);
                },
            );
        });
    }
    product
}
