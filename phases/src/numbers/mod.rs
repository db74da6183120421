//! The numbers that users have, and their way into a field and back.
//!
//! [`Operands`] takes both sides of a whole product at once. A placed matrix goes into the field
//! alone, and meets its operands later.

mod band;
mod bounds;
mod decimals;
mod direction;
mod error;
mod fixed_point;
mod floats;
mod integers;
mod lines;
mod magnitude;
mod matrix;
mod options;
pub mod placed;
mod whole;

pub use band::RowBand;
pub use bounds::ErrorBounds;
pub use direction::Direction;
pub use error::{NumberError, Position, Shortfall};
pub use matrix::{NumberMatrix, Values};
pub use options::{NumberMode, NumberOptions};
pub use sdmm_schemes::MAX_ENTRIES;
pub(crate) use whole::WordEntries;
pub use whole::{Embedding, Operands};
