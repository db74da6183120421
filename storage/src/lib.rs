//! The store of bundles, and matrix, scheme and script files.
#![forbid(unsafe_code)]

pub mod matrix_files;
