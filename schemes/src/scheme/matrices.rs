//! Small ways to make one matrix of scalars from others.

use sdmm_algebra::{Field, Matrix, Scalar};

/// A row for each point, with its powers to each of the exponents.
pub(super) fn powers(field: Field, points: &[Scalar], exponents: &[u64]) -> Matrix {
    let mut last = Scalar::ONE;
    Matrix::from_fn(field, points.len(), exponents.len(), |row, col| {
        let step =
            col.checked_sub(1).and_then(|before| exponents[col].checked_sub(exponents[before]));
        last = match step {
            Some(1) => field.mul(last, points[row]),
            Some(step) => field.mul(last, field.pow(points[row], step)),
            None => field.pow(points[row], exponents[col]),
        };
        last
    })
}

/// The chosen columns, in that order.
pub(super) fn columns(matrix: &Matrix, chosen: &[usize]) -> Matrix {
    Matrix::from_fn(matrix.field(), matrix.rows(), chosen.len(), |row, col| {
        matrix.get(row, chosen[col])
    })
}

/// The columns of `left`, and then those of `right`.
pub(crate) fn beside(left: &Matrix, right: &Matrix) -> Matrix {
    Matrix::from_fn(left.field(), left.rows(), left.cols() + right.cols(), |row, col| {
        col.checked_sub(left.cols()).map_or_else(|| left.get(row, col), |col| right.get(row, col))
    })
}
