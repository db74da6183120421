//! What a coalition recovered. Its entries are as secret as the inputs, and are never shown.

use sdmm_phases::audit::Leak;
use sdmm_phases::numbers::NumberMatrix;
use serde_json::{Value, json};

use super::merged;
use crate::Matrix;
use crate::api::audit::Record;

/// The most leaks that the text spells out. The JSON lists them all.
const LEAKS_SHOWN: usize = 6;

/// What some workers learnt by pooling their views of some jobs.
pub(crate) struct AttackReport {
    pub records: Vec<Record>,
    pub workers: Vec<usize>,
    pub leaks: Vec<Leak>,
}

impl AttackReport {
    /// The report as text and as JSON. `steps` has the position in its script of each record.
    pub fn shown(&self, steps: &[usize]) -> (String, Value) {
        let Self { records, workers, leaks } = self;
        let origin = |leak: &Leak| match leak.minus_job {
            Some(other) => format!("step {} minus step {}", steps[leak.job] + 1, steps[other] + 1),
            None => format!("step {}", steps[leak.job] + 1),
        };
        let recovered = match leaks.len() {
            0 => "nothing".into(),
            count => format!("{count}, each equal to the true inputs':"),
        };
        let mut text = format!("workers {workers:?} pooled their views and recovered {recovered}");
        for leak in leaks.iter().take(LEAKS_SHOWN) {
            let equation = leak.witness.equation(&records[leak.job].scheme);
            text += &format!("\n{equation}, in {}", origin(leak));
        }
        let describe = |leak: &Leak| merged(json!(leak.witness), json!({ "from": origin(leak) }));
        let listed: Vec<Value> = leaks.iter().map(describe).collect();
        (text, json!({ "workers": workers, "leaks": listed }))
    }

    /// The first value that was recovered, as residues.
    pub fn into_first_value(self) -> Option<Matrix> {
        let leak = self.leaks.into_iter().next()?;
        Some(Matrix::unlabelled(NumberMatrix::from_residues(leak.value)))
    }
}
