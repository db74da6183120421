//! What the auditor cannot do with these jobs, or this scheme.

use sdmm_schemes::Side;
use sdmm_schemes::problem::{Blame, Problem, Terms};

/// The most values that one side's masks may take, for all of them to be tried.
pub(super) const MOST_MASK_VALUES: u64 = 1 << 20;
/// The most tuples of shares that an enumeration counts.
pub(super) const MOST_TUPLES: f64 = 3e8;

/// Why the auditor cannot examine what it was given.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CannotExamine {
    #[error("there is no job to examine; multiply first")]
    NoJobs,
    #[error("the jobs differ in scheme; name jobs that are alike")]
    SchemesDiffer,
    #[error("worker {worker} has no view of this job; name working ones, from 0 to {}", workers - 1)]
    NoView { worker: usize, workers: usize },
    #[error("this job did not share {0}")]
    NotShared(Side),
    #[error(
        "enumerating the masks needs a tiny scheme: p^T of at most {MOST_MASK_VALUES}, and at most \
         {MOST_TUPLES:e} tuples of shares"
    )]
    TooManyMaskValues,
}

impl Problem for CannotExamine {
    fn blame(&self) -> Blame {
        Blame::Input
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        let small_field =
            || format!("choose a small field, such as {}", terms.setting("field", &29));
        (*self == Self::TooManyMaskValues).then(small_field)
    }
}
