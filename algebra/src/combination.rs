//! What a set of linear combinations is made of.

use crate::scalar::Scalar;

/// What happens to the values already in an output.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Write {
    /// The outputs are overwritten.
    Replace,
    /// The result is added to them.
    Add,
}

/// Several linear combinations of the same sources, which are words or, as `u8`, packed entries.
#[derive(Clone, Copy)]
pub struct Combination<'a, T = u64> {
    /// For each output in turn, a factor for each source.
    pub factors: &'a [Scalar],
    /// Slices of residues, all as long as the outputs.
    pub sources: &'a [&'a [T]],
    pub write: Write,
}

impl<'a, T> Combination<'a, T> {
    /// The same combinations of other sources.
    pub(crate) fn of<U>(&self, sources: &'a [&'a [U]]) -> Combination<'a, U> {
        Combination { factors: self.factors, sources, write: self.write }
    }
}
