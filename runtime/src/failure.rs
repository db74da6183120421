//! How the workers of a job fared.

use std::fmt;

use sdmm_schemes::problem::Terms;
use serde::Serialize;

use crate::actors::link::Task;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FaultyWorker {
    pub worker: usize,
    pub address: Option<String>,
    pub reason: String,
}

impl fmt::Display for FaultyWorker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let address =
            self.address.as_ref().map(|address| format!(" ({address})")).unwrap_or_default();
        write!(f, "worker {}{address} {}", self.worker, self.reason)
    }
}

/// One worker a line, each after a line end.
pub(crate) fn listed(faulty: &[FaultyWorker]) -> String {
    faulty.iter().map(|worker| format!("\n  {worker}")).collect()
}

#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub bytes_up: u64,
    pub bytes_down: u64,
    pub faulty: Vec<FaultyWorker>,
    /// Spare workers that were still at work when the job ended.
    pub late: Vec<usize>,
    /// Workers too old to tell whether they had seen the job's bundle before.
    pub forgetful: Vec<usize>,
}

impl Traffic {
    pub fn warnings(&self) -> Vec<String> {
        let faulty = self.faulty.iter().map(|faulty| format!("{faulty}; another stood in"));
        let forgetful = (!self.forgetful.is_empty()).then(|| {
            format!(
                "workers {:?} run an older sdmm, which would not notice a bundle being used twice",
                self.forgetful
            )
        });
        faulty.chain(forgetful).collect()
    }
}

/// More workers failed than a job could do without.
#[derive(Debug, thiserror::Error)]
pub struct Failure {
    pub faulty: Vec<FaultyWorker>,
    pub(crate) task: Task,
    pub(crate) workers: usize,
    pub(crate) spare: usize,
    pub(crate) is_spent: bool,
    pub(crate) timed_out: bool,
    pub(crate) has_lost_share: bool,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match (self.task, self.is_spent) {
            (Task::Place(_) | Task::Append { .. }, _) => {
                "placing failed, and the workers keep nothing"
            }
            (_, false) => "the job failed, and no share was sent and no bundle spent",
            (Task::Multiply, true) => "the job failed, and its bundle is spent",
            (Task::Apply { .. }, true) => "the job failed, and its masks are spent",
        };
        let Self { faulty, workers, spare, .. } = self;
        write!(f, "{what}: {} of {workers} workers failed, with {spare} spare", faulty.len())
    }
}

impl Failure {
    pub(crate) fn cure(&self, terms: &dyn Terms) -> String {
        let spare = terms.option("spare");
        let cure = match self.task {
            _ if self.has_lost_share => "place the matrix again".into(),
            Task::Apply { .. } => {
                format!("mend them, or place the matrix again with a higher {spare}")
            }
            _ => format!("mend them, or raise {spare}"),
        };
        let wait =
            if self.timed_out { format!(" or {}", terms.option("timeout")) } else { "".into() };
        format!("{cure}{wait}{}", listed(&self.faulty))
    }
}
