//! A matrix that is shared once and stays with the workers.
//!
//! Its rows are cut into K blocks, and a wide matrix is placed as its transpose. Worker i keeps
//! F_i = f(x_i), for f = Σ A_k·x^k + Σ R_t·x^(K+t). A product is then the [online
//! phase](crate::online) with A's shares already sent. It sends g(x_i), under new masks:
//!
//! | Wanted | g, less its masks Σ S_t·x^(K+t) | Answer | The result, in f·g |
//! |---|---|---|---|
//! | A·B | B | F_i·g(x_i) | the coefficients of x^0 … x^(K−1), stacked |
//! | Aᵀ·Y | Σ Y_k·x^(K−1−k) | F_iᵀ·g(x_i) | the coefficient of x^(K−1) |
//!
//! All three put their masks on the same powers, so the scheme's one proof covers them.
//!
//! Appended rows are a *segment* of their own, under new masks and at the same points. A worker
//! stacks its shares of the segments, so one g(x_i) serves them all.

mod geometry;
mod placement;
mod placer;
mod recovery;
mod sketches;

pub use geometry::{Geometry, Segment};
pub use placement::Placement;
pub use placer::{Band, Placer};
pub use recovery::{Part, Recovery, ShareTest};
pub use sketches::Sketches;

/// The first bytes of a handle's file, of any version. Whatever writes a file looks for them, since
/// to replace a handle is to lose its matrix.
pub const HANDLE_START: &[u8] = b"sdmm placed matrix, version ";
