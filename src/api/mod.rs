//! The library: the supported interface, and all else that the front ends need of the inner crates.
//!
//! The command line, scripts and Python use the inner crates only through this module.

pub(crate) mod audit;
pub(crate) mod benchmark;
pub(crate) mod cautions;
pub(crate) mod client;
pub(crate) mod cluster;
mod colluders;
pub(crate) mod job;
pub(crate) mod keys;
pub(crate) mod matrix;
pub(crate) mod options;
mod outputs;
pub(crate) mod placed;
pub(crate) mod plain;
pub(crate) mod product;
pub(crate) mod reading;
pub(crate) mod scheme;
pub(crate) mod store;
pub(crate) mod worker;

// Plain values and the TOML reader, which the front ends take as they are.
pub(crate) use sdmm_algebra::use_one_arena;
pub(crate) use sdmm_formats::toml_file;
pub(crate) use sdmm_schemes::{Shape, Side};
