//! Placed matrices. Each has a folder with its masks, and in that a folder for each batch of
//! bundles.

mod batch;
mod claim;
mod label;
mod lane;
mod masks;
mod outline;
mod upkeep;

pub use batch::BatchWriter;
pub use claim::PlacedReservation;
pub use label::{MATRIX_ID_BYTES, PlacedLabel, PlacementId};
pub use masks::{MaskBands, MaskWriter};
