//! The inner partition, AB = Σ A_k·B_k. Its matrices are fixed by K, T and the field, and stored
//! bundles depend on them.

use sdmm_algebra::{Field, Matrix, Scalar};

use super::linear::LinearScheme;
use super::matrices::powers;
use super::recipe::MaskTerms;
use super::{FieldChoice, SchemeError};
use crate::Error;
use crate::tables::Precomputation;

/// The workers of the inner partition into K parts.
pub(crate) fn workers(k: usize, t: usize, precompute: Precomputation) -> usize {
    match precompute {
        Precomputation::With => k + t,
        Precomputation::Without => k + 2 * t,
    }
}

/// A field with room for the Cauchy matrix, or without precomputation with a root of unity for each
/// worker.
pub(super) fn suitable_field(
    workers: usize,
    precompute: Precomputation,
    choice: FieldChoice,
) -> Result<Field, Error> {
    if precompute == Precomputation::Without {
        return choice.with_root_of_unity(workers as u64);
    }
    let field = choice.with_root_of_unity(1)?;
    if field.modulus() < (2 * workers).into() {
        return Err(SchemeError::NoCauchyMatrix { field, workers }.into());
    }
    Ok(field)
}

/// The matrices of the inner partition. The product is a multiple of the sum of the answers.
pub(super) fn linear(k: usize, t: usize, precompute: Precomputation, field: Field) -> LinearScheme {
    let n = workers(k, t, precompute);
    let (encoders, weight, mask_terms) = match precompute {
        Precomputation::With => (cauchy_pair(field, n), Scalar::ONE, MaskTerms::Paired),
        Precomputation::Without => {
            let mean = field.inverse(field.reduce(n as u64)).expect("n divides p − 1");
            (fourier_pair(field, k, t), mean, MaskTerms::NotPrecomputed)
        }
    };
    LinearScheme::new(
        encoders.each_ref().map(|encoder| encoder.select_cols(0..k)),
        encoders.each_ref().map(|encoder| encoder.select_cols(k..k + t)),
        Matrix::identity(field, n),
        Matrix::from_fn(field, 1, n, |_, _| weight),
        mask_terms,
    )
}

/// M = [1/(x_i − y_j)] with x_i = n + i and y_j = j, and M^−T, which is M with its rows and
/// columns scaled.
fn cauchy_pair(field: Field, n: usize) -> [Matrix; 2] {
    let inverse = |x: Scalar| field.inverse(x).expect("the 2n points are distinct");
    let reciprocals: Vec<Scalar> =
        (1..2 * n as u64).map(|gap| inverse(field.reduce(gap))).collect();
    let m = Matrix::from_fn(field, n, n, |i, j| reciprocals[n + i - j - 1]);
    let distances = |from: usize, first: usize| {
        let others = (first..first + n).filter(|&other| other != from);
        others.fold(Scalar::ONE, |product, other| {
            field.mul(product, field.sub(field.reduce(from as u64), field.reduce(other as u64)))
        })
    };
    let ratio =
        |from, above, below| field.mul(distances(from, above), inverse(distances(from, below)));
    let row_scales: Vec<Scalar> = (0..n).map(|i| ratio(n + i, 0, n)).collect();
    let col_scales: Vec<Scalar> = (0..n).map(|j| field.neg(ratio(j, n, 0))).collect();
    let dual = Matrix::from_fn(field, n, n, |i, j| {
        field.mul(m.get(i, j), field.mul(row_scales[i], col_scales[j]))
    });
    [m, dual]
}

/// The encoders of Mital, Ling and Gündüz: at the n-th roots of unity, only the A_k·B_k have
/// exponent 0.
fn fourier_pair(field: Field, k: usize, t: usize) -> [Matrix; 2] {
    let k = k as u64;
    let t = t as u64;
    let n = k + 2 * t;
    let root = field.root_of_unity(n).expect("the field was chosen to have one");
    let points: Vec<Scalar> = (0..n).map(|i| field.pow(root, i)).collect();
    let alpha: Vec<u64> = (0..k + t).collect();
    let beta: Vec<u64> = (0..k).chain(k + t..n).map(|exponent| n - exponent).collect();
    [powers(field, &points, &alpha), powers(field, &points, &beta)]
}
