//! The numbers that users have, and their way into a field and back.

mod matrix;

pub use matrix::{MAX_ENTRIES, NumberMatrix, Values};
