//! The store of bundles, and matrix, scheme, script and cluster files.
//!
//! This crate is internal to `sdmm` and promises no stable interface.
#![forbid(unsafe_code)]

pub mod cluster_file;
pub mod matrix_files;
pub mod scheme_file;
pub mod script;
pub mod store;
mod toml_file;

pub use toml_file::TomlError;
