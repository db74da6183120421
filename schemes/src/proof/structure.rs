//! Proof by structure, read off the entries of the very matrix that the encoder uses.

use std::collections::{HashMap, HashSet};

use sdmm_algebra::{Echelon, Matrix, Scalar};

/// The most field operations to use on changing a matrix's basis.
const MOST_WORK: usize = 1 << 28;

/// What the form of a matrix shows of its sets of `size` rows.
pub(super) enum Structure {
    /// Any `size` rows are independent.
    Independent,
    /// These rows are dependent.
    Dependent(Vec<usize>),
    /// The matrix has no form that is recognised.
    Unknown,
}

/// What can be said of every set of `size` rows without going through them.
pub(super) fn of(matrix: &Matrix, size: usize) -> Structure {
    if size > matrix.cols() {
        return Structure::Dependent((0..size).collect());
    }
    match as_vandermonde(matrix, size) {
        Structure::Unknown if is_cauchy(matrix) || is_cauchy_in_another_basis(matrix) => {
            Structure::Independent
        }
        found => found,
    }
}

/// `core`, and the first other workers up to `size`, in order.
pub(super) fn filled(core: &[usize], size: usize) -> Vec<usize> {
    let others = (0..).filter(|row| !core.contains(row));
    let mut coalition: Vec<usize> = core.iter().copied().chain(others).take(size).collect();
    coalition.sort_unstable();
    coalition
}

/// If row i is s_i·(1, y_i, y_i², …), the matrix is a scaled Vandermonde matrix: `size` of its
/// rows are independent exactly when no s_i is zero and their y_i differ.
pub(super) fn as_vandermonde(matrix: &Matrix, size: usize) -> Structure {
    let field = matrix.field();
    if let Some(zero) =
        (0..matrix.rows()).find(|&row| matrix.row(row).iter().all(|&word| word == 0))
    {
        return Structure::Dependent(filled(&[zero], size));
    }
    if size == 1 {
        return Structure::Independent;
    }
    let mut ratios = HashMap::new();
    for row in 0..matrix.rows() {
        let Some(inverse) = field.inverse(matrix.get(row, 0)) else { return Structure::Unknown };
        let ratio = field.mul(matrix.get(row, 1), inverse);
        let mut neighbours = matrix.row_scalars(row).zip(matrix.row_scalars(row).skip(1));
        if !neighbours.all(|(entry, next)| field.mul(entry, ratio) == next) {
            return Structure::Unknown;
        }
        if let Some(twin) = ratios.insert(ratio, row) {
            return Structure::Dependent(filled(&[twin, row], size));
        }
    }
    Structure::Independent
}

/// Whether entry (i, j) is 1/(u_i·v_j) for vectors in the plane, no two u and no two v parallel.
/// That is a Cauchy matrix with its rows and columns scaled, and none of its minors is zero.
fn is_cauchy(matrix: &Matrix) -> bool {
    let field = matrix.field();
    let rows = matrix.rows();
    let cols = matrix.cols();
    if (0..rows).any(|row| matrix.row_scalars(row).any(|entry| entry.is_zero())) {
        return false;
    }
    if rows < 2 || cols < 2 {
        return true;
    }
    let inverse = |x| field.inverse(x).expect("it is a product of entries that are not zero");
    let cross = |a, b, c, d| field.sub(field.mul(a, b), field.mul(c, d));
    let none_parallel = |vectors: &[[Scalar; 2]]| {
        let slopes: HashSet<_> = vectors.iter().map(|&[x, y]| field.mul(x, inverse(y))).collect();
        slopes.len() == vectors.len()
    };
    // The first two columns give the u, and then the first two rows give the v.
    let u: Vec<_> = (0..rows).map(|row| [0, 1].map(|col| inverse(matrix.get(row, col)))).collect();
    let top: Vec<_> =
        (0..cols).map(|col| [0, 1].map(|row| inverse(matrix.get(row, col)))).collect();
    if !(none_parallel(&u) && none_parallel(&top)) {
        return false;
    }
    let [a, b] = u[0];
    let [c, d] = u[1];
    let scale = inverse(cross(a, d, b, c));
    let solve = |&[x, y]: &[Scalar; 2]| [cross(x, d, y, b), cross(y, a, x, c)];
    let v: Vec<_> = top.iter().map(solve).map(|v| v.map(|x| field.mul(x, scale))).collect();
    u.iter().enumerate().all(|(row, u)| {
        matrix.row_scalars(row).zip(&v).all(|(entry, v)| {
            field.mul(entry, field.add(field.mul(u[0], v[0]), field.mul(u[1], v[1]))) == Scalar::ONE
        })
    })
}

/// In the basis of its first rows, every generalised Reed–Solomon code has a Cauchy matrix for the
/// rest. So this finds Vandermonde and Lagrange matrices however their columns are mixed.
fn is_cauchy_in_another_basis(matrix: &Matrix) -> bool {
    let rows: Vec<usize> = (0..matrix.rows()).collect();
    let (first, rest) = rows.split_at(matrix.cols().min(rows.len()));
    if rows.len() * first.len() * matrix.cols() > MOST_WORK {
        return false;
    }
    let basis = Echelon::new(&matrix.select_rows(first));
    basis.basis() == first && basis.solve(&matrix.select_rows(rest)).is_some_and(|x| is_cauchy(&x))
}
