//! Parquet tables: columns of numbers, or one column of equally long lists.
//!
//! The `parquet` crate parses the footer and decodes the pages. What a file claims is checked here
//! before that crate allocates for it.

mod arrow;
mod column;
mod file;
mod labels;
mod lengths;
mod matrix;
mod numbers;
mod pages;
mod pandas;
mod schema;
mod times;

pub(super) use matrix::{ParquetMatrix, read};
