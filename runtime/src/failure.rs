//! How the workers of a job fared.

use std::fmt;

use sdmm_schemes::problem::Terms;
use serde::Serialize;

/// A worker that could not be reached, refused, fell silent or answered wrongly.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FaultyWorker {
    /// The worker's number in the cluster, from 0.
    pub worker: usize,
    /// The worker's address, or `None` for one in this process.
    pub address: Option<String>,
    /// What the worker did wrong, worded to follow "worker 3 …".
    pub reason: String,
}

impl fmt::Display for FaultyWorker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let address =
            self.address.as_ref().map(|address| format!(" ({address})")).unwrap_or_default();
        write!(f, "worker {}{address} {}", self.worker, self.reason)
    }
}

/// Lists things one to a line, each after a line end and indented.
pub(crate) fn listed(things: &[impl fmt::Display]) -> String {
    things.iter().map(|thing| format!("\n  {thing}")).collect()
}

/// The kinds of fault among a job's workers that call for more than naming them.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Symptoms {
    /// A worker has no share of the placed matrix.
    pub has_lost_share: bool,
    /// A worker's answer, or its word, does not fit the share that it was thought to keep.
    pub has_mismatch: bool,
    /// The workers keep appended rows that the handle does not know.
    pub is_superseded: bool,
    /// A worker had no room for the job.
    pub is_busy: bool,
    /// A worker had no room to keep its share.
    pub is_full: bool,
    /// A worker's release lacks the operation.
    pub is_too_old: bool,
}

/// What passed between the user and the workers in a job that succeeded.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub bytes_up: u64,
    pub bytes_down: u64,
    /// The workers that failed, for whom others stood in.
    pub faulty: Vec<FaultyWorker>,
    /// Spare workers that were still at work, or busy, when the job ended.
    pub late: Vec<usize>,
    /// Workers too old to tell whether they had seen the job's bundle before.
    pub forgetful: Vec<usize>,
    pub(crate) symptoms: Symptoms,
}

impl Traffic {
    /// What the user should hear of these workers.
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

/// What a job was doing when it failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Activity {
    WholeProduct,
    PlacedProduct,
    Placing,
    Appending,
}

/// More workers failed than a job could do without.
#[derive(Debug, thiserror::Error)]
pub struct Failure {
    pub faulty: Vec<FaultyWorker>,
    pub(crate) activity: Activity,
    /// How many workers were asked, and how many of them the job could do without.
    pub(crate) workers: usize,
    pub(crate) spare: usize,
    /// Whether the job got as far as using its masks.
    pub(crate) is_spent: bool,
    pub(crate) timed_out: bool,
    pub(crate) symptoms: Symptoms,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let what = match (self.activity, self.is_spent) {
            (Activity::Placing, _) => "placing failed, and the workers keep nothing new",
            (Activity::Appending, _) => "appending failed, and the matrix is as it was",
            (_, false) => "the job failed, and no share was sent and no bundle spent",
            (Activity::WholeProduct, true) => "the job failed, and its bundle is spent",
            (Activity::PlacedProduct, true) => "the job failed, and its masks are spent",
        };
        let Self { faulty, workers, spare, .. } = self;
        write!(f, "{what}: {} of {workers} workers failed, with {spare} spare", faulty.len())
    }
}

impl Failure {
    /// What to do about it, and then the workers at fault.
    pub(crate) fn cure(&self, terms: &dyn Terms) -> String {
        let timeout = terms.option("timeout");
        let reshare = terms.command("placed reshare", &[]);
        let is_placed = matches!(self.activity, Activity::PlacedProduct | Activity::Appending);
        let or_wait = if self.timed_out { format!(" or {timeout}") } else { String::new() };
        let cure = if self.symptoms.has_lost_share {
            format!(
                "if this handle is a stale copy, from before the matrix was shared again, use the \
                 original; if enough shares are left, `{reshare}` makes new ones; if not, place the \
                 matrix again"
            )
        } else if self.symptoms.is_busy && self.timed_out {
            format!(
                "raise {timeout}, or have their operators raise their limits on jobs and memory"
            )
        } else if self.symptoms.is_too_old {
            "upgrade them, or place the matrix again with all its rows".into()
        } else if self.symptoms.is_full {
            "release other matrices, or have their operators make room; a matrix that is shared again \
             needs room for its old and its new shares at once"
                .into()
        } else if is_placed {
            let or_wait = if self.timed_out { format!(" raise {timeout},") } else { String::new() };
            format!("mend them,{or_wait} or move the matrix to other workers with `{reshare}`")
        } else {
            format!("mend them, or raise {}{or_wait}", terms.option("spare"))
        };
        format!("{cure}{}", listed(&self.faulty))
    }
}
