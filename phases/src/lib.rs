//! Schemes, planning, the offline and online phases, and the audit.
#![forbid(unsafe_code)]

pub mod numbers;
pub mod tables;
