//! Degree tables: the families, the searches and what the paper proves about them.

mod exponents;
mod gasp;
mod table;

pub use gasp::{GaspVariant, gasp, gasp_variants};
pub use table::{DegreeTable, Precompute, Sizes};
