//! What a job is given, and what it reports.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use sdmm_phases::audit::JobRecord;
use sdmm_phases::numbers::{ErrorBounds, NumberMatrix};
use sdmm_phases::offline::MaskSource;
use sdmm_schemes::plan::Choice;
use sdmm_schemes::proof::Gate;
use sdmm_schemes::scheme::Scheme;
use sdmm_storage::store::Store;
use serde::Serialize;

use crate::actors::placing::PATIENCE;
use crate::actors::worker::Behaviour;
use crate::error::Error;
use crate::failure::Traffic;
use crate::host::Interrupt;
use crate::net::Cluster;

const LONGEST_TIMEOUT: Duration = Duration::from_secs(365 * 24 * 3600);

/// Told what is going on, how much of it is done, and out of how much.
pub type Progress = Arc<dyn Fn(&'static str, u64, u64) + Send + Sync>;

/// What one caller asks of the actors, which others may be using too.
#[derive(Clone, Default)]
pub struct SessionOptions {
    /// What is demanded of a scheme before it runs.
    pub gate: Gate,
    /// Where masks come from, except those of stored bundles, which are always sound.
    pub masks: MaskSource,
    pub progress: Option<Progress>,
    pub interrupt: Option<Interrupt>,
}

impl SessionOptions {
    /// These options, but for any that `other` has set.
    pub fn overruled_by(&self, other: &Self) -> Self {
        Self {
            gate: if other.gate == Gate::default() { self.gate } else { other.gate },
            masks: if other.masks.is_sound() { &self.masks } else { &other.masks }.clone(),
            progress: other.progress.clone().or(self.progress.clone()),
            interrupt: other.interrupt.clone().or(self.interrupt.clone()),
        }
    }

    /// Tells the caller how far a stage has got.
    pub(crate) fn report(&self, stage: &'static str, done: u64, total: u64) {
        self.progress.iter().for_each(|progress| progress(stage, done, total));
    }
}

/// The settings of one operation: its scheme, its store of bundles and its workers.
#[derive(Clone, Debug, Default)]
pub struct Job {
    pub choice: Choice,
    pub store: Option<Store>,
    /// The remote workers. With none, the workers are in this process.
    pub cluster: Option<Cluster>,
    /// The longest to wait for busy workers, and then for their answers.
    pub timeout: Option<Duration>,
    /// Whether to keep what each worker receives, for the auditor or a transcript.
    pub keep_views: bool,
    /// How workers in this process misbehave, by their numbers.
    pub behaviours: HashMap<usize, Behaviour>,
    /// The result goes where only 64-bit numbers can, so spend no stored bundle on a wider one.
    pub words_only: bool,
}

impl Job {
    /// Refuses options that are out of range.
    pub fn check(&self) -> Result<(), Error> {
        if let Choice::Planned(request) = &self.choice {
            request.check()?;
        }
        if self.timeout.is_some_and(|timeout| timeout.is_zero() || timeout > LONGEST_TIMEOUT) {
            return Err(Error::Timeout);
        }
        Ok(())
    }

    /// The longest wait for a reply that takes a worker little work.
    pub(crate) fn patience(&self) -> Duration {
        self.timeout.map_or(PATIENCE, |timeout| timeout.min(PATIENCE))
    }

    /// Refuses a scheme whose T is below what the cluster demands.
    pub(crate) fn check_floor(&self, scheme: &Scheme) -> Result<(), Error> {
        let floor = self.cluster.as_ref().and_then(|cluster| cluster.pool().colluders);
        let colluders = scheme.colluders();
        floor
            .filter(|&floor| colluders < floor)
            .map_or(Ok(()), |floor| Err(Error::BelowFloor { colluders, floor }))
    }

    /// Refuses a scheme that the job's workers cannot run.
    pub fn check_workers(&self, scheme: &Scheme) -> Result<(), Error> {
        let needed = scheme.workers();
        if let Some(size) =
            self.cluster.as_ref().map(|cluster| cluster.pool().size).filter(|&size| size < needed)
        {
            return Err(Error::ClusterTooSmall { scheme: scheme.to_string(), needed, size });
        }
        self.check_floor(scheme)?;
        match self.behaviours.keys().find(|&&worker| worker >= needed) {
            Some(&worker) => Err(Error::NoSuchWorker { worker, count: needed }),
            None => Ok(()),
        }
    }
}

/// Where a job's time went. Encoding is summed over threads and overlaps `workers`; the others are
/// elapsed time.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Seconds {
    /// Choosing the scheme or the bundle, and the privacy proof.
    pub plan: f64,
    /// Dealing. It is zero with a stored bundle, which was dealt earlier.
    pub offline: f64,
    pub online: f64,
    pub encode: f64,
    pub workers: f64,
    pub decode: f64,
}

/// A product, and all that there is to report of it.
#[derive(Debug)]
pub struct Outcome {
    pub product: NumberMatrix,
    pub error_bounds: ErrorBounds,
    pub scheme: Arc<Scheme>,
    /// The id of the stored bundle that was spent.
    pub bundle: Option<String>,
    pub seconds: Seconds,
    pub traffic: Traffic,
    pub warnings: Vec<String>,
    /// What the workers received, if the job kept that.
    pub record: Option<Arc<JobRecord>>,
}
