//! Keeping bundles across runs.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use sdmm_phases::offline::Contents;
use sdmm_runtime::{Session, SessionOptions, Stock};
use sdmm_schemes::Shape;
use sdmm_schemes::plan::{Choice, Dealing};
use sdmm_schemes::proof::Gate;
use sdmm_storage::store::{self, Entry, PlacedLabel, State};
use serde_json::Value;

use crate::error::Result;
use crate::report::store::{count_available, dealt, listing};
use crate::{Client, Job, Scheme};

/// A folder of single-use bundles, which any number of processes may share.
///
/// Never copy it or restore it from a backup: a bundle used twice gives the inputs away.
///
/// ```
/// use sdmm::{Job, Matrix, Precompute, Scheme, Store};
///
/// # let folder = tempfile::tempdir().unwrap();
/// let store = Store::open(folder.path())?;
/// Precompute::new(1, 2, 1).scheme(Scheme::new().colluders(2)).count(3).fill(&store)?;
/// let a = Matrix::from_integers(1, 2, vec![1, 2])?;
/// let b = Matrix::from_integers(2, 1, vec![3, 4])?;
/// let product = Job::new().store(&store).multiply(&a, &b)?.into_matrix();
/// assert_eq!((product.as_integers(), store.available()?), (Some(&[11][..]), 2));
/// # Ok::<(), sdmm::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Store(pub(crate) store::Store);

/// Everything that a store holds. It displays as `sdmm store list` prints it.
pub struct Inventory {
    /// The bundles for whole products.
    bundles: Vec<Entry>,
    /// The masks of placed matrices, and the batches of bundles for them.
    placed: Vec<Entry<PlacedLabel>>,
}

impl Inventory {
    /// How many bundles a job could spend, those for placed matrices included.
    pub fn available(&self) -> usize {
        count_available(&self.bundles, &self.placed)
    }

    /// The ids of what is damaged, a copy, or of a format that this sdmm does not know.
    pub fn unusable(&self) -> Vec<&str> {
        fn ids<L>(entries: &[Entry<L>]) -> impl Iterator<Item = &str> {
            entries.iter().filter(|entry| entry.available().is_none()).map(|entry| &*entry.id)
        }
        ids(&self.bundles).chain(ids(&self.placed)).collect()
    }

    /// The listing as text and as JSON.
    pub(crate) fn shown(&self) -> (String, Value) {
        listing(&self.bundles, &self.placed)
    }

    /// What `sdmm store list --json` prints.
    pub fn to_json(&self) -> String {
        self.shown().1.to_string()
    }
}

impl fmt::Display for Inventory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown().0)
    }
}

impl fmt::Debug for Inventory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Inventory")
            .field("available", &self.available())
            .field("unusable", &self.unusable())
            .finish()
    }
}

impl Store {
    /// Opens the store in a folder, which is made when the first bundle is added.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self(store::Store::open(path.as_ref())?))
    }

    /// How many bundles are neither spent nor known to be damaged.
    pub fn available(&self) -> Result<usize> {
        Ok(self.0.available()?)
    }

    /// Accepts a store that was really moved, by copying, as the only one left. Returns how many
    /// bundles that makes usable.
    ///
    /// If another copy has been used since, or ever is, the same masks hide two inputs.
    pub fn adopt(&self) -> Result<usize> {
        Ok(self.0.adopt()?)
    }

    /// Lists what the store holds. It reads only the labels, so it does not see all damage.
    pub fn list(&self) -> Result<Inventory> {
        Ok(Inventory { bundles: self.0.list()?, placed: self.0.list_placed()? })
    }

    /// Reads and authenticates everything, and spends nothing. It fails if anything is damaged or
    /// is a copy.
    pub fn verify(&self) -> Result<Inventory> {
        let inventory = self.read_all()?;
        self.require_intact(&inventory)?;
        Ok(inventory)
    }

    /// Destroys all bundles, and the masks of placed matrices. Returns how many bundles went.
    pub fn purge(&self) -> Result<usize> {
        self.destroy(&self.list()?)
    }

    /// Reads everything, destroys what is damaged, and returns how many bundles went.
    pub fn purge_damaged(&self) -> Result<usize> {
        let mut doomed = self.read_all()?;
        doomed.bundles.retain(|entry| matches!(entry.state, State::Damaged(_)));
        doomed.placed.retain(|entry| matches!(entry.state, State::Damaged(_)));
        self.destroy(&doomed)
    }

    /// Lists what the store holds, after reading and authenticating all of it.
    pub(crate) fn read_all(&self) -> Result<Inventory> {
        Ok(Inventory { bundles: self.0.verify()?, placed: self.0.verify_placed()? })
    }

    /// Fails if anything in the inventory is a copy or is damaged.
    pub(crate) fn require_intact(&self, inventory: &Inventory) -> Result<()> {
        self.0.judge(&inventory.bundles)?;
        Ok(self.0.judge(&inventory.placed)?)
    }

    fn destroy(&self, doomed: &Inventory) -> Result<usize> {
        Ok(self.0.purge(&doomed.bundles)? + self.0.purge_placed(&doomed.placed)?)
    }
}

/// The offline phase: bundles for products of one shape, or any smaller.
#[derive(Clone)]
#[must_use]
pub struct Precompute {
    shape: [usize; 3],
    scheme: Scheme,
    count: usize,
    evaluated: bool,
    session: SessionOptions,
}

impl Precompute {
    /// One bundle for an `m`×`n` matrix times an `n`×`p` one.
    pub fn new(m: usize, n: usize, p: usize) -> Self {
        Self {
            shape: [m, n, p],
            scheme: Scheme::new(),
            count: 1,
            evaluated: false,
            session: SessionOptions::default(),
        }
    }

    /// The scheme, which each bundle then carries with it. If it gives no T, that is the highest
    /// that the store was dealt for.
    pub fn scheme(self, scheme: Scheme) -> Self {
        Self { scheme, ..self }
    }

    /// How many bundles.
    pub fn count(self, count: usize) -> Self {
        Self { count, ..self }
    }

    /// Also stores the masks' part of every share: a larger bundle, and encoding free of T.
    pub fn evaluated(self) -> Self {
        Self { evaluated: true, ..self }
    }

    /// As [`Job::interrupt_when`](crate::Job::interrupt_when). Finished bundles stay in the store.
    pub fn interrupt_when(mut self, stop: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        self.session.interrupt = Some(Arc::new(stop));
        self
    }

    /// Deals even for a scheme that leaks, or is not proved private.
    pub fn insecure_skip_audit(mut self) -> Self {
        self.session.gate = Gate::InsecureSkipProof;
        self
    }

    /// Returns the shape, and refuses a shape or a count that is too large.
    pub(crate) fn check(&self) -> Result<Shape> {
        let [m, n, p] = self.shape;
        let shape = Shape::new(m, n, p)?;
        shape.check_size()?;
        Ok(Session::check_count(self.count).map(|()| shape)?)
    }

    /// Deals for this job: for its scheme on its cluster, with its gate, progress and interrupt.
    #[doc(hidden)]
    pub fn for_job(self, job: &Job) -> Self {
        Self { scheme: job.asked(), session: job.session.clone(), ..self }
    }

    /// [`Client::precompute`], on a client of its own.
    pub fn fill(&self, store: &Store) -> Result<Vec<String>> {
        Client::new().precompute(self, store)
    }

    /// Keeps [`count`](Self::count) such bundles in the store, in the background.
    pub fn refill(&self, store: &Store) -> Result<Refill> {
        Client::new().stocking(self, store)?.refill()
    }
}

/// An order for bundles, whose scheme has passed the gate.
pub(crate) struct Stocking {
    session: Session,
    pub stock: Stock,
    pub count: usize,
}

impl Stocking {
    /// Deals the bundles, and returns the report on them as text and as JSON.
    pub fn fill_reported(&self) -> Result<(String, Value)> {
        let started = Instant::now();
        let ids = self.fill()?;
        Ok(dealt(&self.stock.kind(), &ids, started.elapsed().as_secs_f64()))
    }

    fn fill(&self) -> Result<Vec<String>> {
        Ok(self.session.precompute(&self.stock, self.count)?)
    }

    pub fn refill(self) -> Result<Refill> {
        self.refill_telling(|_| ())
    }

    /// Starts refilling in the background. `on_dealt` is told each new bundle's id.
    pub fn refill_telling(self, on_dealt: impl Fn(&str) + Send + Sync + 'static) -> Result<Refill> {
        self.session.refill(self.stock, self.count, Arc::new(on_dealt))?;
        Ok(Refill(self.session))
    }
}

impl Client {
    /// Adds the bundles to the store, and returns their ids.
    pub fn precompute(&self, order: &Precompute, store: &Store) -> Result<Vec<String>> {
        self.stocking(order, store)?.fill()
    }

    /// Plans the scheme for these bundles and passes it through the gate. Nothing is dealt yet.
    pub(crate) fn stocking(&self, order: &Precompute, store: &Store) -> Result<Stocking> {
        let mut choice = order.scheme.clone().adding_to(store)?.choice()?;
        let shape = order.check()?;
        if let Choice::Planned(request) = &mut choice {
            request.dealing = Dealing::Ahead;
        }
        let session = self.session(&order.session)?;
        let scheme = session.clear(choice.scheme(Some(shape))?)?;
        let contents = if order.evaluated { Contents::Evaluated } else { Contents::MasksOnly };
        let stock = Stock { store: store.0.clone(), scheme, shape, contents };
        Ok(Stocking { session, stock, count: order.count })
    }
}

impl fmt::Debug for Precompute {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Precompute")
            .field("shape", &self.shape)
            .field("scheme", &self.scheme)
            .finish_non_exhaustive()
    }
}

/// A dealer at work in the background, until this is dropped.
#[must_use]
pub struct Refill(pub(crate) Session);

impl Refill {
    /// Whether the dealer is still at work. If it failed, this returns its error.
    pub(crate) fn is_running(&self) -> Result<bool> {
        Ok(self.0.is_refilling()?)
    }

    /// Waits for the bundle being written, and reports the error if the dealer had failed.
    pub fn stop(self) -> Result<()> {
        Ok(self.0.stop_refills()?)
    }
}

impl fmt::Debug for Refill {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Refill")
    }
}
