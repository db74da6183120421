//! What a job cost.

use std::sync::Arc;

use sdmm_phases::numbers::ErrorBounds;
use sdmm_runtime::{Job, Outcome, Seconds};
use sdmm_schemes::scheme::Scheme;
use sdmm_schemes::tables::Precomputation;
use serde_json::{Value, json};

use super::{bytes, merged, scheme_json, seconds};

/// All that is reported of one product, apart from its entries.
#[derive(Clone, Debug)]
pub(crate) struct JobReport {
    pub scheme: Arc<Scheme>,
    /// The id of the stored bundle that was spent.
    pub bundle: Option<String>,
    pub bounds: ErrorBounds,
    pub faulty_workers: Vec<usize>,
    /// What the user should know. The text leaves these out, since they go to standard error.
    pub warnings: Vec<String>,
    rows: usize,
    cols: usize,
    seconds: Seconds,
    bytes_up: u64,
    bytes_down: u64,
    /// Spare workers that were still at work when the job ended.
    late_workers: Vec<usize>,
    is_remote: bool,
}

impl JobReport {
    pub fn new(job: &Job, outcome: &Outcome) -> Self {
        let mut warnings = outcome.warnings.clone();
        warnings.extend(outcome.traffic.warnings());
        Self {
            scheme: outcome.scheme.clone(),
            bundle: outcome.bundle.clone(),
            bounds: outcome.error_bounds.clone(),
            faulty_workers: outcome.traffic.faulty.iter().map(|faulty| faulty.worker).collect(),
            warnings,
            rows: outcome.product.rows(),
            cols: outcome.product.cols(),
            seconds: outcome.seconds,
            bytes_up: outcome.traffic.bytes_up,
            bytes_down: outcome.traffic.bytes_down,
            late_workers: outcome.traffic.late.clone(),
            is_remote: job.cluster.is_some(),
        }
    }

    pub fn json(&self) -> Value {
        let bound = self.bounds.largest();
        let job = json!({
            "rows": self.rows,
            "cols": self.cols,
            "bundle": self.bundle,
            "seconds": self.seconds,
            "bytes_up": self.bytes_up,
            "bytes_down": self.bytes_down,
            "error_bound": if bound == 0.0 { json!(0) } else { json!(bound) },
            "digits": self.bounds.digits(),
            "faulty_workers": self.faulty_workers,
            "late_workers": self.late_workers,
            "warnings": self.warnings,
        });
        merged(scheme_json(&self.scheme), job)
    }

    pub fn text(&self) -> String {
        let Seconds { plan, offline, online, encode, workers, decode } = self.seconds;
        let [plan, offline, online, encode, workers, decode] =
            [plan, offline, online, encode, workers, decode].map(seconds);
        // Rounded up, so that what is printed is a bound too.
        let bound = self.bounds.largest() * 1.005;
        let accuracy = self.bounds.digits().map_or("exact".into(), |digits| {
            format!("{digits} digits good relative to the norms; each entry within {bound:.2e}")
        });
        let offline = match (&self.bundle, self.scheme.precompute()) {
            (Some(id), _) => format!("not counted; spent the stored bundle {id}"),
            (None, Precomputation::With) => {
                format!("{offline}, {}", super::store::dealer_work(&self.scheme))
            }
            (None, Precomputation::Without) => format!("{offline}, for the masks alone"),
        };
        let [up, down] = [self.bytes_up, self.bytes_down].map(|count| bytes(count as f64));
        let place = if self.is_remote { "over the network" } else { "within this process" };
        let mut text = format!(
            "scheme   {}\nresult   {}x{}, {accuracy}\nplan     {plan}, audit included\noffline  {offline}\n\
             online   {online}: encode {encode}, workers {workers}, decode {decode}\n\
             traffic  {up} up, {down} down, {place}",
            self.scheme, self.rows, self.cols
        );
        for (label, workers) in [("faulty", &self.faulty_workers), ("late", &self.late_workers)] {
            if !workers.is_empty() {
                text += &format!("\n{label:<8} workers {workers:?}");
            }
        }
        text
    }
}
