//! The offline phase: drawing masks, and multiplying them before the inputs are known.
//!
//! | | Masks drawn | Products worked out |
//! |---|---|---|
//! | A whole product | The R_t and the S_t | Those of R and S that decoding needs |
//! | A product by a placed matrix | The S_t | Their products with the R_t that the store kept |

mod bundle;
mod deal;
mod masks;

pub use bundle::{Bundle, BundleKind, Contents, Masks, PlacedBundle};
pub use deal::{PlacedDealing, PlacedKind};
pub(crate) use masks::Draw;
pub use masks::{
    InsecureFlaw, MaskSource, SecretBlocks, fill_from_system, fresh_generator, system_seed,
};
