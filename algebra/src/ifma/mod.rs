//! Linear combinations and dot products on the 52-bit multipliers of AVX-512 IFMA.

mod combine;
mod dot;

use crate::{Combination, WordField};

const LANES: usize = 8;
/// Shorter slices do not repay the set-up.
const SHORTEST: usize = 8 * LANES;

fn available() -> bool {
    is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512dq")
        && is_x86_feature_detected!("avx512ifma")
}

/// Does the first entries of every output, as many as suit this processor, and returns how many.
pub(crate) fn combine(
    field: &WordField,
    combination: &Combination,
    outs: &mut [&mut [u64]],
) -> usize {
    let length = outs.first().map_or(0, |out| out.len()) / LANES * LANES;
    if length < SHORTEST || combination.sources.is_empty() || !available() {
        return 0;
    }
    // SAFETY: the processor has the features, as just checked.
    unsafe { combine::run(field, combination, outs, length) };
    length
}

/// [`WordField::dot`], or `None` if this processor or these sizes do not suit.
pub(crate) fn dot(field: &WordField, a: &[u64], b: &[u64]) -> Option<u64> {
    // SAFETY: called only when the processor has the features.
    (a.len() >= SHORTEST && available()).then(|| unsafe { dot::run(field, a, b) })
}
