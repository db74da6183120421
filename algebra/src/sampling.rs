//! Exactly uniform elements: draws of the modulus's bit length, of which those below it are kept.
//!
//! A draw of a one-word field takes only the bytes of a packed entry. Every processor makes the
//! same elements of the same bytes.

use ark_std::rand::{CryptoRng, RngCore};

use crate::field::Field;
use crate::matrix::Matrix;
use crate::memory::{Scratch, wiping_stack};
use crate::packing::call_with_size;
use crate::rows::word_of;
use crate::scalar::Scalar;
use crate::vector;
use crate::word::WordField;

/// The bytes that are drawn at a time. They are tested while still in the first-level cache.
const PIECE_BYTES: usize = 16 << 10;

impl Matrix {
    /// A matrix of independent, exactly uniform entries.
    pub fn uniform(
        field: Field,
        rows: usize,
        cols: usize,
        rng: &mut (impl RngCore + CryptoRng),
    ) -> Self {
        let mut matrix = Self::zeros(field, rows, cols);
        field.fill_uniform(rng, matrix.words_mut());
        matrix
    }
}

impl Field {
    /// Fills `words` with independent, exactly uniform elements.
    pub fn fill_uniform(&self, rng: &mut (impl RngCore + CryptoRng), words: &mut [u64]) {
        wiping_stack(|| self.fill_from(rng, words));
    }

    /// The work of [`Self::fill_uniform`]. It is not generic, so that it is optimised with this
    /// crate whoever calls it.
    fn fill_from(&self, rng: &mut dyn RngCore, words: &mut [u64]) {
        let width = self.width();
        let size = if width == 1 { self.entry_bytes() } else { size_of::<Scalar>() };
        let most_draws = (words.len() / width).min(PIECE_BYTES / size);
        let mut draws = Scratch::<u8>::zeroed(most_draws * size);
        let mut unfilled = words;
        while unfilled.len() >= width {
            let draws = &mut draws[..most_draws.min(unfilled.len() / width) * size];
            rng.fill_bytes(draws);
            let kept = match self.as_word() {
                Some(field) => sieve_words(field, size, draws, unfilled),
                None => self.sieve_wide(draws, unfilled),
            };
            unfilled = &mut unfilled[kept * width..];
        }
    }

    /// [`sieve_words`] for a wide field, whose draws are four words each.
    fn sieve_wide(&self, draws: &[u8], out: &mut [u64]) -> usize {
        let modulus = self.modulus_words();
        let masks: [u64; 4] = std::array::from_fn(|index| {
            u64::MAX.unbounded_shr((64 * (index as u64 + 1)).saturating_sub(self.bits()) as u32)
        });
        let elements = draws.as_chunks::<32>().0.iter().map(|&draw| {
            let draw: [u64; 4] = bytemuck::cast(draw);
            std::array::from_fn(|index| draw[index] & masks[index])
        });
        keep(elements, |&element| Scalar(element).is_below(&modulus), out.as_chunks_mut().0)
    }
}

/// Cuts each draw of `size` bytes to the modulus's bit length, writes those that are then residues
/// to the start of `out`, and returns their number.
fn sieve_words(field: &WordField, size: usize, mut draws: &[u8], out: &mut [u64]) -> usize {
    let mask = u64::MAX >> field.p.leading_zeros();
    let kept = vector::sieve(field, size, mask, &mut draws, out);
    kept + call_with_size!(size, sieve_portably(field.p, mask, draws, &mut out[kept..]))
}

/// [`sieve_words`] in plain integers.
fn sieve_portably<const SIZE: usize>(p: u64, mask: u64, draws: &[u8], out: &mut [u64]) -> usize {
    let values = draws.as_chunks::<SIZE>().0.iter().map(|draw| word_of(draw) & mask);
    keep(values, |&value| value < p, out)
}

/// Writes the wanted values to the start of `out`, and returns their number. One that is not wanted
/// is overwritten by the next, since a branch would be mispredicted for up to half of them.
fn keep<T>(
    values: impl Iterator<Item = T>,
    is_wanted: impl Fn(&T) -> bool,
    out: &mut [T],
) -> usize {
    let mut kept = 0;
    for value in values {
        let step = usize::from(is_wanted(&value));
        out[kept] = value;
        kept += step;
    }
    kept
}
