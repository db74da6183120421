//! Degree tables: the families, the searches and what the paper proves about them.

mod table;

pub use table::{DegreeTable, Precompute, Sizes};
