//! The auditor: proves that any T shares are uniform, or finds workers whose shares are not.

mod coalitions;
mod decodability;
mod examination;
mod faults;
mod findings;
mod gate;
mod leakage;
mod options;
mod rehearsal;
mod scan;
mod structure;
mod witness;

pub use coalitions::Coalitions;
pub(crate) use decodability::{collision, span};
pub use examination::{audit, quick_audit};
pub(crate) use examination::{might_pass, passes};
pub use findings::{Findings, Method, SideFindings, Verdict};
pub use gate::{Cleared, Gate, Ground, Refusal, clear};
pub use leakage::Leakage;
pub use options::{AuditOptions, DEFAULT_BUDGET, ScanProgress};
pub use scan::budget_for;
pub use witness::Witness;
