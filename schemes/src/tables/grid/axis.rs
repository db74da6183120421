//! The exponents along one dimension of a grid, and the lists of them that the search tries.

use crate::tables::exponents::TwoDigits;
use crate::tables::residues::{Residues, Ring};

/// Distinct residues that start with 0, one for each block along a dimension.
pub(super) struct Axis<const W: usize> {
    pub exponents: Vec<usize>,
    /// The differences between distinct exponents. Two sets have distinct sums exactly when they
    /// share no such difference.
    pub differences: Residues<W>,
}

impl<const W: usize> Axis<W> {
    /// `None` if two of the `len` exponents are the same residue.
    fn new(ring: &Ring<W>, digits: TwoDigits, len: usize) -> Option<Self> {
        let exponents: Vec<usize> = digits.exponents(len).map(|x| x % ring.order).collect();
        let set = Residues::of(exponents.iter().copied());
        let negated = exponents.iter().map(|&exponent| ring.subtract(0, exponent));
        let differences = ring.sums(&ring.translates(set), negated) - Residues::of([0]);
        (set.len() == len).then_some(Self { exponents, differences })
    }

    /// The progressions with these steps. A single exponent has no step, and so one axis.
    pub fn progressions(ring: &Ring<W>, len: usize, steps: &[usize]) -> Vec<Self> {
        let with_step =
            |&step| Self::new(ring, TwoDigits { base: len, low_step: step, high_step: 0 }, len);
        let axes = steps.iter().filter_map(with_step);
        axes.take(if len == 1 { 1 } else { steps.len() }).collect()
    }

    /// Equal runs with one of `low_steps`, any distance apart. There are none if `len` is prime.
    pub fn two_digits(
        ring: &Ring<W>,
        len: usize,
        low_steps: &[usize],
    ) -> impl Iterator<Item = Self> {
        let bases = (2..=len.isqrt()).filter(move |&base| len.is_multiple_of(base));
        let runs = bases.flat_map(move |base| low_steps.iter().map(move |&step| (base, step)));
        runs.flat_map(move |(base, low_step)| {
            (1..=ring.order / 2).filter_map(move |high_step| {
                Self::new(ring, TwoDigits { base, low_step, high_step }, len)
            })
        })
    }

    /// About how many set operations building an axis takes.
    pub fn cost(len: usize) -> usize {
        4 * len + 16
    }
}
