//! Matrices that stay with the workers.

mod listing;
mod matrix;
mod placing;
mod upkeep;

pub use listing::PlacedList;
pub use matrix::Placed;
pub(crate) use sdmm_storage::handle::is_handle;
pub use upkeep::{PlacedHealth, PlacedReport};
