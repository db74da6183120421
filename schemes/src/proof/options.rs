//! What an audit is asked to examine, and how much it may take.

use std::sync::Arc;

use sdmm_algebra::available_threads;

use crate::Error;
use crate::scheme::{Scheme, SchemeError};

/// The coalitions examined on each side before the verdict is `unproven`.
pub const DEFAULT_BUDGET: u64 = 500_000_000;

/// A function that is told the coalitions examined so far, and the most that will be.
pub type ScanProgress = Arc<dyn Fn(u64, u64) + Send + Sync>;

/// The settings of one audit.
#[derive(Clone)]
pub struct AuditOptions {
    /// The size of the coalitions to examine, if not the scheme's own T.
    pub coalition_size: Option<usize>,
    /// The most coalitions to examine on each side.
    pub budget: u64,
    /// Whether to go on after the first bad coalition.
    pub list_all: bool,
    pub threads: usize,
    pub progress: Option<ScanProgress>,
}

impl AuditOptions {
    /// Refuses a size of coalition that this scheme cannot have.
    pub fn check(&self, scheme: &Scheme) -> Result<(), Error> {
        match self.coalition_size {
            Some(size) if size == 0 || size > scheme.workers() => {
                Err(SchemeError::NoSuchCoalition { size, workers: scheme.workers() }.into())
            }
            _ => Ok(()),
        }
    }
}

impl Default for AuditOptions {
    fn default() -> Self {
        let threads = available_threads();
        Self {
            coalition_size: None,
            budget: DEFAULT_BUDGET,
            list_all: false,
            threads,
            progress: None,
        }
    }
}
