//! What a coalition can compute in principle, from the scheme alone.

use sdmm_algebra::{Echelon, Field, Matrix, Scalar};
use serde::{Serialize, Serializer};

use crate::Side;
use crate::scheme::Scheme;

/// A combination of some workers' shares in which the masks cancel.
#[derive(Clone, Debug, Serialize)]
pub struct Witness {
    pub side: Side,
    pub workers: Vec<usize>,
    /// A coefficient for each of `workers`.
    #[serde(serialize_with = "as_strings")]
    pub combination: Vec<Scalar>,
    /// What is left: a coefficient for each data block.
    #[serde(serialize_with = "as_strings")]
    pub reveals: Vec<Scalar>,
}

fn as_strings<S: Serializer>(scalars: &[Scalar], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(scalars.iter().map(Scalar::to_string))
}

impl Witness {
    /// A basis of the combinations that cancel the masks, those that reveal independent
    /// combinations of data first, and how many of those there are.
    pub fn all(side: Side, data: &Matrix, masks: &Matrix, workers: &[usize]) -> (Vec<Self>, usize) {
        let kernel = Echelon::new(&masks.select_rows(workers)).left_kernel();
        let revealed = kernel.multiply(&data.select_rows(workers), 1);
        let telling = Echelon::new(&revealed).basis();
        let rows =
            telling.iter().copied().chain((0..kernel.rows()).filter(|row| !telling.contains(row)));
        let witness = |row| Self {
            side,
            workers: workers.to_vec(),
            combination: kernel.row_scalars(row).collect(),
            reveals: revealed.row_scalars(row).collect(),
        };
        (rows.map(witness).collect(), telling.len())
    }

    /// The most telling witness for these workers, if their masks are dependent.
    pub(super) fn find(scheme: &Scheme, side: Side, workers: &[usize]) -> Option<Self> {
        let linear = scheme.linear();
        Self::all(side, linear.data(side), linear.masks(side), workers).0.into_iter().next()
    }

    /// Whether any data is left once the masks have cancelled.
    pub fn reveals_data(&self) -> bool {
        self.reveals.iter().any(|coefficient| !coefficient.is_zero())
    }

    /// The witness in writing, such as `-1·share[0] + 1·share[4] = 4·A[1] - 7·A[2]`.
    pub fn equation(&self, scheme: &Scheme) -> String {
        let field = scheme.field();
        let partition = scheme.partition();
        let shares = sum_of(field, &self.combination, |at| format!("share[{}]", self.workers[at]));
        let blocks = sum_of(field, &self.reveals, |block| partition.name(self.side, block));
        format!("{shares} = {blocks}")
    }
}

/// A combination in writing. Each coefficient is the whole number nearest to zero that it stands
/// for.
fn sum_of(field: Field, coefficients: &[Scalar], name: impl Fn(usize) -> String) -> String {
    const SHOWN: usize = 12;
    let term = |(index, &coefficient): (usize, &Scalar)| {
        let plus = coefficient.to_biguint();
        let minus = field.neg(coefficient).to_biguint();
        let (sign, size) = if minus < plus { ('-', minus) } else { ('+', plus) };
        format!(" {sign} {size}·{}", name(index))
    };
    let used = coefficients.iter().enumerate().filter(|(_, coefficient)| !coefficient.is_zero());
    let mut terms: Vec<String> = used.map(term).collect();
    if terms.len() > SHOWN {
        terms.splice(SHOWN - 1..terms.len() - 1, [" + …".to_string()]);
    }
    match terms.concat().split_at_checked(" + ".len()) {
        Some((" + ", rest)) => rest.into(),
        Some((_, rest)) => format!("-{rest}"),
        None => "0".into(),
    }
}
