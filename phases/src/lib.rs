//! The protocol, with no I/O.
//!
//! | Module | What it holds |
//! |---|---|
//! | [`numbers`] | Ordinary numbers, into a field and back |
//! | [`offline`] | Dealing: drawing masks and multiplying them |
//! | [`online`] | Sharing the inputs, checking the answers and decoding the product |
//! | [`round`] | Deciding which worker is sent what, and when |
//! | [`placed`] | A matrix whose shares stay with the workers |
//! | [`audit`] | Attacks on what the workers received, and statistical tests of it |
//!
//! This crate is internal to `sdmm` and promises no stable interface.
#![forbid(unsafe_code)]

pub mod audit;
mod error;
pub mod fitting;
pub mod numbers;
pub mod offline;
pub mod online;
pub mod placed;
pub mod round;

pub use error::Error;
