//! Schemes, planning, the offline and online phases, and the audit. No I/O and no actors.
//!
//! This crate is internal to `sdmm` and promises no stable interface.
#![forbid(unsafe_code)]

pub mod audit;
mod error;
mod layout;
pub mod numbers;
pub mod offline;
pub mod online;
pub mod plan;
pub mod scheme;
pub mod tables;

pub use error::Error;
pub use layout::{Layout, Shape, Side};
