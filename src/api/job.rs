//! How to multiply.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use sdmm_phases::numbers::{NumberMode, NumberOptions, Operands};
use sdmm_phases::offline::{InsecureFlaw, MaskSource};
pub(crate) use sdmm_runtime::Behaviour;
use sdmm_runtime::SessionOptions;
use sdmm_schemes::proof::Gate;
use sdmm_schemes::{Shape, scheme};

use super::options::Optionally;
use super::outputs::Outputs;
use crate::error::{Error, Result};
use crate::{Client, Cluster, Matrix, Product, Scheme, Store};

/// Multiplies with a small scheme, on workers in this process.
pub fn multiply(a: &Matrix, b: &Matrix) -> Result<Product> {
    Job::new().multiply(a, b)
}

/// How entries are understood. It parses from the names that `--numbers` takes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Numbers(pub(crate) NumberMode);

impl Numbers {
    /// Integers if every entry is one, else decimals.
    pub const AUTO: Self = Self(NumberMode::Auto);
    /// Exact, or refused.
    pub const INTEGER: Self = Self(NumberMode::Integer);
    /// Fixed point, with an error bound.
    pub const DECIMAL: Self = Self(NumberMode::Decimal);
    /// Residues in [0, p), in and out.
    pub const MODULAR: Self = Self(NumberMode::Modular);
}

impl FromStr for Numbers {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Ok(Self(text.parse()?))
    }
}

/// How to multiply. One `Job` can run any number of products, each on a bundle of its own.
///
/// [`Job::multiply`] blocks, and runs its actors on threads of its own. So it works inside a
/// tokio program, where `spawn_blocking` is the place for it.
///
/// ```
/// use sdmm::{Job, Matrix, Scheme};
///
/// let a = Matrix::from_floats(1, 2, vec![0.5, 0.25])?;
/// let job = Job::new().scheme(Scheme::new().colluders(2).spare(1)).tolerance(1e-9);
/// assert_eq!(job.multiply(&a, &a.transposed())?.matrix().to_floats(), [0.3125]);
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Job {
    pub(super) scheme: Scheme,
    /// The store, the cluster and the rest of what the runtime takes. [`Job::order`] adds the
    /// scheme.
    pub(super) job: sdmm_runtime::Job,
    pub(crate) numbers: Numbers,
    pub(super) tolerance: Option<f64>,
    pub(super) digits: Option<u32>,
    pub(super) outputs: Outputs,
    /// The gate, the source of masks, and the callbacks for progress and interruption.
    pub(super) session: SessionOptions,
}

impl Job {
    /// A job that deals its masks as it runs, on workers in this process.
    pub fn new() -> Self {
        Self::default()
    }

    /// The scheme to plan or, with a store, what the bundle's scheme must offer.
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme, ..self }
    }

    /// Spends a stored bundle that fits, and fails if there is none.
    pub fn store(mut self, store: &Store) -> Self {
        self.job.store = Some(store.0.clone());
        self
    }

    /// Runs on remote workers.
    pub fn cluster(mut self, cluster: &Cluster) -> Self {
        self.job.cluster = Some(cluster.0.clone());
        self
    }

    /// The longest to wait for the workers. The default is a minute, and more for large jobs.
    pub fn timeout(mut self, timeout: Duration) -> Self {
        self.job.timeout = Some(timeout);
        self
    }

    /// How entries are understood.
    pub fn numbers(self, numbers: Numbers) -> Self {
        Self { numbers, ..self }
    }

    /// The job for all that follows the placing of a matrix. The handle has the scheme and the
    /// demands from then on, and sharing again may change them.
    pub(crate) fn after_placing(self) -> Self {
        Self { scheme: Scheme::new(), tolerance: None, digits: None, ..self }
    }

    /// The largest [`Product::error_bound`] to accept.
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance: Some(tolerance), ..self }
    }

    /// The fewest digits, from 1 to 14, that a product's error bounds may report. A field that is
    /// left open is chosen to give them, and a placed matrix splits its operands as they need.
    ///
    /// ```
    /// use sdmm::{Job, Matrix};
    ///
    /// let a = Matrix::from_floats(1, 2, vec![0.1, 0.7])?;
    /// let product = Job::new().digits(12).multiply(&a, &a.transposed())?;
    /// assert!(product.error_bounds().digits() >= Some(12));
    /// # Ok::<(), sdmm::Error>(())
    /// ```
    pub fn digits(self, digits: u32) -> Self {
        Self { digits: Some(digits), ..self }
    }

    /// Ends the job early once `stop` returns true. It is asked on the calling thread about 20
    /// times a second. A bundle whose shares have started to leave stays spent.
    pub fn interrupt_when(mut self, stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        self.session.interrupt = Some(Arc::new(stop));
        self
    }

    /// Runs even on a scheme that leaks, or is not proved private.
    pub fn insecure_skip_audit(mut self) -> Self {
        self.session.gate = Gate::InsecureSkipProof;
        self
    }

    /// The most coalitions to examine for a proof, where the scheme's structure gives none.
    pub fn budget(mut self, coalitions: u64) -> Self {
        if let Gate::Prove { budget } = &mut self.session.gate {
            *budget = coalitions;
        }
        self
    }

    /// Reports progress: `tell` hears, on any thread, the name of a stage, how much of it is done
    /// and out of how much.
    pub fn on_progress(mut self, tell: impl Fn(&str, u64, u64) + Send + Sync + 'static) -> Self {
        self.session.progress = Some(Arc::new(tell));
        self
    }

    /// Also writes the product to this file, which is checked before any bundle is spent.
    pub fn output(mut self, file: impl Into<PathBuf>) -> Self {
        self.outputs.product = Some(file.into());
        self
    }

    /// Writes [`Product::error_bounds`] to this file, in any format that the product may have.
    pub fn bounds(mut self, path: impl Into<PathBuf>) -> Self {
        self.outputs.bounds = Some(path.into());
        self
    }

    /// Writes what each worker received into this folder. Together the files reveal the inputs.
    pub fn transcript(mut self, folder: impl Into<PathBuf>) -> Self {
        self.outputs.transcript = Some(folder.into());
        self
    }

    /// [`Client::multiply`], on a client of its own.
    pub fn multiply(&self, a: &Matrix, b: &Matrix) -> Result<Product> {
        Client::new().multiply(self, a, b)
    }

    /// Deals with this flaw, if there is one, to show what it gives away.
    pub(crate) fn insecure_dealer(mut self, flaw: Option<InsecureFlaw>) -> Result<Self> {
        if let Some(flaw) = flaw {
            self.session.masks = MaskSource::insecure(flaw)?;
        }
        Ok(self)
    }

    /// Makes one of the workers in this process slow, dead or lying.
    pub(crate) fn behave(&mut self, worker: usize, behaviour: Behaviour) {
        self.job.behaviours.insert(worker, behaviour);
    }

    /// Has the product keep what the workers received.
    pub(crate) fn watch(&mut self) {
        self.job.keep_views = true;
    }

    /// How entries are understood, and how well the result must be known.
    pub(crate) fn number_options(&self) -> NumberOptions {
        NumberOptions { mode: self.numbers.0, tolerance: self.tolerance, digits: self.digits }
    }

    /// The scheme as it is asked for on this job's cluster.
    pub(crate) fn asked(&self) -> Scheme {
        let pool = self.job.cluster.as_ref().map(|cluster| cluster.pool());
        self.scheme.clone().with(pool, Scheme::on_pool)
    }

    /// The job as it places a matrix: without a T of its own, at that of its store.
    pub(crate) fn for_placing(&self) -> Result<Self> {
        let Some(store) = self.job.store.clone().map(Store) else { return Ok(self.clone()) };
        Ok(self.clone().scheme(self.scheme.clone().adding_to(&store)?))
    }

    /// The job as the actors take it, once all that can be checked without its inputs is.
    pub(crate) fn order(&self) -> Result<sdmm_runtime::Job> {
        let mut order = sdmm_runtime::Job { choice: self.asked().choice()?, ..self.job.clone() };
        order.check()?;
        self.outputs.prepare(&mut order)?;
        Ok(order)
    }
}

impl Client {
    /// Finds what would refuse a job before it runs, and returns its scheme unless a stored
    /// bundle will bring that.
    pub(crate) fn rehearse(
        &self,
        job: &Job,
        shape: Shape,
        inputs: Option<[&Matrix; 2]>,
    ) -> Result<Option<Arc<scheme::Scheme>>> {
        let order = job.order()?;
        let operands = inputs
            .map(|[a, b]| Operands::with_options(a.numbers(), b.numbers(), job.number_options()));
        let scheme = match operands.transpose()?.filter(|_| order.store.is_none()) {
            Some(operands) => self.session(&job.session)?.scheme_for(&order, &operands)?,
            None => order.choice.scheme(Some(shape))?,
        };
        self.session(&job.session)?.clear(scheme.clone())?;
        let scheme = order.store.is_none().then_some(scheme);
        scheme.iter().try_for_each(|scheme| order.check_workers(scheme))?;
        Ok(scheme)
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job")
            .field("scheme", &self.scheme)
            .field("numbers", &self.numbers)
            .finish_non_exhaustive()
    }
}
