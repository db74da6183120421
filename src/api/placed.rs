//! Matrices that stay with the workers.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use sdmm_phases::audit::JobRecord;
use sdmm_phases::numbers::placed::Held;
use sdmm_runtime::placed::{PartReader, Placing, Resident};
use sdmm_schemes::Shape;
pub(crate) use sdmm_storage::handle::{Handle, is_handle};
use serde_json::Value;

use super::cautions::Work;
use super::matrix::aligned;
use super::options::Optionally;
use super::reading::{MatrixParts, Orientation};
use crate::error::{Error, Result};
use crate::report::placed;
use crate::{Client, Cluster, Job, Matrix, Product, ReadOptions, Store};

/// A matrix that the workers hold in shares. A product by it costs the user only the other operand
/// and the answers.
///
/// Clones stand for the same shares. Remote workers keep those until [`Placed::release`], or until
/// their lease runs out.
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
    client: Client,
    job: Job,
    resident: Arc<Resident>,
    placing: Option<Arc<Placing>>,
    is_transposed: bool,
    /// What was skipped or assumed while its file was read.
    notes: Vec<String>,
}

impl Client {
    /// Sends each worker its share of `a`. The job's options then hold for every product. With a
    /// store, fewer workers are needed, and each product spends a bundle from
    /// [`Placed::precompute`].
    pub fn place(&self, job: &Job, a: &Matrix) -> Result<Placed> {
        self.place_opened(job, MatrixParts::of(a.clone()))
    }

    /// [`Client::place`] for a file. A `.npy`, safetensors or Parquet file is read in bands, and may
    /// be of any size.
    pub fn place_file(&self, job: &Job, path: impl AsRef<Path>) -> Result<Placed> {
        self.place_file_with(job, path, &ReadOptions::new())
    }

    /// [`Client::place_file`], with options for reading. What was skipped or assumed in the file is
    /// among the [`Placed::warnings`].
    pub fn place_file_with(
        &self,
        job: &Job,
        path: impl AsRef<Path>,
        reading: &ReadOptions,
    ) -> Result<Placed> {
        let path = path.as_ref();
        let parts = reading.clone().numbers(job.numbers).open_parts(path, Orientation::AsStored)?;
        let notes = parts.notes.iter().map(|note| format!("{}: {note}", path.display()));
        Ok(Placed { notes: notes.collect(), ..self.place_opened(job, parts)? })
    }

    /// [`Client::place`] for a matrix in memory or in an open file.
    pub(crate) fn place_opened(&self, job: &Job, parts: MatrixParts) -> Result<Placed> {
        let MatrixParts { rows, cols, labels, mut read, .. } = parts;
        let read = Box::new(move |rows, cols| Ok(read(rows, cols)?));
        self.place_source(job, PartReader { rows, cols, labels: [labels.rows, labels.cols], read })
    }

    /// [`Client::place`] for a matrix that need not fit in memory. `read` is asked, on any thread
    /// and up to twice, for the entries in some rows and columns. If it returns `None`, placing
    /// ends as interrupted.
    pub fn place_parts(
        &self,
        job: &Job,
        (rows, cols): (usize, usize),
        mut read: impl FnMut(Range<usize>, Range<usize>) -> Option<Matrix> + Send + 'static,
    ) -> Result<Placed> {
        let read = Box::new(move |rows, cols| {
            read(rows, cols).map(|part| part.0.matrix).ok_or(sdmm_runtime::Error::Interrupted)
        });
        self.place_source(job, PartReader { rows, cols, labels: [None, None], read })
    }

    fn place_source(&self, job: &Job, source: PartReader) -> Result<Placed> {
        Shape::new(source.rows, source.cols, 1)?;
        let order = job.for_placing()?.order()?;
        let numbers = (job.numbers.0, job.tolerance);
        let (resident, placing) = self.session(&job.session)?.place(&order, source, numbers)?;
        let placed = Placed::new(self, job.clone(), resident, Some(placing));
        if let Some(store) = &order.store {
            let colluders = placed.resident.geometry().scheme.colluders();
            sdmm_runtime::note_colluders_placed(store, colluders)
                .inspect_err(|_| drop(placed.release()))?;
        }
        Ok(placed)
    }

    /// Finds what would refuse the placing of a matrix of this size, and returns its scheme.
    pub(crate) fn rehearse_placing(
        &self,
        job: &Job,
        size: (usize, usize),
    ) -> Result<Arc<sdmm_schemes::scheme::Scheme>> {
        Ok(self.session(&job.session)?.geometry(&job.for_placing()?.order()?, None, size)?.scheme)
    }

    /// Opens what [`Placed::save`] wrote. The handle knows its cluster file and its store; the job
    /// may name them if they have moved. A product is refused if the job asks for a higher T.
    pub fn open_placed(&self, job: &Job, handle: impl AsRef<Path>) -> Result<Placed> {
        let resident = Resident::open(handle.as_ref())?;
        let whereabouts = &resident.handle.whereabouts;
        let cluster = whereabouts.cluster.as_ref().filter(|_| job.job.cluster.is_none());
        let store = whereabouts.store.as_ref().filter(|_| job.job.store.is_none());
        let (cluster, store) =
            (cluster.map(Cluster::read).transpose()?, store.map(Store::open).transpose()?);
        let job = job.clone().with(cluster.as_ref(), Job::cluster).with(store.as_ref(), Job::store);
        Ok(Placed::new(self, job, resident, None))
    }
}

impl Placed {
    fn new(client: &Client, job: Job, resident: Resident, placing: Option<Placing>) -> Self {
        Self {
            client: client.clone(),
            job,
            resident: Arc::new(resident),
            placing: placing.map(Arc::new),
            is_transposed: false,
            notes: vec![],
        }
    }

    /// Refuses a job that asks for more than the matrix was placed with.
    fn order(&self) -> Result<sdmm_runtime::Job> {
        let (order, scheme) = (self.job.order()?, &self.resident.geometry().scheme);
        if order.choice.accepts(scheme) {
            return Ok(order);
        }
        Err(Error::input(format!(
            "the matrix was placed with a scheme ({scheme}) that offers less than this job or its \
             cluster asks for; place it again"
        )))
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        let (rows, cols) = self.resident.geometry().size();
        if self.is_transposed { cols } else { rows }
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        let (rows, cols) = self.resident.geometry().size();
        if self.is_transposed { rows } else { cols }
    }

    /// Whether it was placed as decimals, so that every product by it is floats.
    pub fn is_decimal(&self) -> bool {
        matches!(self.resident.handle.placement.held(), Held::Decimals | Held::WholeDecimals)
    }

    /// Its transpose, on the same shares.
    #[must_use]
    pub fn transposed(&self) -> Self {
        Self { is_transposed: !self.is_transposed, ..self.clone() }
    }

    /// The same matrix, with other options for its products, such as a tolerance.
    #[must_use]
    pub fn with_job(&self, change: impl FnOnce(Job) -> Job) -> Self {
        let same = self.clone();
        Self { job: change(same.job), ..same }
    }

    /// This matrix times `b`: right within its error bound, or refused.
    pub fn multiply(&self, b: &Matrix) -> Result<Product> {
        let (order, job) = (self.order()?, &self.job);
        let (outline, b, warnings) = self.matched(b)?;
        let (session, numbers) =
            (self.client.session(&job.session)?, (job.numbers.0, job.tolerance));
        let mut outcome =
            session.apply(&self.resident, &order, self.is_transposed, b.numbers(), numbers)?;
        outcome.warnings.extend(warnings);
        job.outputs.write(Product::new(&order, outcome, &outline, &b))
    }

    /// A row that stands for this matrix and has its labels, and `b` matched to those.
    fn matched(&self, b: &Matrix) -> Result<(Matrix, Matrix, Vec<String>)> {
        let [rows, cols] = self.resident.handle.whereabouts.labels.clone();
        let (rows, cols) = if self.is_transposed { (cols, rows) } else { (rows, cols) };
        let width = cols.as_ref().map_or(1, Vec::len);
        let mut outline = Matrix::from_integers(1, width, vec![0; width])?;
        outline.0.labels.cols = cols;
        let ([_, b], warnings) = aligned(&outline, b)?;
        outline.0.labels.rows = rows;
        Ok((outline, b, warnings))
    }

    /// Deals `count` bundles into the store that the matrix was placed with, each for one product
    /// in this direction with up to this many `columns`. Returns their ids.
    pub fn precompute(&self, columns: usize, count: usize) -> Result<Vec<String>> {
        let session = self.client.session(&self.job.session)?;
        Ok(session.deal_for(&self.resident, &self.order()?, self.is_transposed, columns, count)?)
    }

    pub(crate) fn precompute_reported(
        &self,
        columns: usize,
        count: usize,
    ) -> Result<(String, Value)> {
        let (started, ids) = (Instant::now(), self.precompute(columns, count)?);
        let seconds = started.elapsed().as_secs_f64();
        Ok(placed::dealt_for(self.resident.geometry(), self.is_transposed, columns, &ids, seconds))
    }

    /// Writes a handle that only its owner can read. It opens as the matrix that was placed, never
    /// as its transpose. It is secret: it holds a sketch of the matrix.
    pub fn save(&self, handle: impl AsRef<Path>) -> Result<()> {
        Ok(self.resident.save(handle.as_ref())?)
    }

    /// Frees the shares, destroys any stored masks, and returns how many workers still had a share.
    pub fn release(&self) -> Result<usize> {
        Ok(self.client.session(&self.job.session)?.release(&self.resident, &self.job.job)?)
    }

    /// What the user should know of the placing, or of the options that it was opened with.
    pub fn warnings(&self) -> Vec<String> {
        let Some(placing) = &self.placing else {
            return self.job.idle_options(Work::PlacedProduct);
        };
        let cautions = self.job.cautions(Work::Placing, &self.resident.geometry().scheme);
        [self.notes.clone(), placing.traffic.warnings(), cautions].concat()
    }

    /// What `sdmm place --json` prints.
    pub fn to_json(&self) -> String {
        self.report().1.to_string()
    }

    pub(crate) fn report(&self) -> (String, Value) {
        placed::placed(self.resident.geometry(), self.placing.as_deref(), &self.warnings())
    }

    /// What the workers received when it was placed, if the job kept that.
    pub(crate) fn record(&self) -> Option<Arc<JobRecord>> {
        self.placing.as_ref()?.record.clone()
    }
}

impl fmt::Display for Placed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.report().0)
    }
}

impl fmt::Debug for Placed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Placed({}x{}, {})", self.rows(), self.cols(), self.resident.geometry().scheme)
    }
}
