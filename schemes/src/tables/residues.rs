//! Sets of residues as bit sets of `W` words. A fixed width keeps the inner loop off the heap.

use std::ops::{BitAnd, BitOr, Sub};

/// A set of residues below 64·W.
#[derive(Clone, Copy)]
pub(super) struct Residues<const W: usize>([u64; W]);

impl<const W: usize> Residues<W> {
    pub const EMPTY: Self = Self([0; W]);

    pub fn of(residues: impl IntoIterator<Item = usize>) -> Self {
        let mut set = Self::EMPTY;
        for residue in residues {
            set.0[residue / 64] |= 1 << (residue % 64);
        }
        set
    }

    pub fn contains(&self, residue: usize) -> bool {
        self.0[residue / 64] >> (residue % 64) & 1 == 1
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.0.iter().fold(0, |any, word| any | word) == 0
    }

    pub fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().enumerate().flat_map(|(index, &word)| {
            let nonzero = |word: u64| (word != 0).then_some(word);
            std::iter::successors(nonzero(word), move |rest| nonzero(rest & (rest - 1)))
                .map(move |rest| index * 64 + rest.trailing_zeros() as usize)
        })
    }

    fn zip(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|index| combine(self.0[index], other.0[index])))
    }
}

impl<const W: usize> BitAnd for Residues<W> {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        self.zip(other, |a, b| a & b)
    }
}

impl<const W: usize> BitOr for Residues<W> {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        self.zip(other, |a, b| a | b)
    }
}

impl<const W: usize> Sub for Residues<W> {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self.zip(other, |a, b| a & !b)
    }
}

/// The integers modulo `order`, which is at most 64·W.
pub(super) struct Ring<const W: usize> {
    pub order: usize,
    pub all: Residues<W>,
}

/// A set written out twice in a row, so that each translate is a window onto it.
pub(super) struct Translates<const W: usize>([[u64; W]; 3]);

impl<const W: usize> Ring<W> {
    pub fn new(order: usize) -> Self {
        Self { order, all: Residues::of(0..order) }
    }

    /// The sum of two terms that are at most the order, one of them below it.
    pub fn add(&self, a: usize, b: usize) -> usize {
        if a + b >= self.order { a + b - self.order } else { a + b }
    }

    pub fn subtract(&self, a: usize, b: usize) -> usize {
        self.add(a, self.order - b)
    }

    pub fn progression(
        &self,
        start: usize,
        step: usize,
        len: usize,
    ) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(start), move |&term| Some(self.add(term, step))).take(len)
    }

    /// Writes a set out twice in a row, so that any cyclic shift of it can be read as one window.
    pub fn translates(&self, set: Residues<W>) -> Translates<W> {
        let mut twice = [set.0, [0; W], [0; W]];
        let second = &mut twice.as_flattened_mut()[self.order / 64..];
        for (index, &word) in set.0.iter().enumerate() {
            let shifted = u128::from(word) << (self.order % 64);
            second[index] |= shifted as u64;
            second[index + 1] |= (shifted >> 64) as u64;
        }
        Translates(twice)
    }

    /// Every member of the set, plus `by`.
    #[inline]
    pub fn plus(&self, set: &Translates<W>, by: usize) -> Residues<W> {
        self.minus(set, self.order - by)
    }

    /// Every member of the set, less `by`.
    #[inline]
    pub fn minus(&self, set: &Translates<W>, by: usize) -> Residues<W> {
        let window = &set.0.as_flattened()[by / 64..][..=W];
        let bits = by % 64;
        // Two shifts, because one of 64 would overflow.
        let word = |index: usize| window[index] >> bits | window[index + 1] << 1 << (63 - bits);
        Residues(std::array::from_fn(word)) & self.all
    }

    /// Every sum of a member of `set` and one of `terms`.
    pub fn sums(&self, set: &Translates<W>, terms: impl IntoIterator<Item = usize>) -> Residues<W> {
        terms.into_iter().fold(Residues::EMPTY, |sums, term| sums | self.plus(set, term))
    }

    /// [`Self::sums`] for a set that has not been prepared.
    pub fn plus_each(&self, set: Residues<W>, terms: &[usize]) -> Residues<W> {
        self.sums(&self.translates(set), terms.iter().copied())
    }

    /// Every member of `set` less one of `terms`.
    pub fn minus_each(&self, set: Residues<W>, terms: &[usize]) -> Residues<W> {
        self.sums(&self.translates(set), terms.iter().map(|&term| self.subtract(0, term)))
    }

    /// What is in `set + term` for every one of `terms`, unless nothing is.
    pub fn common(&self, set: &Translates<W>, terms: &[usize]) -> Option<Residues<W>> {
        terms.iter().try_fold(self.all, |common, &term| {
            Some(common & self.plus(set, term)).filter(|common| !common.is_empty())
        })
    }
}
