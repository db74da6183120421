//! The data exponents that the cyclic search tries, in units of the opposite masks' step.

use super::half::MaskExponents;
use crate::tables::allowance::Allowance;
use crate::tables::exponents::{TwoDigits, digit_bases};
use crate::tables::residues::{Residues, Ring};

/// A kind of list of one side's data exponents.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shapes {
    /// 0, 1, 2 and so on.
    Consecutive,
    /// Equal runs of consecutive exponents, any distance apart. Runs of one are a progression.
    EvenRuns,
    /// The same with a shorter last run.
    UnevenRuns,
}

impl Shapes {
    /// The lists of `len` distinct exponents that have at most `max_noise` sums with `masks`.
    pub fn list<const W: usize>(
        self,
        ring: &Ring<W>,
        len: usize,
        masks: &MaskExponents<W>,
        max_noise: usize,
        work: &mut Allowance,
    ) -> Vec<Vec<usize>> {
        if self == Self::Consecutive {
            return vec![(0..len).collect()];
        }
        let mut shapes = Vec::new();
        for base in digit_bases(len).filter(|&base| base < len) {
            let even = len.is_multiple_of(base);
            if even != (self == Self::EvenRuns) {
                continue;
            }
            // Negating the distance between equal runs only translates them.
            let longest = if even { ring.order / 2 } else { ring.order - base };
            for high_step in base + 1..=longest {
                if !work.charge::<W>(2 * len) {
                    return shapes;
                }
                let digits = TwoDigits { base, low_step: 1, high_step };
                let data = || digits.exponents(len).map(|exponent| exponent % ring.order);
                if ring.sums(&masks.set, data()).len() <= max_noise
                    && Residues::<W>::of(data()).len() == len
                {
                    shapes.push(data().collect());
                }
            }
        }
        shapes
    }
}
