//! Prime fields, matrices and the multiplication kernels.
//!
//! This crate is internal to `sdmm` and promises no stable interface.
//!
//! Elements are always canonical residues in little-endian 64-bit words: one word for a prime
//! below 2^64, four otherwise. The field is a value, not a type, so nothing above is generic.
//! A prime below 2^32 is *narrow*, and a field of more than one word is *wide*. An element is
//! *packed* when it takes only the whole bytes that its prime needs.
#![deny(clippy::undocumented_unsafe_blocks)]

#[cfg(target_endian = "big")]
compile_error!("stored and transmitted residues are little-endian words, cast without copying");

mod combination;
mod combine;
mod echelon;
mod field;
mod generator;
mod instructions;
mod kernel;
mod matrix;
mod memory;
mod packed_matrix;
mod packed_writer;
mod packing;
mod primes;
mod rows;
mod sampling;
mod scalar;
#[cfg_attr(not(target_arch = "x86_64"), path = "no_vectors.rs")]
mod vector;
mod wide;
mod word;

pub use combination::{Combination, Write};
pub use echelon::Echelon;
pub use field::{Field, FieldError};
pub use generator::Generator;
pub use instructions::{Kernel, vectorised};
pub use kernel::available_threads;
pub use matrix::Matrix;
pub use memory::{Scratch, use_one_arena, wipe, zeroed};
pub use packed_matrix::PackedMatrix;
pub use packed_writer::PackedWriter;
pub use primes::primes_below;
pub use scalar::Scalar;
pub use word::WordField;
