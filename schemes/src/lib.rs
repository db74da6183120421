//! Tables, linear schemes, the proofs of privacy and decodability, and the planner. No I/O.
//!
//! This crate is internal to `sdmm` and promises no stable interface.
#![forbid(unsafe_code)]

// Here, because every crate that needs more of the platform is built after this one.
#[cfg(not(all(unix, target_pointer_width = "64")))]
compile_error!(
    "sdmm does not support this platform: it needs 64-bit Linux or macOS, for their file locks, \
     permissions and signals; on Windows, use WSL"
);

pub mod build;
mod error;
mod layout;
mod partition;
pub mod plan;
pub mod problem;
pub mod proof;
pub mod scheme;
pub mod tables;

pub use error::Error;
pub use layout::{Layout, MAX_ENTRIES, Shape, ShapeError};
pub use partition::Side;
