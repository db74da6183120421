//! The online phase of every product, whether A's shares are sent now or were placed earlier.
//!
//! | Step | File | What it does |
//! |---|---|---|
//! | share | `share.rs` | Combines blocks and masks into one share for each worker |
//! | check | `check.rs` | Tests each answer against sketches of those blocks and masks |
//! | decode | `decode.rs` | Combines the answers and the dealer's products into the product |
//!
//! [`Inputs::share`] sets all three up. The coefficients that they use are the [`Rule`].

mod assembly;
pub(crate) mod blocks;
pub(crate) mod check;
pub(crate) mod decode;
mod inputs;
pub(crate) mod rows;
pub(crate) mod rule;
pub(crate) mod share;

pub use assembly::{Assembly, PackedAssembly, StreamFault};
pub use check::AnswerCheck;
pub use decode::Decoder;
pub use inputs::{Inputs, Shared};
pub use rule::Rule;
pub use share::{CHUNK_WORDS, ShareStream};
