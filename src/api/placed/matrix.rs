//! A placed matrix, its products and their bundles.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use sdmm_phases::audit::JobRecord;
use sdmm_phases::numbers::Direction;
use sdmm_phases::numbers::placed::Held;
use sdmm_runtime::placed::{PlacedStock, Released, Resident, Sent, replacement_warnings};
use sdmm_storage::handle::Labels;
use serde_json::Value;

use crate::api::cautions::Work;
use crate::api::matrix::aligned;
use crate::error::Result;
use crate::report::placed;
use crate::{Client, Job, Matrix, Product, Refill};

/// A matrix that the workers hold in shares. A product by it costs the user only the other operand
/// and the answers.
///
/// Clones stand for the same shares, and follow each other's changes. So does every process that has
/// the same handle open. Remote workers keep the shares until [`Placed::release`], or until their
/// lease runs out.
///
/// ```
/// use sdmm::{Client, Job, Matrix, Scheme};
///
/// let a = Matrix::from_integers(3, 2, vec![1, 2, 3, 4, 5, 6])?;
/// let placed = Client::new().place(&Job::new().scheme(Scheme::new().colluders(2)), &a)?;
/// let ones = |rows| Matrix::from_integers(rows, 1, vec![1; rows]);
/// assert_eq!(placed.multiply(&ones(2)?)?.matrix().as_integers(), Some(&[3, 7, 11][..]));
/// assert_eq!(placed.transposed().multiply(&ones(3)?)?.matrix().as_integers(), Some(&[9, 12][..]));
/// placed.release()?;
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone)]
pub struct Placed {
    pub(super) client: Client,
    pub(super) job: Job,
    pub(super) resident: Arc<Resident>,
    /// What placing cost, if this process did it.
    pub(super) placing: Option<Arc<Sent>>,
    /// What [`Placed::save`] has had to say.
    pub(super) saving_warnings: Arc<Mutex<Vec<String>>>,
    pub(super) direction: Direction,
}

/// A row that stands for a matrix with these labels, and `b` with its rows matched to them.
fn matched(labels: &Labels, direction: Direction, b: &Matrix) -> Result<(Matrix, Vec<String>)> {
    let inner = if direction == Direction::Forward { &labels.cols } else { &labels.rows };
    let Some(inner) = inner.as_ref().filter(|_| b.0.labels.rows.is_some()) else {
        return Ok((b.clone(), vec![]));
    };
    let mut outline = Matrix::from_integers(1, inner.len(), vec![0; inner.len()])?;
    outline.0.labels.cols = Some(inner.clone());
    let ([_, b], warnings) = aligned(&outline, b)?;
    Ok((b, warnings))
}

impl Placed {
    pub(super) fn new(
        client: &Client,
        job: Job,
        resident: Resident,
        placing: Option<Sent>,
    ) -> Self {
        Self {
            client: client.clone(),
            job,
            resident: Arc::new(resident),
            placing: placing.map(Arc::new),
            saving_warnings: Arc::default(),
            direction: Direction::Forward,
        }
    }

    pub(super) fn session(&self) -> Result<sdmm_runtime::Session> {
        self.client.session(&self.job.session)
    }

    fn size(&self) -> (usize, usize) {
        self.resident.last_matrix().map_or((0, 0), |matrix| matrix.placement.size(self.direction))
    }

    /// The number of rows, as it is now.
    pub fn rows(&self) -> usize {
        self.size().0
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.size().1
    }

    /// The id by which workers list it, in hexadecimal. Sharing it again gives it a new one.
    pub fn id(&self) -> Result<String> {
        Ok(placed::id_text(self.resident.matrix()?.location.id()))
    }

    /// Whether it was placed as decimals, so that every product by it is floats.
    pub fn is_decimal(&self) -> bool {
        let held = self.resident.last_matrix().map(|matrix| matrix.placement.numbers().held());
        matches!(held, Some(Held::Decimals | Held::WholeDecimals))
    }

    /// The matrix's transpose, on the same shares.
    #[must_use]
    pub fn transposed(&self) -> Self {
        Self { direction: self.direction.reversed(), ..self.clone() }
    }

    /// The same matrix, with other options for its products, such as a tolerance.
    #[must_use]
    pub fn with_job(&self, change: impl FnOnce(Job) -> Job) -> Self {
        let same = self.clone();
        Self { job: change(same.job), ..same }
    }

    /// This matrix times `b`: right within its error bound, or refused.
    pub fn multiply(&self, b: &Matrix) -> Result<Product> {
        let order = self.job.order()?;
        let session = self.session()?;
        let (b, warnings) = matched(&self.resident.matrix()?.labels, self.direction, b)?;
        let outputs = &self.job.outputs;
        outputs.check_room(self.rows(), b.cols())?;
        let kept_shares =
            outputs.transcript.as_ref().map(|_| session.fetch_shares(&self.resident, &order));
        let kept_shares = kept_shares.transpose()?.unwrap_or_default();
        let options = self.job.number_options();
        let mut done = session.multiply_placed(
            &self.resident,
            &order,
            self.direction,
            b.numbers(),
            options,
        )?;
        done.outcome.warnings.extend(warnings);

        let Labels { rows, cols } = &*done.matrix.labels;
        let mut outline = Matrix::from_integers(1, 1, vec![0])?;
        outline.0.labels.rows =
            if self.direction == Direction::Forward { rows } else { cols }.clone();
        let mut product = Product::new(&done.job, done.outcome, &outline, &b);
        outputs.write_kept_shares(kept_shares, &mut product)?;
        outputs.write(product)
    }

    fn stock(&self, columns: usize) -> Result<Arc<PlacedStock>> {
        Ok(Arc::new(PlacedStock {
            resident: self.resident.clone(),
            job: self.job.order()?,
            direction: self.direction,
            columns,
            options: self.job.number_options(),
            gate: self.job.session.gate,
        }))
    }

    /// Deals `count` bundles into the store that the matrix was placed with, each for one product
    /// in this direction with up to this many `columns`. Returns their ids.
    pub fn precompute(&self, columns: usize, count: usize) -> Result<Vec<String>> {
        Ok(self.session()?.precompute_placed(self.stock(columns)?, count)?)
    }

    /// [`Placed::precompute`], with its report as text and as JSON.
    pub(crate) fn precompute_reported(
        &self,
        columns: usize,
        count: usize,
    ) -> Result<(String, Value)> {
        let started = Instant::now();
        let ids = self.precompute(columns, count)?;
        let seconds = started.elapsed().as_secs_f64();
        let stock = self.stock(columns)?;
        Ok(placed::dealt_for(
            &*self.resident.matrix()?,
            &stock,
            stock.bundle_bytes()?,
            &ids,
            seconds,
        ))
    }

    /// Keeps `count` such bundles in the store, in the background. It follows the matrix through
    /// appends and new sharings, which destroy the bundles that were dealt before.
    pub fn refill(&self, columns: usize, count: usize) -> Result<Refill> {
        Self { client: Client::new(), ..self.clone() }.refill_telling(columns, count, |_| ())
    }

    /// [`Placed::refill`] on this matrix's own client, whose products then wait for their bundles.
    /// `on_dealt` is told each new bundle's id.
    pub(crate) fn refill_telling(
        &self,
        columns: usize,
        count: usize,
        on_dealt: impl Fn(&str) + Send + Sync + 'static,
    ) -> Result<Refill> {
        let session = self.session()?;
        session.refill_placed(self.stock(columns)?, count, Arc::new(on_dealt))?;
        Ok(Refill(session))
    }

    /// Writes a handle that only its owner can read. It opens as the matrix that was placed, never as
    /// its transpose. Guard it as the matrix itself: it gives exact products with a few vectors.
    ///
    /// The first file that a matrix is saved to, or was opened from, is kept up to date as the matrix
    /// changes. Any other is a copy, which the next change makes stale.
    pub fn save(&self, handle: impl AsRef<Path>) -> Result<()> {
        let inherited = self.session()?.save(&self.resident, handle.as_ref())?;
        let mut warnings = self.saving_warnings.lock().unwrap_or_else(PoisonError::into_inner);
        warnings.extend(replacement_warnings(&inherited));
        Ok(())
    }

    /// Frees the shares, destroys any stored masks, and returns how many workers still had a share.
    ///
    /// If anything may remain, the error names it, and it is safe to call this again.
    pub fn release(&self) -> Result<usize> {
        Ok(self.release_reported()?.shares)
    }

    /// [`Placed::release`], with its warnings.
    pub(crate) fn release_reported(&self) -> Result<Released> {
        Ok(self.session()?.release(&self.resident, &self.job.job)?)
    }

    /// Fails if the file that it was opened from has been moved, or holds another matrix now.
    pub(crate) fn check_handle(&self) -> Result<()> {
        Ok(self.resident.check_file()?)
    }

    /// What the user should know of the placing, or of the options that it was opened with, and then
    /// of saving it.
    pub fn warnings(&self) -> Vec<String> {
        let first = match &self.placing {
            Some(placing) => placing.warnings.clone(),
            None => self.job.idle_options(Work::PlacedProduct),
        };
        [first, self.saving_warnings.lock().unwrap_or_else(PoisonError::into_inner).clone()]
            .concat()
    }

    /// What `sdmm place --json` prints.
    pub fn to_json(&self) -> String {
        self.report().1.to_string()
    }

    /// The report of its placing, as text and as JSON.
    pub(crate) fn report(&self) -> (String, Value) {
        let matrix = self.resident.last_matrix();
        placed::placed(matrix.as_deref(), self.placing.as_deref(), &self.warnings())
    }

    /// What the workers received when it was placed, if the job kept that.
    pub(crate) fn record(&self) -> Option<Arc<JobRecord>> {
        self.placing.as_ref()?.records.first().cloned()
    }
}

impl fmt::Display for Placed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report().0)
    }
}

impl fmt::Debug for Placed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(matrix) = self.resident.last_matrix() else {
            return f.write_str("Placed(no matrix)");
        };
        write!(f, "Placed({}x{}, {})", self.rows(), self.cols(), matrix.placement.geometry().scheme)
    }
}
