//! Runs a scheme on blocks of one entry, to see that the matrices which encode, deal and decode
//! belong together. The argument for a family says nothing of a wrong entry in one of them.

use ark_std::rand::SeedableRng;
use num_traits::ToPrimitive;
use rand_chacha::ChaCha8Rng;
use sdmm_algebra::{Field, Matrix, Scalar};

use crate::Side;
use crate::scheme::{Decoding, LinearScheme, Offline, Scheme};
use crate::tables::DegreeTable;

/// A mismatch goes unseen with a chance below 2 to the minus this.
const MISS_BITS: f64 = 64.0;

/// Random blocks and masks for both sides, each as one row.
struct Trial<'a> {
    scheme: &'a Scheme,
    field: Field,
    data: [Matrix; 2],
    masks: [Matrix; 2],
}

/// As many trials as make a miss unlikely in this field. They are the same on every run.
fn trials(scheme: &Scheme) -> impl Iterator<Item = Trial<'_>> {
    let field = scheme.field();
    let linear = scheme.linear();
    let p = field.modulus().to_f64().unwrap_or(f64::MAX);
    // A bilinear form that is not zero vanishes at no more than this share of its arguments.
    let miss = (2.0 - 1.0 / p) / p;
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    (0..(MISS_BITS / -miss.log2()).ceil() as usize).map(move |_| {
        let mut draw = |encoder: &Matrix| Matrix::uniform(field, 1, encoder.cols(), &mut rng);
        let data = linear.data.each_ref().map(&mut draw);
        Trial { scheme, field, data, masks: linear.masks.each_ref().map(draw) }
    })
}

impl Trial<'_> {
    fn row(&self, len: usize, entry: impl Fn(usize) -> Scalar) -> Matrix {
        Matrix::from_fn(self.field, 1, len, |_, col| entry(col))
    }

    fn dot(&self, matrix: &Matrix, row: usize, vector: &Matrix) -> Scalar {
        self.field.dot(matrix.row(row), vector.words())
    }

    fn apply(&self, matrix: &Matrix, vector: &Matrix) -> Matrix {
        self.row(matrix.rows(), |row| self.dot(matrix, row, vector))
    }

    /// The product of the combinations of masks in this row of each matrix.
    fn mask_product(&self, [left, right]: [&Matrix; 2], row: usize) -> Scalar {
        self.field.mul(self.dot(left, row, &self.masks[0]), self.dot(right, row, &self.masks[1]))
    }

    /// Each worker's answer, less what `taken` says for that worker.
    fn answers_less(&self, taken: impl Fn(usize) -> Scalar) -> Matrix {
        let LinearScheme { data, masks, .. } = self.scheme.linear();
        self.row(self.scheme.workers(), |worker| {
            let [a, b] = [0, 1].map(|side| {
                let hidden = self.dot(&masks[side], worker, &self.masks[side]);
                self.field.add(self.dot(&data[side], worker, &self.data[side]), hidden)
            });
            self.field.sub(self.field.mul(a, b), taken(worker))
        })
    }

    /// The blocks of AB, worked out in the clear.
    fn product(&self) -> Matrix {
        let [a, b] = &self.data;
        let partition = self.scheme.partition();
        self.row(partition.outputs(), |output| {
            let terms =
                partition.terms(output).map(|(x, y)| self.field.mul(a.get(0, x), b.get(0, y)));
            terms.fold(Scalar::ZERO, |sum, term| self.field.add(sum, term))
        })
    }
}

/// Whether the decoder gives the product, and every relation among the answers holds.
pub(super) fn decodes(scheme: &Scheme, Decoding { weights, relations }: &Decoding) -> bool {
    let recipe = scheme.linear().mask_products();
    trials(scheme).all(|trial| {
        let dealt = |row| trial.mask_product([&recipe.left, &recipe.right], row);
        let dealt = trial.row(recipe.left.rows(), dealt);
        let answers = trial.answers_less(|worker| trial.dot(&recipe.in_answers, worker, &dealt));
        trial.apply(weights, &answers) == trial.product()
            && trial.apply(relations, &answers).is_zero()
    })
}

/// Whether the answers are the values of the table's polynomial. This needs no decoder, which takes
/// cubic time to find.
pub(super) fn follows(scheme: &Scheme, table: &DegreeTable) -> bool {
    let field = scheme.field();
    let linear = scheme.linear();
    let offline = scheme.offline();
    let unknowns = table.counted_sums(offline.counted());
    trials(scheme).all(|trial| {
        let mut coefficients = Matrix::zeros(field, 1, unknowns.len());
        // The four parts of the two polynomials, each as its coefficients and their exponents.
        let a = (&trial.data[0], &table.alpha_data);
        let r = (&trial.masks[0], &table.alpha_mask);
        let b = (&trial.data[1], &table.beta_data);
        let s = (&trial.masks[1], &table.beta_mask);
        let corner = (offline == Offline::Nothing).then_some((r, s));
        for ((left, alphas), (right, betas)) in [(a, b), (a, s), (r, b)].into_iter().chain(corner) {
            let terms = left.row_scalars(0).flat_map(|x| right.row_scalars(0).map(move |y| (x, y)));
            for ((x, y), sum) in terms.zip(table.sums(alphas, betas)) {
                let at = unknowns.partition_point(|&other| other < sum);
                coefficients.set(0, at, field.add(coefficients.get(0, at), field.mul(x, y)));
            }
        }
        let answers = trial.answers_less(|worker| match corner {
            Some(_) => Scalar::ZERO,
            None => trial.mask_product(Side::BOTH.map(|side| linear.masks(side)), worker),
        });
        trial.apply(&linear.system, &coefficients) == answers
            && trial.apply(&linear.targets, &coefficients) == trial.product()
    })
}
