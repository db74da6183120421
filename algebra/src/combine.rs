//! Linear combinations and dot products of long slices: encoding, checking and decoding.

use std::ops::Range;

use crate::combination::{Combination, Write};
use crate::field::Arithmetic::{Wide, Word};
use crate::field::Field;
use crate::matrix::Matrix;
use crate::memory::{Scratch, wiping_stack, wiping_stack_to};
use crate::scalar::Scalar;
use crate::vector;
use crate::wide::sum_of_products;

/// The words that all outputs go through before moving on, so that the sources stay in cache.
const STRIP_WORDS: usize = 2048;

impl Matrix {
    /// Σ factor · block, for at least one block, all of one shape.
    pub fn combination<'a>(terms: impl IntoIterator<Item = (Scalar, &'a Self)>) -> Self {
        let terms = Vec::from_iter(terms);
        let (_, first) = terms[0];
        let mut sum = Self::zeros(first.field(), first.rows(), first.cols());
        let terms = terms.iter().map(|(factor, block)| (*factor, block.words()));
        first.field().combine(terms, sum.words_mut());
        sum
    }
}

impl Field {
    /// The dot product of two slices of one length.
    pub fn dot(&self, a: &[u64], b: &[u64]) -> Scalar {
        assert_eq!(a.len(), b.len());
        wiping_stack_to::<1024, _>(|| match &self.0 {
            Word(field) => {
                Scalar::word(vector::dot(field, a, b).unwrap_or_else(|| field.dot(a, b)))
            }
            Wide(field) => sum_of_products(*field, a.as_chunks().0.iter().zip(b.as_chunks().0)),
        })
    }

    /// `out = Σ factor · source`, entry by entry.
    pub fn combine<'a>(
        &self,
        terms: impl IntoIterator<Item = (Scalar, &'a [u64])>,
        out: &mut [u64],
    ) {
        let (factors, sources): (Vec<_>, Vec<_>) = terms.into_iter().unzip();
        self.combine_many(
            &Combination { factors: &factors, sources: &sources, write: Write::Replace },
            &mut [out],
        );
    }

    /// Several combinations in one pass over the sources. All slices have one length.
    pub fn combine_many(&self, combination: &Combination, outs: &mut [&mut [u64]]) {
        wiping_stack(|| self.combine_in_strips(combination, outs));
    }

    /// [`Self::combine_many`] of packed sources, which must hold residues.
    pub fn combine_from_packed(&self, combination: &Combination<u8>, outs: &mut [&mut [u64]]) {
        let entries = outs.first().map_or(0, |out| out.len()) / self.width();
        let size = self.entry_bytes();
        assert_sizes(combination, entries * size, outs, entries * self.width());
        wiping_stack(|| {
            let done = self
                .as_word()
                .map_or(0, |field| vector::combine_from_packed(field, size, combination, outs));
            let strip_words = STRIP_WORDS.min((entries - done) * self.width());
            let mut unpacked = Scratch::zeroed(strip_words * combination.sources.len());
            for strip in self.strips(done..entries) {
                let words = strip.start * self.width()..strip.end * self.width();
                let mut sources = Vec::new();
                for (source, out) in
                    combination.sources.iter().zip(unpacked.chunks_mut(words.len()))
                {
                    self.unpack(&source[strip.start * size..strip.end * size], out);
                    sources.push(&*out);
                }
                let mut outs = Vec::from_iter(outs.iter_mut().map(|out| &mut out[words.clone()]));
                self.combine_in_strips(&combination.of(&sources), &mut outs);
            }
        });
    }

    /// [`Self::combine_many`] into packed outputs.
    pub fn combine_into_packed(&self, combination: &Combination, outs: &mut [&mut [u8]]) {
        let size = self.entry_bytes();
        let entries = outs.first().map_or(0, |out| out.len()) / size;
        assert_sizes(combination, entries * self.width(), outs, entries * size);
        wiping_stack(|| {
            let done = self
                .as_word()
                .map_or(0, |field| vector::combine_into_packed(field, size, combination, outs));
            let strip_words = STRIP_WORDS.min((entries - done) * self.width());
            let mut unpacked = Scratch::zeroed(strip_words * outs.len());
            for strip in self.strips(done..entries) {
                let words = strip.start * self.width()..strip.end * self.width();
                let bytes = strip.start * size..strip.end * size;
                let mut results = Vec::from_iter(unpacked.chunks_mut(words.len()).take(outs.len()));
                if combination.write == Write::Add {
                    for (out, result) in outs.iter().zip(&mut results) {
                        self.unpack(&out[bytes.clone()], result);
                    }
                }
                let sources = combination.sources.iter().map(|source| &source[words.clone()]);
                self.combine_in_strips(&combination.of(&Vec::from_iter(sources)), &mut results);
                for (out, result) in outs.iter_mut().zip(results) {
                    self.pack(result, &mut out[bytes.clone()]);
                }
            }
        });
    }

    /// Cuts a range of entries into ranges of at most `STRIP_WORDS` words.
    fn strips(&self, entries: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let length = STRIP_WORDS / self.width();
        entries.clone().step_by(length).map(move |start| start..entries.end.min(start + length))
    }

    /// [`Self::combine_many`] without wiping the stack: on vectors as far as they go, then in
    /// words.
    fn combine_in_strips(&self, combination: &Combination, outs: &mut [&mut [u64]]) {
        let Combination { factors, sources, write } = *combination;
        let length = outs.first().map_or(0, |out| out.len());
        assert_sizes(combination, length, outs, length);
        let done = self.as_word().map_or(0, |field| vector::combine(field, combination, outs));
        let kept = if write == Write::Add { STRIP_WORDS.min(length - done) } else { 0 };
        let mut before = Scratch::zeroed(kept);
        for start in (done..length).step_by(STRIP_WORDS) {
            let strip = start..length.min(start + STRIP_WORDS);
            for (index, out) in outs.iter_mut().enumerate() {
                let out = &mut out[strip.clone()];
                let pieces = sources.iter().map(|source| &source[strip.clone()]);
                let mut terms: Vec<_> =
                    factors[index * sources.len()..].iter().copied().zip(pieces).collect();
                if write == Write::Add {
                    before[..out.len()].copy_from_slice(out);
                    terms.push((Scalar::ONE, &before[..out.len()]));
                }
                self.combine_portably(&terms, out);
            }
        }
    }

    /// One output, in plain integers.
    fn combine_portably(&self, terms: &[(Scalar, &[u64])], out: &mut [u64]) {
        match &self.0 {
            Word(field) => {
                field.combine(terms.iter().map(|&(factor, source)| (factor.0[0], source)), out)
            }
            Wide(field) => {
                for (index, entry) in out.as_chunks_mut::<4>().0.iter_mut().enumerate() {
                    let pairs = terms
                        .iter()
                        .map(|(factor, source)| (&factor.0, &source.as_chunks().0[index]));
                    *entry = sum_of_products(*field, pairs).0;
                }
            }
        }
    }
}

/// Panics unless there is a factor for each source and output, and the slices have these lengths.
fn assert_sizes<T, U>(
    combination: &Combination<T>,
    source_length: usize,
    outs: &[&mut [U]],
    out_length: usize,
) {
    assert_eq!(combination.factors.len(), combination.sources.len() * outs.len());
    assert!(combination.sources.iter().all(|source| source.len() == source_length));
    assert!(outs.iter().all(|out| out.len() == out_length));
}
