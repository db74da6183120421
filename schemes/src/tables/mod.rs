//! Degree tables: the families, the searches and what the paper proves about them.

mod allowance;
mod chains;
mod cyclic;
mod exponents;
mod facts;
mod gasp;
mod grid;
mod integer;
pub mod paper;
mod residues;
mod table;

pub use chains::ChainFamily;
pub use cyclic::{CyclicLimits, cyclic_table};
pub use facts::PaperFacts;
pub use gasp::{GaspVariant, gasp, gasp_variants, gasp_workers};
pub use grid::{Depth, GridSizes, cyclic_grid, integer_grid};
pub use integer::integer_table;
pub use paper::lower_bound;
pub use table::{DegreeTable, Precomputation, Sizes};
