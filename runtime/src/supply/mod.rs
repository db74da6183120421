//! Stocking a store, and finding in it the bundle for a job.

mod advice;
mod dealt_for;
mod error;
mod search;
mod spending;
mod stock;

pub use dealt_for::{highest_colluders_dealt, note_colluders_placed};
pub use error::SupplyError;
pub(crate) use spending::BUSY_PATIENCE;
pub use stock::Stock;
