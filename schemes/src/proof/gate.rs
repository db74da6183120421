//! The gate that every scheme passes before it is dealt for or run.

use std::sync::Arc;

use super::examination::{Effort, examine};
use super::findings::Verdict;
use super::options::{AuditOptions, DEFAULT_BUDGET};
use crate::problem::{Blame, Problem, Terms};
use crate::scheme::Scheme;
use crate::{Error, Side};

/// What a job demands of its scheme.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    /// That it decodes, and is proved private by examining at most `budget` coalitions on each
    /// side.
    Prove { budget: u64 },
    /// The gate asks only that the scheme decodes.
    InsecureSkipProof,
}

impl Default for Gate {
    fn default() -> Self {
        Self::Prove { budget: DEFAULT_BUDGET }
    }
}

/// A scheme that has passed the gate. Dealing and running a job both need one.
#[derive(Clone, Debug)]
pub struct Cleared(Arc<Scheme>);

impl Cleared {
    pub fn scheme(&self) -> &Arc<Scheme> {
        &self.0
    }
}

/// A scheme that did not pass the gate.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("the scheme ({scheme}) is refused, because {ground}")]
pub struct Refusal {
    pub scheme: Arc<Scheme>,
    pub ground: Ground,
}

/// Why a scheme was refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Ground {
    #[error("it is insecure: the shares of {side} that workers {workers:?} get are not uniform")]
    Insecure { side: Side, workers: Vec<usize> },
    #[error("it cannot be decoded: {}", faults.join("; "))]
    Undecodable { faults: Vec<String> },
    #[error("its privacy is unproven: {coalitions:.3e} coalitions are more than the budget covers")]
    Unproven { coalitions: f64 },
}

impl Problem for Refusal {
    fn blame(&self) -> Blame {
        Blame::Audit
    }

    fn cure(&self, terms: &dyn Terms) -> Option<String> {
        match self.ground {
            Ground::Insecure { .. } => {
                Some(format!("{} shows the attack and a repair", terms.command("audit", &[])))
            }
            Ground::Undecodable { .. } => None,
            Ground::Unproven { .. } => Some(format!(
                "raise {}, or use {}, whose schemes can be proved",
                terms.option("budget"),
                terms.setting("family", &"auto")
            )),
        }
    }
}

/// Lets the scheme through if it meets the demand. This is the only way to get a [`Cleared`].
pub fn clear(scheme: Arc<Scheme>, gate: Gate) -> Result<Cleared, Error> {
    let (budget, must_prove) = match gate {
        Gate::Prove { budget } => (budget, true),
        Gate::InsecureSkipProof => (DEFAULT_BUDGET, false),
    };
    let options = AuditOptions { budget, ..AuditOptions::default() };
    let findings = examine(&scheme, &options, Effort::ProofOnly);
    let is_secure = findings.verdict() == Verdict::Secure;
    let ground = match findings.witness.filter(|_| must_prove) {
        Some(witness) => Ground::Insecure { side: witness.side, workers: witness.workers },
        None if !findings.decodable => Ground::Undecodable { faults: findings.faults },
        None if is_secure || !must_prove => return Ok(Cleared(scheme)),
        None => Ground::Unproven { coalitions: findings.coalitions },
    };
    Err(Refusal { scheme, ground }.into())
}
