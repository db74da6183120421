//! A factor of a linear combination, in the forms that the paths for wide words multiply by.

use crate::word::WordField;

/// A factor c for a source entry that is split as x0 + x1·2^split. It stands as c0 ≡ c and c1 ≡
/// c·2^split, both centred on zero.
#[derive(Clone, Copy)]
pub(super) struct Factor {
    /// c0 and c1 modulo 2^64.
    pub exact: [i64; 2],
    /// c0/p and c1/p.
    pub over_p: [f64; 2],
}

impl Factor {
    pub fn new(field: &WordField, c: u64, split: u32) -> Self {
        let p = field.p;
        let exact = [c, field.mul(c, 1 << split)]
            .map(|c| c.wrapping_sub(if c > p / 2 { p } else { 0 }) as i64);
        Self { exact, over_p: exact.map(|c| c as f64 / p as f64) }
    }
}
