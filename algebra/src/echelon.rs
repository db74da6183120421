//! Gaussian elimination: ranks, left kernels and left solutions.

use crate::matrix::Matrix;
use crate::scalar::Scalar;

/// The rows of a matrix, eliminated in order. A row is in the basis when it does not depend on
/// the rows before it, so the basis is a property of the matrix and not of this code.
pub struct Echelon {
    /// The columns of the original matrix.
    cols: usize,
    /// Each row is an eliminated row, then the combination of the original rows that gives it.
    work: Matrix,
    pivots: Vec<Pivot>,
}

/// The first non-zero entry of a basis row, after elimination.
#[derive(Clone, Copy)]
struct Pivot {
    row: usize,
    col: usize,
    /// Minus the inverse of the entry.
    minus_inverse: Scalar,
}

impl Echelon {
    /// Eliminates, and keeps what [`Self::solve`] and [`Self::left_kernel`] need.
    pub fn new(matrix: &Matrix) -> Self {
        Self::eliminate(matrix, matrix.rows())
    }

    /// The rank of `matrix`, for less work than [`Self::new`].
    pub fn rank_of(matrix: &Matrix) -> usize {
        Self::eliminate(matrix, 0).pivots.len()
    }

    /// Eliminates, and records how each row is combined from the first `tracked` original ones.
    fn eliminate(matrix: &Matrix, tracked: usize) -> Self {
        let field = matrix.field();
        let cols = matrix.cols();
        let work = Matrix::zeros(field, matrix.rows(), cols + tracked);
        let mut echelon = Self { cols, work, pivots: Vec::new() };
        for row in 0..matrix.rows() {
            let mut reduced = echelon.reduce(matrix.row(row));
            if row < tracked {
                reduced.set(0, cols + row, Scalar::ONE);
            }
            let pivot = (0..cols).find_map(|col| {
                let inverse = field.inverse(reduced.get(0, col))?;
                Some(Pivot { row, col, minus_inverse: field.neg(inverse) })
            });
            echelon.pivots.extend(pivot);
            echelon.work.row_mut(row).copy_from_slice(reduced.row(0));
        }
        echelon
    }

    /// `row` plus the combination of basis rows that clears every pivot column.
    fn reduce(&self, row: &[u64]) -> Matrix {
        let field = self.work.field();
        let mut reduced = Matrix::zeros(field, 1, self.work.cols());
        reduced.words_mut()[..row.len()].copy_from_slice(row);
        for &Pivot { row: pivot_row, col, minus_inverse } in &self.pivots {
            let factor = field.mul(reduced.get(0, col), minus_inverse);
            if !factor.is_zero() {
                // A basis row is zero before its pivot, and uses no later original row.
                let end = self.work.cols().min(self.cols + pivot_row + 1);
                let span = col * field.width()..end * field.width();
                let source = &self.work.row(pivot_row)[span.clone()];
                field.add_multiple(&mut reduced.words_mut()[span], factor, source);
            }
        }
        reduced
    }

    /// The numbers of the basis rows, ascending.
    pub fn basis(&self) -> Vec<usize> {
        self.pivots.iter().map(|pivot| pivot.row).collect()
    }

    /// Rows that span every `x` with `x · matrix = 0`.
    pub fn left_kernel(&self) -> Matrix {
        let basis = self.basis();
        let dependent: Vec<_> =
            (0..self.work.rows()).filter(|row| basis.binary_search(row).is_err()).collect();
        self.work.select_rows(&dependent).select_cols(self.cols..self.work.cols())
    }

    /// The `x` with `x · matrix = targets` that uses basis rows only, if there is one.
    pub fn solve(&self, targets: &Matrix) -> Option<Matrix> {
        let field = self.work.field();
        let minus_one = field.neg(Scalar::ONE);
        let mut solution = Matrix::zeros(field, targets.rows(), self.work.rows());
        for row in 0..targets.rows() {
            let reduced = self.reduce(targets.row(row));
            let (remainder, combination) = reduced.words().split_at(self.cols * field.width());
            if remainder.iter().any(|&word| word != 0) {
                return None;
            }
            field.add_multiple(solution.row_mut(row), minus_one, combination);
        }
        Some(solution)
    }
}
