//! The auditor at work on real shares: attacks, counting, and statistical tests.

mod attack;
mod enumerate;
mod error;
mod live;
mod record;

pub use attack::{Leak, attack};
pub use enumerate::{Enumeration, enumerate_masks};
pub use error::CannotExamine;
pub use live::{LiveReport, LiveTest, test_views};
pub use record::JobRecord;
