//! One matrix's data exponents together with the step of the other matrix's masks.

use crate::tables::residues::{Residues, Ring, Translates};

/// T masks in progression from 0.
pub(super) struct MaskExponents<const W: usize> {
    pub step: usize,
    /// The last term.
    pub last: usize,
    pub set: Translates<W>,
}

impl<const W: usize> MaskExponents<W> {
    pub fn new(ring: &Ring<W>, step: usize, t: usize) -> Self {
        let set = ring.translates(Residues::of(ring.progression(0, step, t)));
        Self { step, last: step * (t - 1) % ring.order, set }
    }
}

/// What can be worked out about half a table before the other half is known.
pub(super) struct Half<const W: usize> {
    /// The data's exponents, which are distinct and start with 0.
    pub data: Vec<usize>,
    /// The data exponents' differences other than 0. The data sums are distinct exactly when the
    /// two sides share none.
    pub differences: Residues<W>,
    /// The data plus the masks.
    pub noise: Translates<W>,
    pub noise_len: usize,
    /// The shifts of `noise` that miss `data`.
    pub clear_shifts: Translates<W>,
}

impl<const W: usize> Half<W> {
    pub fn new(ring: &Ring<W>, data: Vec<usize>, masks: &MaskExponents<W>) -> Self {
        let set = ring.translates(Residues::of(data.iter().copied()));
        let differences = ring.sums(&set, data.iter().map(|&term| ring.subtract(0, term)));
        let noise = ring.sums(&masks.set, data.iter().copied());
        // The negated masks are the masks less their last term.
        let blocked =
            ring.sums(&masks.set, differences.iter().map(|term| ring.subtract(term, masks.last)));
        Self {
            data,
            differences: differences - Residues::of([0]),
            noise: ring.translates(noise),
            noise_len: noise.len(),
            clear_shifts: ring.translates(ring.all - blocked),
        }
    }
}
