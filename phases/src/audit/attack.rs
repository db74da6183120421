//! What a coalition can compute: in principle from the scheme, and in fact from its views.

use std::fmt;
use std::sync::Arc;

use sdmm_algebra::{Echelon, Matrix, Scalar};
use serde::{Serialize, Serializer};

use crate::online::{Blocks, View};
use crate::scheme::Scheme;
use crate::{Error, Side};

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
    fn all(scheme: &Scheme, side: Side, workers: &[usize]) -> (Vec<Self>, usize) {
        let linear = scheme.linear();
        let kernel = Echelon::new(&linear.masks(side).select_rows(workers)).left_kernel();
        let revealed = kernel.multiply(&linear.data(side).select_rows(workers), 1);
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

    pub(super) fn find(scheme: &Scheme, side: Side, workers: &[usize]) -> Option<Self> {
        Self::all(scheme, side, workers).0.into_iter().next()
    }

    pub fn reveals_data(&self) -> bool {
        self.reveals.iter().any(|coefficient| !coefficient.is_zero())
    }
}

fn sum_of(coefficients: &[Scalar], name: impl Fn(usize) -> String) -> String {
    const SHOWN: usize = 12;
    let used = coefficients.iter().enumerate().filter(|(_, coefficient)| !coefficient.is_zero());
    let mut terms: Vec<String> =
        used.map(|(index, coefficient)| format!("{coefficient}·{}", name(index))).collect();
    if terms.len() > SHOWN {
        terms.splice(SHOWN - 1..terms.len() - 1, ["…".to_string()]);
    }
    if terms.is_empty() { "0".into() } else { terms.join(" + ") }
}

impl fmt::Display for Witness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shares = sum_of(&self.combination, |index| format!("share[{}]", self.workers[index]));
        write!(f, "{shares} = {}", sum_of(&self.reveals, |block| format!("{}[{block}]", self.side)))
    }
}

/// What every worker of one job received, and the inputs to judge it against.
#[derive(Debug)]
pub struct JobRecord {
    pub scheme: Arc<Scheme>,
    pub inputs: Blocks,
    /// `None` for a worker that never got its shares.
    pub views: Vec<Option<View>>,
}

impl JobRecord {
    pub(super) fn share(&self, worker: usize, side: Side) -> Result<&Matrix, Error> {
        let view = self.views.get(worker).and_then(Option::as_ref);
        view.map(|view| view.share(side)).ok_or_else(|| {
            let last = self.views.len() - 1;
            Error::Input(format!(
                "worker {worker} has no view of this job; name working ones, from 0 to {last}"
            ))
        })
    }

    pub(super) fn check_alike(records: &[Arc<Self>]) -> Result<&Self, Error> {
        let first = records
            .first()
            .ok_or_else(|| Error::Input("there is no job to examine; multiply first".into()))?;
        if records
            .iter()
            .all(|other| other.scheme == first.scheme && other.inputs.layout == first.inputs.layout)
        {
            return Ok(first);
        }
        Err(Error::Input("the jobs differ in scheme or shape; name jobs that are alike".into()))
    }

    fn on_inputs(&self, witness: &Witness) -> Matrix {
        let (inputs, side, mut scratch) = (&self.inputs, witness.side, Vec::new());
        let (rows, cols) = inputs.layout.share(side);
        let mut value = Matrix::zeros(inputs.field, rows, cols);
        let blocks = inputs.stretch(side, 0..inputs.block_words(side), &mut scratch);
        inputs.field.combine(witness.reveals.iter().copied().zip(blocks), value.words_mut());
        value
    }

    fn on_views(&self, witness: &Witness) -> Result<Matrix, Error> {
        let shares: Result<Vec<_>, _> =
            witness.workers.iter().map(|&worker| self.share(worker, witness.side)).collect();
        Ok(Matrix::combination(witness.combination.iter().copied().zip(shares?)))
    }
}

/// A combination of data blocks that a coalition computed from its views alone.
#[derive(Debug)]
pub struct Leak {
    pub witness: Witness,
    /// The job, or the two jobs whose difference it is, by position among those attacked.
    pub job: usize,
    pub minus_job: Option<usize>,
    pub value: Matrix,
}

/// Pools the views of `workers`. They try every combination that cancels the masks of one job,
/// and the difference of each share between two jobs. A try is a leak if the true inputs bear it out.
pub fn attack(records: &[Arc<JobRecord>], workers: &[usize]) -> Result<Vec<Leak>, Error> {
    let scheme = &JobRecord::check_alike(records)?.scheme;
    let minus_one = scheme.field().neg(Scalar::ONE);
    let difference =
        |x: &Matrix, y: &Matrix| Matrix::combination([(Scalar::ONE, x), (minus_one, y)]);
    workers.iter().try_for_each(|&worker| records[0].share(worker, Side::A).map(drop))?;
    let mut leaks = Vec::new();
    for side in Side::BOTH {
        let (witnesses, telling) = Witness::all(scheme, side, workers);
        for (job, record) in records.iter().enumerate() {
            for witness in &witnesses[..telling] {
                let value = record.on_views(witness)?;
                if value == record.on_inputs(witness) {
                    leaks.push(Leak { witness: witness.clone(), job, minus_job: None, value });
                }
            }
            for ((later, other), &worker) in records
                .iter()
                .enumerate()
                .skip(job + 1)
                .flat_map(|x| workers.iter().map(move |w| (x, w)))
            {
                let reveals = scheme.linear().data(side).row_scalars(worker).collect();
                let witness = Witness {
                    side,
                    workers: vec![worker],
                    combination: vec![Scalar::ONE],
                    reveals,
                };
                let value = difference(&record.on_views(&witness)?, &other.on_views(&witness)?);
                if value == difference(&record.on_inputs(&witness), &other.on_inputs(&witness)) {
                    leaks.push(Leak { witness, job, minus_job: Some(later), value });
                }
            }
        }
    }
    Ok(leaks)
}
