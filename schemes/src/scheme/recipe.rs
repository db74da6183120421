//! Which products of masks the dealer works out. Stored bundles hold them in this order, so every
//! choice here is part of the store's format.

use sdmm_algebra::{Echelon, Matrix, Scalar};

use super::decoding::Decoding;
use super::matrices::{columns, powers};

/// The two ways to deal for a degree table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Recipe {
    /// One product for each coefficient of f_R·g_R.
    Sums,
    /// One for each R_t·S_u that decoding would not remove with the rest of the noise.
    Pairs,
}

/// How products of two masks show up in the answers.
#[derive(Clone)]
pub(super) enum MaskTerms {
    /// The masks' products are among the unknowns.
    NotPrecomputed,
    /// f_R·g_R, with these exponents, at each of these points.
    Polynomial { exponents: Vec<u64>, points: Vec<Scalar> },
    /// These pairs as the encoders have them. The rest are among the unknowns.
    Pairs(Vec<(usize, usize)>),
    /// Σ R_t·S_t, in the sum of all the answers.
    Paired,
    /// Each R_t·S_t, with these weights in each answer.
    StandIn(Matrix),
    /// All that is known is the encoders.
    Derived,
}

/// The products that a dealer works out. Product c is (row c of `left` · R) times (row c of `right`
/// · S).
#[derive(Clone)]
pub struct MaskProducts {
    pub left: Matrix,
    pub right: Matrix,
    /// Row i is the combination of the products to take away from answer i.
    pub in_answers: Matrix,
}

impl MaskTerms {
    /// The products for a scheme with these encoders of its masks. Its `decoding` takes long to
    /// find, and is asked for only if nothing else is known of the scheme.
    pub fn products<'a>(
        &self,
        masks @ [a, _]: &[Matrix; 2],
        decoding: impl FnOnce() -> Option<&'a Decoding>,
    ) -> MaskProducts {
        let field = a.field();
        let diagonal = |in_answers| {
            let left = Matrix::identity(field, a.cols());
            MaskProducts { right: left.clone(), left, in_answers }
        };
        match self {
            Self::NotPrecomputed => of_pairs(masks, &[]),
            Self::Polynomial { exponents, points } => {
                at_workers(masks, &powers(field, points, exponents))
            }
            Self::Pairs(pairs) => of_pairs(masks, pairs),
            Self::Paired => diagonal(Matrix::from_fn(field, a.rows(), a.cols(), |row, _| {
                field.reduce((row == 0).into())
            })),
            Self::StandIn(in_answers) => diagonal(in_answers.clone()),
            Self::Derived => match decoding() {
                Some(decoding) => derived(masks, decoding),
                None => of_pairs(masks, &[]),
            },
        }
    }
}

/// Each pair's coefficient in each worker's answer.
pub(super) fn pair_products([a, b]: &[Matrix; 2], pairs: &[(usize, usize)]) -> Matrix {
    Matrix::from_fn(a.field(), a.rows(), pairs.len(), |row, col| {
        a.field().mul(a.get(row, pairs[col].0), b.get(row, pairs[col].1))
    })
}

/// Every pair of a column of one matrix and a column of the other.
pub(super) fn all_pairs([a, b]: &[Matrix; 2]) -> impl Iterator<Item = (usize, usize)> {
    (0..a.cols()).flat_map(|left| (0..b.cols()).map(move |right| (left, right)))
}

/// One product for each of these pairs of one of A's masks and one of B's.
fn of_pairs(masks: &[Matrix; 2], pairs: &[(usize, usize)]) -> MaskProducts {
    let (left, right): (Vec<_>, Vec<_>) = pairs.iter().copied().unzip();
    let units =
        |masks: &Matrix, chosen| Matrix::identity(masks.field(), masks.cols()).select_rows(chosen);
    let in_answers = pair_products(masks, pairs);
    MaskProducts { left: units(&masks[0], &left), right: units(&masks[1], &right), in_answers }
}

/// One product for each of the first workers whose `values` are independent. The masks' product
/// there determines it at all the others, so the dealer never interpolates.
fn at_workers([a, b]: &[Matrix; 2], values: &Matrix) -> MaskProducts {
    let echelon = Echelon::new(values);
    let basis = echelon.basis();
    let solution = echelon.solve(values).expect("rows lie in their own span");
    let in_answers = columns(&solution, &basis);
    MaskProducts { left: a.select_rows(&basis), right: b.select_rows(&basis), in_answers }
}

/// The cheaper recipe for a scheme given as matrices. A pair can be skipped if every way of
/// decoding cancels it.
fn derived(masks: &[Matrix; 2], Decoding { weights, relations }: &Decoding) -> MaskProducts {
    let pairs: Vec<_> = all_pairs(masks).collect();
    let values = pair_products(masks, &pairs);
    let by_pair = values.transposed();
    let is_missed = |&pair: &usize| {
        let survives = |row| !values.field().dot(row, by_pair.row(pair)).is_zero();
        [weights, relations].iter().any(|rows| (0..rows.rows()).any(|row| survives(rows.row(row))))
    };
    let missed: Vec<_> = (0..pairs.len()).filter(is_missed).map(|pair| pairs[pair]).collect();
    if missed.len() < Echelon::rank_of(&values) {
        of_pairs(masks, &missed)
    } else {
        at_workers(masks, &values)
    }
}
