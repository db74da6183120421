//! What a job gives back.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use sdmm_formats::matrix_files::{Labels, MatrixFile};
use sdmm_phases::audit::JobRecord;
use sdmm_phases::numbers::ErrorBounds;
use sdmm_runtime::Outcome;

use crate::report::JobReport;
use crate::{Matrix, Result};

/// A product and what it cost. It displays as that report, without the entries.
#[derive(Clone, Debug)]
pub struct Product {
    matrix: Matrix,
    pub(crate) report: JobReport,
    /// What the workers received, if the job kept that.
    pub(crate) record: Option<Arc<JobRecord>>,
}

impl Product {
    /// Wraps what the runtime returned. The product takes its labels from `a` and `b`.
    pub(crate) fn new(job: &sdmm_runtime::Job, outcome: Outcome, a: &Matrix, b: &Matrix) -> Self {
        let report = JobReport::new(job, &outcome);
        Self { report, matrix: Matrix::product_of(outcome.product, a, b), record: outcome.record }
    }

    /// The product AB.
    pub fn matrix(&self) -> &Matrix {
        &self.matrix
    }

    /// The product AB, without its report.
    pub fn into_matrix(self) -> Matrix {
        self.matrix
    }

    /// No entry is further than this from the true one. Zero means exact.
    pub fn error_bound(&self) -> f64 {
        self.report.bounds.largest()
    }

    /// A bound for each entry, which for most is far below [`error_bound`](Self::error_bound).
    pub fn error_bounds(&self) -> Bounds {
        let MatrixFile { labels, is_vector, .. } = &self.matrix.0;
        Bounds {
            factors: self.report.bounds.clone(),
            labels: labels.clone(),
            is_vector: *is_vector,
        }
    }

    /// How many workers the scheme has, spares included.
    pub fn workers(&self) -> usize {
        self.report.scheme.workers()
    }

    /// T: how many workers could have pooled what they saw, and learnt nothing.
    pub fn colluders(&self) -> usize {
        self.report.scheme.colluders()
    }

    /// What the user should know, though the product is right.
    pub fn warnings(&self) -> &[String] {
        &self.report.warnings
    }

    /// The workers that could not be reached, failed or answered wrongly. Spares stood in for them.
    pub fn faulty_workers(&self) -> &[usize] {
        &self.report.faulty_workers
    }

    /// The id of the stored bundle that was spent.
    pub fn bundle(&self) -> Option<&str> {
        self.report.bundle.as_deref()
    }

    /// What `sdmm multiply --json` prints.
    pub fn to_json(&self) -> String {
        self.report.json().to_string()
    }
}

impl fmt::Display for Product {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report.text())
    }
}

/// How far each entry of a [`Product`] can be from the true one. It holds a few numbers for each
/// row and column, and works a bound out when asked.
///
/// ```
/// use sdmm::{Job, Matrix};
///
/// let x = Matrix::from_floats(2, 2, vec![1e6 / 3.0, 0.1, 1e6 / 7.0, 0.03])?;
/// let product = Job::new().multiply(&x.transposed(), &x)?;
/// assert!(product.error_bound() > 1.0 && product.error_bounds().at(1, 1) < 1e-9);
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Bounds {
    factors: ErrorBounds,
    labels: Labels,
    is_vector: bool,
}

impl Bounds {
    /// The bound of one entry, counted from 0.
    ///
    /// # Panics
    ///
    /// If the product has no such entry.
    pub fn at(&self, row: usize, col: usize) -> f64 {
        assert!(row < self.factors.rows() && col < self.factors.cols(), "there is no such entry");
        self.factors.at(row, col)
    }

    /// Every entry's error is at most 10^−digits of the Euclidean norms of its row of A and its
    /// column of B, multiplied. `None` if the product is exact.
    pub fn digits(&self) -> Option<u32> {
        self.factors.digits()
    }

    /// Every bound, with the product's shape and labels.
    pub fn to_matrix(&self) -> Matrix {
        Matrix(MatrixFile {
            labels: self.labels.clone(),
            is_vector: self.is_vector,
            ..self.factors.to_matrix().into()
        })
    }

    /// Writes every bound to a file, as [`Matrix::write`] does.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        self.to_matrix().write(path)
    }
}
