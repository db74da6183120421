//! GASP_rs and DOG_rs, after Hofmeister et al. (arXiv 2501.12371): integer tables in which the masks
//! of both sides come in chains of consecutive exponents, of length r for A and s for B.

use super::exponents::{TwoDigits, progression, widen};
use super::table::{DegreeTable, Precomputation, Sizes};

/// Where the chains lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChainFamily {
    /// The data sums are consecutive, and all the masks lie above them.
    GaspRs,
    /// The data sums leave gaps of r, in which the sums of A's masks and B's data fall.
    DogRs,
}

impl ChainFamily {
    /// The distance from the start of one chain to that of the next.
    fn period(self, k: usize, r: usize) -> usize {
        if self == Self::DogRs { k + r } else { k }
    }

    /// The table for r and s from 1 to the period.
    pub fn table(self, Sizes { k, l, t }: Sizes, r: usize, s: usize) -> DegreeTable {
        let period = self.period(k, r);
        let above_data = period * (l - 1) + k;
        let chains = |start: usize, length: usize| {
            let digits = TwoDigits { base: length, low_step: 1, high_step: period };
            widen(digits.exponents(t).map(|exponent| start + exponent))
        };
        DegreeTable {
            alpha_data: widen(0..k),
            alpha_mask: chains(if self == Self::DogRs { k } else { above_data }, r),
            beta_data: widen(progression(0, period, l)),
            beta_mask: chains(above_data, s),
            order: None,
        }
    }

    /// The table with the fewest workers, either way round, among those that can be proved private.
    /// Masks in progression always can, and win ties. Others can if `is_provable` says so of their
    /// count of workers.
    pub fn best(
        self,
        sizes: Sizes,
        precompute: Precomputation,
        is_provable: &dyn Fn(usize) -> bool,
    ) -> DegreeTable {
        let tries_all = is_provable(sizes.k * sizes.l + sizes.t);
        // Chains of 1, and the longest, make progressions.
        let lengths =
            |longest: usize| (1..=longest).filter(move |&x| tries_all || x == 1 || x == longest);
        let tables = |sizes: Sizes| {
            let Sizes { k, t, .. } = sizes;
            lengths(t.min(self.period(k, t))).flat_map(move |r| {
                lengths(t.min(self.period(k, r))).map(move |s| self.table(sizes, r, s))
            })
        };
        let swapped = tables(sizes.swapped()).map(DegreeTable::swapped);
        let counted = tables(sizes).chain(swapped).map(|table| (table.workers(precompute), table));
        counted
            .filter(|(workers, table)| table.has_progression_masks() || is_provable(*workers))
            .min_by_key(|(workers, table)| (*workers, !table.has_progression_masks()))
            .expect("chains of 1 are progressions")
            .1
    }
}
